"""Fixed-point formats of signals."""

from dataclasses import dataclass
from enum import StrEnum


class Rounding(StrEnum):
    FLOOR = "floor"
    NEAREST = "nearest"
    """Ties go up: add half a step, then floor."""


class Overflow(StrEnum):
    IMPOSSIBLE = "impossible"
    """The format holds the node's proved bound, or all that its operands' formats can produce."""
    SATURATE = "saturate"
    WRAP = "wrap"
    """The sum is modular by design: it is an angle, or lies inside a CIC filter."""


@dataclass(frozen=True)
class FixedFormat:
    """Two's complement: the integer `n` stands for `n * 2**-frac_bits`. Full scale input is 1.

    `FixedFormat(16, 15)` runs from -1 to 1 - 2**-15. A format that saturates does so at the ends of
    its bits, or at its `limits`, which are two of its integers.
    """

    bits: int
    frac_bits: int
    rounding: Rounding = Rounding.FLOOR
    overflow: Overflow = Overflow.IMPOSSIBLE
    limits: tuple[int, int] | None = None

    @property
    def int_bits(self) -> int:
        """The bits above the binary point, with the sign; negative for a small signal."""
        return self.bits - self.frac_bits

    @property
    def saturates(self) -> bool:
        return self.overflow is Overflow.SATURATE

    @property
    def wraps(self) -> bool:
        return self.overflow is Overflow.WRAP

    @property
    def lowest(self) -> int:
        return -(1 << (self.bits - 1))

    @property
    def highest(self) -> int:
        return (1 << (self.bits - 1)) - 1

    @property
    def ends(self) -> tuple[int, int]:
        """The least and the greatest integer that it is left with after saturation."""
        return self.limits or (self.lowest, self.highest)


def signed_bits(lowest: int, highest: int) -> int:
    """The width that holds both integers in two's complement: `signed_bits(-4, 3) == 3`."""
    return 1 + max((n if n >= 0 else ~n).bit_length() for n in (int(lowest), int(highest)))
