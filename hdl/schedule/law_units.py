"""The tuning law as shifts and additions, for a core that may keep a word waiting.

Every value of the law is a sum of products. A *unit* forms one by Horner's rule, from the highest
weight down, in one accumulator and with no multiplier:

    accumulator = (0, 1 or 2) * accumulator + sign * operand * (a bit of a code) + (0 or 1)

One unit serves the whole law if there is time. If not, up to 16 share it, at most one for every two
values of the law. A machine needs none, since its own multiplier computes the coefficients.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

from amaranth import Shape, signed, unsigned

from iirforge.hdl.schedule.devices import FEW_CHANNELS
from iirforge.hdl.schedule.limbs import signed_digits
from iirforge.quant.design import HardwareSettings
from iirforge.quant.fixed.arithmetic import Arithmetic
from iirforge.quant.fixed.coefficients import Coefficient, Derived

READ_CODE, READ_OPERAND, WRITE = 1, 6, 9
"""The stages of a unit that read and write the law's values."""
_HANDSHAKE, _BUS = 3, 4
"""The clocks that noticing a word and taking it add to the program; and that the bus adds."""
BUS_LOOKUP = 4
"""The clocks that the bus takes to find one of many channels' words."""
_MOST_UNITS = 16


@dataclass(frozen=True)
class UnitStep:
    """Add `sign * operand * 2**weight` if the `bit` of `code` is set, or if there is no such bit.

    The operand is a `value` of the law; or the row `code >> row_shift` of `column`; or 1. A step
    with a `sign` of 0 has none. The last step of a sum names its `result`.
    """

    weight: int = 0
    sign: int = 0
    value: str | None = None
    column: tuple[int, ...] = ()
    code: str | None = None
    bit: int | None = None
    row_shift: int = 0
    plus_one: bool = False
    times: int = 0
    """What the accumulator is multiplied by first."""
    result: str | None = None
    drop: int = 0
    """The bits of the accumulator that lie below the result."""


Units = tuple[tuple[UnitStep, ...], ...]


@dataclass(frozen=True)
class Retuning:
    """A retuning is the program that computes the law, with a step for each unit in each clock.

    `shapes` has every value that they read or write. `sources` gives, for each tuned coefficient
    of the graph, the value that is its mantissa. The engine has copied them all by `last_stage`.
    """

    units: Units
    shapes: dict[str, Shape]
    sources: dict[str, str]
    last_stage: int
    interval: int
    bus_clocks: int
    turns: int = 1

    @cached_property
    def length(self) -> int:
        """The clocks from the first step until the last has written."""
        return max(map(len, self.units), default=0) + WRITE

    @property
    def clocks(self) -> int:
        """The longest that a word is offered, if it comes straight after another."""
        handover = (self.turns + 1) * self.interval + self.last_stage - 1
        return handover + self.length + _HANDSHAKE + self.bus_clocks


def retuning(
    arithmetic: Arithmetic, hardware: HardwareSettings, interval: int, last_use: int, turns: int = 1
) -> Retuning | None:
    """Plan the fewest units within `retune_clocks`, or return None to leave the law pipelined.

    A sample starts every `interval` clocks, or waits as many `turns` for its channel. The pipeline
    first needs its last coefficient in `last_use`.
    Time to spare lets a coefficient be copied later, which saves carrying it there.
    """
    if hardware.retune_clocks > 1:
        for plan in _plans(arithmetic, hardware, interval, turns):
            if (spare := hardware.retune_clocks - plan.clocks) >= 0:
                latest = min(last_use, plan.last_stage + spare)
                return replace(plan, last_stage=max(plan.last_stage, latest))
    return None


def least_clocks(
    arithmetic: Arithmetic, hardware: HardwareSettings, interval: int, turns: int = 1
) -> int | None:
    """The least `retune_clocks` that has a `retuning`, if any has."""
    plans = _plans(arithmetic, hardware, interval, turns)
    return min((plan.clocks for plan in plans), default=None)


def first_stage(hardware: HardwareSettings) -> int:
    """Return the first stage that can use a coefficient. A channel's own is read from a RAM."""
    return 2 + (hardware.channels > FEW_CHANNELS) if hardware.per_channel_tuning else 1


def bus_clocks(hardware: HardwareSettings) -> int:
    """Count the clocks that a bus adds to a word's wait. A read may have to go first."""
    looks_up = hardware.per_channel_tuning and hardware.channels > FEW_CHANNELS
    return (_BUS + 2 * BUS_LOOKUP * looks_up) * (hardware.control == "axi-lite")


def _plans(
    arithmetic: Arithmetic, hardware: HardwareSettings, interval: int, turns: int
) -> Iterator[Retuning]:
    """Yield plans with 1, 2, 3... units, up to one for every two values: more save nothing."""
    if not arithmetic.register.fields:
        return
    law, on_bus = _Law(arithmetic), bus_clocks(hardware)
    for count in range(1, min(max(len(law.jobs) // 2, 1), _MOST_UNITS) + 1):
        units, shapes = law.allocated(law.scheduled(count))
        yield Retuning(units, shapes, law.sources, first_stage(hardware), interval, on_bus, turns)


class _Law:
    """Compiles the law into `jobs`: the steps of each value needed, after those that it reads."""

    def __init__(self, arithmetic: Arithmetic) -> None:
        self._law = law = arithmetic.law
        self._shapes = {f.name: unsigned(f.bits) for f in arithmetic.register.fields}
        self.jobs: dict[str, list[UnitStep]] = {}
        tuned = (name for name in arithmetic.graph.coefficients if law.coefficients[name].field)
        self.sources = {name: self._value(name) for name in tuned}

    def _value(self, name: str) -> str:
        """The value that holds `name`, which is compiled if it has not been."""
        if name in self._shapes:
            return name
        node = self._law.derived.get(name) or self._law.coefficients[name]
        if isinstance(node, Derived):
            self.jobs[name] = _horner(name, node.drop, *self._parts(self._law.folded(node)))
            self._shapes[name] = unsigned(node.bits)
        elif node.is_code:
            return self._value(node.reads[0])
        else:
            self.jobs[name] = self._interpolation(name, node)
            self._shapes[name] = signed(node.bits)
        return name

    def _interpolation(self, name: str, c: Coefficient) -> list[UnitStep]:
        code = self._value(c.reads[0])
        row = UnitStep(sign=1, code=code, row_shift=c.segment_bits)

        def line(first: tuple[int, ...], slope: UnitStep, shift: int) -> list[UnitStep]:
            bits = range(min(c.segment_bits, self._shapes[code].width))
            rise = [replace(slope, weight=bit, bit=bit) for bit in bits]
            steps = [*rise, replace(row, weight=shift, column=first)]
            return [step for step in steps if step.value or any(step.column)]

        slope = replace(row, column=c.powers[0].column)
        for power in c.powers[1:]:
            held, bent = f"{name}_{power.name}", line(power.column, slope, c.segment_bits)
            self.jobs[held] = _horner(held, c.segment_bits, bent, 0)
            self._shapes[held], slope = signed(power.bits), replace(row, value=held)
        steps, half = line(c.bases, slope, c.slope_shift), 1 << c.slope_shift >> 1
        return _horner(name, c.slope_shift, steps, half)

    def _parts(self, node: Derived) -> tuple[list[UnitStep], int]:
        steps = list[UnitStep]()
        for part in node.parts:
            names = [self._value(name) for name in (part.source, part.factor) if name]
            wide, *narrow = sorted(names, key=lambda name: -self._shapes[name].width)
            for sign, shift in signed_digits(part.weight):
                whole = UnitStep(shift, sign, wide)
                steps += self._by_bits(whole, narrow[0]) if narrow else [whole]
        return steps, node.offset

    def _by_bits(self, step: UnitStep, code: str) -> Iterator[UnitStep]:
        shape = self._shapes[code]
        for bit in range(shape.width):
            sign = -step.sign if shape.signed and bit == shape.width - 1 else step.sign
            yield replace(step, weight=step.weight + bit, sign=sign, code=code, bit=bit)

    def scheduled(self, count: int) -> list[list[UnitStep]]:
        """List-schedule the jobs on `count` units, in their order unless that means a pause."""
        needs = {
            name: {read for step in job for read in (step.code, step.value) if read in self.jobs}
            for name, job in self.jobs.items()
        }
        units: list[list[UnitStep]] = [[] for _ in range(count)]
        readable: dict[str, int] = {}
        while needs:
            unit = min(units, key=len)
            starts = {
                name: max([len(unit), *(readable[need] for need in reads)])
                for name, reads in needs.items()
                if reads <= readable.keys()
            }
            name = min(starts, key=starts.__getitem__)
            unit += [UnitStep()] * (starts[name] - len(unit)) + self.jobs[name]
            readable[name] = len(unit) + WRITE - READ_CODE
            del needs[name]
        return [unit for unit in units if unit]

    def allocated(self, units: list[list[UnitStep]]) -> tuple[Units, dict[str, Shape]]:
        """Let values that only the law reads share a few registers, to keep multiplexers small.

        A register is wired to one slice of one accumulator.
        """
        timed = sorted(
            ((clock, i, step) for i, unit in enumerate(units) for clock, step in enumerate(unit)),
            key=lambda entry: entry[:2],
        )
        last_read = {name: clock for clock, _, step in timed for name in (step.code, step.value)}
        shapes = dict(self._shapes)
        outputs = {*self.sources.values(), *(scale.field for scale in self._law.scales)}
        homes: dict[str | None, str] = {}
        pools: dict[tuple[int, int], dict[str, int]] = defaultdict(dict)
        for clock, unit, step in timed:
            if step.result and step.result not in outputs:
                pool, shape = pools[unit, step.drop], shapes.pop(step.result)
                free = (name for name, busy_until in pool.items() if busy_until <= clock)
                home = next(free, f"partial{sum(map(len, pools.values()))}")
                homes[step.result], pool[home] = home, last_read.get(step.result, clock)
                width = max(shape.width + (not shape.signed), shapes.get(home, shape).width)
                shapes[home] = signed(width)

        def moved(step: UnitStep) -> UnitStep:
            value, code, result = (homes.get(n, n) for n in (step.value, step.code, step.result))
            return replace(step, value=value, code=code, result=result)

        return tuple(tuple(map(moved, unit)) for unit in units), shapes


def _horner(name: str, drop: int, steps: list[UnitStep], constant: int) -> list[UnitStep]:
    """Order the steps by Horner's rule, to compute `name = (constant + the steps) >> drop`."""
    terms = [*steps, *(UnitStep(weight, sign) for sign, weight in signed_digits(constant))]
    lowest = min([drop, *(term.weight for term in terms)])
    ordered: list[UnitStep] = []
    for weight in range(max([lowest, *(term.weight for term in terms)]), lowest - 1, -1):
        here = [term for term in terms if term.weight == weight] or [UnitStep(weight)]
        if len(here) > 1 and here[-1] == UnitStep(weight, 1) and here[0].sign > 0:
            here = [replace(here[0], plus_one=True), *here[1:-1]]
        ordered.append(replace(here[0], times=2 if ordered else 0))
        ordered += [replace(term, times=1) for term in here[1:]]
    return [*ordered[:-1], replace(ordered[-1], result=name, drop=drop - lowest)]
