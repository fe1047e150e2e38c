"""The error that each sum's rounding makes, and what all of them do to the output."""

from collections.abc import Collection, Container, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from iirforge.model import effort
from iirforge.model.arrays import Floats
from iirforge.model.sfg.graph import MOST_LANES, OUTPUT, Graph, Sum, lane_names
from iirforge.quant.analysis.gains import Gains
from iirforge.quant.fixed.arithmetic import Law
from iirforge.quant.fixed.formats import Rounding

_OUTPUTS = frozenset(lane_names(OUTPUT, MOST_LANES))


def mode(node: Sum) -> Rounding:
    """Round to nearest at outputs and where products make it free. Elsewhere it costs an adder."""
    nearest = node.name in _OUTPUTS or any(term.coefficient for term in node.terms)
    return Rounding.NEAREST if nearest else Rounding.FLOOR


def exact_frac_bits(graph: Graph, law: Law, fractions: Mapping[str, int], node: Sum) -> int:
    """The fraction bits with which `node` would round nothing."""
    return max(
        fractions[graph.origin(term.source)]
        - term.shift
        + (law.format(term.coefficient).frac_bits if term.coefficient else 0)
        for term in node.terms
        if not term.once
    )


def without_idle_bits(
    graph: Graph, law: Law, fractions: Mapping[str, int], held: Container[str] = ()
) -> dict[str, int]:
    """Drop from `fractions` the low bits that would always be zero, except in the nodes `held`."""
    effort.spend(3e3 * graph.terms)
    result = dict(fractions)
    for node in graph.inner:
        if node.name not in held:
            result[node.name] = min(result[node.name], exact_frac_bits(graph, law, result, node))
    return result


@dataclass(frozen=True)
class Demands:
    """A stage can demand that sums be `exact`, or have at `least` so many fraction bits.

    An `exact` sum may add its own last value, as long as no coefficient multiplies that.
    `by_multipliers` is for a graph that never saturates, and whose cost is mostly multipliers.
    """

    exact: Collection[str] = ()
    least: Mapping[str, int] = field(default_factory=dict)
    by_multipliers: bool = False

    def met(self, graph: Graph, law: Law, fractions: Mapping[str, int]) -> dict[str, int]:
        result = {**fractions, **{n: max(fractions[n], bits) for n, bits in self.least.items()}}
        for node in graph.inner:
            if node.name in self.exact:
                others = tuple(t for t in node.terms if graph.origin(t.source) != node.name)
                bits = exact_frac_bits(graph, law, result, replace(node, terms=others))
                result[node.name] = max(bits, self.least.get(node.name, bits))
        return result


@dataclass(frozen=True)
class Errors:
    """Holds each sum's largest error, and its mean and variance if white. Full scale is 1."""

    worst: Floats
    mean: Floats
    variance: Floats
    outputs: int = 1

    @classmethod
    def of(cls, graph: Graph, law: Law, fractions: Mapping[str, int]) -> "Errors":
        effort.spend(3e3 * graph.terms)
        step = 2.0 ** -np.array([fractions[node.name] for node in graph.sums])
        fine = 2.0 ** -np.array([exact_frac_bits(graph, law, fractions, n) for n in graph.sums])
        fine = np.minimum(fine, step)
        nearest = np.array([mode(node) is Rounding.NEAREST for node in graph.sums]) & (fine < step)
        return cls(
            np.where(nearest, step / 2, step - fine),
            np.where(nearest, fine / 2, (fine - step) / 2),
            (step**2 - fine**2) / 12,
            graph.output_lanes,
        )

    def bound(self, gains: Gains) -> Floats:
        """Bound, at each word, how far any input can take an output from exact arithmetic.

        An error lies in a range about its mean. In a fixed filter the mean meets only the gain at
        DC. That covers the start too, since the range includes the 0 of all earlier samples.
        """
        if gains.fixed:
            spread = gains.l1 @ (self.worst - abs(self.mean))
            return self._worst_output(spread + abs(gains.dc @ self.mean) * (1 + 1e-6))
        return self._worst_output(gains.l1 @ self.worst)

    def rms(self, gains: Gains) -> Floats:
        """At each word, the output's rms error if the roundings are white and independent."""
        powers = gains.power @ self.variance + (gains.dc @ self.mean) ** 2
        return np.sqrt(self._worst_output(powers))

    def _worst_output(self, rows: Floats) -> Floats:
        return rows.reshape(-1, self.outputs).max(axis=1)
