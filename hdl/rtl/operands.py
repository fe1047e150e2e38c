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
    """Puts `a`, the masked limb that is read, and the `node_address` that is written."""

    def __init__(self, design: Design, assembly: Assembly, banks: Banks | None) -> None:
        self._design, self._assembly, self._banks = design, assembly, banks

    def add(self, pipe: PipelineRegisters, sample: Value, codes: Value) -> list[memory.WritePort]:
        """Add the logic, and return the port that writes nodes."""
        assembly, ports = self._assembly, list[memory.WritePort]()
        pipe.put("given", ADDRESS, self._given(pipe, sample, codes))
        chosen = pipe.get("given", CHOOSE)
        kind = window(pipe.get("a_kind", ROW), 0, 2)
        pipe.put("a_given", ROW, kind == OperandKind.GIVEN)
        pipe.put("a_paired", ROW, kind[1])
        pipe.put("stale", ROW, (kind == OperandKind.DELAYED) & pipe.get("first", ROW))
        read = self._address(pipe, ("a_slot", "a_paired", "parity", "channel"), ROW)
        write = self._address(pipe, ("slot", "to_pair", "write_parity", "write_channel"), ADDRESS)
        pipe.put("operand_address", ROW, read)
        pipe.put("node_address", ADDRESS, write)
        if assembly.node_slots:
            shape, address = (
                signed(assembly.widths[Store.NODES]),
                pipe.get("operand_address", ADDRESS),
            )
            stored, ports = add_ram(pipe.m, "nodes", shape, assembly.node_rows, address)
            chosen = Mux(pipe.get("a_given", CHOOSE), chosen, stored)
        masked = window(chosen, 0, assembly.operand_bits) & self._mask(pipe)
        pipe.put("a", CHOOSE, masked.as_signed())
        return ports

    def _address(self, pipe: PipelineRegisters, names: tuple[str, ...], stage: int) -> Value:
        """Each channel's states fill a page of the RAM, and the other nodes follow."""
        slot, state, parity, channel = (pipe.get(name, stage) for name in names)
        address, bits = slot ^ (state & parity), self._assembly.page_bits
        if last := self._design.hardware.channels - 1:
            address = Cat(window(address, 0, bits), Mux(state, channel, last + slot[bits:]))
        return window(address, 0, (self._assembly.node_rows - 1).bit_length())

    def _mask(self, pipe: PipelineRegisters) -> Value:
        """Decode the mask. Bits that all masks treat alike share a register."""
        masks, groups = list(self._assembly.masks), dict[tuple[int, ...], Value]()
        bits = [
            tuple(mask >> bit & 1 for mask in masks) for bit in range(self._assembly.operand_bits)
        ]
        for pattern in dict.fromkeys(bits):
            options = {i: Const(kept, 1) for i, kept in enumerate(pattern)}
            keeps = select(pipe.get("a_mask", ADDRESS), options) & ~pipe.get("stale", ADDRESS)
            pipe.put(name := f"keeps{bits.index(pattern)}", ADDRESS, keeps)
            groups[pattern] = pipe.get(name, CHOOSE)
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
