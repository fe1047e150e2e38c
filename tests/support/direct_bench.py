"""Plays the bench into Icarus Verilog from this process, which spares the start of another Python.

cocotb takes a second to start, and most runs of the bench take less. Here the same test, stimuli,
harness and scoreboard drive the simulator through a pipe instead. Only a pass is taken from this
route: after anything else, cocotb runs the bench as it does for a user, and gives the verdict.
"""

import asyncio
import select
import subprocess
import threading
from contextlib import chdir
from types import SimpleNamespace
from unittest import mock

from iirforge.sim.bench import launch as launching
from iirforge.sim.bench.program import HARNESS
from iirforge.sim.bench.scoreboard import Score

_DRIVER = f"""`timescale 1ns / 1ps
module direct__driver;
  integer round, wait_ns;
  initial begin
    while ($fscanf(32'h8000_0000, "%d %d", round, wait_ns) == 2) begin
      {HARNESS}.rounds_started = round;
      #(wait_ns) $display("@ %0d %0d", {HARNESS}.rounds_done, {HARNESS}.steps_done);
      $fflush;
    end
    $finish;
  end
endmodule
"""


class _StoppedError(Exception):
    """The simulator has ended, hangs, or has printed something of its own."""


def launch(bench, folder, step):
    """Stand in for the product's `launch`."""
    plain = bench.command[0] == "vvp" and bench.command[-1] == "bench.vvp" and not bench.partner
    # The bench finds its files in the working directory, which all threads share.
    if plain and threading.current_thread() is threading.main_thread():
        try:
            if (score := _played(folder)).failure is None:
                return score
        except _StoppedError:
            pass
    return launching.launch(bench, folder, step)


def _played(folder):
    from iirforge.sim.bench import testcase

    (folder / "direct.sv").write_text(_DRIVER)
    sources = [f"{HARNESS}.v", *(p.name for p in folder.glob("*.v") if p.stem != HARNESS)]
    command = ["iverilog", "-g2012", "-s", HARNESS, "-s", "direct__driver", "-o", "direct.vvp"]
    if subprocess.run([*command, *sources, "direct.sv"], cwd=folder).returncode:
        raise _StoppedError
    names = ("rounds_started", "rounds_done", "steps_done")
    harness = SimpleNamespace(**{name: SimpleNamespace(value=0) for name in names})

    async def timer(nanoseconds, unit):
        assert unit == "ns"
        process.stdin.write(f"{harness.rounds_started.value} {nanoseconds}\n".encode())
        ready = select.select([process.stdout], [], [], launching.FROZEN_SECONDS)[0]
        match process.stdout.readline().split() if ready else []:
            case [b"@", rounds, steps]:
                harness.rounds_done.value, harness.steps_done.value = int(rounds), int(steps)
            case _:
                raise _StoppedError

    score, cocotb = Score(), SimpleNamespace(plusargs={})
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "bufsize": 0}
    with subprocess.Popen(["vvp", "-n", "direct.vvp"], cwd=folder, **pipes) as process:
        try:
            with chdir(folder), mock.patch.multiple(testcase, Timer=timer, cocotb=cocotb):
                asyncio.run(testcase._play(harness, score))
        finally:
            process.kill()
    return score
