"""The pipelined schedule: a clock for each operation, and a multiplier for each product.

A sample starts once a beat. A beat is one clock at full rate. Given more clocks, the products take
turns on fewer multipliers. Given a clock to meet, the pipeline is cut wherever that needs it.
"""

import math
from collections import defaultdict, deque
from collections.abc import Iterator
from dataclasses import dataclass, replace

from iirforge.hdl.schedule.bookings import Bookings
from iirforge.hdl.schedule.dependences import Dependences
from iirforge.hdl.schedule.devices import delays_of
from iirforge.hdl.schedule.law_units import Retuning, retuning
from iirforge.hdl.schedule.lowering import Lowering, multiplications
from iirforge.hdl.schedule.operations import Held, Operation, Product, Recall
from iirforge.hdl.schedule.timetable import Resources, Timetable
from iirforge.quant.design import HardwareSettings
from iirforge.quant.fixed.arithmetic import Arithmetic

USUAL_PERIOD = 10.0
"""With no clock to meet, shared multipliers are pipelined no further than to this many ns."""
_REGISTERS = ((True, True), (False, True), (True, False), (False, False))
"""Whether a multiplier has registers for its operands and for its product; the best first."""
_ACCUMULATED = 6
"""An accumulator is smaller than the adders that it replaces if it sums this many products."""


@dataclass(frozen=True)
class Staging:
    """A staging is a pipelined schedule, expected to reach `mhz`. Stages are clocks from the start.

    An operation reads its operands in one of the `stages`, and its result appears in `ready`. The
    outputs leave from the stage `end`. Each multiplier has a list of `jobs`.

    A sample waits while its channel has one among the last `resources.turns - 1` to start.
    """

    lowering: Lowering
    resources: Resources
    stages: dict[Operation, int]
    ready: dict[Operation, int]
    jobs: list[list[Product]]
    end: int
    mhz: float
    retuning: Retuning | None = None

    @property
    def first_uses(self) -> dict[str, int]:
        """The stage that first needs each value that a `retuning` computes."""
        return {each.name: stage for each, stage in self.stages.items() if isinstance(each, Held)}

    @property
    def interval(self) -> int:
        return self.resources.interval

    @property
    def multipliers(self) -> int:
        return len(self.jobs)

    @property
    def latency(self) -> int:
        """At most this many clocks pass from a sample's handshake to its output being valid."""
        return self.resources.turns * self.interval + self.end + 1

    def answers_within(self, clocks: int | None) -> bool:
        return clocks is None or self.latency <= clocks

    def written(self, recall: Recall) -> int:
        """The stage in which a sample leaves its own value for a later one to recall."""
        return max(self.stages[recall], self.ready[recall.source])


class StagingSearch:
    def __init__(
        self, arithmetic: Arithmetic, hardware: HardwareSettings, *, waits: bool = False
    ) -> None:
        self._arithmetic, self._hardware, self._waits = arithmetic, hardware, waits
        self.jobs = multiplications(arithmetic, hardware.multiplier)
        self._lowered: dict[tuple[int, bool], Dependences] = {}

    def best(self) -> Staging:
        hardware = self._hardware
        if hardware.clock:
            if plan := self.cheapest(1e9 / hardware.clock):
                return plan
            return self.fastest(self.meeting(math.inf, self.jobs) or self.by_nodes(), 0, 1.005)
        plan = self.cheapest(math.inf) if hardware.interval > 1 and self.jobs > 1 else None
        if plan is None or plan.resources.multipliers == self.jobs:
            return self.by_nodes()
        usual = self.meeting(USUAL_PERIOD, plan.resources.multipliers)
        return usual or self.fastest(plan, USUAL_PERIOD, 1.05)

    def with_retuning(self, plan: Staging) -> Staging | None:
        """Add units for the law to a `plan` that lacks it, if a word may wait long enough."""
        last_use, turns = max(plan.first_uses.values(), default=0), plan.resources.turns
        unit = retuning(self._arithmetic, self._hardware, plan.interval, last_use, turns)
        return replace(plan, retuning=unit) if unit else None

    def _beats(self, multipliers: int) -> Iterator[Resources]:
        """The ways to start samples that are worth trying."""
        hardware = self._hardware
        yield Resources(hardware.interval, hardware.channels if hardware.clock else 1, multipliers)

    def _suits(self, plan: Staging) -> bool:
        return True

    def _timetable(
        self, period: float, resources: Resources, spare: int = 0, sums: bool = False
    ) -> Timetable:
        hardware = self._hardware
        if (spare, sums) not in self._lowered:
            lowering = Lowering(
                self._arithmetic, hardware, spare, accumulates=sums, waits=self._waits
            )
            self._lowered[spare, sums] = Dependences(lowering)
        delays = delays_of(hardware).among(resources.multipliers, period)
        return Timetable(self._lowered[spare, sums], resources, delays, hardware)

    def by_nodes(self) -> Staging:
        timetable = self._timetable(math.inf, Resources(1, 1, self.jobs))
        timetable.by_nodes()
        return self._staging(timetable)

    def cheapest(self, period: float) -> Staging | None:
        """Find the fewest multipliers for `period` by bisection, taking more to be no worse."""
        too_few = math.ceil(self.jobs / self._hardware.interval)
        if (plan := self.meeting(period, too_few)) or too_few == self.jobs:
            return plan
        plan = self.meeting(period, enough := self.jobs)
        while plan and enough > too_few + 1:
            middle = min((too_few + enough) // 2, 2 * too_few)
            if found := self.meeting(period, middle):
                plan, enough = found, middle
            else:
                too_few = middle
        return plan

    def fastest(self, plan: Staging, too_short: float, within: float) -> Staging:
        """Shorten the period of `plan`, on its multipliers, to `within` that ratio of the least."""
        while (period := 1e3 / plan.mhz) > within * too_short:
            if found := self.meeting(
                middle := (period + too_short) / 2, plan.resources.multipliers
            ):
                plan = found
            else:
                too_short = middle
        return plan

    def meeting(self, period: float, multipliers: int) -> Staging | None:
        """Meet `period` in least logic: accumulators if loops have time, no multiplier idle."""
        shared = multipliers < self.jobs
        lends = shared and period < math.inf
        ways = [
            (each, False) for each in (_REGISTERS if shared else (_REGISTERS[0], _REGISTERS[-1]))
        ]
        if lends and self.jobs >= _ACCUMULATED * multipliers:
            ways.insert(0, (_REGISTERS[0], True))
        for beat in self._beats(multipliers):
            free = multipliers * beat.interval - self.jobs if lends else 0
            for (operands, products), sums in ways:
                resources = replace(beat, operand_registers=operands, product_registers=products)
                if plan := self._tried(period, resources, 0, sums):
                    fuller = (
                        self._tried(period, resources, n, sums) for n in (free, free // 2) if n
                    )
                    return next(filter(None, fuller), plan)
        return None

    def _tried(self, period: float, resources: Resources, spare: int, sums: bool) -> Staging | None:
        timetable = self._timetable(period, resources, spare, sums)
        for bookings in _bookings(timetable):
            if timetable.within(period, bookings) and timetable.period() <= period + 1e-6:
                plan = self._staging(timetable)
                if self._suits(plan):
                    return plan
        return None

    def _staging(self, timetable: Timetable) -> Staging:
        lowering, resources = timetable.dependences.lowering, timetable.resources
        stages = {each: timetable.clocks[each] for each in lowering.operations}
        ready = {each: timetable.ready(each) for each in stages}
        last = max(ready.values())
        # Only a skid buffer puts logic before the output's register, and so needs a stage.
        end = last + (self._hardware.handshake == "registered" and not resources.prompt)
        # A beat need not be longer than a sample's whole work.
        interval, turns = min(resources.interval, last + 1), 1
        if self._hardware.channels > 1:
            open_for = (ready[r.source] + 1 - stages[r] for r in stages if isinstance(r, Recall))
            turns = max(1, math.ceil(max(open_for, default=1) / interval))
        resources = replace(resources, interval=interval, turns=turns)
        jobs: dict[int, list[Product]] = defaultdict(list)
        for place, product in enumerate(timetable.dependences.products):
            jobs[timetable.bookings.multipliers.get(product, place)].append(product)
        return Staging(
            lowering, resources, stages, ready, [*jobs.values()], end, 1e3 / timetable.period()
        )


def _bookings(timetable: Timetable) -> Iterator[Bookings]:
    """Ways to share out the multipliers, from that with least logic to that likeliest to fit."""
    count, interval = timetable.resources.multipliers, timetable.resources.interval
    dependences = timetable.dependences
    if dependences.lowering.accumulates:
        yield Bookings(count, interval, {}, patient=True)
    yield Bookings(count, interval, {})
    singly = timetable.shared and not dependences.lowering.accumulates
    if singly and (phases := dependences.phases(count, interval)):
        yield Bookings(count, interval, phases)


def staging(
    arithmetic: Arithmetic, hardware: HardwareSettings, search: type[StagingSearch] = StagingSearch
) -> Staging:
    """The fewest multipliers that keep up and meet the clock; if none do, the fastest schedule."""
    for known, fitted, plan in _RECENT:
        if known is arithmetic and fitted == hardware:
            return plan
    found = None
    if hardware.retune_clocks > 1 and arithmetic.register.fields:
        waiting = search(arithmetic, hardware, waits=True)
        found = waiting.with_retuning(waiting.best())
    if not (found and found.answers_within(hardware.max_latency)):
        found = search(arithmetic, hardware).best()
    _RECENT.append((arithmetic, hardware, found))
    return found


_RECENT = deque[tuple[Arithmetic, HardwareSettings, Staging]](maxlen=4)
"""This caches the latest schedules, since one build asks for the same one several times."""
