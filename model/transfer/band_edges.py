"""A multiband mapping in the hardware's own terms, solved from its band edges and back.

The mapping of order M that takes a prototype's edge to M band edges is one number `log_omega`,
which tunes the sections as a cutoff would, and the M - 1 reflection coefficients of the lattice
that stands in for each delay. Frequencies are in cycles per sample.
"""

import math
from collections.abc import Sequence
from fractions import Fraction

import numpy as np
from numpy.typing import ArrayLike

from iirforge.model.arrays import Floats


def solve(edges: Sequence[float]) -> tuple[float, list[float]]:
    """Find `log_omega` and the lattice's k, by the recursion of Feyh, Franchitti and Mullis.

    The arithmetic is rational: for edges that lie close together, stepping the polynomial down
    would cancel every digit of a float.
    """
    den = np.array([Fraction(1)])
    for index, edge in enumerate(edges):
        sine, cosine = Fraction(math.sin(math.pi * edge)), Fraction(math.cos(math.pi * edge))
        turned = (-1) ** index * cosine * np.convolve([1, -1], den[::-1])
        den = sine * np.convolve([1, 1], den) + turned
    return stepped_down(den.tolist())


def stepped_down(denominator: Sequence[float | Fraction]) -> tuple[float, list[float]]:
    """Find `log_omega` and each k from the denominator of a stable mapping of a quarter turn."""
    den, reflections = np.array([Fraction(term) for term in denominator]), []
    while len(den) > 1:
        reflections.append(den[-1] / den[0])
        den = (den - reflections[-1] * den[::-1])[:-1]
    first, *rest = reflections
    return math.log((1 + first) / (1 - first)), [float(k) for k in rest]


def closest(cycles: Floats) -> float:
    """Find the least distance between any two of the ascending edges and their mirror images."""
    return float(np.diff([-cycles[0], *cycles, 1 - cycles[-1]]).min())


def longest_delay(apart: float) -> float:
    """Bound the group delay of any mapping whose edges and their mirror images are `apart` or more.

    The prototype's edge is a quarter turn. With the phase as phi, tan(phi / 2 + pi / 4) is a
    product of chords to the edges, which alternate between numerator and denominator. All but the
    three nearest cancel in pairs.
    """
    chord = math.sin(math.pi * apart)
    return max(2 / chord**2, 4 / chord)


def lag(reflections: Sequence[float], cycles: ArrayLike) -> Floats:
    """The phase lag of a delay and the lattice, which rises steadily from 0."""
    omega = phase = 2 * np.pi * np.asarray(cycles, dtype=float)
    for k in reversed(reflections):
        phase = omega + phase - 2 * np.arctan2(k * np.sin(phase), 1 + k * np.cos(phase))
    return phase


def seen_as(reflections: Sequence[float], cycles: ArrayLike) -> Floats:
    """Map a frequency to the sections' `log_omega`. A band edge gives the one from `solve`."""
    return np.log(abs(np.tan(lag(reflections, cycles) / 2)))


def locate(log_omega: float | Floats, reflections: Sequence[float]) -> Floats:
    """Find the edges, as the inverse of `solve`. A column of `log_omega` gives a row for each."""
    index = np.arange(len(reflections) + 1)
    wanted = 2 * np.pi * ((index + 1) // 2) + (-1.0) ** index * 2 * np.arctan(np.exp(log_omega))
    low, high = np.zeros(wanted.shape), np.full(wanted.shape, 0.5)
    for _ in range(60):
        middle = (low + high) / 2
        below = lag(reflections, middle) < wanted
        low, high = np.where(below, middle, low), np.where(below, high, middle)
    return low
