"""The engine of a core whose word moves by itself: its sources, and the engine that they tune."""

from dataclasses import replace

from amaranth import Cat, Const, Module, Mux, Signal, Value
from amaranth.lib import memory
from amaranth.lib.wiring import In, Out

from iirforge.hdl.rtl.blocks import Block
from iirforge.hdl.rtl.engine import Engine, codes_layout
from iirforge.hdl.rtl.engines import add_waiting_word, engine_of
from iirforge.hdl.rtl.relay_engine import RelayEngine
from iirforge.hdl.rtl.rows import add_flags, add_rows, sampled
from iirforge.hdl.rtl.serial_source import SerialSource
from iirforge.hdl.rtl.source_logic import add_step, restarted, state_layout
from iirforge.hdl.rtl.stations import Flow, add_door
from iirforge.hdl.rtl.waiting_word import WaitingWord
from iirforge.hdl.schedule.choice import Schedule
from iirforge.hdl.schedule.limbs import select
from iirforge.hdl.schedule.relay import Door, Relay
from iirforge.hdl.schedule.serial_step import SerialStep
from iirforge.hdl.schedule.source_plan import SourcePlan, behind_sources, glides_in_turn
from iirforge.quant.design import Design
from iirforge.quant.fixed.recurrence import SAMPLE, TARGET, WRITTEN, Recurrence


class MovingEngine(Engine):
    """A sample's `codes` are the targets of its channel's sources, which give the inner engine's.

    The sample waits in a register while they step, and their states move on once for it.

    Members, with a tracker
    -----------------------
    writes, written_channel : In
        A word is taken in this clock, for that channel if each has its own.
    tracked, tracked_id : Out
        The word and the channel of the sample that last left for the inner engine.
    """

    def __init__(self, design: Design, plan: Schedule) -> None:
        arithmetic, hardware = design.arithmetic, design.hardware
        assert arithmetic.motion
        self._motion, self._plan = arithmetic.motion, plan
        self._timing = SourcePlan.of(arithmetic, hardware, plan.interval)
        self._behind = replace(design, hardware=behind_sources(arithmetic, hardware))
        self._leaves = Signal(name="sample_leaves")
        register, ids = arithmetic.register, hardware.channel_bits
        members = {"writes": In(1), "written_channel": In(ids * hardware.per_channel_tuning)}
        members |= {"tracked": Out(register.bits, init=register.reset), "tracked_id": Out(ids)}
        super().__init__(design, more=members if arithmetic.tracked else {})

    def elaborate(self, platform: object) -> Module:
        top, plan, register = Module(), self._plan, self.design.arithmetic.register
        top.submodules.sources = block = Block("The sources, which move the word with each sample")
        inner: Engine
        if isinstance(plan, Relay):
            inner = RelayEngine(self._behind, plan)
        else:
            inner = engine_of(self._behind, plan, None, Const(0))
        top.submodules.tuned = inner
        m, held = block.m, self._add_doors(block.m, inner)
        sample, layout = held.values, codes_layout(self.design)
        targets, codes = layout(sample["codes"]), Signal(layout, name="moved_word")
        self._fresh = self._is_fresh(m)
        done, moved = (
            self._add_turns(m, held) if self._timing.turns else (self._waited(m, held), {})
        )
        for step in self._timing.serial:
            finished, stepped = self._add_serial(m, step, held)
            done, moved = done & finished, moved | stepped
        for name, recurrence in self.design.arithmetic.sources.items():
            if name not in moved:
                moved[name] = self._add_source(m, name, recurrence, sample)
        m.d.comb += [codes[name].eq(moved.get(name, targets[name])) for name in register.offsets]

        waiting = inner if isinstance(inner, RelayEngine) else add_waiting_word(m, inner, plan)
        word = Value.cast(codes)
        if self._motion.stride > 1:
            word, blocked = self._add_stride(m, word, waiting if plan.retuning else None)
            done &= ~blocked
        if isinstance(plan, Relay) or not plan.retuning:
            m.d.comb += inner.i.p.codes.eq(word)
        m.d.comb += [
            inner.i.valid.eq(held.valid & done),
            held.ready.eq(inner.i.ready & done),
            self._leaves.eq(held.valid & held.ready),
            *(inner.i.p[n].eq(sample[n]) for n in ("data", "channel", "sideband", "first")),
            self.o.valid.eq(inner.o.valid),
            self.o.p.eq(inner.o.p),
            inner.o.ready.eq(self.o.ready),
            self.clipped.eq(inner.clipped),
        ]
        if self._motion.tracker:
            with m.If(self._leaves):
                m.d.sync += [self.tracked.eq(word), self.tracked_id.eq(sample["channel"])]
        if self.many_channels:
            first = sampled(m, "tuned_first", sample["first"], self._leaves)
            m.d.comb += inner.fetched.first.eq(sampled(m, "tuned_fetched", first, inner.starts))
        return top

    def _add_doors(self, m: Module, inner: Engine) -> Flow:
        """Add the registers that a sample waits in, and note the stream `_entering` the last."""
        values = {name: Value.cast(self.i.p[name]) for name, _ in self.i.p.shape()}
        values |= {WRITTEN: self._is_written(m)} if self._motion.tracker else {}
        flow, busy = Flow(self.i.valid, Signal(name="sources_ready"), values), inner.busy
        m.d.comb += self.i.ready.eq(flow.ready)
        for name in ("arrived", "moving")[-self._timing.doors :]:
            self._entering, flow = flow, add_door(m, name, flow, Door()).flow
            busy |= flow.valid
        m.d.comb += self.busy.eq(busy)
        if self.many_channels:
            m.d.comb += self.starts.eq(self._entering.ready)
            flow.values["first"] = self.fetched.first
            if self.design.hardware.per_channel_tuning:
                flow.values["codes"] = Value.cast(self.fetched.codes)
        return flow

    def _is_written(self, m: Module) -> Value:
        """Tell whether a reset or a write has come since the last sample of the input's channel."""
        hardware, channel = self.design.hardware, self.i.p.channel
        unseen = Signal(hardware.channels, name="unseen_writes", init=(1 << hardware.channels) - 1)
        with m.If(self.i.valid & self.i.ready):
            m.d.sync += unseen.bit_select(channel, 1).eq(0)
        with m.If(self.writes):
            own = unseen.bit_select(self.written_channel, 1)
            m.d.sync += own.eq(1) if hardware.per_channel_tuning else unseen.eq(unseen.init)
        return unseen.bit_select(channel, 1)

    def _is_fresh(self, m: Module) -> Value:
        """Tell whether the waiting sample is its channel's first since reset."""
        port, channels = (
            (self.i.p.channel, self.i.valid & self.i.ready),
            self.design.hardware.channels,
        )
        return ~add_flags(m, "moved_before", channels, port, self._entering.ready, port, Const(0))

    def _waited(self, m: Module, held: Flow) -> Value:
        """Tell whether the sample has waited for the registers of a step to settle."""
        if self._timing.pace == 1:
            return Const(1)
        count = Signal(range(self._timing.pace), name="settling")
        done = count == self._timing.pace - 1
        m.d.sync += count.eq(Mux(self._leaves, 0, count + (held.valid & ~done)))
        return done

    def _add_source(
        self, m: Module, name: str, recurrence: Recurrence, sample: dict[str, Value]
    ) -> Value:
        """Add the logic and the states of one field's source, and return its code."""
        layout, channels = state_layout(recurrence), self.design.hardware.channels
        following, entering = Signal(layout, name=f"{name}_row"), self._entering
        tracks = self._motion.tracker and self._motion.tracker.field == name
        if channels > 1:
            read = entering.values["channel"], entering.ready
            write = sample["channel"], self._leaves
            row = add_rows(m, f"{name}_rows", channels, read, write, Value.cast(following))
            anew = sample["first"] | sample[WRITTEN] if tracks else self._fresh
            states = restarted(m, name, layout(row), recurrence.starts, anew)
        else:
            # A tracker starts again with the first sample, so it needs no reset of its own.
            states = {
                key: Signal(
                    field.shape,
                    name=f"{name}_{key}",
                    init=recurrence.starts.get(key, 0),
                    reset_less=bool(tracks) or key not in recurrence.starts,
                )
                for key, field in layout
            }
        given = states | {TARGET: codes_layout(self.design)(sample["codes"])[name]}
        given |= {SAMPLE: sample["data"].as_signed(), WRITTEN: sample[WRITTEN]} if tracks else {}
        code, results = add_step(m, name, recurrence, given, paced=self._timing.pace > 1)
        if channels > 1:
            m.d.comb += [following[key].eq(value) for key, value in results.items()]
        else:
            with m.If(self._leaves):
                m.d.sync += [states[key].eq(value) for key, value in results.items()]
            if tracks:
                anew = entering.values["first"] | entering.values[WRITTEN]
                with m.If(entering.valid & entering.ready & anew):
                    m.d.sync += [states[key].eq(start) for key, start in recurrence.starts.items()]
        return code

    def _add_serial(
        self, m: Module, step: SerialStep, held: Flow
    ) -> tuple[Value, dict[str, Value]]:
        """Add sources that step a digit at a time. Return whether they are done, and the codes."""
        sample, tracker = held.values, self._motion.tracker
        prefix, anew, given = "glide", self._fresh, {}
        if tracker and tracker.field in step.sources:
            prefix, anew = "tracker", sample["first"] | sample[WRITTEN]
            given = {SAMPLE: sample["data"].as_signed(), WRITTEN: sample[WRITTEN]}
        word = codes_layout(self.design)(sample["codes"])
        source = SerialSource(m, prefix, step, held.valid, self._leaves)
        targets, hardware = {name: word[name] for name in step.sources}, self.design.hardware
        return source.done, source.add(hardware, sample["channel"], anew, targets, given)

    def _add_turns(self, m: Module, held: Flow) -> tuple[Value, dict[str, Value]]:
        """Add one glide for all fields. Return whether each has had its turn, and their codes.

        A field's row is read in one turn, and stepped in the next.
        """
        glides, pace, count = (
            glides_in_turn(self.design.arithmetic),
            self._timing.pace,
            self._timing.turns,
        )
        one, channel = next(iter(glides.values())), held.values["channel"]
        turn, ends = Signal(range(count + 2), name="glide_turn"), Signal(name="glide_turn_ends")
        done = turn == count + 1
        working, settled = held.valid & ~done, Const(1)
        if pace > 1:
            phase = Signal(range(pace), name="glide_phase")
            settled = phase == pace - 1
            m.d.sync += phase.eq(Mux(working & ~settled, phase + 1, 0))
        m.d.comb += ends.eq(working & settled)
        m.d.sync += turn.eq(Mux(self._leaves, 0, turn + ends))

        layout, bits = state_layout(one), (count - 1).bit_length()
        depth, place = (
            self.design.hardware.channels << bits,
            sampled(m, "glide_field", turn[:bits], ends),
        )
        m.submodules.glides = ram = memory.Memory(
            shape=layout.size, depth=depth, init=[], attrs={"no_rw_check": 1}
        )
        read, write = ram.read_port(), ram.write_port()
        m.d.comb += [read.addr.eq(Cat(turn[:bits], channel)), read.en.eq(ends)]
        m.d.comb += [write.addr.eq(Cat(place, channel)), write.en.eq(ends & (turn != 0))]

        def in_turn(values: list[Value]) -> Value:
            return Value.cast(select(place, dict(enumerate(values))))

        starts = {
            key: in_turn(
                [Const(each.starts[key], one.states[key].bits) for each in glides.values()]
            )
            for key in one.starts
        }
        targets = codes_layout(self.design)(held.values["codes"])
        target = Signal(one.code.bits, name="glide_target", reset_less=True)
        m.d["sync" if pace > 1 else "comb"] += target.eq(
            in_turn([targets[name] for name in glides])
        )
        states = restarted(m, "glide", layout(read.data), starts, self._fresh)
        code, results = add_step(m, "glide", one, states | {TARGET: target}, paced=pace > 1)
        m.d.comb += write.data.eq(Cat(results[key] for key, _ in layout))
        return done, {
            name: sampled(m, f"{name}_moved", code[: len(targets[name])], turn == number)
            for number, name in enumerate(glides, 1)
        }

    def _add_stride(
        self, m: Module, codes: Value, waiting: WaitingWord | RelayEngine | None
    ) -> tuple[Value, Value]:
        """Hold the codes for a block. Return those in force, and whether the sample must wait.

        The codes of a block's last sample wait for their coefficients during the next block, and
        are taken with its last sample. That waits only if samples come faster than stated.
        """
        stride, reset = self._motion.stride, self.design.arithmetic.register.reset
        count, last = Signal(range(stride), name="stride_count"), Signal(name="stride_ends")
        coming, applied = (
            Signal(len(codes), name=f"{n}_word", init=reset) for n in ("coming", "applied")
        )
        differs, prepared = Signal(name="coming_differs"), Signal(name="coming_prepared")
        ends = self._leaves & last
        with m.If(self._leaves):
            m.d.sync += [count.eq(Mux(last, 0, count + 1)), last.eq(count == stride - 2)]
        with m.If(ends):
            m.d.sync += [applied.eq(coming), coming.eq(codes), differs.eq(codes != coming)]
        if waiting is None:
            return applied, Const(0)
        m.d.comb += [waiting.word.eq(coming), waiting.offered.eq(differs), waiting.take.eq(ends)]
        m.d.sync += prepared.eq(waiting.ready & ~ends)
        return applied, last & differs & ~prepared
