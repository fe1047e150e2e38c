"""Random chains of every kind of stage, at a sample rate of 1000 Hz."""

import numpy as np
from scipy import signal

from iirforge.model.tuning.reference import Reference

RATE = 1000.0
COARSE = {"tolerance": 0.05}
HARDWARE = (
    {},
    {"clocks_per_sample": 6},
    {"clocks_per_sample": 1500},
    {"channels": 3, "clocks_per_sample": 3, "per_channel_tuning": True},
    {"clocks_per_sample": 4, "retune_clocks": 3000, "control": "axi-lite"},
    {"clock": 40e6, "clocks_per_sample": 8, "ports": "axi", "tlast": True},
)


def family(kind, order, edge, **keys):
    return {"kind": kind, "family": "butterworth", "order": order, "passband_edge": edge} | keys


def stages(rng):
    """One stage of each kind, by name."""
    edge, order = float(rng.uniform(60, 140)), int(rng.integers(1, 4))
    cutoff, band = COARSE | {"cutoff": [edge / 9, 3 * edge]}, [edge, 1.5 * edge]
    peak = {"kind": "peaking", "frequency": edge, "q": 1, "gain_db": 3}
    knobs = {"tune": {"frequency": [40, 300], "gain_db": [-6, 6]}}
    second = {"family": "chebyshev1", "order": 2, "ripple_db": 1}
    return {
        "low": {"filter": family("lowpass", order, edge), "tuning": cutoff},
        "high": {"filter": family("highpass", order, edge / 4), "tuning": cutoff},
        "fixed": {"filter": {"sos": signal.cheby1(order, 1, 300, fs=RATE, output="sos")}},
        "band": {"filter": family("bandstop", 1, band), "tuning": COARSE | {"centre": [60, 300]}},
        "notch": {
            "filter": {"kind": "notch", "centre": edge, "bandwidth": 20, "attenuation_db": 25},
            "tuning": COARSE | {"cutoff": [50, 150]},
        },
        "eq": {"filter": {"bands": [peak | knobs, peak], "accuracy_db": 0.1}},
        "bank": {"filter": family("lowpass", 3, edge), "tuning": cutoff | {"prototypes": [second]}},
        "pid": {
            "filter": {"kind": "pid", "kp": 0.5, "ki": 5},
            "tuning": {"kp": [0, 2], "ki": [0, 20]},
            "output_range": [-1500, 1800],
        },
        "multi": {
            "filter": family("multiband", 2, [80, 200, 330], mobility="nyquist"),
            "tuning": COARSE | {"edges": [50, 450], "spacing": 60},
        },
        "volume": {"filter": family("highpass", 1, 5), "tuning": {"gain_db": [-12, 6]}},
        "limit": {"filter": family("lowpass", 2, 3 * edge), "output_range": [-1900, 1700]},
        "sided": {
            "filter": family("bandpass", 2, [-edge, 2 * edge], complex=True),
            "tuning": COARSE | {"centre": [-200, 200]},
        },
        "loop": {
            "filter": {"kind": "pid", "kp": 0.5, "ki": 5, "kd": 1e-3},
            "tuning": {"gain_db": [-9, 3]},
            "output_range": [-1700, 1600],
        },
        "load": {
            "filter": family("lowpass", 2, 2 * edge),
            "tuning": {"loadable": {"sections": 2, "max_gain_db": 6, "frequency": [20, 400]}},
        },
        "split": {"filter": {"kind": "crossover", "order": 2, "cutoff": edge}, "tuning": cutoff},
    }


def linear(names):
    """A pin keeps a one-sided band from taking mixers, which the attacks cannot follow."""
    return {"formats": {"sided_s1_out": {"frac_bits": 36}}} if "sided" in names else {}


def random_chain(seed):
    """The seed fixes one of its kinds and its hardware, so that a few seeds have them all.

    A crossover comes first if it is the seed's own kind, so that other stages follow it.
    """
    rng = np.random.default_rng(seed)
    every = stages(rng)
    names = list(every)
    own = names.pop(seed % len(names))
    chosen = [own, *rng.choice(names, rng.integers(1, 3), replace=False).tolist()]
    chosen = sorted(
        rng.permutation(chosen).tolist(), key=lambda name: name != own or own != "split"
    )
    data = {"input_bits": 12, "complex": bool(rng.random() < 0.2)}
    data |= {"noise_lsb": 0.6} if rng.random() < 0.2 else {}
    data |= {"max_gain_db": 8} if rng.random() < 0.15 or own == "loop" else {}
    keys = {"name": "drawn", "sample_rate": RATE, "data": data}
    keys |= {"stages": [every[name] | {"name": name} for name in chosen]} | linear(chosen)
    return keys | {"hardware": HARDWARE[seed % len(HARDWARE)]}


def random_word(register, rng, loaded=0):
    """A word that can be asked for, with the filter that the word `loaded` has in any stage."""
    word = 0
    for (_, part), kept in zip(register.stages[::-1], register.split(loaded)[::-1], strict=True):
        own = part.pack({f.name: rng.integers(f.lowest, f.highest + 1) for f in part.fields})
        own = kept if part.loadable else own
        word = word << part.bits | (int(rng.choice(part.examples())) if part.edges else own)
    return word


def exact(design):
    """The core's own graph, coefficients and clamps, with nothing rounded."""
    arithmetic, limit = design.arithmetic, design.certificate.gain_limit
    cuts = [name for cut in (limit.cuts if limit else ()) for name in cut]
    limits = {
        name: tuple(
            end * 2.0 ** (11 - form.frac_bits) for end in form.limits or (form.lowest, form.highest)
        )
        for name, form in arithmetic.formats.items()
        if form.limits or name in (*cuts, *arithmetic.graph.outputs)
    }
    law, given, result = arithmetic.law.values, design.given, design.result
    return Reference(arithmetic.graph, arithmetic.register, law, limits, given, result)
