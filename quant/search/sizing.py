"""The formats of a graph's nodes under one proof, and the checks that they then pass."""

import math
from dataclasses import dataclass, replace

import numpy as np

from iirforge.model.errors import UnreachableError
from iirforge.model.sfg.graph import OUTPUT
from iirforge.quant.analysis.certificate import Bound, Certificate
from iirforge.quant.analysis.prover import Analysis, Prover
from iirforge.quant.analysis.rounding import Demands, Errors
from iirforge.quant.fixed.arithmetic import Arithmetic
from iirforge.quant.fixed.formats import FixedFormat, Overflow
from iirforge.quant.search import format_search
from iirforge.quant.search.goals import Goals

BELOW_ONE = np.nextafter(1, 0)


@dataclass(frozen=True)
class Sizing:
    """A sizing holds the `fractions` chosen for an unsized arithmetic, and the bounds they give."""

    unsized: Arithmetic
    goals: Goals
    prover: Prover
    fractions: dict[str, int]
    found: Analysis

    def formatted(self, *, saturating: bool) -> tuple[Arithmetic, Certificate]:
        names, room = (node.name for node in self.unsized.graph.sums), self.prover.room(self.found)
        peaks = dict(zip(names, room.tolist(), strict=True))
        formats = format_search.formats(
            self.unsized, self.goals, self.fractions, peaks, saturating=saturating
        )
        if not saturating and self.found.word_set.every_word:
            formats |= {y: _unclamped(formats[y], peaks[y]) for y in self.unsized.graph.outputs}
        arithmetic = replace(self.unsized, formats=formats)
        noise_lsb = self.goals.noise_lsb
        return arithmetic, certified(arithmetic, self.found, noise_lsb, saturating=saturating)


def _unclamped(output: FixedFormat, peak: float) -> FixedFormat:
    """Take the saturation from an `output` whose format holds its proved `peak`."""
    fits = not output.limits and math.ldexp(peak, output.frac_bits) <= output.highest
    return replace(output, overflow=Overflow.IMPOSSIBLE) if fits else output


def sizing(unsized: Arithmetic, goals: Goals, prover: Prover, demands: Demands) -> Sizing | None:
    """Choose fractions until the error is proved in budget; None if `prover` gives way."""
    graph, law, faithful = unsized.graph, unsized.law, goals.noise_lsb is None
    for attempt in range(prover.rounds):
        guide = prover.guide(goals.signal, faithful=faithful)
        try:
            fractions = format_search.fractions(graph, law, goals, guide, demands)
        except UnreachableError:
            if prover.tentative:
                return None
            raise
        if (found := prover.analysed(goals.signal, Errors.of(graph, law, fractions))) is None:
            return None
        if not faithful or found.error.max() < goals.budget or (goals.pins and attempt > 2):
            break
    assert found
    bits = math.log2(found.peaks.max() or 1) + max(fractions.values()) + 2
    too_wide = prover.tentative and bits > format_search.MOST_BITS
    return None if too_wide else Sizing(unsized, goals, prover, fractions, found)


def certified(
    arithmetic: Arithmetic, found: Analysis, noise_lsb: float | None, *, saturating: bool = True
) -> Certificate:
    graph, formats, word_set, peaks = (
        arithmetic.graph,
        arithmetic.formats,
        found.word_set,
        found.peaks,
    )
    # A node that no operand can overflow may be narrower than its bound, which has some slack.
    inner = [formats[node.name] for node in graph.inner]
    ranges = [2.0 ** (f.int_bits - 1) if f.saturates or not saturating else np.inf for f in inner]
    fill = (peaks[:, : len(inner)] / ranges).max(axis=1, initial=0)
    lsb = 2.0 ** -formats[OUTPUT].frac_bits
    error, noise = found.error / lsb, found.noise / lsb
    faithful = None if noise_lsb else 1.0
    checks = (
        word_set.check("overflow", fill, BELOW_ONE - fill, 1.0, "of range"),
        word_set.check("rounding", error, BELOW_ONE - error, faithful, "LSB"),
        word_set.check("noise", noise, (noise_lsb or 0) - noise, noise_lsb, "LSB rms"),
    )
    words = map(found.loudest.word, found.steady.argmax(axis=0))
    bounds = map(Bound, peaks.max(axis=0).tolist(), words, found.steady.max(axis=0).tolist())
    return Certificate(checks, dict(zip((node.name for node in graph.sums), bounds, strict=True)))
