"""An equaliser, whose words are too many to visit: it is fitted and proved a band at a time."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from iirforge.model import progress
from iirforge.model.structures.network import Branch, Network
from iirforge.model.transfer.response import FrequencyResponse
from iirforge.model.tuning.deviation import DeviationMask, as_error
from iirforge.model.tuning.free import FreeSection
from iirforge.model.tuning.kinds import EqualiserFilter
from iirforge.model.tuning.register import Register
from iirforge.quant.analysis.bounds import Bounds, in_series, with_outputs
from iirforge.quant.analysis.certificate import Certificate, Check
from iirforge.quant.analysis.coverage import WordSet
from iirforge.quant.analysis.gains import peak_gains
from iirforge.quant.analysis.prover import ByGains, Prover, Steady
from iirforge.quant.analysis.tolerances import Tolerances, cannot_be_pumped, polynomials
from iirforge.quant.fixed.arithmetic import Law
from iirforge.quant.search import band_search
from iirforge.quant.search.goals import Goals
from iirforge.quant.search.refusals import RefusalError
from iirforge.quant.stages.stage import FilterStage, Stage

BY_TABLES = "every word, bounded from the errors of each table"
_BY_BANDS = "every word, band by band"
_LOUD_WORDS = 32


class EqualiserStage(FilterStage):
    variable: EqualiserFilter
    pinnable = False

    @cached_property
    def _bands(self) -> list[band_search.FittedBand]:
        assert isinstance(self.variable.mask, DeviationMask)
        sections, bands = self.variable.sections, []
        allowed = math.expm1(math.log1p(as_error(self.variable.mask.limit_db)) / len(sections))
        for index in range(len(sections)):
            progress.report("Choosing each band's tables", index / len(sections))
            bands.append(self._fitted(index, allowed))
        return bands

    def _fitted(self, index: int, allowed: float) -> band_search.FittedBand:
        section = self.variable.sections[index]
        return band_search.band(self.variable, section, allowed, self.goals.multiplier[1])

    def fit(self) -> tuple[Law, Certificate]:
        assert isinstance(self.variable.mask, DeviationMask)
        bands, limit = self._bands, self.variable.mask.limit_db
        deviation = -20 * math.log10(2 - math.prod(1 + band.error for band in bands))
        word = word_with(
            self.register, {n: code for band in bands for n, code in band.codes.items()}
        )
        shape = (
            stability(self.register, [(band.section, band.tolerances) for band in bands]),
            Check("deviation", deviation, limit, "dB", deviation <= limit, word, True, BY_TABLES),
        )
        return Law.joined([band.law for band in bands]), Certificate(shape, {})

    @cached_property
    def _bounds(self) -> Bounds:
        return with_outputs([(in_series([band_bounds(band) for band in self._bands]), 1.0)])

    def prove(self) -> Prover:
        register = self.register
        every = WordSet(register, register.unpack([register.reset]), True, _BY_BANDS)
        return ByGains(self._bounds, every, self._steady)

    def pieces(self) -> list[Stage]:
        """Under a limit on the gain, each band is a stage, and the signal between them clamps."""
        if self.goals.max_gain_db is None or len(self._bands) == 1:
            return [self]
        self.refuse_misses(self.fitted[1])
        return [_BandStage(band, self.register, self.goals) for band in self._bands]

    def _steady(self) -> Steady:
        loud = WordSet(self.register, self.register.unpack(_corner_words(self.register)), True, "")
        return loud, peak_gains(self.graph, self.law, loud)


class _BandStage(Stage):
    def __init__(self, band: band_search.FittedBand, register: Register, goals: Goals) -> None:
        self._band, number = band, band.section.name[1:]
        own = tuple(f for f in register.fields if f.name.startswith(f"band{number}_"))
        graph = Network((Branch((band.section.section,)),)).graph
        super().__init__(graph, replace(register, fields=own), goals)
        self.title, self.ending = f"band{number}", f"_of_band{number}"

    def fit(self) -> tuple[Law, Certificate]:
        return self._band.law, Certificate((), {})

    def prove(self) -> Prover:
        every = WordSet(self.register, self.register.unpack([self.register.reset]), True, _BY_BANDS)
        return ByGains(with_outputs([(band_bounds(self._band), 1.0)]), every)


def band_bounds(band: band_search.FittedBand) -> Bounds:
    if (found := band.bounds()) is None:
        raise RefusalError(
            f"retuning: no proof was found for band {band.section.name[1:]}",
            "narrow its ranges of q, gain and frequency",
        )
    return found


def stability(register: Register, sections: Sequence[tuple[FreeSection, Tolerances]]) -> Check:
    """Check the poles' radius, which peaks at a corner of the ranges of g, d and their errors."""
    worst, word, holds = 0.0, register.reset, True
    for section, tolerances in sections:
        log_g, log_d = section.g.span(register), section.d.span(register)
        found = tolerances.departure(log_d)
        holds &= cannot_be_pumped(np.exp(log_d), found)
        for g, g_codes in zip(np.exp(log_g), section.g.extremes(register), strict=True):
            for d, d_codes in zip(log_d, section.d.extremes(register), strict=True):
                corners = tolerances.departure(np.array([d, d])).corners(np.exp([d]))
                den = [polynomials([np.zeros(1)] * 3, g * k, *rest)[1] for k, *rest in corners]
                rows = np.array(den)[:, None, None, :, 0].repeat(2, axis=2)
                if (radius := float(FrequencyResponse((rows,)).pole_radius().max())) > worst:
                    worst, word = radius, word_with(register, g_codes | d_codes)
    return Check("stability", worst, 1.0, "", holds and worst < 1, word, True, BY_TABLES)


def word_with(register: Register, codes: Mapping[str, int]) -> int:
    """Pack `codes` into a word whose other fields are as after reset."""
    return register.pack({field.name: field.reset for field in register.fields} | {**codes})


def _corner_words(register: Register) -> list[int]:
    """List the reset word, the highest word, and random words with each field at an end."""
    rng = np.random.default_rng(0)
    ends = [[1] * len(register.fields), *rng.integers(2, size=(_LOUD_WORDS, len(register.fields)))]
    words = [
        register.pack({f.name: f.codes[-top] for f, top in zip(register.fields, row, strict=True)})
        for row in ends
    ]
    return [register.reset, *words]
