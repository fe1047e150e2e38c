"""The pieces of a datapath that are too small to cut: one adder, one multiplexer, one product."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import partial

from amaranth import Cat, Const, Mux, Shape, Value

from iirforge.hdl.schedule.limbs import Limb, signed_digits, tiles


@dataclass(frozen=True, eq=False)
class Operand:
    """Wiring: a `view` of an operation's result or, with no `source`, a constant."""

    source: Operation | None
    shape: Shape
    view: Callable[[Value], Value] = lambda value: value

    @classmethod
    def constant(cls, value: int, shape: Shape | int | None = None) -> Operand:
        fixed = Const(value, shape)
        return cls(None, fixed.shape(), lambda _: fixed)

    def wired(self, view: Callable[[Value], Value]) -> Operand:
        shape = view(Const(0, self.shape)).shape()
        return Operand(self.source, shape, lambda value: view(self.view(value)))

    def limb(self, limb: Limb) -> Operand:
        return self.wired(limb.of)

    def __len__(self) -> int:
        return self.shape.width


@dataclass(eq=False)
class Operation:
    """It serves `node`, of the graph or of the law, and has `stage` if no clock is aimed at."""

    name: str
    node: str
    stage: int
    shape: Shape
    operands: tuple[Operand, ...] = ()

    @property
    def result(self) -> Operand:
        return Operand(self, self.shape)


@dataclass(eq=False)
class Given(Operation):
    """It comes with the sample: an input, or a `field` of the word."""

    field: bool = False


@dataclass(eq=False)
class Held(Operation):
    """A value of the law computed while its word waited. It can be read from `earliest`."""

    earliest: int = 1


@dataclass(eq=False)
class Logic(Operation):
    """`compute`, of the operands. It passes `levels` of LUTs, and a chain of `carries`."""

    compute: Callable[..., Value] = lambda value: value
    levels: float = 0
    carries: int = 0


@dataclass(eq=False)
class Product(Operation):
    """A job for one multiplier. The first operand goes to its wider port."""


@dataclass(eq=False)
class Lookup(Operation):
    """The row that its operand names, a clock later. Each of the `columns` is signed."""

    columns: dict[str, tuple[int, tuple[int, ...]]] = field(default_factory=dict)
    """The width and the entries of each, the lowest first."""


@dataclass(eq=False)
class Recall(Operation):
    """What `source` gave `age` samples ago, in the same channel."""

    source: Operation = field(init=False, repr=False)
    age: int = 1


Part = tuple[int, Operand, int]
"""A sign, a value and a left shift."""


class Datapath:
    """Collects `operations`, each after those that it reads; only a `Recall` looks ahead.

    The `reserved` names are those of the graph and the law. No step on the way gets one of them.
    """

    def __init__(self, ports: tuple[int, int], reserved: Iterable[str]) -> None:
        self.ports = ports
        self.operations: list[Operation] = []
        self._uses = Counter(reserved)
        self._unnamed: Logic | None = None
        self._node, self._stage = "", 0

    def enter(self, node: str, stage: int) -> None:
        """Say what the next operations serve."""
        self._node, self._stage, self._unnamed = node, stage, None

    def unique(self, name: str) -> str:
        self._uses[name] += 1
        return name if self._uses[name] == 1 else self.unique(f"{name}_{self._uses[name]}")

    def add(self, operation: Operation) -> Operand:
        self.operations.append(operation)
        return operation.result

    def logic(
        self,
        role: str,
        compute: Callable[..., Value],
        *operands: Operand,
        levels: float = 0,
        carries: int = 0,
    ) -> Operand:
        shape = compute(*(Const(0, operand.shape) for operand in operands)).shape()
        name = self.unique(f"{self._node}_{role}")
        made = Logic(name, self._node, self._stage, shape, operands, compute, levels, carries)
        self._unnamed = made
        return self.add(made)

    def named(self, name: str, value: Operand, shape: Shape) -> Operand:
        """`value`, cut or extended to `shape`. Nothing else may read an unnamed result."""
        last, self._unnamed = self._unnamed, None
        if last is None or value.source is not last:
            return self.add(Logic(name, self._node, self._stage, shape, (value,)))
        inner, last.name, last.shape = last.compute, name, shape
        last.compute = lambda *values: value.view(inner(*values))
        return last.result

    def by_few_bits(self, a: Operand, b: Operand) -> list[Part]:
        """`a * b` as one gated addition for each bit of `b`."""

        def gated(bit: int, value: Value, factor: Value) -> Value:
            return Mux(factor[bit], value, 0)

        negative = len(b) - 1 if b.shape.signed else None
        return [
            (-1 if i == negative else 1, self.logic("part", partial(gated, i), a, b, levels=1), i)
            for i in range(len(b))
        ]

    def product(self, name: str, a: Operand, b: Operand) -> list[Part]:
        """`a * b` on multipliers, but for the thin pieces."""
        parts: list[Part] = []
        pieces = tiles(len(a) + (not a.shape.signed), len(b) + (not b.shape.signed), self.ports)
        for tile in pieces:
            i, j = (_within(limb, whole) for limb, whole in ((tile.operand, a), (tile.factor, b)))
            x, y = a.limb(i), b.limb(j)
            if tile.thin:
                found = self.by_few_bits(x, y) if len(y) <= len(x) else self.by_few_bits(y, x)
            else:
                own = self.unique(name + f"_{j.start}_{i.start}" * (len(pieces) > 1))
                shape = (Const(0, x.shape) * Const(0, y.shape)).shape()
                both = (x, y) if len(y) + (not y.shape.signed) <= self.ports[1] else (y, x)
                found = [(1, self.add(Product(own, self._node, self._stage, shape, both)), 0)]
            parts += [(sign, value, shift + i.start + j.start) for sign, value, shift in found]
        return parts

    def total(self, parts: Sequence[Part]) -> Operand:
        """The sum of the parts."""
        if not parts:
            return Operand.constant(0, 1)
        sign, value, shift = self.tree(parts)
        if sign < 0:
            value = self.logic("sum", lambda v: -v, value, levels=0.8, carries=len(value))
        return value.wired(lambda v: v.shift_left(shift))

    def tree(self, parts: Sequence[Part]) -> Part:
        """The parts added in a balanced tree, in which no adder spans low bits known to be zero."""
        if len(parts) == 1:
            return parts[0]
        parts, half = sorted(parts, key=lambda part: part[2]), len(parts) // 2
        (s, a, i), (t, b, j) = self.tree(parts[:half]), self.tree(parts[half:])
        low = min(i, j)

        def added(x: Value, y: Value) -> Value:
            x, y = x.shift_left(i - low), y.shift_left(j - low)
            return x + y if s == t else x - y if s > 0 else y - x

        carries = max(len(a) + i, len(b) + j) + 1 - (max(i, j) if s == t else low)
        # A carry chain only adds, so what is subtracted passes inverters first.
        found = self.logic("sum", added, a, b, levels=0.8 * (s != t), carries=max(carries, 1))
        return s if s == t else 1, found, low


def _within(limb: Limb, whole: Operand) -> Limb:
    """The sign that `tiles` counted for an unsigned number is not among its bits."""
    return limb if whole.shape.signed else Limb(limb.start, min(limb.stop, len(whole)), False)


def by_constant(value: Operand, constant: int) -> list[Part]:
    return [(sign, value, shift) for sign, shift in signed_digits(constant)]


def with_bit(parts: list[Part], position: int) -> list[Part]:
    """`parts` plus `2**position`. It takes no adder if it fits below the bits of one of them."""
    for i, (sign, value, shift) in enumerate(parts):
        if sign > 0 and shift > position and value.shape.signed:
            low = Const(1, shift - position)
            joined = value.wired(partial(lambda bits, v: Cat(bits, v).as_signed(), low))
            return [*parts[:i], (1, joined, position), *parts[i + 1 :]]
    return [(1, Operand.constant(1), position), *parts]
