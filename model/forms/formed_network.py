"""A network with every section in another form: one graph for the hardware, and its response."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from iirforge.model import effort
from iirforge.model.arrays import Complexes, Floats
from iirforge.model.errors import UnreachableError
from iirforge.model.forms import loop_forms
from iirforge.model.forms.block import block
from iirforge.model.forms.form import Form
from iirforge.model.forms.matrices import Matrices
from iirforge.model.forms.tone_kernel import ToneKernel
from iirforge.model.sfg.graph import (
    INPUT,
    OUTPUT,
    Builder,
    Delay,
    Graph,
    Sum,
    Term,
    Wire,
    lane_names,
)
from iirforge.model.sfg.statespace import Values, state_space
from iirforge.model.structures.lattice import Allpass
from iirforge.model.structures.network import Network, Section
from iirforge.model.transfer.response import ALL, FrequencyResponse, Rows, apart
from iirforge.model.tuning.variable import VariableFilter

NOT_SLOW = "its poles are not near DC"
_POINTS = 1 << 12
"""At this many frequencies, the responses of all the lanes fit in the processor's cache."""


@dataclass(frozen=True)
class FormedSection:
    """A formed section is the graph of one section, rewritten in a faster form.

    `states` are the sums that give the section's own states their next values. A PID section names
    none, since its loops are not all in one form.
    """

    graph: Graph
    states: tuple[str, ...]

    def poles(self, form: Form, values: Values) -> Complexes:
        """Return the poles in z at each tuning, with one image of each for scattered `states`."""
        graph, a = self.graph, state_space(self.graph, values).a
        effort.spend(len(a) * (3e3 + (not form.scattered) * 200 * a.shape[1] ** 2))
        if not (form.scattered and self.states):
            return np.linalg.eigvals(a).astype(complex)
        places = {(graph.origin(d.name), graph.age(d.name)): i for i, d in enumerate(graph.delays)}
        # A loop that forgets everything within its delays has lost its oldest ones.
        held = [state for state in self.states if (state, form.delays) in places]
        rows, columns = ([places[state, age] for state in held] for age in (1, form.delays))
        return np.linalg.eigvals(a[:, rows][:, :, columns]).astype(complex) ** (1 / form.period)


def alone(section: Section, allpass: Allpass) -> Graph:
    """Make the graph of one plain section, with `allpass` in the place of each delay."""
    builder = Builder()
    return builder.finish(section.add(builder, builder.input, allpass))


class Rewriter:
    """A rewriter gives the sections of one filter its `form`, and gathers their `laws`.

    If it `shares`, sections whose matrices have an entry in common get one coefficient for it.
    """

    def __init__(self, plain: VariableFilter, form: Form, *, shares: bool = False) -> None:
        self.form, self.laws = form, dict(plain.laws)
        self._plain, self._seen = plain, dict[str, Floats]() if shares else None

    def section(self, name: str, plain: Graph) -> FormedSection:
        """Rewrite the section `plain`, or raise `UnreachableError` if the form does not suit it."""
        form, variable, network = self.form, self._plain, self._plain.network
        matrices = Matrices(name, plain, self.laws, variable.register, variable.pieces, self._seen)
        if not form.scattered:
            if matrices.rest is None:
                raise UnreachableError(NOT_SLOW)
            graph = loop_forms.delayed(name, plain, matrices, form.delays)
        elif network.result.iq:
            graph = block(name, plain, matrices, form.delays, form.lanes, ())
        elif form.lanes > 1 or network.allpass.lattice:
            wanted = (1,) if network.exact_gain(-1) is None else (1, -1)
            ends = [z for z in wanted if matrices.tabulates(z)][: form.lanes]
            graph = block(name, plain, matrices, form.delays, form.lanes, ends)
        else:
            graph = loop_forms.look_ahead(name, plain, matrices, form.delays)
        self.laws |= matrices.laws
        live = {delay.source for delay in graph.delays}
        return FormedSection(graph, tuple(d.source for d in plain.delays if d.source in live))

    def mixer(self, name: str, mix: Callable[[Wire, Wire], Sequence[Wire]]) -> FormedSection:
        """Write a section with no state, which applies `mix` to the two parts of each sample."""
        graph, outputs = Builder(2 * self.form.lanes), list[Wire]()
        for pair in zip(graph.inputs[::2], graph.inputs[1::2], strict=True):
            for value in mix(*pair):
                outputs.append(graph.sum(f"{name}{len(outputs)}", value))
        return FormedSection(graph.finish(*outputs), ())


@dataclass(frozen=True)
class FormedNetwork(Network):
    """A formed network is a network whose sections are all rewritten in `form`.

    `sections` holds the rewritten sections of each branch, with any lattice multiplied in. A
    section may take and give several parts of each sample, as `given` and `result` do.
    """

    form: Form = Form("block")  # noqa: RUF009
    sections: tuple[tuple[FormedSection, ...], ...] = ()

    @cached_property
    def graph(self) -> Graph:
        inputs, lanes = (self.form.lanes * parts.count for parts in (self.given, self.result))
        sums: list[Sum] = []
        delays: list[Delay] = []
        outputs: list[tuple[Term, ...]] = [()] * lanes
        for branch, sections in zip(self.branches, self.sections, strict=True):
            signals = lane_names(INPUT, inputs)
            for graph in (section.graph for section in sections):
                given = dict(zip(graph.inputs, signals, strict=True))
                for node in graph.inner:
                    terms = (replace(t, source=given.get(t.source, t.source)) for t in node.terms)
                    sums.append(replace(node, terms=tuple(terms)))
                delays += graph.delays
                signals = tuple(node.terms[0].source for node in graph.sums[len(graph.inner) :])
            ends = (Term(signal, branch.gain, branch.sign, branch.shift) for signal in signals)
            outputs = [(*terms, end) for terms, end in zip(outputs, ends, strict=True)]
        sums += map(Sum, lane_names(OUTPUT, lanes), outputs, [True] * lanes)
        return Graph(tuple(sums), tuple(delays), inputs, lanes)

    @cached_property
    def plain(self) -> Graph:
        return self.graph

    @cached_property
    def kernel(self) -> ToneKernel:
        return ToneKernel(self.graph, self.form.lanes)

    def exact_gain(self, z: int) -> float | None:
        """A form promises no exact gain. `quant.analysis.end_gains` finds any that it has kept."""
        return None

    def response(self, values: Values) -> FormedResponse:
        rows = max(np.size(column) for column in values.values())
        columns = {name: np.broadcast_to(values[name], rows) for name in self.graph.coefficients}
        return FormedResponse((), self.form.period, self, columns, self.weights)

    @property
    def weights(self) -> tuple[complex, ...]:
        """The response is the sum of an output's parts times these. A crossover's is its last band.

        A complex tone is half a cosine on I with a sine on Q, and half that a quarter turn later.
        """
        if self.result.iq:
            return (0.5, 0.5j) if self.given.iq else (1, 1j)
        return (*[0] * (self.result.count - 1), 1)

    @property
    def reach(self) -> float:
        """If no output moves by more than 1, a response and its image together move by this much.

        For I/Q in, |a + j b| / 2 + |a - j b| / 2 is at most the length of (a, b).
        """
        return 2**0.5 if self.given.iq else 1.0 + self.result.iq


@dataclass(frozen=True)
class Imaged(FrequencyResponse):
    """This response's grid also follows each pole's images, at multiples of 1 / `period` turns."""

    period: int = 1

    @property
    def sides(self) -> tuple[FrequencyResponse, ...]:
        return tuple(replace(self, branches=side.branches) for side in super().sides)

    def grid(self) -> Floats:
        if self.period == 1:
            return super().grid()
        poles = FrequencyResponse.poles(self)
        # Of a complex pair, the images of either fold onto those of the other.
        pairs = poles.reshape(len(poles), -1, 2)
        poles = np.take_along_axis(pairs, abs(pairs).argmax(axis=2)[..., None], axis=2)
        centres = np.angle(poles) + 2 * np.pi * np.arange(1, self.period) / self.period
        widths = np.minimum(1 - abs(poles), 1 / self.period)
        angles = centres[..., None] + widths[..., None] * np.array([-3, -1, 0, 1, 3])
        images = np.log(np.clip(abs(np.tan(angles / 2)), 1e-12, 1e12)).reshape(len(poles), -1)
        return apart(np.sort(np.concatenate([super().grid(), images], axis=1)), 1e-11)


@dataclass(frozen=True)
class FormedResponse(Imaged):
    """A formed response is computed from the form's graph itself.

    `branches` are those of a filter close to it, and only set the grid.

    Each lane of a block is a filter of its own. Their mean is what a tone gets at its own
    frequency, and their distance from the mean bounds what it leaves at any other. So does
    a complex filter's image, which is added to that distance.

    With a `sense` of -1, this is the mirror image conj(H(-f)).
    """

    network: FormedNetwork = FormedNetwork(())
    values: Mapping[str, Floats] | None = None
    weights: tuple[complex, ...] = (1,)
    sense: int = 1

    @property
    def sides(self) -> tuple[FrequencyResponse, ...]:
        if not self.network.result.iq:
            return (self,)
        mirrored = tuple(branch.conj() for branch in self.branches)
        return self, replace(self, branches=mirrored, sense=-self.sense)

    @property
    def sharp(self) -> bool:
        return self.network.form.lanes == 1 and not self.network.result.iq

    def __len__(self) -> int:
        return len(next(iter((self.values or {}).values())))

    def at(self, log_omega: Floats, rows: Rows = ALL) -> Complexes:
        return self.disc(log_omega, rows)[0]

    def disc(self, log_omega: Floats, rows: Rows = ALL) -> tuple[Complexes, Floats]:
        chosen = np.arange(len(self))[rows]
        omega = np.broadcast_to(np.exp(log_omega), (len(chosen), log_omega.shape[1]))
        if self.sense < 0:
            omega = -omega
        centre, radius = np.empty(omega.shape, complex), np.zeros(omega.shape)
        size = max(1, _POINTS // omega.shape[1])
        for start in range(0, len(chosen), size):
            span = slice(start, start + size)
            each = np.repeat(chosen[span], omega.shape[1])
            found = self.network.kernel(self._table, each, omega[span].ravel())
            parts = found.reshape(self.network.form.lanes, len(self.weights), -1, omega.shape[1])
            lanes = _weighted(parts, self.weights)
            centre[span] = lanes[0] if self.sharp else lanes.mean(axis=0)
            if not self.sharp:
                radius[span] = abs(lanes - centre[span]).max(axis=0)
            if self.network.given.iq:
                radius[span] += abs(_weighted(parts, (0.5, -0.5j))).max(axis=0)
        return centre if self.sense > 0 else centre.conj(), radius

    @cached_property
    def _table(self) -> Floats:
        return np.stack(list((self.values or {}).values()), axis=1).astype(float)

    def poles(self) -> Complexes:
        sections = [section for branch in self.network.sections for section in branch]
        parts = (section.poles(self.network.form, self.values or {}) for section in sections)
        return np.concatenate([np.broadcast_to(p, (len(self), p.shape[1])) for p in parts], axis=1)


def _weighted(parts: Complexes, weights: Sequence[complex]) -> Complexes:
    """Add up the second axis of `parts`, which has an entry for each of `weights`."""
    if tuple(weights) == (1,):
        return parts[:, 0]
    return np.asarray(sum(weight * parts[:, i] for i, weight in enumerate(weights) if weight))
