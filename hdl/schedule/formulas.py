"""What the machine computes, as whole numbers: formulas, each of which is a sum of products.

A product has an operand, which the machine keeps among its nodes, and a factor, which it keeps
among its tables. A plain addition has the factor 1. The accumulator only adds, so a term's sign
goes into its factor. Nothing here depends on the size of the machine.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import Enum, auto

from iirforge.model.sfg.graph import Sum, Term
from iirforge.quant.fixed.arithmetic import Arithmetic
from iirforge.quant.fixed.formats import signed_bits

ONE = "the number 1"


class Store(Enum):
    NODES = auto()
    """The RAM of operands."""
    GIVEN = auto()
    """The operands that come from outside: the sample's lanes, and the fields of the word."""
    FACTORS = auto()
    """The RAM of factors, which holds the tables too."""
    ROWS = auto()
    """The RAM of the rows at which tables are read."""
    OUTPUT = auto()


class Entry(Enum):
    """The part of a table's entry that a product takes. Each keeps the weight of a knot."""

    WHOLE = auto()
    KNOT = auto()
    NEXT_KNOT = auto()
    RESIDUE = auto()


@dataclass(frozen=True)
class Masked:
    """The number `name`, with its bits below `start` cleared, and those from `stop` on.

    If it counts only `once`, all its bits are cleared after a channel's first sample.
    """

    name: str
    start: int = 0
    stop: int | None = None
    once: bool = False


@dataclass(frozen=True)
class Column:
    """A factor that is `values[row]`, where `row` names a formula. A constant has no row.

    Each entry of a packed table is a knot above a residue of `residue_bits`.
    """

    values: tuple[int, ...]
    row: str | None = None
    entry: Entry = Entry.WHOLE
    residue_bits: int = 0


@dataclass(frozen=True)
class Computed:
    """A factor of `bits` bits that the machine computes, as `source` times `multiple`."""

    source: Masked
    multiple: Column
    bits: int


@dataclass(frozen=True)
class Product:
    """`operand * factor * 2**weight`, in steps of the formula's result."""

    operand: Masked
    factor: Column | Computed
    weight: int = 0


@dataclass(frozen=True)
class Formula:
    """The sum of `products`, rounded to nearest if it `rounds`, and otherwise down. It has `bits`.

    It saturates at its `ends`, if it has them, and that counts as clipping unless it is `quiet`.
    """

    name: str
    products: tuple[Product, ...]
    bits: int
    rounds: bool = False
    ends: tuple[int, int] | None = None
    quiet: bool = False
    store: Store = Store.NODES


def times(operand: Masked, constant: int, weight: int = 0) -> tuple[Product, ...]:
    """Multiply by a constant, whose factors of two go into the weight."""
    zeros = (constant & -constant).bit_length() - 1
    return (Product(operand, Column((constant >> zeros,)), weight + zeros),) if constant else ()


class GraphFormulas:
    """The graph as `formulas`. `states` gives, for each delay, the formula whose value it keeps.

    A sum that only drops low bits of another node has no formula: its readers mask that node.
    `tuned` gives the factor for a tuned coefficient with a sign.
    """

    def __init__(self, arithmetic: Arithmetic, tuned: Callable[[str, int], Computed]) -> None:
        self._arithmetic, self._tuned, graph = arithmetic, tuned, arithmetic.graph
        self._views: dict[str, tuple[Masked, int]] = {}
        self._kept = {*graph.outputs, *(delay.source for delay in graph.delays)}
        self.formulas = [formula for node in graph.sums if (formula := self._sum(node))]
        self.states = {delay.name: delay.source for delay in graph.delays}
        for name, source in self.states.items():
            if source in self.states:
                self.states[name], bits = f"{source} again", arithmetic.format(source).bits
                if all(formula.name != self.states[name] for formula in self.formulas):
                    self.formulas.append(Formula(self.states[name], times(Masked(source), 1), bits))

    def _sum(self, node: Sum) -> Formula | None:
        addition, result = self._arithmetic.addition(node), self._arithmetic.format(node.name)
        terms = (self._term(term, shift - addition.drop) for term, shift in addition.terms)
        products = tuple(product for term in terms for product in term)
        bound = (addition.bound >> addition.drop) + 1
        clips = result.saturates and signed_bits(-bound, bound) > result.bits
        ends, rounds = result.ends if clips or result.limits else None, bool(addition.offset)
        copies = len(products) == 1 and products[0].factor == Column((1,))
        if copies and not (ends or rounds or node.name in self._kept):
            operand, weight = products[0].operand, products[0].weight
            if -weight < self._arithmetic.format(operand.name).bits:
                self._views[node.name] = Masked(operand.name, max(operand.start, -weight)), weight
                return None
        return Formula(node.name, products, result.bits, rounds, ends)

    def _term(self, term: Term, weight: int) -> tuple[Product, ...]:
        operand, shift = self._views.get(term.source, (Masked(term.source), 0))
        if term.coefficient is None:
            return times(replace(operand, once=term.once), term.sign, weight + shift)
        coefficient = self._arithmetic.law.coefficients[term.coefficient]
        if coefficient.field is None and not coefficient.scale:
            return times(operand, term.sign * coefficient.bases[0], weight + shift)
        return (Product(operand, self._tuned(term.coefficient, term.sign), weight + shift),)
