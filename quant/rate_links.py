"""The links of a chain that are not filters: a mixer, and a change of rate."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property, partial

import numpy as np

from iirforge.model.arrays import Complexes, Floats
from iirforge.model.rates.change import RateChange, achieved
from iirforge.model.rates.piece import Lowpass, Piece
from iirforge.model.sfg.parts import Parts
from iirforge.model.sfg.series import Naming
from iirforge.model.tuning.oscillator import Oscillator
from iirforge.model.tuning.register import Register
from iirforge.quant import joining, pairing
from iirforge.quant.analysis.certificate import Certificate, Check
from iirforge.quant.analysis.coverage import FIXED
from iirforge.quant.joining import Joint
from iirforge.quant.quantise import Link
from iirforge.quant.search.refusals import Circumstance, refuse_misses
from iirforge.quant.stages.mixer_stage import MixerStage
from iirforge.quant.stages.rate_stages import stage_of_piece
from iirforge.quant.stages.stage import FilterStage, Stage


@dataclass(frozen=True, eq=False, kw_only=True)
class MixerLink(Link):
    """This link has no filter. It takes a `beat` of samples, which are I/Q if `iq_in`."""

    oscillator: Oscillator
    iq_in: bool
    iq_out: bool
    beat: int = 1

    @property
    def given(self) -> Parts:
        return Parts(self.iq_in)

    @property
    def result(self) -> Parts:
        return Parts(self.iq_out)

    def in_beats(self, beat: int) -> Link | None:
        return replace(self, beat=beat)

    @cached_property
    def stages(self) -> list[Stage]:
        return [MixerStage(self.oscillator, self.given, self.result, self.beat, self.goals)]

    def joined(self, sized: Sequence[Joint], *, last: bool) -> Joint:
        return sized[0]


@dataclass(frozen=True, eq=False, kw_only=True)
class RateLink(Link):
    """This link has `pieces`, from the higher rate down. Its `variable` is their lowpass, if any.

    `sample_rate` is that of its input.
    """

    change: RateChange
    pieces: tuple[Piece, ...]
    sample_rate: float

    @property
    def given(self) -> Parts:
        return Parts(self.twice)

    @property
    def result(self) -> Parts:
        return self.given

    @property
    def ratio(self) -> Fraction:
        return Fraction(self.change.factor) ** (1 if self.change.up else -1)

    @property
    def filter_rate(self) -> Fraction:
        place = next(i for i, piece in enumerate(self.pieces) if isinstance(piece, Lowpass))
        return max(self.ratio, Fraction(1)) / math.prod(p.factor for p in self.pieces[:place])

    @property
    def diagram(self) -> None:
        return None

    @property
    def notes(self) -> tuple[str, ...]:
        rate, pieces = self.sample_rate * self.ratio, ", then ".join(map(str, self._in_order))
        return (
            f"The rate goes {'up' if self.change.up else 'down'} to {rate:.12g} Hz by {pieces}.",
        )

    @property
    def _in_order(self) -> tuple[Piece, ...]:
        return self.pieces[:: -1 if self.change.up else 1]

    @cached_property
    def stages(self) -> list[Stage]:
        found, register = list[Stage](), Register(self.sample_rate)
        for count, piece in enumerate(self._in_order, 1):
            goals = (
                self.goals if count == len(self.pieces) else replace(self.goals, output_range=None)
            )
            if isinstance(piece, Lowpass):
                found.append(Link(self.variable, goals, self.name).filter)
            else:
                found.append(stage_of_piece(piece, register, goals, up=self.change.up))
        return found

    def joined(self, sized: Sequence[Joint], *, last: bool) -> Joint:
        counts, namings = Counter[str](), []
        for piece in self._in_order:
            counts[piece.name] += 1
            namings.append(Naming(f"{piece.name}{counts[piece.name]}_"))
        part = joining.joined(sized, namings, self.goals, last=last)
        checks = self._checks + tuple(c for c in part.certificate.checks if c.stage is None)
        filters = (j for j, p in zip(sized, self._in_order, strict=True) if isinstance(p, Lowpass))
        part = replace(
            part,
            arithmetic=replace(part.arithmetic, register=Register(self.sample_rate)),
            certificate=replace(part.certificate, checks=checks),
            once=next((joint.arithmetic for joint in filters), None),
        )
        return pairing.for_both(part) if self.twice else part

    def _lowpass(self, cycles: Floats) -> Complexes:
        (stage,) = (each for each in self.stages if isinstance(each, FilterStage))
        tangent = np.tan(np.pi * cycles)
        log_omega = np.log(np.maximum(abs(tangent), 1e-300)).reshape(1, -1)
        found = stage.variable.network.response(stage.law.values({})).at(log_omega)
        return np.where(
            tangent < 0, np.conj(found.reshape(cycles.shape)), found.reshape(cycles.shape)
        )

    @cached_property
    def _checks(self) -> tuple[Check, ...]:
        change = self.change
        built = [
            replace(p, built=self._lowpass) if isinstance(p, Lowpass) else p for p in self.pieces
        ]
        found, higher = achieved(change, built), self.sample_rate * max(float(self.ratio), 1)
        ripple, depth = found.ripple_db, found.attenuation_db
        stray = "image" if change.up else "aliasing"
        check = partial(Check, word=0, every_word=True, coverage=FIXED)
        checks = (
            check("ripple", ripple, change.ripple_db, "dB", ripple <= change.ripple_db),
            check(stray, depth, change.attenuation_db, "dB", depth >= change.attenuation_db),
            check("gain", found.gain_db, change.ripple_db, "dB", found.gain_db <= change.ripple_db),
            check("delay", found.delay / higher, None, "s", True),
        )
        refuse_misses(Certificate(checks, {}), self.goals, Circumstance.STRUCTURE)
        return checks
