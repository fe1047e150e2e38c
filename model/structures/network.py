"""Sections put together: one graph for the hardware, and a response for the mask."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from iirforge.model.arrays import Floats
from iirforge.model.sfg.graph import Builder, Graph, Wire
from iirforge.model.sfg.parts import REAL, Parts
from iirforge.model.sfg.statespace import StateSpace, Values, end_to_end
from iirforge.model.structures.direct import first_form_polynomials
from iirforge.model.structures.lattice import Allpass
from iirforge.model.transfer.conditioning import factored
from iirforge.model.transfer.response import FrequencyResponse, section_polynomials

Structure = Callable[[Builder, Wire, Allpass], Wire]
"""Adds a section to a graph, given its input and what to use for a delay."""
SVF = "svf"
"""This is the name of the usual structure, and of any that a tuning method or a kind writes."""


@dataclass(frozen=True)
class Section:
    """A section is a structure times `2**shift`. A `mirrored` one runs on negated delays.

    Its `order` counts its poles. It may be left out if they are one or two, in as many states.
    """

    name: str
    structure: Structure
    shift: int = 0
    mirrored: bool = False
    order: int | None = None

    def add(self, graph: Builder, x: Wire, allpass: Allpass) -> Wire:
        with graph.scope(self.name):
            y = self.structure(graph, x, allpass.negated() if self.mirrored else allpass)
            return graph.sum("out", y << self.shift, boundary=True)


@dataclass(frozen=True)
class Branch:
    """A cascade of sections, times `sign * 2**shift` and the coefficient `gain`, if any.

    `ends` are its gains at z = 1 and z = -1 without `gain`, where its structure fixes them.
    """

    sections: tuple[Section, ...]
    gain: str | None = None
    sign: int = 1
    shift: int = 0
    ends: tuple[float | None, float | None] = (None, None)


@dataclass(frozen=True)
class Factors:
    """A network as plain data: for each branch, a graph of each section with plain delays.

    A branch is multiplied by its entry of `gains`: a number, and a coefficient if it has one.
    A complex filter is one branch of graphs with I and Q, of which the last is its gain.
    """

    sections: tuple[tuple[Graph, ...], ...]
    gains: tuple[tuple[float, str | None], ...]
    level: str | None = None
    """A coefficient that multiplies every branch."""
    structure: str = SVF
    orders: tuple[tuple[int, ...], ...] = ()
    """Each section's order, where the structure is not the usual one."""

    @property
    def is_complex(self) -> bool:
        return any(graph.output_lanes > 1 for graphs in self.sections for graph in graphs)

    def response(self, values: Values) -> FrequencyResponse:
        level = values[self.level] if self.level else 1.0
        if self.is_complex:
            *poles, gain = (end_to_end(g, values).as_complex() for g in self.sections[0])
            return FrequencyResponse.of(
                [[*map(section_polynomials, poles)]], [(1.0, np.multiply(gain.d[:, 0, 0], level))]
            )
        if self.orders and (len(self.sections) > 1 or max(self.orders[0]) > 2):
            # A grid must follow the zeros of the whole, which are not those of any section.
            sections = factored(self.system(values)).swapaxes(0, 1)
            return FrequencyResponse.of([list(sections)], [(1.0, level)])
        return self.by_sections(values, level)

    def by_sections(self, values: Values, level: ArrayLike = 1.0) -> FrequencyResponse:
        """Give the response branch by branch, if no section has more than two poles."""
        sections = [
            [_polynomials(graph, values, self.order(i, j)) for j, graph in enumerate(graphs)]
            for i, graphs in enumerate(self.sections)
        ]
        gains = [(k, np.multiply(values[name] if name else 1.0, level)) for k, name in self.gains]
        return FrequencyResponse.of(sections, gains)

    def order(self, branch: int, section: int) -> int:
        graph = self.sections[branch][section]
        usual = min(2, len(graph.delays) // graph.input_lanes)
        return self.orders[branch][section] if self.orders else usual

    def system(self, values: Values) -> StateSpace:
        """Join the sections of a real filter into one linear system, without its `level`."""
        rows = max([1, *map(np.size, values.values())])
        count = sum(len(graph.delays) for graphs in self.sections for graph in graphs)
        # Row i is the next value of state i, and the last is the output.
        whole, first = np.zeros((rows, count + 1, count + 1)), 0
        for graphs, (factor, name) in zip(self.sections, self.gains, strict=True):
            signal = np.tile(np.eye(count + 1)[-1], (rows, 1, 1))
            for a, b, c, d in (end_to_end(graph, values) for graph in graphs):
                own = slice(first, first := first + a.shape[1])
                whole[:, own], signal = b @ signal, d @ signal
                whole[:, own, own], signal[:, :, own] = a, c
            whole[:, -1] += factor * np.reshape(values[name] if name else 1, (-1, 1)) * signal[:, 0]
        states, ends = whole[:, :-1], whole[:, -1:]
        return StateSpace(states[..., :-1], states[..., -1:], ends[..., :-1], ends[..., -1:])


def _polynomials(section: Graph, values: Values, order: int) -> Floats:
    """A section with more states than poles has the others at z = 0, as a direct form I does."""
    system = end_to_end(section, values)
    if len(section.delays) > order:
        return first_form_polynomials(system, order)
    return section_polynomials(system)


@dataclass(frozen=True)
class Network:
    """A network is the sum of its branches, with `allpass` in the place of every delay.

    `given` and `result` say what the lanes of its graph hold, where a subclass has several.
    """

    branches: tuple[Branch, ...]
    allpass: Allpass = field(default_factory=Allpass)
    given: Parts = field(default=REAL, kw_only=True)
    result: Parts = field(default=REAL, kw_only=True)
    structure: str = field(default=SVF, kw_only=True)

    @cached_property
    def graph(self) -> Graph:
        graph, total = Builder(), Wire()
        for branch in self.branches:
            signal = graph.input
            for section in branch.sections:
                signal = section.add(graph, signal, self.allpass)
            signal = (branch.gain * signal if branch.gain else signal) << branch.shift
            total += signal if branch.sign > 0 else -signal
        return graph.finish(total)

    @cached_property
    def plain(self) -> Graph:
        """The sections with a plain delay for `allpass`."""
        return Network(self.branches).graph

    @cached_property
    def factors(self) -> Factors:
        def alone(section: Section) -> Graph:
            graph = Builder()
            return graph.finish(section.add(graph, graph.input, Allpass()))

        orders = tuple(tuple(each.order or 0 for each in b.sections) for b in self.branches)
        return Factors(
            tuple(tuple(map(alone, branch.sections)) for branch in self.branches),
            tuple((branch.sign * 2.0**branch.shift, branch.gain) for branch in self.branches),
            structure=self.structure,
            orders=() if self.structure == SVF else orders,
        )

    def exact_gain(self, z: int) -> float | None:
        """The gain at z = 1 or z = -1, if it is meant to be the same for any coefficients."""
        if self.allpass.leaky:
            return None
        total = 0.0
        for branch in self.branches:
            gain = branch.ends[self.allpass.at_end(z) < 0]
            if gain is None or (gain and branch.gain):
                return None
            total += gain
        return total

    def response(self, values: Values) -> FrequencyResponse:
        """The response with a plain delay for `allpass`.

        The allpass is allpass whatever its coefficients, so the whole filter takes exactly these
        values, at the frequencies to which the allpass carries them.
        """
        return self.factors.response(values)
