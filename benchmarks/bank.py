"""What a switch of prototype does to a tone, and what the bank of examples/bank.toml costs.

The peer is SciPy's direct form, whose states are kept while its sections are exchanged.
"""

import itertools
import tomllib
from pathlib import Path

import numpy as np
from scipy import signal

import iirforge
from iirforge.hdl.schedule.choice import schedule
from iirforge.sim.bitexact.attacks import Adversary, play

SPEC = tomllib.loads((Path(__file__).parents[1] / "examples" / "bank.toml").read_text())
RATE, CUTOFF, LEVEL, BEFORE, AFTER = 48000, 1000, 8000, 3000, 3000
TONES = {
    "DC": 0,
    "0.1 of the cutoff": 0.1,
    "0.5 of the cutoff": 0.5,
    "The cutoff": 1,
    "3 times the cutoff": 3,
}


def switches(core):
    designed = iirforge.design(SPEC)
    words = [core.word(prototype=k, cutoff=CUTOFF) for k in range(4)]
    sections = [designed.sos(word) for word in words]
    print("| tone | peak after a switch | samples to within 1 % | peak in a direct form |")
    print("|---|---|---|---|")
    for name, share in TONES.items():
        peak = settling = direct = 0
        for phase in np.arange(8) * np.pi / 8:
            t = np.arange(BEFORE + AFTER)
            x = np.rint(LEVEL * np.cos(2 * np.pi * share * CUTOFF / RATE * t + phase)).astype(int)
            for old, new in itertools.permutations(range(4), 2):
                y = core.model().run(x, [(0, words[old]), (BEFORE, words[new])])[BEFORE:]
                steady = core.model().run(x, [(0, words[new])])[BEFORE:]
                late = np.flatnonzero(abs(y - steady) > LEVEL / 100)
                peak, settling = max(peak, abs(y).max()), max(settling, late.max(initial=-1) + 1)
                state = signal.sosfilt(sections[old], x[:BEFORE], zi=np.zeros((3, 2)))[1]
                direct = max(
                    direct, abs(signal.sosfilt(sections[new], x[BEFORE:], zi=state)[0]).max()
                )
        print(f"| {name} | {peak / LEVEL:.2f} | {settling} | {direct / LEVEL:.3g} |")


def costs():
    tuning = SPEC["tuning"]
    cores = {
        "The bank": tuning,
        'The bank, with `retuning = "settled"`': tuning | {"retuning": "settled"},
        "Prototype 0 alone": tuning | {"prototypes": None},
    }
    print("\n| core | widest state, bits | 18x18 multipliers, at a sample a clock |\n|---|---|---|")
    for name, table in cores.items():
        design = iirforge.build(SPEC | {"tuning": table})._design
        arithmetic = design.arithmetic
        state = max(arithmetic.format(delay.name).bits for delay in arithmetic.graph.delays)
        print(f"| {name} | {state} | {schedule(arithmetic, design.hardware).multipliers} |")


def main():
    core = iirforge.build(SPEC)
    switches(core)
    costs()
    arithmetic, bound = core._design.arithmetic, core.certificate.bounds["y"]
    found = play(arithmetic, Adversary(arithmetic).strongest(4000)).peaks["y"]
    print(f"\nThe output's bound is {bound.peak:.3g}, and a search reaches {found:.3g}.")


if __name__ == "__main__":
    main()
