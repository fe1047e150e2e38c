"""The choice of schedule. None changes the arithmetic: all give the same output, bit for bit."""

from dataclasses import replace

from iirforge.hdl.schedule.microcode import Program, program
from iirforge.hdl.schedule.retuning import retuning
from iirforge.hdl.schedule.staging import Staging, first_uses, staging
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
    """The fewest multipliers that fit the budget; where that is one, the least logic too."""
    check_budget(hardware)
    staged = staging(arithmetic, hardware.multiplier, hardware.interval)
    if staged.multipliers == 1 and not (arithmetic.law.derived or arithmetic.graph.chained):
        serial = program(arithmetic, hardware.multiplier)
        if serial.interval <= hardware.interval:
            return serial
    last_use = max(first_uses(arithmetic, staged.stages).values(), default=0)
    return replace(staged, retuning=retuning(arithmetic, hardware, staged.interval, last_use))
