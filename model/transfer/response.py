"""Frequency responses at many tunings at once, with their extrema located.

Frequencies here are `log_omega = ln tan(pi f / fs)`, on which exact tuning is a plain shift.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from iirforge.model.arrays import Complexes, Floats
from iirforge.model.sfg.statespace import StateSpace
from iirforge.model.transfer import evaluate

Rows = NDArray[np.intp] | slice
Curve = Callable[[Floats, Rows], Floats]
"""A real function of `log_omega`, which has one row for each of the selected tunings."""

ALL = slice(None)
_GOLDEN = (5**0.5 - 1) / 2


def section_polynomials(system: StateSpace) -> Floats:
    """Convert a section of order 1 or 2 to (tunings, numerator and denominator, powers of p)."""
    b, c, d = system.b[:, :, 0], system.c[:, 0], system.d[:, 0, 0]
    # Work in z - 1 = 2p / (1 - p), so that nothing cancels when the poles are close to z = 1.
    e = system.a - np.eye(b.shape[1])
    one, direct = np.ones_like(d), (b * c).sum(axis=1)
    if b.shape[1] == 1:
        den, rest = [-e[:, 0, 0], one], [direct, 0 * one]
        basis = [[1, -1, 0], [0, 2, 0]]
    else:
        (e00, e01), (e10, e11) = e.transpose(1, 2, 0)
        cross = c[:, 0] * (e01 * b[:, 1] - e11 * b[:, 0]) + c[:, 1] * (
            e10 * b[:, 0] - e00 * b[:, 1]
        )
        den, rest = [e00 * e11 - e01 * e10, -(e00 + e11), one], [cross, direct, 0 * one]
        basis = [[1, -2, 1], [0, 2, -2], [0, 0, 4]]
    polynomials = np.array([d * np.array(den) + np.array(rest), den])
    return polynomials.transpose(2, 0, 1) @ np.array(basis, dtype=float)


@dataclass(frozen=True)
class FrequencyResponse:
    """A response sums branches, each an array (tunings, sections, numerator and denominator, 3).

    Complex ones have sections of the first order, and another response below 0 Hz: see `sides`.
    """

    branches: tuple[Floats, ...]

    @classmethod
    def of(
        cls, sections: Sequence[Sequence[Floats]], gains: Sequence[tuple[float, ArrayLike]]
    ) -> FrequencyResponse:
        scales = [factor * np.reshape(gain, (-1, 1)) for factor, gain in gains]
        tunings = max(len(part) for part in (*scales, *(s for branch in sections for s in branch)))
        wire = np.array([[[1.0, 0, 0], [1, 0, 0]]])
        branches = []
        for parts, scale in zip(sections, scales, strict=True):
            branch = np.stack([np.broadcast_to(s, (tunings, 2, 3)) for s in parts or [wire]], 1)
            branch[:, 0, 0] *= scale
            branches.append(branch)
        return cls(tuple(branches))

    def __len__(self) -> int:
        return len(self.branches[0])

    @property
    def sides(self) -> tuple[FrequencyResponse, ...]:
        """Return this response and, if it is complex, its mirror image: conj(H(-f))."""
        if not np.iscomplexobj(self.branches[0]):
            return (self,)
        return self, FrequencyResponse(tuple(branch.conj() for branch in self.branches))

    def at(self, log_omega: Floats, rows: Rows = ALL) -> Complexes:
        omega = np.exp(log_omega)
        first, *others = (evaluate.of_sections(branch[rows], omega) for branch in self.branches)
        return sum(others, first)

    @property
    def sharp(self) -> bool:
        """Tell whether `at` is exact. If it is not, a mask must hold all over `disc`."""
        return True

    def disc(self, log_omega: Floats, rows: Rows = ALL) -> tuple[Complexes, Floats | float]:
        """Return the centre and the radius of a disc in which the response lies."""
        return self.at(log_omega, rows), 0.0

    def level_db(self, log_omega: Floats, rows: Rows = ALL, side: int = 0) -> Floats:
        """Return the level in dB; for a `side` of 1 or -1, the highest or lowest in the disc."""
        centre, radius = self.disc(log_omega, rows)
        return 20 * np.log10(np.maximum(abs(centre) + side * radius, 1e-30))

    def poles(self) -> Complexes:
        """Return the poles in z at each tuning. A first-order section has a second one at 0."""
        den = np.concatenate(self.branches, axis=1)[:, :, 1]
        with np.errstate(all="ignore"):
            p = _roots(den).reshape(len(self), -1)
            return np.where(np.isfinite(p), (1 + p) / (1 - p), 0.0)

    def pole_radius(self) -> Floats:
        return abs(self.poles()).max(axis=1)

    def grid(self) -> Floats:
        """Make a grid for each tuning that follows its poles and zeros, to bracket each ripple."""
        polynomials = np.concatenate(self.branches, axis=1)
        if np.iscomplexobj(polynomials):
            # Times its conjugate, each factor is real, and has the roots of both sides.
            c0, c1 = polynomials[..., 0], polynomials[..., 1]
            polynomials = np.stack([abs(c0) ** 2, 2 * (c0 * c1.conj()).real, abs(c1) ** 2], -1)
        with np.errstate(all="ignore"):
            roots = _roots(polynomials)
            size, width = np.log(abs(roots)), abs(roots.real) / abs(roots)
        poles, spread = size[:, :, 1], width[:, :, 1] * np.array([-1, 1])
        points = np.concatenate(
            [size[:, :, 0], poles[..., :1], poles + spread, poles + 3 * spread], 2
        )
        anchor = np.where(np.isfinite(poles), poles, 0.0)[:, -1:, :1]
        points = np.where(abs(points - anchor) < 18, points, anchor).reshape(len(self), -1)
        beyond = np.array([1.0, 3.0, 7.0, 16.0])
        ends = points.min(1, keepdims=True) - beyond, points.max(1, keepdims=True) + beyond
        knots = np.sort(np.concatenate([points, *ends], axis=1))
        grid = knots[:, :-1, None] + np.diff(knots)[..., None] * np.arange(4) / 4
        return apart(grid.reshape(len(self), -1), 1e-7)


def apart(grid: Floats, least: float) -> Floats:
    """Keep points `least` apart, or rounding noise would decide which neighbour is higher."""
    ramp = least * np.arange(grid.shape[1])
    return np.maximum.accumulate(grid - ramp, axis=1) + ramp


def _roots(polynomials: Floats) -> Complexes:
    """Find both roots of each quadratic, the finite one first. A missing root is not finite."""
    c0, c1, c2 = np.moveaxis(polynomials, -1, 0).astype(complex)
    q = -(c1 + np.where(c1.real < 0, -1, 1) * np.sqrt(c1 * c1 - 4 * c0 * c2)) / 2
    return np.stack([c0 / q, q / c2], axis=-1)


def with_extrema(curve: Curve, grid: Floats) -> tuple[Floats, Floats]:
    """Sample `curve` on `grid`, moving the point nearest each peak or trough onto it."""
    log_omega, level = grid.copy(), curve(grid, ALL)
    rise = np.diff(level)
    rows, before = np.nonzero((rise[:, :-1] > 0) != (rise[:, 1:] > 0))
    if not len(rows):
        return log_omega, level
    sense = np.where(rise[rows, before] > 0, 1.0, -1.0)

    def height(points: Floats) -> Floats:
        return sense * curve(points[:, None], rows)[:, 0]

    # Golden-section search. `far` is the end of the bracket further from the best point so far.
    near, far = grid[rows, before], grid[rows, before + 2]
    best = far + _GOLDEN * (near - far)
    top = height(best)
    for _ in range(20):
        trial = near + _GOLDEN * (far - near)
        value = height(trial)
        better = value > top
        near, far = np.where(better, best, trial), np.where(better, far, near)
        best, top = np.where(better, trial, best), np.maximum(value, top)
    gained = top > sense * level[rows, before + 1]
    log_omega[rows[gained], before[gained] + 1] = best[gained]
    level[rows[gained], before[gained] + 1] = (sense * top)[gained]
    return log_omega, level
