"""The lattice wave digital filter: half the sum or difference of two allpass branches.

    d = a2 - a1        b1 = a2 + g d        b2 = a1 + g d

That is one adaptor. With a delay from b2 to a2, it is an allpass whose pole is g. A pair of poles p
takes two, with g = -|p|^2 and 2 Re p / (1 + |p|^2). Above 1/2 in size, g is held as 1 - |g|.

It has one coefficient an order, and each branch is allpass however they are rounded. So the
passband hardly feels rounding, but the stopband, where the branches cancel, does.
"""

import itertools
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from iirforge.model.arrays import Floats
from iirforge.model.errors import UnreachableError
from iirforge.model.sfg.graph import Builder, Wire
from iirforge.model.structures.lattice import Allpass
from iirforge.model.structures.multiplying import Weigher
from iirforge.model.structures.network import Branch, Section, Structure
from iirforge.model.structures.rational import Built, Ratio, angles, gained, ratios
from iirforge.model.transfer.analogue_sections import power_of_two

MOST_SECTIONS = 16
_MISFIT = 1e-3
"""Two branches that miss the filter by more than this share of its peak do not express it."""
_NOISE = 1e-13
Adaptor = Callable[[Builder, Wire, Wire, str, str], tuple[Wire, Wire]]
"""Given a1 and a2, it adds the sums b1 and b2 under the two names, and returns them."""


def build(sos: ArrayLike) -> Built:
    weighers, branches, last = list[Weigher](), list[Branch](), Weigher()
    for denominators, gain in _branches(*ratios(sos)):
        sections = []
        for a in denominators:
            weighers.append(weigh := Weigher(name := f"s{len(weighers) + 1}"))
            sections.append(Section(name, _allpass(a, weigh), order=len(a) - 1))
        branches.append(gained(sections, power_of_two(gain, 1e-9) or gain, last))
    return Built.of("wave", branches, [*weighers, last])


def _branches(sections: list[Ratio], gain: float) -> list[tuple[list[Floats], float]]:
    """Share the poles out between two allpasses, and give each its gain. It tries every way."""
    parts = list[Floats]()
    for section in sections:
        poles = np.roots(section.a)
        parts += [section.a] if poles.imag.any() else [np.array([1, -p]) for p in poles.real]
    if len(parts) > MOST_SECTIONS:
        raise UnreachableError(
            f"it takes up to {MOST_SECTIONS} allpass sections, and this filter needs {len(parts)}"
        )
    every = angles(sections)
    omega = every[np.linspace(0, len(every) - 1, 32 + 2 * len(parts)).astype(int)]
    wanted = gain * np.prod([section.at(omega) for section in sections], axis=0)
    phases = np.angle([Ratio(a[::-1], a).at(omega) for a in parts])
    # H = size (A1 + sign A2) / 2 is a cosine or a sine of half the difference of their phases.
    level = wanted * np.exp(-0.5j * phases.sum(axis=0))
    sides = np.array([(1, *rest) for rest in itertools.product((1, -1), repeat=len(parts) - 1)])
    half, peak = sides @ phases / 2, abs(wanted).max()
    for sign, shapes in ((0, np.exp(1j * half[:1])), (1, np.cos(half)), (-1, 1j * np.sin(half))):
        sizes = (shapes.conj() @ level).real / (abs(shapes) ** 2).sum(axis=1)
        misfits = abs(sizes[:, None] * shapes - level).max(axis=1)
        if misfits[best := misfits.argmin()] <= _MISFIT * peak:
            size = float(sizes[best]) / (2 if sign else 1)
            first, second = ([*itertools.compress(parts, sides[best] == s)] for s in (1, -1))
            return [(first, size), (second, sign * size)] if sign else [(first, size)]
    raise UnreachableError(
        "it needs a filter that is half the sum or difference of two allpass branches, as a "
        "classical one of odd order is, and this one is not"
    )


def _allpass(a: Floats, weigh: Weigher) -> Structure:
    outer = _adaptor(1, -float(a[-1]), weigh)
    inner = _adaptor(2, -float(a[1] / (1 + a[2])), weigh) if len(a) > 2 else None

    def add(graph: Builder, x: Wire, allpass: Allpass) -> Wire:
        state = allpass.state(graph, "w1")
        y, onward = outer(graph, x, state, "b1", "b2" if inner else "w1_next")
        if inner:
            inner(graph, onward, allpass.state(graph, "w2"), "w1_next", "w2_next")
        return y

    return add


def _adaptor(number: int, g: float, weigh: Weigher) -> Adaptor:
    """Write an adaptor with one product and three adders, whose coefficient is at most 1/2."""
    folded = abs(g) > 0.5
    weight = (
        weigh(f"h{number}", 1 - abs(g)) if folded else weigh(f"g{number}", g * (abs(g) > _NOISE))
    )

    def add(graph: Builder, a1: Wire, a2: Wire, first: str, second: str) -> tuple[Wire, Wire]:
        if not weight.sign:
            return graph.sum(first, a2), graph.sum(second, a1)
        d = graph.sum(f"d{number}", a2 - a1)
        if folded and g > 0:
            b2 = graph.sum(second, a2 - weight.of(d))
            return graph.sum(first, b2 + d), b2
        b1 = graph.sum(first, (a1 if folded else a2) + weight.of(d))
        return b1, graph.sum(second, b1 - d)

    return add
