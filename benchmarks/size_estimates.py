"""How far `core.estimate` is from Yosys's counts, on random cores for an ECP5 and an iCE40.

    python benchmarks/size_estimates.py [--seed 2] [--cases 40] [--machines] [--cache DIR]
        [--device gowin]

Prints a Markdown table, and needs the `synth` extra. The counts of each core must also be within
the tightest limits of which `build` would say that it fits them. Exits with 1 if
any is not, or if any estimate of LUTs is off by more than a quarter. The prices were fitted on
seed 1, so use another to judge them.
"""

import argparse
import hashlib
import itertools
import json
import random
import statistics
import sys
from collections.abc import Iterator
from pathlib import Path

import iirforge
from iirforge.hdl.schedule.choice import schedule
from iirforge.hdl.schedule.room import assured
from iirforge.hdl.schedule.staging import Staging
from iirforge.hdl.synth.synthesis import mapped
from iirforge.quant.chips import RESOURCES

COLUMNS = ("case", "device", "filter", "schedule", "LUT", "error", "FF", "DSP", "BRAM", "fits")
WITHIN = 0.25
RATE = 48000


def drawn_filter(rng: random.Random) -> dict:
    kind = rng.choice(["lowpass", "lowpass", "highpass", "bandpass", "notch", "band"])
    edge, tuned = RATE * 10 ** rng.uniform(-2, -0.9), rng.random() < 0.65
    wanted = {"kind": kind, "family": rng.choice(["butterworth", "chebyshev1"]), "ripple_db": 1}
    wanted |= {"order": rng.choice([1, 2, 2, 3, 4]), "passband_edge": edge}
    span = [edge / rng.choice([2, 10]), 1.5 * edge]
    tuning = {"tolerance": rng.choice([0.005, 0.02, 0.05])}
    if kind == "bandpass":
        wanted, tuned = wanted | {"order": 1, "passband_edge": [edge, 1.5 * edge]}, False
    elif kind == "notch":
        wanted = {"kind": kind, "centre": edge, "bandwidth": edge / 5}
    elif kind == "band":
        band = {"kind": "peaking", "frequency": edge, "q": 1, "gain_db": 3}
        band["tune"] = rng.choice([{"gain_db": [-6, 6]}, {"frequency": span}])
        return {"filter": {"bands": [band], "accuracy_db": 0.2}, "tuning": tuning}
    return {"filter": wanted, "tuning": tuning | {"cutoff": span} if tuned else {}}


def drawn(rng: random.Random) -> dict:
    channels = rng.choice([1, 1, 1, 1, 2, 6, 16, 100])
    clocks = channels * rng.choice([1, 1, 2, 4, 16, 50, 150, 400])
    hardware = {
        "device": (device := rng.choice(["ecp5", "ice40"])),
        "channels": channels,
        "clocks_per_sample": clocks,
        "per_channel_tuning": rng.random() < 0.4,
        "retune_clocks": rng.choice([1, 2000]),
        "control": rng.choice(["stream", "stream", "stream", "axi-lite"]),
        "handshake": rng.choice(["registered", "registered", "direct", "none"]),
    }
    if rng.random() < 0.25 and clocks < 300:
        hardware["clock"] = max(clocks * RATE, 50e6 if device == "ecp5" else 16e6)
    if rng.random() < 0.12:
        hardware["max_multipliers"] = 0
    if rng.random() < 0.1 and channels < 16:
        hardware["max_bram"] = 0
    data = {"input_bits": rng.choice([8, 12, 16])} | rng.choice([{}, {"noise_lsb": 1}])
    return {"name": "drawn", "sample_rate": RATE, "data": data, "hardware": hardware} | (
        drawn_filter(rng)
    )


def cores(
    seed: int, *, machines: bool = False, device: str | None = None
) -> Iterator[tuple[int, dict, iirforge.Core]]:
    """Yield the cores that build, with the number of each one's draw and its specification.

    For `machines`, each has many clocks a sample, and those that are still pipelines are left out.
    """
    for case in itertools.count():
        spec = drawn(random.Random(f"{seed} {case}"))
        spec["hardware"] |= {"device": device} if device else {}
        if machines:
            spec["hardware"].pop("clock", None)
            spec["hardware"]["clocks_per_sample"] = 400 * spec["hardware"]["channels"]
        try:
            core = iirforge.build(spec)
        except iirforge.UnreachableError as refusal:
            print(f"Case {case} is refused: {refusal}", file=sys.stderr)
            continue
        if not machines or described(spec, core)[1].startswith("machine"):
            yield case, spec, core


def counts(core: iirforge.Core, device: str, cache: Path | None) -> dict[str, int]:
    verilog = core.verilog()
    kept = cache and cache / f"{device}-{hashlib.sha256(verilog.encode()).hexdigest()}.json"
    if kept and kept.exists():
        return json.loads(kept.read_text())
    found = mapped(verilog, core.name, device)
    if kept:
        kept.parent.mkdir(parents=True, exist_ok=True)
        kept.write_text(json.dumps(found))
    return found


def described(spec: dict, core: iirforge.Core) -> tuple[str, str]:
    design, hardware = core._design, core._design.hardware
    plan = schedule(design.arithmetic, hardware)
    kind = spec["filter"].get("kind", "equaliser")
    how = "machine"
    if isinstance(plan, Staging):
        how = "full rate" if plan.interval == 1 else "shared"
    how += ", words wait" * bool(plan.retuning) + ", bus" * (hardware.control == "axi-lite")
    how += f", {hardware.channels} channels" * (hardware.channels > 1)
    return f"{'tuned' if design.arithmetic.register.fields else 'fixed'} {kind}", how


def show(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def main() -> int:
    parser = argparse.ArgumentParser(description="Check the estimates of size against Yosys.")
    parser.add_argument("--seed", type=int, default=2)
    parser.add_argument("--cases", type=int, default=40)
    parser.add_argument("--machines", action="store_true", help="draw no pipelines")
    parser.add_argument("--device", help="build every core for this device")
    parser.add_argument("--cache", type=Path, help="a folder in which to keep Yosys's counts")
    arguments, errors, broken = parser.parse_args(), [], 0
    show(*COLUMNS)
    show(*["---"] * len(COLUMNS))
    drawing = cores(arguments.seed, machines=arguments.machines, device=arguments.device)
    for case, spec, core in itertools.islice(drawing, arguments.cases):
        device, estimate = spec["hardware"]["device"], core.estimate
        real, promised = (
            counts(core, device, arguments.cache),
            assured(estimate, core._design.hardware),
        )
        lut, *others = (f"{getattr(estimate, name)} for {real[name]}" for name in RESOURCES)
        errors.append(estimate.lut / real["lut"] - 1)
        kept = all(real[name] <= getattr(promised, name) for name in RESOURCES)
        broken += not kept
        cells = (lut, f"{errors[-1]:+.0%}", *others, "yes" if kept else "NO")
        show(case, device, *described(spec, core), *cells)
    close = sum(abs(error) <= WITHIN for error in errors)
    print(
        f"\n{close} of {len(errors)} are within {WITHIN:.0%} in LUTs. The errors run from "
        f"{min(errors):+.0%} to {max(errors):+.0%}, and their median size is "
        f"{statistics.median(map(abs, errors)):.0%}. {broken} said to fit did not."
    )
    return int(close < len(errors) or broken > 0)


if __name__ == "__main__":
    sys.exit(main())
