"""Helpers for cores whose word moves by itself."""

import subprocess

import numpy as np

from iirforge.sim.bitexact.attacks import Adversary, Attack, play
from iirforge.sim.bitexact.exact_distance import retunes as changes
from support.cores import QUICK

SMALL = {"name": "mover", "sample_rate": 1000, "data": {"input_bits": 8}}


def words_in_force(model, x, retunes=()):
    """List the word that each sample has, running them one by one."""
    words, written = [], dict(retunes)
    for n in range(len(x)):
        model.run(x[n : n + 1], [(0, written[n])] if n in written else ())
        words.append(model.word)
    return words


def check_testbench(core, folder):
    core.export("testbench", folder)
    (folder / "mover.v").write_text(core.verilog())
    subprocess.run(["iverilog", "-o", "bench", "mover_tb.v", "mover.v"], cwd=folder, check=True)
    said = subprocess.run(["vvp", "-n", "bench"], cwd=folder, capture_output=True, text=True).stdout
    assert said.startswith("PASS"), said


def check_hardware(core, samples):
    result = core.verify(simulator=QUICK, samples=samples)
    assert result.passed, str(result)


def attacked_while_moving(core, *others):
    """Give the core the adversary's samples and writes, and any `others`. No bound may pass."""
    arithmetic, certificate = core._design.arithmetic, core.certificate
    adversary = Adversary(arithmetic, seed=0, choices=16, steps=64)
    attacks = [adversary.pump(300), adversary.jump(300), adversary.strongest(300, "y")]
    for x, writes in [*((a.samples, changes(a.words)) for a in attacks), *others]:
        words = np.array(words_in_force(core.model(), x, writes))
        outcome = play(arithmetic, Attack("", x, words))
        assert outcome.error_lsb <= certificate["rounding"].worst
        assert all(outcome.peaks[name] <= bound.peak for name, bound in certificate.bounds.items())
