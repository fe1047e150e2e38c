"""Direct form I with error feedback: wide accumulators, of which products see only the top bits.

    first order:     u = top of s        s' = s + k (x - u)
    second order:    u = top of s        r = top of d
                     d' = d + b0 x + b1 x1 + b2 x2 - beta u - alpha r        y = s' = s + d'

Here k = 1 + a1, alpha = 1 - a2 and beta = 1 + a1 + a2, for SciPy's a1 and a2. What the products
drop stays in the accumulators, and counts at the next sample. So it is not multiplied by the gain
of poles near z = 1, and the coefficients need only relative precision. Poles near z = -1 get the
same on negated delays, and any others gain nothing, and stay in plain form I.

With k = 1/16, `y += (x - y) / 16` takes two adders, and so does a DC blocker, whose y is x - u.
"""

import numpy as np
from numpy.typing import ArrayLike

from iirforge.model.sfg.graph import Builder, Wire
from iirforge.model.structures import df1
from iirforge.model.structures.lattice import Allpass
from iirforge.model.structures.multiplying import (
    SAME,
    Weigher,
    shift_between,
    significant_bits,
    weighted,
)
from iirforge.model.structures.network import Structure
from iirforge.model.structures.rational import Built, Ratio, in_cascade

NAME = "error feedback"
_FEW_BITS = 7
"""An accumulator whose k has no more bits than this drops none, and needs no rounding after it."""


def build(sos: ArrayLike) -> Built:
    return in_cascade(NAME, sos, section, _unit)


def _near_one(ratio: Ratio) -> Ratio | None:
    """Return the section, or its mirror image, if that has its poles near z = 1."""
    if abs(ratio.a[1]) < ratio.order / 2:
        return None
    signs = (-np.sign(ratio.a[1])) ** np.arange(ratio.order + 1)
    return Ratio(ratio.b * signs, ratio.a * signs)


def _unit(ratio: Ratio) -> float:
    """Give a gain of 1 at the poles' end to a section whose numerator then shares their product."""
    if not (near := _near_one(ratio)) or abs(total := near.b.sum()) <= SAME * abs(ratio.lead):
        return ratio.lead
    shares = all(shift_between(term, total) is not None for term in near.b if term)
    return float(total / near.a.sum()) if shares else ratio.lead


def section(ratio: Ratio, weigh: Weigher) -> Structure:
    if (near := _near_one(ratio)) is None:
        return df1.section(ratio, weigh)
    add = _first_order(near, weigh) if ratio.order == 1 else _second_order(near, weigh)
    return add if ratio.a[1] < 0 else lambda graph, x, allpass: add(graph, x, allpass.negated())


def _first_order(ratio: Ratio, weigh: Weigher) -> Structure:
    (b0, b1), k = ratio.b.tolist(), float(ratio.a.sum())
    step, total = weigh("k", k), (b0 + b1) * (abs(b0 + b1) > SAME * abs(b0))
    # A lowpass gives out the top of its new state, which is what it subtracts at the next sample.
    lowpass = b1 == 0 or abs(b1 - b0) <= SAME * abs(b0)
    taps = (b0 / k, b1 / k) if lowpass else (b0, total / k)
    mix = weigh("m0", taps[0]), weigh("m1", taps[1])
    if significant_bits(k) <= _FEW_BITS:
        weigh.keep_exact("v", "s_next")

    def add(graph: Builder, x: Wire, allpass: Allpass) -> Wire:
        u = graph.sum("u", s := allpass.state(graph, "s"))
        new = graph.update("s", s + step.of(v := graph.sum("v", x - u)))
        return weighted(graph, "y", zip(mix, (new, s) if lowpass else (v, u), strict=True))

    return add


def _second_order(ratio: Ratio, weigh: Weigher) -> Structure:
    beta, alpha = weigh.minus("beta", ratio.a.sum()), weigh.minus("alpha", 1 - ratio.a[2])
    b = [weigh(f"b{i}", value) for i, value in enumerate(ratio.b)]

    def add(graph: Builder, x: Wire, allpass: Allpass) -> Wire:
        xs = df1.past(graph, allpass, "x", 2)
        graph.update("x1", x)
        d, s = allpass.state(graph, "d"), allpass.state(graph, "s")
        signals = x, *xs, graph.sum("u", s), graph.sum("r", d)
        step = weighted(graph, "d", zip([*b, beta, alpha], signals, strict=True))
        return graph.update("s", s + graph.update("d", d + step))

    return add
