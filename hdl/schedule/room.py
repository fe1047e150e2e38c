"""Whether a core's estimate is within its part and its `max_` keys, and how to say so."""

import math
from dataclasses import asdict, replace

from iirforge.hdl.schedule.choice import schedule
from iirforge.hdl.schedule.core_cost import estimate
from iirforge.quant.chips import CHIPS, RESOURCES, Chip
from iirforge.quant.design import Design, HardwareSettings
from iirforge.quant.prices import Estimate, counted, limits

KEYS = {"lut": "max_lut", "dsp": "max_multipliers", "bram": "max_bram"}
_LEAST_SHARE = 0.75
"""An estimate of LUTs or of flip-flops is taken to be at least this share of the count."""
_BLOCKS_PER_SPARE = 8
"""A block RAM must be spare for every so many that are estimated, or fewer."""


def estimated(design: Design) -> Estimate:
    arithmetic, hardware = design.arithmetic, design.hardware
    return estimate(arithmetic, hardware, schedule(arithmetic, hardware))


def assured(size: Estimate, hardware: HardwareSettings) -> Estimate:
    """Add the margin for the estimate's error. A core is said to fit only if this does."""
    spare = math.ceil(max(size.bram, 1) / _BLOCKS_PER_SPARE) * (hardware.max_bram != 0)
    lut, ff = (math.ceil(count / _LEAST_SHARE) for count in (size.lut, size.ff))
    return Estimate(lut, ff, size.dsp, size.bram + spare)


def short(size: Estimate, room: dict[str, int]) -> list[str]:
    """List the resources of which `size` needs more than there is `room` for."""
    return [name for name in RESOURCES if getattr(size, name) > room.get(name, math.inf)]


def fullness(size: Estimate, hardware: HardwareSettings) -> float:
    """Sum how many times over its limit each resource is. It is 0 for a core that fits."""
    room = limits(hardware)
    return sum(getattr(size, name) / max(room[name], 0.5) - 1 for name in short(size, room))


def shortfall(size: Estimate, hardware: HardwareSettings) -> str:
    """Say what is short, and which key or part limits it."""
    room, needs = limits(hardware), []
    for name in short(size, room):
        limit = f"the {hardware.part} has {room[name]:,}"
        if name in KEYS and getattr(hardware, KEYS[name]) == room[name]:
            limit = f"hardware.{KEYS[name]} is {room[name]}"
        needs.append(f"about {counted(getattr(size, name), name)}, and {limit}")
    return "; and ".join(needs)


def holders(size: Estimate, hardware: HardwareSettings) -> list[Chip]:
    """List the device's parts that have room for `size`, the smallest first."""
    own = (chip for chip in CHIPS.values() if chip.device == hardware.device)
    return sorted((chip for chip in own if not short(size, chip.capacity)), key=lambda c: c.lut)


def misfit(size: Estimate, hardware: HardwareSettings) -> str | None:
    """Say that a core with no limits of its own fits no part of its device, if that is so."""
    own = [chip for chip in CHIPS.values() if chip.device == hardware.device]
    if hardware.max_lut or not own or holders(size, hardware):
        return None
    largest = max(own, key=lambda chip: (chip.dsp, chip.lut))
    return (
        f"It DOES NOT FIT any {hardware.device} that iirforge knows: it needs "
        f"{shortfall(size, replace(hardware, part=largest.name))}. Set hardware.part, and build "
        "will look for keys that make it fit."
    )


def prospect(size: Estimate, hardware: HardwareSettings) -> str:
    """Say whether a core that was built will fit, as far as its estimate can tell."""
    room = limits(hardware)
    if text := misfit(size, hardware):
        return text
    if not room:
        return ""
    keys = [KEYS[name] for name in KEYS if getattr(hardware, KEYS[name]) is not None]
    if hardware.part and not CHIPS[hardware.part].dsp:
        keys.remove(KEYS["dsp"])
    where = " and ".join([*[f"the {hardware.part}"] * bool(hardware.part), *keys])
    most = assured(size, hardware)
    near = short(most, room)
    if hardware.part and hardware.device in ("ice40", "gowin"):
        # A flip-flop shares a logic cell only with the LUT that feeds it, and about half do.
        cells = max(most.lut, most.ff) + min(most.lut, most.ff) // 2
        near = near or ["lut", "ff"] * (cells > CHIPS[hardware.part].lut)
    if not near:
        return f"It fits {where}."
    names = " and ".join(RESOURCES[name] for name in near)
    return f"It MAY NOT FIT {where}, as its {names} are near the limit: `iirforge synth` will tell."


def after_synthesis(design: Design, counts: dict[str, int], chip: Chip | None) -> str:
    """Advise on a core that synthesis found too large for `chip` or for its own `max_` keys."""
    hardware, size = design.hardware, asdict(estimated(design))
    if chip and chip.name != hardware.part:
        other = ", and remove hardware.device" * (chip.device != hardware.device)
        return (
            f'Set hardware.part = "{chip.name}"{other}. Then build looks for keys that make it fit'
        )
    room = limits(hardware)
    over = [name for name in short(Estimate(**counts), room) if name in KEYS] or ["lut"]
    # An estimate that was low by some ratio needs a limit that is lower by as much.
    most = {n: min(size[n] * room[n] // max(counts[n], 1), 9 * size[n] // 10) for n in over}
    keys = " and ".join(
        f"hardware.{KEYS[name]} = {max(n, name == 'lut'):d}" for name, n in most.items()
    )
    return f"Its estimate was too hopeful. Set {keys}, and build looks for keys that make it fit"
