"""The machine's RAMs. No program needs a row in the clock that writes it."""

from collections.abc import Sequence

from amaranth import Module, Shape, Value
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
