"""The core behind an AXI4-Lite slave."""

from dataclasses import dataclass

from amaranth import Cat, Const, Module, Mux, ResetSignal, Signal, Value
from amaranth.lib import memory, wiring
from amaranth.lib.wiring import In, Out

from iirforge.hdl.rtl.addresses import (
    ACCESS_CLOCKS,
    DATA_BITS,
    DATA_BYTES,
    Address,
    AddressMap,
    BusResponse,
    Control,
    Status,
)
from iirforge.hdl.rtl.comparisons import at_least
from iirforge.hdl.rtl.component import Filter, narrowed_word, watched
from iirforge.hdl.rtl.rows import add_words, sampled
from iirforge.hdl.rtl.shadow import Shadow
from iirforge.quant.design import Design


def bus_signature(address_bits: int) -> wiring.Signature:
    """AXI4-Lite as its master sees it."""
    requests = {
        "aw": {"addr": address_bits, "prot": 3},
        "w": {"data": DATA_BITS, "strb": DATA_BYTES},
        "b": {"resp": 2},
        "ar": {"addr": address_bits, "prot": 3},
        "r": {"data": DATA_BITS, "resp": 2},
    }
    members: dict[str, wiring.Member] = {}
    for channel, payload in requests.items():
        forth, back = (In, Out) if channel in ("b", "r") else (Out, In)
        members |= {channel + name: forth(bits) for name, bits in payload.items()}
        members |= {f"{channel}valid": forth(1), f"{channel}ready": back(1)}
    return wiring.Signature(members)


@dataclass(frozen=True)
class _Place:
    """A place says if an address is in a tuning word, where, and if a write there applies it."""

    valid: Value
    channel: Value
    part: Value
    applies: Value


class AxiLiteFilter(wiring.Component):
    """A `Filter` that is tuned, cleared and watched through the registers of `addresses.py`.

    A write's address and data are taken together, a clock after both are first offered to an idle
    bus, and `bvalid` rises in the next. A word, or a clear, governs the samples accepted from that
    next clock on. A word in several registers is applied, whole, by the write to its last one.

    The bus takes a write, or a read, every three clocks, and takes turns when offered both. No
    output of it depends on an input in the same clock, but that `bvalid` and `rvalid` are low
    whenever reset is asserted. Samples never wait for it. With `hardware.retune_clocks`, a write
    takes a clock more, and one that applies a word is taken once its coefficients are ready. With a
    word for each of more than 64 channels, every access takes four clocks more.

    A wide word is kept in RAM. Each access then takes ten clocks, and a write that applies the
    word one more for each of its other registers. No write waits longer than `word_clocks`.

    Members
    -------
    i, o : streams
        As those of `Filter`, whose `interval` and `latency` are here too.
    bus : In(AXI4-Lite)
        32 bits of data; `awaddr`, `awvalid` and so on. `awprot` and `arprot` are ignored.
    saturated : Out(1)
        The status register's bit of that name, which may serve as an interrupt.
    tracked, tracked_id : Out
        As those of `Filter`. Each channel's tracked code can be read on the bus too.
    """

    def __init__(self, design: Design) -> None:
        self._design, self._map = design, AddressMap.of(design)
        self._filter = inner = Filter(design)
        self.interval: int = inner.interval
        self.latency: int = inner.latency
        self.word_clocks: int = inner.word_clocks + self._map.ram_clocks
        members = {
            name: inner.signature.members[name] for name in ("i", "o", "saturated", *watched(inner))
        }
        super().__init__(members | {"bus": In(bus_signature(self._map.address_bits))})

    def elaborate(self, platform: object) -> Module:
        m, bus = Module(), self.bus
        m.submodules.filter = inner = self._filter
        wiring.connect(m, wiring.flipped(self.i), inner.i)
        wiring.connect(m, inner.o, wiring.flipped(self.o))
        m.d.comb += [self.saturated.eq(inner.saturated), bus.wready.eq(bus.awready)]

        # A master holds what it offers, so the address is noted a clock before it is taken.
        writing, reading = bus.awready, bus.arready
        write_owed, read_owed = Signal(name="write_owed"), Signal(name="read_owed")
        running = ~ResetSignal(allow_reset_less=True)
        m.d.comb += [bus.bvalid.eq(write_owed & running), bus.rvalid.eq(read_owed & running)]
        wants_write = bus.awvalid & bus.wvalid & ~write_owed
        index = Signal(range((1 << len(bus.awaddr)) // DATA_BYTES), reset_less=True)
        m.d.sync += [writing.eq(0), reading.eq(0)]
        waits, to_write = Signal(name="request_waits"), Signal(name="request_is_write")
        slow_reads = self._map.access_clocks > ACCESS_CLOCKS
        slow_writes = slow_reads or inner.word_clocks > 1
        with m.If(~writing & ~reading & ~waits if slow_writes else ~writing & ~reading):
            m.d.sync += index.eq(Mux(wants_write, bus.awaddr, bus.araddr)[-len(index) :])
            m.d.sync += to_write.eq(wants_write)
            with m.If(wants_write):
                m.d.sync += (waits if slow_writes else writing).eq(1)
            with m.Elif(bus.arvalid & ~read_owed):
                m.d.sync += (waits if slow_reads else reading).eq(1)

        def written(flag: int) -> Value:
            bit = flag.bit_length() - 1
            return writing & bus.wstrb[bit // 8] & bus.wdata[bit]

        at_status, at_control = (
            index == address // DATA_BYTES for address in (Address.STATUS, Address.CONTROL)
        )
        nowhere = _Place(*[Const(0)] * 4)
        place, word, found = self._place(m, index) if self._map.words else nowhere, Const(0), waits
        if self._map.in_ram:
            word, found = self._in_ram(m, place, waits, waits & to_write)
        elif self._map.words:
            word = self._tuning(m, place)
        if slow_writes:
            with m.If(self._waited(m, waits & found, to_write & place.applies)):
                m.d.sync += [waits.eq(0), writing.eq(to_write), reading.eq(~to_write)]
        at_tune = place.valid
        status = Mux(inner.busy, int(Status.BUSY), 0)
        status |= Mux(inner.saturated, int(Status.SATURATED), 0)
        value = Mux(at_status, status, Mux(at_tune, word, 0))
        known = at_status | at_control | at_tune
        if self._map.trackers:
            at_tracked, code = self._tracked(m, index)
            value, known = value | Mux(at_tracked, code, 0), known | at_tracked & reading
        response = Mux(known, int(BusResponse.OKAY), int(BusResponse.SLVERR))
        m.d.comb += inner.acknowledge.eq(at_status & written(Status.SATURATED))
        m.d.comb += inner.clear.eq(at_control & written(Control.CLEAR))

        with m.If(writing):
            m.d.sync += [write_owed.eq(1), bus.bresp.eq(response)]
        with m.Elif(bus.bready):
            m.d.sync += write_owed.eq(0)
        with m.If(reading):
            m.d.sync += [read_owed.eq(1), bus.rresp.eq(response), bus.rdata.eq(value)]
        with m.Elif(bus.rready):
            m.d.sync += read_owed.eq(0)
        return m

    def _tracked(self, m: Module, index: Value) -> tuple[Value, Value]:
        """Return whether `index` names a channel's tracked code, and that code."""
        inner, layout, arithmetic = self._filter, self._map, self._design.arithmetic
        field, first = arithmetic.tracked, layout.tracked // DATA_BYTES
        assert field
        m.d.comb += [getattr(self, name).eq(getattr(inner, name)) for name in watched(inner)]
        code = inner.tracked[arithmetic.register.offsets[field.name] :][: field.bits]
        if layout.trackers == 1:
            return index == first, code
        channel, stored = (
            (index - first)[: len(inner.tracked_id)],
            Signal(layout.trackers, name="tracked_stored"),
        )
        m.submodules.tracked_codes = ram = memory.Memory(
            shape=field.bits, depth=1 << len(channel), init=[]
        )
        read, write = ram.read_port(domain="comb"), ram.write_port()
        m.d.comb += [read.addr.eq(channel), write.addr.eq(inner.tracked_id)]
        m.d.comb += [write.data.eq(code), write.en.eq(1)]
        m.d.sync += stored.bit_select(inner.tracked_id, 1).eq(1)
        here = at_least(index, first) & ~at_least(index, first + layout.trackers)
        return here, Mux(stored.bit_select(channel, 1), read.data, field.reset)

    def _waited(self, m: Module, waits: Value, retunes: Value) -> Value:
        """Whether the request's word has been looked up and, if it `retunes`, prepared."""
        inner, found = self._filter, waits
        for step in range(self._map.lookup_clocks - 1):
            found, earlier = Signal(name=f"request_waited{step}"), found
            m.d.sync += found.eq(earlier & waits)
        found &= waits
        if inner.word_clocks == 1:
            return found
        m.d.comb += inner._announced.eq(found & retunes)
        return found & (inner._prepared | ~retunes)

    def _place(self, m: Module, index: Value) -> _Place:
        layout = self._map
        offset, at_tune = Signal(len(index), name="tune_offset"), Signal()
        part, place = offset[: layout.part_bits], offset[layout.part_bits :]
        channel = place[: (layout.words - 1).bit_length()]
        first = Address.TUNE // DATA_BYTES
        m.d.comb += offset.eq(index - first)
        m.d.comb += at_tune.eq((index >= first) & (place < layout.words) & (part < layout.parts))
        return _Place(at_tune, channel, part, at_tune & (part == layout.parts - 1))

    def _offer(self, m: Module, place: _Place, registers: Value) -> None:
        word, tune = narrowed_word(registers, self._design.arithmetic.register), self._filter.tune
        m.d.comb += Value.cast(tune.p).eq(Cat(word, place.channel))
        m.d.comb += tune.valid.eq(self.bus.awready & place.applies)

    def _in_ram(
        self, m: Module, place: _Place, waits: Value, write_waits: Value
    ) -> tuple[Value, Value]:
        """Keep the words in RAM. Return the value at `place`, and whether it has been found."""
        bus, layout = self.bus, self._map
        reset, preloaded = self._design.arithmetic.register.reset, self._design.hardware.preloaded
        m.submodules.shadow = shadow = Shadow(layout, reset, preloaded=preloaded)
        m.d.comb += [
            shadow.active.eq(waits),
            shadow.copies.eq(write_waits & place.applies),
            shadow.store.eq(bus.awready & place.valid),
            shadow.channel.eq(place.channel),
            shadow.part.eq(place.part),
            shadow.data.eq(bus.wdata),
            shadow.strobes.eq(Mux(write_waits, bus.wstrb, 0)),
        ]
        if banks := self._filter._banks:
            m.d.comb += [banks.fills.eq(shadow.copying), banks.filled.eq(shadow.value)]
            m.d.comb += banks.filled_part.eq(shadow.copied_part)
            m.d.comb += banks.apply.eq(bus.awready & place.applies)
        else:
            copy = Signal(layout.parts * DATA_BITS, name="copied_word", reset_less=True)
            for part in range(layout.parts):
                with m.If(shadow.copying & (shadow.copied_part == part)):
                    m.d.sync += copy.word_select(part, DATA_BITS).eq(shadow.value)
            self._offer(m, place, copy)
        return shadow.value, shadow.done

    def _tuning(self, m: Module, place: _Place) -> Value:
        """Keep each word as it was written. Returns the value at `place`."""
        bus, part = self.bus, place.part
        merged = Signal(self._map.parts * DATA_BITS, name="merged_word")
        kept = self._kept(m, place.channel, merged, bus.awready & place.valid)
        m.d.comb += merged.eq(kept)
        for byte in range(len(merged) // 8):
            lane = byte % DATA_BYTES
            with m.If((part == byte // DATA_BYTES) & bus.wstrb[lane]):
                m.d.comb += merged.word_select(byte, 8).eq(bus.wdata.word_select(lane, 8))
        self._offer(m, place, merged)
        return kept.word_select(part, DATA_BITS)

    def _kept(self, m: Module, channel: Value, merged: Value, store: Value) -> Value:
        """The word last stored for `channel`, or the word after reset."""
        words, reset = self._map.words, self._design.arithmetic.register.reset
        if words == 1:
            kept = Signal(len(merged), name="kept_word", init=reset)
            with m.If(store):
                m.d.sync += kept.eq(merged)
            return kept
        if self._map.lookup_clocks:
            always = Const(1)
            ports = (channel, always), always, (channel, store)
            return sampled(
                m, "kept_word", add_words(m, "words", words, *ports, merged, reset), always
            )
        # RAM has no reset, so a bit for each channel says whether its row counts.
        m.submodules.words = ram = memory.Memory(shape=len(merged), depth=words, init=[])
        read, write, stored = ram.read_port(domain="comb"), ram.write_port(), Signal(words)
        m.d.comb += [read.addr.eq(channel), write.addr.eq(channel)]
        m.d.comb += [write.data.eq(merged), write.en.eq(store)]
        with m.If(store):
            m.d.sync += stored.bit_select(channel, 1).eq(1)
        return Mux(stored.bit_select(channel, 1), read.data, reset)
