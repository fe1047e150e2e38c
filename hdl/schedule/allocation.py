"""Which slot of the machine's RAMs keeps each limb."""

from collections.abc import Sequence
from dataclasses import dataclass

from iirforge.hdl.schedule.formulas import Store
from iirforge.hdl.schedule.frames import ENDLESS, Slot
from iirforge.hdl.schedule.microcode import Program
from iirforge.hdl.schedule.statements import Cell


@dataclass
class _Vacancy:
    """A slot of a state's pair is free from `start` to `stop`, but for the times `taken`."""

    slot: int
    start: int
    stop: int
    taken: int = 0


class Allocation:
    """Gives each limb one of the `slots`, for as long as it is needed.

    Every limb of a state has two, which swap roles at each sample: the even one is written while
    the odd one still has the old value. These `state_slots` come first in the RAM of nodes. Most of
    the time one of the two is free, and other nodes lodge there. All of those are `paired`.
    """

    def __init__(self, program: Program) -> None:
        self._program, sources, period = program, set(program.states.values()), program.interval
        written, read = _lives(program.slots)
        states = [cell for cell in written if cell.store is Store.NODES and cell.name in sources]
        self.slots = {cell: 2 * i for i, cell in enumerate(states)}
        self.state_slots, vacancies = 2 * len(states), []
        for cell, even in self.slots.items():
            old = (
                cell._replace(name=n) for n, source in program.states.items() if source == cell.name
            )
            last = max(
                read.get(cell, written[cell]) - period, *(read.get(c, -ENDLESS) for c in old)
            )
            before = _Vacancy(even, last - period, written[cell])
            vacancies.append([before, _Vacancy(even + 1, last, written[cell] + period)])
        for cell, time in written.items():
            if cell.store is Store.NODES and cell not in self.slots:
                self._lodge(cell, time, read[cell], vacancies)
        self.paired = set(self.slots)

    def _lodge(self, cell: Cell, start: int, stop: int, vacancies: list[list[_Vacancy]]) -> None:
        times, period = (1 << stop) - (1 << start), self._program.interval
        for even, odd in vacancies:
            for each in (odd, even):
                if each.start <= start and stop <= each.stop and not each.taken & times:
                    self.slots[cell], each.taken = each.slot, each.taken | times
                    # This sample's odd slot is the even one of the next, which may come any later.
                    if each is odd:
                        even.start = max(even.start, stop - period)
                    else:
                        odd.stop = min(odd.stop, start + period)
                    return

    def allocate(self, store: Store, first: int) -> int:
        """Give the other limbs of a store slots from `first` on, and return the end of those."""
        program = self._program
        first += self._colour(program.slots, store, first, program.interval)
        law = program.retuning.slots if program.retuning else ()
        return first + self._colour(law, store, first, ENDLESS)

    def _colour(self, slots: Sequence[Slot], store: Store, first: int, period: int) -> int:
        """Give each limb the lowest slot that is free from its write to its last read."""
        (written, read), taken = _lives(slots), list[int]()
        for cell, time in written.items():
            if cell.store is store and cell not in self.slots:
                rows = (1 << read[cell] - time) - 1 << time % period
                rows |= rows >> period
                place = next((i for i, used in enumerate(taken) if not used & rows), len(taken))
                taken[place : place + 1] = [rows | sum(taken[place : place + 1])]
                self.slots[cell] = first + place
        return len(taken)


def _lives(slots: Sequence[Slot]) -> tuple[dict[Cell, int], dict[Cell, int]]:
    """Return when each cell is written, in that order, and when it is last read."""
    writes = sorted((timed for slot in slots for timed in slot.writes), key=lambda timed: timed[0])
    reads = sorted((timed for slot in slots for timed in slot.reads), key=lambda timed: timed[0])
    return {cell: time for time, cell in writes}, {cell: time for time, cell in reads}
