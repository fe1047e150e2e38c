"""The gains at DC and at half the sample rate, in exact arithmetic and for every word at once.

A section's gain there is a ratio of two determinants. Each is a polynomial in the tuned
coefficients, of a degree in each that is at most the number of its products. So if the ratio is the
same on a grid with one more point than that along each axis, it is the same everywhere.
"""

import itertools
import math
from collections import Counter
from collections.abc import Mapping, Sequence
from fractions import Fraction

from iirforge.model.forms.tones import steady_state
from iirforge.model.sfg.graph import INPUT, OUTPUT, Graph
from iirforge.model.structures.network import Network
from iirforge.model.tuning.register import Register
from iirforge.quant.analysis.certificate import Check
from iirforge.quant.fixed.arithmetic import Arithmetic, Law

ENDS = {"dc_gain": 1, "nyquist_gain": -1}
Exact = Mapping[str, Fraction]


def checks(
    network: Network, register: Register, law: Law, like: Network | None = None
) -> tuple[Check, ...]:
    """Check the gain at DC and at half the sample rate where `network`, or `like`, promises one."""
    at_reset = law.values(register.unpack([register.reset]))
    values = {name: Fraction(float(column[0])) for name, column in at_reset.items()}
    tuned = {name for name, coefficient in law.coefficients.items() if coefficient.field}
    coverage = "any word, in exact arithmetic" if tuned else "the one tuning of a fixed filter"
    found = []
    for name, z in ENDS.items():
        if (promised := (like or network).exact_gain(z)) is not None:
            gain, steady = _gain(network, values, tuned, network.allpass.at_end(z))
            holds = steady and gain == promised
            word, worst = register.reset, float(gain)
            profile = (word,), (worst,)
            found.append(Check(name, worst, promised, "", holds, word, True, coverage, profile))
    return tuple(found)


def kept(network: Network, arithmetic: Arithmetic) -> tuple[Check, ...]:
    """List the exact gains of `network` that still hold in `arithmetic`, another form of it."""
    graph, law, word = arithmetic.graph, arithmetic.law, arithmetic.register.reset
    at_reset = law.values(arithmetic.register.unpack([word]))
    values = {name: Fraction(float(column[0])) for name, column in at_reset.items()}
    tuned = {name for name, coefficient in law.coefficients.items() if coefficient.field}
    coverage = "any word, in exact arithmetic" if tuned else "the one tuning of a fixed filter"
    return tuple(
        Check(name, gain, gain, "", True, word, True, coverage, ((word,), (gain,)))
        for name, z in ENDS.items()
        if (gain := network.exact_gain(z)) is not None
        and _always_has(graph, values, tuned, Fraction(z), Fraction(gain))
    )


def at_dc(
    graph: Graph, register: Register, law: Law, parts: int, network: Network | None
) -> list[list[Fraction]] | None:
    """Find each output's gain at DC from each of a sample's `parts`, if no word can change it.

    The `network` of `graph` is needed only to see through a tuned lattice.
    """
    at_reset = law.values(register.unpack([register.reset]))
    values = {name: Fraction(float(column[0])) for name, column in at_reset.items()}
    tuned = {name for name, each in law.coefficients.items() if each.field or each.scale}
    if tuned and type(network) is Network and network.allpass.lattice:
        gain, steady = _gain(network, values, tuned, network.allpass.at_end(1))
        return [[gain]] if steady and not network.allpass.leaky else None
    columns = []
    for part in range(parts):
        tone = [Fraction(lane % parts == part) for lane in range(graph.input_lanes)]
        if (outputs := _unchanging(graph, values, tuned, tone, Fraction(1))) is None:
            return None
        columns.append(outputs)
    return [list(row) for row in zip(*columns, strict=True)]


def _always_has(graph: Graph, values: Exact, tuned: set[str], z: Fraction, gain: Fraction) -> bool:
    """Whether every lane has this gain at `z`, whatever the `tuned` coefficients are."""
    tone, delay = [z**lane for lane in range(graph.input_lanes)], z**graph.input_lanes
    return _unchanging(graph, values, tuned, tone, delay) == [gain * x for x in tone]


def _unchanging(
    graph: Graph, values: Exact, tuned: set[str], tone: Sequence[Fraction], delay: Fraction
) -> list[Fraction] | None:
    """Find the outputs under `tone`, or return None if the `tuned` coefficients may change them.

    A change in a coefficient is an error in each sum in which its operand is not 0. Such errors
    may wake other operands in turn. The outputs stay if none of those errors reaches them.
    """
    uses = [(n.name, t.source) for n in graph.sums for t in n.terms if t.coefficient in tuned]

    def woken(found: Exact) -> set[str]:
        return {node for node, operand in uses if found[graph.origin(operand)]}

    found = steady_state(graph, values, tone, delay)
    outputs = [Fraction(found[y]) for y in graph.outputs]
    seen, pending = set[str](), woken(found)
    while pending:
        seen.add(node := pending.pop())
        found = steady_state(graph, values, [0 * x for x in tone], delay, {node: Fraction(1)})
        if any(found[y] for y in graph.outputs):
            return None
        pending |= woken(found) - seen
    return outputs


def _gain(network: Network, values: Exact, tuned: set[str], z: int) -> tuple[Fraction, bool]:
    """Return the gain with plain delays, and whether no `tuned` coefficient can change it."""
    total, steady = Fraction(0), True
    for graphs, (factor, name) in zip(network.factors.sections, network.factors.gains, strict=True):
        parts = [_section_gain(graph, values, tuned, z) for graph in graphs]
        parts += [(values[name], name not in tuned)] if name else []
        total += Fraction(factor) * math.prod(gain for gain, _ in parts)
        steady &= (0, True) in parts or all(same for _, same in parts)
    return total, steady


def _section_gain(graph: Graph, values: Exact, tuned: set[str], z: int) -> tuple[Fraction, bool]:
    top, bottom = _ratio(graph, values, z)
    gain = top / bottom if bottom else Fraction(0)
    uses = Counter(t.coefficient or "" for t in graph.products if t.coefficient in tuned)
    grid = itertools.product(*(map(Fraction, range(count + 1)) for count in uses.values()))
    ratios = (_ratio(graph, {**values, **dict(zip(uses, p, strict=True))}, z) for p in grid)
    return gain, bool(bottom) and all(num == gain * den for num, den in ratios)


def _ratio(graph: Graph, values: Exact, z: int) -> tuple[Fraction, Fraction]:
    """H(z) = det [[z - a, -b], [c, d]] / det (z - a)."""
    sources = [*(delay.name for delay in graph.delays), INPUT]
    rows = {name: [Fraction(name == other) for other in sources] for name in sources}
    for node in graph.sums:
        row = [Fraction(0)] * len(sources)
        for term in node.terms:
            weight = term.sign * Fraction(2) ** term.shift
            weight *= values[term.coefficient] if term.coefficient else 1
            row = [sum_ + weight * part for sum_, part in zip(row, rows[term.source], strict=True)]
        rows[node.name] = row
    system = [
        [z * own - fed for own, fed in zip(rows[delay.name], rows[delay.source], strict=True)]
        for delay in graph.delays
    ]
    return _determinant([*system, rows[OUTPUT]]), _determinant([row[:-1] for row in system])


def _determinant(rows: Sequence[Sequence[Fraction]]) -> Fraction:
    place = next((i for i, row in enumerate(rows) if row[0]), None)
    if place is None:
        return Fraction(not rows)
    (pivot, *top), others = rows[place], [*rows[:place], *rows[place + 1 :]]
    rest = [[v - row[0] / pivot * t for v, t in zip(row[1:], top, strict=True)] for row in others]
    return pivot * _determinant(rest) * (-1 if place % 2 else 1)
