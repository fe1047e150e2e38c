"""How often the estimate behind `hardware.clock` is wrong, on random filters.

    python benchmarks/clock_estimates.py [--first 0] [--cases 24] [--large]
        [--device gowin | --part GW2AR-18C]

A specification that builds must meet its clock in `synth`. One that is refused is built again at
the rate on offer, and must meet that. Prints a Markdown table, and needs the `synth` extra. A case
takes about half a minute, or five with `--large`. Exits with 1 if any core misses its clock.
"""

import argparse
import random
import re
import sys
from collections.abc import Callable

import iirforge
from iirforge.hdl.schedule.choice import expected_mhz

COLUMNS = ("case", "filter", "size", "channels", "asked", "offered", "estimate", "MHz", "verdict")


def small(case: int, mhz: float | None = None) -> dict:
    """At the clock that the case draws, or at `mhz`; the sample rate and the edges follow it."""
    rng = random.Random(case)
    drawn, channels = rng.randrange(30, 140), rng.choice([1, 1, 1, 2, 4, 8])
    clocks = channels * rng.choice([1, 1, 2, 3, 4, 8, 16, 400])
    clock = (mhz or drawn) * 1e6
    rate, kind = clock / clocks, rng.choice(["lowpass", "lowpass", "highpass", "bandpass", "notch"])
    edge, tuning = rate * 10 ** rng.uniform(-2, -0.9), {"cutoff": [rate / 150, rate / 5]}
    wanted = {"kind": kind, "family": rng.choice(["butterworth", "chebyshev1"]), "ripple_db": 1}
    wanted |= {"order": rng.choice([1, 2, 2, 3, 4]), "passband_edge": edge}
    if kind == "bandpass":
        wanted, tuning = wanted | {"order": 1, "passband_edge": [edge, 1.5 * edge]}, {}
    elif kind == "notch":
        wanted, tuning = {"kind": kind, "centre": edge, "bandwidth": edge / 5}, {}
    hardware = {"clock": clock, "channels": channels, "retune_clocks": rng.choice([1, 512])}
    return {
        "name": "drawn",
        "sample_rate": rate,
        "filter": wanted,
        "tuning": tuning if rng.random() < 0.6 else {},
        "data": {"input_bits": rng.choice([8, 12, 16])},
        "hardware": hardware,
    }


def large(case: int, mhz: float | None = None) -> dict:
    """A tuned filter at one or two samples a clock, which takes dozens of multipliers."""
    rng = random.Random(case)
    drawn, lanes = rng.randrange(70, 126), rng.choice([1, 1, 2])
    clock = (mhz or drawn) * 1e6
    rate, kind = clock * lanes, rng.choice(["lowpass", "highpass"])
    wanted = {"kind": kind, "family": rng.choice(["butterworth", "chebyshev1"]), "ripple_db": 1}
    wanted |= {"order": rng.randint(3, 4 if lanes > 1 else 6), "passband_edge": rate / 10}
    return {
        "name": "drawn",
        "sample_rate": rate,
        "filter": wanted,
        "tuning": {"cutoff": [rate / rng.choice([20, 200]), rate / 4]},
        "data": {"input_bits": rng.choice([12, 14, 16])},
        "hardware": {"clock": clock, "retune_clocks": 512},
    }


def trial(draw: Callable[..., dict], case: int, **target: str) -> list[object]:
    """Return the cells of a case's row, after the first. `target` is a `device` or a `part`."""

    def specification(mhz: float | None = None) -> dict:
        spec = draw(case, mhz)
        return spec | {"hardware": spec["hardware"] | target}

    spec, offered = specification(), None
    asked = spec["hardware"]["clock"] / 1e6
    try:
        core = iirforge.build(spec)
    except iirforge.UnreachableError as refusal:
        if not (found := re.search(r"best on offer is ([\d.]+) MHz", str(refusal))):
            raise
        core = iirforge.build(specification(offered := float(found[1])))
    design, result = core._design, core.synthesise()
    verdict = "met" if offered is None else "refused, and the offer was met"
    if not result.meets_clock:
        verdict = "MISSED"
    elif offered and result.fmax_mhz >= asked:
        verdict = "refused needlessly"
    tuned = "tuned" if design.arithmetic.register.fields else "fixed"
    clocks = spec["hardware"]["clock"] / spec["sample_rate"]
    return [
        f"{tuned} {spec['filter']['kind']}, order {design.order}",
        f"{result.lut} LUT4, {result.dsp} DSP",
        f"{design.hardware.channels} in {clocks:g} clocks",
        f"{asked:g}",
        offered or "",
        f"{expected_mhz(design.arithmetic, design.hardware):.1f}",
        f"{result.fmax_mhz:.1f}",
        verdict,
    ]


def show(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def main() -> int:
    parser = argparse.ArgumentParser(description="Check the timing estimates against nextpnr.")
    parser.add_argument("--first", type=int, default=0, help="the seed of the first case")
    parser.add_argument("--cases", type=int, default=24)
    parser.add_argument("--large", action="store_true", help="draw cores of dozens of DSP")
    parser.add_argument("--device", choices=["ecp5", "gowin"], default="ecp5")
    parser.add_argument("--part", help="a part that has delays of its own, in place of a device")
    arguments, verdicts = parser.parse_args(), []
    target = {"part": arguments.part} if arguments.part else {"device": arguments.device}
    show(*COLUMNS)
    show(*["---"] * len(COLUMNS))
    for case in range(arguments.first, arguments.first + arguments.cases):
        show(case, *(cells := trial(large if arguments.large else small, case, **target)))
        verdicts.append(cells[-1])
    print("\n" + "; ".join(f"{each}: {verdicts.count(each)}" for each in dict.fromkeys(verdicts)))
    return int("MISSED" in verdicts)


if __name__ == "__main__":
    sys.exit(main())
