"""Real polynomials in z^-1 that are orthonormal on a weighted grid, by Arnoldi's recurrence.

Plain powers of z^-1 are nearly alike across a narrow band, and a fit in them loses every digit.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import linalg

from iirforge.model.arrays import Complexes, Floats

_FAR = 1e9
"""A root beyond this is taken for a sample of delay."""


def stacked(values: Complexes) -> Floats:
    """Stack real parts above imaginary ones, to make a complex least-squares problem real."""
    return np.concatenate([values.real, values.imag])


@dataclass(frozen=True)
class Basis:
    """A basis has q[0] = `first`, and z^-1 q[k] = the sum over j of `recurrence[j, k]` q[j]."""

    first: float
    recurrence: Floats

    @classmethod
    def on(cls, omega: Floats, weight: Floats, degree: int) -> Self:
        first, recurrence = 1 / float(np.linalg.norm(weight)), np.zeros((degree + 1, degree))
        columns = np.zeros((len(omega), degree + 1), complex)
        columns[:, 0] = first * weight
        for k in range(degree):
            column = np.exp(-1j * omega) * columns[:, k]
            for _ in range(2):  # The second pass removes what rounding left of the first.
                shares = (column @ columns.conj()).real
                column -= columns @ shares
                recurrence[:, k] += shares
            recurrence[k + 1, k] = max(float(np.linalg.norm(column)), 1e-12)
            columns[:, k + 1] = column / recurrence[k + 1, k]
        return cls(first, recurrence)

    def at(self, omega: Floats) -> Complexes:
        """Evaluate the polynomials at `omega`, with a column for each."""
        delay, rows = np.exp(-1j * omega), np.zeros((len(self.recurrence), len(omega)), complex)
        rows[0] = self.first
        for k, shares in enumerate(self.recurrence.T):
            rows[k + 1] = (delay * rows[k] - shares[: k + 1] @ rows[: k + 1]) / shares[k + 1]
        return rows.T

    def roots(self, weights: Floats) -> Complexes:
        """Find the roots in z of a weighted sum of the first polynomials, leaving out delays."""
        if not (degree := len(weights) - 1):
            return np.zeros(0, complex)
        weights = weights / (abs(weights).max() or 1)
        left, right = np.eye(degree), self.recurrence[:degree, :degree].copy()
        left[-1, -1] = weights[-1]
        right[:, -1] *= weights[-1]
        right[:, -1] -= self.recurrence[degree, degree - 1] * weights[:-1]
        above, below = linalg.eigvals(left, right, homogeneous_eigvals=True)
        finite = abs(above) < _FAR * abs(below)
        found = above[finite] / below[finite]
        upper = found[found.imag > 0]
        return np.concatenate([upper, upper.conj(), found[found.imag == 0]])
