"""The narrowest coefficients, and the smallest table, that keep the mask at every word.

The search works on a few probe words. Each result is then measured at all of them, and the words
that fail join the probes for another round.
"""

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache

import numpy as np

from iirforge.model import effort, progress
from iirforge.model.arrays import Floats, Integers
from iirforge.model.sfg.statespace import Values
from iirforge.model.tuning.mask import Figure
from iirforge.model.tuning.register import Codes
from iirforge.model.tuning.variable import Smooth, VariableFilter
from iirforge.quant.analysis.coverage import WordSet
from iirforge.quant.fixed.arithmetic import Law
from iirforge.quant.fixed.coefficients import Coefficient
from iirforge.quant.search import tables
from iirforge.quant.search.cost import FOR_COEFFICIENTS, Choices, limbs
from iirforge.quant.search.goals import Goals, Pin

LEAST_BITS = 2
PROBES = 48
_TABLE_SHARE = 0.5
"""The share of the margin that interpolation may take before any rounding."""
_ROUNDS = (0.9, 0.9, 0.85, 0.8, 0.7, 0.5, 0.3, 0.1)
"""The share of the margin that the probes may use, round by round."""


def measure(variable: VariableFilter, values: Values, codes: Codes) -> dict[str, Figure]:
    """Measure stability and the mask, for the coefficients `values` at the tunings `codes`."""
    network = variable.network
    rows = max(map(np.size, (*values.values(), *codes.values())), default=1)
    response, ideal = (
        network.response({name: np.broadcast_to(column, rows) for name, column in given.items()})
        for given in (values, variable.values(codes))
    )
    radius = response.pole_radius()
    with np.errstate(all="ignore"):
        figures = variable.mask.measure(response, ideal, codes)
    # The threshold keeps a pole that is on the circle, but for rounding, from passing as inside.
    return {"stability": Figure(radius, 1.0, "", 1 - 1e-14 - radius[None], 0.0)} | figures


def measure_all(
    variable: VariableFilter, law: Law | None, word_set: WordSet, passes: float = 1
) -> dict[str, Figure]:
    """Measure every tuning of `word_set`. Without a `law`, measure the floating-point filter."""
    # A word's work grows as the square of the sections, and a batch should stay in the cache.
    sections = sum(len(branch.sections) for branch in variable.network.branches)
    parts = [
        measure(variable, law.values(codes) if law else variable.values(codes), codes)
        for codes in word_set.batches(min(512, 4 + 8192 // max(sections, 1) ** 2), passes)
    ]
    return {
        name: Figure(
            np.concatenate([part[name].values for part in parts]),
            first.limit,
            first.unit,
            np.concatenate([part[name].margins for part in parts], axis=1),
            first.allowance,
        )
        for name, first in parts[0].items()
    }


class _Judge:
    """Tells what share of the floating-point filter's margin a law uses; up to 1 is good."""

    def __init__(
        self, variable: VariableFilter, word_set: WordSet, ideal: Mapping[str, Figure]
    ) -> None:
        self.variable, self.word_set = variable, word_set
        self.margins = np.concatenate([figure.margins for figure in ideal.values()])
        self.budgets = self.margins
        if (self.margins <= 0).any():
            self.budgets = np.concatenate(
                [np.maximum(figure.margins, figure.allowance) for figure in ideal.values()]
            )

    def used(self, figures: Mapping[str, Figure], rows: Integers | slice) -> Floats:
        margins = np.concatenate([figure.margins for figure in figures.values()])
        shares = (self.margins[:, rows] - margins) / self.budgets[:, rows]
        return np.nan_to_num(shares, nan=np.inf).max(axis=0)

    def everywhere(self, law: Law) -> Floats:
        return self.used(measure_all(self.variable, law, self.word_set), slice(None))

    def probe(self, law: Law, rows: Integers) -> float:
        codes = self.word_set.take(rows)
        return float(self.used(measure(self.variable, law.values(codes), codes), rows).max())

    def sensitivity(self, law: Law, name: str, rows: Integers) -> float:
        """Estimate the share of margin used per unit of error in the mantissa of `name`."""
        rows = np.tile(rows, 2)
        codes = self.word_set.take(rows)
        values, coefficient = self.variable.values(codes), law.coefficients[name]
        unit = np.ldexp(np.repeat([1.0, -1.0], len(rows) // 2), -law.shifts(name, codes))
        # Shrink the error until its effect is small enough to be proportional to it.
        error = 2.0 ** (coefficient.bits - coefficient.frac_bits - 14)
        while True:
            moved = values | {name: values[name] + error * unit}
            share = self.used(measure(self.variable, moved, codes), rows).max()
            if share < 1 or error < 2.0**-coefficient.frac_bits:
                return float(np.clip(share, 1e-9, 1e9)) / error
            error /= 64


def search(
    variable: VariableFilter,
    goals: Goals,
    word_set: WordSet,
    ideal: Mapping[str, Figure],
    rows: Integers,
) -> Law:
    """Find the integer law, given the floating-point figures `ideal` at each word of `word_set`.

    It begins with the probes at `rows`. Pins are applied last: the other coefficients are chosen as
    if there were none, and the certificate tells whether the mask survives. But errors may have
    cancelled, so if a generous pin loses the mask, the search is repeated around it.
    """
    judge = _Judge(variable, word_set, ideal)
    lines, widest = _smallest_table(judge, rows)
    free = {name: line for name, line in lines.items() if _exact_frac_bits(variable, name) is None}
    law = _narrowest(judge, goals, free, widest, rows)
    pins = {name: pin for name in free if (pin := goals.pin(name))}
    pinned = {name: pin.rounded(free[name], name) for name, pin in pins.items()}
    generous = {
        name: pinned[name]
        for name, pin in pins.items()
        if pin.fraction(free[name].int_bits, name) >= law.coefficients[name].frac_bits
    }
    if generous and judge.everywhere(Law(law.coefficients | generous)).max() > 1:
        rest = {name: line for name, line in free.items() if name not in generous}
        law = _narrowest(judge, goals, rest, Law(widest.coefficients | generous), rows)
    return Law(law.coefficients | pinned)


def _exact_frac_bits(variable: VariableFilter, name: str) -> int | None:
    law = variable.laws[name]
    return None if isinstance(law, Smooth) else law.frac_bits


def _smallest_table(judge: _Judge, rows: Integers) -> tuple[dict[str, tables.Lines], Law]:
    """Find the coarsest lines that leave most of the margin, and their law at full width."""
    variable = judge.variable
    tabled = [law.field for law in variable.laws.values() if isinstance(law, Smooth)]
    codes = judge.word_set.codes[tabled[0]] if tabled else np.arange(rows[-1] + 1)
    for segment_bits in tables.segment_choices(variable):
        lines = tables.fit(variable, segment_bits)
        coefficients = {}
        for name, line in lines.items():
            exact = _exact_frac_bits(variable, name)
            coefficients[name] = line.rounded(line.most_frac_bits if exact is None else exact)
        law = Law(coefficients)
        # A chord is furthest from the curve at the ends of its segment, and at its middle.
        starts = codes[rows] >> segment_bits << segment_bits
        worst = np.searchsorted(codes, [*starts, *(starts + (1 << segment_bits >> 1))])
        worst = np.minimum([*worst, *rows], rows[-1])
        if judge.probe(law, np.unique(worst)) <= _TABLE_SHARE:
            break
    return lines, law


def _narrowest(
    judge: _Judge, goals: Goals, lines: Mapping[str, tables.Lines], widest: Law, rows: Integers
) -> Law:
    """Narrow the coefficients of `widest` that are in `lines`, as far as the mask allows."""
    variable, free = judge.variable, list(lines)
    if not free:
        return widest

    @cache
    def coefficient(name: str, column: int) -> Coefficient:
        line = lines[name]
        found = line.rounded(min(LEAST_BITS + column - line.int_bits, line.most_frac_bits))
        return capped(found, line, goals, name)

    def law(columns: Integers) -> Law:
        chosen = {n: coefficient(n, int(column)) for n, column in zip(free, columns, strict=True)}
        return Law(widest.coefficients | chosen)

    def test(rows: Integers, share: float) -> Callable[[Integers], bool]:
        """Make a test that a choice uses at most `share` of the margin. Bisection repeats many."""

        @effort.remembered
        def used(columns: tuple[int, ...]) -> float:
            return judge.probe(law(np.array(columns)), rows)

        return lambda columns: used(tuple(columns.tolist())) <= share

    progress.report("Weighing the coefficients")
    widths = np.arange(LEAST_BITS, tables.MOST_BITS + 1)
    uses = Counter(term.coefficient for term in variable.network.graph.products)
    tiles = np.array([limbs(bits, goals.multiplier[1]) for bits in widths.tolist()])
    steps = 2.0 ** (np.array([[lines[name].int_bits] for name in free]) - widths)
    few = np.unique([*rows[::4], rows[-1]])
    choices = Choices(
        np.array(
            [uses[name] * (widths + goals.block_in_bits * tiles) for name in free], dtype=float
        ),
        np.array([[judge.sensitivity(widest, name, few)] for name in free]) * steps,
    )
    for share in _ROUNDS:
        progress.report("Choosing coefficient widths")
        good = test(rows, share)
        if (columns := choices.cheapest(good)) is None:
            break
        # Later rounds only add bits, to mend what this one missed.
        columns = choices.trimmed(columns, good, FOR_COEFFICIENTS)
        found, choices = law(columns), replace(choices, least=columns)
        used = judge.everywhere(found)
        if used.max() <= 1:
            return found
        rows = np.union1d(rows, np.argsort(used)[-PROBES // 2 :])
    own = widest.coefficients
    return Law(own | {name: capped(own[name], lines[name], goals, name) for name in free})


def capped(coefficient: Coefficient, line: tables.Lines, goals: Goals, name: str) -> Coefficient:
    """Round `line` again if its `coefficient` is wider than the goals allow."""
    most = goals.coefficient_bits
    return Pin(most).rounded(line, name) if most and coefficient.bits > most else coefficient
