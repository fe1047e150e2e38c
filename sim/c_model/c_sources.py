"""A source of codes as C: one step of the `Recurrence` of a glide or a tracker."""

from collections import Counter
from typing import NamedTuple

from iirforge.quant.fixed.recurrence import SAMPLE, TARGET, WRITTEN, Number, Recurrence
from iirforge.sim.c_model.c_spelling import CNames, literal, statement


class SourceFunction(NamedTuple):
    """It has the `states` that are members of its structure, and the `starts` of some of them."""

    states: list[str]
    starts: dict[str, str]
    body: list[str]


def source_function(recurrence: Recurrence) -> SourceFunction:
    """Write a step. A number has a variable if it has a name, or if several others read it."""
    names, members, body = CNames(), CNames(), list[str]()
    spelt = dict[Number, str]()
    readers = Counter(operand for number in recurrence.numbers for operand in number.operands)
    readers[recurrence.code] += 2
    for place, number in enumerate(recurrence.numbers):
        if number.operator == "given" and number.name in recurrence.states:
            text = f"own->{members(number.name)}"
        else:
            text = _spelt(number, [spelt[operand] for operand in number.operands])
        shared = readers[number] > 1 and number.operands
        if number.operator == "cut" or shared or number is recurrence.code:
            name = names(number.name or f"t{place}", str(place))
            body += statement(f"const int64_t {name} = {text};")
            text = name
        elif number.operands and number.operator != ">>":
            text = f"({text})"
        spelt[number] = text
    body += (f"own->{members(n)} = {spelt[value]};" for n, value in recurrence.following.items())
    read = {number.name for number in recurrence.numbers if number.operator == "given"}
    body += (f"(void){name};" for name in (TARGET, SAMPLE, WRITTEN) if name not in read)
    return SourceFunction(
        list(map(members, recurrence.states)),
        {members(name): literal(start) for name, start in recurrence.starts.items()},
        [*body, f"return {spelt[recurrence.code]};"],
    )


def _spelt(number: Number, of: list[str]) -> str:
    match number.operator:
        case "constant":
            return f"INT64_C({number.amount})"
        case "given":
            return number.name
        case "cut" if number.signed:
            return f"wrap({of[0]}, {number.bits})"
        case "cut":
            return f"{of[0]} & {literal((1 << number.bits) - 1)}"
        case "choice":
            return "{} ? {} : {}".format(*of)
        case "<<":
            return f"{of[0]} * BIT({number.amount})"
        case ">>":
            return f"down({of[0]}, {number.amount})"
        case ">=":
            return f"{of[0]} >= {literal(number.amount)}"
    return f" {number.operator} ".join(of)
