"""A tuned comb, which is fitted and proved a notch at a time.

Each notch is quantised as if it were alone, with a field of its own. A table then gives that field
from the comb's, so whatever holds for every sequence of a notch's codes holds in the comb too.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from iirforge.model.arrays import Floats
from iirforge.model.sfg.statespace import state_space
from iirforge.model.tuning.comb import TABLE_ERROR, CombFilter, Harmonic
from iirforge.model.tuning.deviation import as_error
from iirforge.quant.analysis.bounds import Bounds, in_series, with_outputs
from iirforge.quant.analysis.certificate import Certificate, Check
from iirforge.quant.analysis.coverage import WordSet
from iirforge.quant.analysis.end_gains import ENDS
from iirforge.quant.analysis.gains import peak_gains
from iirforge.quant.analysis.invariant import Method, Proof, Settled, Sources
from iirforge.quant.analysis.prover import ByGains, Prover, Steady
from iirforge.quant.analysis.survey import ESTIMATES, Survey
from iirforge.quant.analysis.tolerances import table_errors
from iirforge.quant.fixed.arithmetic import Law
from iirforge.quant.fixed.coefficients import Derived, Part
from iirforge.quant.search import tables
from iirforge.quant.search.free_tables import PRODUCT_BITS
from iirforge.quant.search.refusals import Obstacle, RefusalError
from iirforge.quant.stages.cascade_stage import CascadeStage, NotchStage

_GUARD_BITS = 3
_BY_NOTCHES = "every word, notch by notch"
_MEND = "lower filter.attenuation_db, widen filter.bandwidth or narrow tuning.cutoff"


class CombStage(CascadeStage):
    variable: CombFilter
    pinnable = False

    @cached_property
    def _notches(self) -> list[NotchStage]:
        goals = replace(self.goals, pins={}, allow_misses=True)
        return [NotchStage(each.notch, goals) for each in self.variable.harmonics]

    def fit(self) -> tuple[Law, Certificate]:
        laws = [_steering(each) for each in self.variable.harmonics]
        law = Law.joined([*laws, *(notch.law for notch in self._notches)])
        # A resonator that tracks a tone is a comb of one.
        rejects = any(check.name == "attenuation" for check in self._notches[0].fitted[1].checks)
        checks = (
            self._worst("stability", 1),
            self._worst("attenuation", -1) if rejects else self._worst("gain", 1),
            self._worst("width", 1),
            self._deviation(),
            *map(self._end, ENDS),
        )
        shape = Certificate(checks, {})
        self.refuse_misses(shape)
        return law, shape

    def _worst(self, name: str, sense: int) -> Check:
        """Take the notch whose figure is greatest in that `sense`, at the comb's own words."""
        checks = [notch.fitted[1][name] for notch in self._notches]
        index = max(range(len(checks)), key=lambda i: (checks[i].missed, sense * checks[i].worst))
        check, harmonic = checks[index], self.variable.harmonics[index]
        word, *words = np.ravel(harmonic.leading([check.word, *check.profile[0]])).tolist()
        coverage = f"{_BY_NOTCHES}; harmonic {harmonic.multiple} is the worst"
        check = replace(check, word=word, profile=(tuple(words), check.profile[1]))
        if sampled := next((each for each in checks if not each.every_word), None):
            return check.narrowed(sampled.coverage)
        return replace(check, coverage=coverage)

    def _end(self, name: str) -> Check:
        """The gain at an end is exactly 1 if that of every notch is."""
        checks, word = [notch.fitted[1][name] for notch in self._notches], self.register.reset
        check = min(checks, key=lambda each: each.holds)
        return replace(check, word=word, profile=((word,), (check.worst,)))

    def _deviation(self) -> Check:
        """Relative errors multiply as the responses do."""
        shares = [as_error(notch.fitted[1]["deviation"].worst) for notch in self._notches]
        worst, limit = -20 * math.log10(2 - math.prod(np.add(1, shares))), self.variable.accuracy_db
        check = self._worst("deviation", 1)
        whole = Check(
            "deviation", worst, limit, "dB", worst <= limit, check.word, True, _BY_NOTCHES
        )
        return whole if check.every_word else whole.narrowed(check.coverage)

    def prove(self) -> Prover | Obstacle:
        if self.goals.retuning == "settled":
            return Obstacle.SETTLED
        if not all(notch.distinct.every_word for notch in self._notches):
            return Obstacle.MANY_WORDS
        return self._composed(Proof) or Obstacle.NO_PROOF

    def weaker(self) -> Iterator[Prover]:
        if (prover := self._composed(Settled)) is None:
            raise RefusalError("overflow: no bound was found for the notches' states", _MEND)
        yield prover

    def _composed(self, method: Method) -> Prover | None:
        """Put the bounds of the notches in series."""
        parts, noisy = [], list[Floats]()
        for notch in self._notches:
            survey = Survey(notch.variable.network, notch.law, notch.distinct, method)
            if (part := _bounds(notch, survey)) is None:
                return None
            parts.append(part)
            # Later notches pass DC unchanged, and raise no noise.
            own = survey.estimates(notch.distinct.spread(1))
            worst = own.power.max(axis=0), own.dc[abs(own.dc).sum(axis=1).argmax()]
            noisy.append(np.array(worst)[:, :-1])
        sampled = next((n.distinct for n in self._notches if not n.distinct.every_word), None)
        codes = self.register.unpack([self.register.reset])
        every = WordSet(
            self.register, codes, not sampled, sampled.coverage if sampled else _BY_NOTCHES
        )
        power, dc = np.hstack([*noisy, np.ones((2, 1))])[:, None]
        return ByGains(with_outputs([(in_series(parts), 1.0)]), every, self._steady, (power, dc))

    def _steady(self) -> Steady:
        (field,) = self.register.fields
        few = WordSet(self.register, {field.name: field.spread(ESTIMATES)}, True, "")
        return few, peak_gains(self.graph, self.law, few)


def _bounds(notch: NotchStage, survey: Survey) -> Bounds | None:
    """Bound what the input and each rounding add to each sum but the last, which is only a copy."""
    _, b, _, d = state_space(notch.graph, notch.law.values(notch.distinct.take(slice(1))))
    gains, decay = abs(d[0]), 1.0
    # The sums after the loop reach no state, and pass through no product.
    for source in np.flatnonzero(b[0].any(axis=0)):
        unit = np.eye(gains.shape[1])[source]
        if (found := survey.bounds(Sources(unit, unit))) is None:
            return None
        gains[:, source], decay = found.peaks.max(axis=0), min(decay, found.decay)
    return Bounds(gains[None, :-1, :-1], decay)


def _steering(harmonic: Harmonic) -> Law:
    """Make the table from the comb's code to a notch's, and prove that it is close enough."""
    leader, field, name = harmonic.leader, harmonic.field, f"h{harmonic.multiple}_table"
    refusal = RefusalError(f"attenuation: no table follows harmonic {harmonic.multiple}", _MEND)
    if (lines := tables.cheapest(harmonic.position, leader, lambda _: 2.0**-_GUARD_BITS)) is None:
        raise refusal
    table = lines.rounded(_GUARD_BITS)
    errors = table_errors(table, leader, harmonic.position, lambda _: harmonic.bend)[2]
    first, last = harmonic.position([leader.lowest, leader.highest])
    inside = field.lowest - 1 < first - TABLE_ERROR and last + TABLE_ERROR < field.highest + 1
    fits = table.powers[-1].bits + table.segment_bits <= PRODUCT_BITS
    if not (fits and inside and errors.max() + 0.5 <= TABLE_ERROR):
        raise refusal
    code = Derived(field.bits, (Part(1, name),), 1 << _GUARD_BITS - 1, _GUARD_BITS)
    return Law({name: table}, {field.name: code})
