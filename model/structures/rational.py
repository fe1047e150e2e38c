"""A filter as ratios of polynomials in z^-1, and the network that a structure makes of them."""

import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from iirforge.model.arrays import Complexes, Floats
from iirforge.model.errors import UnreachableError
from iirforge.model.sfg.graph import Graph
from iirforge.model.structures.multiplying import SAME, Weigher, is_short
from iirforge.model.structures.network import Branch, Network, Section, Structure
from iirforge.model.transfer import roots

MOST_IN_ONE = 32
"""A structure that is one section for the whole filter has at most this order."""
_NEAREST_END = 1e-10


class Ratio(NamedTuple):
    """A ratio is `b / a` in ascending powers of z^-1. Both have one length, and a[0] is 1."""

    b: Floats
    a: Floats

    @property
    def order(self) -> int:
        return len(self.a) - 1

    def at(self, omega: Floats) -> Complexes:
        powers = np.exp(-1j * np.outer(omega, np.arange(len(self.a))))
        return np.asarray(powers @ self.b / (powers @ self.a))

    def trimmed(self) -> "Ratio":
        """Drop the last terms that are 0 on both sides, which are a pole and a zero at z = 0."""
        length = 1 + int(np.flatnonzero(abs(self.b) + abs(self.a))[-1])
        return Ratio(self.b[:length], self.a[:length])

    def over(self, gain: float) -> "Ratio":
        return Ratio(self.b / gain, self.a)

    @property
    def lead(self) -> float:
        """The greater of the numerator's first and last terms that are not 0."""
        return float(max(self.b[np.flatnonzero(self.b)[[0, -1]]], key=lambda b: round(abs(b), 14)))


class Built(NamedTuple):
    """A built structure is a network and the real value of each of its coefficients.

    Its `unrounded` sums are cheapest if they keep every bit.
    """

    network: Network
    values: dict[str, float]
    unrounded: tuple[str, ...] = ()

    @property
    def graph(self) -> Graph:
        return self.network.graph

    @classmethod
    def of(cls, structure: str, branches: Sequence[Branch], weighers: Sequence[Weigher]) -> "Built":
        network = Network(tuple(branches), structure=structure)
        values = {name: value for each in weighers for name, value in each.values.items()}
        sums = {node.name for node in network.graph.inner}
        unrounded = tuple(name for each in weighers for name in each.unrounded if name in sums)
        return cls(network, {name: values[name] for name in network.graph.coefficients}, unrounded)


Writer = Callable[[Ratio, Weigher], Structure]
"""A writer makes the structure of one section, and takes its weights from the weigher."""


def ratios(sos: ArrayLike) -> tuple[list[Ratio], float]:
    """Split SciPy's sections into ratios of their true order, and the gain of those with none."""
    rows = np.array(sos, dtype=float)
    rows /= rows[:, 3:4]
    for side in (rows[:, :3], rows[:, 3:]):
        side[abs(side) < SAME * abs(side).max(axis=1, keepdims=True) / 100] = 0
    # SciPy may give an odd order's real zero and real pole to different rows.
    lone_zeros = np.flatnonzero((rows[:, 2] == 0) & (rows[:, 5] != 0))
    lone_poles = np.flatnonzero((rows[:, 2] != 0) & (rows[:, 5] == 0))
    for i, j in zip(lone_zeros, lone_poles, strict=False):
        rows[[i, j], :3] = rows[[j, i], :3]
    found, gain = [], 1.0
    for b, a in rows.reshape(-1, 2, 3):
        if np.allclose(b, b[0] * a, rtol=1e-12, atol=0):
            gain *= float(b[0])
            continue
        if min(abs(a.sum()), abs(a @ [1, -1, 1])) < _NEAREST_END:
            raise UnreachableError(
                "a pole is so near to z = 1 or z = -1 that a polynomial in z loses it in double "
                "precision"
            )
        found.append(Ratio(b, a).trimmed())
    return found, gain


def angles(sections: Sequence[Ratio]) -> Floats:
    """Choose frequencies, in radians a sample, that follow the poles of `sections`."""
    poles = np.concatenate([np.roots(section.a) for section in sections]) + 0j
    return roots.grid(poles, 0, np.pi, 64)


def gained(sections: Sequence[Section], gain: float, weigher: Weigher) -> Branch:
    """Make a branch that multiplies by `gain`, which takes no coefficient if it is a shift."""
    weight = weigher("gain", gain)
    return Branch(tuple(sections), weight.coefficient, weight.sign, weight.shift)


def in_cascade(
    structure: str,
    sos: ArrayLike,
    writer: Writer,
    unit: Callable[[Ratio], float] = lambda ratio: ratio.lead,
) -> Built:
    """Write each section in turn, in an order that keeps gain from piling up.

    Each numerator is divided by its `unit`, and one product at the end restores the gain. But a
    section whose coefficients are exactly given keeps them.
    """
    sections, gain = ratios(sos)
    omega, weighers, written = angles(sections), list[Weigher](), list[Section]()
    sizes = np.log2([abs(section.at(omega)) + 1e-30 for section in sections])
    so_far, waiting = np.zeros(len(omega)), list(range(len(sections)))
    while waiting:
        rest = sizes[waiting].sum(axis=0)
        costs = (so_far + sizes[waiting]).max(axis=1) + (rest - sizes[waiting]).max(axis=1)
        ratio = sections[index := waiting.pop(int(costs.round(6).argmin()))]
        taken = 1.0 if is_short(*ratio.b, *ratio.a) else unit(ratio)
        so_far = so_far + sizes[index] - math.log2(abs(taken))
        shift = -round(so_far.max())
        so_far, gain = so_far + shift, math.ldexp(gain * taken, -shift)
        weighers.append(weigher := Weigher(name := f"s{len(written) + 1}"))
        written.append(Section(name, writer(ratio.over(taken), weigher), shift, order=ratio.order))
    return Built.of(structure, [gained(written, gain, last := Weigher())], [*weighers, last])


def multiplied_out(sos: ArrayLike) -> tuple[list[Fraction], list[Fraction], float]:
    """Multiply the sections into one numerator and one denominator, exactly, and a gain."""
    sections, gain = ratios(sos)
    if (order := sum(section.order for section in sections)) > MOST_IN_ONE:
        raise UnreachableError(
            f"it is one section for the whole filter, of order up to {MOST_IN_ONE}, and this "
            f"filter has order {order}"
        )
    b = a = np.array([Fraction(1)])
    for section in sections:
        taken = 1.0 if is_short(*section.b, *section.a) else section.lead
        b = np.convolve(b, [Fraction(term / taken) for term in section.b.tolist()])
        a, gain = np.convolve(a, [*map(Fraction, section.a.tolist())]), gain * taken
    whole = Ratio(b, a).trimmed()
    return whole.b.tolist(), whole.a.tolist(), gain
