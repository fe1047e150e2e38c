"""The logic of a `SerialStep`: a stream of digits for each number, and a register for each flag."""

from collections.abc import Mapping
from itertools import groupby

from amaranth import Cat, Const, Module, Mux, Signal, Value

from iirforge.hdl.rtl.rows import sampled
from iirforge.hdl.rtl.source_logic import computed, shaped
from iirforge.hdl.schedule.serial_step import SerialStep, compared_bits, shift_of
from iirforge.quant.fixed.recurrence import Number

Digit = list[Value]
"""These are the bits of a stream in one clock, lowest first."""
_ROLES = {"+": "sum", "-": "difference", "choice": "choice", "!=": "differs", ">=": "reaches"}


class Streams:
    """Adds the logic of `step` to `m`, with names that start with `prefix`.

    Bit N of `until` is high in clocks 0 to N of a pass, and all timing comes from those bits.
    Outside the bits that are needed of it, a stream may hold anything.
    """

    def __init__(self, m: Module, prefix: str, step: SerialStep, until: Value) -> None:
        self._m, self._prefix, self._step, self._until = m, prefix, step, until
        self._lanes = range(step.digit)
        self._steady: dict[Number, Value] = {}
        self._history: dict[Number, Digit] = {}
        """Each stream has its latest digit here, after the earlier bits that are still read."""

    def before(self, clock: int) -> Value:
        """Tell whether the pass has not yet reached `clock`."""
        return self._until[clock - 1] if 0 < clock <= len(self._until) else Const(clock > 0, 1)

    def during(self, first: int, clocks: int = 1) -> Value:
        """Tell whether the pass is in one of so many `clocks`, from the `first`."""
        return self.before(first + clocks) & ~self.before(first)

    def constant(self, value: int, position: int, bits: int) -> Digit:
        """Make a stream of the low `bits` of `value`, with the lowest at `position`."""
        digit = []
        for lane in self._lanes:
            clocks = range(self._clock(position, lane), self._clock(position + bits, lane))
            ones = {t: value >> t * len(self._lanes) + lane - position & 1 for t in clocks}
            runs = [list(run) for one, run in groupby(clocks, ones.__getitem__) if one]
            terms = []
            for run in runs:
                term = [~self.before(run[0])] * (run[0] != clocks[0])
                term += [self.before(run[-1] + 1)] * (run[-1] != clocks[-1])
                terms.append(Cat(term).all() if term else Const(1))
            digit.append(Cat(terms).any() if terms else Const(0))
        return digit

    def add(self, streams: Mapping[str, Digit], steady: Mapping[str, Value]) -> None:
        """Add the step. Each of the given `streams` comes a clock before its earliest position."""
        step = self._step
        for place, number in enumerate(step.recurrence.numbers):
            role = number.name or f"{_ROLES.get(number.operator, 'gate')}{place}"
            name = f"{self._prefix}_{role}"
            if step.is_stream(number) and not step.is_wiring(number):
                digit = self._stream(name, number, streams)
                self._history[number] = self._delayed(name, digit, step.delays.get(number, 0))
            if number in step.flags:
                self._steady[number] = self._flag(name + "_flag" * step.is_stream(number), number)
            elif number in step.steady:
                value = computed(number, [self._steady[each] for each in number.operands], steady)
                named = number.operator == "cut"
                self._steady[number] = shaped(self._m, name, number, value) if named else value

    def read(self, number: Number, position: int, bits: int) -> Digit:
        """Return the low `bits` of `number` as a stream, with the lowest at `position`."""
        step = self._step
        if number.operator == "constant":
            return self.constant(number.amount, position, bits)
        if not step.is_stream(number):
            return self._spread(self._steady[number], position, bits)
        if step.is_wiring(number):
            shift = shift_of(number)
            digit = self.read(number.operands[0], position + shift, bits - shift)
            if shift <= 0:
                return digit
            return [bit & ~self._below(position + shift, lane) for lane, bit in enumerate(digit)]
        history, delay = self._history[number], position - step.earliest(number)
        return history[len(history) - step.digit - delay :][: step.digit]

    def _clock(self, position: int, lane: int) -> int:
        """Return the first clock in which this `lane` of a digit has reached `position`."""
        return self._step.digits(position - lane)

    def _below(self, position: int, lane: int) -> Value:
        return self.before(self._clock(position, lane))

    def _register(self, name: str, digit: Digit) -> Digit:
        register = Signal(len(digit), name=name, reset_less=True)
        self._m.d.sync += register.eq(Cat(digit))
        return list(register)

    def _delayed(self, name: str, digit: Digit, bits: int) -> Digit:
        """Add a shift register of so many `bits`, and return those with the `digit` above."""
        if not bits:
            return digit
        earlier = Signal(bits, name=f"{name}_earlier", reset_less=True)
        self._m.d.sync += earlier.eq(Cat(earlier, *digit)[len(digit) :])
        return [*earlier, *digit]

    def _spread(self, value: Value, position: int, bits: int) -> Digit:
        """Make a stream of a steady `value`, which has few bits."""
        digit: Digit = [Const(0)] * len(self._lanes)
        for place in range(bits if value.shape().signed else min(bits, len(value))):
            bit = value[min(place, len(value) - 1)]
            chosen = self.constant(1 << place, position, bits)
            digit = [old | bit & here for old, here in zip(digit, chosen, strict=True)]
        return digit

    def _stream(self, name: str, number: Number, given: Mapping[str, Digit]) -> Digit:
        step, begin, bits = self._step, self._step.begins[number], self._step.needs[number]
        if number.operator == "given":
            return self._extended(name, number, given[number.name], begin - step.digit)
        if number.operator == "cut":
            digit = self.read(number.operands[0], begin, number.bits)
            return self._extended(name, number, digit, begin)
        a, b = (self.read(each, begin, bits) for each in number.operands[-2:])
        if number.adds:
            return self._sum(name, a, b, begin, subtracts=number.operator == "-")
        chooser = [self._steady[each] for each in number.operands[:-2]]
        digit = [computed(number, [*chooser, x, y], {}) for x, y in zip(a, b, strict=True)]
        wire = Signal(step.digit, name=name)
        self._m.d.comb += wire.eq(Cat(digit))
        return list(wire)

    def _extended(self, name: str, number: Number, digit: Digit, position: int) -> Digit:
        """Add a register for `number`, after whose top bit comes its sign, or zero."""
        if self._step.needs[number] <= number.bits:
            return self._register(name, digit)
        register, end = Signal(len(digit), name=name, reset_less=True), position + number.bits
        clock, top = divmod(end - 1, len(digit))
        sign, beyond = (digit[top], register[-1]) if number.signed else (Const(0), Const(0))
        for lane, bit in enumerate(digit):
            own = Mux(self.before(clock), bit, sign) if lane > top else bit
            self._m.d.sync += register[lane].eq(Mux(self.before(clock + 1), own, beyond))
        return list(register)

    def _sum(self, name: str, a: Digit, b: Digit, position: int, *, subtracts: bool) -> Digit:
        """Add an adder of gates, since a carry chain this short would be mostly its two ends."""
        kept = Signal(name=f"{name}_carry", reset_less=True)
        carry, total = Value.cast(kept), []
        for x, y in zip(a, b, strict=True):
            differ = x ^ ~y if subtracts else x ^ y
            total.append(differ ^ carry)
            carry = Mux(differ, carry, x)
        self._m.d.sync += kept.eq(Mux(self._below(position, 0), subtracts, carry))
        return self._register(name, total)

    def _flag(self, name: str, flag: Number) -> Value:
        """Add the register of a flag, which is set in the same clock of each pass."""
        begin, bits = self._step.begins[flag], compared_bits(flag)
        if flag.operator in ("!=", ">="):
            found = self._compared(name, flag, begin, bits)
        else:
            found = self.read(flag.operands[0] if flag.operands else flag, begin, 1)
        clock, lane = divmod(begin + bits - 1, len(found))
        return sampled(self._m, name, found[lane], self.during(clock))

    def _compared(self, name: str, flag: Number, begin: int, bits: int) -> Digit:
        """Return, for each lane, what the comparison gives if that lane holds the top bit."""
        number, kept = flag.operands[0], Signal(name=f"{name}_so_far", reset_less=True)
        a, so_far, found = self.read(number, begin, bits), Value.cast(kept), []
        if flag.operator == "!=":
            for x, y in zip(a, self.read(flag.operands[1], begin, bits), strict=True):
                found.append(so_far := so_far | x ^ y)
        else:
            # With its sign inverted, a signed number is compared as an unsigned one is.
            least = flag.amount + (number.signed << bits - 1)
            if not 0 < least < 1 << bits:
                return [Const(least <= 0, 1)] * len(a)
            tops = [~x if number.signed else x for x in a]
            if least == 1 << bits - 1:
                return tops
            for x, top, one in zip(a, tops, self.constant(least, begin, bits - 1), strict=True):
                found.append(top & so_far if least >> bits - 1 else top | so_far)
                so_far = Mux(one, x & so_far, x | so_far)
        self._m.d.sync += kept.eq(Mux(self._below(begin, 0), flag.operator == ">=", so_far))
        return found
