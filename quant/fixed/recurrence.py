"""A small state machine in whole numbers, which takes one step for each sample.

A glide and a tracker are each written once, in this form. The model compiles it, the hardware
spells it in logic, and the schedule prices it. Every operation is exact, but for `cut`, and for the
assignment to a state, which both keep the low bits.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

Operator = Literal["constant", "given", "cut", "choice", "+", "-", "<<", ">>", "&", "|", "!=", ">="]
TARGET, SAMPLE, WRITTEN = "target", "sample", "written"
"""These are given: the code last written, the input, and whether a write came since the last."""


@dataclass(frozen=True, eq=False)
class Number:
    """A number is the result of an `operator` on `operands`, and on the constant `amount`."""

    operator: Operator
    bits: int
    signed: bool = False
    operands: tuple[Number, ...] = ()
    amount: int = 0
    name: str = ""

    @classmethod
    def of(cls, value: Number | int) -> Number:
        if isinstance(value, Number):
            return value
        bits = max(value, ~value).bit_length() + (value < 0)
        return cls("constant", max(bits, 1), value < 0, amount=value)

    @property
    def adds(self) -> bool:
        return self.operator in ("+", "-")

    def __add__(self, other: Number | int) -> Number:
        bits, signed = _common(self, other := Number.of(other))
        return Number("+", bits + 1, signed, (self, other))

    def __sub__(self, other: Number | int) -> Number:
        bits, _ = _common(self, other := Number.of(other))
        return Number("-", bits + 1, True, (self, other))

    def __lshift__(self, places: int) -> Number:
        if places <= 0:
            return self >> -places if places else self
        return Number("<<", self.bits + places, self.signed, (self,), places)

    def __rshift__(self, places: int) -> Number:
        if places <= 0:
            return self << -places
        return Number(">>", max(self.bits - places, 1), self.signed, (self,), places)

    def __and__(self, other: Number) -> Number:
        return Number("&", *_common(self, other), (self, other))

    def __or__(self, other: Number | int) -> Number:
        return Number("|", *_common(self, other := Number.of(other)), (self, other))

    def __invert__(self) -> Number:
        """Negate a flag."""
        return self.differs(1)

    def differs(self, other: Number | int) -> Number:
        return Number("!=", 1, False, (self, Number.of(other)))

    def reaches(self, constant: int) -> Number:
        return Number(">=", 1, False, (self,), constant)

    def choose(self, then: Number | int, otherwise: Number | int) -> Number:
        """Choose by this flag."""
        both = Number.of(then), Number.of(otherwise)
        return Number("choice", *_common(*both), (self, *both))

    def cut(self, name: str, bits: int = 1, *, signed: bool = False) -> Number:
        """Keep so many low bits, under a name of their own."""
        return Number("cut", bits, signed, (self,), name=name)


def _common(a: Number, b: Number) -> tuple[int, bool]:
    """Return the width and the sign of what holds both."""
    signed = a.signed or b.signed
    return max(each.bits + (signed and not each.signed) for each in (a, b)), signed


@dataclass
class Recurrence:
    """A recurrence has `states`, the `following` value of each, and the `code` of this sample.

    A state takes its value in `starts` when the recurrence starts. Any other is never read before
    it has been written.
    """

    states: dict[str, Number] = field(default_factory=dict)
    starts: dict[str, int] = field(default_factory=dict)
    following: dict[str, Number] = field(default_factory=dict)
    code: Number = field(default_factory=lambda: Number.of(0))

    def state(self, name: str, bits: int, start: int | None = 0, *, signed: bool = False) -> Number:
        self.states[name] = Number("given", bits, signed, name=name)
        self.starts |= {} if start is None else {name: start}
        return self.states[name]

    def update(self, state: Number, value: Number, when: Number | None = None) -> Number:
        """Give `state` its next value, and return that."""
        value = value if when is None else when.choose(value, state)
        self.following[state.name] = value.cut(
            f"{state.name}_next", state.bits, signed=state.signed
        )
        return self.following[state.name]

    @property
    def bits(self) -> int:
        return sum(state.bits for state in self.states.values())

    @cached_property
    def numbers(self) -> list[Number]:
        """List all that a step computes, each after its operands."""
        found: dict[Number, None] = {}

        def visit(number: Number) -> None:
            if number not in found:
                for operand in number.operands:
                    visit(operand)
                found[number] = None

        for result in (self.code, *self.following.values()):
            visit(result)
        return list(found)
