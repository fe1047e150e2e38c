"""What a bit costs, and how to spend an error budget where it costs least."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from iirforge.model import effort
from iirforge.model.arrays import Floats, Integers

FOR_COEFFICIENTS, FOR_NODES = 0.4, 0.7
"""After these shares of a build's effort, it stops saving single bits of coefficients, or nodes."""
THIN_BITS = 2
"""A product by a limb no wider than this is added up in logic."""


def limbs(bits: int, port: int) -> int:
    """How many signed `port`-bit pieces make up a signed operand: `limbs(35, 18) == 2`."""
    return max(1, math.ceil((bits - 1) / (port - 1)))


def pieces(bits: int, port: int, thin: int = THIN_BITS) -> float:
    """Like `limbs`, but a last limb of up to `thin` bits costs only an adder for each bit.

    So `pieces(19, 18) == 1.4`.
    """
    whole = limbs(bits, port)
    last = bits - (whole - 1) * (port - 1)
    return whole - 1 + 0.2 * last if whole > 1 and last <= thin else whole


@dataclass(frozen=True)
class Choices:
    """Tabulates each item's (row) cost and share of the error at each precision (column).

    No item goes below its column in `least`.
    """

    costs: Floats
    errors: Floats
    least: Integers | int = 0

    def at(self, price: float) -> Integers:
        """Pick for each item the column that minimises its cost plus `2**price` times its error."""
        return np.maximum(np.argmin(self.costs + 2.0**price * self.errors, axis=1), self.least)

    def cheapest(self, good: Callable[[Integers], bool]) -> Integers | None:
        """The `good` choice at the lowest price, found by bisection."""
        low, high = -8.0, 8.0
        while not good(self.at(high)):
            low, high = high, high + 6
            if high > 50:
                return None
        while high - low > 0.2:
            middle = (low + high) / 2
            low, high = (low, middle) if good(self.at(middle)) else (middle, high)
        return self.at(high)

    def trimmed(
        self, columns: Integers, good: Callable[[Integers], bool], until: float
    ) -> Integers:
        """Take single bits away, the dearest first, while the choice stays `good`.

        It stops early once the build has spent the share `until` of its time.
        """
        columns, movable = columns.copy(), set(np.flatnonzero(columns > self.least).tolist())
        while movable:
            savings = self.costs[np.arange(len(columns)), [columns, columns - 1]]
            for item in sorted(movable, key=lambda i: (savings[1, i] - savings[0, i], i)):
                if not effort.within(until):
                    return columns
                columns[item] -= 1
                if not good(columns):
                    columns[item] += 1
                    movable.remove(item)
                elif (columns == self.least)[item]:
                    movable.remove(item)
        return columns
