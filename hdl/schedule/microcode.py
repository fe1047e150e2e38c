"""The serial schedule: the tuning law and the graph as one program for a multiply-accumulator.

Each step multiplies a limb of one value by a limb of another, shifts the product and adds it up.
Plain additions multiply by 1. The law runs afresh for each sample on the same multiplier, so a new
word needs no preparation and each channel can have its own.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from enum import Enum, auto

from iirforge.hdl.schedule.limbs import Limb, split
from iirforge.model.sfg.graph import OUTPUT, Sum, Term
from iirforge.quant.fixed.arithmetic import Arithmetic
from iirforge.quant.fixed.formats import signed_bits

WRITE_TO_READ = 8
"""Clocks from a statement's last step to the first step that may read its result."""
OVERHEAD = 11
"""Clocks from the last step of one sample to the first of the next."""


class Store(Enum):
    NODES = auto()
    COEFFICIENTS = auto()
    TABLE = auto()
    SAMPLE = auto()
    OFFSET = auto()
    ONE = auto()


@dataclass(frozen=True)
class Operand:
    """A limb of the value `name` in a store, or a column of the table.

    `index` is the (field, segment bits) that gives an offset or picks a row of the column.
    """

    store: Store
    name: str = ""
    limb: Limb = field(default=Limb(0, 2, True))
    column: tuple[int, ...] = ()
    index: tuple[str, int] | None = None


@dataclass(frozen=True)
class Step:
    """Add `a * b * 2**weight`, in steps of the result; times the scale's gain if `scaled`."""

    a: Operand
    b: Operand
    weight: int
    scaled: bool = False


Steps = tuple[Step, ...]


@dataclass(frozen=True)
class Statement:
    """The floor of the sum of `steps`. It fits `total_bits`, and saturates to `bits` if fewer.

    With `clamp`, it is held between those two integers instead.
    """

    store: Store
    name: str
    steps: Steps
    bits: int
    total_bits: int
    clamp: tuple[int, int] | None = None

    @property
    def reads(self) -> set[str]:
        return {operand.name for step in self.steps for operand in (step.a, step.b)}


@dataclass(frozen=True)
class Program:
    """For each clock, a step or a pause, and the statement that it completes."""

    clocks: tuple[tuple[Step | None, Statement | None], ...]
    multipliers = 1
    retuning = None

    @property
    def statements(self) -> list[Statement]:
        return [statement for _, statement in self.clocks if statement]

    @property
    def steps(self) -> list[Step]:
        return [step for step, _ in self.clocks if step]

    @property
    def interval(self) -> int:
        return len(self.clocks) + OVERHEAD

    @property
    def latency(self) -> int:
        """At most this many clocks pass from an idle core's handshake to the output being valid."""
        return self.interval + 3


def program(arithmetic: Arithmetic, ports: tuple[int, int]) -> Program:
    compiler = _Compiler(arithmetic, ports)
    signed = dict.fromkeys((t.coefficient, t.sign) for t in arithmetic.graph.products)
    laws = [
        statement
        for name, sign in signed
        if name and arithmetic.law.coefficients[name].field
        for statement in compiler.law(name, sign)
    ]
    return Program(_ordered([*laws, *map(compiler.sum, arithmetic.graph.sums)]))


def _signed_name(name: str, sign: int) -> str:
    return name if sign > 0 else f"-{name}"


class _Compiler:
    """The accumulator only adds, so a term's sign goes into its coefficient."""

    def __init__(self, arithmetic: Arithmetic, ports: tuple[int, int]) -> None:
        self.arithmetic, (self.a_port, self.b_port) = arithmetic, ports
        self.one = [Operand(Store.ONE)]

    def table(self, values: list[int], index: tuple[str, int] | None = None) -> list[Operand]:
        limbs = split(signed_bits(min(values), max(values)), self.b_port)
        columns = [(limb, tuple(map(limb.of_integer, values))) for limb in limbs]
        index = index if len(values) > 1 else None
        return [Operand(Store.TABLE, "", limb, c, index) for limb, c in columns if any(c)]

    def law(self, name: str, sign: int) -> Iterator[Statement]:
        c = self.arithmetic.law.coefficients[name]
        assert c.field is not None
        index, half = (c.field, c.segment_bits), 1 << c.slope_shift >> 1
        limbs = split(c.segment_bits + 1, self.a_port) if c.segment_bits else []
        offset = [Operand(Store.OFFSET, "", limb, index=index) for limb in limbs]
        name = _signed_name(name, sign)

        def floored(first: tuple[int, ...], slope: list[Operand], shift: int, add: int) -> Steps:
            """`sign * (first + floor((sign * slope * offset + add) / 2**shift))`."""
            # Negating floor(v / 2**n) gives floor((2**n - 1 - v) / 2**n).
            rounding = add if sign > 0 else (1 << shift) - 1 - add
            return (
                *_steps(self.one, self.table([sign * n for n in first], index), 0),
                *_steps(offset, slope, -shift),
                *_steps(self.one, self.table([rounding]), -shift),
            )

        slope = self.table([sign * n for n in c.curves or c.slopes], index)
        if c.curves:
            bits, held = c.slope_bits + 1, f"{name} slope"
            steps = floored(c.slopes, slope, c.segment_bits, 0)
            yield Statement(Store.COEFFICIENTS, held, steps, bits, bits)
            slope = [Operand(Store.COEFFICIENTS, held, limb) for limb in split(bits, self.b_port)]
        steps = floored(c.bases, slope, c.slope_shift, half)
        yield Statement(Store.COEFFICIENTS, name, steps, c.bits, c.bits)

    def sum(self, node: Sum) -> Statement:
        addition, result = self.arithmetic.addition(node), self.arithmetic.format(node.name)
        steps = _steps(self.one, self.table([1]), -1) if addition.offset else []
        for term, shift in addition.terms:
            steps += self.term(term, shift - addition.drop)
        bound = (addition.bound >> addition.drop) + 1
        total_bits = (
            max(result.bits, signed_bits(-bound, bound)) if result.saturates else result.bits
        )
        return Statement(
            Store.NODES, node.name, tuple(steps), result.bits, total_bits, result.limits
        )

    def term(self, term: Term, weight: int) -> list[Step]:
        store = Store.SAMPLE if term.source in self.arithmetic.graph.inputs else Store.NODES
        limbs = split(self.arithmetic.format(term.source).bits, self.a_port)
        a = [Operand(store, term.source, limb) for limb in limbs]
        if term.coefficient is None:
            return _steps(a, self.table([term.sign]), weight)
        c = self.arithmetic.law.coefficients[term.coefficient]
        if c.field is None:
            return _steps(a, self.table([term.sign * c.bases[0]]), weight)
        name = _signed_name(term.coefficient, term.sign)
        b = [Operand(Store.COEFFICIENTS, name, limb) for limb in split(c.bits, self.b_port)]
        scaled = self.arithmetic.law.spread(term.coefficient) > 0
        return [replace(step, scaled=scaled) for step in _steps(a, b, weight)]


def _steps(left: list[Operand], right: list[Operand], weight: int) -> list[Step]:
    return [Step(a, b, weight + a.limb.start + b.limb.start) for a in left for b in right]


def _ordered(statements: list[Statement]) -> tuple[tuple[Step | None, Statement | None], ...]:
    """List scheduling: of the statements that can start soonest, that with most waiting on it."""
    remaining = {statement.name: statement for statement in statements}
    needs = {name: statement.reads & remaining.keys() for name, statement in remaining.items()}
    urgency = {name: len(statement.steps) for name, statement in remaining.items()}
    for name in reversed(remaining):
        for need in needs[name]:
            behind = urgency[name] + WRITE_TO_READ + len(remaining[need].steps)
            urgency[need] = max(urgency[need], behind)
    clocks: list[tuple[Step | None, Statement | None]] = []
    readable: dict[str, int] = {}

    def ready(step: Step) -> int:
        return max(readable.get(step.a.name, 0), readable.get(step.b.name, 0))

    def start(statement: Statement) -> int:
        times = sorted(map(ready, statement.steps))
        return max([len(clocks), *(time - i for i, time in enumerate(times))])

    while remaining:
        free = [s for name, s in remaining.items() if needs[name] <= readable.keys()]
        statement = min(free, key=lambda s: (start(s), -urgency[s.name], s.name == OUTPUT))
        steps: list[Step | None] = [None] * (start(statement) - len(clocks))
        steps += sorted(statement.steps, key=ready) or [None]
        clocks += [*((step, None) for step in steps[:-1]), (steps[-1], statement)]
        readable[statement.name] = len(clocks) - 1 + WRITE_TO_READ
        del remaining[statement.name]
    return tuple(clocks)
