"""Wide products as narrow ones, constants as signed digits, and a tree to choose with."""

from dataclasses import dataclass

from amaranth import Mux, Value

from iirforge.quant.search.cost import THIN_BITS, limbs

MOST_DIGITS = 4
"""A constant with no more signed digits than this is added up in logic."""


@dataclass(frozen=True)
class Limb:
    """The bits `start` up to `stop` of a signed number. Only the `top` limb carries the sign."""

    start: int
    stop: int
    top: bool

    def of(self, value: Value) -> Value:
        piece = value[self.start : self.stop]
        return piece.as_signed() if self.top else piece

    def of_integer(self, value: int) -> int:
        return value >> self.start if self.top else value % (1 << self.stop) >> self.start


def split(bits: int, port: int) -> list[Limb]:
    """Limbs that each fit a signed port of `port` bits: 35 bits on 18 are 17 and a signed 18."""
    starts = [i * (port - 1) for i in range(limbs(bits, port))]
    return [*(Limb(s, s + port - 1, False) for s in starts[:-1]), Limb(starts[-1], bits, True)]


@dataclass(frozen=True)
class Tile:
    """One limb of an operand times one limb of a factor."""

    operand: Limb
    factor: Limb

    @property
    def thin(self) -> bool:
        return min(limb.stop - limb.start for limb in (self.operand, self.factor)) <= THIN_BITS

    def shifts(self, constant: int | None) -> bool:
        """Tell whether the factor is a `constant` whose limb is zero or a power of two."""
        return constant is not None and self.factor.of_integer(constant).bit_count() <= 1

    def multiplies(self, constant: int | None) -> bool:
        """Tell whether it needs a multiplier. The factor may be a known `constant`."""
        return not (self.thin or self.shifts(constant))


def tiles(operand_bits: int, factor_bits: int, ports: tuple[int, int]) -> list[Tile]:
    """The pieces of a signed product, whichever way round takes fewer multipliers."""
    ways = [
        [Tile(a, b) for a in split(operand_bits, i) for b in split(factor_bits, j)]
        for i, j in (ports, ports[::-1])
    ]
    return min(ways, key=lambda way: sum(not tile.thin for tile in way))


def signed_digits(value: int) -> list[tuple[int, int]]:
    """The fewest (sign, shift) that add up to `value`: 7 is [(-1, 0), (1, 3)]."""
    digits, shift = [], 0
    while value:
        if value & 1:
            sign = 2 - (value & 3)
            digits.append((sign, shift))
            value -= sign
        value, shift = value >> 1, shift + 1
    return digits


def fewest_digits(value: int) -> list[tuple[int, int]]:
    """Like `signed_digits`, but all of one sign if that takes no more, which saves inverters."""
    size, sign = abs(value), 1 if value > 0 else -1
    binary = [(sign, shift) for shift in range(size.bit_length()) if size >> shift & 1]
    return min(binary, signed_digits(value), key=len)


def select(index: Value, options: dict[int, Value]) -> Value:
    """The option at `index`, as a tree of multiplexers; what other indices give is left open."""
    if len(options) == 1:
        return next(iter(options.values()))
    bit = (min(options) ^ max(options)).bit_length() - 1
    low, high = ({i: v for i, v in options.items() if i >> bit & 1 == b} for b in (0, 1))
    return Mux(index[bit], select(index, high), select(index, low))
