"""The arithmetic of a loadable core: wide enough for the filters that its limits allow.

The limits do not say how a filter's sections pass their signal on, so the formats are an estimate,
with room to spare. Nothing rests on it: each filter is checked as it is loaded.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from iirforge.model import progress
from iirforge.model.arrays import Floats
from iirforge.model.errors import UnreachableError
from iirforge.model.methods.loadable_method import KEY, spare_gain, steps
from iirforge.model.sfg.graph import Graph
from iirforge.model.tuning.deviation import DeviationMask
from iirforge.model.tuning.kinds import LoadableFilter
from iirforge.model.tuning.register import Codes
from iirforge.model.tuning.variable import Linear
from iirforge.quant.analysis import loaded
from iirforge.quant.analysis.certificate import Bound, Certificate, Check
from iirforge.quant.analysis.coverage import WordSet
from iirforge.quant.analysis.gains import Gains, gains
from iirforge.quant.analysis.prover import Analysis, ByNorms, Prover
from iirforge.quant.analysis.rounding import Demands
from iirforge.quant.fixed.arithmetic import Arithmetic, Law
from iirforge.quant.search import tables
from iirforge.quant.search.free_law import Precision, TooFineError, free_law
from iirforge.quant.search.goals import Goals
from iirforge.quant.search.refusals import Obstacle
from iirforge.quant.stages import equaliser_stage, raw_sizing
from iirforge.quant.stages.stage import FilterStage, Quantised

_BETWEEN = 12.0
"""How far an input can drive a part of a cascade whose response peaks near 1."""
_COVERAGE = "the filter after reset{}; any other is checked as its word is made"
_RAW = (
    "the bounds are for one loaded filter that stays put. The word holds raw coefficients, so any "
    "that iirforge did not give may be unstable; it then saturates, and never wraps"
)


class LoadableStage(FilterStage):
    variable: LoadableFilter
    pinnable = False

    @cached_property
    def _at_reset(self) -> WordSet:
        register = self.register
        cutoffs = ", at every cutoff" * bool(register.knobs)
        return loaded.tunings(register, register.reset, _COVERAGE.format(cutoffs))

    @property
    def _raw(self) -> bool:
        return bool(self.register.loadable and self.register.loadable.raw)

    def fit(self) -> tuple[Law, Certificate]:
        variable, factors = self.variable, self.variable.network.factors
        if self._raw:
            law = raw_sizing.law(variable)
            stability = loaded.stability(factors, law, self._at_reset)
            self.refuse_misses(Certificate((stability,), {}))
        else:
            law, stability = _law(variable)
        wanted = variable.network.response(variable.values(variable.nominal))
        assert isinstance(variable.mask, DeviationMask)
        deviation = loaded.deviation(factors, law, self._at_reset, wanted, variable.mask)
        return law, Certificate((stability, deviation), {})

    def prove(self) -> Obstacle:
        return Obstacle.LOADED

    def weaker(self) -> Iterator[Prover]:
        variable, law = self.variable, self.law
        room = raw_sizing.envelope(variable) if self._raw else _envelope(variable, law)
        yield _WithRoom(self.graph, law, self._at_reset, room)

    def unproved(self, obstacle: Obstacle) -> Check:
        check = super().unproved(obstacle)
        return replace(check, coverage=_RAW) if self._raw else check

    def demands(self, goals: Goals) -> Demands:
        return Demands([node.name for node in raw_sizing.copies(self.graph) if self._raw])

    def finished(self, arithmetic: Arithmetic, certificate: Certificate, goals: Goals) -> Quantised:
        return raw_sizing.with_plain_copies(arithmetic) if self._raw else arithmetic, certificate


class _WithRoom(ByNorms):
    """It proves the filter after reset, but asks for the formats that other filters need."""

    def __init__(self, graph: Graph, law: Law, word_set: WordSet, room: Gains) -> None:
        super().__init__(graph, law, word_set)
        own = self.gains
        pairs = (room.peak, 1.01 * own.peak), (room.l1, own.l1), (room.power, own.power)
        peak, l1, power = (np.vstack(pair).max(axis=0, keepdims=True) for pair in pairs)
        self._room = Gains(peak, l1, power, l1)

    def guide(self, signal: Bound, *, faithful: bool) -> Gains:
        return self._room

    def room(self, found: Analysis) -> Floats:
        return np.asarray(self._room.peak[0])


def _law(variable: LoadableFilter) -> tuple[Law, Check]:
    register = variable.register
    assert register.loadable
    g_bits, d_bits, _ = (
        round(-math.log2(step)) for step in steps(register.sample_rate, register.loadable)
    )
    laws, tolerances = [], []
    for index, section in enumerate(variable.sections):
        progress.report("Making each section's tables", index / len(variable.sections))
        try:
            law, found = free_law(section, register, Precision(g_bits + 1, d_bits + 1))
        except TooFineError:
            raise UnreachableError(
                f"deviation: no tables are fine enough for these limits; lower {KEY}.max_q, narrow "
                f"{KEY}.frequency or tuning.cutoff, or raise filter.accuracy_db"
            ) from None
        laws.append(law)
        tolerances.append((section, found))
    weights = {
        name: tables.linear(law, register.field(law.field)).rounded(law.frac_bits or 0)
        for name, law in variable.laws.items()
        if isinstance(law, Linear)
    }
    return Law.joined([*laws, Law(weights)]), equaliser_stage.stability(register, tolerances)


def _envelope(variable: LoadableFilter, law: Law) -> Gains:
    """Estimate the worst gains over loadable filters."""
    register, count = variable.register, len(variable.sections)
    assert register.loadable
    most = 10 ** (register.loadable.max_gain_db / 20)
    graph = variable.network.factors.sections[0][0]
    alone = gains(graph, law, WordSet(register, _corners(variable), True, ""))
    peak, l1, power = (np.max(each, axis=0)[:-1] for each in (alone.peak, alone.l1, alone.power))
    peak[-1] = 1
    peaks = np.append(np.tile(_BETWEEN * peak, count), _BETWEEN)
    spare = spare_gain(register.sample_rate, register.loadable)
    peaks[-2:] *= most
    l1, power = (np.append(np.tile(each, count), 1) for each in (spare * l1, spare**2 * power))
    return Gains(peaks[None], l1[None], power[None], l1[None])


def _corners(variable: LoadableFilter) -> Codes:
    """List words that make the first section a unit-peak bandpass or lowpass at extreme poles."""
    register = variable.register
    assert register.loadable
    frequency, q, x, bp, lp = map(register.field, register.loadable.names(0))
    poles = [(end, each) for end in frequency.codes for each in (q.highest, q.code(math.log(0.5)))]
    cutoffs = [{knob.name: end} for knob in register.knobs for end in knob.codes] or [{}]
    words = []
    for (f_code, q_code), cutoff in itertools.product([*poles, (frequency.count // 2, 0)], cutoffs):
        d = math.exp(-q.value(q_code))
        for band, low in ((d, 0), (0, min(d, 1))):
            codes = {frequency.name: f_code, q.name: q_code, x.name: x.code(0)} | cutoff
            codes |= {bp.name: bp.code(band), lp.name: lp.code(low)}
            words.append(register.pack({f.name: f.reset for f in register.fields} | codes))
    return register.unpack(words)
