"""The tables of a faster form whose response is bounded, and not measured at each word.

The core is the ideal filter with each product's error added to its sum. So bounds on its loops say
how far the tables' errors can move the response, and the mask says how far they may.
"""

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from iirforge.model.arrays import Floats, Integers
from iirforge.model.errors import UnreachableError
from iirforge.model.forms.form import Form
from iirforge.model.forms.form_mask import FormMask
from iirforge.model.forms.formed_filter import FormedFilter
from iirforge.model.sfg.graph import Graph
from iirforge.model.tuning.variable import Constant, Smooth, VariableFilter
from iirforge.quant.analysis import coverage, enclosure, loop_bounds
from iirforge.quant.analysis.bounds import Bounds
from iirforge.quant.fixed.arithmetic import Law
from iirforge.quant.fixed.coefficients import Coefficient
from iirforge.quant.search import tables
from iirforge.quant.search.cost import FOR_COEFFICIENTS, Choices, pieces
from iirforge.quant.search.goals import Goals
from iirforge.quant.search.law_search import LEAST_BITS

PROBES = 64
_TABLE_STEPS = 1.8
"""A table is expected to err by at most this many of its own steps. The certificate measures it."""
_ROW_COST = 0.4
"""A table's row costs this much, where a block RAM of 1024 words costs as much as a multiplier."""
_IN_LOGIC = 4
"""At a sample a clock, a sample's product with a limb of this many bits is formed in logic."""


def leeway(plain: VariableFilter, form: Form) -> float:
    """Find how far a response may be from the ideal one and keep the mask, at a sample of words."""
    mask, low, high = FormMask(plain, form), -50.0, 0.0
    codes = coverage.for_mask(plain).spread(PROBES).codes
    while high - low > 0.02:
        middle = (low + high) / 2
        with np.errstate(all="ignore"):
            keeps = all(f.margin.min() >= 0 for f in mask.within(2.0**middle, codes).values())
        low, high = (middle, high) if keeps else (low, middle)
    return 2.0**low


def moved(graph: Graph, bounds: Bounds, errors: Mapping[str, float]) -> float:
    """Bound the change in any output that comes from coefficients that are off by `errors`."""
    added = loop_bounds.doubts(graph, errors) @ np.append(1.0, bounds.gains[0, :, 0])
    return float((bounds.gains[0, -graph.output_lanes :, 1:] @ added).max())


def cheapest_law(variable: FormedFilter, goals: Goals, bounds: Bounds, allowed: float) -> Law:
    """Build the cheapest law whose errors together move the response by no more than `allowed`."""
    graph, names = variable.network.graph, list(variable.laws)
    values = variable.values(coverage.for_mask(variable, 1024).codes)
    int_bits = np.array([np.frexp(1.01 * abs(values[name]).max())[1] + 1 for name in names])
    tabled = np.array([not isinstance(variable.laws[name], Constant) for name in names])
    widths, none = np.arange(LEAST_BITS, tables.MOST_BITS + 1), dict.fromkeys(names, 0.0)
    sizes = np.where(tabled, _TABLE_STEPS, 0.5)[:, None] * 2.0 ** (int_bits[:, None] - widths)
    effects = np.array([moved(graph, bounds, none | {name: 1 / allowed}) for name in names])
    uses = Counter(term.coefficient for term in graph.products)
    tiles = np.array([pieces(bits, goals.multiplier[1], _IN_LOGIC) for bits in widths.tolist()])
    costs = np.array([2 * widths + 2 * goals.block_in_bits * uses[name] * tiles for name in names])
    rows = np.array([_rows(values[name], each) for name, each in zip(names, sizes, strict=True)])
    choices = Choices(costs + _ROW_COST * rows, effects[:, None] * sizes)

    def good(columns: Integers) -> bool:
        errors = dict(zip(names, sizes[np.arange(len(names)), columns].tolist(), strict=True))
        return moved(graph, bounds, errors) <= 0.95 * allowed

    if (columns := choices.cheapest(good)) is None:
        raise UnreachableError(f"no coefficients of up to {tables.MOST_BITS} bits keep its mask")
    fractions = (widths[choices.trimmed(columns, good, FOR_COEFFICIENTS)] - int_bits).tolist()
    frac_bits = dict(zip(names, fractions, strict=True))
    if variable.pieces > 1:
        return _in_pieces(variable, frac_bits)
    return Law(tables.within_steps(variable.laws, variable.register, frac_bits))


def _erring(variable: VariableFilter, law: Law, steps: float) -> list[str]:
    """Name the tables of `law` that may be further than so many `steps` from the real laws."""
    own = replace(variable, laws={name: variable.laws[name] for name in law.coefficients})
    errors = enclosure.table_errors(own, law).items()
    return [n for n, error in errors if error > steps * 2.0 ** -law.coefficients[n].frac_bits]


def _in_pieces(variable: VariableFilter, frac_bits: Mapping[str, int]) -> Law:
    """Tabulate a bank's laws in the fewest straight segments, none of which spans two pieces."""
    laws, found = variable.laws.items(), dict[str, Coefficient]()
    unscaled = {
        n: replace(law, scaled=False) if isinstance(law, Smooth) else law for n, law in laws
    }
    for segment_bits in tables.segment_choices(variable):
        tried = {
            name: lines.rounded(frac_bits[name])
            for name, lines in tables.fit(replace(variable, laws=unscaled), segment_bits).items()
            if name not in found and frac_bits[name] <= lines.most_frac_bits
        }
        erring = _erring(variable, Law(tried), _TABLE_STEPS)
        found |= {name: own for name, own in tried.items() if name not in erring}
        if len(found) == len(laws):
            return Law({name: found[name] for name in variable.laws})
    name = next(name for name in variable.laws if name not in found)
    raise UnreachableError(
        f"no table of {tables.MOST_SEGMENTS} rows follows {name} to {frac_bits[name]} fraction bits"
    )


def _rows(values: Floats, errors: Floats) -> Floats:
    """Estimate the rows that a table needs to follow `values`, to within each of `errors`."""
    if len(values) < 16:
        return 0 * errors
    third, fourth = (np.percentile(abs(np.diff(values, n)), 98) for n in (3, 4))
    parabolas = len(values) * np.cbrt(third / (40 * errors))
    cubics = len(values) * (fourth / (680 * errors)) ** 0.25
    return np.maximum(np.minimum(parabolas, tables.SHORT_TABLES[1]), 4 / 3 * cubics)
