"""A tuned overall gain: one product in each lane, after a filter.

The gain is outside every loop, so its greatest value bounds it for any sequence of gains.
"""

import numpy as np

from iirforge.model.errors import UnreachableError
from iirforge.model.tuning import level
from iirforge.model.tuning.register import GAIN, Field, Register
from iirforge.quant.analysis.certificate import Certificate, Check
from iirforge.quant.analysis.coverage import WordSet
from iirforge.quant.analysis.prover import Prover, without_memory
from iirforge.quant.fixed.arithmetic import Law
from iirforge.quant.fixed.coefficients import Coefficient
from iirforge.quant.search import tables
from iirforge.quant.search.goals import Goals
from iirforge.quant.stages.stage import Stage

LIMIT_DB = 0.002
"""How far the gain may be from its setting."""


class GainStage(Stage):
    title = GAIN

    def __init__(self, after: Stage, goals: Goals) -> None:
        assert goals.gain
        register = Register(after.register.sample_rate, (goals.gain,))
        super().__init__(level.graph(after.graph.output_lanes), register, goals)

    def fit(self) -> tuple[Law, Certificate]:
        table, check = _table(self.register.field(GAIN))
        return Law({level.LEVEL: table}), Certificate((check,), {})

    def prove(self) -> Prover:
        table = self.law.coefficients[level.LEVEL]
        loudest = {GAIN: np.array([self.register.field(GAIN).highest])}
        word_set = WordSet(self.register, loudest, True, f"every code of {GAIN}")
        prover = without_memory(self.graph, max(table.bases) * 2.0**-table.frac_bits, word_set)
        prover.how = "since the gain is outside every loop"
        return prover


def _table(gain: Field) -> tuple[Coefficient, Check]:
    """Tabulate every code's gain, so 0 dB is exactly 1. The check's `word` is the worst code."""
    wanted = level.level(gain, np.arange(gain.count))
    for frac_bits in range(tables.MOST_BITS):
        table = tables.Lines(wanted, 0 * wanted, gain).rounded(frac_bits)
        errors = abs(20 * np.log10(np.maximum(np.ldexp(table.bases, -frac_bits), 1e-99) / wanted))
        if errors.max() <= LIMIT_DB and table.bits <= tables.MOST_BITS:
            worst, code, how = float(errors.max()), int(errors.argmax()), f"every code of {GAIN}"
            return table, Check("level", worst, LIMIT_DB, "dB", True, code, True, how)
    raise UnreachableError(f"tuning.{GAIN} spans more than {tables.MOST_BITS} bits hold; narrow it")
