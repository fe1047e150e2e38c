"""The bit-exact model beside `scipy.signal.sosfilt` and an APyTypes loop, on the audio example.

    python benchmarks/model_speed.py [--longest 1e8] [--cpu]

Each figure is the best of several runs, taken in turn so that all meet the same load. Exits with 1
if the model misses a target, takes a second to compile, or does not scale linearly.

This is what bounds the model's speed in each case:

- one channel: About 125 instructions a sample. It has about as many products as `sosfilt`, but also
  some 26 shifts, to align and round as the core does.
- several channels: The vector unit: 8 channels to an instruction with AVX-512, and 4 with AVX2,
  where each signed shift takes three instructions. Without either, or if a sum passes 64 bits,
  channels take turns. Threads share the work from 64 channels up; with fewer they would fight over
  the same cache lines.
- a new word on every sample: The coefficients of a register of up to about 17 bits are tabulated
  once. A wider one's law is evaluated by NumPy for each word, and a word above 63 bits is also a
  Python integer.
"""

import argparse
import sys
import time
import tracemalloc
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import signal

import iirforge
from iirforge.model.arrays import Integers
from iirforge.model.sfg.graph import INPUT
from iirforge.model.sfg.machine_code import vector_width
from iirforge.quant.design import Design
from iirforge.sim.bitexact.channels import processors
from iirforge.sim.bitexact.model import Model

ROOT = Path(__file__).resolve().parents[1]
sys.path.append(str(ROOT / "tests"))
CHUNK = 100_000
REPEATS = 30
MOST_GROWTH = 1.5
"""Of the time or memory for a sample, at ten times the length."""

Clock = Callable[[], float]


class Job(NamedTuple):
    """`target` is the least speed, as a share of sosfilt's on the same `samples`."""

    samples: Integers
    work: Callable[[], object]
    target: float | None = None


def seconds(clock: Clock, work: Callable[[], object]) -> float:
    start = clock()
    work()
    return clock() - start


def peak_bytes(work: Callable[[], object]) -> int:
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def noise(design: Design, *shape: int) -> Integers:
    data = design.arithmetic.formats[INPUT]
    return np.random.default_rng(0).integers(data.lowest, data.highest, shape, endpoint=True)


def model(design: Design, channels: int = 1) -> Model:
    hardware = replace(design.hardware, channels=channels, per_channel_tuning=channels > 1)
    return Model(replace(design, hardware=hardware))


def jobs(design: Design) -> dict[str, Job]:
    from support.apytypes_oracle import Oracle

    arithmetic, rng = design.arithmetic, np.random.default_rng(1)
    x, sixteen, many = noise(design, CHUNK), noise(design, CHUNK, 16), noise(design, 2000, 1024)
    few = x[:500]
    expected = [Oracle(arithmetic).run(each[:500]) for each in (x, sixteen[:, 9])]
    found = [model(design).run(few), model(design, 16).run(sixteen)[:500, 9]]
    if not np.array_equal(found, expected):
        sys.exit("the model and APyTypes disagree")

    words = rng.integers(1 << arithmetic.register.bits, size=CHUNK)
    retunes = np.column_stack([np.arange(CHUNK), words])
    own = np.column_stack([retunes, rng.integers(16, size=CHUNK)])
    # Idle fields below the cutoff make the word wide, and every word differ.
    (cutoff,) = arithmetic.register.fields
    idle = [replace(cutoff, name=f"idle{i}") for i in range(24)]
    register = replace(arithmetic.register, fields=(*idle, cutoff))
    wide = replace(design, arithmetic=replace(arithmetic, register=register))
    long = [(i, int(w) << register.bits - cutoff.bits | i) for i, w in enumerate(words[:10_000])]

    def job(design: Design, x: Integers, retunes: object = (), target: float | None = None) -> Job:
        return Job(x, partial(model(design, x[0].size).run, x, retunes), target)

    return {
        "one channel": job(design, x, target=0.8),
        "  a new word every 256 samples": job(design, x, retunes[::256]),
        "  a new word on every sample": job(design, x, retunes, 0.3),
        f"  the same, of {register.bits} bits": job(wide, x[: len(long)], long),
        "16 channels": job(design, sixteen, target=2),
        "  one of them retuned on every sample": job(design, sixteen, own),
        "1024 channels": job(design, many),
        "APyTypes loop over the same graph": Job(few, partial(Oracle(arithmetic).run, few)),
    }


def speeds(design: Design, clock: Clock) -> bool:
    """sosfilt gets floats with each channel in a row, which suits it best."""
    sos = signal.ellip(design.order, 0.5, 60, 1000, fs=48000, output="sos")
    print(f"{'million samples a second':40}{'model':>9}{'sosfilt':>9}{'share':>9}{'target':>8}")
    met = True
    for name, (samples, work, target) in jobs(design).items():
        peer = partial(signal.sosfilt, sos, np.ascontiguousarray(samples.T, float))
        times = [[seconds(clock, work), seconds(clock, peer)] for _ in range(REPEATS)]
        ours, theirs = samples.size / np.min(times, axis=0) / 1e6
        print(f"{name:40}{ours:9.4g}{theirs:9.4g}{ours / theirs:9.2g}{target or '':>8}")
        met &= ours / theirs >= (target or 0)
    return met


def stream(model: Model, chunk: Integers, samples: int) -> None:
    for _ in range(samples // len(chunk)):
        model.run(chunk)


def growth(design: Design, clock: Clock, longest: float) -> bool:
    def chunked(n: int) -> Callable[[], object]:
        return partial(stream, model(design), noise(design, CHUNK), n)

    def swept(n: int) -> Callable[[], object]:
        words = np.random.default_rng(1).integers(1 << design.arithmetic.register.bits, size=n)
        return partial(model(design).run, noise(design, n), np.column_stack([np.arange(n), words]))

    def sixteen(n: int) -> Callable[[], object]:
        return partial(model(design, 16).run, noise(design, n // 16, 16))

    print(f"\n{'':40}{'samples':>13}{'ns/sample':>11}{'peak MB':>9}")
    linear, whole = True, int(longest) // 10
    for name, make, most in [
        (f"in chunks of {CHUNK:,}", chunked, int(longest)),
        ("whole, a new word on every sample", swept, whole),
        ("whole, 16 channels", sixteen, 4 * whole),
    ]:
        costs = []
        for samples in (most // 10, most):
            work = make(samples)
            best, peak = min(seconds(clock, work) for _ in range(5)), peak_bytes(work)
            print(f"{name:40}{samples:13,}{1e9 * best / samples:11.2f}{peak / 1e6:9.1f}")
            costs.append(np.array([best, peak]) / samples)
        linear &= bool(np.all(costs[1] <= MOST_GROWTH * costs[0]))
    return linear


def main() -> int:
    parser = argparse.ArgumentParser(description="Time the bit-exact model.")
    parser.add_argument("--longest", type=float, default=1e8, help="samples in the longest run")
    parser.add_argument("--cpu", action="store_true", help="count CPU time, of all threads")
    options = parser.parse_args()
    clock = time.process_time if options.cpu else time.perf_counter
    design = iirforge.build(ROOT / "examples/audio_lowpass.toml")._design
    compiling = max(seconds(clock, partial(model, design, channels)) for channels in (1, 16))
    print(f"{design.name}, order {design.order}: compiled in {compiling:.3f} s")
    print(f"{vector_width(16)} channels to a vector, {processors()} processors\n")
    met = [speeds(design, clock), growth(design, clock, options.longest), compiling < 1]
    return int(not all(met))


if __name__ == "__main__":
    sys.exit(main())
