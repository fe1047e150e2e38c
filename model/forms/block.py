"""A section that takes L samples at each step, and keeps only the state between two steps.

    s[m+1] = A^L s[m] + q[m]        q[m] = sum of A^(L-1-j) B x_j[m]
    y_j[m] = C A^j s[m] + sum of h[j-i] x_i[m],  i <= j

with h the impulse response. That sum grows as L^2, so the state is also worked out after every
few lanes, outside the loop. For M delays in the loop, scattered look-ahead steps M blocks at once:

    s[m+1] = A^(LM) s[m+1-M] + sum of A^(Li) q[m-i],  i < M

and that sum is taken as a product of shorter ones, one for each prime factor of M. Rounded
coefficients make each lane a slightly different filter, which shows as aliases of the signal.
"""

import math
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from iirforge.model.forms.loops import added, nodes
from iirforge.model.forms.matrices import Matrices, System
from iirforge.model.sfg.graph import Builder, Graph, Wire

_GROUP = 4
"""The most lanes between two states. This takes the fewest products at second order."""


def block(name: str, section: Graph, matrices: Matrices, delays: int, lanes: int) -> Graph:
    graph = Builder(lanes)
    writer = _Writer(graph, name, matrices)
    groups = [
        [graph.inputs[lane] for lane in group]
        for group in np.array_split(range(lanes), math.ceil(lanes / _GROUP))
    ]
    drives = [writer.drive(f"drive{k}_", group) for k, group in enumerate(groups, 1)]
    total = drives[0]
    for k, (group, drive) in enumerate(zip(groups[1:], drives[1:], strict=True), 2):
        total = writer.nodes(f"gathered{k}_", added(writer.moved(total, len(group)), drive))
    span = 1
    for factor in _factors(delays):
        older = ((writer.older(total, span * i), lanes * span * i) for i in range(1, factor))
        span, parts = span * factor, [writer.moved(*each) for each in older]
        total = writer.nodes(f"ahead{span}_", added(total, *parts))

    state = [graph.state(delay.name) for delay in section.delays]
    updates = added(total, writer.moved(writer.older(state, delays - 1), lanes * delays))
    for delay, update in zip(section.delays, updates, strict=True):
        graph.update(delay.name, update)

    outputs: list[Wire] = []
    for k, (group, drive) in enumerate(zip(groups, drives, strict=True), 1):
        for j in range(len(group)):
            lane = f"_lane{len(outputs)}" * bool(outputs)
            value = writer.output(state, group[: j + 1])
            outputs.append(graph.sum(f"{name}{lane}_out", value, boundary=True))
        if k < len(groups):
            state = writer.nodes(f"between{k}_", added(writer.moved(state, len(group)), drive))
    return graph.finish(*outputs)


class _Writer:
    def __init__(self, graph: Builder, name: str, matrices: Matrices) -> None:
        self._graph, self._name, self._matrices = graph, name, matrices
        # Such a section may be slow, and then a step changes its state only a little.
        self._by_changes = matrices.rest is not None
        self._copies: dict[Wire, Wire] = {}

    def nodes(self, label: str, vector: Sequence[Wire]) -> list[Wire]:
        return nodes(self._graph, f"{self._name}_{label}", vector)

    def older(self, vector: Sequence[Wire], steps: int) -> list[Wire]:
        return [self._graph.delayed(w, steps) if w.terms else w for w in vector]

    def drive(self, label: str, samples: Sequence[Wire]) -> list[Wire]:
        """The state that `samples` leave, from rest."""
        parts = (
            self._matrices.times(f"g{age}", partial(System.drive, steps=age), [x])
            for age, x in enumerate(reversed(samples))
        )
        return self.nodes(label, added(*parts))

    def moved(self, state: Sequence[Wire], steps: int) -> list[Wire]:
        """`state` after that many samples of silence."""
        if not self._by_changes:
            return self._matrices.times(f"p{steps}", partial(System.power, steps=steps), state)
        change = partial(System.change, steps=steps)
        return added(state, self._matrices.times(f"k{steps}", change, self._narrow(state)))

    def output(self, state: Sequence[Wire], samples: Sequence[Wire]) -> Wire:
        """At the last of `samples`, which follow `state`."""
        j, times = len(samples) - 1, self._matrices.times
        parts = [
            times(f"h{age}", partial(System.impulse, steps=age), [x])
            for age, x in enumerate(reversed(samples))
        ]
        return added(times(f"c{j}", partial(System.view, steps=j), self._narrow(state)), *parts)[0]

    def _narrow(self, state: Sequence[Wire]) -> list[Wire]:
        """Copies for the multipliers, which can do with fewer bits."""
        for wire in state:
            if wire.terms and wire not in self._copies:
                self._copies[wire] = self._graph.sum(f"{wire.terms[0].source}_cut", wire)
        return [self._copies.get(wire, wire) for wire in state]


def _factors(number: int) -> Iterator[int]:
    for prime in range(2, number + 1):
        while number % prime == 0:
            number //= prime
            yield prime
