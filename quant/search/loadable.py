"""The arithmetic of a loadable core: wide enough for the filters that its limits allow.

The limits do not say how a filter's sections pass their signal on, so the formats are an estimate,
with room to spare. Nothing rests on it: each filter is checked as it is loaded.
"""

import itertools
import math
from dataclasses import replace

import numpy as np

from iirforge.model import progress
from iirforge.model.errors import UnreachableError
from iirforge.model.methods.loadable import KEY, spare_gain, steps
from iirforge.model.transfer.response import Response
from iirforge.model.tuning.deviation import DeviationMask
from iirforge.model.tuning.register import Codes
from iirforge.model.tuning.variable import Linear, VariableFilter
from iirforge.quant.analysis import loaded
from iirforge.quant.analysis.certificate import Certificate, Check
from iirforge.quant.analysis.coverage import WordSet
from iirforge.quant.analysis.gains import Gains, gains
from iirforge.quant.fixed.arithmetic import Arithmetic, Law
from iirforge.quant.search import by_sections, format_search, signals, tables
from iirforge.quant.search.free_law import Precision, TooFineError, free_law
from iirforge.quant.search.goals import Goals

_BETWEEN = 12.0
"""How far an input can drive a part of a cascade whose response peaks near 1."""
_COVERAGE = "the filter after reset{}; any other is checked as its word is made"
_RETUNING = (
    "the bounds are for one loaded filter that stays put. No word is unstable, and no sequence of "
    "words can pump a section"
)


def quantise(variable: VariableFilter, goals: Goals) -> tuple[Arithmetic, Certificate]:
    register, graph = variable.register, variable.network.graph
    by_sections.refuse_pinned_coefficients(variable, goals)
    law, stability = _law(variable)
    word_set = loaded.tunings(
        register, register.reset, _COVERAGE.format(", at every cutoff" * bool(register.knobs))
    )
    own, wanted = gains(graph, law, word_set), _at_reset(variable)
    assert isinstance(variable.mask, DeviationMask)
    deviation = loaded.deviation(variable.network.factors, law, word_set, wanted, variable.mask)

    progress.report("Choosing node formats")
    room = _envelope(variable, law, own)
    fractions = format_search.fractions(graph, law, goals, room)
    unsized = Arithmetic(graph, register, law, {})
    peaks = dict(zip((node.name for node in graph.sums), room.peak[0].tolist(), strict=True))
    arithmetic = replace(unsized, formats=format_search.formats(unsized, goals, fractions, peaks))
    found = signals.by_norms(graph, law, word_set, fractions, own)
    nodes = signals.certified(arithmetic, found, goals.noise_lsb)
    retuning = replace(nodes.retuning, word=register.reset, coverage=_RETUNING)
    checks = (stability, deviation, *nodes.checks)
    return arithmetic, replace(nodes, checks=checks, retuning=retuning)


def _at_reset(variable: VariableFilter) -> Response:
    return variable.network.response(variable.values(variable.nominal))


def _law(variable: VariableFilter) -> tuple[Law, Check]:
    register = variable.register
    assert register.loadable
    g_bits, d_bits, _ = (
        round(-math.log2(step)) for step in steps(register.sample_rate, register.loadable)
    )
    laws, tolerances = [], []
    for index, section in enumerate(variable.free):
        progress.report("Making each section's tables", index / len(variable.free))
        try:
            law, found = free_law(section, register, Precision(g_bits + 1, d_bits + 1))
        except TooFineError:
            raise UnreachableError(
                f"deviation: no tables are fine enough for these limits; lower {KEY}.max_q, narrow "
                f"{KEY}.frequency or tuning.cutoff, or raise filter.accuracy_db"
            ) from None
        laws.append(law)
        tolerances.append((section, found))
    weights = {
        name: tables.linear(law, register.field(law.field)).rounded(law.frac_bits or 0)
        for name, law in variable.laws.items()
        if isinstance(law, Linear)
    }
    return by_sections.joined([*laws, Law(weights)]), by_sections.stability(register, tolerances)


def _envelope(variable: VariableFilter, law: Law, own: Gains) -> Gains:
    """Gains that few filters within the limits pass, and that after reset does not."""
    register, count = variable.register, len(variable.free)
    assert register.loadable
    most = 10 ** (register.loadable.max_gain_db / 20)
    graph = variable.network.factors.sections[0][0]
    alone = gains(graph, law, WordSet(register, _corners(variable), True, ""))
    peak, l1, power = (np.max(each, axis=0)[:-1] for each in (alone.peak, alone.l1, alone.power))
    peak[-1] = 1
    peaks = np.append(np.tile(_BETWEEN * peak, count), _BETWEEN)
    spare = spare_gain(register.sample_rate, register.loadable)
    peaks[-2:] *= most
    l1, power = (np.append(np.tile(each, count), 1) for each in (spare * l1, spare**2 * power))
    peaks, l1, power = (
        np.maximum(room, slack * np.max(each, axis=0))[None]
        for room, each, slack in ((peaks, own.peak, 1.01), (l1, own.l1, 1), (power, own.power, 1))
    )
    return Gains(peaks, l1, power, l1)


def _corners(variable: VariableFilter) -> Codes:
    """The first section at the extremes of its poles, as a bandpass and a lowpass of peak 1."""
    register = variable.register
    assert register.loadable
    frequency, q, x, bp, lp = map(register.field, register.loadable.names(0))
    poles = [(end, each) for end in frequency.codes for each in (q.highest, q.code(math.log(0.5)))]
    cutoffs = [{knob.name: end} for knob in register.knobs for end in knob.codes] or [{}]
    words = []
    for (f_code, q_code), cutoff in itertools.product([*poles, (frequency.count // 2, 0)], cutoffs):
        d = math.exp(-q.value(q_code))
        for band, low in ((d, 0), (0, min(d, 1))):
            codes = {frequency.name: f_code, q.name: q_code, x.name: x.code(0)} | cutoff
            codes |= {bp.name: bp.code(band), lp.name: lp.code(low)}
            words.append(register.pack({f.name: f.reset for f in register.fields} | codes))
    return register.unpack(words)
