"""The pipelined schedule: a clock for each operation, and a multiplier for each product.

A sample starts once a beat. A beat is one clock at full rate. Given more clocks, the products take
turns on fewer multipliers. Given a clock to meet, the pipeline is cut wherever that needs it.

A loop must finish before its result is needed again. With one channel it has its delays in a row,
times the clocks a sample. With several, it has the clocks for one sample of every channel. A loop
with little time to spare takes more multipliers. Where it has time, each multiplier gets a register
for its operands and one for its product. One register stalls the whole pipeline.

At a sample a clock, a product outside every loop is formed in logic if that takes about 128 LUT4 or
fewer. With `max_latency` it keeps its multiplier.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace

from iirforge.hdl.schedule.bookings import Bookings
from iirforge.hdl.schedule.dependences import Dependences
from iirforge.hdl.schedule.devices import delays_of, hard_multipliers
from iirforge.hdl.schedule.gangs import ANY_WIDTH, gang_size, suits_gangs
from iirforge.hdl.schedule.law_units import Retuning, retuning
from iirforge.hdl.schedule.lowering import Lowering, is_fixed, multiplications
from iirforge.hdl.schedule.operations import Held, Operation, Product, Recall
from iirforge.hdl.schedule.timetable import Resources, Timetable
from iirforge.quant.design import HardwareSettings
from iirforge.quant.fixed.arithmetic import Arithmetic

USUAL_PERIOD = 10.0
"""With no clock to meet, a pipeline is cut no further than to this many ns."""
_OUTSIDE_LOOPS = 0.8
"""With no clock to meet, other paths take this share of the longest loop's time. The rest is for
the errors of the estimate, and lets the placer favour the loop."""
_WORTH_MERGING = 0.75
"""Longer paths can cost a few LUTs, so they must leave no more than this share of flip-flops."""
_UNCUT = 1.15
"""A fixed filter may pass the usual period by this factor if it then needs no cut at all."""
_REGISTERS = ((True, True), (False, True), (True, False), (False, False))
"""Whether a multiplier has registers for its operands and for its product; the best first."""
_ACCUMULATED = 6
"""An accumulator is smaller than the adders that it replaces if it sums this many products."""


@dataclass(frozen=True)
class Staging:
    """A staging is a pipelined schedule, expected to reach `mhz`. Stages are clocks from the start.

    An operation reads its operands in one of the `stages`, and its result appears in `ready`. The
    outputs leave from the stage `end`. Each multiplier, or each gang, has a list of `jobs`.

    A sample waits while its channel has one among the last `resources.turns - 1` to start.
    An `unbuffered` pipeline has no register at its input, so stage 0 works on the ports themselves.
    """

    lowering: Lowering
    resources: Resources
    stages: dict[Operation, int]
    ready: dict[Operation, int]
    jobs: list[list[Product]]
    end: int
    mhz: float
    retuning: Retuning | None = None
    unbuffered: bool = False

    @property
    def first_uses(self) -> dict[str, int]:
        """The stage that first needs each value that a `retuning` computes."""
        return {each.name: stage for each, stage in self.stages.items() if isinstance(each, Held)}

    @property
    def interval(self) -> int:
        return self.resources.interval

    @property
    def multipliers(self) -> int:
        return len(self.jobs) * (self.resources.gang or 1)

    @property
    def latency(self) -> int:
        """At most this many clocks pass from a sample's handshake to its output being valid."""
        return self.resources.turns * self.interval + self.end + (not self.unbuffered)

    @property
    def carried_bits(self) -> int:
        """Count the flip-flops that carry results from stage to stage."""
        last = self.ready | dict.fromkeys(self.lowering.outputs, self.end)
        for each, stage in self.stages.items():
            reads = [(o.source, stage + each.lag(o.source)) for o in each.operands if o.source]
            reads += [(each.source, self.written(each))] if isinstance(each, Recall) else []
            last |= {source: max(last[source], until) for source, until in reads}
        return sum(
            each.shape.width * math.ceil((stage - self.ready[each]) / self.interval)
            for each, stage in last.items()
        )

    def answers_within(self, clocks: int | None) -> bool:
        return clocks is None or self.latency <= clocks

    def written(self, recall: Recall) -> int:
        """The stage in which a sample leaves its own value for a later one to recall."""
        return max(self.stages[recall], self.ready[recall.source])


class StagingSearch:
    """Searches for a pipeline. A word `waits` for the law, or a fixed filter has only `adders`."""

    def __init__(
        self,
        arithmetic: Arithmetic,
        hardware: HardwareSettings,
        *,
        waits: bool = False,
        adders: bool = False,
    ) -> None:
        self._arithmetic, self._hardware = arithmetic, hardware
        self._waits, self._adders = waits, adders
        self.jobs = 0 if adders else multiplications(arithmetic, hardware.multiplier)
        self._lowered: dict[tuple[int, bool, bool], Dependences] = {}

    def best(self) -> Staging:
        hardware = self._hardware
        if hardware.clock:
            if plan := self.cheapest(1e9 / hardware.clock):
                return plan
            return self.fastest(self.meeting(math.inf, self.jobs) or self.by_nodes(), 0, 1.005)
        plan = self.cheapest(math.inf) if hardware.interval > 1 and self.jobs > 1 else None
        if plan is None or plan.resources.multipliers == self.jobs:
            return self.lean()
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
        yield Resources(hardware.interval, hardware.turns, multipliers)

    def _suits(self, plan: Staging) -> bool:
        return True

    def _timetable(
        self, period: float, resources: Resources, spare: int = 0, sums: bool = False
    ) -> Timetable:
        delays = delays_of(self._hardware).among(resources.multipliers, period)
        dependences = self._dependences(spare, sums, ganged=bool(resources.gang))
        return Timetable(dependences, resources, delays, self._hardware)

    def _dependences(self, spare: int, sums: bool, *, ganged: bool) -> Dependences:
        hardware = self._hardware
        if ganged:
            # With a clock, a sum would be split into the terms in its loop and the others.
            hardware = replace(hardware, multiplier=(ANY_WIDTH, hardware.multiplier[1]), clock=None)
        if (spare, sums, ganged) not in self._lowered:
            lowering = Lowering(
                self._arithmetic,
                hardware,
                spare,
                accumulates=sums,
                waits=self._waits,
                adders=self._adders,
            )
            self._lowered[spare, sums, ganged] = Dependences(lowering)
        return self._lowered[spare, sums, ganged]

    def by_nodes(self) -> Staging:
        timetable = self._timetable(math.inf, Resources(1, 1, self.jobs))
        timetable.by_nodes()
        return self._staging(timetable)

    def lean(self) -> Staging:
        """Cut the pipeline only where a path would be longer than a feedback loop is anyway.

        Each node of a tuned filter keeps a stage to itself if that is sooner, or takes few more
        flip-flops. So it does if the multipliers span a large part, where the time of a long path
        is least certain. A fixed filter's paths may instead be as long as its slowest node's.
        """
        resources, plain = Resources(1, 1, self.jobs, prompt=True), self.by_nodes()
        if self.jobs > delays_of(self._hardware).few:
            return plain
        loop = self._timetable(math.inf, resources).loop_period()
        longest = max(_OUTSIDE_LOOPS * loop, USUAL_PERIOD)
        tries = [(_UNCUT * USUAL_PERIOD, 0.0)] * is_fixed(self._arithmetic)
        tries += [(longest, _WORTH_MERGING)]
        tries += [(max(longest, 1e3 / plain.mhz), 1)] * is_fixed(self._arithmetic)
        for period, most in tries:
            plans = []
            # A cut inside a sum holds several wide terms, so shorter paths may need fewer bits.
            for outside in (period, 0.9 * period, 0.8 * period):
                timetable = self._timetable(math.inf, resources)
                if timetable.within(max(loop, outside), timetable.bookings, outside):
                    plans.append(self._staging(timetable))
            bits = most * plain.carried_bits
            if better := [p for p in plans if p.end <= plain.end and p.carried_bits <= bits]:
                return self._unbuffered(min(better, key=lambda plan: plan.carried_bits))
        return plain

    def _unbuffered(self, plan: Staging) -> Staging:
        """Drop the input's register too, if the handshake is a light one and nothing needs it."""
        hardware = self._hardware
        light = hardware.handshake != "registered" and hardware.channels == 1 and not self._waits
        light &= not hardware.relayed
        first = (r for r, stage in plan.stages.items() if isinstance(r, Recall) and not stage)
        return replace(plan, unbuffered=light and not any(map(plan.written, first)))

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
        if shared and (plan := self._in_gangs(period, multipliers)):
            return plan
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

    def _in_gangs(self, period: float, multipliers: int) -> Staging | None:
        """Meet `period` with as many gangs as the `multipliers` make, if the sums suit them."""
        if hard_multipliers(self._hardware) < math.inf or not suits_gangs(self._arithmetic):
            return None
        sums = self._dependences(0, True, ganged=True).products
        size = gang_size(sums, port := self._hardware.multiplier[0])
        for beat in self._beats(multipliers - multipliers % size) if multipliers >= size else ():
            resources = replace(beat, operand_registers=True, product_registers=True)
            resources = replace(resources, gang=size, port=port)
            if plan := self._tried(period, resources, 0, True):
                return plan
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
    dependences, resources = timetable.dependences, timetable.resources
    count, interval = resources.multipliers // (resources.gang or 1), resources.interval
    if dependences.lowering.accumulates:
        yield Bookings(count, interval, {}, patient=True)
    yield Bookings(count, interval, {})
    singly = timetable.shared and not dependences.lowering.accumulates
    if singly and (phases := dependences.phases(count, interval)):
        yield Bookings(count, interval, phases)
