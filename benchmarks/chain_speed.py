"""The models of the lock-in and the receiver, beside the same jobs in NumPy and SciPy.

    python benchmarks/chain_speed.py [--longest 1e8] [--cpu]

The peer mixes in floating point, runs the last stage's lowpass with `scipy.signal.sosfilt` at the
full rate, and keeps one sample in so many. Each figure is the best of several runs, taken in turn.
Exits with 1 if a model is slower than its peer, or if its memory grows with the length of a run.
"""

import argparse
import sys
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from model_speed import CHUNK, MOST_GROWTH, ROOT, Clock, peak_bytes, seconds, stream
from numpy.typing import NDArray
from scipy import signal

import iirforge

REPEATS = 20
PEERS = {
    "lockin": (1e6, partial(signal.bessel, 4, 1000, norm="mag"), 14, False),
    "receiver": (5e6, partial(signal.ellip, 6, 0.5, 60, 500e3), 12, True),
}
"""Each has the mixer's frequency, the lowpass, the input's bits, and whether that is I/Q."""


def peer(core: iirforge.Core, x: NDArray[Any]) -> Callable[[], object]:
    hz, lowpass, _, _ = PEERS[core.name]
    sos, factor = lowpass(fs=core.sample_rate, output="sos"), len(x) // len(core.model().run(x))

    def work() -> object:
        mixed = x * np.exp(-2j * np.pi * hz / core.sample_rate * np.arange(len(x)))
        return signal.sosfilt(sos, mixed)[factor - 1 :: factor]

    return work


def measured(name: str, clock: Clock, longest: int) -> bool:
    core, (_, _, bits, iq) = iirforge.build(ROOT / f"examples/{name}.toml"), PEERS[name]
    i, q = np.random.default_rng(0).integers(-1 << bits - 1, 1 << bits - 1, (2, CHUNK))
    x, model = i + 1j * q if iq else i, core.model()
    works = partial(model.run, x), peer(core, x)
    times = [[seconds(clock, work) for work in works] for _ in range(REPEATS)]
    ours, theirs = CHUNK / np.min(times, axis=0) / 1e6
    short, long = (peak_bytes(partial(stream, model, x, n)) / 1e6 for n in (CHUNK * 10, longest))
    print(f"{name:10}{ours:9.3g}{theirs:9.3g}{ours / theirs:9.2f}{short:12.1f}{long:12.1f}")
    return bool(ours >= theirs and long <= MOST_GROWTH * short)


def main() -> int:
    parser = argparse.ArgumentParser(description="Time the models of two chains.")
    parser.add_argument("--longest", type=float, default=1e8, help="samples in the longest run")
    parser.add_argument("--cpu", action="store_true", help="count CPU time")
    options = parser.parse_args()
    clock = time.process_time if options.cpu else time.perf_counter
    print(f"{'MS/s':10}{'model':>9}{'peer':>9}{'ratio':>9}{'MB, short':>12}{'MB, long':>12}")
    met = [measured(name, clock, int(options.longest)) for name in PEERS]
    return int(not all(met))


if __name__ == "__main__":
    sys.exit(main())
