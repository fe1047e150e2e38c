"""How a fixed structure multiplies by a number: by nothing, by a shift, or by a coefficient."""

import math
from collections.abc import Iterable
from typing import NamedTuple

from iirforge.model.sfg.graph import Builder, Wire

SAME = 1e-11
"""Two numbers whose ratio is this close to a power of two differ only by a shift."""
SHORT_BITS = 18
"""A number of no more significant bits than this, with its sign, counts as exactly given."""


def significant_bits(value: float) -> int:
    """Count the bits of the shortest signed mantissa: `significant_bits(-0.9375) == 5`."""
    whole = abs(float(value).as_integer_ratio()[0])
    return (whole // (whole & -whole or 1)).bit_length() + 1


def is_short(*values: float) -> bool:
    return all(significant_bits(value) <= SHORT_BITS for value in values)


def shift_between(value: float, base: float) -> int | None:
    """Find the shift that takes the size of `base` to that of `value`, if there is one."""
    shift = round(math.log2(abs(value / base)))
    return shift if abs(math.ldexp(abs(value / base), -shift) - 1) <= SAME else None


class Weight(NamedTuple):
    """A weight is `sign * 2**shift`, times its `coefficient` if it has one. A sign of 0 is 0."""

    sign: int
    shift: int = 0
    coefficient: str | None = None

    def of(self, signal: Wire) -> Wire:
        if not self.sign:
            return Wire()
        signal = (signal if self.sign > 0 else -signal) << self.shift
        return self.coefficient * signal if self.coefficient else signal


class Weigher:
    """A weigher makes the weights of one section, and collects their coefficients in `values`.

    Numbers that differ only by a shift share a coefficient. So a symmetric numerator stays
    symmetric, and an allpass stays allpass, however the coefficients are rounded.
    """

    def __init__(self, section: str = "") -> None:
        self._prefix, self.values = section and f"{section}_", dict[str, float]()
        self.unrounded: list[str] = []
        """These sums of the section are cheapest if they keep every bit."""

    def __call__(self, name: str, value: float) -> Weight:
        if not value:
            return Weight(0)
        for known, base in ((None, 1.0), *self.values.items()):
            if (shift := shift_between(value, base)) is not None:
                return Weight(1 if value / base > 0 else -1, shift, known)
        self.values[self._prefix + name] = float(value)
        return Weight(1, 0, self._prefix + name)

    def minus(self, name: str, value: float) -> Weight:
        """Make the weight `-value`, whose coefficient has the textbook's sign."""
        weight = self(name, value)
        return weight._replace(sign=-weight.sign)

    def keep_exact(self, *sums: str) -> None:
        self.unrounded += [self._prefix + name for name in sums]


def weighted(graph: Builder, name: str, terms: Iterable[tuple[Weight, Wire]]) -> Wire:
    """Add up the `terms` of the sum `name`. Signals that share a coefficient are added first."""
    groups: dict[str | None, list[tuple[Weight, Wire]]] = {}
    for weight, signal in terms:
        if weight.sign:
            groups.setdefault(weight.coefficient, []).append((weight, signal))
    total = Wire()
    for coefficient, group in groups.items():
        if coefficient and len(group) > 1:
            parts = (weight._replace(coefficient=None).of(signal) for weight, signal in group)
            label = f"{name}_by_{coefficient.rpartition('_')[2]}"
            total += coefficient * graph.sum(label, sum(parts, Wire()))
        else:
            total = sum((weight.of(signal) for weight, signal in group), total)
    return total
