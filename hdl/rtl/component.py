"""The core as an Amaranth component: streams, the tuning register, and an engine behind them."""

from amaranth import Cat, Const, Module, Mux, ResetSignal, Shape, Signal, Value
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from iirforge.hdl.rtl.engine import Engine, clamped_codes, lanes, within
from iirforge.hdl.rtl.engines import add_tunings, add_waiting_word, engine_of
from iirforge.hdl.rtl.moving_engine import MovingEngine
from iirforge.hdl.rtl.relay_engine import RelayEngine
from iirforge.hdl.rtl.rows import add_flags
from iirforge.hdl.rtl.waiting_word import WaitingWord
from iirforge.hdl.rtl.word_banks import Banks
from iirforge.hdl.schedule.choice import schedule
from iirforge.hdl.schedule.microcode import Program
from iirforge.hdl.schedule.relay import Relay
from iirforge.hdl.schedule.source_plan import sources_latency
from iirforge.model.sfg.graph import INPUT, OUTPUT
from iirforge.model.tuning.register import Register
from iirforge.quant.coding import Coding
from iirforge.quant.design import Design

_BESIDE = ("channel", "last", "user")


class Filter(wiring.Component):
    """A filter in the `sync` domain. Reset clears its state and restores its first tuning.

    It gives one output for each input, in order. It takes a sample every `interval` clocks, and
    answers within `latency` clocks if the output is not stalled. With a change of rate, each input
    gives the outputs that it completes, and `latency` is that of the first.

    A word governs the samples accepted in later clocks than its own, so a sample and a word
    offered together leave that sample with the old word. `tune` is ready whenever reset is not
    asserted, and `o` is valid only then. Words, and channel ids, past the end of their range are
    clamped.

    With `hardware.retune_clocks`, `tune` may instead be ready only for a word that has been offered
    for a while: `word_clocks` at most, unless the output stalls. Samples do not wait for it.

    With `tuning.glide`, a word is always taken at once, and each channel then moves to it.
    With `tuning.track` it is taken at once too, and each word that is taken restarts the tracker.

    Members
    -------
    i : In(stream)
        Samples, which are signed unless the design has another coding. With several channels,
        TLAST or TUSER, they are structures of `data` and each of `channel`, `last` and `user`
        that the design has. With several lanes, such as I and Q, the data is an array of them.
        Channels that come in rotation have no `channel` here. They count from 0 after reset and
        after `last`, and `clear` does not affect the count.
    o : Out(stream)
        The same for the output, with the `channel`, `last` and `user` of its own input.
    tune : In(stream)
        Tuning words; with a word for each channel, structures of `data` and `channel`.
        A fixed filter has no such member, nor has one whose bus fills its `_banks`.
    clear : In(1)
        Samples accepted in later clocks find the state of every channel as it is after reset.
    saturated : Out(1)
        A state or the output has saturated since reset, or since `acknowledge`.
    acknowledge : In(1)
        Lowers `saturated`, unless a node saturates in the same clock.
    busy : Out(1)
        A sample that was accepted has not yet left.
    tracked, tracked_id : Out
        With `tuning.track`: the word that the latest sample was given, and any channel that it had.
    """

    def __init__(self, design: Design) -> None:
        self._design = design
        self._schedule = schedule(design.arithmetic, design.hardware)
        self.interval: int = self._schedule.interval
        ahead = sources_latency(design.arithmetic, design.hardware, self.interval)
        self.latency: int = self._schedule.latency + ahead
        retuning = None if design.arithmetic.motion else self._schedule.retuning
        self.word_clocks: int = retuning.clocks if retuning else 1
        self._announced, self._prepared = (
            Signal(name="word_announced"),
            Signal(name="word_prepared"),
        )
        banked = isinstance(self._schedule, Program) and self._schedule.banked
        self._banks = Banks(design) if banked else None
        hardware, register = design.hardware, design.arithmetic.register
        widths = (hardware.channel_bits, int(hardware.tlast), hardware.tuser_bits)
        beside = {name: bits for name, bits in zip(_BESIDE, widths, strict=True) if bits}

        def samples(node: str) -> stream.Signature:
            coding, count = design.coding(node), len(design.lanes(node))
            lane = Shape(coding.bits, coding.signed)
            shape = data.ArrayLayout(lane, count) if count > 1 else lane
            unnamed = node == INPUT and hardware.rotation
            fields = {name: n for name, n in beside.items() if not (unnamed and name == "channel")}
            payload = data.StructLayout({"data": shape} | fields) if fields else shape
            never_waits = node == OUTPUT and hardware.handshake == "none"
            return stream.Signature(payload, always_ready=never_waits)

        members = {"i": In(samples(INPUT)), "o": Out(samples(OUTPUT))}
        if register.fields and not banked:
            addressed = data.StructLayout({"data": register.bits, "channel": hardware.channel_bits})
            shape = addressed if hardware.per_channel_tuning else register.bits
            members["tune"] = In(stream.Signature(shape))
        controls = {"clear": In(1), "saturated": Out(1), "acknowledge": In(1), "busy": Out(1)}
        if design.arithmetic.tracked:
            controls["tracked"] = Out(register.bits, init=register.reset)
            controls |= {"tracked_id": Out(hardware.channel_bits)} if hardware.channels > 1 else {}
        super().__init__(members | controls)

    def elaborate(self, platform: object) -> Module:
        m, design, plan = Module(), self._design, self._schedule
        engine: Engine
        if moves := design.arithmetic.motion:
            engine = MovingEngine(design, plan)
        elif isinstance(plan, Relay):
            engine = RelayEngine(design, plan)
        else:
            engine = engine_of(design, plan, self._banks, self.clear)
        m.submodules.engine = engine
        running = ~ResetSignal(allow_reset_less=True)
        given, result, coding = Value.cast(self.i.p), engine.o.p, design.coding(INPUT)
        data_end = coding.bits * len(design.lanes(INPUT))
        if design.hardware.rotation:
            ids_end, channel = data_end, self._turn(m)
        else:
            ids_end = data_end + design.hardware.channel_bits
            channel = self._clamped(m, given[data_end:ids_end], "channel")
        samples = (given[low : low + coding.bits] for low in range(0, data_end, coding.bits))
        code, negative = _encoded(lanes(design, OUTPUT, result.data), design.coding(OUTPUT))
        m.d.comb += [
            self.i.ready.eq(engine.i.ready & running),
            engine.i.valid.eq(self.i.valid),
            engine.i.p.data.eq(Cat(_decoded(each, coding) for each in samples)),
            engine.i.p.sideband.eq(given[ids_end:]),
            engine.i.p.channel.eq(channel),
            self.o.valid.eq(engine.o.valid & running),
            Value.cast(self.o.p).eq(Cat(code, result.channel, result.sideband)),
            engine.o.ready.eq(self.o.ready),
            self.busy.eq(engine.busy),
        ]
        self._note_first(m, engine, channel)
        clipped = engine.clipped
        if negative is not None:
            clipped |= negative & engine.o.valid & self.o.ready
        m.d.sync += self.saturated.eq(clipped | (self.saturated & ~self.acknowledge))
        if self._banks:
            m.submodules.banks = self._banks
        elif not (moves or isinstance(plan, Relay)) and (
            retuner := add_waiting_word(m, engine, plan)
        ):
            self._wait(m, retuner, running)
        elif (register := design.arithmetic.register).fields:
            word, taken = Value.cast(self.tune.p), self.tune.valid
            if isinstance(engine, RelayEngine) and plan.retuning:
                self._wait(m, engine, running)
                taken &= engine.ready
            else:
                m.d.comb += self.tune.ready.eq(running)
            change = self._clamped(m, word[register.bits :], "tuned_channel"), taken
            codes = Value.cast(clamped_codes(m, design, word[: register.bits]))
            add_tunings(m, engine, change, codes, register.reset)
            if design.arithmetic.tracked:
                m.d.comb += [engine.written_channel.eq(change[0]), engine.writes.eq(taken)]
                m.d.comb += [getattr(self, n).eq(getattr(engine, n)) for n in watched(self)]
        return m

    def _note_first(self, m: Module, engine: Engine, channel: Value) -> None:
        """Tell the engine whether a sample is its channel's first since a reset or a clear."""
        channels, accepts = self._design.hardware.channels, self.i.valid & engine.i.ready
        if engine.many_channels:
            port = (channel, accepts)
            known = add_flags(m, "started", channels, port, engine.starts, port, self.clear)
            m.d.comb += engine.fetched.first.eq(~known)
            return
        started = Signal(channels)
        m.d.comb += engine.i.p.first.eq(~started.bit_select(channel, 1))
        with m.If(self.clear):
            m.d.sync += started.eq(0)
        with m.Elif(accepts):
            m.d.sync += started.bit_select(channel, 1).eq(1)

    def _wait(self, m: Module, retuner: WaitingWord | RelayEngine, running: Value) -> None:
        """Connect a word that waits. A bus must know beforehand that a word will be taken, so it
        may have one `_announced`, without offering it, until that is `_prepared`.
        """
        m.d.comb += [
            retuner.word.eq(self.tune.p),
            retuner.offered.eq(self.tune.valid | self._announced),
            retuner.take.eq(self.tune.valid),
            self.tune.ready.eq(retuner.ready & running),
        ]
        m.d.sync += self._prepared.eq(retuner.ready)

    def _turn(self, m: Module) -> Signal:
        """Count the channels as their samples are accepted, from 0 after reset and after TLAST."""
        hardware = self._design.hardware
        channel = Signal(hardware.channel_bits, name="channel")
        ends = channel == hardware.channels - 1
        if hardware.tlast:
            ends |= self.i.p.last
        with m.If(self.i.valid & self.i.ready):
            m.d.sync += channel.eq(Mux(ends, 0, channel + 1))
        return channel

    def _clamped(self, m: Module, channel: Value, name: str) -> Signal:
        channels = self._design.hardware.channels
        clamped = Signal(len(channel), name=name)
        m.d.comb += clamped.eq(within(channel, 0, channels - 1))
        return clamped


def watched(core: wiring.Component) -> list[str]:
    """List the members of `core` that show its tracker's word."""
    return [name for name in ("tracked", "tracked_id") if name in core.signature.members]


def narrowed_word(word: Value, register: Register) -> Value:
    """Cut `word` to the register. As in the model, any bit above it saturates the top field."""
    if len(word) == register.bits:
        return word
    top, excess = register.fields[-1].bits, word[register.bits :].any()
    return word[: register.bits] | excess.replicate(top).shift_left(register.bits - top)


def _decoded(code: Value, coding: Coding) -> Value:
    """Decode a port's code in logic, as `Coding.decode` does."""
    if coding.kind == "unsigned":
        return Cat(code, Const(0, 1))
    if coding.kind == "offset":
        return Cat(code[:-1], ~code[-1])
    return Cat(Const(1, 1), ~code) if coding.kind == "bipolar" else code


def _encoded(outputs: dict[str, Value], coding: Coding) -> tuple[Value, Value | None]:
    """Encode each lane as `Coding.encode` does, and flag any clipping, if the coding can clip."""
    values = outputs.values()
    if coding.kind == "unsigned":
        return Cat(Mux(v[-1], 0, v[:-1]) for v in values), Cat(v[-1] for v in values).any()
    return Cat(Cat(v[:-1], ~v[-1]) if coding.kind == "offset" else v for v in values), None
