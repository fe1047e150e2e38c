"""RAMs and tables with a clocked read. No user needs a row in the clock that writes it."""

from collections.abc import Sequence

from amaranth import Module, Mux, Shape, Signal, Value
from amaranth.lib import memory


def add_ram(
    m: Module,
    name: str,
    shape: Shape,
    depth: int,
    *addresses: Value,
    contents: Sequence[int] = (),
    writable: bool = True,
) -> tuple[list[Value], list[memory.WritePort]]:
    """Add a RAM. Return the rows that were addressed a clock ago, and any port that writes."""
    attrs = {"no_rw_check": 1} if writable else {}
    ram = memory.Memory(shape=shape, depth=max(1, depth), init=contents, attrs=attrs)
    m.submodules[name], readers = ram, [ram.read_port() for _ in addresses]
    m.d.comb += [reader.addr.eq(each) for reader, each in zip(readers, addresses, strict=True)]
    return [reader.data for reader in readers], [ram.write_port()] if writable else []


def add_split_ram(
    m: Module,
    name: str,
    shape: Shape,
    depth: int,
    address: Value,
    constants: Sequence[int],
    place: Value,
    constant: Value,
) -> tuple[Value, memory.WritePort]:
    """Add a RAM with no contents, beside a table of the `constants` that it would have held.

    Return the port that writes, and what was read a clock ago: the table's row at `place` if
    `constant` was high, and otherwise the RAM's at `address`.
    """
    (row,), (port,) = add_ram(m, name, shape, depth, address)
    table = f"{name}_constants"
    (entry,), _ = add_ram(
        m, table, shape, len(constants), place, contents=constants, writable=False
    )
    chosen = Signal(name=f"{name}_is_constant", reset_less=True)
    m.d.sync += chosen.eq(constant)
    return Mux(chosen, entry, row), port
