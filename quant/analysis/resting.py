"""This module proves that a constant input holds a graph still, in integers and at any word.

It follows each node as a sum of unknowns. The inputs are unknowns, and so is any node that rounds,
that clamps at limits, or that multiplies something other than 0. No coefficient's value is used.
"""

import math
from collections.abc import Mapping
from fractions import Fraction

from iirforge.model.sfg.graph import Graph, Sum, Term
from iirforge.model.structures import pid
from iirforge.quant.fixed.formats import FixedFormat, Rounding

Value = Mapping[str, Fraction]
"""A value has the weight of each unknown, and none of those weights is 0."""


def resting(
    graph: Graph, formats: Mapping[str, FixedFormat] | None = None
) -> dict[str, str] | None:
    """Name the node at which each delay rests, or return None if that is no fixed point.

    A delay that is left out rests at 0. An integrator never rests, and is left out too. Without
    `formats`, nothing rounds.
    """
    walk = _Walk(graph, formats)
    for node in graph.sums:
        walk.add(node)
    values = walk.values
    moving = (d for d in graph.delays if graph.origin(d.name) not in (pid.SUM, pid.STEP))
    still = all(values.get(d.name, {}) == values.get(d.source, {}) for d in moving)
    return walk.starts if still else None


class _Walk:
    """Evaluates the sums in order. A delay that is taken from a node is guessed to rest at it."""

    def __init__(self, graph: Graph, formats: Mapping[str, FixedFormat] | None) -> None:
        self._graph, self._formats = graph, formats
        self.values: dict[str, Value] = {x: {x: Fraction(1)} for x in graph.inputs}
        self.starts: dict[str, str] = {}
        self._remainders: list[tuple[Value, float]] = []
        """Each of these values is at least 0, and less than a step of so many fraction bits."""

    def add(self, node: Sum) -> None:
        first, *others = node.terms
        for term in others if first == Term(first.source) and self.values.get(first.source) else ():
            unread = term.source not in self.values and self._graph.age(term.source) == 1
            if unread and term == Term(term.source, sign=-1) and not self._graph.chained:
                self._start(term.source, first.source)
        for term in node.terms:
            self.values.setdefault(term.source, {})
        self.values[node.name] = self._rounded(node)

    def _start(self, delay: str, source: str) -> None:
        """Start `delay` at the node `source`, rounded down to the delay's own step."""
        self.starts[delay], self.values[delay] = source, self.values[source]
        if not self._fits(self.values[source], delay):
            self.values[delay] = {delay: Fraction(1)}
            lost = self._total((Term(source), Term(delay, sign=-1)))
            self._remainders.append((lost, self._frac_bits(delay)))

    def _rounded(self, node: Sum) -> Value:
        total, form = self._total(node.terms), self._formats and self._formats[node.name]
        multiplies = any(term.coefficient and self.values[term.source] for term in node.terms)
        if not (multiplies or (form and form.limits)):
            if self._fits(total, node.name):
                return total
            assert form
            lost = (bits for value, bits in self._remainders if value == total)
            if form.rounding is Rounding.FLOOR and form.frac_bits <= max(lost, default=-math.inf):
                return {}
        return {node.name: Fraction(1)}

    def _total(self, terms: tuple[Term, ...]) -> Value:
        """Add up the terms that have no coefficient."""
        total: dict[str, Fraction] = {}
        for term in (term for term in terms if not term.coefficient):
            for name, weight in self.values[term.source].items():
                total[name] = total.get(name, 0) + term.sign * weight * Fraction(2) ** term.shift
        return {name: weight for name, weight in total.items() if weight}

    def _frac_bits(self, name: str) -> int:
        return self._formats[self._graph.origin(name)].frac_bits if self._formats else 0

    def _fits(self, value: Value, name: str) -> bool:
        """Whether `value` is a whole number of the steps of the node `name`."""
        return not self._formats or all(
            (weight * Fraction(2) ** (self._frac_bits(name) - self._frac_bits(n))).denominator == 1
            for n, weight in value.items()
        )
