"""A `Program` as the contents of memories, and the sizes of the machine that runs it."""

from collections.abc import Hashable, Iterable
from typing import TypeVar

from iirforge.hdl.schedule.allocation import Allocation
from iirforge.hdl.schedule.formulas import Column, Entry, Store
from iirforge.hdl.schedule.frames import Slot, delivery
from iirforge.hdl.schedule.instructions import Instruction, OperandKind, encoded
from iirforge.hdl.schedule.law_formulas import PART_BITS
from iirforge.hdl.schedule.machine_sizes import machine_tiles
from iirforge.hdl.schedule.microcode import Program
from iirforge.hdl.schedule.placement import MachineSize
from iirforge.hdl.schedule.statements import Cell, Statement, Step
from iirforge.quant.design import HardwareSettings
from iirforge.quant.fixed.formats import signed_bits

K = TypeVar("K", bound=Hashable)
WORD = "the word"
"""The name that all pieces of a banked word have, since they come on the same wires."""
_PAGE = 2048


def _numbered(keys: Iterable[K], start: int = 0) -> dict[K, int]:
    return {key: i for i, key in enumerate(dict.fromkeys(keys), start)}


def _width(cell: Cell) -> int:
    """Return the width of a cell's place in RAM. A factor's lower limb gains a sign."""
    limb = cell.limb
    signs = {Store.FACTORS: not limb.top, Store.ROWS: -1}.get(cell.store, 0)
    return limb.stop - limb.start + signs


class Assembly:
    """Assembles a program into `rows`, where each of the `decoders` stands for a group of fields.

    The RAM of factors starts with its `contents`. If the law runs in slices, those begin with two
    banks for each word, and the `reset_bank` with the factors after reset. Then come the factors
    that are soon used up, which end the `writable` part, and then constants and tables.

    Each dictionary that is named for a field of the instructions numbers that field's choices.
    `masks` has one for each side on which nodes are read: `a` for operands, and `c` for addends.
    """

    def __init__(self, program: Program, hardware: HardwareSettings) -> None:
        self.program, self.hardware, statements = program, hardware, program.statements
        steps = [step for statement in statements for step in statement.steps]
        writes = [(each, cell) for each in statements for cell in each.writes]
        self._banked = program.retuning.at_reset if program.retuning else {}
        self.bank_bits, allocation = (len(self._banked) - 1).bit_length(), Allocation(program)
        self._slots, self._paired = allocation.slots, allocation.paired
        self._slots |= _numbered(self._banked)
        self.state_slots = allocation.state_slots
        self.words = hardware.channels if hardware.per_channel_tuning else 1
        self.contents = [0] * (2 * self.words << self.bank_bits) * bool(self._banked)
        self.reset_bank = range(len(self.contents), len(self.contents) + len(self._banked))
        self.contents += self._banked.values()
        self.node_slots = allocation.allocate(Store.NODES, self.state_slots)
        self.writable = allocation.allocate(Store.FACTORS, len(self.contents))
        self.row_slots = allocation.allocate(Store.ROWS, 0)
        self.contents += [0] * (self.writable - len(self.contents))
        columns = [step.factor for step in steps if isinstance(step.factor, Column)]
        self._addresses = self._tables(columns)
        self.residue_bits = max([0, *(column.residue_bits for column in columns)])
        self.outputs = _numbered(cell for _, cell in writes if cell.store is Store.OUTPUT)
        self._slots |= self.outputs

        self.widths = {
            store: max([1, *(_width(cell) for _, cell in writes if cell.store is store)])
            for store in Store
        }
        stored = signed_bits(min(self.contents), max(self.contents))
        self.widths[Store.FACTORS] = max(
            2, 2 * self.residue_bits, self.widths[Store.FACTORS], stored
        )
        self.result_bits = max(self.widths[cell.store] for _, cell in writes)
        addends = [step.addend for step in steps if step.addend]
        self.addend_shift = addends[0].shift if addends else None
        operands = [step.operand for step in (*steps, *addends) if step.operand]
        self.operand_bits = max([2, *(_width(cell) + (not cell.limb.top) for cell in operands)])
        self.given = _numbered(self._given(c) for c in operands if c.store is Store.GIVEN)
        sides = {"a": steps, "c": addends} if addends else {"a": steps}
        self.masks = {side: _numbered([0, *map(self._mask, each)]) for side, each in sides.items()}
        self.initials = _numbered(sorted({each.initial for each in statements}), 1)
        self._size_accumulator(statements, writes)

        used = MachineSize(self.operand_bits, self.widths[Store.FACTORS])
        self.tiles = machine_tiles(used, hardware)
        self.claim, self.finish = delivery(list(program.slots))
        self.rows, self.decoders = encoded(self._instructions(), hardware)

    @property
    def page_bits(self) -> int:
        """The address bits of a channel's states."""
        return max(self.state_slots - 1, 0).bit_length()

    @property
    def node_rows(self) -> int:
        return self.node_slots + (self.hardware.channels - 1 << self.page_bits)

    @property
    def pages(self) -> list[list[int]]:
        """Cut the factors into pages, each of which is blocks side by side with no multiplexer."""
        return [
            self.contents[start : start + _PAGE] for start in range(0, len(self.contents), _PAGE)
        ]

    @property
    def _a_constant(self) -> int:
        """The address of a factor that is known from power-up."""
        return min(self._addresses.values())

    def patterns(self, side: str) -> list[tuple[int, ...]]:
        """Say, for each bit of an operand, which of that side's masks keep it."""
        masks = self.masks[side]
        return [tuple(mask >> bit & 1 for mask in masks) for bit in range(self.operand_bits)]

    @property
    def law_reads_bank(self) -> bool:
        slots = self.program.retuning.slots if self.program.retuning else ()
        return any(cell in self._banked for slot in slots for _, cell in slot.reads)

    def slots(self, name: str) -> list[int]:
        """List the slots in which the limbs of a node are kept."""
        return [n for c, n in self._slots.items() if (c.store, c.name) == (Store.NODES, name)]

    def _tables(self, columns: list[Column]) -> dict[tuple[int, ...], int]:
        """Store each different column once, the shortest first, and return their addresses."""
        addresses = {}
        for values in sorted(dict.fromkeys(column.values for column in columns), key=len):
            addresses[values] = len(self.contents)
            self.contents += values
        return addresses

    def _given(self, cell: Cell) -> tuple[Cell, int]:
        """Return a given operand, and for a piece of the word, its place in its register."""
        if (start := self.program.pieces.get(cell.name)) is None:
            return cell, 0
        return cell._replace(name=WORD), start % PART_BITS

    def _mask(self, step: Step) -> int:
        high = self.operand_bits if step.high is None else min(step.high, self.operand_bits)
        return (1 << high) - (1 << step.low) if step.operand else 0

    def _size_accumulator(
        self, statements: list[Statement], writes: list[tuple[Statement, Cell]]
    ) -> None:
        """Size the accumulator, and the total: its last sum, with dropped bits `below`.

        `windows` and `limits` count bits from the lowest of the total.
        """
        digit, clipping = self.program.size.digit, [s for s in statements if s.formula.ends]
        starts = [each.window(cell) for each, cell in writes]
        self.below = max(0, *(-start for start in starts), *(-each.lowest for each in clipping))
        self.window_bits = dict[int, int]()
        for start, (_, cell) in sorted(zip(starts, writes, strict=True), key=lambda pair: pair[0]):
            known = self.window_bits.get(start + self.below, 0)
            self.window_bits[start + self.below] = max(known, self.widths[cell.store])
        self.windows = _numbered(self.window_bits)
        self.limit_bits = dict[tuple[int, int], int]()
        for each in clipping:
            bits = signed_bits(0, each.bounds(digit)[1] + 1) + self.below
            key = self._limit(each)
            self.limit_bits[key] = max(bits, self.limit_bits.get(key, 0))
        self.limits = _numbered(self.limit_bits, 1)
        self.bounds = _numbered(self._bound(s, cell) for s in clipping for cell in s.writes)
        tops = (start + bits for start, bits in self.window_bits.items())
        self.total_bits = max([*tops, *self.limit_bits.values()])
        exact = signed_bits(0, max(each.bounds(digit)[0] for each in statements))
        self.most_drops = max(sum(each.drops) for each in statements)
        needed = self.total_bits - self.below + digit * self.most_drops
        self.accumulator_bits = max(2, min(exact, needed))

    def _limit(self, statement: Statement) -> tuple[int, int]:
        """Return the least total that needs no saturation, and the least that is too great."""
        (low, high), shift = statement.formula.ends or (0, 0), statement.lowest + self.below
        return low << shift, high + 1 << shift

    def _bound(self, statement: Statement, cell: Cell) -> tuple[int, int]:
        """Return what is written to `cell` if the statement saturates at either end."""
        (low, high), start = self._limit(statement), statement.window(cell) + self.below
        return (low >> start) % (1 << self.result_bits), (high - 1 >> start) % (
            1 << self.result_bits
        )

    def _instructions(self) -> list[Instruction]:
        program, law = self.program, self.program.retuning
        period, own = program.interval, program.own_rows
        rows: list[Instruction] = [{} for _ in range(own + (law.count * law.rows if law else 0))]
        for slot in program.slots:
            self._enter(rows, slot, slot.start % period, slot.start // period)
        for slot in law.slots if law else ():
            assert law
            self._enter(rows, slot, own + slot.start // period * law.rows + slot.start % period, 0)
        return rows

    def _enter(self, rows: list[Instruction], slot: Slot, first: int, turn: int) -> None:
        statement, end = slot.statement, first + slot.end - slot.start
        for row, step, drops in zip(rows[first:], statement.steps, statement.drops, strict=False):
            row |= self._read(step) | {"drops": int(drops), "turn": turn}
        limit = {}
        if statement.formula.ends:
            limit = {
                "limit": self.limits[self._limit(statement)],
                "quiet": int(statement.formula.quiet),
            }
        rows[first] |= {"initial": self.initials[statement.initial]}
        rows[end] |= {"ends": 1} | limit
        for row, cell in zip(rows[end:], statement.writes, strict=False):
            row |= self._write(statement, cell) | limit

    def _operand(self, side: str, step: Step) -> Instruction:
        operand, states, row = step.operand, self.program.states, {}
        assert operand
        if operand.store is Store.GIVEN:
            row["part"] = self.program.pieces.get(operand.name, 0) // PART_BITS
            kind, slot = OperandKind.GIVEN, self.given[self._given(operand)]
        elif operand.name in states:
            new = operand._replace(name=states[operand.name])
            kind, slot = OperandKind.DELAYED, self._slots[new] + 1
        else:
            kind = OperandKind.PAIRED if operand in self._paired else OperandKind.NODE
            slot = self._slots[operand]
        row |= {"kind": int(kind), "slot": slot, "mask": self.masks[side][self._mask(step)]}
        row["once"] = int(step.once)
        return {f"{side}_{name}": value for name, value in row.items()}

    def _read(self, step: Step) -> Instruction:
        if step.operand is None:
            # Zero times a row that was never written is zero, but is unknown to a simulator.
            return {} if self.hardware.preloaded else {"b_address": self._a_constant}
        factor, row = step.factor, self._operand("a", step)
        row |= self._operand("c", step.addend) if step.addend else {}
        if isinstance(factor, Cell):
            return row | {"b_address": self._slots[factor], "b_banked": int(factor in self._banked)}
        return row | {
            "b_address": self._addresses[factor.values] + (factor.entry is Entry.NEXT_KNOT),
            "b_indexed": int(step.row is not None),
            "b_row": self._slots[step.row] if step.row else 0,
            "b_knot": int(factor.entry in (Entry.KNOT, Entry.NEXT_KNOT)),
            "b_residue": int(factor.entry is Entry.RESIDUE),
        }

    def _write(self, statement: Statement, cell: Cell) -> Instruction:
        return {
            f"to_{cell.store.name.lower()}": 1,
            "slot": self._slots[cell],
            "to_pair": int(cell in self._paired),
            "to_bank": int(cell in self._banked),
            "lower": int(cell.store is Store.FACTORS and not cell.limb.top),
            "window": self.windows[statement.window(cell) + self.below],
            "bound": self.bounds[self._bound(statement, cell)] if statement.formula.ends else 0,
        }
