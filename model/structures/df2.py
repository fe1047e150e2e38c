"""Direct form II, in cascade.

    w = x - a1 w1 - a2 w2        y = b0 w + b1 w1 + b2 w2

The signs are SciPy's. It has half the delays of form I, but w has the poles' whole gain before any
zero takes it down, so the states of a narrow filter are wide.
"""

from numpy.typing import ArrayLike

from iirforge.model.sfg.graph import Builder, Wire
from iirforge.model.structures.df1 import direct_weights, past
from iirforge.model.structures.lattice import Allpass
from iirforge.model.structures.multiplying import Weigher, weighted
from iirforge.model.structures.network import Structure
from iirforge.model.structures.rational import Built, Ratio, in_cascade


def build(sos: ArrayLike) -> Built:
    return in_cascade("df2", sos, section)


def section(ratio: Ratio, weigh: Weigher) -> Structure:
    b, a = direct_weights(ratio, weigh)

    def add(graph: Builder, x: Wire, allpass: Allpass) -> Wire:
        ws = past(graph, allpass, "w", ratio.order)
        w = graph.update("w1", x + weighted(graph, "w", zip(a, ws, strict=True)))
        return weighted(graph, "y", zip(b, [w, *ws], strict=True))

    return add
