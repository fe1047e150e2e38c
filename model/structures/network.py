"""Sections put together: one graph for the hardware, and a response for the mask."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from iirforge.model.arrays import Floats
from iirforge.model.sfg.graph import Builder, Graph, Wire
from iirforge.model.sfg.parts import REAL, Parts
from iirforge.model.sfg.statespace import Values, end_to_end
from iirforge.model.structures.direct import first_form_polynomials
from iirforge.model.structures.lattice import Allpass
from iirforge.model.transfer.response import FrequencyResponse, section_polynomials

Structure = Callable[[Builder, Wire, Allpass], Wire]
"""Adds a section of one or two states to a graph, given its input and what to use for a delay."""


@dataclass(frozen=True)
class Section:
    """A section is a structure times `2**shift`. A `mirrored` one runs on negated delays."""

    name: str
    structure: Structure
    shift: int = 0
    mirrored: bool = False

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
        sections = [[_polynomials(g, values) for g in graphs] for graphs in self.sections]
        gains = [(k, np.multiply(values[name] if name else 1.0, level)) for k, name in self.gains]
        return FrequencyResponse.of(sections, gains)


def _polynomials(section: Graph, values: Values) -> Floats:
    """Only a direct form I has more than two states."""
    convert = first_form_polynomials if len(section.delays) > 2 else section_polynomials
    return convert(end_to_end(section, values))


@dataclass(frozen=True)
class Network:
    """A network is the sum of its branches, with `allpass` in the place of every delay.

    `given` and `result` say what the lanes of its graph hold, where a subclass has several.
    """

    branches: tuple[Branch, ...]
    allpass: Allpass = field(default_factory=Allpass)
    given: Parts = field(default=REAL, kw_only=True)
    result: Parts = field(default=REAL, kw_only=True)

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

        return Factors(
            tuple(tuple(map(alone, branch.sections)) for branch in self.branches),
            tuple((branch.sign * 2.0**branch.shift, branch.gain) for branch in self.branches),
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
