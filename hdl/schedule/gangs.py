"""Long sums of wide products, as in a direct form, on a gang of multipliers side by side.

A gang is as wide as the widest operand, once that is shifted to its weight in the sum. So its one
accumulator needs no shifter, and takes the products in the graph's order. Each operand is read only
in its own step, so a loop closes if its own products come last.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import partial

from amaranth import Value

from iirforge.hdl.schedule.limbs import Limb
from iirforge.hdl.schedule.operations import Operand, Operation, Product
from iirforge.quant.fixed.arithmetic import Arithmetic
from iirforge.quant.search.cost import limbs

ANY_WIDTH = 1 << 12
"""This stands for the width of a gang's wider port."""
TO_ACCUMULATOR = 3
"""The clocks from reading two operands to accumulating their product."""
_FEWEST_PRODUCTS = 5
"""A shorter sum does not repay the clock in which the accumulator starts afresh."""


@dataclass(eq=False)
class GangedSum(Product):
    """A job for a gang: `offset` plus the products of its steps, none shifted or subtracted."""

    offset: int = 0

    @property
    def span(self) -> int:
        """One clock before the steps sets the accumulator to the `offset`."""
        return len(self.steps) + 1

    def lag(self, source: Operation) -> int:
        return [operand.source for operand in self.operands].index(source) // 2


def suits_gangs(arithmetic: Arithmetic) -> bool:
    """Tell whether all products are in long sums, and are added, tuned and of a fixed scale."""
    graph, law = arithmetic.graph, arithmetic.law
    counts = {sum(bool(term.coefficient) for term in node.terms) for node in graph.sums} - {0}
    tuned = all(law.coefficients[name].field for name in graph.coefficients) and not law.scales
    adds = all(term.sign > 0 for term in graph.products)
    return tuned and adds and min(counts, default=0) >= _FEWEST_PRODUCTS


def gang_size(sums: Iterable[Product], port: int) -> int:
    """Count the multipliers, with a wider `port` of so many bits, that one gang needs."""
    return max(limbs(len(wide), port) for each in sums for wide in each.operands[::2])


def steps_of(a: Operand, b: Operand, shift: int, port: int) -> Iterator[tuple[Operand, Operand]]:
    """Split `a * b << shift` into products whose second factor fits a signed `port`.

    The limbs are cut from the top, which keeps their weights, and so the first factors, least.
    """
    wide, narrow = (a, b) if len(a) > len(b) else (b, a)
    stop = len(narrow)
    while stop:
        top = stop == len(narrow)
        start = max(0, stop - port + (not top))
        shifted = wide.wired(partial(Value.shift_left, amount=shift + start))
        yield shifted, narrow.limb(Limb(start, stop, top))
        stop = start
