"""Products by constants as adders, which all the constants of one signal share.

A product that two sums need is formed once. Signals that have one constant in a sum are added
first. A piece of a wide constant that is zero or a power of two takes no DSP block. With a `clock`,
loops and the whole of a tuned filter keep to signed digits, whose adders are the fewest in series.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from amaranth import signed

from iirforge.hdl.schedule.adder_graphs import Addend, AdderGraph, adder_graph
from iirforge.hdl.schedule.datapath import Datapath, Part
from iirforge.hdl.schedule.operations import Operand


class Weighted(NamedTuple):
    """This term of a sum is the node `source` times a whole number, its `weight`."""

    source: str
    weight: int


class Multiples:
    """Lowers weighted terms to parts. It plans for the `sums` that are expected to come.

    Terms of one sum whose weights have the same odd part are added first, and multiplied once.
    """

    def __init__(
        self, path: Datapath, values: Mapping[str, Operand], sums: Iterable[Sequence[Weighted]]
    ) -> None:
        self._path, self._values = path, values
        wanted = defaultdict[str, list[int]](list)
        for terms in sums:
            for multiple, (term, *others) in _alike(terms).items():
                if multiple > 1 and not others:
                    wanted[term.source].append(multiple)
        self._graphs = {name: adder_graph(tuple(sorted(each))) for name, each in wanted.items()}
        self._built: dict[tuple[str, int], Part] = {}

    def parts(self, terms: Sequence[Weighted]) -> list[Part]:
        alike, parts = _alike(terms), list[Part]()
        for term in (term for term in terms if term.weight):
            own = Addend.of(term.weight)
            if own.multiple == 1 or len(group := alike[own.multiple]) == 1:
                parts += self._times(term.source, self._values[term.source], own)
            elif group[0] is term:
                parts += self._together(group, own.multiple)
        return parts

    def _together(self, terms: list[Weighted], multiple: int) -> list[Part]:
        addends = ((Addend.of(term.weight), self._values[term.source]) for term in terms)
        sign, value, shift = self._path.tree([(a.sign, x, a.shift) for a, x in addends])
        name = self._path.unique("_with_".join(term.source for term in terms[:2]))
        total = self._path.named(name, value, value.shape)
        return self._times(name, total, Addend(sign, multiple, shift))

    def _times(self, name: str, value: Operand, factor: Addend) -> list[Part]:
        if factor.multiple == 1:
            return [(factor.sign, value, factor.shift)]
        graph = self._graphs.get(name)
        if not (graph and factor.multiple in graph.sums):
            graph = adder_graph((factor.multiple,))
        whole = (Addend(1, factor.multiple, 0),)
        addends = whole if factor.multiple in graph.shared else graph.sums[factor.multiple]
        parts = self._added(name, value, graph, addends)
        return [(factor.sign * sign, each, factor.shift + shift) for sign, each, shift in parts]

    def _added(
        self, name: str, value: Operand, graph: AdderGraph, addends: Sequence[Addend]
    ) -> list[Part]:
        parts = []
        for sign, multiple, shift in addends:
            if multiple > 1 and (name, multiple) not in self._built:
                own, total, _ = self._path.tree(
                    self._added(name, value, graph, graph.sums[multiple])
                )
                title = self._path.unique(f"{name}_times_{'minus_' * (own < 0)}{multiple}")
                shape = signed(len(value) + multiple.bit_length())
                self._built[name, multiple] = own, self._path.named(title, total, shape), 0
            own, total, _ = self._built.get((name, multiple), (1, value, 0))
            parts.append((sign * own, self._path.again(total), shift))
        return parts


def _alike(terms: Sequence[Weighted]) -> dict[int, list[Weighted]]:
    """Group the terms that are not zero by the odd part of their weights."""
    groups = defaultdict[int, list[Weighted]](list)
    for term in terms:
        if term.weight:
            groups[Addend.of(term.weight).multiple].append(term)
    return groups
