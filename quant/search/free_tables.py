"""The tables of one variable in a free section's law, each with a bound on its error."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from iirforge.model.arrays import Floats, Integers
from iirforge.model.tuning.register import Field
from iirforge.quant.analysis.tolerances import sine_cosine, sine_squared, table_errors
from iirforge.quant.fixed.coefficients import Coefficient, Scale
from iirforge.quant.search import tables

PRODUCT_BITS = 61
"""The model computes a law in 64-bit integers."""


class TooFineError(Exception):
    """No table, or no 63-bit product, can reach the precision that was asked for."""


@dataclass(frozen=True)
class Axis:
    """A code from 0 to `highest` that stands for the logarithm `origin + step * code`."""

    name: str
    highest: int
    origin: float
    step: float

    def at(self, code: Floats) -> Floats:
        return self.origin + self.step * code

    @property
    def field(self) -> Field:
        """Describe the code as a field, which is what the tables take."""
        return Field(self.name, "linear", (0, self.highest), (0.0, 1.0), (0.0, 0.0), 0)


class Tabulated:
    """A function of a logarithm, with the error it is allowed and a bound on its curvature."""

    signed = False

    def at(self, x: Floats) -> Floats:
        raise NotImplementedError

    def allowed(self, x: Floats) -> Floats:
        raise NotImplementedError

    def bend(self, x: Floats) -> Floats:
        raise NotImplementedError


def smaller(log_g: Floats) -> Floats:
    """Return the smaller of C and 1 - S, since errors count against each."""
    return np.minimum(sine_cosine(log_g), sine_squared(-log_g))


@dataclass(frozen=True)
class SineCosine(Tabulated):
    error: float

    def at(self, x: Floats) -> Floats:
        return sine_cosine(x)

    def allowed(self, x: Floats) -> Floats:
        return self.error * sine_cosine(x)

    def bend(self, x: Floats) -> Floats:
        return 2 * sine_cosine(x)


class SineSquared(SineCosine):
    def at(self, x: Floats) -> Floats:
        return sine_squared(x)

    def allowed(self, x: Floats) -> Floats:
        return np.minimum(self.error * smaller(x), sine_squared(x) / 4)


@dataclass(frozen=True)
class LogSineCosine(Tabulated):
    """This is ln C, counted from `origin` in steps of `unit`."""

    error: float
    origin: float
    unit: float
    signed = True

    def at(self, x: Floats) -> Floats:
        return (np.log(sine_cosine(x)) - self.origin) / self.unit

    def allowed(self, x: Floats) -> Floats:
        return 0 * x + self.error / self.unit

    def bend(self, x: Floats) -> Floats:
        return 0 * x + 1 / self.unit


@dataclass(frozen=True)
class DampedShare(Tabulated):
    """This is w as a function of ln u; or, given a fixed `log_d`, as a function of ln g."""

    error: float
    log_d: float | None = None

    def _log_u(self, x: Floats) -> Floats:
        return x if self.log_d is None else self.log_d + np.log(sine_cosine(x))

    def at(self, x: Floats) -> Floats:
        return np.asarray(expit(self._log_u(x)))

    def allowed(self, x: Floats) -> Floats:
        return self.error * self.bend(x)

    def bend(self, x: Floats) -> Floats:
        """Return w (1 - w), which is also the slope against ln u."""
        return self.at(x) * expit(-self._log_u(x))


class Table(NamedTuple):
    """Runs of codes cover the table. It has their logarithms at both `ends`, and their `errors`."""

    coefficient: Coefficient
    ends: Floats
    errors: Floats


def _of_code(function: Callable[[Floats], Floats], axis: Axis) -> Callable[[Floats], Floats]:
    return lambda code: function(axis.at(code))


def _lines(function: Tabulated, axis: Axis, longest: int | None) -> tables.Lines | None:
    fit = _of_code(function.at, axis), axis.field, _of_code(function.allowed, axis)
    return tables.following(*fit) if longest is None else tables.cheapest(*fit, longest)


def tabulated(
    function: Tabulated, axis: Axis, frac_bits: int, *, short: bool, scale: Scale | None = None
) -> Table:
    """Tabulate `function`. A `short` table takes curves sooner, and its rows can follow a `scale`.

    The errors are those of the function itself, with the scale multiplied in.
    """

    def raised(code: Floats | Integers) -> Floats:
        return np.ldexp(1.0, scale.shift(code.astype(np.int64))) if scale else np.ones(1)

    longest = scale.grain if scale else tables.MOST_BITS
    if (lines := _lines(function, axis, longest if short else None)) is None:
        raise TooFineError
    starts = np.arange(len(lines.bases)) << lines.segment_bits
    table = lines.times(raised(starts)).rounded(frac_bits)
    if table.powers[-1].bits + table.segment_bits > PRODUCT_BITS:
        raise TooFineError
    first, last, errors = table_errors(
        table,
        axis.field,
        lambda code: raised(code) * function.at(axis.at(code)),
        lambda code: raised(code) * axis.step**2 * function.bend(axis.at(code)),
    )
    ends, errors = axis.at(np.array([first, last], float)), errors / raised(first)
    # Where the error could pass the value, only a row with no negative entry is safe.
    doubtful = first[errors > function.at(ends).min(axis=0)] >> table.segment_bits
    columns = np.array([table.bases, *(power.column for power in table.powers)])
    if not function.signed and (columns[:, doubtful] < 0).any():
        raise TooFineError
    return Table(table, ends, errors)
