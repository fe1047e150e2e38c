"""Programs for the machine, whose one multiply-accumulator is as wide as the budget needs.

The law is a part of each sample's work, so a new word needs no preparation. Or, if a word may wait,
the law runs only for a new word, a *slice* at the end of each frame, and fills a spare bank of
factors.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import islice, product

from iirforge.hdl.schedule.formulas import Computed, GraphFormulas, Product
from iirforge.hdl.schedule.frames import (
    Depth,
    Frame,
    Slot,
    delivery,
    least_period,
    ordered,
    span,
)
from iirforge.hdl.schedule.law_formulas import LawFormulas, coarse_bits
from iirforge.hdl.schedule.law_units import bus_clocks
from iirforge.hdl.schedule.machine_sizes import depth_for, machine_tiles, period_of
from iirforge.hdl.schedule.placement import MachineSize, Placement, place
from iirforge.hdl.schedule.statements import Cell, Statement, lowered, with_addends
from iirforge.quant.design import HardwareSettings
from iirforge.quant.fixed.arithmetic import Arithmetic
from iirforge.quant.prices import Estimate

_PERIODS_TRIED, _MOST_JITTERS, _STATEMENTS_TRIED, _STATEMENTS_COMPARED = 4, 24, 3000, 160
"""These limit the search for a way to spread a sample over several frames."""
_MOST_INDEX_ROWS = 256
_HANDSHAKE = 6
"""A word waits this many clocks for the machine to begin on it, and to report that it is done."""


@dataclass(frozen=True)
class Slices:
    """The law as `count` slices of `rows` rows. No word is offered for more than `clocks`.

    `at_reset` has each factor that samples read, under the word after reset.
    """

    slots: tuple[Slot, ...]
    rows: int
    count: int
    clocks: int
    at_reset: dict[Cell, int]


@dataclass(frozen=True)
class Program:
    """A sample's statements, in frames of `interval` rows, on a machine of this `size` and `depth`.

    `states` gives the formula whose value each delay keeps. If the word is in banks of RAM,
    `pieces` has the lowest bit of each piece of it that is read.
    """

    size: MachineSize
    depth: Depth
    slots: tuple[Slot, ...]
    interval: int
    states: dict[str, str]
    pieces: dict[str, int]
    multipliers: int
    mhz: float
    retuning: Slices | None = None
    cost: Estimate = field(default_factory=Estimate)

    @property
    def banked(self) -> bool:
        return bool(self.pieces)

    @property
    def statements(self) -> list[Statement]:
        slots = (*(self.retuning.slots if self.retuning else ()), *self.slots)
        return [slot.statement for slot in slots]

    @property
    def own_rows(self) -> int:
        """Count the rows of a frame that come before the law's slice."""
        return self.interval - (self.retuning.rows if self.retuning else 0)

    @cached_property
    def frames(self) -> int:
        """Count the frames in which a sample is worked on."""
        return max(slot.start for slot in self.slots) // self.interval + 1

    @property
    def latency(self) -> int:
        """At most this many clocks pass from a sample's handshake to its output being valid.

        That is for samples that come no faster than the `interval`. One may find a frame running.
        """
        _, last = delivery(list(self.slots))
        waits = self.retuning or self.frames > 1
        last = last + self.interval - 1 if waits else max(last, self.interval - 1)
        return last + self.depth.write + 3


def programs(
    arithmetic: Arithmetic, hardware: HardwareSettings, size: MachineSize
) -> Iterator[Program]:
    """Yield the programs for a machine of this size that keep to the budget of clocks."""
    law, register = arithmetic.law, arithmetic.register
    one_word = hardware.control == "axi-lite" and not hardware.per_channel_tuning
    bits = {each.name: each.bits for each in register.fields}
    rows = (1 << bits.get(scale.field, 0) >> coarse_bits(scale) for scale in law.scales)
    bankable = one_word and register.wide and max(rows, default=0) <= _MOST_INDEX_ROWS
    placement = None
    for banked in (False, True) if bankable else (False,):
        compiler = _Compiler(arithmetic, hardware, size, banked, placement)
        placement, found = compiler.placement, compiler.programs()
        if not found and size.is_wide and compiler.depth.tiles:
            # A second port on the nodes is dear, but lets a step add a node as well as a product.
            compiler.graph = with_addends(compiler.graph)
            found = compiler.programs()
        yield from found


class _Compiler:
    def __init__(
        self,
        arithmetic: Arithmetic,
        hardware: HardwareSettings,
        size: MachineSize,
        banked: bool,
        placement: Placement | None,
    ) -> None:
        self._arithmetic, self._hardware, self._size = arithmetic, hardware, size
        self._law = law = LawFormulas(arithmetic, size.factor_bits, banked)
        self._tuned: dict[Product, tuple[str, int]] = {}
        graph, inputs = GraphFormulas(arithmetic, self._factor), arithmetic.graph.inputs
        self._states, self.depth = graph.states, depth_for(size, hardware)
        origins = {name: name for name in (*inputs, *(f.name for f in graph.formulas))}
        origins |= {source: name for name, source in graph.states.items()}
        formats = {name: arithmetic.format(origin) for name, origin in origins.items()}
        shapes = {name: (each.bits, each.frac_bits) for name, each in formats.items()}
        self.placement = placement or place(graph.formulas, graph.states, shapes, size)
        formulas = list(law.formulas.values())
        self.law, self.graph = lowered(
            formulas,
            graph.formulas,
            law.given | {name: formats[name].bits for name in inputs},
            arithmetic.graph.outputs,
            graph.states,
            self.placement.with_law(formulas, law.given),
        )

    def _factor(self, name: str, sign: int) -> Computed:
        factor = self._law.factor(name, sign)
        self._tuned[Product(factor.source, factor.multiple)] = name, sign
        return factor

    def programs(self) -> list[Program]:
        found = self._framed([*self.law, *self.graph], 0)
        if self._hardware.retune_clocks > 1 and self.law and not self._law.pieces:
            found += self._in_slices()
        return found

    def _in_slices(self) -> list[Program]:
        """Take the shortest slices that compute a word in time, since a sample may wait for one."""
        hardware, rows, at_reset = self._hardware, max(map(span, self.law)), self._at_reset()
        own, law = (sum(len(each.steps) for each in part) for part in (self.graph, self.law))
        while own + rows <= hardware.interval:
            if math.ceil(law / rows) * (own + rows) <= hardware.retune_clocks:
                found = [
                    (p, self._sliced(p, rows, at_reset)) for p in self._framed(self.graph, rows)
                ]
                timely = [(p, each) for p, each in found if each.clocks <= hardware.retune_clocks]
                # Longer slices cannot help once the law only waits for the old samples to leave.
                if timely or all(slices.count <= p.frames + 1 for p, slices in found):
                    return [replace(program, retuning=slices) for program, slices in timely]
            rows += 1 + rows // 8
        return []

    def _sliced(self, program: Program, rows: int, at_reset: dict[Cell, int]) -> Slices:
        period = program.interval

        def not_before(statement: Statement) -> int:
            """A bank is not written until the last sample that may read it has left."""
            return program.frames * period * any(cell in at_reset for cell in statement.writes)

        frame = Frame(period, rows)
        slots = ordered(self.law, self.depth, frame, in_order=True, not_before=not_before)
        assert slots
        count = max(slot.start for slot in slots) // period + 1
        clocks = count * period + rows + self.depth.write + _HANDSHAKE
        clocks += bus_clocks(self._hardware)
        return Slices(tuple(slots), rows, count, clocks, at_reset)

    def _at_reset(self) -> dict[Cell, int]:
        register = self._arithmetic.register
        integers = self._arithmetic.law.integers(register.unpack([register.reset]))
        read = {step.factor for each in self.graph for step in each.steps}
        values = {}
        for statement in self.law:
            for cell in (cell for cell in statement.writes if cell in read):
                name, sign = self._tuned[statement.formula.products[0]]
                values[cell] = cell.limb.of_integer(sign * integers[name].item() << cell.pad)
        return values

    def _framed(self, statements: list[Statement], spare: int) -> list[Program]:
        """Schedule a sample with `spare` rows in each frame: in one frame, or in several."""
        budget, depth, states = self._hardware.interval, self.depth, self._states
        if (fewest := spare + sum(len(each.steps) for each in statements)) > budget:
            return []
        slots = ordered(statements, depth, Frame())
        assert slots
        length = spare + max(slot.stop for slot in slots)
        if (period := max(length, least_period(slots, depth, states))) <= budget:
            return [self._program(slots, period)]
        periods = range(budget, max(fewest - 1, budget - _PERIODS_TRIED), -1)
        jitters = range(
            min(_MOST_JITTERS, 1 + _STATEMENTS_TRIED // len(statements) // len(periods))
        )

        def spread() -> Iterator[Program]:
            for jitter, period in product(jitters, periods):
                frame = Frame(period, period - spare, wrap=True)
                slots = ordered(statements, depth, frame, jitter=jitter)
                if slots and least_period(slots, depth, states) <= period:
                    yield self._program(slots, period)

        return list(islice(spread(), min(8, 2 + _STATEMENTS_COMPARED // len(statements))))

    def _program(self, slots: list[Slot], period: int) -> Program:
        size, depth, hardware = self._size, self.depth, self._hardware
        multipliers = sum(not tile.thin for tile in machine_tiles(size, hardware))
        mhz = 1e3 / period_of(size, depth, hardware)
        return Program(
            size, depth, tuple(slots), period, self._states, self._law.pieces, multipliers, mhz
        )
