"""An estimate of what a machine takes of the FPGA, from its assembled program."""

from collections.abc import Iterator
from dataclasses import replace

from iirforge.hdl.schedule.assembler import Assembly
from iirforge.hdl.schedule.formulas import ONE, Store
from iirforge.hdl.schedule.instructions import widths
from iirforge.hdl.schedule.machine_sizes import has_unsigned_ports
from iirforge.hdl.schedule.microcode import Program, programs
from iirforge.hdl.schedule.pipeline_cost import tiled_cost
from iirforge.hdl.schedule.placement import MachineSize
from iirforge.quant.design import HardwareSettings
from iirforge.quant.fixed.arithmetic import Arithmetic
from iirforge.quant.prices import Estimate, Prices

_CONTROL = Estimate(lut=18, ff=30)
"""The sequencer's flags, and the enables of the stores."""
_PACKED = {"ice40": 0.8}
"""Its synthesis packs the gates and multiplexers around the accumulator into this share."""


def machines(
    arithmetic: Arithmetic, hardware: HardwareSettings, size: MachineSize
) -> Iterator[Program]:
    """Yield the `programs` for a machine of this size, each with its cost."""
    for program in programs(arithmetic, hardware, size):
        yield replace(program, cost=machine_cost(Assembly(program, hardware), arithmetic))


def machine_cost(assembly: Assembly, arithmetic: Arithmetic) -> Estimate:
    """Price the engine. What lies around any engine is left out."""
    prices = Prices(assembly.hardware)
    parts = (part(assembly, prices) for part in (_sequencer, _operands, _factors, _arithmetic))
    return sum(parts, _CONTROL + _samples(assembly, arithmetic, prices))


def _samples(assembly: Assembly, arithmetic: Arithmetic, prices: Prices) -> Estimate:
    """Price the registers that hold samples on their way, and a word that waits."""
    program, hardware, graph = assembly.program, assembly.hardware, arithmetic.graph
    data = [sum(arithmetic.formats[n].bits for n in each) for each in (graph.inputs, graph.outputs)]
    beside = hardware.channel_bits + hardware.tlast + hardware.tuser_bits
    word = 0 if program.banked else arithmetic.register.bits
    cost = prices.register(2 * (data[0] + word) + data[1] + (3 + program.frames) * (beside + 3))
    cost += prices.multiplexer(
        program.frames, hardware.channel_bits + 3 + 2 * bool(program.retuning)
    )
    if hardware.channels > 1:
        clocked = hardware.channels > 64 and hardware.preloaded
        cost += prices.ram(hardware.channels, 1, clocked=clocked)
        cost += prices.gates(2 * hardware.channel_bits + 2)
    if program.retuning:
        cost += prices.gates(1, 2 * word + 1) + Estimate(lut=10, ff=8)
    return cost


def _sequencer(assembly: Assembly, prices: Prices) -> Estimate:
    program, fields = assembly.program, sum(widths(assembly.rows).values())
    row, step = ((count - 1).bit_length() for count in (program.interval, len(assembly.rows)))
    cost = prices.program(len(assembly.rows), 1 << step, fields)
    for decoder in assembly.decoders.values():
        cost += prices.rom(len(decoder), sum(widths(decoder).values()))
    cost += prices.adder(row) + prices.gates(3, row) + prices.register(row)
    if program.retuning:
        cost += (
            prices.adder(step) + prices.gates(step) + prices.gates(4, step) + prices.register(step)
        )
    return cost + prices.register(fields * program.depth.write // 2)


def _operands(assembly: Assembly, prices: Prices) -> Estimate:
    bits, depth = assembly.operand_bits, assembly.program.depth
    ways = [0] * bits
    for cell, _ in assembly.given:
        start, stop = max(0, cell.pad - cell.limb.start), cell.limb.stop - cell.limb.start
        for bit in range(start, min(bits, stop - (cell.name == ONE))):
            ways[bit] += 1
    cost = sum((prices.multiplexer(max(2, n), 1) for n in ways if n), Estimate())
    for side, masks in assembly.masks.items():
        patterns = len(set(assembly.patterns(side)))
        cost += prices.gates(patterns, (len(masks) - 1).bit_length() + 1) + prices.gates(bits)
        cost += prices.register(bits * (1 + depth.operands + 2 * depth.limbs) + patterns)
        if assembly.node_slots:
            cost += prices.ram(assembly.node_rows, assembly.widths[Store.NODES])
    return cost + prices.adder(bits + 2) * (assembly.addend_shift is not None)


def _factors(assembly: Assembly, prices: Prices) -> Estimate:
    bits, pages, cost = assembly.widths[Store.FACTORS], assembly.pages, Estimate()
    if assembly.writable and not assembly.hardware.preloaded:
        # The constants are a table beside the RAM, and a multiplexer joins the two.
        pages = [assembly.contents[assembly.reset_bank.start :]]
        cost += prices.ram(assembly.writable, bits) + prices.multiplexer(2, bits)
    for number, page in enumerate(pages):
        writable = number * len(pages[0]) < assembly.writable and assembly.hardware.preloaded
        cost += (prices.ram if writable else prices.rom)(len(page), bits) + prices.register(bits)
    cost += prices.gates(bits, len(pages)) + prices.register(bits * assembly.program.depth.operands)
    if assembly.row_slots:
        cost += prices.ram(assembly.row_slots, assembly.widths[Store.ROWS])
    if assembly.row_slots or assembly.program.retuning:
        address = (len(assembly.contents) - 1).bit_length()
        cost += prices.adder(address) + prices.gates(max(3, assembly.widths[Store.ROWS]))
    return cost + prices.gates(bits * bool(assembly.residue_bits))


def _arithmetic(assembly: Assembly, prices: Prices) -> Estimate:
    bits, depth, result = assembly.accumulator_bits, assembly.program.depth, assembly.result_bits
    factor = assembly.widths[Store.FACTORS]
    cost = prices.adder(bits)
    cost += prices.gates(
        bool(assembly.most_drops) * (bits + assembly.below) + 2 * len(assembly.initials)
    )
    low = 0
    for high in sorted(set(assembly.window_bits.values())):
        ways = sum(wide >= high for wide in assembly.window_bits.values())
        cost, low = cost + prices.multiplexer(ways, high - low), high
    for (least, _), width in assembly.limit_bits.items():
        cost += 2 * prices.comparator(width + 1 - (least & -least).bit_length()) + Estimate(lut=1)
    cost += prices.gates(result * bool(assembly.limits))
    cost = Estimate(round(cost.lut * _PACKED.get(assembly.hardware.device, 1)))
    if has_unsigned_ports(assembly.hardware):
        cost += prices.product(assembly.operand_bits, factor)
    else:
        cost += tiled_cost(prices, assembly.tiles)
    tiles = depth.tiles * (assembly.operand_bits + factor) * (assembly.hardware.device == "ice40")
    return cost + prices.register(2 * bits + assembly.total_bits + depth.result * result + tiles)
