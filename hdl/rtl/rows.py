"""What a core keeps for each channel: in logic for a few channels, in block RAM for many."""

from amaranth import Const, Module, Mux, Signal, Value
from amaranth.lib import memory

FEW_CHANNELS = 64
"""Up to this many, a row is read within the clock. Block RAM cannot do that."""
_COLUMN_BITS = 4

Port = tuple[Value, Value]
"""An address and an enable."""


def add_rows(m: Module, name: str, depth: int, read: Port, write: Port, row: Value) -> Value:
    """The row at the address that `read` gave when it was last enabled, with that clock's write.

    It is undefined if `row` has been written there in a later clock.
    """
    if depth > FEW_CHANNELS:
        return _block(m, name, depth, read, write, row)
    reader = _memory(m, name, depth, write, row).read_port(domain="comb")
    m.d.comb += reader.addr.eq(sampled(m, f"{name}_address", *read))
    return reader.data


def add_flags(m: Module, name: str, count: int, read: Port, mark: Port, clear: Value) -> Value:
    """Whether the flag that `read` last named had been marked, in an earlier clock than that.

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
    return live & found.bit_select(sampled(m, f"{name}_column", address[:_COLUMN_BITS], reads), 1)


def sampled(m: Module, name: str, value: Value, enable: Value) -> Signal:
    """`value` as it was in the last clock that had `enable`."""
    held = Signal(value.shape(), name=name, reset_less=True)
    with m.If(enable):
        m.d.sync += held.eq(value)
    return held


def _memory(
    m: Module, name: str, depth: int, write: Port, row: Value, **attrs: int
) -> memory.Memory:
    m.submodules[name] = ram = memory.Memory(shape=row.shape(), depth=depth, init=[], attrs=attrs)
    writer = ram.write_port()
    m.d.comb += [writer.addr.eq(write[0]), writer.en.eq(write[1]), writer.data.eq(row)]
    return ram


def _block(m: Module, name: str, depth: int, read: Port, write: Port, row: Value) -> Value:
    """Devices differ in what a read gives while its row is written, so that is never used."""
    (address, reads), (target, writes) = read, write
    reader = _memory(m, name, depth, write, row, no_rw_check=1).read_port()
    m.d.comb += [reader.addr.eq(address), reader.en.eq(reads)]
    outdated = sampled(m, f"{name}_outdated", writes & (target == address), reads)
    return Mux(outdated, sampled(m, f"{name}_written", row, reads), reader.data)
