"""Sources that step a digit at a time: their counters, their RAM, and their codes."""

from collections.abc import Mapping

from amaranth import Cat, Const, Module, Mux, Signal, Value
from amaranth.lib import memory

from iirforge.hdl.rtl.accumulator import window
from iirforge.hdl.rtl.rows import sampled
from iirforge.hdl.rtl.serial_logic import Digit, Streams
from iirforge.hdl.schedule.limbs import select
from iirforge.hdl.schedule.serial_cost import states_cost
from iirforge.hdl.schedule.serial_step import FETCH, SerialStep
from iirforge.quant.design import HardwareSettings
from iirforge.quant.fixed.recurrence import SAMPLE, TARGET, WRITTEN


class SerialSource:
    """Adds `step` to `m`. Each field in turn has two passes, while a sample `waits` for them.

    The sources are `done` from the clock after the last pass until that sample `leaves`.
    """

    def __init__(
        self, m: Module, prefix: str, step: SerialStep, waits: Value, leaves: Value
    ) -> None:
        self._m, self._prefix, self._step = m, prefix, step
        turns, (finding, writing) = len(step.sources), step.passes
        self.done, self._writes = (Signal(name=f"{prefix}_{n}") for n in ("done", "writes"))
        self._turn = turn = Signal(range(turns), name=f"{prefix}_turn")
        widest = max(n.bits for n in step.recurrence.numbers if n.operator == "given")
        self._clock = Signal(range(step.digits(widest)), name=f"{prefix}_digit")
        until = Signal(max(step.passes) - 1, name=f"{prefix}_until", init=-1, reset_less=True)
        self._streams = streams = Streams(m, prefix, step, until)

        ends, rests = (Signal(name=f"{prefix}_{n}") for n in ("pass_ends", "rests"))
        m.d.comb += rests.eq(~waits | self.done | ends)
        last = Mux(self._writes, ~streams.before(writing - 2), ~streams.before(finding - 2))
        m.d.sync += [
            ends.eq(last & ~rests),
            until.eq(Mux(rests, -1, until << 1)),
            self._clock.eq(Mux(rests, 0, _next(self._clock))),
            self._writes.eq(self._writes ^ ends),
        ]
        with m.If(leaves):
            m.d.sync += [self.done.eq(0), turn.eq(0)]
        with m.Elif(ends & self._writes):
            m.d.sync += [self.done.eq(turn == turns - 1), turn.eq(_next(turn))]

    def add(
        self,
        hardware: HardwareSettings,
        channel: Value,
        anew: Value,
        targets: Mapping[str, Value],
        given: Mapping[str, Value],
    ) -> dict[str, Value]:
        """Add the step of one `channel`, whose states may start `anew`. Return each field's code.

        A tracker is `given` the sample, and whether a word was written.
        """
        m, step, streams, own = self._m, self._step, self._streams, self._step.recurrence
        attrs: dict[str, int | str] = {"no_rw_check": 1}
        if hardware.preloaded and states_cost(step, hardware).bram:
            attrs["ram_style"] = "block"
        width, depth = step.digit * len(own.states), step.depth(hardware.channels)
        ram = memory.Memory(shape=width, depth=depth, init=[], attrs=attrs)
        m.submodules[f"{self._prefix}_states"] = ram
        read, write = ram.read_port(), ram.write_port()
        row = Signal(range(step.rows), name=f"{self._prefix}_row", reset_less=True)
        m.d.sync += row.eq(Mux(streams.before(step.lag), 0, _next(row)))
        m.d.comb += [
            read.addr.eq(Cat(self._turn, channel, self._clock[: len(row)])),
            read.en.eq(streams.before(step.rows)),
            write.addr.eq(Cat(self._turn, channel, row)),
            write.en.eq(self._writes & streams.during(step.lag, step.rows)),
        ]

        target = self._in_turn([window(targets[name], 0, own.code.bits) for name in step.sources])
        if len(step.sources) > 1:
            target = sampled(m, f"{self._prefix}_target_word", target, Const(1))
        inputs = {TARGET: self._digits(target, 0)}
        inputs |= {SAMPLE: self._digits(given[SAMPLE], 0)} if SAMPLE in given else {}
        for column, name in enumerate(own.states):
            inputs[name] = list(read.data[column * step.digit :][: step.digit])
            if name in own.starts:
                pairs = zip(self._start(name), inputs[name], strict=True)
                inputs[name] = [Mux(anew, start, kept) for start, kept in pairs]
        streams.add(inputs, {WRITTEN: given[WRITTEN]} if WRITTEN in given else {})
        m.d.comb += write.data.eq(Cat(self._following(name) for name in own.states))
        return {name: code[: len(targets[name])] for name, code in self._codes().items()}

    def _in_turn(self, values: list[Value]) -> Value:
        return select(self._turn, dict(enumerate(values)))

    def _digits(self, value: Value, place: int) -> Digit:
        """Make a stream of `value`, as if it were read from that `place` in a column of the RAM."""
        digit, (skipped, padding) = self._step.digit, divmod(place, self._step.digit)
        count = self._step.digits(padding + len(value))
        bits, padded = (count - 1).bit_length(), value.shift_left(padding)
        options = {
            (FETCH - 1 + skipped + i) % (1 << bits): window(padded, i * digit, digit)
            for i in range(count)
        }
        return list(select(self._clock, options))

    def _start(self, name: str) -> Digit:
        step, bits = self._step, self._step.recurrence.states[name].bits
        starts, place = [each.starts[name] for each in step.sources.values()], step.places[name]
        if len(set(starts)) == 1:
            return self._streams.constant(starts[0], (FETCH - 1) * step.digit + place, bits)
        return self._digits(self._in_turn([Const(start, bits) for start in starts]), place)

    def _following(self, name: str) -> Value:
        step, result = self._step, self._step.recurrence.following[name]
        return Cat(self._streams.read(result, step.written_from(name), result.bits))

    def _codes(self) -> dict[str, Value]:
        """Shift the codes into one long register, from its top."""
        step, code = self._step, self._step.recurrence.code
        digits = step.digits(code.bits)
        width = digits * step.digit
        digit = self._streams.read(code, step.code_begins * step.digit, code.bits)
        codes = Signal(width * len(step.sources), name=f"{self._prefix}_codes", reset_less=True)
        with self._m.If(self._writes & self._streams.during(step.code_begins, digits)):
            self._m.d.sync += codes.eq(Cat(codes[step.digit :], *digit))
        return {name: codes[turn * width :] for turn, name in enumerate(step.sources)}


def _next(count: Value) -> Value:
    """Add 1 with gates, which for a few bits are smaller than a carry chain."""
    return Cat(bit ^ count[:place].all() if place else ~bit for place, bit in enumerate(count))
