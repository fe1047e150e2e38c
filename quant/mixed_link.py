"""The link of a band that is built as two mixers around a real filter."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from iirforge.model.forms.formed_filter import FormedFilter
from iirforge.model.sfg.pairs import I_AND_Q
from iirforge.model.sfg.parts import IQ, Parts
from iirforge.model.sfg.series import Naming
from iirforge.model.structures import heterodyne, mixer
from iirforge.model.tuning.kinds import MixableBand
from iirforge.model.tuning.mixed_mask import MixedMask
from iirforge.quant import joining, pairing
from iirforge.quant.analysis.certificate import Check
from iirforge.quant.analysis.end_gains import ENDS
from iirforge.quant.diagram import BlockDiagram
from iirforge.quant.fixed.coefficients import Coefficient
from iirforge.quant.joining import Joint
from iirforge.quant.quantise import Link
from iirforge.quant.search.oscillator_tables import OscillatorTables, oscillator_tables
from iirforge.quant.stages.band_mixers import BandMixer, FirstMixer, mixers_law, phase_bits, step_of
from iirforge.quant.stages.gain_stage import GainStage
from iirforge.quant.stages.stage import Stage


@dataclass(frozen=True, eq=False, kw_only=True)
class MixedLink(Link):
    """This link builds `band`. Its `variable` is the real filter between the mixers, in any form.

    A real band takes I and Q alike if it is `doubled`.
    """

    band: MixableBand
    step: Coefficient
    waves: OscillatorTables
    doubled: bool

    @classmethod
    def of(cls, link: Link) -> "MixedLink":
        """Put mixers in the place of the turns of the band that `link` has."""
        band = link.variable
        assert isinstance(band, MixableBand)
        real, step = band.mixing.real, step_of(band.mixing, band.register)
        assert isinstance(real.mask, MixedMask)
        waves = oscillator_tables(real.mask.spur_db, phase_bits(step), min(link.goals.multiplier))
        real = replace(real, mask=replace(real.mask, amplitude=waves.amplitude, error=waves.error))
        return cls(
            real, link.goals, link.name, True, band=band, step=step, waves=waves, doubled=link.twice
        )

    @property
    def given(self) -> Parts:
        return IQ if self.doubled else self.band.network.given

    @property
    def result(self) -> Parts:
        return IQ if self.doubled else self.band.network.result

    @property
    def diagram(self) -> BlockDiagram:
        mixers = heterodyne.Mixers(real=not self.band.network.result.iq)
        return replace(BlockDiagram.of(self.band.mixing.real), mixers=mixers)

    @property
    def _beat(self) -> int:
        return self.variable.network.form.lanes if isinstance(self.variable, FormedFilter) else 1

    @cached_property
    def filter(self) -> Stage:
        return Link(self.variable, replace(self.goals, output_range=None), self.name).filter

    @cached_property
    def stages(self) -> list[Stage]:
        """The second mixer has the field of the centre, which so comes after the filter's."""
        network, waves, goals = self.band.network, self.waves, replace(self.goals, pins={})
        law, inner = mixers_law(self.step, waves, self._beat), replace(goals, output_range=None)
        whole = self.band.register
        centre = replace(whole, fields=whole.fields[len(self.filter.register.fields) :])
        down = FirstMixer(
            mixer.mixing(network.given, IQ, self._beat),
            replace(whole, fields=()),
            inner,
            law,
            waves.most_of_both if network.given.iq else waves.most,
        )
        down.angle_bits = waves.angle_bits
        up = BandMixer(
            heterodyne.mixing_up(network.result, self._beat),
            centre,
            inner if goals.gain else goals,
            law,
            waves.most_of_both * (1 if network.result.iq else 2),
        )
        return [down, self.filter, up, *([GainStage(up, goals)] if goals.gain else [])]

    def joined(self, sized: Sequence[Joint], *, last: bool) -> Joint:
        down, real, *others = sized
        checks = (self._of_band(each) for each in real.certificate.checks if each.name not in ENDS)
        real = replace(real, certificate=replace(real.certificate, checks=tuple(checks)))
        endings = [heterodyne.DOWN, heterodyne.FILTERED, self.stages[2].ending][: len(sized) - 1]
        namings = [*(Naming(ending=each) for each in endings), Naming()]
        pair = I_AND_Q if self.band.network.result.iq else heterodyne.QUADRATURE
        joints = [down, pairing.for_both(real, pair), *others]
        part = joining.joined(joints, namings, self.goals, last=last)
        whole = part.arithmetic
        settings = (n for n, c in whole.law.coefficients.items() if c.field not in whole.angles)
        part = replace(
            part,
            certificate=replace(part.certificate, mask_ranges=real.certificate.mask_ranges),
            once=replace(real.arithmetic, register=whole.register, law=whole.law.part(settings)),
        )
        return pairing.for_both(part) if self.doubled else part

    def _of_band(self, check: Check) -> Check:
        """Say which words of the band a check of its filter covers."""
        if not self.stages[2].register.fields:
            return check
        if not check.every_word:
            return replace(check, coverage=f"{check.coverage}, of the filter between the mixers")
        own = "every code of bandwidth, and " * bool(self.filter.register.fields)
        return replace(check, coverage=f"{own}any centre, by bounds on the mixers")
