"""Every word of a field that is too long to visit, as runs within which little changes."""

from collections.abc import Mapping

import numpy as np
from numpy.polynomial import chebyshev

from iirforge.model.arrays import Floats
from iirforge.model.forms.network import FormedNetwork
from iirforge.model.tuning.register import Register
from iirforge.model.tuning.variable import Constant, VariableFilter
from iirforge.quant.analysis import coverage, loops
from iirforge.quant.analysis.coverage import WordSet
from iirforge.quant.fixed.arithmetic import Law

MOST_ROWS = 1 << 16
"""The most words, or runs of them, that the bounds of a form are worked out at."""
_RUNS = (1 << 12, 1 << 14, MOST_ROWS)
_BETWEEN_POINTS = 1.05
"""What a smooth function may rise to between the points at which it was measured."""


def table_errors(variable: VariableFilter, law: Law) -> dict[str, float]:
    """How far each integer coefficient can be from its real law, in a `law` with no scale."""
    errors = {}
    for name, real in variable.laws.items():
        own = law.coefficients[name]
        if isinstance(real, Constant):
            errors[name] = abs(own.bases[0] * 2.0**-own.frac_bits - real.value)
            continue
        field, size = variable.register.field(real.field), 1 << own.segment_bits
        segment = np.arange(field.lowest // size, field.highest // size + 1)[:, None]
        first = np.maximum(segment * size, field.lowest)
        last = np.minimum((segment + 1) * size - 1, field.highest)
        code = first + (last - first) * (1 + chebyshev.chebpts2(13)) / 2
        fit = float(abs(own.unrounded(first, code) - real.at(code)).max())
        errors[name] = _BETWEEN_POINTS * fit + own.rounding
    return errors


def bounds_near(
    variable: VariableFilter, errors: Mapping[str, float]
) -> tuple[loops.Bounds, WordSet] | None:
    """For any coefficients within `errors` of the real laws; and a word for each row of them."""
    network = variable.network
    assert isinstance(network, FormedNetwork)
    allowed = None
    for count in _RUNS:
        word_set = coverage.for_mask(variable, count)
        if runs := not word_set.every_word:
            word_set = _runs(variable.register, min(word_set.shaping), count)
        values = variable.values(word_set.codes)
        radii = {name: errors[name] + runs * _reach(column) for name, column in values.items()}
        if (found := loops.bounds(network, values)) is None:
            return None
        allowed = found.allowing(loops.doubts(network.graph, radii))
        # Finer runs are worth their time only while they save a good part of a bit.
        if not runs or (allowed and (allowed.gains[:, 0] <= 1.2 * found.gains[:, 0]).all()):
            break
    return (allowed, word_set) if allowed else None


def _runs(register: Register, name: str, count: int) -> WordSet:
    codes = {field.name: np.full(count, field.reset) for field in register.fields}
    how = f"every word, in {count} runs, with the most that the tables can err"
    return WordSet(register, codes | {name: register.field(name).spread(count)}, True, how)


def _reach(values: Floats) -> float:
    """How far a smooth function gets from the nearest of its evenly spread `values`."""
    if len(values) < 3:
        return 0.0
    return float(_BETWEEN_POINTS * abs(np.diff(values)).max() / 2 + abs(np.diff(values, 2)).max())
