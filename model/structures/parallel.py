"""The parallel form: a sum of partial fractions, each in transposed direct form II.

    w = d1        d1' = b1 x - a1 w + d2        d2' = b2 x - a2 w        y = gain x + sum of all w

No section's rounding passes through another. But a zero is only a cancellation between sections, so
a deep stopband takes long coefficients, and no two sections may share a pole.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from iirforge.model.arrays import Floats
from iirforge.model.errors import UnreachableError
from iirforge.model.structures import df2t
from iirforge.model.structures.multiplying import Weigher
from iirforge.model.structures.network import Branch, Section
from iirforge.model.structures.rational import Built, Ratio, gained, ratios

_LEAST_APART = 1e-7


def build(sos: ArrayLike) -> Built:
    sections, gain = ratios(sos)
    poles = [np.roots(section.a) for section in sections]
    for index, own in enumerate(poles):
        if any(abs(own[:, None] - other).min() < _LEAST_APART for other in poles[:index]):
            raise UnreachableError(
                "two of its sections share a pole, so it is no sum of first- and second-order parts"
            )
    branches, weighers = [], []
    for index, section in enumerate(sections):
        weighers.append(weigh := Weigher(name := f"s{index + 1}"))
        part = Ratio(gain * _numerator(sections, index), section.a).trimmed()
        if part.b.any():
            branches.append(Branch((Section(name, df2t.section(part, weigh), order=part.order),)))
    if direct := gain * float(np.prod([section.b[0] for section in sections])):
        weighers.append(weigh := Weigher())
        branches.append(gained((), direct, weigh))
    return Built.of("parallel", branches, weighers)


def _numerator(sections: list[Ratio], index: int) -> Floats:
    """Find the numerator of one partial fraction, which is the rest of the filter at its poles.

    A companion matrix stands for both poles at once, so they may be equal.
    """
    a, order = sections[index].a, sections[index].order
    z = np.vstack([-a[1:], np.eye(order)[:-1]])

    def at(terms: Floats) -> Floats:
        return np.asarray(sum(c * np.linalg.matrix_power(z, n) for n, c in enumerate(terms[::-1])))

    rest: Any = np.eye(order)
    for other, section in enumerate(sections):
        rest = rest @ at(section.b)
        rest = rest if other == index else np.linalg.solve(at(section.a), rest)
    return np.array([0.0, *rest[-1]])
