"""An `Arithmetic` compiled to machine code, for many channels at once.

Channels go in groups, each of which is one vector. The loop is:

    for row, target, end in stretches:
        weights[target] = table[row]
        while i < end:
            for group in groups:
                y[i, group] = every sum in turn, from x[i, group], state[group] and weights[group]

So it reads the samples in the order in which they lie, and one group never waits for another.
"""

from itertools import accumulate

from llvmlite import ir

from iirforge.model.arrays import Integers
from iirforge.model.sfg.machine_code import I64, Function, limbs
from iirforge.quant.fixed.arithmetic import Arithmetic
from iirforge.sim.bitexact.step import STARTED, Step
from iirforge.sim.bitexact.weights import Weights

EVERY_CHANNEL = -1
NO_CHANNEL = 1 << 40
_AHEAD = 256
"""At least how far ahead of their use samples are fetched, in limbs."""
_ARRAYS = ["x", "y", "table", "rows", "targets", "ends", "memory"]
_COUNTS = ["stretches", "channels", "first", "stop"]


class VectorKernel:
    """The compiled loop. A group has `width` channels: one, if a number passes 64 bits.

    A group's memory is `state_limbs` vectors of state and then its weights: `group_limbs` in all.
    """

    def __init__(self, arithmetic: Arithmetic, width: int) -> None:
        self.arithmetic = arithmetic
        self._weights = Weights(arithmetic)
        self.lookup = self._weights.lookup
        self._f = Function(_ARRAYS, _COUNTS)
        self.width = width if Step(self._f, self._weights).narrow else 1
        self._step = Step(self._f, self._weights, self.width)
        sizes = [limbs(arithmetic.format(delay.name).highest) for delay in arithmetic.graph.delays]
        *self._homes, self.state_limbs = accumulate(sizes, initial=0)
        self.state_limbs += bool(arithmetic.graph.starts)
        self.group_limbs = self.state_limbs + len(self._weights.columns)
        self._write()
        self._code = self._f.compiled()

    def __call__(
        self,
        x: Integers,
        y: Integers,
        table: Integers,
        rows: Integers,
        targets: Integers,
        ends: Integers,
        memory: Integers,
        groups: range,
    ) -> bool:
        """Fill `y` and advance `memory`, in `groups` alone; tell whether a node clipped.

        The arrays are contiguous, `x` and `y` of shape (steps, lanes, channels). `ends` never
        descends, and ends at `len(x)`. A target is a channel, `EVERY_CHANNEL` or `NO_CHANNEL`.
        """
        arrays = (array.ctypes.data for array in (x, y, table, rows, targets, ends, memory))
        return bool(self._code.function(*arrays, len(ends), x.shape[2], groups.start, groups.stop))

    def _write(self) -> None:
        f, b = self._f, self._f.builder
        clipped = b.alloca(self._splat(I64(0)).type)
        b.store(self._splat(I64(0)), clipped)
        # A whole number of steps ahead, where the samples are this thread's too.
        self._ahead = b.mul(b.add(b.udiv(I64(_AHEAD), f["channels"]), I64(1)), f["channels"])
        held = {"start": I64(0)}
        with f.loop(I64(0), f["stretches"], held) as stretch:
            self._retune(f.load(f["rows"], stretch), f.load(f["targets"], stretch))
            end = f.load(f["ends"], stretch)
            with f.loop(held["start"], end, {}) as index:
                with f.loop(f["first"], f["stop"], {}) as group:
                    self._advance(index, group, clipped)
            held["start"] = end
        anywhere = b.bitcast(b.load(clipped), ir.IntType(I64.width * self.width))
        b.ret(b.zext(b.icmp_signed("!=", anywhere, anywhere.type(0)), I64))

    def _retune(self, row: ir.Value, target: ir.Value) -> None:
        f, b = self._f, self._f.builder
        columns = len(self._weights.columns)
        every = b.icmp_signed("==", target, I64(EVERY_CHANNEL))
        own = b.sdiv(target, I64(self.width))
        mine = b.and_(b.icmp_signed(">=", own, f["first"]), b.icmp_signed("<", own, f["stop"]))
        first = b.select(every, f["first"], own)
        stop = b.select(every, f["stop"], b.add(own, b.zext(mine, I64)))
        with f.loop(first, stop, {}) as group:
            chosen = b.icmp_signed("==", self._numbers(group), self._splat(target))
            for column in range(columns):
                new = self._splat(f.load(f.element(f["table"], row, columns), column))
                place = self._place(group, self.state_limbs + column)
                merged = b.select(chosen, new, f.load(place, 0, new.type))
                f.store(b.select(every, new, merged), place, 0)

    def _advance(self, index: ir.Value, group: ir.Value, clipped: ir.Value) -> None:
        f, b, graph, step = self._f, self._f.builder, self.arithmetic.graph, self._step
        numbers = self._numbers(group)
        kind, real = numbers.type, b.icmp_signed("<", numbers, self._splat(f["channels"]))

        def samples(array: str, lanes: int, lane: int) -> ir.Value:
            line = b.mul(b.add(b.mul(index, I64(lanes)), I64(lane)), f["channels"])
            address = f.element(f.element(f[array], line), group, self.width)
            f.prefetch(f.element(address, self._ahead, lanes))
            return address

        def flag(past: ir.Value) -> None:
            b.store(b.or_(b.load(clipped), b.sext(b.and_(past, real), kind)), clipped)

        def weight(column: int) -> ir.Value:
            return f.load(self._place(group, self.state_limbs + column), 0, kind)

        homes = dict(zip(graph.delays, (self._place(group, i) for i in self._homes), strict=True))
        values = {delay.name: f.load(homes[delay], 0, step.type(delay.name)) for delay in homes}
        for lane, name in enumerate(graph.inputs):
            values[name] = f.load_where(real, samples("x", graph.input_lanes, lane), kind)
        if graph.starts:
            started = self._place(group, self.state_limbs - 1)
            values[STARTED] = f.load(started, 0, kind)
            f.store(self._splat(I64(1)), started, 0)
        step.write(graph.sums, values, weight, flag)
        for delay, home in homes.items():
            f.store(values[delay.source], home, 0)
        for lane, name in enumerate(graph.outputs):
            f.store_where(real, values[name], samples("y", graph.output_lanes, lane))

    def _place(self, group: ir.Value, limb: int) -> ir.Value:
        memory = self._f.element(self._f["memory"], group, self.group_limbs * self.width)
        return self._f.element(memory, limb, self.width)

    def _numbers(self, group: ir.Value) -> ir.Value:
        """Return the numbers of the channels in `group`, which can pass the last channel."""
        b = self._f.builder
        first = self._splat(b.mul(group, I64(self.width)))
        return b.add(first, first.type(list(range(self.width)))) if self.width > 1 else first

    def _splat(self, value: ir.Value) -> ir.Value:
        if self.width == 1:
            return value
        b, kind = self._f.builder, ir.VectorType(I64, self.width)
        single = b.insert_element(kind(None), value, I64(0))
        return b.shuffle_vector(single, single, ir.VectorType(ir.IntType(32), self.width)(None))
