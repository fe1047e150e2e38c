"""Filters that people load, drawn at random: SciPy's designs, equalisers, and bare roots."""

import numpy as np
from scipy import signal

from support.cookbook import FS, published


def classical(rng, sections):
    kind = rng.choice(["lowpass", "highpass", "bandpass", "bandstop"])
    edges = np.sort(np.exp(rng.uniform(np.log(25), np.log(19000), 1 + kind.startswith("band"))))
    order = rng.integers(1, 2 * sections // len(edges) + 1)
    family = rng.choice(["butter", "cheby1", "cheby2", "ellip", "bessel"])
    levels = {"rp": rng.uniform(0.05, 3), "rs": rng.uniform(30, 90)}
    return signal.iirfilter(
        order, edges.squeeze(), **levels, btype=kind, ftype=family, output="sos", fs=FS
    )


def equaliser(rng, sections):
    kinds = ["peaking"] * 5 + ["lowshelf", "highshelf", "notch", "highpass", "lowpass", "allpass"]
    rows = []
    for kind in rng.choice(kinds, rng.integers(1, sections + 1)):
        hz, q = np.exp(rng.uniform(np.log([30, 0.4]), np.log([16000, 10])))
        rows.append(np.array(published(kind, hz, q, rng.uniform(-18, 12))))
    return np.array([row / row[3] for row in rows])


def bare_roots(rng, sections):
    """Zeros anywhere, outside the circle too, and a peak of 1."""
    radii = np.array([[1.3], [1]]) * np.sqrt(rng.random((2, sections)))
    zeros, poles = radii * np.exp(1j * np.pi * rng.random((2, sections)))
    sos = signal.zpk2sos([*zeros, *zeros.conj()], [*poles, *poles.conj()], 1)
    sos[0, :3] /= abs(signal.freqz_sos(sos, 4096)[1]).max()
    return sos


DRAWS = (classical, equaliser, bare_roots)
