"""Transposed direct form II, in cascade.

    w = b0 x + d1        d1' = b1 x - a1 w + d2        d2' = b2 x - a2 w

The signs are SciPy's, and this is the recurrence of its `sosfilt`. The multipliers read only x and
w, so the wide states pass through adders alone.
"""

from numpy.typing import ArrayLike

from iirforge.model.sfg.graph import Builder, Wire
from iirforge.model.structures.df1 import direct_weights
from iirforge.model.structures.lattice import Allpass
from iirforge.model.structures.multiplying import Weigher, weighted
from iirforge.model.structures.network import Structure
from iirforge.model.structures.rational import Built, Ratio, in_cascade


def build(sos: ArrayLike) -> Built:
    return in_cascade("df2t", sos, section)


def section(ratio: Ratio, weigh: Weigher) -> Structure:
    """Write a section of any order, whose output is w."""
    b, a = direct_weights(ratio, weigh)

    def add(graph: Builder, x: Wire, allpass: Allpass) -> Wire:
        states = [*(allpass.state(graph, f"d{i}") for i in range(1, len(b))), Wire()]
        w = graph.sum("w", b[0].of(x) + states[0])
        for i in range(1, len(b)):
            products = weighted(graph, f"d{i}", [(b[i], x), (a[i - 1], w)])
            graph.update(f"d{i}", products + states[i])
        return w

    return add
