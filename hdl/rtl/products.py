"""A product, for a DSP block or as rows of adders."""

from typing import NamedTuple

from amaranth import Cat, Const, Module, Mux, Signal, Value, signed

from iirforge.quant.design import HardwareSettings


def product(
    m: Module, a: Value, b: Value, hardware: HardwareSettings, name: str = "product"
) -> Value:
    """Return `a * b`, which is made of adders if the core may have no DSP block."""
    return in_logic(m, a, b, name) if hardware.max_multipliers == 0 else a * b


class _Row(NamedTuple):
    """A row stands for `(value + carry) << shift`."""

    value: Value
    carry: Value
    shift: int


def in_logic(m: Module, a: Value, b: Value, name: str) -> Value:
    """Multiply with no `*`, which a synthesiser would map to a DSP block.

    The narrower factor's lowest bit selects one row. Adding 0b...0101 to the rest turns each pair
    of its bits into a digit from -1 to 2. So one LUT4 selects each bit of the digit's row.
    """

    def wire(role: str, value: Value, bits: int) -> Signal:
        signal = Signal(signed(bits), name=f"{name}_{role}")
        m.d.comb += signal.eq(value)
        return signal

    def total(rows: list[_Row]) -> _Row:
        if len(rows) == 1:
            return rows[0]
        low, high = total(rows[: len(rows) // 2]), total(rows[len(rows) // 2 :])
        gap, bits = high.shift - low.shift, len(high.value) + 1
        # The carry enters as a bit below both operands.
        upper = Cat(1, low.value.shift_right(gap)).as_signed()
        upper += Cat(high.carry, high.value).as_signed()
        joined = Cat(low.value[:gap], upper[1:]).as_signed()
        return _Row(wire(f"sum{high.shift}", joined, gap + bits), low.carry, low.shift)

    result = Signal((a * b).shape(), name=f"{name}_rows")
    wide, narrow = sorted((a, b), key=len, reverse=True)
    x = wire("multiplicand", wide, len(wide) + (not wide.shape().signed))
    pairs = max(0, (len(narrow) + (not narrow.shape().signed) - 1) // 2)
    y = wire("factor", narrow, 2 * pairs + 2)
    digits = wire("digits", y.shift_right(1) + (4**pairs - 1) // 3, 2 * pairs + 2)
    rows = [_Row(wire("row0", Mux(y[0], x, 0), len(x)), Const(0), 0)]
    for shift in range(1, 2 * pairs, 2):
        odd, large = digits[shift - 1], digits[shift]
        row = Mux(large, Mux(odd, x.shift_left(1), x), Mux(odd, 0, ~x))
        rows.append(_Row(wire(f"row{shift}", row, len(x) + 1), ~large & ~odd, shift))
    top = Mux(digits[-1], ~x, Mux(digits[-2], x, 0))
    rows.append(_Row(wire("top_row", top, len(x)), digits[-1], 2 * pairs + 1))
    m.d.comb += result.eq(total(rows).value)
    return result
