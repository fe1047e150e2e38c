"""The hardware's interpreter of a `Recurrence`: one step of it on whole words, and its states."""

import operator
from collections.abc import Mapping

from amaranth import Const, Module, Mux, Shape, Signal, Value
from amaranth.lib import data

from iirforge.hdl.rtl.comparisons import at_least
from iirforge.quant.fixed.recurrence import Number, Recurrence

_BINARY = {
    "+": operator.add,
    "-": operator.sub,
    "&": operator.and_,
    "|": operator.or_,
    "!=": operator.ne,
}


def state_layout(recurrence: Recurrence) -> data.StructLayout:
    return data.StructLayout({n: Shape(s.bits, s.signed) for n, s in recurrence.states.items()})


def add_step(
    m: Module, prefix: str, recurrence: Recurrence, given: Mapping[str, Value], *, paced: bool
) -> tuple[Value, dict[str, Value]]:
    """Add a step, and return its code and the following states.

    If it is `paced`, each adder has a register, so what is `given` must hold until they settle.
    """
    values, sums = dict[Number, Value](), 0
    for number in recurrence.numbers:
        value = computed(number, [values[each] for each in number.operands], given)
        shape = Shape(number.bits, number.signed)
        if number.operator == "cut":
            values[number] = shaped(m, f"{prefix}_{number.name}", number, value)
        elif number.adds and paced:
            values[number] = Signal(
                shape, name=f"{prefix}_sum{(sums := sums + 1)}", reset_less=True
            )
            m.d.sync += values[number].eq(value)
        else:
            values[number] = value
    return values[recurrence.code], {n: values[each] for n, each in recurrence.following.items()}


def restarted(
    m: Module, prefix: str, row: data.View, starts: Mapping[str, Value | int], anew: Value
) -> dict[str, Value]:
    """Read the states from a `row` of RAM, or take their `starts` if they begin `anew`."""
    states = dict[str, Value]()
    for name, field in row.shape():
        states[name] = Signal(field.shape, name=f"{prefix}_{name}")
        m.d.comb += states[name].eq(
            Mux(anew, starts[name], row[name]) if name in starts else row[name]
        )
    return states


def shaped(m: Module, name: str, number: Number, value: Value) -> Signal:
    """Cut `value` to the bits of `number`, on a wire with this name."""
    wire = Signal(Shape(number.bits, number.signed), name=name)
    m.d.comb += wire.eq(value)
    return wire


def computed(number: Number, of: list[Value], given: Mapping[str, Value]) -> Value:
    """Apply the operator of `number` to the values `of` its operands."""
    match number.operator:
        case "constant":
            return Const(number.amount)
        case "given":
            return given[number.name]
        case "cut":
            return of[0]
        case "choice":
            return Mux(*of)
        case "<<":
            return of[0].shift_left(number.amount)
        case ">>":
            return of[0].shift_right(number.amount)
        case ">=":
            return at_least(of[0], number.amount)
    return Value.cast(_BINARY[number.operator](*of))
