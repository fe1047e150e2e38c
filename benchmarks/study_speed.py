"""`iirforge study` on the audio example: the default, and a sweep ten times larger.

    python benchmarks/study_speed.py

Memory is the largest sum of the resident sets of the command and its workers. Exits with 1 if the
default takes 60 s or 1 GB, or if the larger sweep takes over ten times its processor time.
"""

import resource
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import psutil

SPEC = Path(__file__).resolve().parents[1] / "examples/audio_lowpass.toml"
# The default has 9 tunings and 14 by 10 word lengths; this has 90 tunings and 35 by 40.
LARGER = ["--tunings", "90", "--coefficient-bits", "7-40", "--state-bits", "17-56"]


def resident(process: psutil.Process) -> int:
    total = 0
    with suppress(psutil.Error):
        for each in (process, *process.children(recursive=True)):
            with suppress(psutil.Error):
                total += each.memory_info().rss
    return total


def measure(title: str, options: list[str]) -> tuple[float, float, float]:
    """Seconds on the clock, seconds of processor, and gigabytes."""
    with tempfile.TemporaryDirectory() as directory:
        command = [sys.executable, "-m", "iirforge", "study", str(SPEC), "-o", directory, *options]
        start, used, peak = time.perf_counter(), resource.getrusage(resource.RUSAGE_CHILDREN), 0
        process = psutil.Popen(command, stdout=subprocess.DEVNULL)
        while process.poll() is None:
            peak = max(peak, resident(process))
            time.sleep(0.05)
        if process.returncode:
            sys.exit(f"the study failed with exit code {process.returncode}")
        wall = time.perf_counter() - start
    cpu = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - sum(used[:2])
    print(f"{title:<18}{wall:7.1f} s{cpu:8.1f} s of processor{peak / 1e9:7.2f} GB", flush=True)
    return wall, cpu, peak / 1e9


def main() -> int:
    wall, cpu, gigabytes = measure("default", [])
    growth = measure("ten times larger", LARGER)[1] / cpu
    print(f"processor time grew {growth:.1f} times")
    return int(wall >= 60 or gigabytes >= 1 or growth > 10)


if __name__ == "__main__":
    sys.exit(main())
