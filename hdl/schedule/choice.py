"""The choice of schedule. None changes the arithmetic: all give the same output, bit for bit."""

import math
from dataclasses import replace

from iirforge.hdl.schedule.devices import DELAYS
from iirforge.hdl.schedule.lowering import multiplications
from iirforge.hdl.schedule.microcode import Program, program
from iirforge.hdl.schedule.staging import Staging, staging
from iirforge.model.errors import UnreachableError
from iirforge.quant.design import Hardware
from iirforge.quant.fixed.arithmetic import Arithmetic

Schedule = Program | Staging
"""Either has `multipliers`, the `interval` in clocks between samples, and a `latency`."""


def check_budget(hardware: Hardware) -> None:
    if hardware.interval < 1:
        raise UnreachableError(
            f"hardware.clocks_per_sample = {hardware.clocks_per_sample} is too few for "
            f"{hardware.channels} channels on one datapath; the least that works is "
            f"{hardware.channels}"
        )


def schedule(arithmetic: Arithmetic, hardware: Hardware) -> Schedule:
    """The fewest multipliers that fit the budget; where that is one, the least logic too.

    If no schedule is expected to meet `hardware.clock`, this is the fastest.
    """
    check_budget(hardware)
    serial = _serial(arithmetic, hardware)
    if serial and meets(serial, hardware):
        return serial
    staged = staging(arithmetic, hardware)
    return serial if serial and mhz(serial, hardware) >= staged.mhz else staged


def _serial(arithmetic: Arithmetic, hardware: Hardware) -> Program | None:
    if arithmetic.graph.chained:
        return None
    if not 0 < multiplications(arithmetic, hardware.multiplier) <= hardware.interval:
        return None
    serial = program(arithmetic, hardware.multiplier)
    return serial if serial.interval <= hardware.interval else None


def mhz(plan: Schedule, hardware: Hardware) -> float:
    """The clock rate that `plan` is expected to reach on the device."""
    return plan.mhz if isinstance(plan, Staging) else 1e3 / DELAYS[hardware.device].serial


def meets(plan: Schedule, hardware: Hardware) -> bool:
    return (hardware.clock or 0) <= mhz(plan, hardware) * 1e6 * (1 + 1e-6)


def expected_mhz(arithmetic: Arithmetic, hardware: Hardware) -> float:
    return mhz(schedule(arithmetic, hardware), hardware)


def trimmed(arithmetic: Arithmetic, hardware: Hardware) -> Hardware:
    """Without clocks that its schedule is far from using, which a test bench would wait out."""
    plan = schedule(arithmetic, hardware)
    clocks = min(hardware.clocks_per_sample, 2 * plan.interval * hardware.channels)
    fewer = replace(hardware, clocks_per_sample=clocks)
    other = plan if fewer == hardware else schedule(arithmetic, fewer)
    same = type(other) is type(plan) and other.multipliers == plan.multipliers
    return fewer if same and meets(other, fewer) else hardware


def check_clock(arithmetic: Arithmetic, hardware: Hardware) -> None:
    """Raise, with the best rate on offer, unless a schedule is expected to meet the clock."""
    if not hardware.clock or meets(plan := schedule(arithmetic, hardware), hardware):
        return
    best, clocks = math.floor(10 * mhz(plan, hardware)) / 10, hardware.clocks_per_sample
    delays = DELAYS[hardware.device]
    mend = "lower the clock"
    if 1e9 / hardware.clock >= delays.register + delays.product:
        mend += ", or give each sample more clocks"
    raise UnreachableError(
        f"hardware.clock = {hardware.clock / 1e6:g} MHz is out of reach on {hardware.device}: at "
        f"{clocks} clock(s) a sample the best on offer is {best:g} MHz, which is "
        f"{best / clocks:.4g} million samples a second; {mend}"
    )
