"""The arithmetic and the certificate of a controller.

An integrator that does not leak rounds nothing, so it has neither a dead band nor a drift. Nor does
the derivative's state, so that term falls to exactly 0 while the error stays the same.
"""

from dataclasses import replace

import numpy as np

from iirforge.model.errors import InputError
from iirforge.model.sfg.statespace import Values
from iirforge.model.structures import pid
from iirforge.model.structures.network import Branch, Network
from iirforge.model.tuning.deviation import DeviationMask
from iirforge.model.tuning.mask import Figure
from iirforge.model.tuning.variable import Linear, VariableFilter
from iirforge.quant.analysis.certificate import Certificate, Check
from iirforge.quant.analysis.coverage import WordSet
from iirforge.quant.analysis.integrator import OpenLoop, corners
from iirforge.quant.analysis.rounding import Demands, Errors
from iirforge.quant.fixed.arithmetic import Arithmetic, Law
from iirforge.quant.fixed.formats import Overflow, signed_bits
from iirforge.quant.search import format_search, tables
from iirforge.quant.search.goals import Goals
from iirforge.quant.search.signals import Analysis, sized

_LEAST_BITS = 8


def law_and_checks(variable: VariableFilter, goals: Goals) -> tuple[Law, Certificate]:
    """A tuned gain is its field. The constants share the least width that keeps the accuracy."""
    lines, _ = tables.fit(variable, 0)
    pins = {name: pin.rounded(lines[name], name) for name in lines if (pin := goals.pin(name))}
    words = corners(variable.register)
    for bits in range(_LEAST_BITS, tables.MOST_BITS + 1):
        coefficients = {}
        for name, line in lines.items():
            own = variable.laws[name]
            exact = own.frac_bits if isinstance(own, Linear) else None
            coefficients[name] = line.rounded(bits - line.int_bits if exact is None else exact)
        if _deviation(variable, Law(coefficients).values(words.codes)).margin.min() >= 0:
            break
    law = Law(coefficients | pins)
    values = law.values(words.codes)
    poles = variable.network.response(values).poles()[0]
    if pid.KI in values and pid.LEAK not in values:
        poles = np.delete(poles, np.argmin(abs(poles - 1)))
    radius, deviation = abs(poles).max(initial=0, keepdims=True), _deviation(variable, values)

    one = variable.register.unpack([variable.register.reset])
    every = WordSet(variable.register, one, True, words.coverage)
    but = ", but for the integrator's pole at z = 1" * (pid.KI in values and pid.LEAK not in values)
    own_poles = replace(every, coverage=("every word" if one else every.coverage) + but)
    terms = replace(every, coverage="every word, in each term apart") if one else every
    checks = (
        own_poles.check("stability", radius, 1 - 1e-14 - radius, 1.0, ""),
        terms.check("deviation", deviation.values, deviation.margin, deviation.limit, "dB"),
    )
    return law, Certificate(checks, {})


def _deviation(variable: VariableFilter, values: Values) -> Figure:
    """The worst of each term alone, whatever its gain, and of a fixed controller as a whole."""
    mask, network = variable.mask, variable.network
    assert isinstance(mask, DeviationMask)
    ideal = variable.values(variable.register.unpack([variable.register.reset]))
    alone = Network((Branch(network.branches[0].sections[:1]),))
    names = [name for name in (pid.KP, pid.KI, pid.KD) if name in ideal]

    def apart(given: Values) -> Values:
        first = {name: np.ravel(column)[0] for name, column in given.items()}
        return first | {
            name: row * (1 if isinstance(variable.laws[name], Linear) else first[name])
            for name, row in zip(names, np.eye(len(names)), strict=True)
        }

    with np.errstate(all="ignore"):
        responses = alone.response(apart(values)), alone.response(apart(ideal))
        figures = [replace(mask, floor=0.0).measure(*responses, {})["deviation"]]
        if not variable.register.fields:
            figures += mask.measure(network.response(values), network.response(ideal), {}).values()
    worst = np.concatenate([figure.values for figure in figures]).max(keepdims=True)
    margin = np.concatenate([figure.margin for figure in figures]).min(keepdims=True)
    return replace(figures[0], values=worst, margins=margin[None])


def signals(variable: VariableFilter, law: Law, goals: Goals) -> tuple[Arithmetic, Certificate]:
    graph, output, words = variable.network.graph, goals.output, corners(variable.register)
    names, lsb = [node.name for node in graph.sums], 2.0**-output.frac_bits
    low, high = output.limits or (0 if goals.unsigned else output.lowest, output.highest)
    clamped = [name for name in pid.clamped(graph) if name == pid.SUM or output.limits]
    leaky = pid.LEAK in law.coefficients
    exact = [name for name in (pid.STEP, pid.LAG, *[pid.SUM] * (not leaky)) if name in names]
    for name in filter(goals.pin, [*clamped, *exact]):
        raise InputError(
            f"formats: {name} cannot be pinned, since its format is what keeps the controller "
            "from drifting or winding up; pin the other nodes by name"
        )

    # A clamp's steps are at least as fine as the output's, in which its limits are given.
    demands = Demands(exact, dict.fromkeys(clamped, output.frac_bits))
    loop = OpenLoop(graph, law, words, max(-low, high) * lsb, clamped=pid.OUT in clamped)
    fractions = format_search.fractions(graph, law, goals, loop.gains, demands)
    errors = Errors.of(graph, law, fractions := demands.met(graph, law, fractions))
    peaks = loop.peaks(errors.worst)
    error, noise = errors.bound(loop.gains), errors.rms(loop.gains)
    found = Analysis(words, fractions, peaks, error, noise, words, peaks)
    arithmetic, certificate = sized(variable, law, goals, found, saturating=False)
    if certificate["overflow"].missed:
        arithmetic, certificate = sized(variable, law, goals, found)

    formats = dict(arithmetic.formats)
    for name in clamped:
        finer = fractions[name] - output.frac_bits
        limits = low << finer, high << finer
        bits = max(2, signed_bits(*limits))
        formats[name] = replace(formats[name], bits=bits, overflow=Overflow.SATURATE, limits=limits)
    if pid.SUM in exact:
        drift = np.full(len(words), errors.worst[names.index(pid.SUM)] / lsb)
        check = words.check("drift", drift, -drift, 0.0, "LSB a sample")
        certificate = replace(certificate, checks=(*certificate.checks, check), rests=False)
    # The corners bound every word, but are no profile of those between.
    checks = tuple(replace(check, profile=((), ())) for check in certificate.checks)
    certificate = replace(certificate, checks=checks, retuning=_retuning(variable, certificate))
    return replace(arithmetic, formats=formats), certificate


def _retuning(variable: VariableFilter, certificate: Certificate) -> Check:
    fixed = certificate.without_register
    if not variable.register.fields:
        return fixed
    holds = not (certificate["overflow"].missed or certificate["rounding"].missed)
    how = "every input and every sequence of words, since no gain is inside a loop"
    how = how if holds else "the pinned formats are too narrow for it"
    return replace(fixed, holds=holds, coverage=how, unproved=not holds)
