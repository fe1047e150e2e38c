"""The choice of schedule. None changes the arithmetic: all give the same output, bit for bit."""

import math
import sys
from collections import deque
from collections.abc import Iterator
from dataclasses import replace

from iirforge.hdl.schedule.core_cost import estimate
from iirforge.hdl.schedule.latency import PromptSearch, least_latency
from iirforge.hdl.schedule.law_units import least_clocks
from iirforge.hdl.schedule.lowering import multiplications
from iirforge.hdl.schedule.machine_cost import machines
from iirforge.hdl.schedule.machine_sizes import machine_sizes
from iirforge.hdl.schedule.microcode import Program
from iirforge.hdl.schedule.pipelines import staging
from iirforge.hdl.schedule.relay import Relay
from iirforge.hdl.schedule.relay_search import relay
from iirforge.hdl.schedule.source_plan import behind_sources
from iirforge.hdl.schedule.staging import Staging, StagingSearch
from iirforge.model.errors import UnreachableError
from iirforge.quant.design import HardwareSettings
from iirforge.quant.fixed.arithmetic import Arithmetic
from iirforge.quant.prices import Estimate, Prices
from iirforge.quant.ranking import rank

_BEATS = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128, 192, 256, 512, 1024)
"""These beats are tried too, since spare clocks let a multiplier take the place of adders."""
_LONGEST_LOOP = 16
"""With a clock to meet, every beat up to this one is tried, since a loop may need just that."""
_SIZES_IN_VAIN = 2
"""No larger machine is tried once so many have been no better than a smaller one."""
_CLOSE = 1.25
"""A shorter beat is tried only after a pipeline that is within this ratio of the best."""

Schedule = Program | Staging | Relay
"""Every kind has `multipliers`, the `interval` in clocks between samples, and a `latency`."""


class TooLateError(UnreachableError):
    """No schedule keeps to `hardware.max_latency`. The `least` on offer is in clocks."""

    least = 0


def check_budget(hardware: HardwareSettings) -> None:
    if hardware.interval < 1:
        raise UnreachableError(
            f"hardware.clocks_per_sample = {hardware.clocks_per_sample} is too few for "
            f"{hardware.channels} channels on one datapath; the least that works is "
            f"{hardware.channels}"
        )


def schedule(arithmetic: Arithmetic, hardware: HardwareSettings) -> Schedule:
    """Of the schedules that keep to the budget, choose the one that takes the least of the part.

    The candidates do not depend on the budget, so a larger one never gives a larger core. If no
    schedule is expected to meet `hardware.clock`, this is the fastest.
    """
    for known, settings, plan in _RECENT:
        if known is arithmetic and settings == hardware:
            return plan
    check_budget(hardware)
    still, own = arithmetic, behind_sources(arithmetic, hardware)
    if arithmetic.motion:
        still = replace(arithmetic, motion=None)
    plan = relay(still, own, for_one_engine) if still.in_spans else for_one_engine(still, own)
    _RECENT.append((arithmetic, hardware, plan))
    return plan


def for_one_engine(arithmetic: Arithmetic, hardware: HardwareSettings) -> Program | Staging:
    best = _Best(arithmetic, hardware)
    in_vain = 0
    for size in machine_sizes(arithmetic, hardware):
        least = Prices(hardware).product(size.operand_bits, size.factor_bits)
        if in_vain < _SIZES_IN_VAIN and not best.outranks(least):
            before, found = best.plan, list(machines(arithmetic, hardware, size))
            for program in found:
                best.consider(program)
            in_vain += bool(found and before and best.plan is before)
    for pipeline in _pipelines(arithmetic, hardware):
        if not best.consider(pipeline):
            break
    if best.plan is None:
        return max([_pipeline(arithmetic, hardware), *best.too_slow], key=lambda each: each.mhz)
    return best.plan


_RECENT = deque[tuple[Arithmetic, HardwareSettings, Schedule]](maxlen=8)
"""This caches the latest choices, since one build asks for the same one several times."""


class _Best:
    """Keeps the best `plan` so far, and the programs that are `too_slow` for the clock."""

    def __init__(self, arithmetic: Arithmetic, hardware: HardwareSettings) -> None:
        self._arithmetic, self._hardware, self._rank = arithmetic, hardware, (math.inf, math.inf)
        self.plan: Program | Staging | None = None
        self.too_slow: list[Program | Staging] = []

    def outranks(self, part: Estimate) -> bool:
        """Whether the best plan is smaller than any that has this part."""
        return self._rank < rank(part, self._hardware)

    def consider(self, plan: Program | Staging) -> bool:
        """Keep `plan` if it is the best. Return whether a pipeline with a shorter beat may be."""
        if not meets(plan, self._hardware):
            self.too_slow += [plan] * (isinstance(plan, Program) and _in_time(plan, self._hardware))
            return False
        own = rank(estimate(self._arithmetic, self._hardware, plan), self._hardware)
        if self.plan is None or (own, plan.latency) <= (self._rank, self.plan.latency):
            self.plan, self._rank = plan, own
            return True
        close = all(mine <= _CLOSE * best for mine, best in zip(own, self._rank, strict=True))
        return close and plan.multipliers <= self.plan.multipliers


def _pipeline(arithmetic: Arithmetic, hardware: HardwareSettings) -> Staging:
    return staging(arithmetic, hardware, PromptSearch if hardware.max_latency else StagingSearch)


def _pipelines(arithmetic: Arithmetic, hardware: HardwareSettings) -> Iterator[Staging]:
    """Yield pipelines with ever shorter beats, among them the least for each count of multipliers.

    A limit on the latency has a search of its own.
    """
    if hardware.max_latency:
        yield _pipeline(arithmetic, hardware)
        return
    jobs = multiplications(arithmetic, hardware.multiplier)
    beats = {*_BEATS, *(math.ceil(jobs / count) for count in range(1, jobs + 1))}
    beats.update(range(1, _LONGEST_LOOP) if hardware.clock else ())
    for beat in sorted((beat for beat in beats if beat <= hardware.interval), reverse=True):
        shorter = replace(hardware, clocks_per_sample=beat * hardware.channels)
        yield _pipeline(arithmetic, hardware if beat == hardware.interval else shorter)


def meets(plan: Schedule, hardware: HardwareSettings) -> bool:
    fast = (hardware.clock or 0) <= plan.mhz * 1e6 * (1 + 1e-6)
    return fast and _in_time(plan, hardware)


def _in_time(plan: Schedule, hardware: HardwareSettings) -> bool:
    return plan.latency <= (hardware.max_latency or plan.latency)


def expected_mhz(arithmetic: Arithmetic, hardware: HardwareSettings) -> float:
    return schedule(arithmetic, hardware).mhz


def least_retune_clocks(arithmetic: Arithmetic, hardware: HardwareSettings) -> int | None:
    """Find the least `retune_clocks` in which a waiting word's law can be computed, if any."""
    plan = schedule(arithmetic, replace(hardware, retune_clocks=sys.maxsize))
    if not (isinstance(plan, Staging) and plan.retuning):
        return None
    return least_clocks(arithmetic, hardware, plan.interval, plan.resources.turns)


def trimmed(arithmetic: Arithmetic, hardware: HardwareSettings) -> HardwareSettings:
    """Drop clocks a sample that the schedule is far from using, as a bench would wait them out."""
    plan = schedule(arithmetic, hardware)
    clocks = min(hardware.clocks_per_sample, 2 * plan.interval * hardware.channels)
    fewer = replace(hardware, clocks_per_sample=clocks)
    other = plan if fewer == hardware else schedule(arithmetic, fewer)
    same = type(other) is type(plan) and other.multipliers == plan.multipliers
    return fewer if same and meets(other, fewer) else hardware


def check_latency(arithmetic: Arithmetic, hardware: HardwareSettings) -> None:
    """Raise, with the least on offer, if `max_latency` keeps every schedule from the clock."""
    if not hardware.max_latency or meets(plan := schedule(arithmetic, hardware), hardware):
        return
    usual = schedule(arithmetic, replace(hardware, max_latency=None))
    least = (
        plan.latency
        if isinstance(plan, Relay)
        else least_latency(arithmetic, hardware, usual.latency)
    )
    at = f" at {hardware.clock / 1e6:g} MHz on {hardware.device}" if hardware.clock else ""
    message = (
        f"hardware.max_latency = {hardware.max_latency} is out of reach{at}: the least on offer is "
        f"{least} clocks"
    )
    if _in_time(plan, hardware):
        message += f"; or lower the clock to {math.floor(10 * plan.mhz) / 10:g} MHz"
    refusal = TooLateError(message)
    refusal.least = least
    raise refusal
