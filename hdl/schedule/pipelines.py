"""The best pipeline for one budget, with a fixed filter's products on multipliers or in adders.

With no clock to meet, a full-rate core is cut only where a path would outlast its loop. Each node
of a tuned filter keeps a stage to itself if sharing would save few flip-flops, and so does each
node of an ECP5 core with over 28 multipliers. A shared core keeps its fewest multipliers, and is
pipelined as far as they allow. From about 12 clocks, each multiplier sums its products in an
accumulator.
"""

from collections import deque
from dataclasses import replace

from iirforge.hdl.schedule.limbs import signed_digits
from iirforge.hdl.schedule.lowering import is_fixed
from iirforge.hdl.schedule.pipeline_cost import pipeline_cost
from iirforge.hdl.schedule.staging import Staging, StagingSearch
from iirforge.quant.design import HardwareSettings
from iirforge.quant.fixed.arithmetic import Arithmetic
from iirforge.quant.prices import Estimate
from iirforge.quant.ranking import rank

_LEAST_SHARE = 0.5
"""Sharing is taken to leave at least this share of the adders that signed digits would need."""


def staging(
    arithmetic: Arithmetic, hardware: HardwareSettings, search: type[StagingSearch] = StagingSearch
) -> Staging:
    """Find the fewest multipliers that keep up and meet the clock; if none do, the fastest plan.

    A fixed filter has none at all, if adders take less of the part.
    """

    def merit(plan: Staging) -> tuple[bool, float, tuple[float, float]]:
        too_slow = max((hardware.clock or 0) / (1e6 * plan.mhz) - 1 - 1e-6, 0)
        size = rank(pipeline_cost(arithmetic, hardware, plan), hardware)
        return not plan.answers_within(hardware.max_latency), too_slow, size

    plan = _searched(arithmetic, hardware, search, adders=False)
    if not (plan.multipliers and is_fixed(arithmetic)):
        return plan
    if (usual := merit(plan)) < (False, 0, rank(_least_logic(arithmetic), hardware)):
        return plan
    # With no clock to meet, adders have no use for a longer beat.
    own = hardware if hardware.clock else replace(hardware, clocks_per_sample=hardware.channels)
    other = _searched(arithmetic, own, search, adders=True)
    return other if merit(other) < usual else plan


def _least_logic(arithmetic: Arithmetic) -> Estimate:
    constants = arithmetic.law.coefficients
    products = {
        (t.source, constants[t.coefficient or ""].bases[0]) for t in arithmetic.graph.products
    }
    bits = sum(arithmetic.format(name).bits * len(signed_digits(n)) for name, n in products)
    return _LEAST_SHARE * Estimate(lut=bits)


def _searched(
    arithmetic: Arithmetic, hardware: HardwareSettings, search: type[StagingSearch], *, adders: bool
) -> Staging:
    for known, asked, plan in _RECENT:
        if known is arithmetic and asked == (hardware, adders):
            _RECENT.append((known, asked, plan))
            return plan
    found = None
    if hardware.retune_clocks > 1 and arithmetic.register.fields:
        waiting = search(arithmetic, hardware, waits=True)
        found = waiting.with_retuning(waiting.best())
    if not (found and found.answers_within(hardware.max_latency)):
        found = search(arithmetic, hardware, adders=adders).best()
    _RECENT.append((arithmetic, (hardware, adders), found))
    return found


_RECENT = deque[tuple[Arithmetic, tuple[HardwareSettings, bool], Staging]](maxlen=6)
"""This caches the latest schedules, since one build asks for the same one several times."""
