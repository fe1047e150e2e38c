"""Real tuning laws rounded to integer ones."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cache, lru_cache

import numpy as np
from numpy.polynomial import chebyshev, polynomial
from scipy import special

from iirforge.model import effort
from iirforge.model.arrays import Floats, Integers
from iirforge.model.errors import UnreachableError
from iirforge.model.tuning.register import Field, Register
from iirforge.model.tuning.variable import (
    Constant,
    Linear,
    Precise,
    RealLaw,
    Smooth,
    VariableFilter,
)
from iirforge.quant.fixed.coefficients import Coefficient, Scale

MOST_BITS = 44
MOST_SEGMENTS = 4096
_MOST_CURVED = 1 << 14
SHORT_TABLES = (128, 256, _MOST_CURVED)
"""The most rows of straight lines, parabolas and cubics, where a filter has dozens of tables."""
MOST_SHIFTS, _LONGEST_STRIDE = 4, 6
_ENTRIES_A_BIT = 24
"""A product by one more bit of a segment's offset costs about as much as so many entries."""


@dataclass(frozen=True)
class Lines:
    """A law in the hardware's form, with bases and slopes still real. A constant has no field."""

    bases: Floats
    slopes: Floats
    field: Field | None = None
    segment_bits: int = 0
    scale: Scale | None = None
    bends: tuple[Floats, ...] = ()
    """The factors of the offset's square and of its cube, if it has them."""

    def _ends(self) -> tuple[Integers, Integers]:
        """The first and the last offset that the clamped field reaches in each segment."""
        assert self.field is not None
        starts = np.arange(len(self.bases)) << self.segment_bits
        last = (1 << self.segment_bits) - 1
        return (
            np.clip(self.field.lowest - starts, 0, last),
            np.clip(self.field.highest - starts, 0, last),
        )

    @property
    def int_bits(self) -> int:
        """The bits above the binary point, with the sign, that the largest value needs."""
        values = self.bases + self.slopes * np.array(self._ends()) if self.field else self.bases
        return math.frexp(float(abs(values).max()))[1] + 1

    @property
    def most_frac_bits(self) -> int:
        """The finest useful step, and one at which the law still fits in 64-bit arithmetic."""
        return min(MOST_BITS, 60 - len(self.bends[1:]) - self.segment_bits) - self.int_bits

    def times(self, factors: Floats) -> "Lines":
        """Multiply each segment by its own factor."""
        bases, slopes, *bends = (each * factors for each in (self.bases, self.slopes, *self.bends))
        return replace(self, bases=bases, slopes=slopes, bends=tuple(bends))

    def rounded(self, frac_bits: int) -> Coefficient:
        bases = np.rint(self.bases * 2.0**frac_bits).astype(np.int64)
        if self.field is None:
            value = int(bases[0])
            zeros = _trailing_zeros(value)
            value >>= zeros
            return Coefficient(max(2, abs(value).bit_length() + 1), frac_bits - zeros, (value,))
        if self.bends:
            return self._curved(bases, frac_bits)
        # The slope's own rounding adds at most half a step by the end of a segment.
        exact = [round(s * 2.0 ** (frac_bits + self.segment_bits)) for s in self.slopes.tolist()]
        zeros = min([self.segment_bits, *(_trailing_zeros(s) for s in exact if s)])
        slopes, shift = [s >> zeros for s in exact], self.segment_bits - zeros
        largest = abs(
            bases + ((np.array(slopes) * np.array(self._ends()) + (1 << shift >> 1)) >> shift)
        )
        return Coefficient(
            max(2, int(largest.max()).bit_length() + 1),
            frac_bits,
            tuple(bases.tolist()),
            self.field.name,
            tuple(slopes),
            self.segment_bits,
            shift,
            self.scale,
        )

    def _curved(self, bases: Integers, frac_bits: int) -> Coefficient:
        """Round a curved table. One more slope bit per degree keeps the error to 1.5 steps."""
        assert self.field is not None
        bits, degree = self.segment_bits, 1 + len(self.bends)
        columns = [
            np.rint(np.ldexp(terms, frac_bits + degree + power * bits)).astype(np.int64)
            for power, terms in enumerate((self.slopes, *self.bends), 1)
        ]
        # A polynomial lies between its coefficients in Bernstein's basis.
        powers = np.arange(1, degree + 1)
        shares = special.comb(np.arange(degree + 1)[:, None], powers) / special.comb(degree, powers)
        hull = bases + shares @ np.ldexp(columns, -degree)
        slopes, curves, cubes = (*(tuple(column.tolist()) for column in columns), ())[:3]
        return Coefficient(
            (int(abs(hull).max()) + 2).bit_length() + 1,
            frac_bits,
            tuple(bases.tolist()),
            self.field.name,
            slopes,
            bits,
            bits + degree,
            curves=curves,
            cubes=cubes,
        )


def _trailing_zeros(value: int) -> int:
    return (value & -value).bit_length() - 1 if value else 0


def segment_choices(variable: VariableFilter) -> range:
    """List the values to try for `segment_bits`, from the smallest table to the largest."""
    tabled = [law.field for law in variable.laws.values() if isinstance(law, Smooth)]
    if not tabled:
        return range(1)
    bits = (field := variable.register.field(tabled[0])).bits
    # No segment may span two pieces.
    longest = bits if variable.pieces == 1 else (field.count // variable.pieces).bit_length() - 1
    return range(longest, max(0, bits - MOST_SEGMENTS.bit_length() + 1) - 1, -1)


def fit(variable: VariableFilter, segment_bits: int) -> dict[str, Lines]:
    """Fit straight lines to every law. Those that shrink with the tuning share one scale."""
    scale = _scale(variable, segment_bits)
    laws: Mapping[str, RealLaw] = variable.laws
    lines = {}
    for name in variable.network.graph.coefficients:
        law = laws[name]
        if isinstance(law, Constant):
            lines[name] = Lines(np.array([law.value]), np.zeros(1))
            continue
        field = variable.register.field(law.field)
        if isinstance(law, Linear):
            lines[name] = linear(law, field)
            continue
        if isinstance(law, Precise):
            lines[name] = _within_a_step(law, field)
            continue
        first, last = _segments(field, segment_bits)
        slopes = (law.at(last) - law.at(first)) / np.maximum(last - first, 1)
        # Move each chord halfway to the curve, which halves its largest error.
        middle = np.floor((first + last) / 2)
        bases = (law.at(first) + law.at(middle) - slopes * (middle - first)) / 2
        own = scale if law.scaled else None
        raised = 2.0 ** own.shift(first.astype(np.int64)) if own else 1.0
        lines[name] = Lines(bases * raised, slopes * raised, field, segment_bits, own)
    return lines


def linear(law: Linear, field: Field) -> Lines:
    bits, slope = law.segments(field)
    bases = law.at(_segments(field, bits)[0])
    return Lines(bases, np.full(len(bases), slope), field, bits)


@lru_cache(maxsize=64)
def _within_a_step(law: Precise, field: Field) -> Lines:
    if lines := following(law.at, field, lambda _: 0.9 * 2.0**-law.frac_bits):
        return lines
    raise UnreachableError(
        f"edge placement: no table of {_MOST_CURVED} rows follows {field.name} finely enough; "
        "raise tuning.tolerance, or narrow its range"
    )


def within_steps(
    laws: Mapping[str, RealLaw], register: Register, frac_bits: Mapping[str, int]
) -> dict[str, Coefficient]:
    """Tabulate each law in steps of `2**-frac_bits[name]`, to within two such steps.

    All try one size of table before any tries the next, since they share most of that work.
    """
    found, pending = dict[str, Lines](), dict[str, Iterator[Lines | None]]()
    for name, law in laws.items():
        if isinstance(law, Constant):
            found[name] = Lines(np.array([law.value]), np.zeros(1))
        else:
            pending[name] = _short_trials(law, register.field(law.field), frac_bits[name])
    while pending:
        tried = {name: next(trials, False) for name, trials in pending.items()}
        found |= {name: lines for name, lines in tried.items() if isinstance(lines, Lines)}
        pending = {name: pending[name] for name, lines in tried.items() if lines is None}
    for name, law in laws.items():
        tuned = not isinstance(law, Constant)
        if tuned and (name not in found or frac_bits[name] > found[name].most_frac_bits):
            raise UnreachableError(f"no table follows {name} to {frac_bits[name]} fraction bits")
    return {name: found[name].rounded(frac_bits[name]) for name in laws}


def _short_trials(
    law: Linear | Smooth | Precise, field: Field, frac_bits: int
) -> Iterator[Lines | None]:
    def at(code: Floats) -> Floats:
        # A logarithmic law stops at its last code. A segment that passes it must see no corner.
        if field.warp not in ("log_tan", "log_half_tan") or code.max() <= field.highest:
            return law.at(code)
        inside = np.minimum(code, field.highest)
        at_inside, at_mirrored = law.at(np.array([inside, 2 * inside - code]))
        return np.asarray(2 * at_inside - at_mirrored)

    return _trials(at, field, lambda _: 0.4 * 2.0**-frac_bits, SHORT_TABLES, field.lowest)


def following(
    at: Callable[[Floats], Floats], field: Field, allowed: Callable[[Floats], Floats | float]
) -> Lines | None:
    """Fit the fewest segments within `allowed` of `at`: straight if 1024 will do, else curved."""
    return next(filter(None, _trials(at, field, allowed, (1024, _MOST_CURVED), 0)), None)


def cheapest(
    at: Callable[[Floats], Floats],
    field: Field,
    allowed: Callable[[Floats], Floats | float],
    longest: int = MOST_BITS,
) -> Lines | None:
    """Fit the lines, parabolas or cubics within `allowed` whose entries and products cost least.

    No segment has more than `2**longest` codes.
    """
    best, least = None, math.inf
    for degree in (2, 1, 3):
        for bits in _segment_lengths(field, _MOST_CURVED):
            entries = (degree + 1) * ((field.highest >> bits) + 1)
            cost = entries + _ENTRIES_A_BIT * degree * bits
            worth = bits <= longest and cost < least
            if worth and (lines := _fitted(at, field, allowed, degree, bits, 0)):
                best, least = lines, cost
    return best


def _trials(
    at: Callable[[Floats], Floats],
    field: Field,
    allowed: Callable[[Floats], Floats | float],
    most_rows: tuple[int, ...],
    first_code: int,
) -> Iterator[Lines | None]:
    """Yield ever finer tables of each degree, up to `most_rows`; None if one errs too much."""
    for degree, most in enumerate(most_rows, 1):
        for bits in _segment_lengths(field, most):
            yield _fitted(at, field, allowed, degree, bits, first_code)


def _segment_lengths(field: Field, most_rows: int) -> range:
    return range(field.bits - 1, max(field.bits - most_rows.bit_length(), -1), -1)


def _fitted(
    at: Callable[[Floats], Floats],
    field: Field,
    allowed: Callable[[Floats], Floats | float],
    degree: int,
    bits: int,
    first_code: int,
) -> Lines | None:
    """Fit one size of table. The segments below `first_code` repeat the one that holds it."""
    nodes, peaks = _chebyshev(degree)
    starts, size = _segments(field, bits)[0][:, None], float(1 << bits)
    starts = np.maximum(starts, first_code >> bits << bits)
    effort.spend(2e5 + 300 * len(starts))
    terms = polynomial.polyfit(nodes, at(starts + size * nodes).T, degree)
    codes = starts + size * peaks
    close = (abs(polynomial.polyval(peaks, terms) - at(codes)) <= allowed(codes)).all()
    bases, slopes, *bends = (term / size**power for power, term in enumerate(terms))
    return Lines(bases, slopes, field, bits, bends=tuple(bends)) if close else None


@cache
def _chebyshev(degree: int) -> tuple[Floats, Floats]:
    """Return Chebyshev's nodes from 0 to 1, and the points around them where the error peaks."""
    return (1 + chebyshev.chebpts1(degree + 1)) / 2, (1 + chebyshev.chebpts2(degree + 2)) / 2


def _segments(field: Field, segment_bits: int) -> tuple[Floats, Floats]:
    first = np.arange(0, field.highest + 1, 1 << segment_bits, dtype=float)
    return first, np.minimum(first + (1 << segment_bits) - 1, field.highest)


def _scale(variable: VariableFilter, segment_bits: int) -> Scale | None:
    laws = [law for law in variable.laws.values() if isinstance(law, Smooth) and law.scaled]
    if not laws:
        return None
    field = variable.register.field(laws[0].field)
    first, last = _segments(field, segment_bits)
    sizes = np.array([abs(law.at(last)) for law in laws])
    # The prototypes of a bank all shift at the same widths.
    turns = variable.pieces
    sizes = sizes.reshape(len(laws), turns, -1).max(axis=1)
    share = np.maximum.accumulate((sizes / sizes.max(axis=1, keepdims=True)).max(axis=0))
    spare = np.floor(-np.log2(share)).astype(int)
    if spare[0] < MOST_SHIFTS:
        return None
    # A few evenly spaced shifts: each one more is another input to a wide multiplexer.
    stride = min(math.ceil((spare[0] + 1) / MOST_SHIFTS), _LONGEST_STRIDE)
    shifts = np.tile(np.minimum(spare // stride, MOST_SHIFTS - 1) * stride, turns)
    changes = np.flatnonzero(np.diff(shifts)) + 1
    return Scale(
        field.name,
        tuple(int(code) for code in first[changes]),
        tuple(shifts[[0, *changes]].tolist()),
    )
