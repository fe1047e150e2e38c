"""The variables of a search, in which every step is a stable filter.

Each factor is 1 + k1 (1 + k2) z^-1 + k2 z^-2, with k = tanh(variable). So its roots lie inside the
circle, and the variables move as the logarithms of a frequency and of a bandwidth.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from iirforge.model.arrays import Complexes, Floats
from iirforge.model.transfer import arguments
from iirforge.model.transfer.roots import Zpk
from iirforge.model.tuning.job import MAX_ORDER

LIMIT = 14.0
"""The variable that stands for each reflection coefficient stays within this size."""


@dataclass(frozen=True)
class FitShape:
    """A shape maps variables to a filter: first the zeros', then the poles', then ln gain."""

    zeros: int
    poles: int
    radius: float

    def factors(self, x: Floats) -> Iterator[tuple[int, float, Floats, Floats]]:
        """Yield the exponent, radius and each factor's k1 and k2, for zeros and then for poles."""
        sides = ((1, 1.0, x[: self.zeros]), (-1, self.radius, x[self.zeros : -1]))
        for exponent, radius, side in sides:
            k = np.tanh(np.pad(side, (0, len(side) % 2)))
            yield exponent, radius, k[::2], k[1::2]

    def log_response(self, x: Floats, omega: Floats) -> tuple[Complexes, Complexes]:
        """Return the logarithm of the response at `omega`, and its Jacobian."""
        total, slopes = np.full(len(omega), x[-1], complex), []
        counts = (self.zeros, self.poles)
        for count, (exponent, radius, k1, k2) in zip(counts, self.factors(x), strict=True):
            delay = radius * np.exp(-1j * omega)[:, None]
            values = 1 + delay * (k1 * (1 + k2) + k2 * delay) + 1e-100
            total += exponent * (np.log(abs(values)) + 1j * np.angle(values)).sum(axis=1)
            by_k = np.stack([(1 - k1**2) * (1 + k2) * delay, (1 - k2**2) * (k1 + delay) * delay], 2)
            slopes.append(exponent * (by_k / values[..., None]).reshape(len(omega), -1)[:, :count])
        return total, np.column_stack([*slopes, np.ones(len(omega))])

    def zpk(self, x: Floats) -> Zpk:
        sides = []
        for _, radius, k1, k2 in self.factors(x):
            found = [np.roots([1, a * (1 + b), b]) for a, b in zip(k1, k2, strict=True)]
            side = radius * np.concatenate([[], *found]) + 0j
            side = side[side != 0]
            sides.append(np.pad(side, (0, max(self.zeros, self.poles) - len(side))))
        return Zpk(sides[0], sides[1], math.exp(x[-1]))


def checked_shape(order: int, zeros: int | None, max_radius: float) -> FitShape:
    order = arguments.whole("order", order, 1, MAX_ORDER)
    zeros = order if zeros is None else arguments.whole("zeros", zeros, 0, MAX_ORDER)
    return FitShape(zeros, order, arguments.positive("max_radius", max_radius, below=1))
