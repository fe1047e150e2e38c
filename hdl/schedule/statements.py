"""Formulas as statements for a machine of one size, which multiplies a limb by a limb in each step.

A statement adds its steps up from the lowest digit, as in long multiplication, and the accumulator
drops a digit between one column and the next. Its result is then written a limb a clock, each limb
from a *window* of the accumulator.
"""

from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

from iirforge.hdl.schedule.formulas import (
    ONE,
    Column,
    Computed,
    Formula,
    Masked,
    Product,
    Store,
)
from iirforge.hdl.schedule.limbs import Limb
from iirforge.hdl.schedule.placement import Placement, is_long
from iirforge.quant.fixed.formats import signed_bits

_IDLE_STEP_BITS = 4
"""A step of the graph that only drops a digit is as dear as a window of this many bits."""


class Cell(NamedTuple):
    """A limb of the number `name`, shifted left by `pad`, in a store."""

    store: Store
    name: str
    pad: int
    limb: Limb


class Step(NamedTuple):
    """A step adds `operand * factor` in the digit `column`. One with no operand adds nothing.

    Of the operand's limb it takes the bits from `low` up to `high`, or on through the sign. It may
    take in a second step as its `addend`, whose factor is a power of two and needs no multiplier.
    A step that counts only `once` adds nothing after a channel's first sample.
    """

    column: int
    operand: Cell | None = None
    factor: Cell | Column = Column((0,))
    low: int = 0
    high: int | None = None
    row: Cell | None = None
    addend: "Step | None" = None
    once: bool = False

    @property
    def reads(self) -> list[Cell]:
        found = (self.operand, self.factor, self.row, self.addend and self.addend.operand)
        return [each for each in found if isinstance(each, Cell)]

    @property
    def shift(self) -> int | None:
        """Return the shift of a step that only adds a node up, shifted left."""
        is_node = self.operand and self.operand.store is Store.NODES
        if not is_node or self.row or isinstance(self.factor, Cell):
            return None
        (value,) = self.factor.values
        return value.bit_length() - 1 if value > 0 and value.bit_count() == 1 else None

    @property
    def bound(self) -> int:
        """Return the most that the step can add or take away."""
        if self.operand is None:
            return 0
        if isinstance(self.factor, Cell):
            most = _largest(self.factor.limb)
        else:
            most = max(map(abs, self.factor.values)) + 4**self.factor.residue_bits - 1
        most *= _largest(self.operand.limb) if self.high is None else 1 << self.high
        return most + (self.addend.bound if self.addend else 0)


def _largest(limb: Limb) -> int:
    return 1 << limb.stop - limb.start - limb.top


@dataclass(frozen=True)
class Statement:
    """The `steps` of a `formula`, by column. After them, the accumulator is at the digit `last`.

    The accumulator starts from `initial`, which rounds the result. In the end the result's lowest
    bit is its bit `lowest`, which is negative for a bit that has been dropped.
    """

    formula: Formula
    steps: tuple[Step, ...]
    writes: tuple[Cell, ...]
    initial: int
    lowest: int
    last: int

    @cached_property
    def drops(self) -> list[bool]:
        """Say after which steps the accumulator drops a digit."""
        columns = [*(step.column for step in self.steps), self.last]
        return [columns[i + 1] > columns[i] for i in range(len(self.steps))]

    def window(self, cell: Cell) -> int:
        return self.lowest - cell.pad + cell.limb.start

    def bounds(self, digit: int) -> tuple[int, int]:
        """Bound what the accumulator holds at any step, and what it holds in the end."""
        most = bound = self.initial
        for step, drops in zip(self.steps, self.drops, strict=True):
            most = max(most, bound := bound + step.bound)
            bound = (bound >> digit) + 1 if drops else bound
        return most, bound


def lowered(
    law: list[Formula],
    graph: list[Formula],
    bits: dict[str, int],
    outputs: tuple[str, ...],
    states: dict[str, str],
    placement: Placement,
) -> tuple[list[Statement], list[Statement]]:
    """Return the statements of the law and of the graph. `bits` has the width of what is given."""
    lowering = _Lowering([*law, *graph], bits, states, placement)
    for formula in [*law, *graph]:
        lowering.add(formula, placement.pads[formula.name])
    statements, own = lowering.written(outputs), {formula.name for formula in graph}
    nodes = (c for each in statements for c in each.writes if c.store is Store.NODES)
    if placement.size.is_wide and all(cell.limb.top for cell in nodes):
        # If a factor is computed once for each of its limbs, every result can use the one window.
        statements = [part for each in statements for part in _by_limbs(each)]
    ending = _best_ending(statements, own, placement)
    ended = [_ended(each, ending, placement) for each in statements]
    return (
        _depth_first([each for each in ended if each.formula.name not in own]),
        [each for each in ended if each.formula.name in own],
    )


def with_addends(statements: list[Statement]) -> list[Statement]:
    """Make each plain addition with the commonest shift a part of another step in its column."""
    steps = (step for each in statements for step in each.steps)
    shifts = Counter(step.shift for step in steps if step.shift is not None)

    def merged(statement: Statement, shift: int) -> Statement:
        hosts = [step for step in statement.steps if step.shift != shift]
        for step in (step for step in statement.steps if step.shift == shift):
            fits = (h.column == step.column and h.operand and not h.addend for h in hosts)
            if (place := next((i for i, fit in enumerate(fits) if fit), None)) is None:
                hosts.append(step)
            else:
                hosts[place] = hosts[place]._replace(addend=step)
        return replace(statement, steps=tuple(sorted(hosts, key=lambda step: step.column)))

    commonest = max(shifts, key=shifts.__getitem__, default=-1)
    return [merged(each, commonest) for each in statements]


def _by_limbs(statement: Statement) -> list[Statement]:
    if statement.formula.store is not Store.FACTORS:
        return [statement]
    return [replace(statement, writes=(cell,)) for cell in statement.writes]


def _depth_first(statements: list[Statement]) -> list[Statement]:
    """Put each statement just before the first that needs it, so that few numbers wait in RAM."""
    writer = {cell: i for i, each in enumerate(statements) for cell in each.writes}
    reads = [
        [writer[cell] for step in each.steps for cell in step.reads if cell in writer]
        for each in statements
    ]
    order: dict[int, None] = {}

    def visit(i: int) -> None:
        if i not in order:
            for need in reads[i]:
                visit(need)
            order[i] = None

    for last in sorted(set(range(len(statements))).difference(*reads)):
        visit(last)
    return [statements[i] for i in order]


class _Lowering:
    """Lowers each formula, after the copies that it needs of numbers with another pad."""

    def __init__(
        self,
        formulas: list[Formula],
        given: dict[str, int],
        states: dict[str, str],
        placement: Placement,
    ) -> None:
        self._placement, self._size, self._states = placement, placement.size, states
        self._given, self._pads = set(given), dict(placement.pads)
        self._bits = given | {formula.name: formula.bits for formula in formulas}
        self._bits |= {name: self._bits[source] for name, source in states.items()}
        self._copies: dict[tuple[Masked | Computed, int], str] = {}
        self._statements: list[Statement] = []

    def add(self, formula: Formula, pad: int) -> None:
        digit, lowest = self._size.digit, self._placement.point + pad
        steps = [step for each in formula.products for step in self._steps(each, pad)]
        first, initial = min((step.column for step in steps), default=0), 0
        # With every step above half of the result's lowest bit, there is nothing to round.
        if formula.rounds and (half := lowest - 1 - first * digit) >= 0:
            if half < self._size.operand_bits + self._size.factor_bits:
                initial = 1 << half
            else:
                steps += self._steps(Product(Masked(ONE), Column((1,)), -1), pad)
        self._statements.append(Statement(formula, tuple(steps), (), initial, lowest, 0))

    def _copy(self, of: Masked | Computed, pad: int) -> str:
        if (of, pad) not in self._copies:
            source = of.source if isinstance(of, Computed) else of
            self._copies[of, pad] = name = f"copy {len(self._copies)} of {source.name}"
            if isinstance(of, Computed):
                formula = Formula(
                    name, (Product(source, of.multiple),), of.bits, store=Store.FACTORS
                )
            else:
                bits = self._bits[of.name] if of.stop is None else of.stop + 1
                formula = Formula(name, (Product(source, Column((1,))),), bits)
            self._bits[name], self._pads[name] = formula.bits, pad
            self.add(formula, pad)
        return self._copies[of, pad]

    def _steps(self, product: Product, pad: int) -> list[Step]:
        size, operand, factor = self._size, product.operand, product.factor
        position, own = self._placement.position(product, pad), self._pads[operand.name]
        if operand.name == ONE and isinstance(factor, Column):
            # The number 1 takes the shift instead, unless that saves nothing.
            if factor.row or len(self._factors(factor, position % size.digit)) > 1:
                own = position % size.digit
        elif is_long(factor) and (position - own) % size.digit:
            own = position % size.digit
            operand = Masked(self._copy(operand, own))
        column, shift = divmod(position - own, size.digit)
        row = None
        if isinstance(factor, Column) and factor.row:
            row = Cell(Store.ROWS, factor.row, 0, Limb(0, self._bits[factor.row], True))
        return [
            Step(
                column + (cell.limb.start + start) // size.digit, cell, limb, low, high, row
            )._replace(once=operand.once)
            for cell, low, high in self._operands(operand, own)
            for start, limb in self._factors(factor, shift)
        ]

    def _operands(self, operand: Masked, pad: int) -> list[tuple[Cell, int, int | None]]:
        store, found = Store.GIVEN if operand.name in self._given else Store.NODES, []
        for limb in self._size.operand_limbs(self._bits[operand.name] + pad):
            stops = [] if limb.top else [limb.stop]
            stops += [] if operand.stop is None else [operand.stop + pad]
            low = max(0, operand.start + pad - limb.start)
            high = min(stops) - limb.start if stops else None
            if high is None or low < high:
                found.append((Cell(store, operand.name, pad, limb), low, high))
        return found

    def _factors(self, factor: Column | Computed, shift: int) -> list[tuple[int, Cell | Column]]:
        """List the limbs of a factor that is shifted left, each with its lowest bit."""
        if isinstance(factor, Computed):
            name, limbs = self._copy(factor, shift), self._size.factor_limbs(factor.bits + shift)
            return [(limb.start, Cell(Store.FACTORS, name, shift, limb)) for limb in limbs]
        values = [value << shift for value in factor.values]
        limbs = self._size.factor_limbs(signed_bits(min(values), max(values)))
        columns = ((limb.start, tuple(map(limb.of_integer, values))) for limb in limbs)
        return [(start, replace(factor, values=each)) for start, each in columns if any(each)]

    def written(self, outputs: tuple[str, ...]) -> list[Statement]:
        """Make each statement write the limbs that are read, and drop the law's unread ones."""
        wanted = {statement.formula.name: set[Cell]() for statement in self._statements}
        for statement in self._statements:
            for cell in (cell for step in statement.steps for cell in step.reads):
                if cell.store is not Store.GIVEN:
                    name = self._states.get(cell.name, cell.name)
                    wanted[name].add(cell._replace(name=name))
        for name in outputs:
            limbs = self._operands(Masked(name), self._pads[name])
            wanted[name].update(cell._replace(store=Store.OUTPUT) for cell, _, _ in limbs)
        return [
            replace(each, writes=tuple(sorted(cells, key=lambda c: (c.store.value, c.limb.start))))
            for each in self._statements
            if (cells := wanted[each.formula.name]) or each.formula.ends
        ]


def _latest(statement: Statement, ending: int, placement: Placement) -> int:
    """Return the digit at which a statement ends, if its lowest limb should be in digit `ending`.

    One digit is dropped for nothing after the last step. More take idle steps, which only a machine
    with wide words prefers to another window.
    """
    size, top = placement.size, max((step.column for step in statement.steps), default=None)
    wanted = min((cell.limb.start for cell in statement.writes), default=0) // size.digit - ending
    if top is None:
        return wanted
    return max(top, wanted if size.is_wide else min(wanted, top + 1))


def _best_ending(statements: list[Statement], own: set[str], placement: Placement) -> int:
    """Choose where results end, for the fewest bits of windows and the fewest idle steps."""

    def cost(ending: int) -> float:
        windows, idle, dropped = dict[int, int](), 0.0, False
        for each in statements:
            last = _latest(each, ending, placement)
            columns = [step.column for step in each.steps] or [last]
            idle += max(0, last - max(columns) - 1) / (1 if each.formula.name in own else 4)
            dropped |= last > min(columns)
            for cell in each.writes:
                window = cell.limb.start - last * placement.size.digit
                windows[window] = max(windows.get(window, 0), cell.limb.stop - cell.limb.start)
        below = max(0, -placement.point - min(windows, default=0))
        shifter = dropped * (placement.size.operand_bits + below)
        return sum(windows.values()) + _IDLE_STEP_BITS * idle + shifter

    return min(range(0, -6, -1), key=cost)


def _ended(statement: Statement, ending: int, placement: Placement) -> Statement:
    """Sort the steps by column, and give an idle one to each column that has none."""
    last, steps = _latest(statement, ending, placement), list(statement.steps)
    used = {step.column for step in steps}
    steps += [Step(column) for column in range(min(used, default=last), last) if column not in used]
    steps = sorted(steps or [Step(last)], key=lambda step: step.column)
    lowest = statement.lowest - last * placement.size.digit
    return replace(statement, steps=tuple(steps), lowest=lowest, last=last)
