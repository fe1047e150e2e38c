"""The lattice of Gray and Markel, with ladder taps.

    f[m-1] = f[m] - km s[m-1]        g[m] = km f[m-1] + s[m-1]        s[m]' = g[m]
    f[N] = x        g[0] = f[0]        y = gain (v0 g[0] + ... + vN g[N])

The signs are those of the step-down recursion, in which kN is the denominator's last term. It is
stable for any k between -1 and 1, however they are rounded. Its loop passes through every stage.
"""

from fractions import Fraction

from numpy.typing import ArrayLike

from iirforge.model.errors import UnreachableError
from iirforge.model.sfg.graph import Builder, Wire
from iirforge.model.structures.lattice import Allpass
from iirforge.model.structures.multiplying import Weigher, is_short, weighted
from iirforge.model.structures.network import Section
from iirforge.model.structures.rational import Built, gained, multiplied_out

_NOISE = 1e-14


def build(sos: ArrayLike) -> Built:
    b, a, gain = multiplied_out(sos)
    reflections, taps = _stepped_down(b, a)
    weigh, last, order = Weigher("s1"), Weigher(), len(reflections)
    k = [weigh(f"k{m}", value * (abs(value) > _NOISE)) for m, value in enumerate(reflections, 1)]
    # Unless the gain is exactly given, it goes into the taps, which saves a product.
    scale, gain = (1.0, gain) if is_short(gain) else (gain, 1.0)
    v = [weigh(f"v{m}", scale * value) for m, value in enumerate(taps)]

    def add(graph: Builder, x: Wire, allpass: Allpass) -> Wire:
        states, f, g = [allpass.state(graph, f"g{m}") for m in range(order)], x, list[Wire]()
        for m in reversed(range(order)):
            f = graph.sum(f"f{m}" if m else "g0_next", f - k[m].of(states[m]))
            name = f"g{m + 1}" + "_next" * (m + 1 < order)
            g.insert(0, graph.sum(name, k[m].of(f) + states[m]))
        return weighted(graph, "y", zip(v, [f, *g], strict=True))

    branch = gained([Section("s1", add, order=order)], gain, last)
    return Built.of("lattice", [branch], [weigh, last])


def _stepped_down(b: list[Fraction], a: list[Fraction]) -> tuple[list[float], list[float]]:
    """Find k1 to kN and v0 to vN. It works in fractions, since a float would lose every digit."""
    reflections, taps = list[float](), list[float]()
    while len(a) > 1:
        k, v, mirrored = a[-1], b[-1], a[::-1]
        if abs(k) >= 1:
            raise UnreachableError("its denominator is unstable")
        reflections.insert(0, float(k))
        taps.insert(0, float(v))
        b = [own - v * other for own, other in zip(b[:-1], mirrored, strict=False)]
        a = [(own - k * other) / (1 - k * k) for own, other in zip(a[:-1], mirrored, strict=False)]
    return reflections, [float(b[0]), *taps]
