"""From an equaliser to its arithmetic and its certificate, one band at a time."""

import math
from collections.abc import Sequence
from dataclasses import replace
from fnmatch import fnmatchcase

import numpy as np

from iirforge.model import progress
from iirforge.model.errors import InputError, UnreachableError
from iirforge.model.transfer.response import Response
from iirforge.model.tuning.deviation import DeviationMask, as_error
from iirforge.model.tuning.free import FreeSection
from iirforge.model.tuning.register import Register
from iirforge.model.tuning.variable import VariableFilter
from iirforge.quant.analysis import cascade
from iirforge.quant.analysis.certificate import Certificate, Check
from iirforge.quant.analysis.coverage import WordSet
from iirforge.quant.analysis.gains import Gains, gains
from iirforge.quant.analysis.rounding import Errors
from iirforge.quant.analysis.tolerances import Tolerances, cannot_be_pumped, polynomials
from iirforge.quant.fixed.arithmetic import Arithmetic, Law
from iirforge.quant.search import equaliser, format_search, signals
from iirforge.quant.search.goals import Goals

BY_TABLES = "every word, bounded from the errors of each table"
_LOUD_WORDS = 32


def quantise(variable: VariableFilter, goals: Goals) -> tuple[Arithmetic, Certificate]:
    assert isinstance(variable.mask, DeviationMask)
    register, limit = variable.register, variable.mask.limit_db
    refuse_pinned_coefficients(variable, goals)
    allowed = math.expm1(math.log1p(as_error(limit)) / len(variable.free))
    bands, reaches = [], []
    for index, section in enumerate(variable.free):
        progress.report("Choosing and proving each band", index / len(variable.free))
        bands.append(equaliser.band(variable, section, allowed))
        if (reach := bands[-1].reach()) is None:
            raise UnreachableError(
                f"retuning: no proof was found for band {index + 1}; narrow its ranges of q, "
                "gain and frequency"
            )
        reaches.append(reach)
    law = joined([band.law for band in bands])

    error = math.prod(1 + band.error for band in bands) - 1
    word = _word(register, {name: code for band in bands for name, code in band.codes.items()})
    deviation = -20 * math.log10(1 - error)
    shape = (
        stability(register, [(band.section, band.tolerances) for band in bands]),
        Check("deviation", deviation, limit, "dB", deviation <= limit, word, True, BY_TABLES),
    )
    found = _analysis(variable, law, goals, cascade.in_cascade(reaches))
    arithmetic, nodes = signals.sized(variable, law, goals, found, saturating=False)
    if not nodes.holds:
        arithmetic, nodes = signals.sized(variable, law, goals, found)
        reason = "the pinned formats are too narrow for the proof"
        retuning = replace(nodes.retuning, coverage=reason, word=register.reset)
    else:
        retuning = signals.proved(nodes, found)
    return arithmetic, replace(nodes, checks=shape + nodes.checks, retuning=retuning)


def joined(laws: Sequence[Law]) -> Law:
    return Law(
        {name: each for law in laws for name, each in law.coefficients.items()},
        derived={name: each for law in laws for name, each in law.derived.items()},
    )


def refuse_pinned_coefficients(variable: VariableFilter, goals: Goals) -> None:
    graph = variable.network.graph
    for pattern in goals.pins:
        if not any(fnmatchcase(node.name, pattern) for node in graph.inner):
            raise InputError(
                f"formats: {pattern!r} matches no node. Only nodes can be pinned in this kind of "
                "core, and filter.accuracy_db sets the widths of its coefficients"
            )


def stability(register: Register, sections: Sequence[tuple[FreeSection, Tolerances]]) -> Check:
    """A pole's radius is greatest at a corner of the ranges of g and d, and of their errors."""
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
                if (radius := float(Response((rows,)).pole_radius().max())) > worst:
                    worst, word = radius, _word(register, g_codes | d_codes)
    return Check("stability", worst, 1.0, "", holds and worst < 1, word, True, BY_TABLES)


def _word(register: Register, codes: dict[str, int]) -> int:
    return register.pack({field.name: field.reset for field in register.fields} | codes)


def _analysis(
    variable: VariableFilter, law: Law, goals: Goals, reach: cascade.Reach
) -> signals.Analysis:
    """The power gain of an error is taken as its bound squared, so the noise is a bound too."""
    graph, register = variable.network.graph, variable.register
    peak, l1 = reach.gains[None, :, 0], reach.gains[None, -1, 1:]
    paths = Gains(peak, l1, l1**2, l1)
    progress.report("Choosing node formats")
    fractions = format_search.fractions(graph, law, goals, paths)
    errors = Errors.of(graph, law, fractions)
    peaks = peak + reach.gains[:, 1:] @ errors.worst
    loud = WordSet(register, register.unpack(_corner_words(register)), True, "")
    every = WordSet(register, register.unpack([register.reset]), True, "every word, band by band")
    steady = gains(graph, law, loud).peak
    return signals.Analysis(
        every, fractions, peaks, errors.bound(paths), errors.rms(paths), loud, steady, reach.decay
    )


def _corner_words(register: Register) -> list[int]:
    """Reset, every field at its top, and some words with each field at an end."""
    rng = np.random.default_rng(0)
    ends = [[1] * len(register.fields), *rng.integers(2, size=(_LOUD_WORDS, len(register.fields)))]
    words = [
        register.pack({f.name: f.codes[-top] for f, top in zip(register.fields, row, strict=True)})
        for row in ends
    ]
    return [register.reset, *words]
