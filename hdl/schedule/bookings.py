"""Which shared multiplier is taken by which product, in each clock of a beat."""

from collections import defaultdict
from collections.abc import Mapping
from functools import reduce
from operator import or_

from iirforge.hdl.schedule.gangs import GangedSum
from iirforge.hdl.schedule.operations import Operation, Product


class Bookings:
    """Records in `multipliers` which one each product takes. A set of them is a mask of bits.

    A multiplier that has an operand already needs no more inputs for it, so it is preferred, and a
    `patient` product waits a little for it. One with an entry in `phases` starts only there.
    """

    def __init__(
        self, count: int, interval: int, phases: Mapping[Operation, int], *, patient: bool = False
    ) -> None:
        self._interval, self._phases, self._patient = interval, phases, patient
        self._free = defaultdict[int, int](lambda: (1 << count) - 1)
        self._readers = defaultdict[Operation | None, set[Product]](set)
        self._taken: dict[Product, list[int]] = {}
        self.multipliers: dict[Product, int] = {}

    def book(self, product: Product, clocks: range) -> int | None:
        """Book the first of `clocks` with a multiplier free for all steps, or return None."""
        favourites = [
            reduce(or_, (1 << self.multipliers[other] for other in self._readers[each.source]), 0)
            for each in product.operands[: 2 * len(product.steps)]
        ]
        soon = clocks[: 2 * len(product.steps) * self._patient]
        for allowed, some in ((favourites[0], soon), (-1, clocks)):
            for clock in some:
                if free := allowed & self._available(product, clock % self._interval):
                    for favourite in favourites:
                        free = (free & favourite) or free
                    self._take(product, (free & -free).bit_length() - 1, clock % self._interval)
                    return clock
        return None

    def _available(self, product: Product, phase: int) -> int:
        """Return the free multipliers. Sums start at multiples of their length, to avoid gaps."""
        span = product.span
        aligned = not phase % span and phase + span <= self._interval
        if span > self._interval or not (aligned or isinstance(product, GangedSum)):
            return 0
        free = -1 if phase == self._phases.get(product, phase) else 0
        for each in range(phase, phase + span):
            free &= self._free[each % self._interval]
        return free

    def _take(self, product: Product, multiplier: int, phase: int) -> None:
        self.multipliers[product] = multiplier
        self._taken[product] = [(phase + n) % self._interval for n in range(product.span)]
        for each in self._taken[product]:
            self._free[each] &= ~(1 << multiplier)
        for operand in product.operands:
            self._readers[operand.source].add(product)

    def cancel(self, product: Product) -> None:
        for phase in self._taken.pop(product, ()):
            self._free[phase] |= 1 << self.multipliers[product]
        for operand in product.operands:
            self._readers[operand.source].discard(product)
