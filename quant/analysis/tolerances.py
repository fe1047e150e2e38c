"""What the tables of a free section do to it, at every word and without visiting each.

Any a, b and c make a trapezoidal state-variable section exactly, with a frequency g', a damping d'
and a leak e in its second integrator:

    e = ((1 - a) c - b^2) / b        d' = (a - c) / b + e        g' = b / (1 - a - e b)

Let w = a - c, r = 1 - w and d = w / (r C), and let b and c differ from r C and r S by p and q. Then

    e b = r C (q (1/g - g) - 2 p) - p^2 - q^2
    g'/g - 1 = (p (1/g - g + d) + t) / (1 - t + 2 g p),   t = q (2 + d g) - (p^2 + q^2)(1 + g^2) / r

The tables' own errors are bounded entry by entry, and carried through these in short cells of g.
"""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from iirforge.model.arrays import Floats, Integers
from iirforge.model.tuning.register import Field
from iirforge.quant.fixed.coefficients import Coefficient

VISITED_BITS = 16
_SIDES = np.array([[-1], [1]])


def sine_cosine(log_g: Floats) -> Floats:
    return 0.5 / np.cosh(log_g)


def sine_squared(log_g: Floats) -> Floats:
    return expit(2 * log_g)


def moved_logit(share: Floats) -> Floats:
    """Bound how far ln(w / (1 - w)) moves if w errs by the `share` of w (1 - w)."""
    with np.errstate(divide="ignore"):
        return -np.log1p(-np.minimum(share, 1))


def table_errors(
    table: Coefficient,
    code: Field,
    at: Callable[[Floats], Floats],
    bend: Callable[[Floats], Floats | float],
) -> tuple[Integers, Integers, Floats]:
    """Split the codes into runs, and return each run's first and last code and its error bound.

    A run is one code, unless there are very many. `bend` bounds the second derivative of `at`.
    """
    size = 1 << min(table.segment_bits, max(0, code.bits - VISITED_BITS))
    starts = np.arange(code.lowest // size * size, code.highest + 1, size)
    first, last = np.maximum(starts, code.lowest), np.minimum(starts + size - 1, code.highest)
    step = 2.0**-table.frac_bits
    if size == 1:
        return first, last, abs(table.mantissa({code.name: first}) * step - at(first * 1.0))
    ends = np.array([first, last], dtype=float)
    error = abs(table.unrounded(first, ends) - at(ends)).max(axis=0)
    rows = first >> table.segment_bits
    bent = sum(k * np.abs(c)[rows] for k, c in ((2, table.curves), (6, table.cubes)) if c)
    own = np.ldexp(step * bent, -table.segment_bits - table.slope_shift)
    return first, last, error + size**2 / 8 * (own + 2 * bend(ends[0])) + table.rounding


class Departure(NamedTuple):
    """Bounds on |g'/g - 1|, |d'/d - 1| and |e|."""

    frequency: Floats
    damping: Floats
    leak: Floats

    def corners(self, d: Floats) -> list[tuple[Floats, Floats, Floats]]:
        """List (g'/g, d', e) at each corner of the box that these bounds span."""
        return [
            (1 + i * self.frequency, d * (1 + j * self.damping), k * self.leak)
            for i, j, k in itertools.product((-1, 1), repeat=3)
        ]


@dataclass(frozen=True, eq=False)
class Tolerances:
    """This holds the errors of C and S in each cell between the `edges` of ln g, and of ln u.

    The other errors are also those of each cell. `w_rounding` is how far a - c is from the table of
    w, and `w_copy` how far it is from the w in the products. `copy` is the further error of the
    copies of C and S that w multiplies, and `rounding` has a row for b and a row for c.
    """

    edges: Floats
    sine_cosine: Floats
    sine_squared: Floats
    log_u: float
    w_rounding: Floats
    w_copy: Floats
    copy: Floats
    rounding: Floats

    def _cells(self, log_d: Floats) -> tuple[Floats, Floats, Floats, Floats, Floats]:
        """Return each cell's least C, its a - c at both ends, and its errors of ln u, b and c."""
        ends = sine_cosine(np.array([self.edges[:-1], self.edges[1:]]))
        middle = sine_cosine(np.clip(0, self.edges[:-1], self.edges[1:]))
        log_u = np.log([ends.min(axis=0), middle]) + log_d[:, None]
        w = expit(log_u + self.log_u * _SIDES)
        in_u = self.log_u + moved_logit(self.w_rounding / (w * (1 - w)).min(axis=0))
        w += self.w_rounding * _SIDES
        shared = (w[1] + self.w_copy) * self.copy + self.rounding
        in_b, in_c = (1 - w[0]) * np.array([self.sine_cosine, self.sine_squared]) + shared
        in_b += self.w_copy * (middle + self.sine_cosine)
        in_c += self.w_copy * (sine_squared(self.edges[1:]) + self.sine_squared)
        return ends.min(axis=0), w, in_u, in_b, in_c

    def departure(self, log_d: Floats) -> Departure:
        """Bound the departure over every g, and every d within `log_d`; infinite if that fails."""
        least, w, in_u, in_b, in_c = self._cells(log_d)
        r, g = 1 - w[1], np.exp([self.edges[:-1], self.edges[1:]])
        with np.errstate(all="ignore"):
            d, tilt = np.exp(log_d[:, None] + in_u * _SIDES), 1 / g - g
            share, squares = in_b / (r * least), (in_b**2 + in_c**2) / r
            leak = (in_c * abs(tilt).max(axis=0) + 2 * in_b + squares / least) / (1 - share)
            damping = np.exp(in_u) / (1 - share) - 1 + leak / np.exp(log_d[0])
            by_c = in_c * (2 + d[1] * g[1]) + squares * (1 + g[1] ** 2)
            lost = by_c + 2 * g[1] * in_b
            frequency = (in_b * abs(tilt + d[::-1]).max(axis=0) + by_c) / (1 - lost)
        sound = ((r > 0) & (share < 1) & (lost < 1)).all()
        return Departure(
            *(np.array(e.max() if sound else np.inf) for e in (frequency, damping, leak))
        )

    def hull(self, log_d: Floats) -> dict[str, Floats]:
        """Find values of a, b and c whose convex hull holds those of every word within `log_d`.

        They are linear in w, and in the point (S, C). That lies on an arc of a circle, and so in
        the triangle of the arc's ends and the meeting of their tangents.
        """
        _, w, _, in_b, in_c = self._cells(log_d)
        low, high = (2 * np.arctan(np.exp(e)) for e in (self.edges[:-1], self.edges[1:]))
        angles = np.array([low, (low + high) / 2, high])
        radii = np.array(
            [0 * low, 2 * np.sin((high - low) / 4) ** 2 / np.cos((high - low) / 2), 0 * low]
        )
        across = (1 + radii) * np.sin(angles) / 2
        along = np.sin(angles / 2) ** 2 - radii * np.cos(angles) / 2
        corners = [
            (each, (1 - each) * across + i * in_b, (1 - each) * along + j * in_c)
            for each in w
            for i, j in itertools.product((-1, 1), repeat=2)
        ]
        w_all, b, c = (
            np.array([np.broadcast_to(corner[i], angles.shape) for corner in corners]).T.ravel()
            for i in range(3)
        )
        return {"a": w_all + c, "b": b, "c": c}


def polynomials(
    weights: Sequence[Floats], ratio: Floats | float, d: Floats, leak: Floats | float
) -> tuple[list[Floats], list[Floats]]:
    """A section's numerator and denominator in ascending powers of p / g, for g'/g = `ratio`."""
    x, bp, lp = weights
    den = [ratio**2 * (1 + d * leak), ratio * (d + leak), np.ones(1)]
    return [(x + lp) * den[0], x * den[1] + ratio * (bp + lp * leak), x], den


def relative_error(
    ideal: Sequence[Floats], built: Sequence[Floats], d: Floats, found: Departure, floor: float
) -> Floats:
    """Bound a section's error over all frequencies, relative to its magnitude or at least `floor`.

    `ideal` and `built` are its weights. Each coefficient of the polynomials is monotone in each of
    the three errors, so it is furthest out at a corner of their box.
    """
    wanted = polynomials(ideal, 1.0, d, 0.0)
    changes = [[np.zeros(1)] * 3, [np.zeros(1)] * 3]
    for corner in found.corners(d):
        for change, got, exact in zip(changes, polynomials(built, *corner), wanted, strict=True):
            change[:] = [
                np.maximum(c, abs(a - b)) for c, a, b in zip(change, got, exact, strict=True)
            ]
    over_num, over_den, over_both = map(_peaks, (*wanted, _blended(*wanted, floor)))
    reach = [
        np.minimum(np.minimum(num, den / floor), both)
        for num, den, both in zip(over_num, over_den, over_both, strict=True)
    ]
    # On the imaginary axis the even powers are real, and the odd one is imaginary.
    top, bottom = (
        np.hypot(change[0] * peaks[0] + change[2] * peaks[2], change[1] * peaks[1])
        for change, peaks in zip(changes, (reach, over_den), strict=True)
    )
    return np.where(bottom < 1, (top + bottom) / np.maximum(1 - bottom, 1e-300), np.inf)


def _blended(num: Sequence[Floats], den: Sequence[Floats], floor: float) -> list[Floats]:
    """Find the quadratic whose magnitude is the rms of those of `num` and of `floor * den`.

    That is never above the greater of the two.
    """
    low, middle, high = (np.hypot(n, floor * d) for n, d in zip(num, den, strict=True))
    excess = (1 - 1e-12) * low * high - num[0] * num[2] - floor**2 * den[0] * den[2]
    return [each / np.sqrt(2) for each in (low, np.sqrt(middle**2 + 2 * excess.clip(0)), high)]


def _peaks(quadratic: Sequence[Floats]) -> list[Floats]:
    """Find the peak of |p^k / quadratic(p)| on the imaginary axis, for k = 0, 1 and 2."""
    low, middle, high = np.broadcast_arrays(*quadratic)
    with np.errstate(all="ignore"):
        square = np.where(low * high > 0, middle**2 / (low * high), np.inf)
        dip = np.where(square < 2, np.sqrt(square * (1 - square / 4)), 1.0)
        return [1 / abs(low * dip), 1 / abs(middle), 1 / abs(high * dip)]


def cannot_be_pumped(d: Floats, found: Departure) -> bool:
    """Whether s1^2 + 2 t s1 s2 + s2^2 falls with no input at every g', for one small t.

    `d` has the least and the greatest damping. The condition is convex in d' and e.
    """
    t = min(d[0] / 2, 1 / d[1])
    return bool(found.frequency < 1) and all(
        (own > t).all() and (4 * (own - t) * (t + leak) > (t * (own + leak)) ** 2).all()
        for _, own, leak in found.corners(d)
    )
