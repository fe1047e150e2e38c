"""What logic costs in time on each family of FPGA, for estimates made before synthesis."""

import math
from dataclasses import dataclass, replace

from iirforge.hdl.schedule.limbs import tiles
from iirforge.quant.design import MULTIPLIERS, HardwareSettings
from iirforge.quant.prices import limits

FEW_CHANNELS = 64
"""Up to this many channels, each one's data is kept in logic, and is read within the clock."""


@dataclass(frozen=True)
class Delays:
    """These are a device's delays in nanoseconds, each with the wire that leads to it.

    `register` is spent once in every clock. An adder takes `adder`, and `carry` for each bit.
    A `product` has wires to and from its multiplier. Its register lies in the DSP block, so the
    next clock starts with the wire back, which takes `reach` longer than most. One with no
    register takes `detour` longer. `table` follows the clock at which a block RAM is read. No
    core's period is below `control`, and no machine's is below `machine` unless it has a register
    on its limbs.
    """

    register: float
    lut: float
    adder: float
    carry: float
    product: float
    reach: float
    table: float
    control: float
    machine: float
    few: float = math.inf
    detour: float = 0

    def among(self, multipliers: int, period: float) -> "Delays":
        """Lengthen the delays if over a `few` multipliers, with their adders, span a large part.

        A `period` with time for three in series is a loop's, which the placer keeps together.
        """
        if multipliers <= self.few:
            return self
        if period >= (slow := self.register + 3 * self.product):
            return replace(self, control=slow)
        adder, product, reach = 1.3 * self.adder, 1.15 * self.product, 4 * self.reach
        return replace(self, adder=adder, product=product, reach=reach, detour=reach)


_DELAYS = {
    # Fitted to nextpnr's timing of grade 6: see benchmarks/clock_estimates.py.
    "ecp5": Delays(1.3, 1.45, 2.0, 0.03, 6.7, 0.7, 6.5, 6.0, 9.2, few=28),
    # Fitted to the routes of a GW1N of grade 6, with the multiplier that `synth` assumes.
    "gowin": Delays(2.5, 2.45, 3.7, 0.06, 12.5, 0.0, 6.0, 14.0, 14.5, few=10),
    # Two thirds of a GW1N's delays, since a GW2A's cells of grade 8 take 0.55 to 0.75 as long.
    "GW2AR-18C": Delays(1.7, 1.6, 2.45, 0.04, 8.3, 0.0, 4.0, 9.3, 9.7, few=10),
    # These two are judgements, for an UP5K and a 7-series of grade 1: no open tool times their DSP.
    "ice40": Delays(4.0, 3.6, 5.0, 0.3, 17.0, 0.0, 4.0, 22.0, 33.0),
    "xilinx": Delays(0.9, 0.8, 1.3, 0.03, 4.4, 0.0, 2.8, 4.0, 6.0),
    # So are these, for an UltraScale of grade 1, and for a MAX 10 of grade 8 with tables in logic.
    "ultrascale": Delays(0.7, 0.6, 1.0, 0.015, 3.5, 0.0, 2.2, 3.0, 4.5),
    "asic": Delays(1.3, 1.45, 2.2, 0.07, 7.5, 0.0, 6.5, 7.0, 10.0),
}


def _own(hardware: HardwareSettings) -> Delays:
    """Return the part's delays if it has its own, and otherwise those of its device."""
    return _DELAYS.get(hardware.part or "", _DELAYS[hardware.device])


def hard_multipliers(hardware: HardwareSettings) -> float:
    """Count a pipeline's multipliers that may be DSP blocks. Any more are made of adders."""
    if hardware.max_multipliers == 0:
        return 0
    return _allowed(hardware) if hardware.spills and not cuts_products(hardware) else math.inf


def hard_products(hardware: HardwareSettings) -> float:
    """Count the products of one sample for which the DSP blocks that are allowed have time."""
    if hardware.max_multipliers == 0 or hardware.spills:
        return _allowed(hardware) * hardware.interval
    return math.inf


def _allowed(hardware: HardwareSettings) -> float:
    blocks = limits(hardware).get("dsp")
    each = len(tiles(*hardware.multiplier, MULTIPLIERS[hardware.device]))
    return math.inf if blocks is None else blocks // each


def cuts_products(hardware: HardwareSettings) -> bool:
    """Tell whether a product in logic is too slow for one clock, so its adders must lie apart."""
    period = _own(hardware).register + _in_logic(hardware)
    return period * (hardware.clock or 0) > 1e9


def _in_logic(hardware: HardwareSettings) -> float:
    """Return the delay of a product in logic: an adder for its digits, its rows, and their tree."""
    own, (wide, narrow) = _own(hardware), hardware.multiplier
    adders = 1 + (narrow // 2).bit_length()
    return 2 * own.lut + adders * own.adder + own.carry * (wide + 2 * narrow)


def delays_of(hardware: HardwareSettings) -> Delays:
    """Return the device's delays, with adders for a multiplier that is wider than its own.

    If any multiplier may be made of adders, all are timed as such.
    """
    own, (wide, narrow) = _own(hardware), hardware.multiplier
    if hard_multipliers(hardware) < math.inf:
        own = replace(own, product=_in_logic(hardware), reach=0, few=math.inf)
        return replace(own, machine=max(own.machine, own.register + own.product))
    levels = (len(tiles(wide, narrow, MULTIPLIERS[hardware.device])) - 1).bit_length()
    product = own.product + levels * (own.adder + own.carry * (wide + narrow))
    return replace(own, product=product, machine=max(own.machine, own.register + product))
