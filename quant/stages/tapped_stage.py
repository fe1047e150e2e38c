"""One band with several outputs: an equaliser's section, whose tables must serve every output."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from iirforge.model.sfg.graph import INPUT
from iirforge.model.structures.network import Branch, Network
from iirforge.model.structures.taps import MIXES
from iirforge.quant.analysis.bounds import Bounds
from iirforge.quant.analysis.certificate import Certificate
from iirforge.quant.fixed.arithmetic import Law
from iirforge.quant.search import band_search
from iirforge.quant.stages.equaliser_stage import EqualiserStage, band_bounds, word_with


class TappedStage(EqualiserStage):
    def fit(self) -> tuple[Law, Certificate]:
        """Check the deviation of each output, under that output's name."""
        law, shape = super().fit()
        (band,), whole, checks = self._bands, shape["deviation"], [shape["stability"]]
        for name, (error, codes) in zip(self._names, band.each, strict=True):
            worst, word = -20 * math.log10(1 - error), word_with(self.register, codes)
            holds, coverage = worst <= (whole.limit or 0), f"{whole.coverage}; {name}"
            own = replace(whole, worst=worst, holds=holds, word=word, coverage=coverage)
            checks.append(replace(own, output=name))
        return law, Certificate(tuple(checks), {})

    @property
    def _names(self) -> tuple[str, ...]:
        return self.variable.network.result.bands

    def _fitted(self, index: int, allowed: float) -> band_search.FittedBand:
        section, port = self.variable.sections[index], self.goals.multiplier[1]
        outputs = [replace(section, mix=MIXES[name]) for name in self._names]
        return band_search.band(self.variable, section, allowed, port, outputs)

    @cached_property
    def _bounds(self) -> Bounds:
        """Take the inner sums' bounds from a section that has them all, and add up each output."""
        (band,), graph = self._bands, self.graph
        own = [node.name for node in Network((Branch((band.section.section,)),)).graph.sums]
        places = np.array([own.index(node.name) for node in graph.inner])
        found, count = band_bounds(band), len(graph.sums)
        gains = np.eye(count, 1 + count, 1)
        gains[: len(places), : 1 + len(places)] = found.gains[0][
            np.ix_(places, np.append(0, places + 1))
        ]
        rows = {node.name: row for node, row in zip(graph.sums, gains, strict=True)}
        rows[INPUT] = np.eye(1 + count)[0]
        for node in graph.sums[len(places) :]:
            rows[node.name] += sum(rows[term.source] for term in node.terms)
        return Bounds(gains[None], found.decay, range(-graph.output_lanes, 0))
