"""Says in plain words which structure to take, at what width, and why."""

import math
from collections.abc import Sequence

from iirforge.quant.chips import RESOURCES
from iirforge.quant.design import HardwareSettings
from iirforge.quant.prices import Estimate, counted
from iirforge.quant.ranking import rank
from iirforge.studies.dut import Row


def ranked(summaries: Sequence[Row], hardware: HardwareSettings) -> list[Row]:
    """Put the structures that hold first, the smallest first, and give every row every column."""

    def order(row: Row) -> tuple[bool, tuple[float, float]]:
        return row["result"] != "holds", rank(_size(row), hardware) if "lut" in row else (9e9, 0)

    columns = (
        *("built_bits", "least_bits", "least_stable_bits", "state_bits", *RESOURCES),
        *("sensitivity", "noise_gain_db", "cycle_lsb", "unguarded_cycle_lsb"),
    )
    whole = {"structure": "", "result": "", "reason": ""} | dict.fromkeys(columns, math.nan)
    return [whole | row for row in sorted(summaries, key=order)]


def answer(summaries: Sequence[Row]) -> list[str]:
    """Write the answer and then its reasons, from summaries that are `ranked`."""
    holding = [row for row in summaries if row["result"] == "holds"]
    if not holding:
        return ["No structure that was compared can be built to this specification."]
    best, *others = holding
    width = f"with coefficients of up to {best['built_bits']:.0f} bits"
    lead = f'Use structure = "{best["structure"]}", '
    sentences = [lead + (width if best["built_bits"] else "which needs no coefficient") + "."]
    if others:
        sentences.append(
            f"It is the smallest of the {len(holding)} that hold, at about {_takes(best)}; next is "
            f"{others[0]['structure']}, at {_takes(others[0])}."
        )
    else:
        sentences.append(f"No other that was compared holds. It takes about {_takes(best)}.")
    if best["least_bits"] > best["built_bits"] > 0:
        sentences.append(
            "The build chooses those coefficients: merely rounded to one width, they would need "
            f"{best['least_bits']:.0f} bits."
        )
    rounded = [row for row in holding if math.isfinite(row["least_bits"])]
    if len({row["least_bits"] for row in rounded}) > 1:
        least, most = (pick(rounded, key=lambda row: row["least_bits"]) for pick in (min, max))
        sentences.append(
            f"With rounding alone, {least['structure']} keeps the mask in the fewest bits, "
            f"{least['least_bits']:.0f}, and {most['structure']} needs {most['least_bits']:.0f}."
        )
    if refused := [row["structure"] for row in summaries if row["result"] != "holds"]:
        sentences.append(f"These cannot meet the specification: {', '.join(refused)}.")
    return sentences


def _size(row: Row) -> Estimate:
    return Estimate(*(int(row[name]) for name in RESOURCES))


def _takes(row: Row) -> str:
    size = _size(row)
    *some, last = (counted(n, name) for name in RESOURCES if (n := getattr(size, name)))
    return f"{', '.join(some)} and {last}" if some else last
