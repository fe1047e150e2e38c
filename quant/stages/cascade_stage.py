"""This stage quantises a cascade with a table for each coefficient, and measures it at every word.

Its nodes are bounded for any sequence of words if that can be proved. If not, they are bounded for
any one word, by an ellipsoid for each run of words or by the l1 norms at each. A register too large
for either gets the norms at a sample of its words, which proves nothing.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from iirforge.model import effort, progress
from iirforge.model.arrays import Integers
from iirforge.model.tuning.fields import MOST_SKEW
from iirforge.model.tuning.kinds import ShiftedBand, TrackingNotch
from iirforge.model.tuning.mask import Figure
from iirforge.model.tuning.register import Field
from iirforge.quant.analysis import coverage, end_gains, turning
from iirforge.quant.analysis.certificate import Certificate, Check
from iirforge.quant.analysis.coverage import WordSet
from iirforge.quant.analysis.gains import SAMPLING_MARGIN
from iirforge.quant.analysis.invariant import Method, Proof, Settled
from iirforge.quant.analysis.prover import ByNorms, Prover
from iirforge.quant.analysis.pumping import pumped, worst_pumping
from iirforge.quant.analysis.stability import pole_radius
from iirforge.quant.analysis.survey import ByEllipsoids
from iirforge.quant.fixed.arithmetic import Law
from iirforge.quant.search import lattice_law, law_search
from iirforge.quant.search.refusals import Circumstance, Obstacle, RefusalError, refuse_misses
from iirforge.quant.stages.stage import FilterStage

Flags = NDArray[np.bool_]


class CascadeStage(FilterStage):
    method: Method = Proof
    attempts, most_skew = 2, MOST_SKEW

    def fit(self) -> tuple[Law, Certificate]:
        word_set = coverage.for_mask(
            self.variable, min(self.goals.most_words, coverage.SAMPLED_WORDS)
        )
        if self.variable.network.allpass.lattice:  # The norms of the whole graph are still to come.
            effort.spend(0, 32 * len(self.graph.sums) * len(self.graph.delays) ** 2)
        progress.report("Measuring the floating-point filter")
        ideal = law_search.measure_all(self.variable, None, word_set, self.passes(word_set))
        refuse_misses(self.shape(ideal, word_set), self.goals, Circumstance.FLOATING)

        self.variable = lattice_law.prepared(self.variable, 1 - ideal["stability"].values.max())
        law, shape = self._searched(word_set, ideal)
        self.refuse_misses(shape)
        lattice_law.check(self.variable, law, self.most_skew)
        ends = end_gains.checks(self.variable.network, self.register, law)
        refuse_misses(Certificate(ends, {}), self.goals, Circumstance.STRUCTURE)
        return law, replace(shape, checks=shape.checks + ends)

    def _searched(self, searched: WordSet, ideal: Mapping[str, Figure]) -> tuple[Law, Certificate]:
        """Search for a law, and return it with the checks of its response.

        The search sees only a sample of a long register. If the law misses the mask at other words,
        the search is repeated on more of them.
        """
        variable = self.variable
        for attempt in range(self.attempts):
            if attempt:
                ideal = law_search.measure_all(variable, None, searched)
            law = self.found(searched, ideal)
            progress.report("Checking every word")
            every = self.checked(law)
            shape = self.shape(law_search.measure_all(variable, law, every), every)
            hopeless = any(figure.margin.min() < 0 for figure in ideal.values())
            if hopeless or len(searched) == len(every) or not shape.missed:
                break
            searched = self.searched_next(searched, every)
        stability, *others = *shape.checks, *turning.image(variable, law, every)
        if (edges := self.register.edges) and (apart := edges.proved_apart):
            some = f"only edges {apart:g} Hz apart, and half that from 0 and half the sample rate"
            others = [check.narrowed(some) for check in others]
        if variable.network.allpass.lattice and not stability.missed:
            radius, worst = pole_radius(variable.network, law, every)
            stability = worst.check("stability", radius, 1 - radius, 1.0, "")
        return law, replace(shape, checks=(stability, *others))

    def found(self, searched: WordSet, ideal: Mapping[str, Figure]) -> Law:
        """Find a law that keeps the mask at the `searched` words, whose figures are `ideal`."""
        probes = self.probes(len(searched))
        return law_search.search(self.variable, self.goals, searched, ideal, probes)

    def passes(self, searched: WordSet) -> float:
        """Estimate the least work to come, counted in measurements of all the `searched` words."""
        return 2 + len(coverage.for_mask(self.variable, self.goals.most_words)) / len(searched)

    def probes(self, count: int) -> Integers:
        """Choose which of `count` words the search for the law tries first."""
        return np.unique(np.linspace(0, count - 1, law_search.PROBES).astype(np.int64))

    def checked(self, law: Law) -> WordSet:
        """The words at which the mask must be measured."""
        return coverage.for_mask(self.variable, self.goals.most_words)

    def searched_next(self, searched: WordSet, checked: WordSet) -> WordSet:
        return checked

    def shape(self, figures: Mapping[str, Figure], word_set: WordSet) -> Certificate:
        """Turn `figures` into checks, and find the ranges of the setting in which all pass."""
        checks = tuple(
            word_set.check(n, f.values, f.margin, f.limit, f.unit) for n, f in figures.items()
        )
        moving = [f for f in self.register.fields if np.ptp(word_set.codes[f.name])]
        keeps = np.all([figure.margin >= 0 for figure in figures.values()], axis=0)
        if self.register.edges or not moving:
            return Certificate(checks, {})
        ranges = self.ranges(moving[0], word_set.codes[moving[0].name], keeps)
        return Certificate(checks, {}, ranges)

    def ranges(
        self, field: Field, codes: Integers, keeps: Flags
    ) -> tuple[tuple[float, float], ...]:
        runs = np.flatnonzero(np.diff(np.concatenate([[0], keeps, [0]]))).reshape(-1, 2)
        runs[:, 1] -= 1
        hertz = replace(self.register, fields=(field,)).hertz(field.name, codes[runs] + [-0.5, 0.5])
        return tuple((low, high) for low, high in np.clip(np.round(hertz, 9), *field.span).tolist())

    @cached_property
    def distinct(self) -> WordSet:
        """The words that give the sections different coefficients."""
        return coverage.for_sections(self.variable, self.law, self.goals.most_words)

    def prove(self) -> Prover | Obstacle:
        if not self.register.fields:
            return self._by_norms
        if self.goals.retuning == "settled":
            return Obstacle.SETTLED
        if not self.distinct.every_word:
            return Obstacle.MANY_WORDS
        found = ByEllipsoids.found(self.variable.network, self.law, self.distinct, self.method)
        return found or Obstacle.NO_PROOF

    def weaker(self) -> Iterator[Prover]:
        if self._in_runs:
            yield self._in_runs
        yield self._by_norms

    @cached_property
    def _in_runs(self) -> Prover | None:
        few = coverage.for_norms(self.variable, self.goals.most_words).every_word
        if few or not self.distinct.every_word:
            return None
        progress.report("Proving the bounds at each word")
        return ByEllipsoids.found(self.variable.network, self.law, self.distinct, Settled)

    @cached_property
    def _by_norms(self) -> Prover:
        word_set = coverage.for_norms(self.variable, self.goals.most_words)
        if not word_set.every_word:
            raised = f"{word_set.coverage}; figures raised by {SAMPLING_MARGIN}x"
            word_set = replace(word_set, coverage=raised)
        return ByNorms(self.graph, self.law, word_set)

    def unproved(self, obstacle: Obstacle) -> Check:
        progress.report("Searching for retuning that pumps the filter")
        check = pumped(worst_pumping(self.graph, self.register, self.law), obstacle.cause)
        if self.goals.retuning == "any":
            raise RefusalError(
                f'retuning: tuning.retuning = "any" is not proved, since {check.coverage}',
                f"{obstacle.mend}, or leave tuning.retuning out to build the core with bounds for "
                "a word that stays put",
                brief="it is not proved for any retuning",
            )
        return check


class ShiftedStage(CascadeStage):
    variable: ShiftedBand

    def fit(self) -> tuple[Law, Certificate]:
        self.most_skew = self.variable.most_skew
        return super().fit()


class NotchStage(CascadeStage):
    """This stage quantises a tracking notch, whose field is too long to visit code by code.

    The mask is measured at the ends of each run of codes instead.
    """

    variable: TrackingNotch
    attempts = 6

    def fit(self) -> tuple[Law, Certificate]:
        self.most_skew = self.variable.most_skew
        return super().fit()

    def probes(self, count: int) -> Integers:
        """Add probes in the lowest octaves, where a field even in frequency has fewest codes."""
        lowest = np.geomspace(1, count, law_search.PROBES // 2).astype(np.int64) - 1
        return np.union1d(super().probes(count), lowest)

    def passes(self, searched: WordSet) -> float:
        return 2

    def checked(self, law: Law) -> WordSet:
        return coverage.in_runs(self.variable, law, self.goals.most_words, both_ends=True)

    def searched_next(self, searched: WordSet, checked: WordSet) -> WordSet:
        """Add the checked words to the searched ones, since the runs' ends move with the law."""
        return checked.but({n: np.union1d(c, searched.codes[n]) for n, c in checked.codes.items()})

    @cached_property
    def distinct(self) -> WordSet:
        return coverage.in_runs(self.variable, self.law, self.goals.most_words)
