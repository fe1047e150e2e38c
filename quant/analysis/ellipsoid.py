"""One ellipsoid that the state of s' = A s + B x never leaves, whichever word each sample has.

Measure a state by |s| = |L^-1 s|, so that the ellipsoid is a ball. If at every word, for |x| <= 1,

    |A s + B x|^2 <= (1 - decay) |s|^2 + supply

then no sequence of words takes |s|^2 past the largest supply / decay. `best_shape` proposes an L
from a Lyapunov equation at one word. Nothing rests on that: `dissipation` checks L at each word.
"""

from collections.abc import Callable
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg

from iirforge.model import effort
from iirforge.model.arrays import Floats

_DECAYS = np.array([0.02, 0.05, *np.linspace(0.1, 0.9, 9), 0.95, 0.98])
"""These shares of a word's fastest decay are tried. The faster, the more the input supplies."""
_RATES = (0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9)
_SPREADS = tuple(4.0**-n for n in range(9, -1, -1))
_EPSILON = 64 * np.finfo(float).eps


class Dissipation(NamedTuple):
    """This holds each word's terms in the inequality above, and in |s' - s| <= pace |s| + push.

    Where a state can grow with no input, `decay` is 0 and `supply` is infinite.
    """

    decay: Floats
    supply: Floats
    pace: Floats
    push: Floats

    @property
    def squared_radius(self) -> Floats:
        with np.errstate(divide="ignore"):
            return self.supply / self.decay


def _losses(shape: Floats, a: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """Return the inverse of `shape`, the shares of |s|^2 a step loses, their axes, and the pace."""
    effort.spend(3e5 + len(a) * (500 + 250 * len(shape) ** 2), 64 * a.size)
    inverse = linalg.solve_triangular(shape, np.eye(len(shape)), lower=True)
    # In A - 1, so that nothing cancels for poles close to z = 1.
    change = a - np.eye(len(shape))
    doubt = _EPSILON * (1 + (abs(inverse) @ abs(change).max(axis=0) @ abs(shape)).sum())
    change = inverse @ change @ shape
    losses, axes = np.linalg.eigh(-(change + change.mT + change @ change.mT))
    pace = np.linalg.norm(change, axis=(1, 2))
    return inverse, losses - doubt * (1 + pace[:, None]), axes, pace


def least_losses(shape: Floats, a: Floats) -> Floats:
    """At each word, the least share of |s|^2 that a step with no input loses."""
    return _losses(shape, a)[1][:, 0]


def dissipation(shape: Floats, a: Floats, b: Floats) -> Dissipation:
    """Check the lower triangular L, `shape`, at each word along the first axis of `a` and `b`."""
    inverse, losses, axes, pace = _losses(shape, a)
    b = inverse @ b
    shrinks = losses[:, 0] > 0
    losses = np.where(shrinks[:, None], losses, 0.5)

    # The least supply is the largest eigenvalue of B' (1 - A A' / (1 - decay))^-1 B. Its trace
    # is near enough to choose the decay by.
    b = axes.mT @ b
    trials = losses[:, :1, None] * _DECAYS[:, None]
    weights = (1 - trials) / (losses[:, None] - trials)
    traces = (weights * (b * b).sum(axis=2)[:, None]).sum(axis=2) + 1e-200
    best = (np.arange(len(a)), np.argmin(traces / trials[..., 0], axis=1))
    supply = _largest_square(np.sqrt(weights[best])[..., None] * b) * (1 + 1e-6)
    return Dissipation(
        np.where(shrinks, trials[best][:, 0], 0.0),
        np.where(shrinks, supply, np.inf),
        pace,
        np.linalg.norm(b, axis=(1, 2)),
    )


def _largest_square(matrices: Floats) -> Floats:
    """The square of each spectral norm."""
    tall = matrices if matrices.shape[1] >= matrices.shape[2] else matrices.mT
    return np.asarray(np.linalg.eigvalsh(tall.mT @ tall)[:, -1], float)


def best_shape(a: Floats, b: Floats, cost: Callable[[Floats], float]) -> Floats | None:
    """Search locally for the L of least `cost`. Return None if every cost was infinite.

    Its three coordinates are the word whose Lyapunov equation is solved, the decay asked for
    there, and how much the ellipsoid is rounded out against the other words' coefficients.
    """
    anchors = np.unique(np.linspace(0, len(a) - 1, 7).round().astype(int)).tolist()

    @cache
    def equation(anchor: int, rate: int) -> _Lyapunov:
        return _Lyapunov(a[anchors[anchor]], b[anchors[anchor]], _RATES[rate])

    @cache
    def tried(anchor: int, rate: int, spread: int) -> tuple[float, Floats]:
        with np.errstate(all="ignore"):
            shape = equation(anchor, rate).shape(_SPREADS[spread])
            usable = np.isfinite(shape).all() and np.diag(shape).all()
            return float(np.nan_to_num(cost(shape), nan=np.inf)) if usable else np.inf, shape

    def rank(point: tuple[int, ...]) -> float:
        return tried(*point)[0]

    ends = {0, len(anchors) // 2, len(anchors) - 1}
    point: tuple[int, ...] = min(((i, 3, s) for i in sorted(ends) for s in (2, 5, 7)), key=rank)
    if not rank(point) < 1e300:
        rest = ((i, r, s) for i in range(len(anchors)) for r in (0, 3) for s in (0, 4, 6, 8, 9))
        point = min(rest, key=rank)
    limits = (len(anchors), len(_RATES), len(_SPREADS))
    while rank(point) < 1e300:
        moves = (
            (*point[:axis], point[axis] + step, *point[axis + 1 :])
            for axis in range(3)
            for step in (-1, 1)
            if 0 <= point[axis] + step < limits[axis]
        )
        if rank(better := min(moves, key=rank)) > 0.995 * rank(point):
            return tried(*point)[1]
        point = better
    return None


class _Lyapunov:
    """The equation L L' = A L L' A' / (1 - decay) + B B' / decay, at `rate` of the slowest decay.

    Errors in the coefficients act as further inputs, in proportion to the states: a `spread` of
    each state's own rate of change. Without them the ellipsoid would be too flat to hold.
    """

    def __init__(self, a: Floats, b: Floats, rate: float) -> None:
        identity = np.eye(len(a))
        self._b, self._rates = b, np.minimum(abs(a - identity), abs(a + identity))
        self._decay = rate * (1 - abs(np.linalg.eigvals(a)).max() ** 2)
        self._leaps = [a / np.sqrt(1 - self._decay)]
        while len(self._leaps) < 60 and abs(leap := self._leaps[-1] @ self._leaps[-1]).max() > 1e-6:
            self._leaps.append(leap)

    def shape(self, spread: float) -> Floats:
        """Solve for L. The errors depend on it, so three rounds take each from the one before."""
        order = len(self._b)
        if not self._decay > 0:
            return np.full((order, order), np.nan)
        effort.spend(3 * len(self._leaps) * (4e4 + order**2 * (60 + order / 2)))
        shape = self._without_errors
        for _ in range(2):
            shape = self._root(spread * self._rates @ np.linalg.norm(shape, axis=1))
        return shape

    @cached_property
    def _without_errors(self) -> Floats:
        return self._root(np.zeros(len(self._b)))

    def _root(self, errors: Floats) -> Floats:
        """Find the Gramian's root by doubling: a long cascade's Gramian is too flat to factor."""
        order, floor = len(errors), 1e-9 * abs(self._b).max()
        root = np.hstack([self._b, np.diag(errors + floor)]) / np.sqrt(self._decay)
        lower = np.tri(order, dtype=bool)
        for leap in self._leaps:
            # LAPACK is called directly, since NumPy's wrapper takes longer than so small a QR.
            both = np.concatenate([root, leap @ root], axis=1)
            factored = linalg.lapack.dgeqrf(both.T, lwork=64 * order)[0]
            root = np.asfortranarray(np.where(lower, factored[:order].T, 0.0))
        return root
