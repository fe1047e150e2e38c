"""Tuned direct forms, with H = (b0 + b1 z^-1 + b2 z^-2) / (1 + a1 z^-1 + a2 z^-2).

    form I:           y = b0 x + b1 x1 + b2 x2 - a1 y1 - a2 y2
    transposed II:    w = b0 x + s1        s1' = b1 x - a1 w + s2        s2' = b2 x - a2 w

Close to z = 1 the poles of both hang on the last bits of a1 and a2. Form I serves a raw loadable
core: it rounds and saturates in one place, and its states are past samples under any coefficients.
The transposed form is here to be compared with. A fixed filter takes `df1` or `df2t` instead.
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


def section(
    graph: Builder,
    x: Wire,
    allpass: Allpass,
    *,
    b: Sequence[str | None],
    a: Sequence[str | None],
) -> Wire:
    """Add a transposed section. `b` names b0 onwards and `a` a1 onwards, or None for a 0."""

    def times(coefficient: str | None, signal: Wire) -> Wire:
        return coefficient * signal if coefficient else Wire()

    states = [*(allpass.state(graph, f"d{i}") for i in range(1, len(b))), Wire()]
    w = graph.sum("w", times(b[0], x) + states[0])
    for i in range(1, len(b)):
        graph.update(f"d{i}", times(b[i], x) - times(a[i - 1], w) + states[i])
    return w
