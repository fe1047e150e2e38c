"""A graph as state-space matrices, for many sets of coefficients at once."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from iirforge.model import effort
from iirforge.model.arrays import Floats
from iirforge.model.sfg.graph import Graph

Values = Mapping[str, ArrayLike]
"""Real coefficients by name: each a number, or an array with one entry a tuning."""


class StateSpace(NamedTuple):
    """`s' = a s + b u`, `v = c s + d u`. The first axis of each matrix runs over tunings.

    States follow `graph.delays` and outputs follow `graph.sums`, so the last outputs are the
    filter's. The filter's inputs come first, and then an error added to each sum.
    """

    a: Floats
    b: Floats
    c: Floats
    d: Floats

    def select(self, inputs: slice, outputs: slice) -> "StateSpace":
        return StateSpace(
            self.a, self.b[:, :, inputs], self.c[:, outputs], self.d[:, outputs, inputs]
        )

    def transposed(self) -> "StateSpace":
        """The dual system: the same impulse responses, with inputs and outputs exchanged."""
        return StateSpace(self.a.mT, self.c.mT, self.b.mT, self.d.mT)

    def as_complex(self) -> "StateSpace":
        """Convert to a complex system, taking inputs, states and outputs as pairs of I and Q."""
        return StateSpace(*map(complex_part, self))


SIGNAL = slice(0, 1)
ERRORS = slice(1, None)
LAST = slice(-1, None)
EVERY = slice(None)
"""The first three are for a graph of one lane. `Lanes` has them for any graph."""


class Lanes(NamedTuple):
    """These slices pick a system's `signal` inputs, its `errors` inputs, and its `last` sums."""

    signal: slice
    errors: slice
    last: slice

    @classmethod
    def of(cls, graph: Graph) -> "Lanes":
        inputs = graph.input_lanes
        return cls(slice(0, inputs), slice(inputs, None), slice(-graph.output_lanes, None))


def complex_part(matrix: Floats) -> Any:
    """The complex matrix nearest to a real one whose rows and columns are each I and then Q."""
    i, q = matrix[..., ::2, :], matrix[..., 1::2, :]
    return (i[..., ::2] + q[..., 1::2] + 1j * (q[..., ::2] - i[..., 1::2])) / 2


def state_space(graph: Graph, values: Values) -> StateSpace:
    """The linear system that `graph` computes in exact arithmetic."""
    return _system(graph, values, inner=True)


def end_to_end(graph: Graph, values: Values) -> StateSpace:
    """Return the linear system from the graph's inputs to its outputs alone."""
    return _system(graph, values, inner=False)


def _system(graph: Graph, values: Values, *, inner: bool) -> StateSpace:
    """With `inner`, every sum is an output, and has an error that is an input."""
    columns = {name: np.asarray(values[name]).ravel() for name in graph.coefficients}
    tunings = max((len(column) for column in columns.values()), default=1)
    order = len(graph.delays)
    sources = [*(delay.name for delay in graph.delays), *graph.inputs]
    size = tunings * (len(sources) + len(graph.sums))
    effort.spend(graph.terms * (5e3 + 5 * size), 8 * size * (2 * len(graph.sums) + order))
    width = len(sources) + len(graph.sums) * inner
    # Tunings run along the last axis here, since they are many and the rest are few.
    basis = np.eye(len(sources) + len(graph.sums), width)[..., None]
    rows = dict(zip(sources, basis, strict=False))
    for node, error in zip(graph.sums, basis[len(sources) :], strict=True):
        row = error.repeat(tunings, axis=1)
        for term in graph.lasting(node):
            weight = columns[term.coefficient] if term.coefficient else 1.0
            row += term.sign * 2.0**term.shift * weight * rows[term.source]
        rows[node.name] = row

    def stacked(names: list[str]) -> Floats:
        matrix = np.empty((tunings, len(names), width))
        for i, name in enumerate(names):
            matrix[:, i] = rows[name].T
        return matrix

    shown = graph.sums if inner else graph.sums[-graph.output_lanes :]
    updates = stacked([delay.source for delay in graph.delays])
    outputs = stacked([node.name for node in shown])
    return StateSpace(
        updates[..., :order], updates[..., order:], outputs[..., :order], outputs[..., order:]
    )
