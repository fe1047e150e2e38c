"""The machine's operands: the RAM of nodes, and the numbers that come from outside."""

from amaranth import Cat, Const, Module, Mux, Signal, Value, signed
from amaranth.lib import memory

from iirforge.hdl.rtl.accumulator import window
from iirforge.hdl.rtl.comparisons import at_least
from iirforge.hdl.rtl.engine import lanes
from iirforge.hdl.rtl.memories import add_ram
from iirforge.hdl.rtl.registers import PipelineRegisters
from iirforge.hdl.rtl.word_banks import Banks
from iirforge.hdl.schedule.assembler import WORD, Assembly
from iirforge.hdl.schedule.formulas import ONE, Store
from iirforge.hdl.schedule.frames import ADDRESS, CHOOSE, ROW
from iirforge.hdl.schedule.instructions import OperandKind
from iirforge.hdl.schedule.law_formulas import PIECE_BITS, code_name, index_name
from iirforge.hdl.schedule.limbs import select
from iirforge.model.sfg.graph import INPUT
from iirforge.quant.design import Design
from iirforge.quant.fixed.coefficients import Scale


class Operands:
    """Puts the `node_address` that is written, and the masked limbs `a` and `c` that are read."""

    def __init__(self, design: Design, assembly: Assembly, banks: Banks | None) -> None:
        self._design, self._assembly, self._banks = design, assembly, banks

    def add(self, pipe: PipelineRegisters, sample: Value, codes: Value) -> list[memory.WritePort]:
        """Add the logic, and return the port that writes nodes."""
        assembly, addresses = self._assembly, []
        write = self._address(pipe, ("slot", "to_pair", "write_parity", "write_channel"), ADDRESS)
        pipe.put("node_address", ADDRESS, write)
        for side in assembly.masks:
            kind = window(pipe.get(f"{side}_kind", ROW), 0, 2)
            pipe.put(f"{side}_given", ROW, kind == OperandKind.GIVEN)
            pipe.put(f"{side}_paired", ROW, kind[1])
            stale = (kind == OperandKind.DELAYED) & pipe.get("first", ROW)
            if self._design.arithmetic.graph.starts:
                stale |= pipe.get(f"{side}_once", ROW) & ~pipe.get("first", ROW)
            pipe.put(f"{side}_stale", ROW, stale)
            read = self._address(pipe, (f"{side}_slot", f"{side}_paired", "parity", "channel"), ROW)
            pipe.put(f"{side}_address", ROW, read)
            addresses.append(pipe.get(f"{side}_address", ADDRESS))
        shape, rows = signed(assembly.widths[Store.NODES]), assembly.node_rows
        limbs, ports = add_ram(pipe.m, "nodes", shape, rows, *addresses)
        pipe.put("given", ADDRESS, self._given(pipe, sample, codes))
        stage = assembly.program.depth.choose
        for side, limb in zip(assembly.masks, limbs, strict=True):
            pipe.put(f"{side}_limb", CHOOSE, limb)
            limb = pipe.get(f"{side}_limb", stage)
            if side == "a":
                limb = Mux(pipe.get("a_given", stage), pipe.get("given", stage), limb)
            masked = window(limb, 0, assembly.operand_bits) & self._mask(pipe, side)
            pipe.put(side, stage, masked.as_signed())
        return ports

    def _address(self, pipe: PipelineRegisters, names: tuple[str, ...], stage: int) -> Value:
        """Each channel's states fill a page of the RAM, and the other nodes follow."""
        slot, state, parity, channel = (pipe.get(name, stage) for name in names)
        address, bits = slot ^ (state & parity), self._assembly.page_bits
        if last := self._design.hardware.channels - 1:
            address = Cat(window(address, 0, bits), Mux(state, channel, last + slot[bits:]))
        return window(address, 0, (self._assembly.node_rows - 1).bit_length())

    def _mask(self, pipe: PipelineRegisters, side: str) -> Value:
        """Decode a mask. Bits that all masks treat alike share a register."""
        bits, groups = self._assembly.patterns(side), dict[tuple[int, ...], Value]()
        number, stale = (pipe.get(f"{side}_{name}", ADDRESS) for name in ("mask", "stale"))
        for pattern in dict.fromkeys(bits):
            keeps = select(number, {i: Const(kept, 1) for i, kept in enumerate(pattern)}) & ~stale
            pipe.put(name := f"{side}_keeps{bits.index(pattern)}", ADDRESS, keeps)
            groups[pattern] = pipe.get(name, self._assembly.program.depth.choose)
        return Cat(groups[pattern] for pattern in bits)

    def _given(self, pipe: PipelineRegisters, sample: Value, codes: Value) -> Value:
        arithmetic, used = self._design.arithmetic, {cell.name for cell, _ in self._assembly.given}
        wholes = lanes(self._design, INPUT, sample) | {ONE: Const(1)}
        wholes |= {code_name(f.name): codes[f.name] for f in arithmetic.register.fields}
        for scale in arithmetic.law.scales:
            if (name := index_name(arithmetic.law, scale)) in used:
                wholes[name] = _index(pipe.m, name.replace(" ", "_"), scale, codes[scale.field])
        if self._banks:
            pipe.m.d.comb += self._banks.part.eq(pipe.get("a_part", ROW))
        options = {}
        for (cell, start), number in self._assembly.given.items():
            if self._banks:
                wholes[WORD] = self._banks.data[start : start + PIECE_BITS]
            padded = wholes[cell.name].shift_left(cell.pad)
            options[number] = cell.limb.of(window(padded, 0, cell.limb.stop))
        chosen = select(pipe.get("a_slot", ADDRESS), options or {0: Const(0)})
        return pipe.wire("given", chosen, signed(self._assembly.operand_bits))


def _index(m: Module, name: str, scale: Scale, code: Value) -> Signal:
    """Add a register that counts the thresholds that `code` has reached."""
    index = Signal(range(len(scale.shifts)), name=name, reset_less=True)
    m.d.sync += index.eq(0)
    for number, threshold in enumerate(scale.thresholds, 1):
        with m.If(at_least(code, threshold)):
            m.d.sync += index.eq(number)
    return index
