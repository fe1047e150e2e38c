"""The engine of a `Relay`: the engines of its spans, and the stations between them.

A span whose word waits for its coefficients cannot have its codes travel with the samples. It
computes them while the word waits at the core's port. Once that is taken, a mark on the later
samples changes, and the span applies the word when no sample with the old mark is left before it.
"""

from dataclasses import replace

from amaranth import Cat, Const, Module, Signal, Value
from amaranth.lib import data
from amaranth.lib.wiring import In, Out

from iirforge.hdl.rtl.blocks import Block
from iirforge.hdl.rtl.engine import Engine, lanes
from iirforge.hdl.rtl.engines import add_waiting_word, engine_of
from iirforge.hdl.rtl.rows import sampled
from iirforge.hdl.rtl.stations import (
    CHANNEL,
    Flow,
    Passed,
    add_door,
    add_gathering,
    add_queue,
    add_spreading,
)
from iirforge.hdl.rtl.waiting_word import WaitingWord
from iirforge.hdl.schedule.relay import (
    FIRST,
    LAST,
    USER,
    Door,
    Queue,
    Relay,
    Station,
    Work,
    code_of,
    epoch_of,
)
from iirforge.model.sfg.graph import INPUT, OUTPUT, Seam
from iirforge.quant.design import Design


class RelayEngine(Engine):
    """If a span's word waits, this has the members `word`, `offered`, `ready` and `take` too."""

    def __init__(self, design: Design, plan: Relay) -> None:
        hardware, self._plan = design.hardware, plan
        bits = design.arithmetic.register.bits + hardware.channel_bits * hardware.per_channel_tuning
        waiting = {"word": In(bits), "offered": In(1), "ready": Out(1), "take": In(1)}
        super().__init__(design, more=waiting if plan.retuning else {})

    def elaborate(self, platform: object) -> Module:
        top, plan = Module(), self._plan
        self._clips, self._words = list[Value](), list[WaitingWord]()
        waiting = (work.number for work in plan.engines if work.plan.retuning)
        self._epochs = {epoch_of(n): Signal(name=epoch_of(n)) for n in waiting}
        flow, self._behind = self._intake(top), list[tuple[Flow, Passed]]()
        for place, station in enumerate(plan.stations):
            if self.many_channels and place == 2:
                flow = self._with_fetched(top, flow)
            flow = Flow(*flow[:2], {n: flow.values[n] for n in (*station.carried, CHANNEL)})
            top.submodules[f"station{place}"] = block = Block(_title(station))
            self._behind.append((flow, passed := self._add(block.m, place, station, flow)))
            flow = passed.flow
        marks = (flow.values[name] for name in (LAST, USER) if name in plan.leaving)
        top.d.comb += [
            self.o.valid.eq(flow.valid),
            flow.ready.eq(self.o.ready),
            self.o.p.data.eq(Cat(flow.values[name] for name in plan.outputs)),
            self.o.p.channel.eq(flow.values[CHANNEL]),
            self.o.p.sideband.eq(Cat(marks)),
            self.clipped.eq(Cat(self._clips).any()),
            self.busy.eq(Cat(passed.busy for _, passed in self._behind).any()),
        ]
        if self._words:
            top.d.comb += self.ready.eq(Cat(word.ready for word in self._words).all())
        return top

    def _intake(self, m: Module) -> Flow:
        given, tlast, ready = self.i.p, int(self.design.hardware.tlast), Signal(name="intake_ready")
        m.d.comb += self.i.ready.eq(ready)
        values = lanes(self.design, INPUT, given.data) | self._epochs
        values |= {FIRST: given.first, LAST: given.sideband[:tlast], USER: given.sideband[tlast:]}
        values |= {code_of(name): given.codes[name] for name, _ in given.codes.shape()}
        return Flow(self.i.valid, ready, values | {CHANNEL: given.channel})

    def _with_fetched(self, m: Module, flow: Flow) -> Flow:
        """Join what comes out of block RAM to the sample in the second register."""
        entering, fetched = self._behind[1][0], {FIRST: self.fetched.first}
        m.d.comb += self.starts.eq(entering.ready)
        if self.design.hardware.per_channel_tuning:
            fetched |= {code_of(n): self.fetched.codes[n] for n, _ in self.fetched.codes.shape()}
        return Flow(flow.valid, flow.ready, flow.values | fetched)

    def _add(self, m: Module, place: int, station: Station, flow: Flow) -> Passed:
        match station.does:
            case Work() as work:
                return self._add_engine(m, place, work, flow)
            case Door() as door:
                return add_door(m, f"door{place}", flow, door)
            case Queue(rows=rows):
                return add_queue(m, f"queue{place}", flow, rows)
            case Seam(up=1) as seam:
                return add_gathering(m, f"down{place}", flow, seam, self.design.hardware.channels)
            case Seam() as seam:
                return add_spreading(m, f"up{place}", flow, seam)

    def _add_engine(self, m: Module, place: int, work: Work, flow: Flow) -> Passed:
        span, stations, name = work.span, self._plan.stations, f"engine{work.number}"
        # Codes that come with a sample are its own, so only a word that waits has a channel.
        own = work.hardware.per_channel_tuning and bool(work.plan.retuning)
        hardware = replace(work.hardware, per_channel_tuning=own)
        design = replace(self.design, arithmetic=span.arithmetic, hardware=hardware)
        m.submodules[name] = engine = engine_of(design, work.plan, None, Const(0))
        after = stations[place + 1].carried if place + 1 < len(stations) else self._plan.leaving
        passing = data.StructLayout({n: bits for n, bits in after.items() if n not in span.writes})
        given, ready = flow.values, Signal(name=f"{name}_taken")
        free, valid, busy = Const(1), engine.o.valid, engine.busy
        if work.singly:
            # With no handshake an output stays, though it is valid for one clock only.
            busy, owed = Signal(name=f"{name}_occupied"), Signal(name=f"{name}_owed")
            free, valid, leaves = ~busy, owed, owed & ready
            m.d.sync += owed.eq(engine.o.valid | owed & ~ready)
            m.d.sync += busy.eq(flow.valid & free | busy & ~leaves)
        m.d.comb += [
            engine.i.valid.eq(flow.valid & free),
            flow.ready.eq(free if work.singly else engine.i.ready),
            engine.i.p.data.eq(Cat(given[signal] for signal in span.reads)),
            engine.i.p.channel.eq(given[CHANNEL]),
            engine.i.p.sideband.eq(Cat(given[key] for key, _ in passing)),
            engine.o.ready.eq(ready | work.singly),
        ]
        m.d.comb += engine.i.p.first.eq(given[FIRST])
        if engine.many_channels:
            first = sampled(m, f"{name}_first", given[FIRST], flow.valid & flow.ready)
            m.d.comb += engine.fetched.first.eq(sampled(m, f"{name}_fetched", first, engine.starts))
        if word := add_waiting_word(m, engine, work.plan, deferred=place > 0):
            self._offer(m, work, word)
            if place > 0:
                self._defer(m, epoch_of(work.number), word)
        else:
            codes = [
                *(given[code_of(field)] for field in work.fields),
                *map(given.get, span.angles),
            ]
            m.d.comb += engine.i.p.codes.eq(Cat(codes))
        self._clips.append(engine.clipped)
        values = dict(
            zip(span.writes, lanes(design, OUTPUT, engine.o.p.data).values(), strict=True)
        )
        values |= {key: passing(engine.o.p.sideband)[key] for key, _ in passing}
        out = Flow(valid, ready, values | {CHANNEL: engine.o.p.channel})
        return Passed(out, busy, out)

    def _offer(self, m: Module, work: Work, word: WaitingWord) -> None:
        """Let `word` work on its own fields of the core's word. All take theirs together."""
        register = self.design.arithmetic.register
        fields = (self.word[register.offsets[n] :][: register.field(n).bits] for n in work.fields)
        m.d.comb += [
            word.word.eq(Cat(*fields, self.word[register.bits :])),
            word.offered.eq(self.offered),
            word.take.eq(self.take & self.ready),
        ]
        self._words.append(word)

    def _defer(self, m: Module, mark: str, word: WaitingWord) -> None:
        """Find when `word` is due. A station is `stale` while it may hold a sample from before."""
        *earlier, (entering, _) = self._behind
        epoch, before = self._epochs[mark], Const(0)

        def is_new(flow: Flow) -> Value:
            return flow.valid & (flow.values[mark] == epoch)

        m.d.sync += epoch.eq(epoch ^ word.arrives)
        for place, (_, passed) in enumerate(earlier):
            stale = Signal(name=f"{mark}_stale{place}")
            flushed = is_new(passed.oldest) | ~before & ~passed.busy
            m.d.sync += stale.eq(word.arrives | stale & ~flushed)
            before = stale
        m.d.comb += word.due.eq(entering.ready & (is_new(entering) | ~before))


def _title(station: Station) -> str:
    rate = "the input's rate" if station.rate == 1 else f"{station.rate} times the input's rate"
    match station.does:
        case Work(number=number, span=span):
            return f"Engine {number}, at {rate}: from {_some(span.reads)} to {_some(span.writes)}"
        case Seam(up=1, down=down):
            return f"From {rate}, down by {down}"
        case Seam(up=up):
            return f"From {rate}, up by {up}"
        case Queue():
            return "The channels' steps wait here for their turn"
    return "A register between two stations"


def _some(names: tuple[str, ...]) -> str:
    return ", ".join(names) if len(names) < 4 else f"{names[0]} and {len(names) - 1} more"
