"""The signal-flow graph in which every structure is written.

A graph has two kinds of node. A `Sum` adds terms, each a node times a coefficient and a power of
two; it is the only place where a fixed-point core rounds or saturates. A `Delay` holds the value
that a sum, or another delay, had at the previous sample. State-space analysis, the integer model
and the hardware schedules are all interpreters of this one form.

A graph may take and give several numbers at each step. These are its lanes: I and Q, the bands of
a crossover, or the samples of a beat. No interpreter knows which.

The sample rate changes at a `Seam`. A graph that has one is cut into graphs that have none before
any interpreter sees it.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from typing import TypeVar

from iirforge.model.arrays import Integers

Count = TypeVar("Count", int, Integers)

INPUT = "x"
OUTPUT = "y"
"""The first lane in and the first lane out. Every other lane has the format of the first."""
MOST_LANES = 256
UNIT = "1"
"""A term with this source adds its coefficient itself."""


def lane_names(first: str, count: int) -> tuple[str, ...]:
    """Name the lanes: `lane_names("x", 3) == ("x", "x1", "x2")`."""
    return (first, *(f"{first}{lane}" for lane in range(1, count)))


@dataclass(frozen=True)
class Term:
    """`sign * 2**shift * coefficient * source`; without a coefficient it needs no multiplier.

    A term that counts only `once` is 0 after a channel's first sample. Its sum has just one other
    term, before it, which is a delay. So that sum is the delay, started from the term's source.
    """

    source: str
    coefficient: str | None = None
    sign: int = 1
    shift: int = 0
    once: bool = False


@dataclass(frozen=True)
class Sum:
    """The exact sum of its terms. A `boundary` hands a signal from one section to the next."""

    name: str
    terms: tuple[Term, ...]
    boundary: bool = False

    def reading(self, names: Mapping[str, str]) -> Sum:
        """Read other nodes in the place of those in `names`."""
        terms = (replace(term, source=names.get(term.source, term.source)) for term in self.terms)
        return replace(self, terms=tuple(terms))


@dataclass(frozen=True)
class Delay:
    """The value that `source`, a sum or an earlier delay, had one sample ago."""

    name: str
    source: str


def ancestors(sums: Iterable[Sum], delays: Iterable[Delay], names: Iterable[str]) -> set[str]:
    """Return `names`, and every node on which one of them depends."""
    reads = {node.name: [term.source for term in node.terms] for node in sums}
    reads |= {delay.name: [delay.source] for delay in delays}
    live, pending = set[str](), list(names)
    while pending:
        if (name := pending.pop()) not in live:
            live.add(name)
            pending += reads.get(name, [])
    return live


def ages(delays: Iterable[Delay]) -> dict[str, tuple[str, int]]:
    """Tell for each delay which node's past it holds, and from how many steps ago."""
    found: dict[str, tuple[str, int]] = {}
    for delay in delays:
        origin, age = found.get(delay.source, (delay.source, 0))
        found[delay.name] = origin, age + 1
    return found


@dataclass(frozen=True)
class Seam:
    """The rate changes just `before` that sum. Later sums read `taps` in place of `sources`.

    Going `down`, so many steps make one. The taps hold the sources of the last few, the earliest
    first. Going `up`, one step makes so many. The sources hold the taps of the first few, and the
    taps are 0 in the rest.
    """

    sources: tuple[str, ...]
    taps: tuple[str, ...]
    before: str = ""
    down: int = 1
    up: int = 1

    @property
    def width(self) -> int:
        """The signals that cross it at each step of the higher rate."""
        return min(len(self.sources), len(self.taps))

    @property
    def ratio(self) -> Fraction:
        return Fraction(self.up, self.down)


@dataclass(frozen=True)
class Graph:
    """A graph has sums in the order of evaluation, outputs last, and the delays between steps."""

    sums: tuple[Sum, ...]
    delays: tuple[Delay, ...]
    input_lanes: int = 1
    output_lanes: int = 1
    seams: tuple[Seam, ...] = ()

    def __post_init__(self) -> None:
        if not all(1 <= lanes <= MOST_LANES for lanes in (self.input_lanes, self.output_lanes)):
            raise ValueError(f"a graph has from 1 to {MOST_LANES} lanes in, and as many out")
        given = [UNIT, *self.inputs, *self.taps, *(d.name for d in self.delays)]
        names = [*given, *(s.name for s in self.sums)]
        if len(set(names)) != len(names):
            raise ValueError("two nodes of the graph share a name")
        known = set(given)
        for node in self.sums:
            if not node.terms or any(term.source not in known for term in node.terms):
                raise ValueError(f"node {node.name} reads nothing, or a node not yet computed")
            known.add(node.name)
        delayed = {Term(delay.name) for delay in self.delays}
        for node in self.starts:
            *held, start = node.terms
            if len(held) != 1 or held[0] not in delayed or start != Term(start.source, once=True):
                raise ValueError(f"node {node.name} must add its start to one delay")
        feeders = {node.name for node in self.sums}
        for delay in self.delays:
            if delay.source not in feeders:
                raise ValueError("a delay must be fed by a sum, or by an earlier delay")
            feeders.add(delay.name)
        if any(not {seam.before, *seam.sources} <= known for seam in self.seams):
            raise ValueError("a seam names a node that the graph does not have")
        if tuple(node.name for node in self.sums[-self.output_lanes :]) != self.outputs:
            raise ValueError(f"the last sum must be the output, {', '.join(self.outputs)}")
        read = {term.source for node in self.sums for term in node.terms}
        if self.output_lanes > 1 and {*read, *(d.source for d in self.delays)} & {*self.outputs}:
            raise ValueError("one of several outputs may not feed another node")

    @property
    def inputs(self) -> tuple[str, ...]:
        return lane_names(INPUT, self.input_lanes)

    @property
    def outputs(self) -> tuple[str, ...]:
        return lane_names(OUTPUT, self.output_lanes)

    @property
    def taps(self) -> list[str]:
        return [tap for seam in self.seams for tap in seam.taps]

    @property
    def ratio(self) -> Fraction:
        """The rate of the outputs over that of the inputs."""
        return math.prod((seam.ratio for seam in self.seams), start=Fraction(1))

    def outputs_after(self, steps: Count) -> Count:
        """Count the steps of output that the first `steps` of input give."""
        for seam in self.seams:
            steps = steps // seam.down * seam.up
        return steps

    @property
    def inner(self) -> tuple[Sum, ...]:
        """The sums that are not outputs."""
        return self.sums[: -self.output_lanes]

    @cached_property
    def terms(self) -> int:
        """How many terms the sums have in all, which is the measure of its size."""
        return sum(len(node.terms) for node in self.sums)

    @cached_property
    def starts(self) -> tuple[Sum, ...]:
        """The sums that start a delay from another node."""
        return tuple(node for node in self.sums if any(term.once for term in node.terms))

    def lasting(self, node: Sum) -> tuple[Term, ...]:
        """Return the terms of `node` in the linear filter, which has no start.

        A sum that only keeps its own start has none.
        """
        if not node.terms[-1].once:
            return node.terms
        return () if self.origin(node.terms[0].source) == node.name else node.terms[:1]

    @property
    def products(self) -> list[Term]:
        """The terms that need a multiplier."""
        terms = (term for node in self.sums for term in node.terms)
        return [term for term in terms if term.coefficient and term.source != UNIT]

    @property
    def coefficients(self) -> list[str]:
        """The names of the coefficients, in order of first use."""
        names = (term.coefficient for node in self.sums for term in node.terms)
        return list(dict.fromkeys(filter(None, names)))

    def origin(self, name: str) -> str:
        """The sum at the head of a chain of delays; any other node is its own origin."""
        return self._chains.get(name, (name, 0))[0]

    def age(self, name: str) -> int:
        """Count the delays between a node and its origin."""
        return self._chains.get(name, (name, 0))[1]

    @property
    def chained(self) -> bool:
        """Whether a delay feeds another."""
        return any(age > 1 for _, age in self._chains.values())

    @cached_property
    def _chains(self) -> dict[str, tuple[str, int]]:
        return ages(self.delays)


@dataclass(frozen=True)
class Wire:
    """A linear expression under construction: `x - s2`, `(a * v + b * s1) << 1`."""

    terms: tuple[Term, ...] = ()

    def __add__(self, other: Wire) -> Wire:
        return Wire(self.terms + other.terms)

    def __neg__(self) -> Wire:
        return Wire(tuple(replace(term, sign=-term.sign) for term in self.terms))

    def __sub__(self, other: Wire) -> Wire:
        return self + -other

    def __lshift__(self, places: int) -> Wire:
        return Wire(tuple(replace(term, shift=term.shift + places) for term in self.terms))

    def __rshift__(self, places: int) -> Wire:
        return self << -places

    def __rmul__(self, coefficient: str) -> Wire:
        if any(term.coefficient for term in self.terms):
            raise ValueError("a product must pass through a sum before it is multiplied again")
        return Wire(tuple(replace(term, coefficient=coefficient) for term in self.terms))


class Builder:
    """Collects the nodes of a graph. Inside `scope("s1")`, the name `v` becomes `s1_v`."""

    def __init__(self, lanes: int = 1) -> None:
        self.inputs = tuple(Wire((Term(name),)) for name in lane_names(INPUT, lanes))
        self.input = self.inputs[0]
        self._prefix = ""
        self._sums: list[Sum] = []
        self._delays: list[Delay] = []
        self._seams: list[tuple[Seam, int]] = []

    @contextmanager
    def scope(self, name: str) -> Iterator[None]:
        outer, self._prefix = self._prefix, f"{self._prefix}{name}_"
        try:
            yield
        finally:
            self._prefix = outer

    def sum(self, name: str, value: Wire, *, boundary: bool = False) -> Wire:
        """Make `value` a node: a register's worth of bits in hardware."""
        self._sums.append(Sum(self._prefix + name, value.terms, boundary))
        return Wire((Term(self._prefix + name),))

    @property
    def sums(self) -> tuple[Sum, ...]:
        """The sums that have been made so far."""
        return tuple(self._sums)

    @property
    def delays(self) -> tuple[Delay, ...]:
        return tuple(self._delays)

    @property
    def seams(self) -> tuple[Seam, ...]:
        """The seams so far. One that no sum follows yet is `before` none."""
        names = [*(node.name for node in self._sums), ""]
        return tuple(replace(seam, before=names[place]) for seam, place in self._seams)

    def seam(
        self, nodes: Sequence[Wire], taps: Sequence[str], *, down: int = 1, up: int = 1
    ) -> list[Wire]:
        """Change the rate here. Later sums read the wires that this returns in place of `nodes`."""
        sources = tuple(term.source for node in nodes for term in node.terms)
        names = tuple(self._prefix + tap for tap in taps)
        self._seams.append((Seam(sources, names, down=down, up=up), len(self._sums)))
        return [Wire((Term(name),)) for name in names]

    def state(self, name: str) -> Wire:
        """The output of a delay, whose input a later call of `update` supplies."""
        name = self._prefix + name
        self._delays.append(Delay(name, f"{name}_next"))
        return Wire((Term(name),))

    def update(self, name: str, value: Wire) -> Wire:
        """Feed the delay `name`; returns the new value, for use within this sample."""
        return self.sum(f"{name}_next", value)

    def delayed(self, node: Wire, steps: int) -> Wire:
        """Return a sum or a delay as it was `steps` ago. All callers share one chain of delays."""
        (term,) = node.terms
        name = term.source
        for _ in range(steps):
            link = next((delay for delay in self._delays if delay.source == name), None)
            if link is None:
                stem, _, age = name.rpartition("_ago")
                later = f"{stem}_ago{int(age) + 1}" if age.isdigit() else f"{name}_ago1"
                self._delays.append(link := Delay(later, name))
            name = link.name
        return Wire((replace(term, source=name),))

    def finish(self, *outputs: Wire) -> Graph:
        """The graph that computes `outputs`, without the nodes that they do not depend on."""
        names = lane_names(OUTPUT, len(outputs))
        for name, output in zip(names, outputs, strict=True):
            self.sum(name, output, boundary=True)
        crossing = (source for seam in self.seams for source in seam.sources)
        live = ancestors(self._sums, self._delays, (*names, *crossing))
        return Graph(
            tuple(node for node in self._sums if node.name in live),
            tuple(delay for delay in self._delays if delay.name in live),
            len(self.inputs),
            len(outputs),
            self.seams,
        )
