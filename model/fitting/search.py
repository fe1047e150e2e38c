"""Both fits share this result, and this descent on a grid that grows by the error's peaks."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from iirforge.model.arrays import Complexes, Floats
from iirforge.model.errors import InputError
from iirforge.model.fitting.target import MAX_POINTS, Target
from iirforge.model.transfer import arguments, minimax, roots

_ROUNDS = 10


@dataclass(frozen=True, eq=False)
class Fit:
    """A fit holds the filter `sos`, and the peak of its weighted `error`."""

    error: float
    sos: Floats = field(repr=False)


@dataclass(frozen=True)
class Search:
    """A search descends on a grid of frequencies, to which it adds the peaks of the error.

    For the variables x, `errors(omega, weight, x)` gives the errors and their Jacobian, and
    `features(x)` the roots near which those change quickly.
    """

    target: Target
    errors: Callable[[Floats, Floats, Floats], tuple[Floats, Floats]]
    features: Callable[[Floats], Complexes]
    bounds: Floats
    norm: float

    def __post_init__(self) -> None:
        if self.norm != math.inf and not 2 <= arguments.positive("norm", self.norm) <= 256:
            raise InputError(
                f"norm must be from 2 to 256, or left out for minimax, not {self.norm:g}"
            )

    def weight(self, omega: Floats) -> Floats:
        # A sum over an uneven grid stands for the integral only with each point's share of it.
        return np.gradient(omega) ** (1 / self.norm) * self.target.weight(omega)

    def on(self, omega: Floats) -> minimax.Errors:
        weight = self.weight(omega)
        return lambda x: self.errors(omega, weight, x)

    def fine(self, x: Floats) -> Floats:
        near = roots.grid(self.features(x), 0, np.pi, 2)
        return np.union1d(self.target.grid(2 * MAX_POINTS), near)

    def cost(self, x: Floats) -> float:
        sizes = abs(self.on(self.fine(x))(x)[0])
        return float(sizes.max() * np.linalg.norm(sizes / (sizes.max() or 1), self.norm))

    def peak(self, x: Floats) -> float:
        omega = self.fine(x)
        return float(abs(self.errors(omega, self.target.weight(omega), x)[0]).max())

    def descend(self, omega: Floats, x: Floats, effort: int) -> Floats:
        if self.norm == math.inf:
            return minimax.least_peak(self.on(omega), x, self.bounds, effort)
        return minimax.least_power(self.on(omega), x, self.bounds, self.norm, effort)

    def with_peaks(self, omega: Floats, x: Floats) -> Floats:
        """Add to the grid the worst frequencies that fell between its points."""
        probes = self.fine(x)
        sizes = np.pad(abs(self.on(probes)(x)[0]), 1)
        peaks = np.flatnonzero((sizes[1:-1] > sizes[:-2]) & (sizes[1:-1] >= sizes[2:]))
        return np.union1d(omega, probes[peaks[np.argsort(-sizes[peaks + 1])[: 3 * len(x)]]])

    def polished(self, omega: Floats, x: Floats) -> Floats:
        """Descend from `x` until two rounds in a row gain next to nothing, and return the best."""
        best, idle = x, 0
        for _ in range(_ROUNDS):
            omega = self.with_peaks(omega, x)
            x = self.descend(omega, x, 200)
            idle = 0 if self.cost(x) < 0.999 * self.cost(best) else idle + 1
            best = min(best, x, key=self.cost)
            if idle == 2:
                break
        return best
