"""A tuned overall gain, after a filter that was quantised for an output finer than the real one.

The gain is outside every loop, so whatever was proved of the filter stays proved, for any sequence
of gains too. Its greatest value multiplies the filter's error, and the output rounds once more.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from iirforge.model.errors import UnreachableError
from iirforge.model.tuning import level
from iirforge.model.tuning.register import GAIN, Field
from iirforge.quant.analysis.certificate import Bound, Certificate, Check
from iirforge.quant.analysis.rounding import exact_frac_bits, mode
from iirforge.quant.fixed.arithmetic import Arithmetic
from iirforge.quant.fixed.coefficients import Coefficient
from iirforge.quant.fixed.formats import Format, Overflow, Rounding, signed_bits
from iirforge.quant.search import tables
from iirforge.quant.search.goals import Goals

LIMIT_DB = 0.002
"""How far the gain may be from its setting."""
_ROUNDING_NOISE = 12**-0.5
_BIAS = 0.25
"""The mean of a truncation to half a step, which takes the place of a rounding."""
Quantised = tuple[Arithmetic, Certificate]


def levelled(quantise: Callable[[Goals], Quantised], goals: Goals) -> Quantised:
    assert goals.gain
    table, check = _table(goals.gain)
    most = max(table.bases) * 2.0**-table.frac_bits
    extra, noise = _finer(most, goals.noise_lsb)
    inner = replace(goals, gain=None, output_range=None, noise_lsb=noise)
    arithmetic, certificate = quantise(replace(inner, output_bits=goals.output_bits + extra))

    old, shift = arithmetic.graph, arithmetic.register.bits
    graph, register = level.in_graph(old), level.in_register(arithmetic.register, goals.gain)
    law = replace(arithmetic.law, coefficients=arithmetic.law.coefficients | {level.LEVEL: table})
    formats, bounds = dict(arithmetic.formats), dict(certificate.bounds)
    fractions = {name: form.frac_bits for name, form in formats.items()}
    overflow = Overflow.IMPOSSIBLE if certificate.retuning.holds else Overflow.SATURATE
    for node in old.sums[-old.output_lanes :]:
        rounding, bound = mode(replace(node, name="")), bounds[node.name]
        frac_bits = fractions[node.name] + (rounding is Rounding.FLOOR)
        frac_bits = min(frac_bits, exact_frac_bits(old, law, fractions, node))
        peak = math.ceil(bound.peak * 2.0**frac_bits)
        before = level.unweighted(node.name)
        formats[before] = Format(signed_bits(-peak, peak), frac_bits, rounding, overflow)
        formats[node.name], half = goals.output, 2.0**-goals.output.frac_bits / 2
        steady = bound.steady and most * bound.steady + half
        bounds |= {before: bound, node.name: Bound(most * bound.peak + half, bound.word, steady)}

    loudest, share = goals.gain.highest << shift, most * 2.0**-extra
    checks = [_moved(each, goals, share, shift) for each in certificate.checks]
    checks.append(replace(check, word=register.reset % (1 << shift) + (check.word << shift)))
    return Arithmetic(graph, register, law, formats), replace(
        certificate,
        checks=tuple(checks),
        bounds={name: replace(each, word=each.word + loudest) for name, each in bounds.items()},
        retuning=_retuning(certificate.retuning, loudest, fixed=not shift),
    )


def _table(gain: Field) -> tuple[Coefficient, Check]:
    """A row for each code, so that 0 dB is exactly 1. The check's `word` is the worst code."""
    wanted = level.level(gain, np.arange(gain.count))
    for frac_bits in range(tables.MOST_BITS):
        table = tables.Lines(wanted, 0 * wanted, gain).rounded(frac_bits)
        errors = abs(20 * np.log10(np.maximum(np.ldexp(table.bases, -frac_bits), 1e-99) / wanted))
        if errors.max() <= LIMIT_DB and table.bits <= tables.MOST_BITS:
            worst, code, how = float(errors.max()), int(errors.argmax()), f"every code of {GAIN}"
            return table, Check("level", worst, LIMIT_DB, "dB", True, code, True, how)
    raise UnreachableError(f"tuning.{GAIN} spans more than {tables.MOST_BITS} bits hold; narrow it")


def _finer(most: float, noise_lsb: float | None) -> tuple[int, float | None]:
    """The bits to add to the filter's own output, and the noise that it may have in their steps."""
    if noise_lsb is None:
        return max(0, math.ceil(math.log2(most)) + 1), None
    left = math.sqrt(noise_lsb**2 - _ROUNDING_NOISE**2) / most
    extra = max(0, math.ceil(math.log2((0.35 + _BIAS) / left)))
    return extra, left * 2**extra - _BIAS


def _moved(check: Check, goals: Goals, share: float, shift: int) -> Check:
    """`check` for the whole core. A step of the filter's output is up to `share` of the core's."""
    assert goals.gain
    of_output: dict[str, Callable[[float], float]] = {
        "rounding": lambda error: 0.5 + share * error,
        "noise": lambda rms: math.hypot(_ROUNDING_NOISE, share * (rms + _BIAS)),
    }
    figure = of_output.get(check.name, float)
    code = (goals.gain.highest if check.name in of_output else goals.gain.reset) << shift
    words, figures = check.profile
    if check.name == "noise":
        check = replace(check, limit=goals.noise_lsb)
    elif check.name not in ("stability", "overflow", "rounding"):
        check = replace(check, coverage=f"{check.coverage}, before {GAIN}")
    profile = tuple(word + code for word in words), tuple(map(figure, figures))
    return replace(check, worst=figure(check.worst), word=check.word + code, profile=profile)


def _retuning(check: Check, loudest: int, *, fixed: bool) -> Check:
    check = replace(check, word=check.word + loudest)
    return replace(check, coverage="the gain is outside every loop") if fixed else check
