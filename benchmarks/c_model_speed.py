"""The C model beside `Model`, on the same samples.

    python benchmarks/c_model_speed.py [EXAMPLE ...] [--compiler "gcc -O2"]

Each figure is the best of several runs in processor time, taken in turn so that both meet the same
load. Exits with 1 if C is less than half as fast as `Model` on any of the examples.
"""

import argparse
import ctypes
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

import iirforge
from iirforge.model.sfg.graph import INPUT

EXAMPLES = Path(__file__).resolve().parents[1] / "examples"
USUAL = "audio_lowpass voices parametric_eq multiband lockin hum"
NUMBERS = 100_000
REPEATS = 15
LEAST_SHARE = 0.5


def seconds(work: Callable[[], object]) -> float:
    start = time.process_time()
    work()
    return time.process_time() - start


def speeds(core: iirforge.Core, compiler: str, folder: Path) -> np.ndarray:
    """Return the millions of input samples a second, over all channels, of C and of `Model`."""
    design, name = core._design, f"{core.name}_model"
    core.export("c", folder)
    (folder / "size.c").write_text(f'#include "{name}.h"\nconst size_t size = sizeof({name});\n')
    command = [*compiler.split(), "-shared", "-fPIC", f"{name}.c", "size.c", "-o", "model.so"]
    subprocess.run(command, cwd=folder, check=True)
    library = ctypes.CDLL(str(folder / "model.so"))
    state = ctypes.create_string_buffer(ctypes.c_size_t.in_dll(library, "size").value)
    library[f"{name}_reset"](state)

    coding, channels, model = design.coding(INPUT), design.hardware.channels, core.model()
    shape = (NUMBERS // channels, channels, design.given.count)
    x = np.random.default_rng(0).integers(coding.lowest, coding.highest, shape, endpoint=True)
    samples = design.given.joined(x)
    expected = design.result.split(model.run(samples)).ravel()
    out, run = np.zeros(2 * len(expected) + NUMBERS, np.int64), library[f"{name}_run"]

    def in_c() -> None:
        run(state, x.ctypes, ctypes.c_size_t(len(x)), out.ctypes)

    in_c()
    if not np.array_equal(out[: len(expected)], expected):
        sys.exit(f"C and the model disagree on {core.name}")
    times = [[seconds(in_c), seconds(lambda: model.run(samples))] for _ in range(REPEATS)]
    return samples.size / np.min(times, axis=0) / 1e6


def main() -> int:
    parser = argparse.ArgumentParser(description="Time the C model.")
    parser.add_argument("examples", nargs="*", default=USUAL.split())
    parser.add_argument("--compiler", default="gcc -O2")
    options, met = parser.parse_args(), True
    print(f"{'million samples a second':26}{'C':>8}{'Model':>8}{'share':>8}")
    for name in options.examples:
        with tempfile.TemporaryDirectory() as folder:
            core = iirforge.build(EXAMPLES / f"{name}.toml")
            ours, theirs = speeds(core, options.compiler, Path(folder))
        print(f"{name:26}{ours:8.3g}{theirs:8.3g}{ours / theirs:8.2f}", flush=True)
        met &= ours >= LEAST_SHARE * theirs
    return int(not met)


if __name__ == "__main__":
    sys.exit(main())
