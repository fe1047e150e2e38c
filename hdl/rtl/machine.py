"""The machine that runs a `Program`: one multiply-accumulator, and every node in RAM.

An instruction is fetched and decoded, reads a limb of an operand and of a factor, multiplies them
and adds the product up. It may also write a limb of the sum that was last finished. Nothing ever
stalls behind the fetch: while the output is not taken, the sequencer only issues no instruction.
"""

from amaranth import Cat, Const, Module, Mux, ResetSignal, Signal, Value

from iirforge.hdl.rtl import remarks
from iirforge.hdl.rtl.accumulator import accumulate, multiply, written
from iirforge.hdl.rtl.engine import Engine, lanes
from iirforge.hdl.rtl.factors import Ports, add_factors
from iirforge.hdl.rtl.law_banks import BANK_BITS, LawSignals
from iirforge.hdl.rtl.operands import Operands
from iirforge.hdl.rtl.registers import PipelineRegisters
from iirforge.hdl.rtl.rows import sampled
from iirforge.hdl.rtl.sequencer import Sequencer
from iirforge.hdl.rtl.word_banks import Banks
from iirforge.hdl.schedule.assembler import Assembly
from iirforge.hdl.schedule.formulas import Store
from iirforge.hdl.schedule.frames import CHOOSE, DECODE
from iirforge.hdl.schedule.microcode import Program
from iirforge.model.sfg.graph import OUTPUT
from iirforge.quant.design import Design


class Machine(Engine):
    """Runs a program for each sample. With `banks`, it reads the word there and ignores `codes`.

    If the law runs in slices, it works on the word in `law`, and a sample's `codes` name its bank.
    """

    def __init__(self, design: Design, program: Program, banks: Banks | None = None) -> None:
        super().__init__(design, codes=BANK_BITS if program.retuning else None)
        self._banks, self._assembly = banks, Assembly(program, design.hardware)
        self.law = LawSignals(design) if program.retuning else None

    def elaborate(self, platform: object) -> Module:
        top, assembly, hardware = Module(), self._assembly, self.design.hardware
        pipe, depth = PipelineRegisters(top, Const(1)), assembly.program.depth
        sequencer = Sequencer(self, assembly, self.law, self._banks)
        sequencer.add(pipe)

        pipe.enter("stores", f"Stages {DECODE} to {CHOOSE}: read an operand and a factor")
        self._list_nodes(pipe)
        codes = self.law.codes if self.law else sequencer.sample.codes
        operands = Operands(self.design, assembly, self._banks)
        nodes = operands.add(pipe, sequencer.sample.data, codes)
        rows, factors = add_factors(pipe, assembly, self.law)

        multiply(pipe, assembly, hardware)
        result, clipped = written(pipe, assembly, accumulate(pipe, assembly))
        m, live = pipe.m, pipe.get("valid", depth.write) & pipe.get("writes", depth.write)
        m.d.comb += self.clipped.eq(clipped & live)

        def write(store: Store, ports: Ports, address: Value, data: Value, allowed: Value) -> None:
            enabled = allowed & live & pipe.get(f"to_{store.name.lower()}", depth.write)
            for page, port in enumerate(ports):
                here = address[len(ports[0].addr) :] == page if len(ports) > 1 else 1
                m.d.comb += [port.addr.eq(address), port.data.eq(data), port.en.eq(enabled & here)]

        slot, digit = pipe.get("slot", depth.write), assembly.program.size.digit
        write(Store.NODES, nodes, pipe.get("node_address", depth.write), result, Const(1))
        write(Store.ROWS, rows, slot, result, Const(1))
        unsigned = Cat(result[:digit], result[digit:] & ~pipe.get("lower", depth.write))
        if self.law:
            bank = Mux(pipe.get("to_bank", depth.write), self.law.spare, 0)
            slot |= bank.shift_left(assembly.bank_bits)
        # Whatever state the core powers up in, it must not write over its constants.
        write(Store.FACTORS, factors, slot, unsigned, ~ResetSignal(allow_reset_less=True))
        self._deliver(pipe, result, live, sequencer.done)
        return top

    def _list_nodes(self, pipe: PipelineRegisters) -> None:
        """List the graph's nodes in a comment, since the program itself does not show them."""
        arithmetic = self.design.arithmetic
        sections, outputs = remarks.sections(arithmetic.graph), arithmetic.graph.outputs
        pipe.explain("The program computes these nodes. Each has a slot of `nodes` for each limb,")
        pipe.explain("lowest first, until it has been read for the last time. NAME_next has pairs")
        pipe.explain("of slots, which swap roles: the other of each pair holds NAME. A node that")
        pipe.explain("only drops bits of another has no slot, since its readers mask that one.")
        for name in dict.fromkeys(sections[node.name] for node in arithmetic.graph.sums):
            pipe.explain("", "The output" if name in outputs else f"Section {name}")
            for node in (node for node in arithmetic.graph.sums if sections[node.name] == name):
                slots = ", ".join(map(str, self._assembly.slots(node.name)))
                place = f"Slot {slots}. " * bool(slots)
                pipe.explain(f"  {place}{remarks.equation(arithmetic, node)}")

    def _deliver(self, pipe: PipelineRegisters, result: Value, live: Value, done: Value) -> None:
        """Write the output's limbs straight into its register, which the sequencer has claimed.

        With no handshake the last output must stay, so early limbs wait until all are `done`.
        """
        assembly, stage = self._assembly, self._assembly.program.depth.write
        m, output = pipe.enter("output", "The output"), self.o.p.data
        register = Signal(output.shape(), name="output_data", reset_less=True)
        m.d.comb += output.eq(register)
        slot = pipe.get("slot", stage)[: (len(assembly.outputs) - 1).bit_length()]
        places = lanes(self.design, OUTPUT, register)
        times = {cell: time for each in assembly.program.slots for time, cell in each.writes}
        for cell, number in assembly.outputs.items():
            start, stop = cell.limb.start - cell.pad, cell.limb.stop - cell.pad
            place, limb = places[cell.name][max(0, start) : stop], result[max(0, -start) :]
            writes = live & pipe.get("to_output", stage) & (slot == number)
            if self.design.hardware.handshake == "none" and times[cell] < assembly.finish:
                limb, writes = sampled(m, f"output_limb{number}", limb[: len(place)], writes), done
            with m.If(writes):
                m.d.sync += place.eq(limb)
