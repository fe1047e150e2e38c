"""Bounds for any retuning, a section at a time, where there are too many words to visit.

Each section gets ellipsoids of its own, checked at points whose convex hull holds the coefficients
of every word. The bound of one section's output is then that of the next one's input. That is close
to the truth for an equaliser, whose bands can all peak at one frequency, and loose for a lowpass.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from iirforge.model.arrays import Floats
from iirforge.model.sfg.graph import INPUT
from iirforge.model.sfg.statespace import state_space
from iirforge.model.structures.network import Branch, Network, Section
from iirforge.model.tuning.register import Codes, Register
from iirforge.quant.analysis.coverage import WordSet
from iirforge.quant.analysis.retuning import Proof, Sources
from iirforge.quant.fixed.arithmetic import Law

Points = Mapping[str, Floats]


@dataclass(frozen=True)
class _AsGiven(Law):
    def values(self, codes: Codes) -> dict[str, Floats]:
        return {name: np.asarray(column, dtype=float) for name, column in codes.items()}


@dataclass(frozen=True, eq=False)
class Reach:
    """`gains[i, j]` bounds sum i when source j is within 1: the input, then each sum's error."""

    gains: Floats
    decay: float


def of_section(
    section: Section, driven: Points, undriven: Points, weights: Mapping[str, float]
) -> Reach | None:
    """None if no ellipsoid was found. `weights` bounds the coefficients that come after the loop.

    The hull of `undriven` holds the loop's coefficients. That of `driven` holds them together
    with any that weigh the input.
    """
    network = Network((Branch((section,)),))
    graph, count = network.graph, len(network.graph.sums)
    proofs = []
    for points in (driven, undriven):
        rows = len(next(iter(points.values())))
        every = {name: np.ones(rows) for name in graph.coefficients} | dict(points)
        word_set = WordSet(Register(1.0), every, True, "")  # type: ignore[arg-type]
        proofs.append(Proof(network, _AsGiven({}), word_set, None))
    feeds = state_space(graph, dict.fromkeys(graph.coefficients, 0.5)).b[0].any(axis=0)
    gains, decay = np.eye(count, 1 + count, 1), 1.0
    for source in np.flatnonzero(feeds):
        if (found := proofs[bool(source)].peaks(Sources(*[np.eye(1 + count)[source]] * 2))) is None:
            return None
        gains[:, source], decay = found.peaks.max(axis=0), min(decay, found.decay)

    # After the loop, a sum is bounded by its terms.
    rows_of = {node.name: gains[i] for i, node in enumerate(graph.sums)}
    rows_of[INPUT] = np.eye(1 + count)[0]
    for i, node in enumerate(graph.sums):
        if node.boundary or any(term.coefficient in weights for term in node.terms):
            gains[i] = np.eye(1 + count)[1 + i] + sum(
                2.0**term.shift * weights.get(term.coefficient or "", 1.0) * rows_of[term.source]
                for term in node.terms
            )
    return Reach(gains[:-1, :-1], decay)


def in_cascade(sections: Sequence[Reach]) -> Reach:
    """Of the sections in turn, and an output that is the last one's."""
    count = sum(len(each.gains) for each in sections) + 1
    gains, entering, start = np.zeros((count, 1 + count)), np.eye(1 + count)[0], 0
    for each in sections:
        rows = slice(start, start := start + len(each.gains))
        gains[rows] = np.outer(each.gains[:, 0], entering)
        gains[rows, 1 + rows.start : 1 + rows.stop] += each.gains[:, 1:]
        entering = gains[start - 1]
    gains[-1] = entering + np.eye(1 + count)[-1]
    return Reach(gains, min(each.decay for each in sections))
