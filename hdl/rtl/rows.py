"""What a core keeps for each channel: in logic for a few channels, in block RAM for many."""

from amaranth import Const, Module, Mux, Signal, Value
from amaranth.lib import memory

from iirforge.hdl.schedule.devices import FEW_CHANNELS
from iirforge.quant.design import HardwareSettings

_COLUMN_BITS = 4

Port = tuple[Value, Value]
"""An address and an enable."""


def add_rows(m: Module, name: str, depth: int, read: Port, write: Port, row: Value) -> Value:
    """Add a RAM, and return the row that `read` last addressed, with that clock's write in it.

    It is undefined if `row` has been written there in a later clock.
    """
    if depth > FEW_CHANNELS:
        return _block(m, name, depth, read, write, row)
    reader = _memory(m, name, depth, write, row).read_port(domain="comb")
    m.d.comb += reader.addr.eq(sampled(m, f"{name}_address", *read))
    return reader.data


def add_toggles(
    m: Module, name: str, hardware: HardwareSettings, read: Port, write: Port, bit: Value
) -> Value:
    """Do as `add_rows` does for a bit of each channel that is only ever inverted.

    The bit may start at either value, but a simulator cannot invert an unknown one. So where RAM
    has no contents at power-up, these bits are flip-flops with a reset.
    """
    if hardware.preloaded:
        return add_rows(m, name, hardware.channels, read, write, bit)
    bits = Signal(hardware.channels, name=name)
    with m.If(write[1]):
        m.d.sync += bits.bit_select(write[0], 1).eq(bit)
    return bits.bit_select(sampled(m, f"{name}_address", *read), 1)


def add_flags(
    m: Module, name: str, count: int, read: Port, then: Value, mark: Port, clear: Value
) -> Value:
    """Add `count` flags, and return whether the one that `read` named was marked before the read.

    With a few flags the answer follows the read. With many it follows `then`, which is later.

    Reset or `clear` lowers every flag in one clock, even one that is marked in that clock. RAM
    cannot do so. Many flags are therefore kept in rows, and a flip-flop says if a row counts.
    """
    (address, reads), (marked, marks) = read, mark
    if count <= FEW_CHANNELS:
        flags = Signal(count, name=name)
        with m.If(clear):
            m.d.sync += flags.eq(0)
        with m.Elif(marks):
            m.d.sync += flags.bit_select(marked, 1).eq(1)
        return sampled(m, f"{name}_found", flags.bit_select(address, 1), reads)

    depth, always = 1 << len(address) - _COLUMN_BITS, Const(1)
    counts, writes = Signal(depth, name=f"{name}_rows"), Signal(name=f"{name}_writes")
    target = sampled(m, f"{name}_target", marked, always)
    write = (target[_COLUMN_BITS:], writes)
    row = Signal(1 << _COLUMN_BITS, name=f"{name}_row")

    def fetched(copy: str, at: Value, enable: Value) -> tuple[Value, Value]:
        index = at[_COLUMN_BITS:]
        live = counts.bit_select(index, 1) | writes & (write[0] == index)
        found = _block(m, f"{name}_{copy}", depth, (index, enable), write, row)
        return found, sampled(m, f"{name}_{copy}_counts", live, enable)

    old, kept = fetched("marked", marked, always)
    m.d.comb += row.eq(Mux(kept, old, 0) | Const(1) << target[:_COLUMN_BITS])
    m.d.sync += writes.eq(marks & ~clear)
    with m.If(clear):
        m.d.sync += counts.eq(0)
    with m.Elif(writes):
        m.d.sync += counts.bit_select(write[0], 1).eq(1)
    found, live = fetched("sought", address, reads)
    column = sampled(m, f"{name}_sought_column", address[:_COLUMN_BITS], reads)
    found = sampled(m, f"{name}_found", Mux(live, found, 0), then)
    return found.bit_select(sampled(m, f"{name}_column", column, then), 1)


def sampled(m: Module, name: str, value: Value, enable: Value) -> Signal:
    """`value` as it was in the last clock that had `enable`."""
    held = Signal(value.shape(), name=name, reset_less=True)
    with m.If(enable):
        m.d.sync += held.eq(value)
    return held


def add_words(
    m: Module, name: str, depth: int, read: Port, then: Value, write: Port, word: Value, reset: int
) -> Value:
    """Add many words, and return the one `read`, as it was before, from the clock after `then`.

    It is `reset` if none has been written there since reset.
    """
    always = Const(1)
    written = add_flags(m, f"{name}_stored", depth, read, then, write, Const(0))
    # A clock late, so that a read in the clock of a write gives the old word.
    target, writes, row = (
        sampled(m, f"{name}_{role}", value, always)
        for role, value in zip(("target", "writes", "row"), (*write, word), strict=True)
    )
    found = add_rows(m, name, depth, read, (target, writes), row)
    return Mux(written, sampled(m, f"{name}_found", found, then), reset)


def _memory(
    m: Module, name: str, depth: int, write: Port, row: Value, **attrs: int
) -> memory.Memory:
    m.submodules[name] = ram = memory.Memory(shape=row.shape(), depth=depth, init=[], attrs=attrs)
    writer = ram.write_port()
    m.d.comb += [writer.addr.eq(write[0]), writer.en.eq(write[1]), writer.data.eq(row)]
    return ram


def _block(m: Module, name: str, depth: int, read: Port, write: Port, row: Value) -> Value:
    """Add a block RAM, bypassed when a row is read as it is written, since devices differ there."""
    (address, reads), (target, writes) = read, write
    reader = _memory(m, name, depth, write, row, no_rw_check=1).read_port()
    m.d.comb += [reader.addr.eq(address), reader.en.eq(reads)]
    outdated = sampled(m, f"{name}_outdated", writes & (target == address), reads)
    return Mux(outdated, sampled(m, f"{name}_written", row, reads), reader.data)
