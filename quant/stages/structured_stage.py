"""This stage quantises a fixed filter in a chosen structure. Its nodes are bounded by l1 norms."""

from collections.abc import Iterator
from dataclasses import replace

from iirforge.model.tuning.kinds import StructuredFilter
from iirforge.quant.analysis import coverage, end_gains
from iirforge.quant.analysis.certificate import Certificate
from iirforge.quant.analysis.prover import ByNorms, Prover
from iirforge.quant.analysis.rounding import Demands
from iirforge.quant.fixed.arithmetic import Law
from iirforge.quant.search.goals import Goals
from iirforge.quant.stages.cascade_stage import CascadeStage


class StructuredStage(CascadeStage):
    variable: StructuredFilter

    def fit(self) -> tuple[Law, Certificate]:
        law, shape = super().fit()
        ends = end_gains.checks(
            self.variable.network, self.register, law, self.variable.plain.network
        )
        return law, replace(shape, checks=(*shape.checks, *(end for end in ends if end.holds)))

    def prove(self) -> Prover:
        return ByNorms(self.graph, self.law, coverage.for_norms(self.variable), fixed=True)

    def weaker(self) -> Iterator[Prover]:
        yield self.prover

    def demands(self, goals: Goals) -> Demands:
        return Demands([name for name in self.variable.unrounded if not goals.pin(name)])
