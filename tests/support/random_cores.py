"""Random specifications of every kind, and attacks on the cores that they give."""

from itertools import cycle

import numpy as np
from scipy import signal

from iirforge.sim.bitexact.attacks import Adversary, Attack, play
from iirforge.sim.bitexact.drift import Drift
from iirforge.sim.bitexact.weights import word_array
from iirforge.sim.bitexact.worst_case import worst_case_input
from support.cores import band_edges, moved

KINDS = (
    *("lowpass", "highpass", "bandpass", "bandstop", "multiband", "notch", "resonator", "own"),
    *("equal", "mnr", "mnr band", "fixed centre", "settled band"),
)
FAMILIES = ("butterworth", "chebyshev1", "chebyshev2", "elliptic")


def random_spec(seed, most_order=4, lowest=0.01):
    """The seed fixes the kind. No edge or width is under `lowest` of the sample rate."""
    rng, kind, rate = np.random.default_rng(seed), KINDS[seed % len(KINDS)], 1000.0
    order = int(rng.integers(1, most_order + 1))

    def three(low=lowest, high=0.47):
        ends = np.log(np.tan(np.pi * np.array([low, high])))
        return np.sort(moved(rate / 4, np.exp(rng.uniform(*ends, 3)), rate)).tolist()

    wanted = {"family": str(rng.choice(FAMILIES)), "order": order}
    wanted |= {"ripple_db": 10 ** rng.uniform(-1, 0.4), "attenuation_db": 20.0 + 6 * order}
    tuning = {"tolerance": float(rng.choice([0.01, 0.04]))}
    low, edge, high = three()
    if kind in ("lowpass", "highpass"):
        wanted |= {"kind": kind, "passband_edge": edge}
        tuning |= {"cutoff": [low, high]}
    elif kind in ("equal", "mnr"):
        edge = min(edge, 200)
        wanted |= {"kind": "lowpass", "passband_edge": edge, "order": 2 + (kind == "mnr")}
        span = [edge * rng.uniform(0.6, 0.95), edge * rng.uniform(1.05, 1.4)]
        tuning |= {"cutoff": span, "method": kind, "allow_misses": True}
    elif kind == "multiband":
        edges = np.linspace(60, 430, int(rng.integers(2, 5))) + rng.uniform(-20, 20)
        wanted |= {"kind": kind, "passband_edge": edges.tolist(), "order": min(order, 6)}
        tuning |= {"edges": [30, 470], "spacing": 25}
    elif kind in ("notch", "resonator"):
        wanted = {"kind": kind, "centre": edge, "bandwidth": min(edge, 500 - edge) / 10}
        tuning |= {"cutoff": [low, high]}
    elif kind == "own":
        wanted = {"sos": signal.bessel(order, edge, fs=rate, output="sos"), "passband_edge": edge}
        tuning |= {"cutoff": [low, high]}
    else:
        narrow, width, wide = three(lowest / 2, 0.15)
        band = kind if kind.startswith("band") else str(rng.choice(["bandpass", "bandstop"]))
        wanted |= {"kind": band, "passband_edge": band_edges(edge, width, rate).tolist()}
        tuning |= {"centre": [low, high]} if kind != "fixed centre" else {}
        if kind == "mnr band":
            wanted["order"], narrow, wide = 3, 0.8 * width, 1.2 * width
            tuning |= {"method": "mnr", "allow_misses": True}
        if rng.random() < 0.7 or not kind.startswith("band"):
            tuning |= {"bandwidth": [narrow, wide]}
        tuning |= {"retuning": "settled"} if kind == "settled band" else {}
    data = {"input_bits": int(rng.integers(8, 25))}
    return {"name": "drawn", "sample_rate": rate, "filter": wanted, "tuning": tuning, "data": data}


def attacked(core, length, seed=0, nodes=2):
    """The largest share of its bound that any node reached, and likewise the output's error.

    The words move as the adversary likes if the certificate allows that, and else stay put.
    """
    arithmetic, certificate = core._design.arithmetic, core.certificate
    bounds, rng = certificate.bounds, np.random.default_rng(seed)
    notable = (*(bound.word for bound in bounds.values()), *(c.word for c in certificate.checks))
    adversary = Adversary(arithmetic, seed=seed, words=notable, choices=24, steps=128)
    targets = ["y", *rng.choice(list(bounds), nodes).tolist()]
    if certificate["retuning"].holds:
        drift = Drift(adversary, length)
        attacks = [adversary.pump(length), adversary.jump(length), adversary.greedy(length // 4)]
        attacks += [drift.parked(), *(adversary.strongest(length, node) for node in targets)]
        errors = [drift.worst_lsb]
    else:
        pairs = zip(cycle(targets), adversary.words[:12].tolist())
        inputs = [(worst_case_input(arithmetic, n, word, length), word) for n, word in pairs]
        attacks, errors = [Attack("", x, word_array([word] * len(x))) for x, word in inputs], []
    outcomes = [play(arithmetic, attack) for attack in attacks]
    assert not any(outcome.saturated for outcome in outcomes)
    peak = max(o.peaks[name] / bound.peak for o in outcomes for name, bound in bounds.items())
    error = max(*errors, *(outcome.error_lsb for outcome in outcomes))
    return peak, error / certificate["rounding"].worst
