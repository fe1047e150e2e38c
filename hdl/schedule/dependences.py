"""The order that operations must keep: who reads whom, and which of them form feedback loops."""

from collections import defaultdict
from graphlib import TopologicalSorter

from iirforge.hdl.schedule.feedback import components
from iirforge.hdl.schedule.lowering import Lowering
from iirforge.hdl.schedule.operations import Operation, Product, Recall

_WIDEST_GAP = 6
"""No product needs more clocks than this to reach the next."""


class Dependences:
    """Records which operations read which. `groups` lists each loop or lone operation, in order."""

    def __init__(self, lowering: Lowering) -> None:
        self.lowering, operations = lowering, lowering.operations
        self.products = [each for each in operations if isinstance(each, Product)]
        self.sources = {
            each: [operand.source for operand in each.operands if operand.source]
            for each in operations
        }
        self.readers: dict[Operation, list[Operation]] = {each: [] for each in operations}
        for each in operations:
            for source in [each.source] if isinstance(each, Recall) else self.sources[each]:
                self.readers[source].append(each)
        place = {each: i for i, each in enumerate(operations)}
        edges = [(place[each], place[r]) for each in operations for r in self.readers[each]]
        labels = components(len(operations), edges)
        self.group = dict(zip(operations, labels, strict=True))
        self.looped = {
            each
            for each in operations
            if isinstance(each, Recall) and self.group[each] == self.group[each.source]
        }
        self.loops = {self.group[each] for each in self.looped}
        # Within a loop, those with the longest chain of products behind them choose first.
        chain: dict[Operation, int] = {}
        for each in reversed(operations):
            behind = (r for r in self.readers[each] if self.group[r] == self.group[each])
            longest = max((chain[r] for r in behind if not isinstance(r, Recall)), default=0)
            chain[each] = longest + isinstance(each, Product)
        self._chain = chain
        members: dict[int, list[Operation]] = defaultdict(list)
        order = TopologicalSorter[int]()
        for each in operations:
            members[self.group[each]].append(each)
            order.add(self.group[each])
        for earlier, later in edges:
            if labels[earlier] != labels[later]:
                order.add(labels[later], labels[earlier])
        self.groups = [sorted(members[n], key=lambda op: -chain[op]) for n in order.static_order()]

    def phases(self, multipliers: int, interval: int) -> dict[Operation, int] | None:
        """Give each product a clock of the beat, if every loop can start as a beat does.

        It is list scheduling of all loops at once, with the widest gap that fits between products
        in series. None if no products are in series, since then any order will do.
        """
        order = sorted(self.products, key=lambda each: -self._chain[each])
        bits: dict[Operation, int] = {each: 1 << place for place, each in enumerate(order)}
        needs: dict[Operation, int] = {}
        for each, sources in self.sources.items():
            needs[each] = 0
            for source in sources:
                if self.group[source] == self.group[each]:
                    needs[each] |= needs[source] | bits.get(source, 0)
        longest = max(self._chain.values())
        for gap in range(min(interval // longest, _WIDEST_GAP), 0, -1) if longest > 1 else ():
            found: dict[Operation, int] = {}
            started, pending = [0] * gap, order
            for clock in range(interval - gap + 1):
                free = [each for each in pending if not needs[each] & ~started[-gap]][:multipliers]
                found |= dict.fromkeys(free, clock)
                started.append(started[-1] + sum(bits[each] for each in free))
                if not (pending := [each for each in pending if each not in found]):
                    return found
        return None
