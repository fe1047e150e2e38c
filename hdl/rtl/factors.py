"""The machine's factors: computed coefficients, constants and the law's tables, in one RAM."""

from functools import reduce
from operator import or_

from amaranth import Cat, Const, Mux, Value, signed, unsigned
from amaranth.lib import memory

from iirforge.hdl.rtl.accumulator import window
from iirforge.hdl.rtl.comparisons import at_least
from iirforge.hdl.rtl.law_banks import LawSignals
from iirforge.hdl.rtl.memories import add_ram, add_split_ram
from iirforge.hdl.rtl.registers import PipelineRegisters
from iirforge.hdl.schedule.assembler import Assembly
from iirforge.hdl.schedule.formulas import Store
from iirforge.hdl.schedule.frames import ADDRESS, CHOOSE, DECODE, ROW

Ports = list[memory.WritePort]


def add_factors(
    pipe: PipelineRegisters, assembly: Assembly, law: LawSignals | None
) -> tuple[Ports, Ports]:
    """Put `b`, the factor that is read. Return the ports that write rows and factors."""
    offset, rows = Const(0), Ports()
    if law:
        bank = pipe.get("bank", ROW)
        if assembly.law_reads_bank:
            bank = Mux(pipe.get("late", ROW), law.spare, bank)
        offset = Mux(pipe.get("b_banked", ROW), bank.shift_left(assembly.bank_bits), 0)
    if assembly.row_slots:
        shape, slot = unsigned(assembly.widths[Store.ROWS]), pipe.get("b_row", DECODE)
        (row,), rows = add_ram(pipe.m, "rows", shape, assembly.row_slots, slot)
        offset = Mux(pipe.get("b_indexed", ROW), row, offset)
    address = pipe.wire("factor_address", pipe.get("b_address", ROW) + offset)
    splits = assembly.writable and not assembly.hardware.preloaded
    entry, factors = (_split_entry if splits else _entry)(pipe, assembly, address)
    if low := assembly.residue_bits:
        # A residue counts as much as a knot, so it moves up to where a knot begins.
        residue = window(entry[:low].as_signed().shift_left(low), 0, len(entry))
        knot = Cat(Mux(pipe.get("b_knot", CHOOSE), 0, entry[:low]), entry[low:])
        entry = pipe.wire(
            "factor", Mux(pipe.get("b_residue", CHOOSE), residue, knot), entry.shape()
        )
    pipe.put("b", CHOOSE, entry)
    return rows, factors


def _entry(pipe: PipelineRegisters, assembly: Assembly, address: Value) -> tuple[Value, Ports]:
    """Add the pages of the RAM, and return the entry at `address` and the ports that write.

    A block RAM's output comes late in the clock. So each page has a register of its own, which is
    cleared unless that page is wanted, and the pages are put together a clock later.
    """
    pages, shape = assembly.pages, signed(assembly.widths[Store.FACTORS])
    bits = (len(pages[0]) - 1).bit_length()
    pipe.put("page", ROW, address[bits:][: (len(pages) - 1).bit_length()])
    entries, ports = [], []
    for number, page in enumerate(pages):
        name, writable = f"factors{number or ''}", number << bits < assembly.writable
        (read,), port = add_ram(
            pipe.m, name, shape, len(page), address, contents=page, writable=writable
        )
        pipe.put(name, ADDRESS, Mux(pipe.get("page", ADDRESS) == number, read.as_unsigned(), 0))
        entries.append(pipe.get(name, CHOOSE))
        ports += port
    return pipe.wire("entry", reduce(or_, entries), shape), ports


def _split_entry(
    pipe: PipelineRegisters, assembly: Assembly, address: Value
) -> tuple[Value, Ports]:
    """Do the same where a RAM has no contents at power-up, so that the constants are a table."""
    contents, shape = assembly.contents, signed(assembly.widths[Store.FACTORS])
    address = address[: (len(contents) - 1).bit_length()]
    constant = at_least(address, assembly.writable)
    if bank := assembly.reset_bank:
        constant |= at_least(address, bank.start) & ~at_least(address, bank.stop)
    read, port = add_split_ram(
        pipe.m, "factors", shape, assembly.writable, address, contents, address, constant
    )
    pipe.put("factors", ADDRESS, read)
    return pipe.wire("entry", pipe.get("factors", CHOOSE), shape), [port]
