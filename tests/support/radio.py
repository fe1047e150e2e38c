"""Small complex cores, and measurements on tones that know nothing of the certificate."""

from functools import cache

import numpy as np

import iirforge
from iirforge.model.sfg.statespace import end_to_end

RATE = 1000
_model = cache(iirforge.Core.model)


def band_spec(**tables):
    """A one-sided band of order 3 that builds in a second or two. Tables merge into its own."""
    spec = {
        "name": "channel",
        "sample_rate": RATE,
        "filter": {
            "kind": "bandpass",
            "complex": True,
            "family": "elliptic",
            "passband_edge": [-130, -70],
            "stopband_edge": [-190, -20],
            "ripple_db": 1,
            "attenuation_db": 35,
        },
        "tuning": {"centre": [-500, 500], "bandwidth": [20, 200], "tolerance": 0.04},
        "data": {"complex": True, "input_bits": 14},
    }
    for key, value in tables.items():
        merged = spec.get(key, {}) | value
        spec[key] = {k: v for k, v in merged.items() if v is not None}
    return spec


def sheared(spec):
    """Any pin keeps a band in the form of three shears, whose graph is linear."""
    return spec | {"formats": {"s1_out": {"frac_bits": 26}}}


def real_band_spec(**tables):
    """A real band between mixers, of order 4."""
    own = {
        "filter": {"complex": None, "passband_edge": [170, 230], "stopband_edge": [120, 280]},
        "tuning": {"centre": [150, 350], "bandwidth": [20, 80], "method": "heterodyne"},
        "data": {"complex": None},
    }
    return band_spec(**{key: own.get(key, {}) | tables.get(key, {}) for key in own | tables})


@cache
def band():
    return iirforge.build(sheared(band_spec()))


@cache
def mixed_band():
    return iirforge.build(band_spec())


@cache
def real_band():
    return iirforge.build(real_band_spec())


def mapped_spec(mapping, *, iq=True, **transform):
    lowpass = {"kind": "lowpass", "family": "elliptic", "order": 3, "passband_edge": 100}
    return {
        "name": "mapped",
        "sample_rate": RATE,
        "filter": lowpass | {"ripple_db": 0.5, "attenuation_db": 40},
        "transform": {"mapping": mapping} | transform,
        "data": {"complex": iq, "headroom_bits": 1, "output_bits": 17},
    }


def crossover_spec(order=4, **tables):
    wanted = {"kind": "crossover", "order": order, "cutoff": 100}
    tuning = {"cutoff": [20, 400], "tolerance": 0.04}
    return {"name": "split", "sample_rate": RATE, "filter": wanted, "tuning": tuning} | tables


@cache
def crossover():
    return iirforge.build(crossover_spec())


def iq_noise(core, count, seed=0):
    """Up to a quarter of full scale."""
    size = core._design.arithmetic.formats["x"].highest // 4
    return np.random.default_rng(seed).integers(-size, size, (count, 2)) @ [1, 1j]


def settling(core, word):
    """The samples in which the slowest pole fades by 120 dB."""
    arithmetic = core._design.arithmetic
    if arithmetic.in_spans:
        return int(14 / (1 - core.certificate["stability"].worst))
    a = end_to_end(arithmetic.graph, arithmetic.law.values(arithmetic.register.unpack([word]))).a
    return int(14 / (1 - abs(np.linalg.eigvals(a[0])).max()))


def tone(core, word, hz, count=4000):
    """The integer model's gains in dB for a tone at `hz`: there, and at its mirror image.

    A core with a real input is given a cosine, which is half of each.
    """
    design, arithmetic = core._design, core._design.arithmetic
    settle = settling(core, word)
    wave = np.exp(2j * np.pi * hz / core.sample_rate * np.arange(settle + count))
    amplitude = arithmetic.formats["x"].highest // 2
    x = (
        np.round(amplitude * wave)
        if design.given.iq
        else np.rint(amplitude * wave.real).astype(int)
    )
    (model := _model(core)).reset()
    y = model.run(x, [(0, word)] if arithmetic.register.fields else [])
    basis = np.stack([wave, wave.conj()], axis=1)[settle:]
    scale = 2.0 ** (arithmetic.formats["y"].frac_bits - arithmetic.formats["x"].frac_bits)
    gains = np.linalg.lstsq(basis, y[settle:])[0] / (amplitude * scale)
    return 20 * np.log10(abs(gains) * (1 if design.given.iq else 2) + 1e-15)


def band_tones(core, centre, bandwidth, selectivity, *, stop=False, count=4000):
    """Rows of `tone`: across the passband, and from the stopband's edges on."""
    rate, word = core.sample_rate, core.word(centre=centre, bandwidth=bandwidth)
    edge = np.tan(np.pi * bandwidth / 2 / rate)
    ratios = np.linspace(0.03, 1, 9), selectivity * np.array([1, 1.1, 1.3, 2, 5])
    offsets = (np.arctan(edge * (1 / r if stop else r)) * rate / np.pi for r in ratios)
    return [
        np.array([tone(core, word, centre + hz, count) for hz in (*each, *-each)])
        for each in offsets
    ]
