"""Times a step of a `Recurrence` that is taken a digit at a time, with its states in RAM.

Each number is a stream of digits, lowest first, so an adder is only one digit wide. A bit's
*position* counts the bits that pass before it: with digits of 2 bits, position 7 is the upper bit
in clock 3. A shift costs no logic, since it only changes the position at which a stream is read.

A comparison is not known until its last digit, so the states are read twice. The first pass finds
every flag. The second computes the same streams again with those flags, and writes the states.
"""

from collections import defaultdict
from functools import cached_property
from itertools import count

from iirforge.quant.fixed.recurrence import WRITTEN, Number, Recurrence

FETCH = 2
"""A row of the RAM reaches the logic so many clocks after its address."""
_TESTS = ("!=", ">=", "cut")
"""These operators make a flag of a stream, if their result is one bit."""


class SerialStep:
    """The fields of `sources` take turns at one step, whose streams have digits of `digit` bits.

    Their recurrences differ only in their starts. Each state has a column of the RAM, in which its
    lowest bit has the position in `places`. A row is written `lag` clocks after its address is
    given to be read.

    The `flags` are what the first pass finds. Those, and all else that is `steady`, hold their
    values through the second pass. Any other number is a stream, of which the low bits in `needs`
    are used. The logic of a stream or a flag reads its operands from the position in `begins`.
    """

    def __init__(self, sources: dict[str, Recurrence], digit: int) -> None:
        self.sources, self.digit = sources, digit
        self.recurrence = own = next(iter(sources.values()))
        self.flags, self.steady = _flags(own)
        self.needs = self._needs()
        self.rows = max(self.digits(state.bits) for state in own.states.values())
        self.begins: dict[Number, int] = {}
        self.places: dict[str, int] = {}
        self.lag = next(lag for lag in count(FETCH) if self._fits(lag))

    def digits(self, bits: int) -> int:
        """Count the digits that so many bits fill."""
        return -(-bits // self.digit)

    def is_stream(self, number: Number) -> bool:
        """Tell whether `number` has digits of its own. What enters has, even if it is a flag."""
        return number not in self.steady or _enters(number)

    def is_registered(self, number: Number) -> bool:
        """Tell whether a stream ends in a register: a sum does, and so does an extended `cut`."""
        return number.adds or (number.operator == "cut" and self.needs[number] > number.bits)

    def is_wiring(self, number: Number) -> bool:
        """Tell whether a stream is just its operand's, as a shift is."""
        copies = number.operator in ("<<", ">>", "cut") and self.is_stream(number)
        return copies and not self.is_registered(number)

    def earliest(self, number: Number) -> int:
        """Return the first position at which the lowest bit of `number` can be read."""
        if not self.is_stream(number):
            return 0
        if number.operator == "given":
            return FETCH * self.digit + self.places.get(number.name, 0)
        if self.is_wiring(number):
            return max(self.earliest(number.operands[0]) - shift_of(number), 0)
        return self.begins[number] + self.digit * self.is_registered(number)

    @property
    def code_begins(self) -> int:
        """The clock in which the first digit of the code is taken."""
        return self.digits(self.earliest(self.recurrence.code))

    @cached_property
    def passes(self) -> tuple[int, int]:
        """The clocks of the pass that finds the flags, and of the pass that writes."""
        found = max(self.digits(self.begins[flag] + compared_bits(flag)) for flag in self.flags)
        coded = self.code_begins + self.digits(self.recurrence.code.bits)
        return found, max(self.lag + self.rows, coded)

    @property
    def clocks(self) -> int:
        """The clocks for which a sample waits, counting the one in which it leaves."""
        return len(self.sources) * sum(self.passes) + 1

    @cached_property
    def delays(self) -> dict[Number, int]:
        """For each stream that is read late, the most bits by which it is."""
        own, delays = self.recurrence, dict[Number, int]()
        reads = [(own.code, self.code_begins * self.digit)]
        reads += [(result, self.written_from(name)) for name, result in own.following.items()]
        for number in own.numbers:
            if number in self.flags or not (number in self.steady or self.is_wiring(number)):
                reads += [(each, self.begins[number]) for each in _streamed(number)]
        for number, position in reads:
            while self.is_wiring(number):
                number, position = number.operands[0], position + shift_of(number)
            if self.is_stream(number) and (delay := position - self.earliest(number)):
                delays[number] = max(delays.get(number, 0), delay)
        return delays

    def written_from(self, state: str) -> int:
        """Return the position at which the lowest bit of `state` is written."""
        return self.lag * self.digit + self.places[state]

    def depth(self, channels: int) -> int:
        """Count the rows of the RAM, whose address is a digit's row, a channel and a turn."""
        return self.rows << (channels - 1).bit_length() + (len(self.sources) - 1).bit_length()

    def _needs(self) -> dict[Number, int]:
        own, needs = self.recurrence, defaultdict[Number, int](int)
        needs.update({result: result.bits for result in (own.code, *own.following.values())})
        for number in reversed(own.numbers):
            bits = needs[number] - shift_of(number)
            if number in self.flags:
                bits = compared_bits(number)
            elif number.operator == "cut":
                bits = min(bits, number.bits)
            for operand in _streamed(number):
                needs[operand] = max(needs[operand], bits)
        return needs

    def _fits(self, lag: int) -> bool:
        """Try to place each state late enough in its column to be written with this `lag`."""
        own, room = self.recurrence, self.rows * self.digit
        self.places = dict.fromkeys(own.states, 0)
        while all(self.places[name] + state.bits <= room for name, state in own.states.items()):
            for number in own.numbers:
                self.begins[number] = self._begin(number)
            least = {
                name: max(self.earliest(result) - lag * self.digit, self.places[name])
                for name, result in own.following.items()
            }
            if least == self.places:
                return True
            self.places = least
        return False

    def _begin(self, number: Number) -> int:
        """Wait for the last operand. A carry can be set only between digits, after the first."""
        if number.operator == "given":
            return self.earliest(number)
        position = max(map(self.earliest, _streamed(number)), default=0)
        if number.adds or number.operator in ("!=", ">="):
            return max(self.digits(position), 1) * self.digit
        return position


def shift_of(number: Number) -> int:
    """Return how far `number` shifts its operand to the left, which is 0 for other operators."""
    return {"<<": number.amount, ">>": -number.amount}.get(number.operator, 0)


def compared_bits(flag: Number) -> int:
    """Count the bits that must pass before `flag` is known."""
    if flag.operator not in ("!=", ">="):
        return 1
    signed = any(each.signed for each in flag.operands)
    return max(each.bits + (signed and not each.signed) for each in flag.operands)


def _enters(number: Number) -> bool:
    """Tell whether `number` comes in a digit at a time: a state, the target or the sample."""
    return number.operator == "given" and number.name != WRITTEN


def _streamed(number: Number) -> tuple[Number, ...]:
    """Return the operands that are read as streams: all but the flag that makes a choice."""
    return number.operands[number.operator == "choice" :]


def _flags(own: Recurrence) -> tuple[list[Number], set[Number]]:
    """List the flags that are found from streams, and find all that is steady once they are."""
    flags, steady, late = list[Number](), set[Number](), set[Number]()
    for number in own.numbers:
        if any(each in late or each in flags for each in number.operands):
            late.add(number)
        enters = _enters(number)
        if not enters and steady.issuperset(number.operands):
            steady.add(number)
        elif number.bits == 1 and not number.signed and (enters or number.operator in _TESTS):
            assert number not in late, "two passes cannot find a flag that depends on another"
            flags.append(number)
            steady.add(number)
    return flags, steady
