"""This stage quantises a fixed filter in a chosen structure.

Its coefficients move within the mask to few signed digits, and l1 norms bound its nodes.
"""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from iirforge.model import progress
from iirforge.model.arrays import Floats
from iirforge.model.structures.multiplying import SHORT_BITS, significant_bits
from iirforge.model.tuning.kinds import StructuredFilter
from iirforge.model.tuning.mask import Figure
from iirforge.quant.analysis import coverage, end_gains
from iirforge.quant.analysis.certificate import Certificate
from iirforge.quant.analysis.coverage import WordSet
from iirforge.quant.analysis.prover import ByNorms, Prover
from iirforge.quant.analysis.rounding import Demands
from iirforge.quant.fixed.arithmetic import Law
from iirforge.quant.fixed.coefficients import Coefficient
from iirforge.quant.search import law_search, tables
from iirforge.quant.search.digit_search import DigitProblem, Flags, fewest_digits, to_bits
from iirforge.quant.search.goals import Goals
from iirforge.quant.search.refusals import RefusalError
from iirforge.quant.search.screen import Screen
from iirforge.quant.stages.cascade_stage import CascadeStage

_NANOSECONDS = 7e8
"""The search for one filter's digits takes about this long."""


class StructuredStage(CascadeStage):
    variable: StructuredFilter

    def fit(self) -> tuple[Law, Certificate]:
        """Add a check for each exact gain of the designed filter that is still exact."""
        try:
            law, shape = super().fit()
        except RefusalError as refusal:
            if self.goals.pins or self.goals.coefficient_bits:
                raise
            name = self.variable.network.structure
            cause = f'filter.structure = "{name}" cannot hold this filter: {refusal.cause}'
            raise RefusalError(cause, "choose another structure") from None
        networks = self.variable.network, self.variable.plain.network
        ends = end_gains.checks(networks[0], self.register, law, like=networks[1])
        return law, replace(shape, checks=(*shape.checks, *(end for end in ends if end.holds)))

    def found(self, searched: WordSet, ideal: Mapping[str, Figure]) -> Law:
        """Search for the digits. If nothing keeps the mask, round to the widest that is allowed."""
        progress.report("Searching for coefficients with few digits")
        names, most = self.graph.coefficients, self.goals.coefficient_bits or tables.MOST_BITS
        real = {name: float(value[0]) for name, value in self.variable.values({}).items()}
        settled = {n: v for n in names if (v := self._settled(n, real[n], most)) is not None}
        start, best = np.array([(real | settled)[name] for name in names]), None
        counts = Counter(term.coefficient for term in self.graph.products)
        uses = np.array([0 if name in settled else counts[name] for name in names], np.int64)

        def passes(vectors: Floats) -> Flags:
            values = dict(zip(names, vectors.T, strict=True))
            figures = law_search.measure(self.variable, values, {}).values()
            return np.asarray(np.all([figure.margin >= 0 for figure in figures], axis=0))

        if uses.any():
            screen = Screen(self.variable, names)
            guide = screen.errors, screen.units, screen.nanoseconds
            # Fewer digits are not worth a second multiplier, where one port is wide enough.
            port = min(most, self.goals.multiplier[1]) if self.goals.block_in_bits else most
            if port < most and passes(np.where(uses, to_bits(start, port), start)[None])[0]:
                most = port
            best = fewest_digits(DigitProblem(start, uses, passes, *guide, most), _NANOSECONDS)
        chosen = np.where(uses, to_bits(start, most), start) if best is None else best
        return Law(dict(zip(names, map(_constant, chosen.tolist()), strict=True)))

    def _settled(self, name: str, value: float, most: int) -> float | None:
        """Return the value of a coefficient that is pinned or exactly given, and so cannot move."""
        if pin := self.goals.pin(name):
            pinned = pin.rounded(tables.Lines(np.array([value]), np.zeros(1)), name)
            return pinned.bases[0] * 2.0**-pinned.frac_bits
        exact = self.variable.keeps_exact and significant_bits(value) <= min(SHORT_BITS, most)
        return value if exact else None

    def prove(self) -> Prover:
        return ByNorms(self.graph, self.law, coverage.for_norms(self.variable), fixed=True)

    def weaker(self) -> Iterator[Prover]:
        yield self.prover

    def demands(self, goals: Goals) -> Demands:
        return Demands([name for name in self.variable.unrounded if not goals.pin(name)])


def _constant(value: float) -> Coefficient:
    """Hold `value` exactly, in the fewest bits."""
    whole, scale = value.as_integer_ratio()
    zeros = (whole & -whole or 1).bit_length() - 1
    bits = max(significant_bits(value), 2)
    return Coefficient(bits, scale.bit_length() - 1 - zeros, (whole >> zeros,))
