"""The coupled form of Gold and Rader, in cascade.

    u' = re u - im v + x        v' = im u + re v        y = d x + c1 u + c2 v

The poles are re +- j im, so rounding puts them on an even grid, which is as fine near z = 1 as
anywhere. That takes four products in the loop. A section with real poles p1 and p2 has
u' = p1 u + x and v' = p2 v + u instead.
"""

import math

from numpy.typing import ArrayLike

from iirforge.model.sfg.graph import Builder, Wire
from iirforge.model.structures import df2t
from iirforge.model.structures.lattice import Allpass
from iirforge.model.structures.multiplying import SAME, Weigher, Weight, weighted
from iirforge.model.structures.network import Structure
from iirforge.model.structures.rational import Built, Ratio, in_cascade


def build(sos: ArrayLike) -> Built:
    return in_cascade("coupled", sos, section)


def section(ratio: Ratio, weigh: Weigher) -> Structure:
    if ratio.order == 1:
        return df2t.section(ratio, weigh)
    (d, *_), (_, a1, a2) = ratio.b.tolist(), ratio.a.tolist()
    _, r1, r0 = (ratio.b - d * ratio.a).tolist()
    middle, spread = -a1 / 2, a1 * a1 / 4 - a2
    root = math.sqrt(abs(spread)) if abs(spread) > SAME**1.4 else 0.0
    if spread < 0 and root:
        re, im = weigh("re", middle), weigh("im", root)
        loop, c2 = [[re, weigh.minus("im", root)], [im, re]], (r0 + r1 * middle) / root
    else:
        p1, p2 = weigh("p1", middle + root), weigh("p2", middle - root)
        loop, c2 = [[p1, Weight(0)], [Weight(1), p2]], r0 + r1 * (middle - root)
    taps = weigh("d", d), weigh("c1", r1), weigh("c2", c2)

    def add(graph: Builder, x: Wire, allpass: Allpass) -> Wire:
        states = allpass.state(graph, "u"), allpass.state(graph, "v")
        graph.update("u", x + weighted(graph, "u", zip(loop[0], states, strict=True)))
        graph.update("v", weighted(graph, "v", zip(loop[1], states, strict=True)))
        return weighted(graph, "y", zip(taps, (x, *states), strict=True))

    return add
