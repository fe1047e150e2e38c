"""The narrowest format for every node: its fraction from the error budget, the rest from bounds."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from iirforge.model.arrays import Floats, Integers
from iirforge.model.errors import InputError
from iirforge.model.sfg.graph import Graph, Sum
from iirforge.quant.analysis.gains import Gains
from iirforge.quant.analysis.rounding import Demands, Errors, mode, without_idle_bits
from iirforge.quant.fixed.arithmetic import Arithmetic, Law
from iirforge.quant.fixed.formats import FixedFormat, Overflow, Rounding, signed_bits
from iirforge.quant.search.cost import FOR_NODES, Choices, limbs, pieces
from iirforge.quant.search.goals import Goals
from iirforge.quant.search.refusals import RefusalError

LEAST_BITS, MOST_BITS = 2, 160
_SPARE_BITS = 2
"""A node gets up to this many bits above its bound, if it then needs no logic to saturate."""


def _int_bits(peak: float) -> int:
    return math.frexp(peak)[1] + 1


def _ends(graph: Graph, goals: Goals) -> dict[str, FixedFormat]:
    return dict.fromkeys(graph.inputs, goals.input) | dict.fromkeys(graph.outputs, goals.output)


def fractions(
    graph: Graph,
    law: Law,
    goals: Goals,
    gains: Gains,
    demands: Demands,
) -> dict[str, int]:
    """Choose the fraction bits of the input and of every sum, then apply the pins to the result.

    A finer operand leaves its sums more to round off, so a generous pin can overspend the budget.
    The search is then repeated around it.
    """
    inner, lsb = graph.inner, 2.0**-goals.output.frac_bits
    int_bits = np.array([_int_bits(peak) for peak in gains.peak.max(axis=0)[: len(inner)]])
    ends = {name: form.frac_bits for name, form in _ends(graph, goals).items()}
    if not inner:
        return ends

    # The error of truncating a slowly moving state moves slowly too. It is not white, and may lie
    # wholly where the filter's gain is greatest, so a noise target allows for that gain. Rounded
    # products are whiter, until a state's increments are as small as its step: they get the
    # geometric mean of the two gains.
    truncates = np.array([mode(node) is Rounding.FLOOR for node in graph.sums])
    l1 = np.resize(gains.l1, gains.power.shape)  # It may have rows for the worst word alone.
    wary = replace(gains, power=np.where(truncates, l1, np.sqrt(gains.power)) * l1)

    def within_budget(chosen: Mapping[str, int]) -> bool:
        errors = Errors.of(graph, law, chosen)
        if goals.noise_lsb is None:
            return bool(errors.bound(gains).max() < goals.budget)
        return bool(errors.rms(wary).max() <= goals.noise_lsb * lsb)

    widths = np.arange(LEAST_BITS, MOST_BITS + 1)
    steps = 2.0 ** (int_bits[:, None] - widths) / lsb
    if goals.noise_lsb is None:
        share = np.array([0.5 if mode(node) is Rounding.NEAREST else 1.0 for node in inner])
        errors = steps * (share * gains.l1.max(axis=0)[: len(inner)])[:, None]
    else:
        errors = (steps / goals.noise_lsb) ** 2 * wary.power.max(axis=0)[: len(inner), None]
    costs = _exact_costs if demands.by_multipliers else _costs
    choices = Choices(np.array([costs(graph, law, goals, n.name, widths) for n in inner]), errors)

    def search(held: dict[str, int]) -> dict[str, int] | None:
        def chosen(columns: Integers) -> dict[str, int]:
            inside = zip(inner, (LEAST_BITS + columns - int_bits).tolist(), strict=True)
            every = ends | {node.name: bits for node, bits in inside} | held
            kept = {*held, *demands.exact, *demands.least}
            return without_idle_bits(graph, law, demands.met(graph, law, every), kept)

        def good(columns: Integers) -> bool:
            return within_budget(chosen(columns))

        columns = choices.cheapest(good)
        return None if columns is None else chosen(choices.trimmed(columns, good, FOR_NODES))

    if (result := search({})) is None:
        raise RefusalError(
            f"rounding error: no formats of up to {MOST_BITS} bits keep it within the limit",
            "set or raise data.noise_lsb, or lower data.output_bits",
        )
    pinned = {
        node.name: (pin.bits or 0) - needed if pin.frac_bits is None else pin.frac_bits
        for node, needed in zip(inner, int_bits.tolist(), strict=True)
        if (pin := goals.pin(node.name))
    }
    generous = {name: bits for name, bits in pinned.items() if bits >= result[name]}
    if not within_budget(result | generous):
        result = search(generous) or result
    return demands.met(graph, law, result | pinned)


def _costs(graph: Graph, law: Law, goals: Goals, name: str, widths: Integers) -> Floats:
    """Price a node at each width: registers and adders grow by the bit, multipliers by the tile."""
    data_port, coefficient_port = goals.multiplier
    tiles = sum(
        limbs(law.coefficients[term.coefficient].bits, coefficient_port)
        for term in graph.products
        if term.coefficient and graph.origin(term.source) == name
    )
    # An operand ends up a bit or two wider than its bound, so that it need not saturate.
    along = np.array([limbs(bits + _SPARE_BITS, data_port) for bits in widths.tolist()])
    return widths + goals.block_in_bits / 2 * tiles * along


def _exact_costs(graph: Graph, law: Law, goals: Goals, name: str, widths: Integers) -> Floats:
    data_port, coefficient_port = goals.multiplier
    across = sum(
        pieces(law.coefficients[term.coefficient].bits, coefficient_port)
        for term in graph.products
        if term.coefficient and graph.origin(term.source) == name
    )
    held = 1 + sum(graph.origin(delay.name) == name for delay in graph.delays) / 2
    along = np.array([pieces(bits, data_port) for bits in widths.tolist()])
    return held * widths + 2 * goals.block_in_bits * across * along


def formats(
    arithmetic: Arithmetic,
    goals: Goals,
    fractions: Mapping[str, int],
    peaks: Mapping[str, float],
    *,
    saturating: bool = True,
) -> dict[str, FixedFormat]:
    """Choose every format for an `arithmetic` that has none yet.

    If retuning can pass the `peaks`, the formats are `saturating`: states and the outputs of
    sections saturate, and each node between them is made wide enough for anything that those can
    hold. Otherwise each is as wide as its peak, and no wider. Either way nothing ever wraps.
    """
    graph = arithmetic.graph
    states = {graph.origin(delay.name) for delay in graph.delays}
    result = _ends(graph, goals)
    for node in graph.inner:
        frac_bits, pin = fractions[node.name], goals.pin(node.name)
        peak = math.floor(peaks[node.name] * 2.0**frac_bits)
        bits = pin.bits if pin and pin.bits else max(LEAST_BITS, signed_bits(-peak, peak))
        if bits > MOST_BITS:
            raise InputError(
                f"the node {node.name} would be {bits} bits wide, and the most is {MOST_BITS}; "
                "pin fewer fraction bits"
            )
        overflow = Overflow.SATURATE if saturating else Overflow.IMPOSSIBLE
        result[node.name] = FixedFormat(bits, frac_bits, mode(node), overflow)
    if not saturating:
        return result
    sized = Arithmetic(graph, arithmetic.register, arithmetic.law, result)
    for node in graph.inner:
        if node.name not in states:
            tight, needed, pin = result[node.name], _bits_for_all(sized, node), goals.pin(node.name)
            rigid = node.boundary or (pin and pin.bits)
            if needed <= tight.bits + (0 if rigid else _SPARE_BITS):
                bits = tight.bits if pin and pin.bits else max(needed, LEAST_BITS)
                result[node.name] = FixedFormat(bits, tight.frac_bits, tight.rounding)
    return result


def _bits_for_all(arithmetic: Arithmetic, node: Sum) -> int:
    """The width that holds `node` for all values of its operands' formats."""
    addition = arithmetic.addition(node)
    low = high = addition.offset
    for term, shift in addition.terms:
        operand = arithmetic.format(term.source)
        factors = arithmetic.law.extremes(term.coefficient) if term.coefficient else (1,)
        ends = [
            term.sign * f * v << shift for f in factors for v in (operand.lowest, operand.highest)
        ]
        low, high = low + min(ends), high + max(ends)
    return signed_bits(low >> addition.drop, high >> addition.drop)
