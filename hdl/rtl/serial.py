"""The machine that runs a `Program`: one multiplier, one accumulator, and every node in RAM.

    stage  0 fetch   1 address   2 choose limbs   3 multiply   4, 5 shift   6 add
           7 detect overflow   8 saturate and write

It works on one sample at a time, with the next waiting at the input and the last at the output.
"""

from amaranth import Cat, Const, Module, Mux, Signal, Value, signed
from amaranth.lib import data, memory

from iirforge.hdl.rtl import remarks
from iirforge.hdl.rtl.engine import Engine, lanes
from iirforge.hdl.rtl.registers import PipelineRegisters
from iirforge.hdl.schedule.assembler import Assembly
from iirforge.hdl.schedule.limbs import select
from iirforge.hdl.schedule.microcode import Operand, Program, Store
from iirforge.model.sfg.graph import INPUT, OUTPUT
from iirforge.quant.design import Design

_ADDRESS, _CHOOSE, _MULTIPLY, _SHIFT, _ADD, _DETECT, _WRITE = 1, 2, 3, 4, 6, 7, 8
_FINE_BITS = 2
"""The low bits of the shift, applied first, while the product is still narrow."""


def _extended(value: Value, start: int, bits: int) -> Value:
    sign = value[-1] if value.shape().signed else Const(0)
    return Cat(value, sign.replicate(max(0, start + bits - len(value))))[start : start + bits]


class Serial(Engine):
    def __init__(self, design: Design, program: Program) -> None:
        super().__init__(design)
        self._assembly = Assembly(design.arithmetic, program)
        self._finished = Signal(name="finished")

    def elaborate(self, platform: object) -> Module:
        top, assembly = Module(), self._assembly
        pipe = PipelineRegisters(top, Const(1))
        sample, parity = self._sequence(pipe)
        m = pipe.enter("stores", "Stage 1: the memories of nodes, coefficients and constants")
        self._list_nodes(pipe)

        def ram(name: str, bits: int, depth: int) -> memory.Memory:
            # The program never reads a slot in the clock that writes it.
            attrs = {"no_rw_check": 1}
            m.submodules[name] = made = memory.Memory(
                shape=signed(bits), depth=depth, init=[], attrs=attrs
            )
            return made

        slot_bits = (assembly.node_slots - 1).bit_length()

        def address(slot: str, paired: str, stage: int) -> Value:
            swapped = pipe.get(slot, stage) ^ (pipe.get(paired, stage).any() & parity)
            return Cat(_extended(swapped, 0, slot_bits), sample.channel)

        nodes = ram("nodes", assembly.node_bits, self.design.hardware.channels << slot_bits)
        read, write = nodes.read_port(), nodes.write_port()
        m.d.comb += read.addr.eq(address("a_slot", "a_paired", _ADDRESS))
        stores = {Store.NODES: read.data, Store.ONE: Const(1, signed(2))}
        stores[Store.TABLE] = self._table(pipe, sample)
        writes = {"to_nodes": write}
        if assembly.coefficient_slots:
            tuned = ram("coefficients", assembly.coefficient_bits, assembly.coefficient_slots)
            fetch, writes["to_coefficients"] = tuned.read_port(), tuned.write_port()
            m.d.comb += fetch.addr.eq(pipe.get("b_address", _ADDRESS))
            m.d.comb += writes["to_coefficients"].addr.eq(pipe.get("slot", _WRITE))
            stores[Store.COEFFICIENTS] = fetch.data

        self._multiply(pipe, sample, stores)
        self._shift(pipe, sample)
        result = self._saturate(pipe, self._accumulate(pipe))

        m, live = pipe.m, pipe.get("valid", _WRITE)
        m.d.comb += write.addr.eq(address("slot", "paired", _WRITE))
        for name, port in writes.items():
            m.d.comb += [port.data.eq(result), port.en.eq(live & pipe.get(name, _WRITE))]
        self._deliver(pipe, sample, result)
        return top

    def _list_nodes(self, pipe: PipelineRegisters) -> None:
        """The graph is in the program, so only a comment can show it."""
        arithmetic, sections = (
            self.design.arithmetic,
            remarks.sections(self.design.arithmetic.graph),
        )
        pipe.explain("The program computes these nodes, and keeps each in its slot of `nodes`.")
        pipe.explain("NAME_next has a pair of slots, which swap roles: the other holds NAME.")
        for name in dict.fromkeys(sections[node.name] for node in arithmetic.graph.sums):
            pipe.explain(
                "", "The output" if name in arithmetic.graph.outputs else f"Section {name}"
            )
            for node in (node for node in arithmetic.graph.sums if sections[node.name] == name):
                slot, _ = self._assembly.slot(node.name)
                pipe.explain(f"  Slot {slot}. {remarks.equation(arithmetic, node)}")

    def _sequence(self, pipe: PipelineRegisters) -> tuple[data.View, Signal]:
        """Take samples and step through the program. Returns the sample in work and its parity."""
        title = "The sequencer, which runs the program once for each sample"
        m = control = pipe.enter("sequence", title)
        assembly = self._assembly
        waiting, sample = (
            Signal(self.i.p.shape(), name=n, reset_less=True) for n in ("waiting", "sample")
        )
        held, working, running, fetched = (
            Signal(name=name) for name in ("held", "working", "running", "fetched")
        )
        parity = Signal(reset_less=True)
        parities = Signal(self.design.hardware.channels, reset_less=True)
        counter = Signal(range(len(assembly.rows)), reset_less=True)

        pipe.noted(held, "The next sample is waiting.")
        pipe.noted(working, "A sample is in work, until its last instruction has written.")
        pipe.noted(running, "Its instructions are still being fetched.")
        pipe.noted(parity, "Which slot of each state's pair this sample writes.")

        m.d.comb += [
            self.i.ready.eq(~held),
            self.busy.eq(held | working | self._finished | self.o.valid),
        ]
        with m.If(self.i.valid & ~held):
            m.d.sync += [held.eq(1), waiting.eq(self.i.p)]
        m.d.sync += counter.eq(Mux(running, counter + 1, 0))
        with m.If(counter == len(assembly.rows) - 1):
            m.d.sync += running.eq(0)
        with m.If(held & ~working & (~self._finished | ~self.o.valid)):
            flipped = ~parities.bit_select(waiting.channel, 1)
            m.d.sync += [held.eq(0), working.eq(1), running.eq(1), sample.eq(waiting)]
            m.d.sync += [parity.eq(flipped), parities.bit_select(waiting.channel, 1).eq(flipped)]

        m = pipe.enter("program", "Stage 0: the program. NAME_atN is NAME in stage N")
        # The spare rows are pauses, which the counter reaches as it stops.
        rows = [*assembly.rows, *[{}] * ((1 << len(counter)) - len(assembly.rows))]
        m.submodules.microcode = rom = memory.Memory(
            shape=assembly.layout, depth=len(rows), init=rows
        )
        instruction = rom.read_port()
        m.d.comb += instruction.addr.eq(counter)
        m.d.sync += fetched.eq(running)
        pipe.put("valid", 0, fetched)
        for name, _ in assembly.layout:
            pipe.put(name, 0, instruction.data[name])
        stops = pipe.get("valid", _WRITE) & pipe.get("stop", _WRITE)
        with control.If(stops):
            control.d.sync += working.eq(0)
        return sample, parity

    def _table(self, pipe: PipelineRegisters, sample: data.View) -> Value:
        m, assembly = pipe.m, self._assembly
        shape = signed(self.design.hardware.multiplier[1])
        m.submodules.constants = rom = memory.Memory(
            shape=shape, depth=len(assembly.table), init=assembly.table
        )
        rows = {i: sample.codes[field][bits:] for (field, bits), i in assembly.indices.items()}
        row = select(pipe.get("b_index", _ADDRESS), {0: Const(0), **rows})
        constant = rom.read_port()
        m.d.comb += constant.addr.eq(pipe.get("b_address", _ADDRESS) + row)
        return constant.data

    def _multiply(
        self, pipe: PipelineRegisters, sample: data.View, stores: dict[Store, Value]
    ) -> None:
        assembly, (a_bits, b_bits) = self._assembly, self.design.hardware.multiplier
        pipe.enter("multiply", "Stages 2 and 3: choose a limb of each operand, and multiply")

        def limb(operand: Operand, bits: int) -> Value:
            if operand.store is Store.OFFSET and operand.index:
                whole = sample.codes[operand.index[0]][: operand.index[1]]
            elif operand.store is Store.SAMPLE:
                whole = lanes(self.design, INPUT, sample.data)[operand.name]
            else:
                whole = stores[operand.store]
            return _extended(whole, operand.limb.start, bits)

        # A delay's slot is the odd one of its pair, and reads as zero for a channel's first sample.
        stale = (
            sample.first
            & pipe.get("a_paired", _ADDRESS).any()
            & pipe.get("a_slot", _ADDRESS)[:1].any()
        )
        idle = stale | ~pipe.get("valid", _ADDRESS)
        pipe.put("a_choice", _ADDRESS, Mux(idle, 0, pipe.get("a_source", _ADDRESS)))
        sides: tuple[tuple[str, int, str, dict[Operand, int], dict[int, Value]], ...] = (
            ("a", a_bits, "a_choice", assembly.a_sources, {0: Const(0)}),
            ("b", b_bits, "b_source", assembly.b_sources, {}),
        )
        for side, bits, choice, sources, options in sides:
            options |= {i: limb(operand, bits) for operand, i in sources.items()}
            chosen = pipe.wire(f"{side}_limb", select(pipe.get(choice, _CHOOSE), options), bits)
            sign = chosen[-1] & pipe.get(f"{side}_signed", _CHOOSE)
            pipe.put(side, _CHOOSE, Cat(chosen[:-1], sign).as_signed())
        pipe.put("product", _MULTIPLY, pipe.get("a", _MULTIPLY) * pipe.get("b", _MULTIPLY))

    def _shift(self, pipe: PipelineRegisters, sample: data.View) -> None:
        pipe.enter("shift", "Stages 4 and 5: shift the product to its weight in the sum")
        assembly, amount = self._assembly, pipe.get("shift", _MULTIPLY)
        if scale := self.design.arithmetic.law.scale:
            gain = Signal(range(scale.shifts[0] + 1), name="scale_gain", reset_less=True)
            pipe.m.d.sync += gain.eq(0)
            for threshold, shift in zip(scale.thresholds, scale.shifts[1:], strict=True):
                with pipe.m.If(sample.codes[scale.field] >= threshold):
                    pipe.m.d.sync += gain.eq(scale.shifts[0] - shift)
            amount += Mux(pipe.get("scaled", _MULTIPLY), gain, 0)
        pipe.put(
            "amount",
            _MULTIPLY,
            pipe.wire("amount", amount, assembly.longest_shift.bit_length() or 1),
        )
        fine = pipe.get("product", _SHIFT) << pipe.get("amount", _SHIFT)[:_FINE_BITS]
        pipe.put("nudged", _SHIFT, fine)
        nudged, width = pipe.get("nudged", _SHIFT + 1), assembly.guard_bits + assembly.result_bits
        options = {
            i: nudged.shift_left(i << _FINE_BITS)
            for i in range((assembly.longest_shift >> _FINE_BITS) + 1)
        }
        coarse = select(pipe.get("amount", _SHIFT + 1)[_FINE_BITS:], options)
        pipe.put("addend", _SHIFT + 1, pipe.wire("addend", coarse, signed(width)))

    def _accumulate(self, pipe: PipelineRegisters) -> Value:
        """The finished sum, at the stage that detects overflow."""
        pipe.enter("add", "Stage 6: accumulate")
        addend = pipe.get("addend", _ADD)
        accumulator = Signal(addend.shape(), reset_less=True)
        added = pipe.wire("added", accumulator + addend, addend.shape())
        done = Cat(pipe.get(name, _ADD) for name in ("to_nodes", "to_coefficients")).any()
        pipe.m.d.sync += accumulator.eq(Mux(done | ~pipe.get("valid", _ADD), 0, added))
        pipe.put("total", _ADD, added[self._assembly.guard_bits :].as_signed())
        return pipe.get("total", _DETECT)

    def _saturate(self, pipe: PipelineRegisters, total: Value) -> Value:
        pipe.enter("write", "Stages 7 and 8: detect overflow, saturate and write")
        limits, value = self._assembly.limits, pipe.get("total", _WRITE)

        def above(stage: int) -> list[Value]:
            """For each bit, whether the statement's format makes it a copy of the sign."""
            limit = pipe.get("limit", stage)
            reached = [sum(bits - 1 <= bit for bits in limits) for bit in range(len(total))]
            tests = {
                n: pipe.wire(f"limit_within{n}", (limit != 0) & (limit <= n))
                for n in sorted(set(reached) - {0})
            }
            return [tests[n] if n else Const(0) for n in reached]

        pipe.put("above", _ADD, Cat(above(_ADD)))
        differs = (total.as_unsigned() ^ total[-1].replicate(len(total))) & pipe.get(
            "above", _DETECT
        )
        pipe.put("overflow", _DETECT, differs.any())
        overflow = pipe.get("overflow", _WRITE)
        limit = Mux(value[-1], pipe.get("above", _WRITE), ~pipe.get("above", _WRITE))
        for (low, high), index in self._assembly.clamps.items():
            for side, past, end in (("under", total < low, low), ("over", total > high, high)):
                pipe.put(f"{side}{index}", _DETECT, past & (pipe.get("clamp", _DETECT) == index))
                held = pipe.get(f"{side}{index}", _WRITE)
                overflow, limit = overflow | held, Mux(held, end % (1 << len(value)), limit)
        pipe.m.d.sync += self.clipped.eq(overflow & pipe.get("valid", _WRITE))
        return pipe.wire("result", Mux(overflow, limit, value), value.shape())

    def _deliver(self, pipe: PipelineRegisters, sample: data.View, result: Value) -> None:
        m = pipe.enter("output", "The output")
        output = Signal(self.o.p.shape(), name="finished", reset_less=True)
        pipe.noted(self._finished, "An output waits for the port to be free.")
        with m.If(self.o.ready):
            m.d.sync += self.o.valid.eq(0)
        with m.If(self._finished & ~self.o.valid):
            m.d.sync += [self.o.valid.eq(1), self.o.p.eq(output), self._finished.eq(0)]
        places = lanes(self.design, OUTPUT, output.data)
        writes = {
            name: pipe.get("valid", _WRITE) & (pipe.get("to_output", _WRITE) == number)
            for name, number in self._assembly.outputs.items()
        }
        *earlier, last = writes
        for name in earlier:
            with m.If(writes[name]):
                m.d.sync += places[name].eq(result)
        with m.If(writes[last]):
            m.d.sync += [
                places[last].eq(result),
                output.channel.eq(sample.channel),
                output.sideband.eq(sample.sideband),
                self._finished.eq(1),
            ]
