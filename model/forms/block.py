"""A section that takes L samples at each step, and keeps only the state between two steps.

    s[m+1] = A^L s[m] + q[m]        q[m] = sum of A^(L-1-j) B x_j[m]
    y_j[m] = C A^j s[m] + sum of h[j-i] x_i[m],  i <= j

with h the impulse response. That sum grows as L^2, so the state is also worked out after every
few lanes, outside the loop. For M delays in the loop, scattered look-ahead steps M blocks at once:

    s[m+1] = A^(LM) s[m+1-M] + sum of A^(Li) q[m-i],  i < M

and that sum is taken as a product of shorter ones, one for each prime factor of M. Rounded
coefficients make each lane a slightly different filter, which shows as aliases of the signal.

Every product above acts on a difference from a steady input. That input is the constant that
passes through the first sample of the block. Where the gain at half the sample rate is to be exact
too, it is the constant and the alternation that pass through the first two samples. The state and
the output that it would leave are added back. Under such an input all the differences are 0, so
neither the rounding of a coefficient nor a change of word in mid-sum can reach the output.

A sample may have several parts on its way in or out, such as I and Q. B, C and h are then matrices.
"""

import math
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import pairwise

import numpy as np

from iirforge.model.arrays import Floats
from iirforge.model.forms.loop_forms import added, nodes
from iirforge.model.forms.matrices import Matrices, Matrix, System
from iirforge.model.sfg.graph import Builder, Graph, Wire

_GROUP = 4
"""At most this many lanes lie between two states, for the fewest products at second order."""
_END_NAMES = {1: "mean", -1: "swing"}


def block(
    name: str, section: Graph, matrices: Matrices, delays: int, lanes: int, ends: Sequence[int]
) -> Graph:
    """Write `section` as a graph that takes `lanes` samples a step, with `delays` in its loop.

    The gain is exact at each z of `ends`, which are 1 or -1. Each end needs a lane, and a section
    with one input.
    """
    graph, width = Builder(lanes * section.input_lanes), section.input_lanes
    writer, steady = _Writer(graph, name, matrices), _SteadyInput(graph, name, matrices, ends)
    # The lanes that fix the steady input take no products, so the first group has them as well.
    numbers = [steady.departure(lane) for lane in range(lanes * width)]
    departures = [numbers[start : start + width] for start in range(0, len(numbers), width)]
    others = np.arange(len(ends), lanes)
    starts = [run[0] for run in np.array_split(others, math.ceil(len(others) / _GROUP) or 1)[1:]]
    groups = [departures[start:end] for start, end in pairwise([0, *starts, lanes])]
    drives = [writer.drive(f"drive{k}_", group) for k, group in enumerate(groups, 1)]
    total = drives[0]
    for k, (group, drive) in enumerate(zip(groups[1:], drives[1:], strict=True), 2):
        total = writer.nodes(f"gathered{k}_", added(writer.moved(total, len(group)), drive))
    span = 1
    for factor in sorted(_factors(delays), reverse=True):
        parts = [total]
        for age in range(span, span * factor, span):
            parts.append(writer.moved(writer.older(total, age), lanes * age))
            parts.append(steady.correction(age, span))
        span *= factor
        total = writer.nodes(f"ahead{span}_", added(*parts))

    # A real input may leave the Q of a complex section with nothing to add up.
    nothing = graph.input - graph.input
    state = [graph.state(delay.name) for delay in section.delays]
    away = writer.away("away", state, steady.state(0))
    oldest, start = writer.older(state, delays - 1), lanes * (1 - delays)
    was_away = writer.away("was_away", oldest, steady.state(start)) if start else away
    if writer.by_changes:
        moved = added(oldest, steady.change(start, lanes), writer.change(was_away, lanes * delays))
    else:
        moved = added(steady.state(lanes), writer.moved(was_away, lanes * delays))
    for delay, update in zip(section.delays, added(total, moved), strict=True):
        graph.update(delay.name, update if update.terms else nothing)

    outputs: list[Wire] = []
    stems = [y.terms[0].source.removesuffix("_out") for y in section.sums[len(section.inner) :]]
    for k, (group, drive) in enumerate(zip(groups, drives, strict=True), 1):
        for j in range(len(group)):
            time = len(outputs) // len(stems)
            values = added(writer.output(away, group[: j + 1]), *steady.outputs(time))
            for stem, value in zip(stems, values, strict=True):
                node = stem + f"_lane{time}" * bool(time) + "_out"
                outputs.append(graph.sum(node, value if value.terms else nothing, boundary=True))
        if k < len(groups):
            later = added(writer.moved(away, len(group)), drive)
            away = writer.operands(f"between{k}_", later)
    return graph.finish(*outputs)


class _SteadyInput:
    """A steady input passes through a block's first samples, and leaves a state and an output.

    It has a part for each z of `ends`. At `time` samples from the start of the block, it is the
    sum of each part times z**time.
    """

    def __init__(self, graph: Builder, name: str, matrices: Matrices, ends: Sequence[int]) -> None:
        self._graph, self._name, self._matrices = graph, name, matrices
        self._zero = [Wire()] * matrices.order
        self._parts: dict[int, Wire] = {}
        for z in ends:
            samples = (_turned(x, z, lane) for lane, x in enumerate(graph.inputs[: len(ends)]))
            mean = sum(samples, Wire()) >> len(ends) - 1
            self._parts[z] = graph.sum(f"{name}_{_END_NAMES[z]}", mean)
        self._states = {z: self._left("state", z, matrices.steady_state(z)) for z in ends}
        self._outputs = {z: self._left("output", z, matrices.steady_gain(z)) for z in ends}
        self._gathered: dict[int, list[Wire]] = {}

    def _left(self, label: str, z: int, matrix: Matrix) -> list[Wire]:
        """Write the state or the output that the part at `z` leaves.

        Each product gets a node, so that it can be shared.
        """
        stem = f"{_END_NAMES[z]}_{label}"
        found = self._matrices.times(f"{stem}_by", matrix, [self._parts[z]])
        return [
            self._graph.sum(f"{self._name}_{stem}{i}", wire)
            if any(term.coefficient for term in wire.terms)
            else wire
            for i, wire in enumerate(found, 1)
        ]

    def departure(self, lane: int) -> Wire:
        """How far the sample in `lane` is from the steady input."""
        inputs, fixing = self._graph.inputs, len(self._parts)
        if not fixing or lane < fixing:
            return Wire() if fixing else inputs[lane]
        steady = inputs[lane % 2] if fixing == 2 else _turned(inputs[0], min(self._parts), lane)
        return self._graph.sum(f"{self._name}_rise{lane}", inputs[lane] - steady)

    def state(self, time: int) -> list[Wire]:
        """Return the state that the steady input leaves at `time`.

        Each entry is one node at most, so that a loop spends only one adder on it.
        """
        phase = time % 2 if -1 in self._parts else 0
        if phase not in self._gathered:
            parts = ([_turned(w, z, phase) for w in state] for z, state in self._states.items())
            self._gathered[phase] = [
                self._graph.sum(f"{self._name}_rest{phase}_{i}", w) if len(w.terms) > 1 else w
                for i, w in enumerate(added(self._zero, *parts), 1)
            ]
        return self._gathered[phase]

    def change(self, start: int, end: int) -> list[Wire]:
        """The state at the time `end`, less that at `start`."""
        if -1 not in self._parts or (end - start) % 2 == 0:
            return self._zero
        return [_turned(wire, -1, end) << 1 for wire in self._states[-1]]

    def outputs(self, time: int) -> list[list[Wire]]:
        """List the output that each part of the steady input leaves at `time`."""
        return [[_turned(wire, z, time) for wire in left] for z, left in self._outputs.items()]

    def correction(self, age: int, span: int) -> list[Wire]:
        """Return what a sum over `span` blocks, made `age` blocks ago, lacks in the latest state.

        That sum took its differences from the steady input of its own block.
        """
        lanes, parts = len(self._graph.inputs), []
        for z, part in self._parts.items():
            label = f"{_END_NAMES[z]}{age}"
            then = self._graph.delayed(part, age) - _turned(part, z, lanes * age)
            moved = self._graph.sum(f"{self._name}_{label}_moved", then)

            def drive(system: System, z: int = z) -> Floats:
                gathered = system.power(lanes * age) @ system.gathered(z, lanes * span)
                return z ** (lanes - 1) * gathered

            parts.append(self._matrices.times(f"{label}_by", drive, [moved]))
        return added(self._zero, *parts)


def _turned(wire: Wire, z: int, time: int) -> Wire:
    """`wire` times z**time, where z is 1 or -1."""
    return -wire if z < 0 and time % 2 else wire


class _Writer:
    """Writes the products of a section's matrices. Its vectors have an entry for each state."""

    def __init__(self, graph: Builder, name: str, matrices: Matrices) -> None:
        self._graph, self._name, self._matrices = graph, name, matrices
        self.by_changes = matrices.rest is not None
        """Whether the section may be slow, so that a step changes its state only a little."""
        self._copies: dict[Wire, Wire] = {}

    def nodes(self, label: str, vector: Sequence[Wire]) -> list[Wire]:
        return nodes(self._graph, f"{self._name}_{label}", vector)

    def operands(self, label: str, vector: Sequence[Wire]) -> list[Wire]:
        """Make nodes that reach a state only through a product, and so need no narrower copies."""
        found = self.nodes(label, vector)
        self._copies |= dict(zip(found, found, strict=True))
        return found

    def away(self, label: str, state: Sequence[Wire], rest: Sequence[Wire]) -> list[Wire]:
        return self.operands(label, added(state, [-wire for wire in rest]))

    def older(self, vector: Sequence[Wire], steps: int) -> list[Wire]:
        return [self._graph.delayed(w, steps) if w.terms else w for w in vector]

    def drive(self, label: str, samples: Sequence[Sequence[Wire]]) -> list[Wire]:
        """The state that `samples` leave, starting from 0."""
        parts = (
            self._matrices.times(f"g{age}", partial(System.drive, steps=age), x)
            for age, x in enumerate(reversed(samples))
        )
        return self.nodes(label, added(*parts))

    def moved(self, state: Sequence[Wire], steps: int) -> list[Wire]:
        """Return what `state` becomes after `steps` samples of silence."""
        if self.by_changes:
            return added(state, self.change(state, steps))
        return self._matrices.times(f"p{steps}", partial(System.power, steps=steps), state)

    def change(self, state: Sequence[Wire], steps: int) -> list[Wire]:
        """Return what `steps` samples of silence add to `state`."""
        change = partial(System.change, steps=steps)
        return self._matrices.times(f"k{steps}", change, self._narrow(state))

    def output(self, state: Sequence[Wire], samples: Sequence[Sequence[Wire]]) -> list[Wire]:
        """The output at the last of `samples`, which follow `state`."""
        j, times = len(samples) - 1, self._matrices.times
        parts = [
            times(f"h{age}", partial(System.impulse, steps=age), x)
            for age, x in enumerate(reversed(samples))
        ]
        return added(times(f"c{j}", partial(System.view, steps=j), state), *parts)

    def _narrow(self, state: Sequence[Wire]) -> list[Wire]:
        """Return copies of `state` for the multipliers, which can do with fewer bits."""
        for wire in state:
            if wire.terms and wire not in self._copies:
                self._copies[wire] = self._graph.sum(f"{wire.terms[0].source}_cut", wire)
        return [self._copies.get(wire, wire) for wire in state]


def _factors(number: int) -> Iterator[int]:
    for prime in range(2, number + 1):
        while number % prime == 0:
            number //= prime
            yield prime
