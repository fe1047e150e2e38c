"""The three tuning methods on Uzunov and Stoyanov's example: the table of docs/methods.md.

python benchmarks/methods.py

Two things differ from their paper:

- The ranking is the reverse of theirs. They put equal sections ahead of the method of Mitra, Neuvo
  and Roivainen. Here `mnr` keeps the mask over the whole range, with half the order, and `equal`
  over less than an octave. Our measure is the whole mask at every word, after a search for each
  method's best design point. Raising the one multiplier of an equal section raises its ripple, and
  lowering it widens the transition.
- The stopband edge of 10 Hz is our assumption. The paper prints 0.001 of half the sample rate,
  which lies inside its passband of 0.005, and we read that as 0.01. Two second-order elliptic
  sections then meet the fixed mask, where the paper uses four. No edge makes both those four and
  its single third-order filter the least that would do.
"""

import tomllib
from pathlib import Path

import numpy as np

import iirforge
from iirforge.hdl.schedule.choice import schedule

EXAMPLE = Path(__file__).resolve().parents[1] / "examples" / "equal_sections.toml"


def build(method: str) -> iirforge.Core:
    spec = tomllib.loads(EXAMPLE.read_text(encoding="utf-8"))
    spec["tuning"]["method"] = method
    return iirforge.build(spec)


def retune_latency(core: iirforge.Core) -> int:
    """How many samples, from the one that a word comes with, still give the old word's output."""
    x = np.random.default_rng(0).integers(-(2**14), 2**14, 600)
    steady, retuned = (core.model().run(x, words) for words in ([], [(500, core.word(cutoff=8))]))
    return int(np.flatnonzero(steady != retuned)[0]) - 500


def column(core: iirforge.Core) -> dict[str, object]:
    design = core._design
    arithmetic, plan = design.arithmetic, schedule(design.arithmetic, design.hardware)
    coefficients, graph = arithmetic.law.coefficients.values(), arithmetic.graph
    ranges = (f"{low:.2f} to {high:.2f}" for low, high in core.certificate.mask_ranges)
    size = "x".join(map(str, design.hardware.multiplier))
    return {
        "Range that keeps the mask, Hz": ", ".join(ranges),
        "Order": design.order,
        "Proved for any retuning": "yes" if core.certificate["retuning"].holds else "no",
        "Products a sample": len(graph.products),
        f"{size} multipliers, at a sample a clock": plan.multipliers,
        "Register bits": arithmetic.register.bits,
        "Widest coefficient, bits": max(c.bits for c in coefficients),
        "Widest state, bits": max(arithmetic.format(delay.name).bits for delay in graph.delays),
        "Tuned coefficients": sum(c.field is not None for c in coefficients),
        "Table rows": max((len(c.bases) for c in coefficients if len(c.bases) > 1), default=0),
        "Retune latency, samples": retune_latency(core),
        "Sample latency, clocks": plan.latency,
    }


def main() -> None:
    columns = {f"`{method}`": column(build(method)) for method in ("exact", "equal", "mnr")}
    print("| | " + " | ".join(columns) + " |\n" + "|---" * (len(columns) + 1) + "|")
    for title in next(iter(columns.values())):
        print(f"| {title} | " + " | ".join(str(each[title]) for each in columns.values()) + " |")


if __name__ == "__main__":
    main()
