"""A loadable filter beside other stages, or under a limit on the gain."""

from collections.abc import Iterator
from dataclasses import replace

from iirforge.model.sfg.graph import OUTPUT
from iirforge.quant.analysis.allowance import Allowing, checks
from iirforge.quant.analysis.certificate import CERTIFIED, Allowance, Certificate
from iirforge.quant.analysis.coverage import WordSet
from iirforge.quant.analysis.prover import FULL_SCALE, Prover
from iirforge.quant.fixed.arithmetic import Arithmetic
from iirforge.quant.search.goals import Goals
from iirforge.quant.stages.loadable_stage import LoadableStage
from iirforge.quant.stages.stage import Quantised


class AllowedStage(LoadableStage):
    """Its figures are those that any loaded filter is allowed, not those of the one after reset."""

    def weaker(self) -> Iterator[Prover]:
        register, room = self.register, next(super().weaker()).guide(FULL_SCALE, faithful=True)
        yield Allowing(room, WordSet(register, register.unpack([register.reset]), True, CERTIFIED))

    def finished(self, arithmetic: Arithmetic, certificate: Certificate, goals: Goals) -> Quantised:
        allowance = Allowance(
            signal=goals.signal.peak,
            peak=certificate.bounds[OUTPUT].peak,
            frac_bits=goals.output.frac_bits,
            error=certificate["rounding"].worst,
            noise=certificate["noise"].worst,
        )
        certificate = replace(certificate, allowance=allowance)
        self.refuse_misses(Certificate(tuple(checks(arithmetic, certificate, self._at_reset)), {}))
        return arithmetic, certificate
