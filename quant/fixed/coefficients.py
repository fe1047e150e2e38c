"""Integer tuning laws: what the hardware computes from a field of the register, bit for bit."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from iirforge.model.arrays import Floats, Integers
from iirforge.model.tuning.register import Codes
from iirforge.quant.fixed.formats import signed_bits


@dataclass(frozen=True)
class Scale:
    """An exponent shared by the coefficients that shrink with the tuning.

    Those are stored as mantissas and shifted right by `shifts[i]`, where `i` counts the
    `thresholds` that the field's code has reached. The shifts descend to 0. This keeps a
    coefficient that spans many octaves within one multiplier's width.

    `field` names a field of the register, or a derived code whose tables the mantissas come from.
    """

    field: str
    thresholds: tuple[int, ...]
    shifts: tuple[int, ...]

    @property
    def grain(self) -> int:
        """Every threshold is a multiple of `2**grain`, so the code's lower bits do not matter."""
        return min(((n & -n).bit_length() - 1 for n in self.thresholds), default=0)

    def shift(self, code: Integers) -> Integers:
        return np.array(self.shifts)[np.searchsorted(self.thresholds, code, side="right")]


@dataclass(frozen=True)
class Part:
    """`weight * source`, times `factor` if there is one. Both name integers of the law."""

    weight: int
    source: str
    factor: str | None = None


@dataclass(frozen=True)
class Derived:
    """A code that is computed from others: `(offset + sum of the parts) >> drop`.

    At every word it is from 0 to `2**bits - 1`, and the sum fits in 63 bits.
    """

    bits: int
    parts: tuple[Part, ...]
    offset: int = 0
    drop: int = 0

    @property
    def reads(self) -> list[str]:
        names = (name for part in self.parts for name in (part.source, part.factor) if name)
        return list(dict.fromkeys(names))

    def code(self, known: Codes) -> Integers:
        products = (p.weight * known[p.source] * known.get(p.factor or "", 1) for p in self.parts)
        return np.asarray(sum(products, self.offset)) >> self.drop


class Power(NamedTuple):
    """A step of Horner's rule: a `column` of a table, and the `bits` of the sum up to it."""

    name: str
    column: tuple[int, ...]
    bits: int


@dataclass(frozen=True)
class Coefficient:
    """A constant `bases[0]`, or a piecewise-polynomial function of the code `field`:

        segment, offset = divmod(code, 2**segment_bits)
        curve = curves[segment] + floor(cubes[segment] * offset / 2**segment_bits)
        slope = slopes[segment] + floor(curve * offset / 2**segment_bits)
        mantissa = bases[segment] + round(slope * offset / 2**slope_shift)

    with ties rounded up. Most have no `curves`, and only one with those has `cubes`. The mantissa
    stands for `mantissa * 2**-frac_bits`, shifted further by its `scale` if it has one, and
    is below `2**(bits - 1)` in size.
    """

    bits: int
    frac_bits: int
    bases: tuple[int, ...]
    field: str | None = None
    slopes: tuple[int, ...] = ()
    segment_bits: int = 0
    slope_shift: int = 0
    scale: Scale | None = None
    curves: tuple[int, ...] = ()
    cubes: tuple[int, ...] = ()

    @classmethod
    def of_code(cls, name: str, code_bits: int, frac_bits: int) -> "Coefficient":
        """Make a coefficient whose mantissa is the code `name` itself."""
        return cls(code_bits + 1, frac_bits, (0,), name, (1,), code_bits)

    @property
    def is_code(self) -> bool:
        return (self.bases, self.slopes, self.slope_shift, self.curves) == ((0,), (1,), 0, ())

    @property
    def reads(self) -> list[str]:
        return [self.field] if self.field else []

    @cached_property
    def powers(self) -> list[Power]:
        """List the steps of Horner's rule, from the highest power down to the slope."""
        found, reach = list[Power](), np.zeros((1, len(self.slopes)), object)
        for name, column in ("cube", self.cubes), ("curve", self.curves), ("slope", self.slopes):
            if column:
                # The offset takes the sum above from 0 to all of itself.
                reach = np.vstack([0 * reach[:1], reach]) + np.array(column, object)
                found.append(Power(name, column, signed_bits(reach.min(), reach.max())))
        return found

    @property
    def rounding(self) -> float:
        """The most by which its value differs from `unrounded`."""
        floors = 2.0 ** (self.segment_bits - self.slope_shift) * len(self.powers[1:])
        return (0.5 + floors) * 2.0**-self.frac_bits

    def unrounded(self, within: Integers, code: Floats) -> Floats:
        """Evaluate at `code`, with no rounding, the polynomial of the segment holding `within`."""
        segment = within >> self.segment_bits
        offset = code - (segment << self.segment_bits)
        bases, highest, *lower = self._tables
        slope = highest[segment].astype(float)
        for column in lower:
            slope = column[segment] + np.ldexp(slope * offset, -self.segment_bits)
        mantissa = bases[segment] + np.ldexp(slope * offset, -self.slope_shift)
        return np.ldexp(mantissa, -self.frac_bits)

    @cached_property
    def _tables(self) -> list[Integers]:
        return [np.array(self.bases), *(np.array(power.column) for power in self.powers)]

    def mantissa(self, codes: Codes) -> Integers:
        """The mantissa at each tuning; a constant gives one entry for all."""
        if self.field is None:
            return np.array(self.bases)
        code = np.asarray(codes[self.field])
        segment, offset = code >> self.segment_bits, code & (1 << self.segment_bits) - 1
        bases, highest, *lower = self._tables
        slope = highest[segment]
        for column in lower:
            slope = column[segment] + (slope * offset >> self.segment_bits)
        rise = slope * offset + (1 << self.slope_shift >> 1)
        return bases[segment] + (rise >> self.slope_shift)
