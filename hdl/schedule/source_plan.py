"""How long the sources of a moving word take for each sample, and what they cost.

A sample waits in a register ahead of the engine while they step. With many clocks to spare, they
step a digit at a time, as `serial_step.py` says. Otherwise they step on whole words. The fields
that glide then take turns on one set of adders if they can; and with a clock to meet, each adder
has a register.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import product

from iirforge.hdl.schedule.devices import FEW_CHANNELS, delays_of
from iirforge.hdl.schedule.serial_cost import serial_cost, serial_mhz
from iirforge.hdl.schedule.serial_step import SerialStep
from iirforge.hdl.schedule.storage_cost import flags_cost
from iirforge.model.sfg.graph import INPUT
from iirforge.quant.design import HardwareSettings
from iirforge.quant.fixed.arithmetic import Arithmetic
from iirforge.quant.fixed.recurrence import Number, Recurrence
from iirforge.quant.prices import Estimate, Prices
from iirforge.quant.ranking import worth

_DIGITS = (1, 2, 3, 4)
"""These widths of digit are tried. A wider adder of gates would slow the clock."""
_FEWEST_IN_TURN = 3
"""Fewer fields than this are no smaller if they take turns."""


@dataclass(frozen=True)
class SourcePlan:
    """The sources in `serial` step a digit at a time, and the rest step on whole words.

    A step of those takes `pace` clocks. So many of them glide in `turns`, or none do. The clock
    may be up to `mhz`.

    A sample passes so many `doors`: two, if its channel's data has to come out of block RAM.
    """

    doors: int
    pace: int
    mhz: float
    turns: int = 0
    serial: tuple[SerialStep, ...] = ()

    @classmethod
    def of(cls, arithmetic: Arithmetic, hardware: HardwareSettings, interval: int) -> "SourcePlan":
        """Plan the sources ahead of an engine that takes a sample every `interval` clocks.

        This is the smallest plan that keeps up and meets the clock, or else that of whole words.
        """
        plans = [
            _plan(arithmetic, hardware, interval, serial)
            for serial in _serial_choices(arithmetic, 0 if hardware.max_latency else interval)
        ]
        least_mhz = (hardware.clock or 0) / 1e6
        timely = [plan for plan in plans if plan.clocks <= interval and plan.mhz >= least_mhz]
        if len(timely) < 2:
            return (timely or plans)[0]
        return min(timely, key=lambda plan: worth(_cost(arithmetic, hardware, plan), hardware))

    @property
    def whole_clocks(self) -> int:
        """The clocks that the sources on whole words take."""
        return (self.turns + 1) * self.pace + 1 if self.turns else self.pace

    @property
    def clocks(self) -> int:
        """The clocks for which a sample stays in the last door."""
        return max([self.whole_clocks, *(step.clocks for step in self.serial)])

    @property
    def latency(self) -> int:
        return self.doors - 1 + self.clocks


def _serial_choices(arithmetic: Arithmetic, interval: int) -> Iterator[tuple[SerialStep, ...]]:
    """Yield the ways to step the glides and the tracker by digits. In the first, neither does."""
    assert arithmetic.motion
    groups = [glides_in_turn(arithmetic)] if arithmetic.motion.glide else []
    if field := arithmetic.tracked:
        groups.append({field.name: arithmetic.sources[field.name]})
    ways = []
    for group in groups:
        # Timing a step is slow, so that is skipped if one pass over the states would be too long.
        bits = sum(max(state.bits for state in each.states.values()) for each in group.values())
        steps = (SerialStep(group, digit) for digit in _DIGITS if bits < digit * interval)
        ways.append([(), *((step,) for step in steps if step.clocks <= interval)])
    return (sum(steps, ()) for steps in product(*ways))


def _whole(arithmetic: Arithmetic, serial: Iterable[SerialStep]) -> dict[str, Recurrence]:
    """Return the sources that are left to step on whole words."""
    taken = {name for step in serial for name in step.sources}
    return {name: each for name, each in arithmetic.sources.items() if name not in taken}


def _plan(
    arithmetic: Arithmetic,
    hardware: HardwareSettings,
    interval: int,
    serial: tuple[SerialStep, ...],
) -> SourcePlan:
    """Plan the sources that are not `serial`, beside those that are."""
    motion, whole = arithmetic.motion, _whole(arithmetic, serial)
    assert motion
    doors, limits = (
        1 + (hardware.channels > FEW_CHANNELS),
        [serial_mhz(s, hardware) for s in serial],
    )
    slow, fast = (min([_mhz(whole.values(), hardware, paced=p), *limits]) for p in (False, True))
    pace = 1 + max(map(_adders_in_series, whole.values()), default=0)
    plan, paced = SourcePlan(doors, 1, slow, 0, serial), SourcePlan(doors, pace, fast, 0, serial)
    plan = paced if (hardware.clock or 0) > 1e6 * plan.mhz else plan
    turns = len(whole.keys() & motion.glide.fields) if motion.glide else 0
    if turns < _FEWEST_IN_TURN or hardware.max_latency:
        return plan
    # Choosing a field takes a clock too. All can be done in one only if no clock is to be met.
    shared = [replace(paced, pace=pace + 1, turns=turns)]
    shared += [] if hardware.clock else [replace(plan, turns=turns)]
    return next((each for each in shared if each.clocks <= interval), plan)


def behind_sources(arithmetic: Arithmetic, hardware: HardwareSettings) -> HardwareSettings:
    """Return the settings of the engine, to which any sources bring each sample's codes."""
    if not arithmetic.motion:
        return hardware
    most, own = hardware.max_latency, SourcePlan.of(arithmetic, hardware, 0).latency
    return replace(
        hardware,
        relayed=True,
        control="stream",
        per_channel_tuning=False,
        retune_clocks=hardware.retune_clocks if arithmetic.motion.stride > 1 else 1,
        max_latency=most and max(most - own, 1),
    )


def sources_latency(arithmetic: Arithmetic, hardware: HardwareSettings, interval: int) -> int:
    """Count the clocks that any sources add to the latency of an engine with that `interval`."""
    return SourcePlan.of(arithmetic, hardware, interval).latency if arithmetic.motion else 0


def glides_in_turn(arithmetic: Arithmetic) -> dict[str, Recurrence]:
    """Write every glide at the width of the widest, so that they differ only in their starts."""
    glide = arithmetic.motion.glide if arithmetic.motion else None
    assert glide
    fields = [arithmetic.register.field(name) for name in glide.fields]
    return {f.name: glide.recurrence(max(f.bits for f in fields), f.reset) for f in fields}


def _adders_in_series(recurrence: Recurrence) -> int:
    depths: dict[Number, int] = {}
    for number in recurrence.numbers:
        depths[number] = number.adds + max(map(depths.__getitem__, number.operands), default=0)
    return max(depths.values())


def _mhz(sources: Iterable[Recurrence], hardware: HardwareSettings, *, paced: bool) -> float:
    """Estimate the clock rate from the longest path. The states of several channels are in RAM."""
    delays, longest = delays_of(hardware), 0.0
    fetch = delays.table if hardware.channels > FEW_CHANNELS else delays.lut
    times: dict[Number, float] = {}
    for number in (number for each in sources for number in each.numbers):
        time = max(map(times.__getitem__, number.operands), default=0.0)
        if number.operator == "given":
            time = (fetch + delays.lut) * (hardware.channels > 1)
        elif number.adds:
            time += delays.adder + delays.carry * number.bits
        elif number.operator in ("choice", "!=", ">="):
            time += delays.lut * (
                0.5 if number.operator == "choice" else number.operands[0].bits > 1
            )
        longest, times[number] = max(longest, time), 0.0 if paced and number.adds else time
    return 1e3 / max(longest + delays.register, delays.control)


def sources_cost(arithmetic: Arithmetic, hardware: HardwareSettings, interval: int) -> Estimate:
    """Price all that stands between the word that is written and the engine."""
    return _cost(arithmetic, hardware, SourcePlan.of(arithmetic, hardware, interval))


def _cost(arithmetic: Arithmetic, hardware: HardwareSettings, plan: SourcePlan) -> Estimate:
    motion, register, prices = arithmetic.motion, arithmetic.register, Prices(hardware)
    assert motion
    channels = hardware.channels
    sample = arithmetic.graph.input_lanes * arithmetic.formats[INPUT].bits + hardware.channel_bits
    carried = sample + hardware.tlast + hardware.tuser_bits + register.bits + 2
    cost = prices.register(plan.doors * carried) + Estimate(4) + _counter(prices, plan.whole_clocks)
    cost += sum((serial_cost(step, hardware) for step in plan.serial), Estimate())
    sources = _whole(arithmetic, plan.serial)
    if plan.turns:
        shared = glides_in_turn(arithmetic)
        one, rows = next(iter(shared.values())), channels << (plan.turns - 1).bit_length()
        sources = {name: each for name, each in sources.items() if name not in shared}
        cost += _logic(prices, one, plan, in_ram=True) + prices.ram(rows, one.bits)
        cost += prices.multiplexer(2 * plan.turns, one.code.bits) + prices.register(register.bits)
    for each in sources.values():
        cost += _logic(prices, each, plan, in_ram=channels > 1)
        if channels > FEW_CHANNELS:
            cost += prices.ram(channels, each.bits) + Estimate(each.bits, each.bits)
        elif channels > 1:
            cost += prices.ram(channels, each.bits, clocked=False)
        else:
            cost += prices.register(each.bits)
    if tracked := arithmetic.tracked:
        cost += prices.register(register.bits + channels) + prices.multiplexer(channels, 2)
        if hardware.control == "axi-lite":
            kept = prices.ram(channels, tracked.bits, clocked=False) + flags_cost(prices, channels)
            cost += prices.gates(tracked.bits) + kept * (channels > 1)
    if motion.stride > 1:
        cost += prices.register(register.bits) + prices.gates(1, 2 * register.bits)
    return cost + _counter(prices, motion.stride) + flags_cost(prices, channels, one_address=True)


def _counter(prices: Prices, count: int) -> Estimate:
    bits = (count - 1).bit_length()
    return prices.register(bits) + prices.gates(2 * bits)


def _logic(prices: Prices, own: Recurrence, plan: SourcePlan, *, in_ram: bool) -> Estimate:
    """Price a step. A flip-flop holds or restarts for nothing, and a row of RAM needs gates."""
    cost = prices.gates(in_ram * sum(own.states[name].bits for name in own.starts))
    results = {each.operands[0] for each in own.following.values()}
    for number in own.numbers:
        if number.adds:
            cost += prices.adder(number.bits - 1, subtracts=number.operator == "-")
            cost += prices.register(number.bits * (plan.pace > 1))
        elif number.operator == "choice":
            holds = number in results and number.operands[2].operator == "given"
            cost += prices.multiplexer(2, number.bits) * (in_ram or not holds)
        elif number.operator in ("!=", ">=", "&"):
            cost += prices.gates(
                1, sum(n.bits for n in number.operands if n.operator != "constant")
            )
    return cost
