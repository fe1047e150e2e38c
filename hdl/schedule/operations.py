"""The pieces of a datapath that are too small to cut: one adder, one multiplexer, one product."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace

from amaranth import Const, Shape, Value

from iirforge.hdl.schedule.limbs import Limb


@dataclass(frozen=True, eq=False)
class Operand:
    """Wiring: a `view` of an operation's result or, with no `source`, a constant.

    A constant's value is `known` until it is wired to anything else.
    """

    source: Operation | None
    shape: Shape
    view: Callable[[Value], Value] = lambda value: value
    known: int | None = None

    @classmethod
    def constant(cls, value: int, shape: Shape | int | None = None) -> Operand:
        fixed = Const(value, shape)
        return cls(None, fixed.shape(), lambda _: fixed, fixed.value)

    def wired(self, view: Callable[[Value], Value]) -> Operand:
        shape = view(Const(0, self.shape)).shape()
        return Operand(self.source, shape, lambda value: view(self.view(value)))

    def shifted(self, places: int) -> Operand:
        """Shift it to the left, and keep a constant known."""
        wired = self.wired(lambda value: value.shift_left(places))
        return wired if self.known is None else replace(wired, known=self.known << places)

    def limb(self, limb: Limb) -> Operand:
        return self.wired(limb.of)

    def __len__(self) -> int:
        return self.shape.width


@dataclass(eq=False)
class Operation:
    """An operation serves `node`, of the graph or the law. With no clock, it is in `stage`."""

    name: str
    node: str
    stage: int
    shape: Shape
    operands: tuple[Operand, ...] = ()

    @property
    def result(self) -> Operand:
        return Operand(self, self.shape)

    def lag(self, source: Operation) -> int:
        """Count the clocks from its own stage to that in which it first reads `source`."""
        return 0


@dataclass(eq=False)
class Given(Operation):
    """This value comes with the sample: an input, or a `field` of the word."""

    field: bool = False


@dataclass(eq=False)
class First(Given):
    """This bit tells whether the sample is its channel's first since a reset or a clear."""


@dataclass(eq=False)
class Held(Operation):
    """A value of the law computed while its word waited. It can be read from `earliest`."""

    earliest: int = 1


@dataclass(eq=False)
class Logic(Operation):
    """Logic applies `compute` to its operands, in `levels` of LUTs and a chain of `carries`."""

    compute: Callable[..., Value] = lambda value: value
    levels: float = 0
    carries: int = 0


@dataclass(eq=False)
class Product(Operation):
    """A job for one multiplier: the sum of a product in each of a few clocks in a row.

    Each of the `steps` has a sign and a left shift, which ascend from 0, and two operands, of which
    the first goes to the wider port. With `gains`, a last operand selects one of those left shifts.
    """

    steps: tuple[tuple[int, int], ...] = ((1, 0),)
    gains: tuple[int, ...] = ()

    @property
    def span(self) -> int:
        """The clocks for which it takes its multiplier."""
        return len(self.steps)


@dataclass(eq=False)
class Lookup(Operation):
    """A lookup gives the row that its operand names, a clock later. Its `columns` are signed."""

    columns: dict[str, tuple[int, tuple[int, ...]]] = field(default_factory=dict)
    """The width and the entries of each, the lowest first."""


@dataclass(eq=False)
class Recall(Operation):
    """What `source` gave `age` samples ago, in the same channel."""

    source: Operation = field(init=False, repr=False)
    age: int = 1
