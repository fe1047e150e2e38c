"""Two ways to put more delays in a section's loop. Both keep its states, and its output's taps.

With e the state in which a constant input of 1 leaves it, a section is s' = s + (A - 1)(s - e x).

The delayed loop adds each step D samples late. That leaves only an adder in the tightest loop:

    s[n+1] = s[n] + K (s[n-D] - e x[n-D])        K = (A - 1) A^D

It has the section's own poles, and D more near z = 0 for each, at no cost in products. Its zeros
are a little off, so choose it where the poles are a few hundred times slower than the sample rate.
What passes through its states is D samples late.

Scattered look-ahead steps L samples at once, from each of the last L states in turn:

    s[n+1] = s[n+1-L] + (A^L - 1)(s[n+1-L] - e x[n]) + sum of A^j B (x[n-j] - x[n]),  0 < j < L

It is the same filter at any frequency. Each pole gains L - 1 images around the unit circle, which
the sum cancels. A retune leaves the L phases out of step, and those images ring until they agree.
"""

from collections.abc import Sequence

from iirforge.model.forms.matrices import Matrices
from iirforge.model.sfg.graph import Builder, Graph, Wire

_STEP = "_step"


def added(*vectors: Sequence[Wire]) -> list[Wire]:
    return [sum(parts, Wire()) for parts in zip(*vectors, strict=True)]


def nodes(graph: Builder, name: str, vector: Sequence[Wire]) -> list[Wire]:
    """Make a sum in `graph` for each entry of `vector` that is not 0."""
    return [graph.sum(f"{name}{i}", w) if w.terms else w for i, w in enumerate(vector, 1)]


def delayed(name: str, section: Graph, matrices: Matrices, delays: int) -> Graph:
    """Write `section` as a delayed loop. It must have the rest state e, `matrices.rest`."""
    graph, late = Builder(), delays - 1
    states = [graph.state(delay.name) for delay in section.delays]
    away = _from_rest(graph, name, states, matrices.rest, graph.input)
    steps = matrices.times("k", lambda s: s.change(1) @ s.power(late), away)
    steps = [graph.delayed(step, late) for step in nodes(graph, name + _STEP, steps)]
    return _with_updates(graph, section, added(states, steps))


def lateness(graph: Graph) -> int:
    """Return D, the samples by which the delayed loops in `graph` are late, or 0 if it has none."""
    late = (d.name for d in graph.delays if graph.origin(d.name)[:-1].endswith(_STEP))
    return max(map(graph.age, late), default=0)


def look_ahead(name: str, section: Graph, matrices: Matrices, delays: int) -> Graph:
    """Write `section` with scattered look-ahead, so that its loop holds `delays` delays.

    If it has no rest state e, the sum takes the samples themselves, and j starts at 0.
    """
    graph, rest = Builder(), matrices.rest
    x = graph.sum(f"{name}_in", graph.input)
    old = [graph.delayed(graph.state(delay.name), delays - 1) for delay in section.delays]
    parts = []
    for age in range(bool(rest), delays):
        tap = graph.delayed(x, age)
        tap = graph.sum(f"{name}_rise{age}", tap - x) if rest else tap
        parts.append(matrices.times(f"g{age}", lambda s, j=age: s.drive(j), [tap]))  # type: ignore[misc]
    away = _from_rest(graph, name, old, rest, x)
    step = matrices.times("k", lambda s: s.change(delays), away)
    return _with_updates(graph, section, added(old, *parts, step))


def _from_rest(
    graph: Builder, name: str, states: Sequence[Wire], rest: Sequence[int] | None, x: Wire
) -> list[Wire]:
    """Make the nodes s - e x, which say how far the states are from rest.

    The states are wide, and these narrower copies are all that the multipliers see.
    """
    offsets = [{1: -x, 0: Wire(), -1: x}[e] for e in rest or [0] * len(states)]
    return nodes(graph, f"{name}_away", added(states, offsets))


def _with_updates(graph: Builder, section: Graph, updates: Sequence[Wire]) -> Graph:
    """Finish `graph` with the section's own sums, but `updates` for those that feed its delays."""
    for delay, update in zip(section.delays, updates, strict=True):
        graph.update(delay.name, update)
    fed = {delay.source for delay in section.delays}
    for node in section.inner:
        if node.name not in fed:
            graph.sum(node.name, Wire(node.terms), boundary=node.boundary)
    return graph.finish(*(Wire(node.terms) for node in section.sums[len(section.inner) :]))
