"""A loadable direct form I, with H = (b0 + b1 z^-1 + b2 z^-2) / (1 + a1 z^-1 + a2 z^-2).

    y = b0 x + b1 x1 + b2 x2 - a1 y1 - a2 y2

Close to z = 1 its poles hang on the last bits of a1 and a2. It serves a raw loadable core: it
rounds and saturates in one place, and its states are past samples under any coefficients. A fixed
filter takes `df1` instead.
"""

from collections.abc import Sequence

import numpy as np

from iirforge.model.arrays import Floats
from iirforge.model.sfg.graph import Builder, Wire
from iirforge.model.sfg.statespace import StateSpace
from iirforge.model.structures.lattice import Allpass


def first_form(graph: Builder, x: Wire, allpass: Allpass, *, coefficients: Sequence[str]) -> Wire:
    """Add a section in form I. The `coefficients` name b0, b1, b2, -a1 and -a2."""
    b0, b1, b2, minus_a1, minus_a2 = coefficients
    x1, x2, y1, y2 = (allpass.state(graph, name) for name in ("x1", "x2", "y1", "y2"))
    graph.update("x1", x)
    graph.update("x2", x1)
    # The latest output comes last, which leaves an accumulator most time for the loop.
    y = graph.update("y1", b0 * x + b1 * x1 + b2 * x2 + minus_a2 * y2 + minus_a1 * y1)
    graph.update("y2", y1)
    return y


def first_form_polynomials(system: StateSpace, order: int = 2) -> Floats:
    """Convert a section in form I, which has more states than poles, to polynomials in p."""
    a, b, c, d = system
    a1 = -np.trace(a, axis1=1, axis2=2)
    a2 = (a1 * a1 - np.trace(a @ a, axis1=1, axis2=2)) / 2
    h0, h1, h2 = (each[:, 0, 0] for each in (d, c @ b, c @ a @ b))
    in_z = np.array([[h0, h1 + a1 * h0, h2 + a1 * h1 + a2 * h0], [np.ones_like(a1), a1, a2]])
    first, second = [[1, 1, 0], [1, -1, 0], [0, 0, 0]], [[1, 2, 1], [1, 0, -1], [1, -2, 1]]
    return in_z.transpose(2, 0, 1) @ np.array(first if order == 1 else second, dtype=float)
