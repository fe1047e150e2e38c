"""The sizes of machine that are worth trying for a job, and the clock that each one reaches.

If a sample's steps wait too long for one another, several samples are in work at once. If there are
a few more terms than clocks, the nodes get a second port, so that a step adds a node as well as a
product. That takes an adder, and a second copy of their RAM.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product

from iirforge.hdl.schedule.devices import delays_of
from iirforge.hdl.schedule.frames import Depth
from iirforge.hdl.schedule.limbs import Limb, Tile
from iirforge.hdl.schedule.placement import MachineSize
from iirforge.model.sfg.graph import UNIT
from iirforge.quant.design import MULTIPLIERS, HardwareSettings
from iirforge.quant.fixed.arithmetic import Arithmetic

MOST_TILES = 8
_SHORTEST_FRAME = 8
_FACTORS_IN_LOGIC = (5, 7, 9, 13)
"""With no DSP block, a multiplier's area grows with each bit, so narrower factors are tried too."""


def has_unsigned_ports(hardware: HardwareSettings) -> bool:
    """Tell whether a lower tile can fill a port with no sign bit, as Lattice's and Gowin's can."""
    own = hardware.multiplier == MULTIPLIERS[hardware.device]
    return own and hardware.device in ("ecp5", "ice40", "gowin")


def _strides(hardware: HardwareSettings) -> list[int]:
    """Return the bits that a lower tile takes of each side."""
    sign = not has_unsigned_ports(hardware)
    return [port - sign for port in sorted(hardware.multiplier, reverse=True)]


def machine_tiles(size: MachineSize, hardware: HardwareSettings) -> list[Tile]:
    """Cut the machine's multiplier into those of the device, the lowest in weight first."""
    sides, ports = [], sorted(hardware.multiplier, reverse=True)
    widths = (size.operand_bits, size.factor_bits)
    for bits, port, stride in zip(widths, ports, _strides(hardware), strict=True):
        starts = range(0, max(1, bits - port + stride), stride)
        sides.append(
            [*(Limb(s, s + stride, False) for s in starts[:-1]), Limb(starts[-1], bits, True)]
        )
    tiles = (Tile(operand, factor) for factor in sides[1] for operand in sides[0])
    return sorted(tiles, key=lambda tile: tile.operand.start + tile.factor.start)


def machine_sizes(arithmetic: Arithmetic, hardware: HardwareSettings) -> list[MachineSize]:
    """List the sizes from one multiplier up to one that takes any product in a step."""
    graph, law = arithmetic.graph, arithmetic.law
    if hardware.interval < max(_SHORTEST_FRAME, len(graph.products) + len(graph.delays)):
        return []
    sources = {term.source for node in graph.sums for term in node.terms}
    if UNIT in sources or any(form.wraps for form in arithmetic.formats.values()):
        return []
    widest = max(
        arithmetic.formats[name].bits for name in (*graph.inputs, *(s.name for s in graph.sums))
    )
    formats = [(law.format(term.coefficient or ""), term.shift) for term in graph.products]
    whole = max([2, *(each.int_bits + shift for each, shift in formats)])
    whole += max([1, *(each.frac_bits - shift for each, shift in formats)])
    (wide, narrow), strides = sorted(hardware.multiplier, reverse=True), _strides(hardware)

    def widths(port: int, stride: int, needed: int) -> Iterator[tuple[int, int]]:
        for count in range(1, MOST_TILES + 1):
            yield count, max(min(port + (count - 1) * stride, needed), narrow)
            if port + (count - 1) * stride >= needed:
                return

    pairs = product(widths(wide, strides[0], widest), widths(narrow, strides[1], whole + 1))
    found = [
        (across * down, MachineSize(max(a, b), b))
        for (across, a), (down, b) in pairs
        if down <= min(2, across) and across * down <= MOST_TILES
    ]
    sizes = [size for _, size in sorted(found, key=lambda each: each[0])]
    if hardware.max_multipliers == 0:
        thin = (
            replace(size, factor_bits=b) for size in sizes for b in _FACTORS_IN_LOGIC if b < narrow
        )
        sizes = sorted(
            {*sizes, *thin}, key=lambda s: (s.operand_bits * s.factor_bits, s.factor_bits)
        )
    return sizes


def period_of(size: MachineSize, depth: Depth, hardware: HardwareSettings) -> float:
    """Estimate the machine's shortest clock, in nanoseconds."""
    delays, tiles = delays_of(replace(hardware, spills=False)), machine_tiles(size, hardware)
    adder = delays.adder + delays.carry * (size.operand_bits + size.factor_bits)
    # The carries of adders in series run side by side.
    levels, joined = (len(tiles) - 1).bit_length(), size.operand_bits
    joins = levels * delays.adder + delays.carry * joined * bool(levels)
    read = delays.table + delays.lut * (not depth.limbs)
    multiply = delays.product + (0 if depth.operands else read) + (0 if depth.tiles else joins)
    add = delays.reach + max(joins, adder + delays.lut)
    write = delays.lut * (3 if depth.result else 5)
    least = 0 if depth.limbs else delays.machine
    return max(least, delays.control, delays.register + max(read, multiply, add, write))


def depth_for(size: MachineSize, hardware: HardwareSettings) -> Depth:
    """Take the fewest registers that meet the clock; or all of them, if it is not met.

    Only an ECP5 was measured with the register on its limbs. With no clock, that one is left out.
    """
    deepest = Depth(True, len(machine_tiles(size, hardware)) > 1, True)
    if not hardware.clock:
        return deepest
    depths = sorted(
        (Depth(*each) for each in product(*({False, each} for each in deepest))), key=sum
    )
    fastest = deepest._replace(limbs=hardware.device == "ecp5")
    meeting = (each for each in depths if period_of(size, each, hardware) <= 1e9 / hardware.clock)
    return next(meeting, fastest)
