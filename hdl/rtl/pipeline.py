"""The datapath of a `Staging`: each operation in its stage, and the registers between stages."""

from functools import partial

from amaranth import Cat, Const, Module, Mux, Signal, Value, signed
from amaranth.lib import data, memory

from iirforge.hdl.rtl import remarks
from iirforge.hdl.rtl.engine import Engine, lanes
from iirforge.hdl.rtl.ganged_multipliers import GangedMultipliers
from iirforge.hdl.rtl.multipliers import Multipliers
from iirforge.hdl.rtl.registers import PipelineRegisters
from iirforge.hdl.rtl.states import States
from iirforge.hdl.rtl.swapping import add_swapping
from iirforge.hdl.schedule.operations import Logic, Lookup, Operand, Operation, Product, Recall
from iirforge.hdl.schedule.scales import scale_names
from iirforge.hdl.schedule.staging import Staging
from iirforge.model.sfg.graph import INPUT, OUTPUT
from iirforge.quant.design import Design


class Pipeline(Engine):
    """An unbuffered pipeline has no clock in which to zero a state for a sample marked `first`.

    So it must be given `clear`, which is high in a clock after which the next sample is a first.
    """

    def __init__(self, design: Design, staging: Staging, clear: Value) -> None:
        super().__init__(design, staging.retuning)
        self._staging, self._clear = staging, clear
        self._sections = remarks.sections(design.arithmetic.graph)

    def elaborate(self, platform: object) -> Module:
        top, arithmetic, staging = Module(), self.design.arithmetic, self._staging
        handshake, phases = self.design.hardware.handshake, Const(1)
        running = Const(1) if handshake == "none" else Signal(name="running", init=1)
        later = [Signal(name=f"tick{phase}") for phase in range(1, staging.interval)]
        pipe = PipelineRegisters(top, Signal(name="advance"), *later)
        m = pipe.enter("input", "The pipeline and its input. NAME_atN is NAME from stage N on")
        if handshake != "none":
            pipe.noted(running, "Low while a sample waits behind a stalled output.")
        pipe.noted(pipe.advance, "A sample may start at the end of this clock.")
        if later:
            phases = Signal(staging.interval, name="phases", init=1)
            pipe.noted(phases, f"Which of the {staging.interval} clocks of a beat this is.")
            with m.If(running):
                m.d.sync += phases.eq(Cat(phases[-1], phases[:-1]))
        m.d.comb += [pipe.tick(n).eq(phases[n] & running) for n in range(staging.interval)]
        held = self._accept(pipe)

        for name in ("", *(node.name for node in arithmetic.graph.sums)):
            self._enter(pipe, name)
        if staging.retuning:
            self._enter(pipe, "")
            add_swapping(self, pipe, staging.retuning, staging.first_uses)
        kind = GangedMultipliers if staging.resources.gang else Multipliers
        multipliers = kind(pipe, staging, phases, running, partial(self._read, pipe))
        states = States(pipe, staging, self.design.hardware.channels, self.i, self._clear)
        unexplained = {node.name: node for node in arithmetic.graph.sums}
        for operation, stage in staging.stages.items():
            self._enter(pipe, operation.node)
            if isinstance(operation, Logic) and (node := unexplained.pop(operation.node, None)):
                pipe.remark(f"Stage {stage}. {remarks.equation(arithmetic, node)}")
            self._operate(pipe, operation, multipliers, states)
        for name in arithmetic.law.coefficients:
            pipe.describe(name, remarks.coefficient(arithmetic.law, name))
        for scale, name in scale_names(arithmetic.law).items():
            pipe.describe(name, f"Selects a shift to the right by one of {list(scale.shifts)}.")
        top.d.comb += states.connect()
        clips = [self._clipped(pipe, clips) for clips in staging.lowering.clips]
        multipliers.connect()

        m = pipe.enter("output", "The output")
        m.d.comb += self.clipped.eq(Cat(clips).any())
        if handshake == "registered":
            self._deliver(pipe, staging.end, running)
        else:
            self._deliver_directly(pipe, phases, running)
        m.d.comb += self.busy.eq(held | self._inside(pipe) | self.o.valid)
        return top

    def _inside(self, pipe: PipelineRegisters) -> Value:
        """Whether a sample is past stage 0. The last valid bit outlasts its sample's delivery."""
        end, interval = self._staging.end, self._staging.interval
        valid = [pipe.get("valid", stage) for stage in range(1, end + 1, interval)]
        if end % interval:
            delivered = Signal(name="delivered")
            with pipe.m.If(pipe.advance | pipe.tick(end)):
                pipe.m.d.sync += delivered.eq(~pipe.advance)
            valid[-1] &= ~delivered
        return Cat(valid).any()

    def _enter(self, pipe: PipelineRegisters, node: str) -> Module:
        if (name := self._sections.get(node)) is None:
            return pipe.enter("law", "The tuning law: from the word to the coefficients")
        title = (
            "The sum that is the output" if name in self.design.lanes(OUTPUT) else f"Section {name}"
        )
        return pipe.enter(f"section_{name}", title)

    def _operate(
        self,
        pipe: PipelineRegisters,
        operation: Operation,
        multipliers: Multipliers,
        states: States,
    ) -> None:
        """Build one operation, and put its result in the pipeline."""
        name, stage = operation.name, self._staging.stages[operation]
        ready, operands = self._staging.ready[operation], operation.operands
        match operation:
            case Logic():
                # Mere wiring is right for as long as what it shows, so it needs no register yet.
                ends = [pipe.until(o.source.name, stage) for o in operands if o.source]
                until = 0 if operation.levels or operation.carries else min(ends, default=0)
                wire = pipe.wire(
                    name,
                    operation.compute(*(self._read(pipe, o, stage) for o in operands)),
                    operation.shape,
                )
                pipe.put(name, stage, wire, until)
            case Product():
                pipe.put(name, ready, multipliers.product(operation))
            case Lookup():
                # A block RAM's output is slow in every clock, so later stages read a copy.
                row = _table(pipe, operation, self._read(pipe, operands[0], stage), stage)
                pipe.put(name, ready, row)
            case Recall():
                states.add(operation)

    def _read(self, pipe: PipelineRegisters, operand: Operand, stage: int) -> Value:
        return operand.view(pipe.get(operand.source.name, stage) if operand.source else None)

    def _clipped(self, pipe: PipelineRegisters, clips: Operation) -> Signal:
        """Whether the node saturated a clock ago."""
        m, stage = self._enter(pipe, clips.node), self._staging.ready[clips]
        clipped = Signal(name=f"{clips.node}_clipped")
        m.d.sync += clipped.eq(pipe.get(clips.name, stage).any() & pipe.passes(stage))
        return clipped

    def _deliver(self, pipe: PipelineRegisters, stage: int, running: Signal) -> None:
        """Add the output. A sample that finds it stalled is parked; only then does the rest stop.

        So no combinational path leads from the output's `ready` to the rest of the core.
        """
        m, spare = pipe.m, Signal(self.o.p.shape(), name="parked", reset_less=True)
        parked = ~running
        arrives = pipe.wire("arrives", pipe.passes(stage))
        sample = self._output(pipe, stage)
        with m.If(self.o.ready | ~self.o.valid):
            m.d.sync += [self.o.valid.eq(parked | arrives), running.eq(1)]
            with m.If(parked | arrives):
                m.d.sync += self.o.p.eq(Mux(parked, spare, sample))
        with m.Elif(arrives):
            m.d.sync += [running.eq(0), spare.eq(sample)]

    def _deliver_directly(self, pipe: PipelineRegisters, phases: Value, running: Value) -> None:
        """Add an output with nowhere to park a sample. One that finds it stalled stops the rest at
        once. With no handshake, the output is valid for one clock and nothing ever stops.
        """
        m, stage = pipe.m, self._staging.end
        arrives, stalled = pipe.wire("arrives", pipe.passes(stage)), Const(0)
        if self.design.hardware.handshake == "direct":
            stalled = pipe.wire("stalled", self.o.valid & ~self.o.ready)
            due = phases[stage % len(phases)] & pipe.get("valid", stage)
            if self._staging.unbuffered and not stage:
                due = Const(1)  # This keeps the input's `ready` from following its `valid`.
            m.d.comb += running.eq(~(due & stalled))
        m.d.sync += self.o.valid.eq(arrives | stalled)
        with m.If(arrives):
            m.d.sync += self.o.p.eq(self._output(pipe, stage))

    def _output(self, pipe: PipelineRegisters, stage: int) -> Value:
        names = (*self.design.lanes(OUTPUT), "channel", "sideband")
        return Cat(pipe.get(name, stage) for name in names)

    def _accept(self, pipe: PipelineRegisters) -> Value:
        """Add stage 0, which takes a sample at any clock of the beat. Tell whether it holds one."""
        m, full, given = pipe.m, Signal(name="valid_at0"), self.i.p
        values = lanes(self.design, INPUT, given.data)
        values |= {n: given[n] for n in ("channel", "sideband", "first")}
        values |= {f.name: given.codes[f.name] for f in self.design.arithmetic.register.fields}
        if self._staging.unbuffered:
            m.d.comb += [full.eq(self.i.valid), self.i.ready.eq(pipe.advance)]
            pipe.put("valid", 0, full)
            for name, value in values.items():
                pipe.put(name, 0, pipe.wire(f"{name}_at0", value))
            return Const(0)
        with m.If(self.i.ready):
            m.d.sync += full.eq(self.i.valid)
        for name, value in values.items():
            held = Signal(value.shape(), name=f"{name}_at0", reset_less=True)
            with m.If(self.i.ready & self.i.valid):
                m.d.sync += held.eq(value)
            pipe.put(name, 0, held)
        if self.many_channels:
            self._fetch(pipe)
        if self._staging.resources.turns == 1:
            pipe.put("valid", 0, full)
            m.d.comb += self.i.ready.eq(~full | pipe.advance)
        else:
            self._take_turns(pipe, full)
        return full

    def _fetch(self, pipe: PipelineRegisters) -> None:
        """Join what comes out of block RAM to its sample, in stage 1."""
        pipe.m.d.comb += self.starts.eq(pipe.advance)
        pipe.put("first", 1, self.fetched.first, until=self._staging.interval)
        if self.design.hardware.per_channel_tuning:
            for name, _ in self.fetched.codes.shape():
                pipe.put(name, 1, self.fetched.codes[name])

    def _take_turns(self, pipe: PipelineRegisters, full: Signal) -> None:
        """Hold a sample back until its channel's last one has left the loops."""
        m, beats = pipe.m, self._staging.resources.turns - 1
        waits = Signal(beats, name="waits", reset_less=True)
        pipe.noted(waits, "Bit N is high if the sample in stage 0 may not start N beats from now.")
        pipe.put("valid", 0, pipe.wire("starts", full & ~waits[0]))
        m.d.comb += self.i.ready.eq(~full | (pipe.advance & ~waits[0]))
        stages = [0, *(1 + beat * self._staging.interval for beat in range(beats))]
        same = Cat(
            pipe.get("valid", n) & (pipe.get("channel", n) == self.i.p.channel) for n in stages
        )
        same = pipe.wire("same_channel", same)
        recent = pipe.wire("recent", Mux(pipe.advance, same[:-1], same[1:]))
        with m.If(self.i.ready):
            m.d.sync += waits.eq(Cat(recent[: beats - n].any() for n in range(beats)))
        with m.Elif(pipe.advance):
            m.d.sync += waits.eq(waits[1:])


def _table(pipe: PipelineRegisters, lookup: Lookup, segment: Value, stage: int) -> Value:
    layout = data.StructLayout({name: signed(bits) for name, (bits, _) in lookup.columns.items()})
    entries = zip(*(column for _, column in lookup.columns.values()), strict=True)
    rows = [dict(zip(lookup.columns, row, strict=True)) for row in entries]
    pipe.m.submodules[lookup.name] = rom = memory.Memory(shape=layout, depth=len(rows), init=rows)
    row = rom.read_port()
    pipe.m.d.comb += [row.addr.eq(segment), row.en.eq(pipe.tick(stage))]
    return Value.cast(row.data)
