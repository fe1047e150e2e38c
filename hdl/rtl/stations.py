"""What stands between the engines of a relay: registers, queues, and the changes of rate.

Each takes the stream that comes in, and returns the one that leaves. A door and a rise in rate hold
one sample, and are ready for the next only in a clock by whose end that one has left.
"""

from typing import NamedTuple

from amaranth import Cat, Const, Module, Mux, Signal, Value
from amaranth.lib import data, fifo

from iirforge.hdl.rtl.rows import add_rows
from iirforge.hdl.schedule.relay import FIRST, LAST, Door
from iirforge.model.sfg.graph import Seam

CHANNEL = "channel"


class Flow(NamedTuple):
    """A stream of named `values`. Whoever takes it drives `ready`."""

    valid: Value
    ready: Signal
    values: dict[str, Value]


class Passed(NamedTuple):
    """A station's output, whether it holds a sample, and the oldest one if it has one to show."""

    flow: Flow
    busy: Value
    oldest: Flow


def _held(m: Module, name: str, flow: Flow, leaves: Value) -> tuple[Signal, dict[str, Value]]:
    """Add a register for `flow`, whose sample is gone after a clock in which it `leaves`."""
    full = Signal(name=f"{name}_full")
    values = {
        key: Signal(len(v), name=f"{name}_{key}", reset_less=True) for key, v in flow.values.items()
    }
    m.d.comb += flow.ready.eq(~full | leaves)
    with m.If(flow.ready):
        m.d.sync += full.eq(flow.valid)
    with m.If(flow.ready & flow.valid):
        m.d.sync += [values[key].eq(value) for key, value in flow.values.items()]
    return full, dict(values)


def add_door(m: Module, name: str, flow: Flow, door: Door) -> Passed:
    """Add a register. With a `pace`, it shows each sample for one clock, and that many apart."""
    ready, pace = Signal(name=f"{name}_taken"), door.pace
    if door.slow:
        full, values = _held(m, name, flow, Const(0))
        with m.If(full & ready):
            m.d.sync += full.eq(0)
        return Passed(out := Flow(full, ready, values), full, out)
    if pace < 2:
        full, values = _held(m, name, flow, ready)
        return Passed(out := Flow(full, ready, values), full, out)
    rest, free = Signal(range(pace), name=f"{name}_rest"), Signal(name=f"{name}_free")
    full, values = _held(m, name, Flow(flow.valid & (rest == 0), free, flow.values), ready)
    m.d.comb += flow.ready.eq(free & (rest == 0))
    m.d.sync += rest.eq(Mux(flow.valid & flow.ready, pace - 1, rest - (rest != 0)))
    return Passed(out := Flow(full, ready, values), full, out)


def add_queue(m: Module, name: str, flow: Flow, rows: int) -> Passed:
    layout = data.StructLayout({key: len(value) for key, value in flow.values.items()})
    m.submodules[name] = queue = fifo.SyncFIFOBuffered(width=layout.size, depth=rows + 1)
    m.d.comb += [queue.w_data.eq(Cat(flow.values.values())), queue.w_en.eq(flow.valid)]
    m.d.comb += flow.ready.eq(queue.w_rdy)
    out = Flow(queue.r_rdy, queue.r_en, {key: layout(queue.r_data)[key] for key in flow.values})
    return Passed(out, queue.level != 0, out)


def add_gathering(m: Module, name: str, flow: Flow, seam: Seam, channels: int) -> Passed:
    """Let each channel's every `seam.down`-th sample through, with those before that are tapped.

    A channel's first sample starts its count again. The step is marked as first or as last if any
    of its samples was.
    """
    ready, leaves, completes = (
        Signal(name=f"{name}_{n}") for n in ("taken", "leaves", "completes")
    )
    full, values, busy = flow.valid, flow.values, Const(0)
    if channels > 1:
        # The sample waits a clock for its channel's row.
        full, values = _held(m, name, flow, leaves)
        busy = full
    else:
        m.d.comb += flow.ready.eq(leaves)
    newest = [values[source] for source in seam.sources]
    earlier = {tap: len(newest[i % seam.width]) for i, tap in enumerate(seam.taps[: -seam.width])}
    marks = [mark for mark in (FIRST, LAST) if mark in values]
    layout = data.StructLayout(
        {"count": range(seam.down), "due": 1} | dict.fromkeys(marks, 1) | earlier
    )
    following, writes = Signal(layout, name=f"{name}_next"), full & leaves
    if channels > 1:
        ports = (flow.values[CHANNEL], flow.ready), (values[CHANNEL], writes)
        row = layout(add_rows(m, f"{name}_rows", channels, *ports, Value.cast(following)))
    else:
        row = Signal(layout, name=name, reset_less=True)
        with m.If(writes):
            m.d.sync += row.eq(following)
    taps = dict(zip(seam.taps, [*(row[tap] for tap in earlier), *newest], strict=True))
    first = values[FIRST]
    marked = {mark: values[mark] | row[mark] & ~first for mark in marks}
    m.d.comb += [
        completes.eq(row.due & ~first),
        leaves.eq(~completes | ready),
        following.count.eq(Mux(first, 1, Mux(row.due, 0, row.count + 1))),
        following.due.eq(Mux(first, seam.down == 2, row.count == seam.down - 2)),
        *(following[mark].eq(marked[mark] & ~completes) for mark in marks),
        *(following[a].eq(taps[b]) for a, b in zip(earlier, seam.taps[seam.width :], strict=True)),
    ]
    return Passed(
        Flow(full & completes, ready, values | marked | taps), busy, Flow(full, leaves, values)
    )


def add_spreading(m: Module, name: str, flow: Flow, seam: Seam) -> Passed:
    """Make `seam.up` samples of each. Only the first is marked first, and only the last last."""
    ready = Signal(name=f"{name}_taken")
    count = Signal(range(seam.up), name=f"{name}_count", reset_less=True)
    ending = Signal(name=f"{name}_ending", init=1)
    others = {key: value for key, value in flow.values.items() if key not in seam.sources}
    full, values = _held(m, name, Flow(flow.valid, flow.ready, others), ready & ending)
    with m.If(flow.ready):
        m.d.sync += [count.eq(0), ending.eq(~flow.valid)]
    with m.Elif(ready):
        m.d.sync += [count.eq(count + 1), ending.eq(count == seam.up - 2)]
        m.d.sync += [values[FIRST].eq(0)] if FIRST in values else []
    given = [flow.values[source] for source in seam.sources]
    sources = [
        Signal(len(value), name=f"{name}_{source}", reset_less=True)
        for source, value in zip(seam.sources, given, strict=True)
    ]
    later = [*sources[seam.width :], *[Const(0)] * seam.width]
    # `ending` is high while the station is empty too. So this register alone steers the wide
    # multiplexer, and `ready`, which comes late in the clock, only enables.
    with m.If(Mux(ending, flow.ready & flow.valid, ready)):
        choices = zip(sources, given, later, strict=True)
        m.d.sync += [source.eq(Mux(ending, new, old)) for source, new, old in choices]
    marked = {LAST: values[LAST] & ending} if LAST in values else {}
    out = Flow(full, ready, values | marked | dict(zip(seam.taps, sources, strict=False)))
    return Passed(out, full, out)
