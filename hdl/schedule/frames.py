"""The order of the machine's statements: which row of a frame holds each step.

The machine runs one frame after another, and takes at most one sample for each. A sample whose
statements wait on one another may stay for several frames, and leave the rows between to the
samples before and after it. That is modulo scheduling.
"""

import random
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from heapq import heappop, heappush
from typing import NamedTuple

from iirforge.hdl.schedule.formulas import Store
from iirforge.hdl.schedule.statements import Cell, Statement

FETCHED, DECODE, ROW, ADDRESS, CHOOSE = range(1, 6)
"""The first stages of an instruction, in clocks from the one that addresses its row."""
ENDLESS = 1 << 40
_MOST_JITTER = 7


class Depth(NamedTuple):
    """The machine's optional registers: on its operands, on each tile's product, and on a result.

    Each one shortens the clock, and lengthens the wait for a result. The fastest clocks also need
    one on the `limbs` as they leave the RAM, before they are chosen and masked.
    """

    operands: bool
    tiles: bool
    result: bool
    limbs: bool = False

    @property
    def choose(self) -> int:
        return CHOOSE + self.limbs

    @property
    def multiply(self) -> int:
        return self.choose + self.operands

    @property
    def add(self) -> int:
        return self.multiply + self.tiles + 1

    @property
    def pick(self) -> int:
        return self.add + 1

    @property
    def write(self) -> int:
        return self.pick + self.result

    def lag(self, store: Store) -> int:
        """Count the rows from the one that writes a cell to the first that may read it."""
        return self.write + 1 - {Store.ROWS: DECODE, Store.FACTORS: ROW}.get(store, ADDRESS)


@dataclass(frozen=True)
class Slot:
    """A statement whose first step is at the time `start`. Its last step has its first write."""

    statement: Statement
    start: int

    @property
    def end(self) -> int:
        return self.start + len(self.statement.steps) - 1

    @property
    def stop(self) -> int:
        """The time after its last step and its last write."""
        return self.start + span(self.statement)

    @property
    def reads(self) -> Iterator[tuple[int, Cell]]:
        steps = enumerate(self.statement.steps, self.start)
        return ((time, cell) for time, step in steps for cell in step.reads)

    @property
    def writes(self) -> Iterator[tuple[int, Cell]]:
        return enumerate(self.statement.writes, self.end)


class Frame(NamedTuple):
    """Statements lie in the first `usable` times of each `period`, and within one period.

    If they `wrap`, all periods share the same rows.
    """

    period: int = ENDLESS
    usable: int = ENDLESS
    wrap: bool = False


def span(statement: Statement) -> int:
    """Count the rows from a statement's first step to its last write."""
    return len(statement.steps) - 1 + max(1, len(statement.writes))


def ordered(
    statements: list[Statement],
    depth: Depth,
    frame: Frame,
    *,
    in_order: bool = False,
    jitter: int = 0,
    not_before: Callable[[Statement], int] = lambda _: 0,
) -> list[Slot] | None:
    """Of the statements that can start soonest, always take the one that is most waited for.

    Or take the first `in_order`, which keeps fewer numbers alive. None means that one found no
    room. Each `jitter` but 0 delays the statements a little, which may make them fit.
    """
    writer = {cell: i for i, each in enumerate(statements) for cell in each.writes}
    needs = [
        {writer[cell] for step in each.steps for cell in step.reads if cell in writer}
        for each in statements
    ]
    followers, urgency = [list[int]() for _ in statements], [0] * len(statements)
    for i in reversed(range(len(statements))):
        behind = max((urgency[j] + depth.lag(Store.NODES) for j in followers[i]), default=0)
        urgency[i] = len(statements[i].steps) + behind
        for need in needs[i]:
            followers[need].append(i)
    draw = random.Random(jitter)
    rows, readable, slots = _Rows(frame), dict[Cell, int](), list[Slot]()

    def soonest(i: int) -> Slot:
        each = statements[i]
        ready = [max((readable.get(cell, 0) for cell in s.reads), default=0) for s in each.steps]
        order = sorted(range(len(ready)), key=lambda n: (each.steps[n].column, ready[n]))
        start = max(not_before(each), *(ready[n] - place for place, n in enumerate(order)))
        start += int(_MOST_JITTER * draw.random()) if jitter and start else 0
        return Slot(replace(each, steps=tuple(each.steps[n] for n in order)), start)

    waiting, queue = dict[int, Statement](), list[tuple[int, int, int]]()

    def enter(i: int) -> None:
        waiting[i] = (slot := soonest(i)).statement
        heappush(queue, (slot.start, i if in_order else -urgency[i], i))

    for i in (i for i, need in enumerate(needs) if not need):
        enter(i)
    while queue:
        hoped, priority, i = heappop(queue)
        if (start := rows.room(waiting[i], hoped)) is None:
            return None
        if start > hoped:
            heappush(queue, (start, priority, i))
            continue
        slots.append(slot := Slot(waiting[i], start))
        rows.take(slot)
        readable |= {cell: time + depth.lag(cell.store) for time, cell in slot.writes}
        for follower in followers[i]:
            needs[follower].remove(i)
            if not needs[follower]:
                enter(follower)
    return slots


class _Rows:
    """Which rows have a step, and which have a write."""

    def __init__(self, frame: Frame) -> None:
        self._frame, self._steps, self._writes = frame, set[int](), set[int]()

    def _row(self, time: int) -> int:
        return time % self._frame.period if self._frame.wrap else time

    def room(self, statement: Statement, start: int) -> int | None:
        """Find the first time from `start` on at which the statement fits."""
        (period, usable, wrap), steps, rows = self._frame, len(statement.steps), span(statement)
        time, limit = start, start + (period if wrap else ENDLESS) * (rows <= usable)
        while time < limit:
            row = self._row(time)
            if time % period + rows > usable:
                time += period - time % period
            elif self._steps.isdisjoint(range(row, row + steps)) and self._writes.isdisjoint(
                range(row + steps - 1, row + rows)
            ):
                return time
            else:
                time += 1
        return None

    def take(self, slot: Slot) -> None:
        self._steps.update(map(self._row, range(slot.start, slot.end + 1)))
        self._writes.update(map(self._row, range(slot.end, slot.stop)))


def delivery(slots: list[Slot]) -> tuple[int, int]:
    """Return the time from which the output's register is needed, and that of the last write.

    That write may be of another node that saturates, so that the flag is never late for an output.
    """
    gives = [s for s in slots if any(c.store is Store.OUTPUT for c in s.statement.writes)]
    clips = [slot for slot in slots if slot.statement.formula.ends]
    return min(slot.start for slot in gives), max(slot.stop for slot in [*gives, *clips]) - 1


def least_period(slots: list[Slot], depth: Depth, states: dict[str, str]) -> int:
    """Return the shortest period in which one sample does not disturb the next.

    A state has two cells, which samples write in turn. Any other number has one.
    """
    written = {cell: time for slot in slots for time, cell in slot.writes}
    paired, (claim, last) = set(states.values()), delivery(slots)
    needs = [last - claim + depth.write + 2]
    for time, cell in (timed for slot in slots for timed in slot.reads):
        if cell.store is Store.GIVEN:
            needs.append(time + ADDRESS + 1)
        elif cell.name in states:
            write = written[cell._replace(name=states[cell.name])]
            needs += [write + depth.lag(cell.store) - time, time - write]
        elif cell in written:
            needs.append(-((written[cell] - time) // (1 + (cell.name in paired))))
    return max(needs)
