"""An arithmetic at one word, as sums of weighted and delayed signals, without any rounding.

Time counts in steps of the graph's input. A tone keeps its frequency across a seam, since the lower
rate only sees it folded. So a seam becomes sums too, and one solver serves every form and rate.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from iirforge.model.arrays import Complexes, Floats
from iirforge.model.sfg.graph import UNIT, Seam
from iirforge.quant.fixed.arithmetic import Arithmetic
from iirforge.quant.fixed.formats import Rounding

_OFF_ZERO = 1e-18
"""An integrator is evaluated this many cycles from 0 Hz, where its gain is still finite."""
_NEGLIGIBLE, _TABLE_SAMPLES = 1e-7, 4093


class Tap(NamedTuple):
    """A tap is `weight` times `source` as it was `lag` ago.

    An oscillator's table also `turns` by so many cycles in a step. Its weight is complex, and the
    coefficient is the real part of that as it turns.
    """

    source: str
    weight: complex
    lag: Fraction = Fraction(0)
    turns: Fraction | None = None


class Node(NamedTuple):
    """A node is the sum of its `taps`, and has a value once in each `period`."""

    name: str
    taps: tuple[Tap, ...]
    period: Fraction


Signals = dict[str, Complexes]


def oscillations(arithmetic: Arithmetic, word: int) -> dict[str, tuple[Fraction, Fraction]]:
    """Find each angle's value after reset and its rise in one of its own steps, in turns."""
    graph, values = arithmetic.graph, _values(arithmetic, word)
    sums, steps = driving_angles(arithmetic), list[dict[str, Fraction]]()
    for _ in range(2):
        known = {UNIT: Fraction(1)}
        for delay in graph.delays if steps else ():
            known[delay.name] = steps[-1].get(delay.source, Fraction(0))
        for node in (node for node in graph.sums if node.name in sums):
            weights = (t.sign * 2.0**t.shift * values.get(t.coefficient, 1) for t in node.terms)
            parts = zip(map(Fraction, weights), node.terms, strict=True)
            known[node.name] = sum((w * known.get(t.source, 0) for w, t in parts), Fraction(0))
        steps.append(known)
    return {name: (steps[0][name], steps[1][name] - steps[0][name]) for name in arithmetic.angles}


def nodes_at(arithmetic: Arithmetic, word: int) -> list[Node]:
    graph, values = arithmetic.graph, _values(arithmetic, word)
    waves, angles = _waves(arithmetic, word), driving_angles(arithmetic)
    nodes, period = list[Node](), Fraction(1)
    for node in graph.sums:
        for seam in (seam for seam in graph.seams if seam.before == node.name):
            nodes += _across(seam, period)
            period /= seam.ratio
        taps = []
        for term in (term for term in graph.lasting(node) if term.source != UNIT):
            weight, step = waves.get(term.coefficient, (values.get(term.coefficient, 1.0), None))
            source, lag = graph.origin(term.source), graph.age(term.source) * period
            turns = None if step is None else step / period
            taps.append(Tap(source, term.sign * 2.0**term.shift * weight, lag, turns))
        nodes += [Node(node.name, tuple(taps), period)] * (node.name not in angles)
    return nodes


def _values(arithmetic: Arithmetic, word: int) -> dict[str | None, float]:
    angles = dict.fromkeys(arithmetic.angles, np.zeros(1, np.int64))
    values = arithmetic.law.values(arithmetic.register.unpack([word]) | angles)
    return {name: float(column[0]) for name, column in values.items()}


def driving_angles(arithmetic: Arithmetic) -> set[str]:
    """List the angles, and the sums that they are made from."""
    graph = arithmetic.graph
    reads = {node.name: [graph.origin(t.source) for t in node.terms] for node in graph.sums}
    return _reached(reads, arithmetic.angles)


def _reached(reads: Mapping[str, Sequence[str]], names: Iterable[str]) -> set[str]:
    found, pending = set[str](), list(names)
    while pending:
        if (name := pending.pop()) not in found:
            found.add(name)
            pending += reads.get(name, ())
    return found


def _waves(arithmetic: Arithmetic, word: int) -> dict[str | None, tuple[complex, Fraction | None]]:
    """Fit a tone to each table of an angle. What that leaves over is the oscillator's spurs."""
    found, fields = dict[str | None, tuple[complex, Fraction | None]](), arithmetic.register
    for angle, (start, step) in oscillations(arithmetic, word).items():
        form = arithmetic.formats[angle]
        (node,) = (node for node in arithmetic.graph.sums if node.name == angle)
        truncated = arithmetic.addition(node).drop > 0 and form.rounding is Rounding.FLOOR
        codes = np.unique((np.arange(_TABLE_SAMPLES) << form.bits) // _TABLE_SAMPLES)
        phases = 2 * np.pi * (codes + truncated / 2) / (1 << form.bits)
        basis = np.stack([np.cos(phases), -np.sin(phases)], axis=1)
        for name in (n for n, table in arithmetic.law.coefficients.items() if table.field == angle):
            wave = arithmetic.law.part([name]).values(fields.unpack([word]) | {angle: codes})[name]
            amplitude = complex(*np.linalg.lstsq(basis, wave)[0])
            found[name] = amplitude * np.exp(2j * np.pi * float(start % 1)), step
    return found


def _across(seam: Seam, period: Fraction) -> Iterator[Node]:
    after, earlier = period / seam.ratio, len(seam.taps) // seam.width - 1
    for index, name in enumerate(seam.taps):
        step, lane = divmod(index, seam.width)
        sources = seam.sources[lane :: seam.width]
        if seam.up > 1:
            taps = [Tap(each, 1 / seam.up, place * after) for place, each in enumerate(sources)]
        else:
            # An output counts its time from the first of its inputs, so the others are ahead of it.
            taps = [Tap(sources[0], 1.0, (earlier - step + 1 - seam.down) * period)]
        yield Node(name, tuple(taps), after)


def needed(nodes: Sequence[Node], outputs: Iterable[str]) -> list[Node]:
    """Keep the nodes that `outputs` depend on."""
    kept = _reached({node.name: [tap.source for tap in node.taps] for node in nodes}, outputs)
    return [node for node in nodes if node.name in kept]


def loops(nodes: Sequence[Node]) -> Iterator[tuple[list[Node], list[str]]]:
    """Cut `nodes` wherever nothing is fed back. Yield each run with its nodes that are fed back."""
    places = {node.name: place for place, node in enumerate(nodes)}
    run, fed_back = list[Node](), dict[str, int]()
    for place, node in enumerate(nodes):
        run.append(node)
        fed_back |= {t.source: at for t in node.taps if (at := places.get(t.source, -1)) >= place}
        if max(fed_back.values(), default=place) == place:
            yield run, list(fed_back)
            run, fed_back = [], {}


def system(nodes: Sequence[Node], given: str, result: Mapping[str, complex]) -> NDArray[Any]:
    """Write `nodes`, which have one rate, as the matrix [[A, B], [C, D]].

    Its input is `given`, and its output is the sum of the nodes in `result`, each with its weight.
    Any other signal from outside counts as 0.
    """
    depths = dict.fromkeys([given, *(node.name for node in nodes)], 0)
    for node in nodes:
        for tap in (tap for tap in node.taps if tap.source in depths):
            depths[tap.source] = max(depths[tap.source], int(tap.lag / node.period))
    states = [(name, age) for name, depth in depths.items() for age in range(1, depth + 1)]
    rows: dict[tuple[str, int], Any] = dict(
        zip([*states, (given, 0)], np.eye(len(states) + 1), strict=True)
    )
    for node in nodes:
        parts = (t.weight * rows.get((t.source, int(t.lag / node.period)), 0) for t in node.taps)
        rows[node.name, 0] = sum(parts, np.zeros(len(states) + 1))
    output = sum(weight * rows[name, 0] for name, weight in result.items())
    return np.array([*(rows[name, age - 1] for name, age in states), output])


def tones(nodes: Sequence[Node], cycles: Floats, inputs: Signals) -> dict[Fraction, Signals]:
    """Solve for every signal's complex amplitude under tones of so many `cycles` a step.

    An oscillator makes two tones of one. So the result has the signals for each shift of frequency.
    """
    last_read = {tap.source: place for place, node in enumerate(nodes) for tap in node.taps}
    found, done = {Fraction(0): dict(inputs)}, 0
    for run, fed_back in loops(nodes):
        after, done = defaultdict[Fraction, Signals](dict), done + len(run)
        for shift, known in found.items():
            after[shift] = known | _solved(run, fed_back, known, cycles + float(shift))
        for shift, known in found.items():
            for node, tap in ((n, t) for n in run for t in n.taps if t.source in known):
                if tap.turns is not None:
                    assert not fed_back, "an oscillator lies outside every loop"
                    half = known[tap.source] * _delay(cycles + float(shift), tap.lag) / 2
                    for side, weight in ((1, tap.weight), (-1, tap.weight.conjugate())):
                        own = after[shift + side * tap.turns]
                        own[node.name] = own.get(node.name, 0) + weight * half
        live = (
            (shift, {name: a for name, a in known.items() if last_read.get(name, done) >= done})
            for shift, known in after.items()
        )
        found = _without_faint({shift: known for shift, known in live if known})
    return found


def _without_faint(found: dict[Fraction, Signals]) -> dict[Fraction, Signals]:
    """Drop the tones that cancel in an I/Q mixer, or each mixer would double the work."""
    if len(found) <= 4:
        return found
    sizes = {shift: np.max(np.abs([*known.values()]), axis=0) for shift, known in found.items()}
    floor = _NEGLIGIBLE * np.max([*sizes.values()], axis=0)
    return {shift: known for shift, known in found.items() if (sizes[shift] > floor).any()}


def _delay(cycles: Floats, lag: Fraction) -> Complexes | float:
    if not lag:
        return 1.0
    turns = cycles * float(lag)
    rest = turns - np.rint(turns)
    rest = np.where(abs(rest) <= 1e-15 * abs(turns), _OFF_ZERO * float(lag), rest)
    return np.exp(-2j * np.pi * rest)


def _solved(run: list[Node], fed_back: list[str], known: Signals, cycles: Floats) -> Signals:
    """Solve one run. A row has the part that is known, and then a weight for each of `fed_back`."""
    basis = np.eye(1 + len(fed_back))[:, :, None]
    unknown, rows = dict(zip(fed_back, basis[1:], strict=True)), Signals()
    for node in run:
        # The weights of one source are added first, so that a comb's null loses no digits.
        weights = defaultdict[str, Any](float)
        for tap in (tap for tap in node.taps if tap.turns is None):
            weights[tap.source] += tap.weight * _delay(cycles, tap.lag)
        for source, weight in weights.items():
            row = basis[0] * known[source] if source in known else rows.get(source)
            if (row := unknown.get(source, row)) is not None:
                rows[node.name] = rows.get(node.name, 0 * cycles) + weight * row
    if not (fed_back and rows):
        return {name: row[0] for name, row in rows.items()}
    sides = [rows.get(name, 0 * cycles) - unknown[name] for name in fed_back]
    equations = np.array(sides).transpose(2, 0, 1)
    values = np.linalg.solve(equations[..., 1:], -equations[..., :1])[..., 0].T
    solved = {name: row[0] + (row[1:] * values).sum(axis=0) for name, row in rows.items()}
    return solved | dict(zip(fed_back, values, strict=True))
