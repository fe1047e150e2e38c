"""The numbers of the C header: each warp as a C expression, and the integers' units."""

import math
from dataclasses import dataclass, replace
from fractions import Fraction

from iirforge.model.tuning.register import Field, Register
from iirforge.model.tuning.warps import Formula, written

FRACTION_BITS = 57
"""Of the integer functions' numbers, which in 64 bits then hold the logarithm of any other."""
PI = Fraction("3.141592653589793238462643383279")

_DOUBLE: dict[Formula, str] = {
    "x": "x",
    "one": "1.0",
    "two": "2.0",
    "tan": "sine / cosine",
    "cot": "cosine / sine",
    "half_tan": "sin(angle / 2.0) / cos(angle / 2.0)",
    "cos2": "((cosine - sine) * (cosine + sine))",
    "ln": "log({0})",
    "negate": "-{0}",
    "subtract": "({0} - {1})",
    "if_at_most": "({0} <= {1} ? {2} : {3})",
}
_INTEGER: dict[Formula, str] = {
    **_DOUBLE,
    "one": "@_FXONE",
    "two": "2 * @_FXONE",
    "tan": "@_fxdiv(sine, cosine)",
    "cot": "@_fxdiv(cosine, sine)",
    "cos2": "@_fxmul(cosine - sine, cosine + sine)",
    "ln": "@_fxlog({0})",
    # A large tangent would not fit.
    ("ln", "tan"): "(@_fxlog(sine) - @_fxlog(cosine))",
    ("ln", "half_tan"): "(@_fxlog(@_fxsin(angle / 2)) - @_fxlog(@_fxcos(angle / 2)))",
}


def fixed(value: float | Fraction) -> int:
    return round(Fraction(value) * 2**FRACTION_BITS)


def step_bits(field: Field) -> int:
    """Count the fraction bits of an oscillator's step in turns, or give 0 for any other field."""
    if (field.warp, field.unit, len(field.codes)) != ("linear", "Hz", 2) or field.count == 1:
        return 0
    slope = (field.count - 1) / (field.values[1] - field.values[0])
    mantissa, exponent = math.frexp(slope)
    return exponent - 1 if mantissa == 0.5 and (field.values[0] * slope).is_integer() else 0


def warped(field: Field, integer: bool, name: str) -> str:
    """The field's value in C, from the setting `x`, or its `angle`, `sine` and `cosine`."""
    return written(field.warp, _INTEGER if integer else _DOUBLE).replace("@", name)


@dataclass(frozen=True)
class Unit:
    """How the integer functions count a setting: in steps of `2**-bits`.

    A setting is divided by `per` before it is warped: a frequency, by the sample rate.
    """

    bits: int
    per: float = 1.0

    @classmethod
    def hertz(cls, register: Register) -> "Unit":
        """Choose the one unit of all the frequencies in `register`.

        It has 32 bits, unless a stage's rate would overflow that, or it would count too coarsely.
        """
        rates = [register.sample_rate, *map(register.rate_of, register.fields)]
        wanted = [32, 33 - math.frexp(min(rates))[1]]
        wanted += (
            bits + 3 - math.frexp(register.rate_of(field))[1]
            for field in register.fields
            if (bits := step_bits(field))
        )
        bits = max(0, min(max(wanted), 62 - math.frexp(max(rates))[1], 62))
        return cls(bits, register.sample_rate)

    @classmethod
    def of(cls, field: Field, register: Register) -> "Unit":
        """32 bits, but for a range that this would overflow, or whose codes it would skip."""
        if field.unit == "Hz":
            return cls.hertz(register).at(register.rate_of(field))
        if field.warp == "linear" and field.values == field.codes == field.span:
            return cls(0)  # An index.
        ends = [math.frexp(end)[1] for end in field.span if end]
        finest = math.frexp(field.span[1] - field.span[0])[1] if field.warp != "log" else min(ends)
        wanted = max(32, field.bits + 12 - finest)
        return cls(max(0, min(wanted, 61 - max(ends), 62)))

    def at(self, sample_rate: float) -> "Unit":
        return replace(self, per=sample_rate)

    @property
    def shift(self) -> int:
        """What brings the sample rate to the top of a signed word."""
        return 63 - math.frexp(self.per)[1] - self.bits

    @property
    def shifted_rate(self) -> int:
        """The sample rate at the top of a signed word, where it is a whole number."""
        return int(math.ldexp(self.per, self.bits + self.shift))

    @property
    def to_angle(self) -> int:
        """The factor, as a fixed-point number, from a shifted frequency to pi f / fs."""
        return fixed(PI * 2**FRACTION_BITS / (Fraction(self.per) * 2 ** (self.bits + self.shift)))

    def count(self, setting: float) -> int:
        return round(Fraction(setting) * 2**self.bits)

    def knots(self, field: Field) -> list[int]:
        """The field's values, as the integer code finds them: its `x` is the count as it comes."""
        scale = Fraction(self.per) * Fraction(2) ** (self.bits - FRACTION_BITS)
        if field.warp == "linear":
            return [fixed(Fraction(value) * scale) for value in field.values]
        return [fixed(value + math.log(scale) * (field.warp == "log")) for value in field.values]
