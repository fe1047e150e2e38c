"""The wide words that the machine's samples run under, in RAM.

A machine that computes the law for each sample keeps the applied word here, so its logic hardly
grows with the word. Its program takes the fields apart and clamps them, which adds a few clocks a
field. The word is in flip-flops instead if the budget lacks those clocks, or if each channel has
its own.
"""

from amaranth import Cat, Module, Signal, Value, unsigned
from amaranth.lib import memory

from iirforge.hdl.rtl.addresses import DATA_BITS, AddressMap
from iirforge.hdl.rtl.blocks import Block
from iirforge.hdl.rtl.memories import add_split_ram
from iirforge.quant.design import Design

_AFTER_RESET = 0
_WRITABLE = range(1, 5)
"""Four banks are writable: for the sample in work, the one waiting, those to come, and filling."""


class Banks(Block):
    """Banks hold the words. A sample carries its bank's number, and no bank in use is written.

    From the bus: a clock that `fills` puts `filled` in the register `filled_part` of a free bank.
    Those clocks must follow one another, and the next may `apply` that bank to later samples.

    From the machine: it `accepts` a sample, which waits until it `starts`. Then `data` is the
    register of that sample's word that `part` named a clock ago.
    """

    _MustUse__silence = True

    def __init__(self, design: Design) -> None:
        super().__init__("The wide words that samples run under")
        self._layout, self._reset = AddressMap.of(design), design.arithmetic.register.reset
        self._preloaded = design.hardware.preloaded
        self.fills, self.apply, self.accepts, self.starts = (
            Signal(name=f"bank_{name}") for name in ("fills", "apply", "accepts", "starts")
        )
        self.part, self.filled_part = (
            Signal(self._layout.part_bits, name=f"bank_{name}") for name in ("part", "filled_part")
        )
        self.data, self.filled = (Signal(DATA_BITS, name=f"bank_{n}") for n in ("data", "filled"))

    def elaborate(self, platform: object) -> Module:
        m = self.m
        live, waiting, working, free = (
            Signal(range(_WRITABLE.stop), name=f"{name}_bank", init=_AFTER_RESET)
            for name in ("live", "waiting", "working", "free")
        )
        self.notes.append((live, "Bank 0 holds the word after reset, and is never written."))
        for when, target, source in (
            (self.apply, live, free),
            (self.accepts, waiting, live),
            (self.starts, working, waiting),
        ):
            with m.If(when):
                m.d.sync += target.eq(source)
        for bank in _WRITABLE:
            with m.If(~self.fills & (live != bank) & (waiting != bank) & (working != bank)):
                m.d.sync += free.eq(bank)

        data, write = self._ram(working)
        m.d.comb += self.data.eq(data)
        m.d.comb += [write.addr.eq(Cat(self.filled_part, free)), write.data.eq(self.filled)]
        m.d.comb += write.en.eq(self.fills)
        return m

    def _ram(self, working: Value) -> tuple[Value, memory.WritePort]:
        """Add the RAM, and return what it reads of the `working` bank and the port that writes."""
        m, layout, address = self.m, self._layout, Cat(self.part, working)
        if not self._preloaded:
            # Bank 0 is a table. The address loses its top bit, so the last bank takes those rows.
            depth, words = len(_WRITABLE) << layout.part_bits, layout.split(self._reset)
            fresh = working == _AFTER_RESET
            shape = unsigned(DATA_BITS)
            return add_split_ram(m, "banks", shape, depth, address, words, self.part, fresh)
        m.submodules.banks = ram = memory.Memory(
            shape=DATA_BITS,
            depth=_WRITABLE.stop << layout.part_bits,
            init=layout.split(self._reset),
            attrs={"no_rw_check": 1},
        )
        read, write = ram.read_port(), ram.write_port()
        m.d.comb += read.addr.eq(address)
        return read.data, write
