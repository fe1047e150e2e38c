"""How long the sources of a moving word take for each sample, and what they cost.

A sample waits in a register ahead of the engine while they step. With clocks to spare, the fields
that glide take turns on one set of adders; and with a clock to meet, each adder has a register.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace

from iirforge.hdl.schedule.devices import FEW_CHANNELS, delays_of
from iirforge.hdl.schedule.storage_cost import flags_cost
from iirforge.model.sfg.graph import INPUT
from iirforge.quant.design import HardwareSettings
from iirforge.quant.fixed.arithmetic import Arithmetic
from iirforge.quant.fixed.recurrence import Number, Recurrence
from iirforge.quant.prices import Estimate, Prices

_FEWEST_IN_TURN = 3
"""Fewer fields than this are no smaller if they take turns."""


@dataclass(frozen=True)
class SourcePlan:
    """A step takes `pace` clocks, at up to `mhz`. So many fields glide in `turns`, or none do.

    A sample passes so many `doors`: two, if its channel's data has to come out of block RAM.
    """

    doors: int
    pace: int
    mhz: float
    turns: int = 0

    @classmethod
    def of(cls, arithmetic: Arithmetic, hardware: HardwareSettings, interval: int) -> "SourcePlan":
        """Plan the sources ahead of an engine that takes a sample every `interval` clocks."""
        motion = arithmetic.motion
        assert motion
        sources = arithmetic.sources.values()
        doors = 1 + (hardware.channels > FEW_CHANNELS)
        plan = cls(doors, 1, _mhz(sources, hardware, paced=False))
        pace = 1 + max(map(_adders_in_series, sources))
        paced = cls(doors, pace, _mhz(sources, hardware, paced=True))
        plan = paced if (hardware.clock or 0) > 1e6 * plan.mhz else plan
        turns = len(motion.glide.fields) if motion.glide else 0
        if turns < _FEWEST_IN_TURN or hardware.max_latency:
            return plan
        # Choosing a field takes a clock too. All can be done in one only if no clock is to be met.
        shared = [replace(paced, pace=pace + 1, turns=turns)]
        shared += [] if hardware.clock else [replace(plan, turns=turns)]
        return next((each for each in shared if each.clocks <= interval), plan)

    @property
    def clocks(self) -> int:
        """The clocks for which a sample stays in the last door."""
        return (self.turns + 1) * self.pace + 1 if self.turns else self.pace

    @property
    def latency(self) -> int:
        return self.doors - 1 + self.clocks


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
    motion, register, prices = arithmetic.motion, arithmetic.register, Prices(hardware)
    assert motion
    plan, channels = SourcePlan.of(arithmetic, hardware, interval), hardware.channels
    sample = arithmetic.graph.input_lanes * arithmetic.formats[INPUT].bits + hardware.channel_bits
    carried = sample + hardware.tlast + hardware.tuser_bits + register.bits + 2
    cost = prices.register(plan.doors * carried) + Estimate(4) + _counter(prices, plan.clocks)
    sources = arithmetic.sources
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
