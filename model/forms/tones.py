"""This module finds each node's steady state under a tone, by eliminating the loops in turn.

A form has dozens of delays but only a state or two in each loop, so this is far less work than
solving its state-space matrices. The numbers may be arrays, or exact fractions.
"""

from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import Any

from iirforge.model.sfg.graph import Graph

Linear = dict[str | None, Any]
"""A node's value is a weight for each sum that is not known yet, and the known part under None."""


def steady_state(
    graph: Graph,
    values: Mapping[str, Any],
    inputs: Sequence[Any],
    delay: Any,
    errors: Mapping[str, Any] | None = None,
) -> dict[str, Any]:
    """Solve for the amplitudes of the inputs and the sums, where a delay multiplies by `delay`.

    `errors` has the amplitude of anything that is added to a sum.
    """
    found: dict[str, Linear] = {x: {None: v} for x, v in zip(graph.inputs, inputs, strict=True)}
    delays = [Fraction(1) if isinstance(delay, Fraction) else 1.0]
    unsolved: list[Linear] = []
    for node in graph.sums:
        total: Linear = {None: errors[node.name]} if errors and node.name in errors else {}
        for term in graph.lasting(node):
            origin, age = graph.origin(term.source), graph.age(term.source)
            weight = term.sign * values[term.coefficient] if term.coefficient else term.sign
            while len(delays) <= age:
                delays.append(delays[-1] * delay)
            _add(total, found.get(origin, {origin: 1}), _shifted(weight, term.shift, delays[age]))
        if node.name in total:
            loop = 1 / (1 - total.pop(node.name))
            total = {name: weight * loop for name, weight in total.items()}
        for earlier in unsolved:
            if node.name in earlier:
                _add(earlier, total, earlier.pop(node.name))
        found[node.name] = total
        unsolved = [each for each in (*unsolved, total) if each.keys() - {None}]
    return {name: linear.get(None, 0) for name, linear in found.items()}


def _shifted(weight: Any, places: int, delay: Any) -> Any:
    return weight * (1 << places) * delay if places >= 0 else weight * delay / (1 << -places)


def _add(total: Linear, part: Linear, weight: Any) -> None:
    plain = isinstance(weight, float) and weight == 1
    for name, value in part.items():
        added = value if plain else weight * value
        total[name] = total[name] + added if name in total else added
