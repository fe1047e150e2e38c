"""A bank, which is quantised as one cascade with a long field in the place of two."""

from dataclasses import replace

import numpy as np

from iirforge.model.arrays import Integers
from iirforge.model.forms.formed_filter import FormedFilter
from iirforge.model.tuning.bank import Bank
from iirforge.model.tuning.kinds import BankFilter
from iirforge.model.tuning.register import PROTOTYPE, Field, Register
from iirforge.model.tuning.variable import Smooth, VariableFilter
from iirforge.quant.analysis.certificate import Certificate, Check
from iirforge.quant.analysis.in_turn import InTurn
from iirforge.quant.fixed.arithmetic import Arithmetic, Law
from iirforge.quant.fixed.coefficients import Derived, Part, Scale
from iirforge.quant.search.goals import Goals
from iirforge.quant.search.refusals import Circumstance
from iirforge.quant.stages.cascade_stage import CascadeStage, Flags
from iirforge.quant.stages.stage import Quantised

ROW = "bank_code"
"""This names the derived code that joins the prototype and the width."""


class BankStage(CascadeStage):
    method, circumstance = InTurn, Circumstance.BANK

    def __init__(self, variable: VariableFilter, goals: Goals) -> None:
        plain = variable.mask.plain if isinstance(variable, FormedFilter) else variable
        assert isinstance(plain, BankFilter)
        self._bank, self._parted = plain.mask, plain.register
        super().__init__(jointly(variable), goals)

    def refuse_misses(self, certificate: Certificate) -> None:
        labelled = (_labelled(check, self._bank) for check in certificate.checks)
        super().refuse_misses(replace(certificate, checks=tuple(labelled)))

    def fit(self) -> tuple[Law, Certificate]:
        """Fit the law, but put off refusing a miss until its check names its prototype."""
        goals, self.goals = self.goals, replace(self.goals, allow_misses=True)
        found, self.goals = super().fit(), goals
        return found

    def ranges(
        self, field: Field, codes: Integers, keeps: Flags
    ) -> tuple[tuple[float, float], ...]:
        """Find the ranges of width over which every prototype keeps its mask."""
        if self._bank.width is None:
            return ()
        widths, rows = np.unique(codes % self._bank.size, return_inverse=True)
        return super().ranges(self._bank.width, widths, np.bincount(rows, ~keeps) == 0)

    def finished(self, arithmetic: Arithmetic, certificate: Certificate, goals: Goals) -> Quantised:
        checks = tuple(_own(check, self._bank, self._parted) for check in certificate.checks)
        law = (
            law_of_two_fields(self.variable, self._bank, self.law) if self._bank.width else self.law
        )
        arithmetic = replace(arithmetic, register=self._parted, law=law)
        return arithmetic, replace(certificate, checks=checks)


def jointly(variable: VariableFilter) -> VariableFilter:
    """Give a bank, in any form, one long field in the place of the width and the prototype."""
    if isinstance(variable, FormedFilter):
        plain = jointly(variable.mask.plain)
        return replace(variable, register=plain.register, mask=replace(variable.mask, plain=plain))
    assert isinstance(variable, BankFilter)
    return variable.jointly


def law_of_two_fields(variable: VariableFilter, bank: Bank, law: Law) -> Law:
    """Rewrite `law` for two fields: a weight reads only the prototype, the scale only the width."""
    assert bank.width
    coefficients, (scale, *_) = dict(law.coefficients), [*law.scales, None]
    if scale:
        thresholds = tuple(code for code in scale.thresholds if code < bank.size)
        scale = Scale(bank.width.name, thresholds, scale.shifts[: len(thresholds) + 1])
    for name, own in law.coefficients.items():
        if not isinstance(real := variable.laws[name], Smooth):
            continue
        moves = any(own.slopes) or np.ptp(np.reshape(own.bases, (len(bank.masks), -1)), 1).any()
        if real.scaled or moves:
            coefficients[name] = replace(own, field=ROW, scale=own.scale and scale)
        else:
            rows = slice(None, None, bank.size >> own.segment_bits)
            table = replace(own, bases=own.bases[rows], slopes=own.slopes[rows])
            coefficients[name] = replace(table, field=PROTOTYPE, segment_bits=0)
    row = Derived(bank.joint.bits, (Part(bank.size, PROTOTYPE), Part(1, bank.width.name)))
    return Law(coefficients, {ROW: row})


def _own(check: Check, bank: Bank, register: Register) -> Check:
    """Label a check with its prototype. If all share it, keep the worst prototype's profile."""
    number = check.name.rpartition(" ")[0]
    words, figures = map(np.array, check.profile)
    if not len(words):
        return check
    shown = int(number) if number else register.unpack([check.word])[PROTOTYPE][0]
    own = register.unpack(check.profile[0])[PROTOTYPE] == shown
    check = replace(check, profile=(tuple(words[own].tolist()), tuple(figures[own].tolist())))
    return _labelled(check, bank)


def _labelled(check: Check, bank: Bank) -> Check:
    """Move the prototype's number, if the check has one, from its name to its own field."""
    number, _, name = check.name.rpartition(" ")
    if not number:
        return check
    some = "every word" if check.every_word else "a sample of the words"
    coverage = f"{some} of prototype {number}, whose order is {bank.orders[int(number)]}"
    return replace(check, name=name, coverage=coverage, prototype=int(number))
