"""A `Program` as the contents of two read-only memories, and the sizes of what runs it."""

from collections.abc import Hashable, Iterable
from dataclasses import replace
from typing import TypeVar

from amaranth.lib import data

from iirforge.hdl.schedule.microcode import Operand, Program, Statement, Step, Store
from iirforge.quant.fixed.arithmetic import Arithmetic

K = TypeVar("K", bound=Hashable)


def _numbered(keys: Iterable[K], start: int = 0) -> dict[K, int]:
    return {key: i for i, key in enumerate(dict.fromkeys(keys), start)}


def source(operand: Operand) -> Operand:
    """What sets an operand's input of the multiplier's multiplexer: its store and position."""
    if operand.store is Store.TABLE:
        return Operand(Store.TABLE)
    name = operand.name if operand.store is Store.SAMPLE else ""
    return replace(operand, name=name, limb=replace(operand.limb, stop=0, top=True))


def _saturates(statement: Statement) -> bool:
    return statement.bits < statement.total_bits and not statement.clamp


class Assembly:
    """Every state has two slots, which swap roles at each sample: one is read while the other is
    written, so the order of statements is free. Input 0 of the multiplexer for `a` is zero.
    """

    def __init__(self, arithmetic: Arithmetic, program: Program) -> None:
        graph, steps, statements = arithmetic.graph, program.steps, program.statements
        self._delays = {delay.name: delay.source for delay in graph.delays}
        self._states = _numbered(self._delays.values())
        others = (node.name for node in graph.sums if node.name not in self._states)
        self._slots = _numbered(others, 2 * len(self._states))
        self.outputs = _numbered((s.name for s in statements if s.name in graph.outputs), 1)
        """What `to_output` is for each lane. The last of them completes a sample."""
        self._coefficients = _numbered(s.name for s in statements if s.store is Store.COEFFICIENTS)
        self.a_sources = _numbered((source(step.a) for step in steps), 1)
        self.b_sources = _numbered(source(step.b) for step in steps)
        self.indices = _numbered((step.b.index for step in steps if step.b.index), 1)
        self.clamps = _numbered((s.clamp for s in statements if s.clamp), 1)
        self.limits = _numbered(sorted(s.bits for s in statements if _saturates(s)), 1)

        self.table: list[int] = []
        self._columns: dict[tuple[int, ...], int] = {}
        for column in dict.fromkeys(step.b.column for step in steps):
            self._columns[column] = len(self.table) if column else 0
            self.table += column

        self.guard_bits = max(0, -min(step.weight for step in steps))
        self.result_bits = max(s.total_bits for s in statements)
        self.node_bits = max(s.bits for s in statements if s.store is Store.NODES)
        self.node_slots = 2 * len(self._states) + len(self._slots)
        self.coefficient_slots = len(self._coefficients)
        self.coefficient_bits = max(
            (s.bits for s in statements if s.store is Store.COEFFICIENTS), default=0
        )
        spread = arithmetic.law.scale.shifts[0] if arithmetic.law.scale else 0
        self.longest_shift = self.guard_bits + max(s.weight + spread * s.scaled for s in steps)

        self.rows = [self._read(step) | self._write(done) for step, done in program.clocks]
        self.rows[-1]["stop"] = 1
        widths = {name: max(row.get(name, 0) for row in self.rows).bit_length() for name in _FIELDS}
        self.layout = data.StructLayout(widths)

    def slot(self, name: str) -> tuple[int, int]:
        """The slot, and whether it is one of a pair."""
        if name in self._delays:
            return 2 * self._states[self._delays[name]] + 1, 1
        return (2 * self._states[name], 1) if name in self._states else (self._slots[name], 0)

    def _read(self, step: Step | None) -> dict[str, int]:
        if step is None:
            return {}
        a, b = step.a, step.b
        slot, paired = self.slot(a.name) if a.store is Store.NODES else (0, 0)
        return {
            "a_source": self.a_sources[source(a)],
            "a_signed": int(a.limb.top),
            "a_slot": slot,
            "a_paired": paired,
            "b_source": self.b_sources[source(b)],
            "b_signed": int(b.limb.top or b.store is Store.TABLE),
            "b_address": self._columns[b.column] if b.column else self._coefficients[b.name],
            "b_index": self.indices[b.index] if b.index else 0,
            "shift": step.weight + self.guard_bits,
            "scaled": int(step.scaled),
        }

    def _write(self, statement: Statement | None) -> dict[str, int]:
        if statement is None:
            return {}
        if statement.store is Store.COEFFICIENTS:
            return {"to_coefficients": 1, "slot": self._coefficients[statement.name]}
        slot, paired = self.slot(statement.name)
        return {
            "to_nodes": 1,
            "to_output": self.outputs.get(statement.name, 0),
            "slot": slot,
            "paired": paired,
            "limit": self.limits[statement.bits] if _saturates(statement) else 0,
            "clamp": self.clamps[statement.clamp] if statement.clamp else 0,
        }


_FIELDS = (
    *("a_source", "a_signed", "a_slot", "a_paired", "b_source", "b_signed", "b_address", "b_index"),
    *("shift", "scaled", "to_nodes", "to_coefficients", "to_output", "slot", "paired", "limit"),
    *("clamp", "stop"),
)
