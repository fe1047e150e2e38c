"""Modulo scheduling: the clock, counted from its sample's start, in which each operation works.

Operations follow each other within a clock until its time is spent. A sample starts every
`interval` clocks, so the clocks of all samples fall into that many phases, and a multiplier can do
one job in each. A loop must close before the sample that needs its result gets there.
"""

import math
from dataclasses import dataclass

from iirforge.hdl.schedule.bookings import Bookings
from iirforge.hdl.schedule.datapath import select_levels
from iirforge.hdl.schedule.dependences import Dependences
from iirforge.hdl.schedule.devices import FEW_CHANNELS, Delays
from iirforge.hdl.schedule.gangs import TO_ACCUMULATOR, GangedSum
from iirforge.hdl.schedule.operations import (
    First,
    Given,
    Held,
    Logic,
    Lookup,
    Operation,
    Product,
    Recall,
)
from iirforge.model import effort
from iirforge.quant.design import HardwareSettings

_LUT_ROWS = 32
"""Synthesis makes a table with no more rows than this of LUTs, and a longer one of block RAM."""
_BLOCK_BITS = 11
"""A table with a longer address has several blocks, and a multiplexer behind them."""


@dataclass(frozen=True)
class Resources:
    """These resources start a sample every `interval` clocks, and a channel every `turns` or more.

    Each of the `multipliers` may have a register for its operands, and one for its product. A
    `prompt` pipeline works in the stage that takes a sample and in the one that delivers it. With a
    `gang`, that many multipliers work side by side on each job, each with a `port` of so many bits.
    """

    interval: int
    turns: int
    multipliers: int
    operand_registers: bool = False
    product_registers: bool = False
    prompt: bool = False
    gang: int = 0
    port: int = 0


class Timetable:
    """A timetable has in `clocks` the clock in which each operation reads its operands."""

    def __init__(
        self,
        dependences: Dependences,
        resources: Resources,
        delays: Delays,
        hardware: HardwareSettings,
    ) -> None:
        self.dependences, self.resources, self._delays = dependences, resources, delays
        self._channels, steps = (
            hardware.channels,
            sum(len(each.steps) for each in dependences.products),
        )
        self.shared = resources.multipliers < steps
        most = min(resources.interval, steps - resources.multipliers + 1)
        self._choice = delays.lut * select_levels(most)
        self._many, self._fetched = (
            hardware.channels > FEW_CHANNELS,
            hardware.channels > FEW_CHANNELS and hardware.per_channel_tuning,
        )
        # A state is cleared, or its block RAM addressed, in the clock before it is read.
        cleared_in_time = resources.interval == 1 or hardware.channels > 1
        self._first_recall = int(not (resources.prompt and cleared_in_time) or self._many)
        self._chained = self.shared and not (
            resources.operand_registers or resources.product_registers
        )
        self._skids = resources.prompt and hardware.handshake == "registered"
        self._multiplying = {dependences.group[each] for each in dependences.products}
        self._timing = {each: self._timing_of(each) for each in dependences.sources}
        self.clocks: dict[Operation, int] = {}
        self._arrivals: dict[Operation, tuple[int, float, bool]] = {}
        self.bookings, self._operands = Bookings(0, 1, {}), 0.0

    def _timing_of(self, operation: Operation) -> tuple[float, int, float]:
        """Return the time before an operation's own registers, their number, and the time after."""
        delays, resources = self._delays, self.resources
        product = delays.product + (0 if resources.product_registers else delays.detour)
        match operation:
            case Logic(levels=levels, carries=carries):
                chain = delays.adder + delays.carry * carries if carries else 0
                delivered = self._skids and operation in self.dependences.lowering.outputs
                return (levels + delivered) * delays.lut + chain, 0, 0
            case Given(field=True) if self._fetched:
                return 0, 1, 4 * delays.lut
            case First() if self._many:
                return 0, 1, 4 * delays.lut
            case Recall() if self._many:
                return delays.table + delays.lut, 0, 0
            case Lookup(operands=(segment,)):
                if 1 << len(segment) <= _LUT_ROWS:
                    return 2 * delays.lut, 1, 0
                blocks = 1 << max(len(segment) - _BLOCK_BITS, 0)
                return 4 * delays.lut, 1, delays.table + delays.lut * select_levels(blocks)
            case GangedSum(steps=steps):
                return self._choice, len(steps) + TO_ACCUMULATOR, 0
            case Product(steps=steps, gains=gains) if self.dependences.lowering.accumulates:
                return self._choice, len(steps) + 2, delays.lut * (select_levels(len(gains)) + 0.5)
            case Product() if resources.operand_registers:
                after = delays.reach if resources.product_registers else product
                return self._choice, 1 + resources.product_registers, after
            case Product():
                held = int(resources.product_registers)
                return self._choice + product, held, held * delays.reach
            case Recall(age=age) if self._channels > 1 or (age > 1 and self._span(operation) > 1):
                return delays.lut * (2.5 + select_levels(math.ceil(self._channels / 16))), 0, 0
        return 0, 0, 0

    def _span(self, recall: Recall) -> int:
        """How many samples may be between reading a value and writing its successor."""
        if recall not in self.dependences.looped:
            return 1
        return recall.age * self.resources.turns

    def ready(self, operation: Operation) -> int:
        """The clock in which its result first appears."""
        return self.clocks[operation] + self._timing[operation][1]

    def by_nodes(self) -> None:
        """Put every node in the stage that `feedback.stages` gives it, however long that takes."""
        late = {each: self._fetched and not isinstance(each, Given) for each in self._timing}
        self.clocks = {each: each.stage + late[each] for each in self._timing}

    def within(self, period: float, bookings: Bookings, outside: float = math.inf) -> bool:
        """Schedule for clocks of `period` nanoseconds, and say whether every loop closed.

        Operations that lie in no loop may be held to a shorter time, `outside`.
        """
        effort.spend(2e4 * len(self._timing))
        self.bookings, self._operands = bookings, 0.0
        dependences, spent = self.dependences, self._delays.register - 1e-9
        budgets = {
            each: (period if group in dependences.loops else min(period, outside)) - spent
            for each, group in dependences.group.items()
        }
        # Timing knows no phases: a shared multiplier's product follows its latest operand of all.
        # So the first pass may have been too hopeful.
        for _ in range(1 + self._chained):
            for product in dependences.products:
                bookings.cancel(product)
            if not all(self._close(group, budgets[group[0]]) for group in dependences.groups):
                return False
        self._postpone(budgets)
        return True

    def _close(self, group: list[Operation], budget: float) -> bool:
        """Start a loop later and later, until it closes or all of it has slipped by a beat."""
        recalls = [each for each in group if isinstance(each, Recall)]
        starts, interval = dict.fromkeys(recalls, self._first_recall), self.resources.interval
        first: dict[Recall, int] = {}
        while not first or any(starts[r] <= first[r] + interval for r in recalls):
            for each in group:
                start = each.earliest if isinstance(each, Held) else 0
                if not self._place(
                    each, starts[each] if isinstance(each, Recall) else start, budget
                ):
                    return False
            least = {r: self.ready(r.source) + 1 - self._span(r) * interval for r in recalls}
            if not (late := {r: clock for r, clock in least.items() if clock > starts[r]}):
                return True
            for each in group:
                if isinstance(each, Product):
                    self.bookings.cancel(each)
            starts = starts | late
            first = first or starts
        return False

    def _place(self, operation: Operation, start: int, budget: float) -> bool:
        """Place an operation as early as possible, or return False if no multiplier is free."""
        before, registers, after = self._timing[operation]
        given = [self._arrival(source, operation) for source in self.dependences.sources[operation]]
        first, time, _ = max([(start, 0, False), *given])
        multiplied = any(flag for clock, _, flag in given if clock == first)
        is_product = isinstance(operation, Product)
        # A path from one shared multiplier to another could close into a combinational loop.
        clock = first + bool((time and time + before > budget) or (is_product and multiplied))
        if isinstance(operation, Product) and self.shared:
            booked = self.bookings.book(operation, range(clock, clock + self.resources.interval))
            if booked is None:
                return False
            clock = booked
        if clock > first:
            time, multiplied = 0, False
        self.clocks[operation] = clock
        if registers:
            self._arrivals[operation] = clock + registers, after, False
        else:
            if is_product and self._chained:
                time = self._operands = max(time, self._operands)
                multiplied = True
            self._arrivals[operation] = clock, time + before, multiplied
        return True

    def _arrival(self, source: Operation, reader: Operation) -> tuple[int, float, bool]:
        """Return a result's clock, its time in that, and whether it passed a shared multiplier."""
        clock, time, multiplied = self._arrivals[source]
        clock -= reader.lag(source)
        apart = time and self._apart(source, reader)
        return (clock + 1, 0, False) if apart else (clock, time, multiplied)

    def _apart(self, source: Operation, reader: Operation) -> bool:
        """Whether a register must stand between them, however much time there is.

        A sum of products that read a wire and then its register would need inputs for both. And a
        late operand delays every job of a multiplier that has no registers of its own. Beside an
        accumulator there are clocks to spare, and synthesis spends logic on adders in a row.
        Beside a gang it would also spend logic to hurry the gates before an adder.
        """
        if self.dependences.lowering.accumulates and isinstance(source, Logic) and source.carries:
            return not isinstance(reader, Product) or len(reader.steps) > 1
        if self.resources.gang and isinstance(reader, Logic) and reader.carries:
            return self._has_gates(source)
        if isinstance(reader, Product) and len(reader.steps) > 1:
            return self._timing[source][0] > 0 and isinstance(source, Logic)
        group = self.dependences.group
        crosses = group[source] != group[reader] and group[reader] in self._multiplying
        return self._chained and crosses

    def _has_gates(self, operation: Operation) -> bool:
        """Whether it is logic that takes time, or wiring that shows such logic."""
        return isinstance(operation, Logic) and (
            self._timing[operation][0] > 0
            or any(map(self._has_gates, self.dependences.sources[operation]))
        )

    def _postpone(self, budgets: dict[Operation, float]) -> None:
        """Move each operation as late as its readers allow, so that its result waits least."""
        dependences, clocks = self.dependences, self.clocks
        remaining: dict[Operation, float] = {}
        for each in (each for group in reversed(dependences.groups) for each in reversed(group)):
            before, registers, after = self._timing[each]
            needs = [
                (max(self.ready(each), clocks[r] * (r not in dependences.looped)), 0)
                if isinstance(r, Recall)
                else (clocks[r] + r.lag(each) - self._apart(each, r), -remaining[r])
                for r in dependences.readers[each]
            ]
            clock, time = min(needs, default=(self.ready(each), 0))
            latest = clock - registers - ((after if registers else before) - time > budgets[each])
            stays = isinstance(each, Given) or (isinstance(each, Product) and self._chained)
            if latest > clocks[each] and not stays:
                self._move(each, latest)
            beside = not registers and clocks[each] == clock
            remaining[each] = 0 if isinstance(each, Recall) else before - time * beside

    def _move(self, operation: Operation, clock: int) -> None:
        if isinstance(operation, Product) and self.shared:
            self.bookings.cancel(operation)
            booked = self.bookings.book(operation, range(clock, self.clocks[operation] - 1, -1))
            assert booked is not None, "its own place is free"
            clock = booked
        self.clocks[operation] = clock

    def loop_period(self) -> float:
        """The longest path round a feedback loop, in nanoseconds, if no register cuts it."""
        dependences, times = self.dependences, dict[Operation, float]()
        for each, sources in dependences.sources.items():
            if (group := dependences.group[each]) in dependences.loops:
                inside = (times[s] for s in sources if dependences.group[s] == group)
                times[each] = max(inside, default=0) + self._timing[each][0]
        return max(max(times.values(), default=0) + self._delays.register, self._delays.control)

    def period(self) -> float:
        """The longest path between registers, in nanoseconds."""
        delays, longest, operands = self._delays, 0.0, 0.0
        for _ in range(1 + self._chained):
            times: dict[Operation, float] = {}
            for each, sources in self.dependences.sources.items():
                before, registers, after = self._timing[each]
                beside = (s for s in sources if self.ready(s) == self.clocks[each] + each.lag(s))
                time = max((times[s] for s in beside), default=0)
                if isinstance(each, Product) and self._chained:
                    time = operands = max(operands, time)
                times[each] = after if registers else time + before
                longest = max(longest, time + before, after)
        if self.dependences.products:
            longest = max(longest, delays.product)
        if self.dependences.lowering.accumulates:
            widest = max(
                len(operand) for each in self.dependences.products for operand in each.operands
            )
            longest = max(longest, delays.lut + delays.adder + delays.carry * 2 * widest)
        return max(longest + delays.register, delays.control)
