"""An estimate of a whole core, as `iirforge synth` counts: its engine, and what lies around it."""

import math
from collections.abc import Iterable

from iirforge.hdl.schedule.devices import FEW_CHANNELS
from iirforge.hdl.schedule.microcode import Program
from iirforge.hdl.schedule.pipeline_cost import pipeline_parts
from iirforge.hdl.schedule.relay import Relay
from iirforge.hdl.schedule.source_plan import behind_sources, sources_cost
from iirforge.hdl.schedule.staging import Staging
from iirforge.hdl.schedule.storage_cost import flags_cost, words_cost
from iirforge.model.tuning.register import Field
from iirforge.quant.design import HardwareSettings
from iirforge.quant.fixed.arithmetic import Arithmetic
from iirforge.quant.prices import Estimate, Prices

_BUS_BITS = 32


def estimate(
    arithmetic: Arithmetic, hardware: HardwareSettings, plan: Program | Staging | Relay
) -> Estimate:
    """Estimate the core that `plan` makes of `arithmetic`, with no elaboration."""
    return sum(itemised(arithmetic, hardware, plan).values(), Estimate())


def itemised(
    arithmetic: Arithmetic, hardware: HardwareSettings, plan: Program | Staging | Relay
) -> dict[str, Estimate]:
    """Estimate each part of the core."""
    prices = Prices(hardware)
    if isinstance(plan, Staging):
        parts = pipeline_parts(arithmetic, behind_sources(arithmetic, hardware), plan)
    else:
        parts = {"machine" if isinstance(plan, Program) else "spans": plan.cost}
    parts["status"] = _status(prices, arithmetic, hardware)
    if arithmetic.motion:
        register = arithmetic.register
        parts["word"] = _clamps(prices, register.fields) + _tuning(prices, register.bits, hardware)
        parts["sources"] = sources_cost(arithmetic, hardware, plan.interval)
    elif isinstance(plan, Program) and plan.banked:
        parts["word"] = prices.ram(5 * _registers(arithmetic), _BUS_BITS) + Estimate(30, 12)
    elif isinstance(plan, Relay):
        fields = [f for f in arithmetic.register.fields if f.name in plan.carried_fields]
        parts["word"] = _clamps(prices, fields) + _tuning(
            prices, sum(f.bits for f in fields), hardware
        )
    else:
        parts["word"] = _clamps(prices, arithmetic.register.fields)
        if not plan.retuning:
            parts["word"] += _tuning(prices, arithmetic.register.bits, hardware)
        elif isinstance(plan, Program):
            parts["word"] += _tuning(prices, 2, hardware)
    if hardware.control == "axi-lite":
        copies = not (isinstance(plan, Program) and plan.banked)
        parts["bus"] = _bus(prices, arithmetic, hardware, copies=copies)
    return parts


def _status(prices: Prices, arithmetic: Arithmetic, hardware: HardwareSettings) -> Estimate:
    """Price the flags, the clamp or the counter of a channel's id, and the output's coding."""
    cost = flags_cost(prices, hardware.channels, one_address=True) + Estimate(3, 1)
    if hardware.channels & (hardware.channels - 1):
        cost += prices.gates(hardware.channel_bits + 1) * (1 + hardware.per_channel_tuning)
    if hardware.rotation:
        cost += prices.gates(hardware.channel_bits + 1) + prices.register(hardware.channel_bits)
    if hardware.output_format == "unsigned":
        cost += prices.gates(sum(arithmetic.format(n).bits for n in arithmetic.graph.outputs))
    return cost


def _clamps(prices: Prices, fields: Iterable[Field]) -> Estimate:
    cost = Estimate()
    for field in fields:
        if ends := (field.lowest > 0) + (field.highest < (1 << field.bits) - 1):
            cost += ends * prices.comparator(field.bits) + prices.gates(field.bits)
    return cost


def _tuning(prices: Prices, bits: int, hardware: HardwareSettings) -> Estimate:
    """Price the registers that hold the word or name its bank, for all channels or for each."""
    words = hardware.channels if hardware.per_channel_tuning else 1
    if words > FEW_CHANNELS:
        return words_cost(prices, words, bits)
    return prices.tuning(words * bits) + prices.multiplexer(words, bits) + prices.gates(words - 1)


def _registers(arithmetic: Arithmetic) -> int:
    """Count the bus's registers in a word's stride."""
    return 1 << max(math.ceil(arithmetic.register.bits / _BUS_BITS) - 1, 0).bit_length()


def _bus(
    prices: Prices, arithmetic: Arithmetic, hardware: HardwareSettings, *, copies: bool
) -> Estimate:
    """Price the AXI4-Lite slave. One with a wide word in RAM `copies` that out to apply it."""
    register, cost = arithmetic.register, Estimate(35, 20)
    if not register.bits:
        return cost
    words = hardware.channels if hardware.per_channel_tuning else 1
    parts = math.ceil(register.bits / _BUS_BITS)
    bits = parts * _BUS_BITS
    cost += Estimate(55, _BUS_BITS)
    if register.wide:
        rows = _registers(arithmetic)
        cost += prices.ram((words + 1) * rows, _BUS_BITS) + flags_cost(prices, words * rows)
        return cost + Estimate(90, 60) + (prices.register(bits) + prices.gates(parts)) * copies
    cost += prices.multiplexer(2, bits) + prices.multiplexer(parts + 1, _BUS_BITS)
    if words == 1:
        return cost + prices.tuning(register.bits) + prices.register(bits - register.bits)
    if words > FEW_CHANNELS:
        return cost + words_cost(prices, words, bits) + prices.register(bits)
    return (
        cost
        + prices.ram(words, bits, clocked=False)
        + flags_cost(prices, words)
        + prices.gates(bits)
    )
