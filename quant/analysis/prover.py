"""What the search for formats asks of any proof, and the two proofs that are only gains."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from iirforge.model.arrays import Floats
from iirforge.model.sfg.graph import Graph
from iirforge.model.sfg.statespace import Lanes
from iirforge.quant.analysis.bounds import Bounds
from iirforge.quant.analysis.certificate import Bound
from iirforge.quant.analysis.coverage import WordSet
from iirforge.quant.analysis.gains import Gains, drift, gains
from iirforge.quant.analysis.rounding import Errors
from iirforge.quant.fixed.arithmetic import Law

FULL_SCALE = Bound(1.0, 0, 1.0)
"""The bound of a core's input."""
Steady = tuple[WordSet, Floats]
"""This pairs some words with each sum's gain from the input while the word stays put."""


@dataclass(frozen=True)
class Analysis:
    """An analysis gives each sum's peak, the error and the noise at each word, for some formats.

    `steady` has the peaks again, at each word of `loudest` if the word stays put.
    """

    word_set: WordSet
    peaks: Floats
    error: Floats
    noise: Floats
    loudest: WordSet
    steady: Floats
    decay: float = 0.0


class Prover:
    """Bounds the sums of one graph with its integer coefficients, for any choice of formats.

    A `tentative` one may need more bits than there are, or than are pinned, and then gives way to a
    weaker claim. It may sharpen its `gains` in each of its `rounds`. `how` ends the sentence "It
    holds for every input and every sequence of words".
    """

    gains: Gains
    last: slice
    tentative, rounds, how = False, 1, "by an invariant ellipsoid"

    @property
    def gain(self) -> float:
        """The most by which an error in the input can move an output."""
        return float(self.gains.peak[:, self.last].max())

    @property
    def drift(self) -> float:
        """A steady error of 1 in the input adds this much to an output at every sample."""
        return 0.0

    def guide(self, signal: Bound, *, faithful: bool) -> Gains:
        """The gains by which to share out the error, for an input within `signal`."""
        return replace(self.gains, peak=signal.peak * self.gains.peak)

    def analysed(self, signal: Bound, errors: Errors) -> Analysis | None:
        """Bound the sums for an input within `signal` and these roundings, or return None."""
        raise NotImplementedError

    def room(self, found: Analysis) -> Floats:
        """The size that each sum's format must hold."""
        return found.peaks.max(axis=0)


class ByNorms(Prover):
    """Bounds the sums for a word that stays put, by the l1 norms at each word of `word_set`."""

    def __init__(self, graph: Graph, law: Law, word_set: WordSet, *, fixed: bool = False) -> None:
        self._graph, self._law, self._word_set = graph, law, word_set
        self.gains, self.last = gains(graph, law, word_set, fixed=fixed), Lanes.of(graph).last

    def analysed(self, signal: Bound, errors: Errors) -> Analysis:
        moved = drift(self._graph, self._law, self._word_set, errors.worst, fixed=self.gains.fixed)
        moved[:, self.last] = (error := errors.bound(self.gains))[:, None]
        peaks, words = signal.peak * self.gains.peak + moved, self._word_set
        return Analysis(words, peaks, error, errors.rms(self.gains), words, peaks)


class ByGains(Prover):
    """Proves from given `bounds`, with one row for all words and a source for each sum's error.

    Without the `noisy` gains in power and at DC, their bounds stand in for them.
    """

    def __init__(
        self,
        bounds: Bounds,
        word_set: WordSet,
        steady: Callable[[], Steady] | None = None,
        noisy: tuple[Floats, Floats] | None = None,
    ) -> None:
        self._bounds, self._word_set = bounds, word_set.spread(1)
        self._steady, self.last = steady and cache(steady), slice(-len(bounds.outputs), None)
        l1 = bounds.gains[0, self.last, 1:]
        self.gains = Gains(bounds.gains[..., 0], l1, *(noisy or (l1**2, l1)))

    def analysed(self, signal: Bound, errors: Errors) -> Analysis:
        words, moved = self._word_set, self._bounds.gains[..., 1:] @ errors.worst
        loudest, steady = self._steady() if self._steady else (words, self.gains.peak)
        steady = (signal.steady or signal.peak) * steady + (0 if self._steady else moved)
        peaks, noise = signal.peak * self.gains.peak + moved, errors.rms(self.gains).max()
        error, decay = errors.bound(self.gains), self._bounds.decay
        return Analysis(words, peaks, error, np.array([noise]), loudest, steady, decay)


def without_memory(graph: Graph, most: float, word_set: WordSet) -> Prover:
    """Prove a graph that has only outputs, each of which has a gain of at `most` so much."""
    lanes = graph.output_lanes
    gains = np.hstack([np.full((lanes, 1), most), np.eye(lanes)])
    return ByGains(Bounds(gains[None], 0.0, range(-lanes, 0)), word_set)
