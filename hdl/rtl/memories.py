"""The machine's RAMs. No program needs a row in the clock that writes it."""

from collections.abc import Sequence

from amaranth import Module, Shape, Value
from amaranth.lib import memory


def add_ram(
    m: Module,
    name: str,
    shape: Shape,
    depth: int,
    address: Value,
    contents: Sequence[int] = (),
    *,
    writable: bool = True,
) -> tuple[Value, list[memory.WritePort]]:
    """Add a RAM. Return the row that was addressed a clock ago, and any port that writes."""
    attrs = {"no_rw_check": 1} if writable else {}
    m.submodules[name] = ram = memory.Memory(shape=shape, depth=depth, init=contents, attrs=attrs)
    reader = ram.read_port()
    m.d.comb += reader.addr.eq(address)
    return reader.data, [ram.write_port()] if writable else []
