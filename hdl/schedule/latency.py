"""Pipelines that answer within `hardware.max_latency` clocks.

The usual pipeline spends a clock on its input and one on its output, and is cut wherever that helps
its clock rate. A *prompt* one works in both of those clocks, and is cut no more than it may be.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

from iirforge.hdl.schedule.lowering import is_fixed
from iirforge.hdl.schedule.staging import USUAL_PERIOD, Staging, StagingSearch
from iirforge.hdl.schedule.timetable import Resources
from iirforge.quant.design import HardwareSettings
from iirforge.quant.fixed.arithmetic import Arithmetic

_BEAT_GROWTH = 1.3
"""Each length of beat that is tried is about this many times the one before."""


class PromptSearch(StagingSearch):
    """Searches within `max_latency`. It keeps the usual schedule if that is in time or none is.

    Otherwise the fewest multipliers that keep up, answer in time and meet the clock; or, if none
    meet the clock, the fastest that answers in time.
    """

    def best(self) -> Staging:
        usual, clock = (
            StagingSearch(
                self._arithmetic, self._hardware, waits=self._waits, adders=self._adders
            ).best(),
            self._hardware.clock,
        )
        if usual.answers_within(self._hardware.max_latency):
            return usual
        if plan := self.cheapest(1e9 / clock if clock else math.inf):
            return plan if clock else self.fastest(plan, USUAL_PERIOD, 1.01)
        plan = self.meeting(math.inf, self.jobs)
        return self.fastest(plan, 0, 1.005) if plan else usual

    def _beats(self, multipliers: int) -> Iterator[Resources]:
        """Yield beats up to the budget. Samples wait for a beat, so a short one may be needed."""
        hardware, interval = self._hardware, math.ceil(self.jobs / multipliers) if self.jobs else 1
        while interval < (hardware.max_latency or 0):
            for turns in sorted({1, hardware.turns}):
                yield Resources(min(interval, hardware.interval), turns, multipliers, prompt=True)
            if interval >= hardware.interval:
                return
            interval = min(math.ceil(interval * _BEAT_GROWTH), hardware.interval)

    def _suits(self, plan: Staging) -> bool:
        return plan.answers_within(self._hardware.max_latency)


def least_latency(arithmetic: Arithmetic, hardware: HardwareSettings, known: int) -> int:
    """Find the least `max_latency` that can be met at `hardware.clock`, given a `known` one."""
    period = 1e9 / hardware.clock if hardware.clock else math.inf
    ways = {(False, False), (hardware.retune_clocks > 1, False), (False, is_fixed(arithmetic))}
    for waits, adders in sorted(ways):
        while True:
            sooner = replace(hardware, max_latency=known - 1)
            search = PromptSearch(arithmetic, sooner, waits=waits, adders=adders)
            plan = search.meeting(period, search.jobs)
            if plan is None or (waits and not search.with_retuning(plan)):
                break
            known = plan.latency
    return known
