"""What a `SerialStep` takes of the FPGA, and how fast its clock may be."""

from iirforge.hdl.schedule.devices import delays_of
from iirforge.hdl.schedule.serial_step import SerialStep, compared_bits
from iirforge.quant.design import HardwareSettings
from iirforge.quant.fixed.recurrence import SAMPLE, TARGET, Number
from iirforge.quant.prices import Estimate, Prices
from iirforge.quant.ranking import worth

_CONTROL = Estimate(lut=8, ff=3)
"""This prices the flags that end a pass, and the enables of the RAM and of the codes."""
_PICKED = 0.75
"""Picking a digit from a long word takes this share of a usual multiplexer's LUTs."""


def states_cost(step: SerialStep, hardware: HardwareSettings) -> Estimate:
    """Price the RAM of the states. It is a block if that is worth less than the LUTs it saves."""
    shape = step.depth(hardware.channels), step.digit * len(step.recurrence.states)
    ways = (Prices(hardware).ram(*shape, in_block=asked) for asked in (False, hardware.preloaded))
    return min(ways, key=lambda way: worth(way, hardware))


def serial_mhz(step: SerialStep, hardware: HardwareSettings) -> float:
    """Estimate the clock rate. The longest path is through an adder, or out of a block RAM."""
    delays = delays_of(hardware)
    fetch = delays.table + delays.lut if states_cost(step, hardware).bram else 0
    return 1e3 / (delays.register + max(fetch, delays.lut * (3.5 + step.digit / 2)))


def serial_cost(step: SerialStep, hardware: HardwareSettings) -> Estimate:
    """Price the step, with its RAM, its counters and the register of its codes."""
    prices, own, turns = Prices(hardware), step.recurrence, len(step.sources)
    counters = 2 * (step.rows - 1).bit_length() + (turns - 1).bit_length()
    codes = (turns + (turns > 1)) * own.code.bits
    cost = _CONTROL + states_cost(step, hardware) + prices.gates(counters)
    cost += prices.register(counters + max(step.passes) + codes)
    for bits in step.delays.values():
        # These devices make a shift register of one LUT for each lane.
        packs = hardware.device in ("xilinx", "ultrascale") and step.digits(bits) > 2
        cost += Estimate(step.digit, step.digit) if packs else prices.register(bits)
    for number in own.numbers:
        if number in step.flags:
            cost += _flag(prices, step, number)
        if number.operator == "given" and step.is_stream(number):
            cost += _given(prices, step, number)
        elif step.is_stream(number):
            cost += _stream(prices, step, number)
    return cost


def _given(prices: Prices, step: SerialStep, number: Number) -> Estimate:
    """Price the register that a state or an input enters by, and the choice of what enters."""
    cost, turns = prices.register(step.digit) + prices.gates(step.digit), len(step.sources)
    if number.name in (TARGET, SAMPLE):
        return cost + _PICKED * prices.multiplexer(turns * step.digits(number.bits), step.digit)
    starts = {each.starts.get(number.name, 0) for each in step.sources.values()}
    if len(starts) > 1:
        return cost + Estimate(prices.rom(turns * step.digits(number.bits), step.digit).lut)
    return cost + _constant(prices, starts.pop())


def _stream(prices: Prices, step: SerialStep, number: Number) -> Estimate:
    constants = (each.amount for each in number.operands if each.operator == "constant")
    cost = sum((_constant(prices, value) for value in constants), Estimate())
    cost += prices.register(step.digit * step.is_registered(number) + number.adds)
    if number.adds:
        return cost + prices.gates(3 * step.digit - 1)
    return cost + prices.gates(step.digit * (number.operator in ("choice", "&", "|")))


def _flag(prices: Prices, step: SerialStep, flag: Number) -> Estimate:
    """Price a flag. One that only copies a bit, such as a sign, needs no comparator."""
    copies = flag.operator != "!=" and flag.amount in (0, 1 << compared_bits(flag) - 1)
    comparator = prices.gates(2 * step.digit) + prices.register(1) + _constant(prices, flag.amount)
    return Estimate(1, 1) + comparator * (not copies)


def _constant(prices: Prices, value: int) -> Estimate:
    """Price the stream of a constant, which has an input for each change between its bits."""
    return prices.gates(1, max((value ^ value >> 1).bit_count(), 1))
