"""Expressions in Verilog. Operands have equal widths, so only three operators heed their signs."""

from iirforge.hdl.circuit.expressions import (
    COMPARISONS,
    Bits,
    Computed,
    Concat,
    Const,
    Expression,
    Index,
    Mux,
    Repeat,
)
from iirforge.hdl.circuit.module import Memory
from iirforge.hdl.emit.layout import Items, Text, commas, flat


def literal(constant: Const, signed: bool) -> str:
    if constant.bits == 1:
        return f"1'b{constant.value}"
    number = constant.number(signed)
    if signed and number == -(1 << constant.bits - 1):
        return f"{constant.bits}'sh{constant.value:x}"
    return f"{'-' * (number < 0)}{constant.bits}'{'s' * signed}d{abs(number)}"


def expression(value: Expression, signed: bool, cast: bool = False) -> Text:
    """Write `value`, whose bits may be meant as `signed`. `cast` makes Verilog read them so."""
    signed = signed and value.bits > 1
    match value:
        case Const():
            return literal(value, signed)
        case Mux():
            return _choice(value, signed, cast)
        case Computed():
            return _operation(value, signed, cast)
    declared = isinstance(value, Index) or (isinstance(value, Bits) and value.whole)
    is_signed = declared and value.bits > 1 and value.net.signed  # type: ignore[union-attr]
    text = _wiring(value, signed)
    if cast and signed != is_signed:
        return ("$signed(" if signed else "$unsigned(", text, ")")
    return text


def _wiring(value: Bits | Index | Repeat | Concat, signed: bool) -> Text:
    match value:
        case Bits(net, low, bits):
            if value.whole:
                return net.name
            return f"{net.name}[{low}]" if bits == 1 else f"{net.name}[{low + bits - 1}:{low}]"
        case Index(Memory(function=True) as table, index):
            return (f"{table.name}(", expression(index, False, cast=True), ")")
        case Index(net, index):
            return (f"{net.name}[", expression(index, False, cast=True), "]")
        case Repeat(bit, count):
            return (f"{{{count}{{", expression(bit, False), "}}")
    parts = [
        literal(part, False) if isinstance(part, Const) else expression(part, signed)
        for part in reversed(value.parts)
    ]
    return ("{", commas(parts), "}")


def _operand(value: Expression, signed: bool, cast: bool = False) -> Text:
    text = expression(value, signed, cast)
    bare = not isinstance(value, Mux | Computed) or (
        isinstance(value, Computed) and value.operator == "~"
    )
    return text if bare and not (isinstance(text, str) and text[0] == "-") else ("(", text, ")")


def _factor(value: Expression, operation: Computed) -> Text:
    """Write a factor. A negative constant is cast, or its minus would act at the full width."""
    text = _operand(value, operation.signed, True)
    negative = isinstance(value, Const) and value.number(operation.signed) < 0
    return ("$signed", text) if negative and flat(text)[0] == "(" else text


def _choice(value: Expression, signed: bool, cast: bool) -> Text:
    items: list[Text] = []
    while isinstance(value, Mux):
        test, high = _operand(value.condition, False), expression(value.high, signed, cast)
        high = ("(", high, ")") if isinstance(value.high, Mux) else high
        long = len(flat((test, high))) > 80 and len(flat(test)) > 24
        choice = Items([test, ("? ", high)]) if long else (test, " ? ", high)
        items.append((choice, " :"))
        value = value.low
    return Items([*items, expression(value, signed, cast)])


def _operation(value: Computed, signed: bool, cast: bool) -> Text:
    operator, (first, *others) = value.operator, value.operands
    if not others:
        text = _operand(first, signed, cast or operator == "-")
        # `|~a` and `^~a` would each be read as one operator.
        inverted = isinstance(first, Computed) and first.operator == "~"
        return (operator, ("(", text, ")") if inverted else text)
    if operator in ("<<", ">>"):
        signed = value.signed if operator == ">>" else signed
        symbol = operator + operator[0] * signed
        return Items([_operand(first, signed, True), (f"{symbol} ", _operand(others[0], False))])
    if operator == "*" or operator in COMPARISONS:
        a, b = (_factor(operand, value) for operand in value.operands)
        return Items([a, (f"{operator} ", b)])
    family, cast = ("+-", True) if operator in "+-" else (operator, cast)
    items: list[Text] = []
    rest: Expression = value
    while isinstance(rest, Computed) and len(rest.operands) == 2 and rest.operator in list(family):
        items.insert(0, (f"{rest.operator} ", _operand(rest.operands[1], signed, cast)))
        rest = rest.operands[0]
    return Items([_operand(rest, signed, cast), *items], fill=value.bits == 1)
