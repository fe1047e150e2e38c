"""The integer law of a raw loadable core, and the gains that its nodes are sized for."""

from dataclasses import replace

import numpy as np

from iirforge.model.methods import raw_sections
from iirforge.model.sfg.graph import Graph, Sum
from iirforge.model.sfg.statespace import ERRORS, LAST, state_space
from iirforge.model.transfer.analogue_sections import AnalogueSection
from iirforge.model.tuning.kinds import LoadableFilter
from iirforge.model.tuning.variable import Linear
from iirforge.quant.analysis.gains import Gains
from iirforge.quant.analysis.norms import norms
from iirforge.quant.fixed.arithmetic import Arithmetic, Law
from iirforge.quant.fixed.coefficients import Coefficient
from iirforge.quant.fixed.formats import FixedFormat

_PARTIAL_PEAK = 2.0
"""Powers of two keep the response up to any section but the last below about this."""


def law(variable: LoadableFilter) -> Law:
    """Make each mantissa its field's code, less the code of zero."""
    coefficients = {}
    for name, own in variable.laws.items():
        assert isinstance(own, Linear)
        field = variable.register.field(own.field)
        code = Coefficient.of_code(field.name, field.bits, own.frac_bits or 0)
        coefficients[name] = replace(code, bases=(-(field.count // 2),))
    return Law(coefficients)


def copies(graph: Graph) -> list[Sum]:
    """List the inner sums that only pass a value on."""
    return [node for node in graph.inner if len(node.terms) == 1]


def with_plain_copies(arithmetic: Arithmetic) -> Arithmetic:
    """Give each copy the format of its source, so that it has nothing to round or saturate."""
    graph, formats = arithmetic.graph, dict(arithmetic.formats)
    for node in copies(graph):
        source = formats[graph.origin(node.terms[0].source)]
        formats[node.name] = FixedFormat(source.bits, source.frac_bits)
    return replace(arithmetic, formats=formats)


def envelope(variable: LoadableFilter) -> Gains:
    """Estimate the worst gains over loadable filters.

    The l1 norm of a filter of order n is at most 2 n + 1 times its peak gain. An error in a
    section passes through its poles alone, and then through the sections after it.
    """
    register, graph = variable.register, variable.network.factors.sections[0][0]
    limits = register.loadable
    assert limits
    poles = raw_sections.extreme_poles(register.sample_rate, limits)
    rows = np.array([raw_sections.values(AnalogueSection(den, den)) for den in poles])
    system = state_space(graph, dict(zip(variable.laws, rows.T, strict=False)))
    l1, power = (each.max(axis=0)[:-1] for each in norms(system.select(ERRORS, LAST).transposed()))
    last = np.arange(limits.sections) == limits.sections - 1
    later = np.where(last, 1, raw_sections.spare_gain(limits))[:, None]
    peaks = np.where(last, 10 ** (limits.max_gain_db / 20), _PARTIAL_PEAK)
    peaks = np.repeat(peaks * (4 * np.arange(limits.sections) + 5), len(l1))
    l1, power = (np.append(each, 1)[None] for each in (later * l1, later**2 * power))
    return Gains(np.append(peaks, peaks[-1])[None], l1, power, l1)
