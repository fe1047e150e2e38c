"""The magnitude that a fit is to have, how much each frequency counts, and where to look."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from iirforge.model.arrays import Floats
from iirforge.model.errors import InputError
from iirforge.model.transfer import arguments

MAX_POINTS = 4096
_OUTER_CEILING = 4.0
"""Outside the given points, the gain may rise to this multiple of the top gain."""


@dataclass(frozen=True)
class Target:
    """A target has `gains` relative to the greatest, `top`, and `weights` at each span's ends."""

    omega: Floats
    gains: Floats
    weights: Floats
    top: float
    relative: bool

    def gain(self, omega: Floats) -> Floats:
        if not self.relative:
            return np.interp(omega, self.omega, self.gains)
        # Logarithmic in frequency, but for a first span that begins at 0.
        knee = self.omega[0] or self.omega[1]
        at, knots = (
            np.log(np.maximum(w, knee)) + np.minimum(w / knee, 1) for w in (omega, self.omega)
        )
        return np.exp(np.interp(at, knots, np.log(self.gains)))

    def weight(self, omega: Floats) -> Floats:
        """Return the weight at `omega`. It is negative where only the ceiling applies."""
        weight = np.zeros(len(omega))
        for side in ("left", "right"):  # A point between two spans belongs to both.
            span = np.searchsorted(self.omega, omega, side) - 1
            inside = (span >= 0) & (span < len(self.weights))
            span = np.where(inside, span, 0)
            share = (omega - self.omega[span]) / np.diff(self.omega)[span]
            here = self.weights[span, 0] * (1 - share) + self.weights[span, 1] * share
            weight = np.maximum(weight, here * inside)
        return np.where(weight > 0, weight, -self.weights[self.weights > 0].min())

    def grid(self, points: int) -> Floats:
        """Make a grid that is densest near each span's ends, and at the low end of a wide one."""
        knots = np.union1d(self.omega, [0, np.pi])
        if len(knots) > points / 4:
            chosen = np.interp(np.linspace(0, len(knots) - 1, points), range(len(knots)), knots)
            turns = np.flatnonzero(np.diff(self.weights.any(axis=1))) + 1
            ends = self.omega[[0, *turns[:points], -1]]
            return np.unique(np.hstack([chosen, ends, np.linspace(0, np.pi, points // 4)]))
        steps = np.sin(np.linspace(0, np.pi / 2, points // (len(knots) - 1)))[1:-1] ** 2
        spans = [a * (b / a) ** steps if a else b * steps for a, b in pairwise(knots)]
        return np.unique(np.hstack([knots, *spans]))

    def ceiling(self, omega: Floats) -> Floats:
        """Return the ceiling on the magnitude, which applies where the target leaves it free."""
        return np.where((omega < self.omega[0]) | (omega > self.omega[-1]), _OUTER_CEILING, 1.0)


def checked_target(
    frequencies: ArrayLike, gains: ArrayLike, weights: ArrayLike | None, relative: bool, fs: float
) -> Target:
    arguments.vector("frequencies", frequencies, least=2)
    omega = arguments.angles("frequencies", frequencies, fs, most=MAX_POINTS, closed=True)
    levels, count = arguments.vector("gains", gains), len(omega)
    if len(levels) != count:
        raise InputError(
            f"gains must be one for each of the {count} frequencies, not {len(levels)}"
        )
    if levels.min() < 0 or not (levels.all() if relative else levels.any()):
        rule = "above 0 for a relative error" if relative else "0 or more, and not all 0"
        raise InputError(f"gains must be {rule}, not {arguments.shown(levels)}")
    given = np.ones(count) if weights is None else arguments.vector("weights", weights)
    if len(given) not in (count, count - 1) or given.min() < 0 or not given.any():
        raise InputError(
            f"weights must be {count} numbers, one a point, or {count - 1}, one a span, each 0 or "
            f"more and not all 0, not {arguments.shown(given)}"
        )
    ends = np.column_stack([given[: count - 1], given[1 - count :]])
    return Target(omega, levels / levels.max(), ends, float(levels.max()), relative)
