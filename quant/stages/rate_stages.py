"""The pieces of a change of rate, as stages. Each is fixed, so its l1 norms are its proof."""

from dataclasses import replace

import numpy as np

from iirforge.model.rates.cic import Cic
from iirforge.model.rates.half_band import HalfBand
from iirforge.model.rates.piece import Level, Piece
from iirforge.model.sfg.graph import INPUT, Builder
from iirforge.model.tuning.register import Register
from iirforge.quant.analysis.certificate import Certificate
from iirforge.quant.analysis.coverage import FIXED, WordSet
from iirforge.quant.analysis.prover import ByNorms, Prover, without_memory
from iirforge.quant.fixed.arithmetic import Arithmetic, Law
from iirforge.quant.fixed.formats import FixedFormat, Overflow
from iirforge.quant.search import tables
from iirforge.quant.search.goals import Goals
from iirforge.quant.stages.framing import in_turn, preceded
from iirforge.quant.stages.stage import Quantised, Stage

_EXACT_BITS = 40


class PieceStage(Stage):
    def __init__(self, piece: Piece, register: Register, goals: Goals, *, up: bool) -> None:
        super().__init__(piece.graph(up=up), register, goals)
        self._piece, self._up, self._words = piece, up, WordSet(register, {}, True, FIXED)

    def fit(self) -> tuple[Law, Certificate]:
        lines = {
            n: tables.Lines(np.array([v]), np.zeros(1)) for n, v in self._piece.coefficients.items()
        }
        return Law({n: each.rounded(_EXACT_BITS) for n, each in lines.items()}), Certificate((), {})

    def prove(self) -> Prover:
        if isinstance(self._piece, Level):
            return without_memory(self.graph, self._piece.gain, self._words)
        return ByNorms(self.graph, self.law, self._words)


class HalfBandStage(PieceStage):
    def completed(self, arithmetic: Arithmetic, certificate: Certificate) -> Quantised:
        if self._up:
            return in_turn(arithmetic, certificate)
        front, taps = Builder(), ["earlier", "later"]
        feeds = front.seam([front.input], taps, down=2)
        formats = dict.fromkeys(taps, arithmetic.formats[INPUT])
        return preceded(arithmetic, certificate, front, feeds, formats)


class CicStage(PieceStage):
    """Only the rounding of its result is sized. All before that is exact.

    Its taps are all positive, so its gain for a constant is also its greatest.
    """

    _piece: Cic

    def prove(self) -> Prover:
        return without_memory(self.graph, self._piece.peak_gain(up=self._up), self._words)

    def sized(self, goals: Goals) -> Quantised:
        return super().sized(replace(goals, given=self._grown(goals.input, 1)))

    def _grown(self, form: FixedFormat, times: int) -> FixedFormat:
        growth = times * self._piece.growth(up=self._up)
        return FixedFormat(form.bits + growth, form.frac_bits + growth)

    def completed(self, arithmetic: Arithmetic, certificate: Certificate) -> Quantised:
        front, result = Builder(), arithmetic.formats[INPUT]
        feed, given = self._piece.add(front, up=self._up), self._grown(result, -1)
        (seam,), formats = front.seams, {INPUT: given}
        for node in front.sums:
            formats[node.name] = replace(result, overflow=Overflow.WRAP)
        if self._up:
            # These combs see the input itself, so each needs only one bit more than the last.
            for number, node in enumerate(n for n in front.sums if n.name.startswith("comb")):
                formats[node.name] = replace(given, bits=given.bits + number)
        formats[seam.taps[0]] = replace(formats[seam.sources[0]], overflow=Overflow.IMPOSSIBLE)
        return preceded(arithmetic, certificate, front, [feed], formats)


def stage_of_piece(piece: Piece, register: Register, goals: Goals, *, up: bool) -> PieceStage:
    kind = {Cic: CicStage, HalfBand: HalfBandStage}.get(type(piece), PieceStage)
    return kind(piece, register, goals, up=up)
