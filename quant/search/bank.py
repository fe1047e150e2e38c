"""A bank as one filter with a long field, for the quantiser; and its result as a bank again."""

from dataclasses import replace

import numpy as np

from iirforge.model.tuning.bank import Bank
from iirforge.model.tuning.register import PROTOTYPE, Register
from iirforge.model.tuning.variable import Smooth, VariableFilter
from iirforge.quant.analysis.certificate import Certificate, Check
from iirforge.quant.fixed.arithmetic import Arithmetic, Law
from iirforge.quant.fixed.coefficients import Derived, Part, Scale

ROW = "bank_code"
"""The joint code, in the integer law."""


def joined(variable: VariableFilter, bank: Bank) -> VariableFilter:
    """The same words, with the joint field in the place of its two parts."""
    register = variable.register
    others = register.fields[register.fields.index(bank.field) + 1 :]
    return replace(variable, register=replace(register, fields=(bank.joint, *others)))


def parted(
    variable: VariableFilter, bank: Bank, arithmetic: Arithmetic, certificate: Certificate
) -> tuple[Arithmetic, Certificate]:
    register = variable.register
    checks = [_own(check, bank, register) for check in certificate.checks]
    law = _law(variable, bank, arithmetic.law) if bank.width else arithmetic.law
    return (
        replace(arithmetic, register=register, law=law),
        replace(certificate, checks=tuple(checks)),
    )


def _law(variable: VariableFilter, bank: Bank, law: Law) -> Law:
    """A weight needs one row for each prototype, and the scale only the width's code."""
    assert bank.width
    coefficients, scale = dict(law.coefficients), law.scale
    for name, own in law.coefficients.items():
        real = variable.laws[name]
        if isinstance(real, Smooth) and real.scaled:
            coefficients[name] = replace(own, field=ROW)
        elif isinstance(real, Smooth):
            rows = slice(None, None, bank.size >> own.segment_bits)
            table = replace(own, bases=own.bases[rows], slopes=own.slopes[rows])
            coefficients[name] = replace(table, field=PROTOTYPE, segment_bits=0)
    if scale:
        thresholds = tuple(code for code in scale.thresholds if code < bank.size)
        scale = Scale(bank.width.name, thresholds, scale.shifts[: len(thresholds) + 1])
    row = Derived(bank.joint.bits, (Part(bank.size, PROTOTYPE), Part(1, bank.width.name)))
    return Law(coefficients, scale, {ROW: row})


def _own(check: Check, bank: Bank, register: Register) -> Check:
    """A check of one prototype's mask gets its plain name. Any other is profiled at its worst."""
    number, _, name = check.name.rpartition(" ")
    words, figures = map(np.array, check.profile)
    if not len(words):
        return check
    shown = int(number) if number else register.unpack([check.word])[PROTOTYPE][0]
    own = register.unpack(check.profile[0])[PROTOTYPE] == shown
    check = replace(check, profile=(tuple(words[own].tolist()), tuple(figures[own].tolist())))
    if not number:
        return check
    some = "every word" if check.every_word else "a sample of the words"
    coverage = f"{some} of prototype {number}, whose order is {bank.orders[int(number)]}"
    return replace(check, name=name, coverage=coverage, prototype=int(number))
