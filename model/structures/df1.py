"""Direct form I, in cascade.

    y = b0 x + b1 x1 + b2 x2 - a1 y1 - a2 y2

H = (b0 + b1 z^-1 + b2 z^-2) / (1 + a1 z^-1 + a2 z^-2), as in SciPy. A section rounds in one place,
and its states are past samples. Close to z = 1 its poles hang on the last bits of a1 and a2.
"""

from numpy.typing import ArrayLike

from iirforge.model.sfg.graph import Builder, Wire
from iirforge.model.structures.lattice import Allpass
from iirforge.model.structures.multiplying import Weigher, Weight, weighted
from iirforge.model.structures.network import Structure
from iirforge.model.structures.rational import Built, Ratio, in_cascade


def build(sos: ArrayLike) -> Built:
    return in_cascade("df1", sos, section)


def section(ratio: Ratio, weigh: Weigher) -> Structure:
    b, a = direct_weights(ratio, weigh)

    def add(graph: Builder, x: Wire, allpass: Allpass) -> Wire:
        xs, ys = past(graph, allpass, "x", ratio.order), past(graph, allpass, "y", ratio.order)
        graph.update("x1", x)
        terms = zip([*b, *a], [x, *xs, *ys], strict=True)
        return graph.update("y1", weighted(graph, "y", terms))

    return add


def direct_weights(ratio: Ratio, weigh: Weigher) -> tuple[list[Weight], list[Weight]]:
    """Return the weights of every direct form: b0, b1 and so on, and minus a1, a2 and so on."""
    a = [weigh.minus(f"a{i}", value) for i, value in enumerate(ratio.a[1:], 1)]
    return [weigh(f"b{i}", value) for i, value in enumerate(ratio.b)], a


def past(graph: Builder, allpass: Allpass, name: str, count: int) -> list[Wire]:
    """Add a row of `count` delays. The caller feeds the first, whose name ends in 1."""
    states = [allpass.state(graph, f"{name}{age}") for age in range(1, count + 1)]
    for age, state in enumerate(states[:-1], 2):
        graph.update(f"{name}{age}", state)
    return states
