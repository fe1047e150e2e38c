"""The bus's copy of a wide word, in RAM. Only a register at a time passes through logic."""

from amaranth import Cat, Const, Module, Mux, Signal, Value, unsigned
from amaranth.lib import memory

from iirforge.hdl.rtl.addresses import DATA_BITS, DATA_BYTES, AddressMap
from iirforge.hdl.rtl.blocks import Block
from iirforge.hdl.rtl.memories import add_split_ram
from iirforge.hdl.rtl.rows import add_flags, sampled
from iirforge.hdl.schedule.devices import FEW_CHANNELS

_ADDRESS, _MERGE, _COPY = 2, 3, 4
"""The stages that a register passes through, after two in which its flag is read."""


class Shadow(Block):
    """This RAM serves an access to register `part` of `channel`. Hold its inputs until `done`.

    `value` is then that register, with the `strobes` bytes of `data` in it, and `store` keeps that.
    An access that `copies` first shows every register below its own, and last its own: each is
    `value`, under the number `copied_part`, in a clock that has `copying`.

    RAM has no reset. So its first page holds the word after reset and is never written, and a flag
    for each register says whether to read that page in its place. Where RAM is not `preloaded`,
    that page is a table.
    """

    def __init__(self, layout: AddressMap, reset: int, *, preloaded: bool = True) -> None:
        super().__init__("The wide word as it was written, which the last register applies")
        self._layout, self._reset, self._preloaded = layout, reset, preloaded
        self.active, self.copies, self.store, self.done, self.copying = (
            Signal(name=f"shadow_{n}") for n in ("active", "copies", "store", "done", "copying")
        )
        self.channel = Signal(range(layout.words), name="shadow_channel")
        self.part = Signal(layout.part_bits, name="shadow_part")
        self.data = Signal(DATA_BITS, name="shadow_data")
        self.strobes = Signal(DATA_BYTES, name="shadow_strobes")
        self.value = Signal(DATA_BITS, name="shadow_value", reset_less=True)
        self.copied_part = Signal(layout.part_bits, name="copied_part", reset_less=True)

    def elaborate(self, platform: object) -> Module:
        m, layout = self.m, self._layout
        stages = range(_COPY + 1)
        valid = [Signal(name=f"shadow_valid_at{stage}") for stage in stages]
        last, parts = (
            [Signal(bits, name=f"shadow_{name}_at{stage}", reset_less=True) for stage in stages]
            for name, bits in (("last", 1), ("part", layout.part_bits))
        )
        parts[_COPY] = self.copied_part
        m.d.sync += valid[0].eq(self.active)
        m.d.comb += last[0].eq(parts[0] == self.part)
        with m.If(~valid[0]):
            m.d.sync += parts[0].eq(Mux(self.copies, 0, self.part))
        with m.Elif(~last[0]):
            m.d.sync += parts[0].eq(parts[0] + 1)
        for stage in stages[1:]:
            m.d.sync += valid[stage].eq(valid[stage - 1] & self.active)
            m.d.sync += [last[stage].eq(last[stage - 1]), parts[stage].eq(parts[stage - 1])]
        m.d.sync += self.done.eq(valid[_COPY] & last[_COPY] & self.active)
        m.d.comb += self.copying.eq(valid[_COPY] & self.copies)

        kept = self._kept(parts[0], parts[_ADDRESS])
        for lane in range(DATA_BYTES):
            byte = Mux(last[_MERGE] & self.strobes[lane], self.data, kept).word_select(lane, 8)
            m.d.sync += self.value.word_select(lane, 8).eq(byte)
        return m

    def _kept(self, asked: Value, addressed: Value) -> Value:
        """The register that was `asked` for three clocks ago, and `addressed` one clock ago."""
        m, layout = self.m, self._layout
        count, always = layout.words << layout.part_bits, Const(1)
        sought, mark = (
            (Cat(asked, self.channel), always),
            (Cat(self.part, self.channel), self.store),
        )
        stored = add_flags(m, "stored", count, sought, always, mark, Const(0))
        if count <= FEW_CHANNELS:
            stored = sampled(m, "stored_later", stored, always)
        if not self._preloaded:
            place, after_reset = Cat(addressed, self.channel), layout.split(self._reset)
            kept, write = add_split_ram(
                m, "shadow", unsigned(DATA_BITS), count, place, after_reset, addressed, ~stored
            )
            m.d.comb += [write.addr.eq(mark[0]), write.data.eq(self.value), write.en.eq(self.store)]
            return kept
        m.submodules.shadow = ram = memory.Memory(
            shape=DATA_BITS,
            depth=layout.words + 1 << layout.part_bits,
            init=layout.split(self._reset),
            attrs={"no_rw_check": 1},
        )
        read, write, page = ram.read_port(), ram.write_port(), self.channel + 1
        m.d.comb += [
            read.addr.eq(Cat(addressed, Mux(stored, page, 0))),
            write.addr.eq(Cat(self.part, page)),
            write.data.eq(self.value),
            write.en.eq(self.store),
        ]
        return read.data
