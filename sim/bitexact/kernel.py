"""An `Arithmetic` compiled to machine code, for one channel.

The generated function is this loop, in which a stretch is a run of steps under one word:

    for row, end in stretches:
        weights = table[row]
        while i < end:
            y[i] = every sum in turn, from x[i], the state and the weights

One step of a cascade is a chain of results too long for a processor to overlap with the next
step's. So the sums are cut into stages, and each stage works one step behind the one before it.
Only the first steps of a stretch must ask whether each stage has a sample, and under which word.
"""

from collections import deque
from collections.abc import Iterable, Iterator
from functools import partial
from itertools import accumulate, pairwise
from typing import NamedTuple

from llvmlite import ir

from iirforge.model.arrays import Integers
from iirforge.model.sfg.graph import Delay, Graph, Sum
from iirforge.model.sfg.machine_code import I64, LIMB, Code, Function, Variables, limbs
from iirforge.quant.fixed.arithmetic import Arithmetic
from iirforge.sim.bitexact.step import STARTED, Step, bits
from iirforge.sim.bitexact.weights import Weights

MOST_STAGES = 4
_RECENT = deque[tuple[Arithmetic, bool, Code, dict[str, int]]](maxlen=8)
"""This caches the latest loops, since writing one takes longer than most runs of a new model."""


class KernelStage(NamedTuple):
    """Sums, the delays that they feed, and the nodes up to here that later stages read."""

    sums: tuple[Sum, ...]
    delays: list[Delay]
    handed: list[str]


def stages(graph: Graph, most: int = MOST_STAGES) -> list[KernelStage]:
    """Cut between sections, where nothing is fed back and the processor's registers suffice."""
    place = {node.name: i for i, node in enumerate(graph.sums)}
    place |= {delay.name: place[graph.origin(delay.name)] for delay in graph.delays}
    reads = [(i, t.source) for i, s in enumerate(graph.sums) for t in s.terms if t.source in place]

    def crossing(cut: int) -> list[str]:
        return list(dict.fromkeys(name for i, name in reads if place[name] < cut <= i))

    cuts = [
        cut
        for cut, node in enumerate(graph.inner, 1)
        if node.boundary
        and len(crossing(cut)) <= 2
        and not any(i < cut <= place[name] for i, name in reads)
    ]
    if len(cuts) >= most:
        cuts = [cuts[i * len(cuts) // most] for i in range(1, most)]
    return [
        KernelStage(
            graph.sums[a:b], [d for d in graph.delays if a <= place[d.name] < b], crossing(b)
        )
        for a, b in pairwise([0, *cuts, len(graph.sums)])
    ]


class Kernel:
    """The compiled loop. With `probe`, it also records each sum as it is before saturation."""

    def __init__(self, arithmetic: Arithmetic, *, probe: bool = False) -> None:
        self.arithmetic = arithmetic
        self._weights = Weights(arithmetic)
        self.table, self.lookup = self._weights.table, self._weights.lookup
        self.lookup_codes = self._weights.lookup_codes
        self.trace_limbs: dict[str, int] = {}
        *self._homes, self.state_limbs = self._columns(d.name for d in arithmetic.graph.delays)
        # Each stage of the loop comes to the first sample in its turn, so each has a flag.
        self._flags = range(
            self.state_limbs, self.state_limbs + MOST_STAGES * bool(arithmetic.graph.starts)
        )
        self.state_limbs += len(self._flags)
        *self._inputs, self.input_limbs = self._columns(arithmetic.graph.inputs)
        *self._outputs, self.output_limbs = self._columns(arithmetic.graph.outputs)
        self._code = self._compiled(probe)

    def _columns(self, nodes: Iterable[str]) -> Iterator[int]:
        """Yield where each of `nodes` starts in a row of limbs, and then where the row ends."""
        return accumulate((limbs(self.arithmetic.format(n).highest) for n in nodes), initial=0)

    def __call__(
        self,
        x: Integers,
        y: Integers,
        table: Integers,
        rows: Integers,
        ends: Integers,
        state: Integers,
        trace: Integers | None = None,
    ) -> bool:
        """Fill `y` and advance `state`; tell whether a node clipped.

        The arrays are contiguous, with a column of `x` or `y` for each limb of each lane. `ends`
        never descends, and ends at `len(x)`.
        """
        arrays = (array.ctypes.data for array in (x, y, table, rows, ends, state))
        traced = None if trace is None else trace.ctypes.data
        return bool(self._code.function(*arrays, traced, len(ends), len(x)))

    def _compiled(self, probe: bool) -> Code:
        for arithmetic, probed, code, trace_limbs in tuple(_RECENT):
            if arithmetic is self.arithmetic and probed == probe:
                self.trace_limbs = trace_limbs
                return code
        code = self._write(probe).compiled()
        _RECENT.append((self.arithmetic, probe, code, self.trace_limbs))
        return code

    def _write(self, probe: bool) -> Function:
        f = Function(["x", "y", "table", "rows", "ends", "state", "trace"], ["stretches", "length"])
        b, graph, step = f.builder, self.arithmetic.graph, Step(f, self._weights)
        clipped = b.alloca(I64)
        b.store(I64(0), clipped)
        homes = {delay.name: home for delay, home in zip(graph.delays, self._homes, strict=True)}
        chain = stages(graph, 1 if probe else MOST_STAGES)
        held: Variables = {"start": I64(0)}
        held |= {("state", n): f.load(f["state"], homes[n], step.type(n)) for n in homes}
        held |= {(STARTED, k): f.load(f["state"], home) for k, home in enumerate(self._flags)}
        for k, stage in enumerate(chain):
            held |= {(k, name): step.type(name)(0) for name in stage.handed}
            held["row", k] = f["table"]

        def work(k: int, index: ir.Value, row: ir.Value) -> None:
            """Emit stage `k` of the step `index`, with the weights at `row`."""
            stage, x = chain[k], f.element(f["x"], index, self.input_limbs)
            columns = zip(graph.inputs, self._inputs, strict=True)
            values = {name: f.load(x, column, step.type(name)) for name, column in columns}
            values |= {name: held[k - 1, name] for name in chain[k - 1].handed}
            values |= {d.name: held["state", d.name] for d in stage.delays}
            if self._flags:
                values[STARTED], held[STARTED, k] = held[STARTED, k], I64(1)
            step.write(stage.sums, values, partial(f.load, row), lambda _: b.store(I64(1), clipped))
            held.update({("state", d.name): values[d.source] for d in stage.delays})
            held.update({(k, name): values[name] for name in stage.handed})
            if stage is chain[-1]:
                y = f.element(f["y"], index, self.output_limbs)
                for name, column in zip(graph.outputs, self._outputs, strict=True):
                    f.store(values[name], y, column)
            if probe:
                self._record(f, step.unclipped, index)

        lag, backwards = I64(len(chain) - 1), range(len(chain))[::-1]
        # A stretch more than there are lets the later stages finish.
        with f.loop(I64(0), b.add(f["stretches"], I64(1)), held) as stretch:
            real = b.icmp_signed("<", stretch, f["stretches"])
            stretch = b.select(real, stretch, b.sub(stretch, I64(1)))
            row = f.element(f["table"], f.load(f["rows"], stretch), len(self._weights.columns))
            end = b.add(f.load(f["ends"], stretch), b.select(real, I64(0), lag))
            steady = b.add(held["start"], lag)
            steady = b.select(b.icmp_signed("<", steady, end), steady, end)
            with f.loop(held["start"], steady, held) as count:
                held["row", 0] = row
                for k in backwards if len(chain) > 1 else ():
                    index = b.sub(count, I64(k))
                    with f.when(b.icmp_unsigned("<", index, f["length"]), held, likely=True):
                        work(k, index, held["row", k])
                held |= {("row", k): held["row", k - 1] for k in range(1, len(chain))}
            with f.loop(steady, end, held) as count:
                for k in backwards:
                    work(k, b.sub(count, I64(k)), row)
            held["start"] = end
        for name, home in homes.items():
            f.store(held["state", name], f["state"], home)
        for k, home in enumerate(self._flags):
            f.store(held[STARTED, k], f["state"], home)
        b.ret(b.load(clipped))
        return f

    def _record(self, f: Function, values: dict[str, ir.Value], index: ir.Value) -> None:
        """Store `values` as row `index` of the trace, each with its lowest limb first."""
        self.trace_limbs = {name: bits(value.type) // LIMB for name, value in values.items()}
        *places, length = accumulate(self.trace_limbs.values(), initial=0)
        for place, value in zip(places, values.values(), strict=True):
            f.store(value, f.element(f["trace"], index, length), place)
