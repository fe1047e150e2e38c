"""A graph with every word length chosen: all that decides the output, and nothing about time."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from graphlib import TopologicalSorter

import numpy as np

from iirforge.model.arrays import Floats, Integers
from iirforge.model.sfg.graph import INPUT, UNIT, Graph, Sum, Term
from iirforge.model.tuning.register import Codes, Field, Register
from iirforge.quant.fixed.coefficients import Coefficient, Derived, Part, Scale
from iirforge.quant.fixed.formats import FixedFormat, Rounding
from iirforge.quant.fixed.motion import Motion
from iirforge.quant.fixed.recurrence import Recurrence

_WHOLE = FixedFormat(2, 0)


@dataclass(frozen=True)
class Law:
    """The integer tuning law: from the register's codes to every coefficient.

    It is a feed-forward graph. A coefficient is a table of a field, or of a `derived` code, which
    is computed from fields, mantissas and other such codes. Some coefficients serve only that.
    A mixer's are tables of a sum of the graph, its angle, whose bits they read as a code.
    """

    coefficients: dict[str, Coefficient]
    derived: dict[str, Derived] = field(default_factory=dict)

    @cached_property
    def scales(self) -> list[Scale]:
        """The different exponents of its coefficients."""
        return list(dict.fromkeys(c.scale for c in self.coefficients.values() if c.scale))

    @cached_property
    def nodes(self) -> dict[str, Coefficient | Derived]:
        """The coefficients and the derived codes, each after all that it reads."""
        if not self.derived:
            return dict(self.coefficients)
        nodes = dict(sorted((self.coefficients | self.derived).items()))
        order = TopologicalSorter({name: node.reads for name, node in nodes.items()}).static_order()
        return {name: nodes[name] for name in order if name in nodes}

    def prefixed(self, prefix: str) -> "Law":
        """The same law, with `prefix` before the name of every field, code and coefficient."""

        def coefficient(own: Coefficient) -> Coefficient:
            scale = own.scale and replace(own.scale, field=prefix + own.scale.field)
            return replace(own, field=own.field and prefix + own.field, scale=scale)

        def code(own: Derived) -> Derived:
            parts = (
                Part(p.weight, prefix + p.source, p.factor and prefix + p.factor) for p in own.parts
            )
            return replace(own, parts=tuple(parts))

        return Law(
            {prefix + name: coefficient(each) for name, each in self.coefficients.items()},
            {prefix + name: code(each) for name, each in self.derived.items()},
        )

    @classmethod
    def joined(cls, laws: Sequence["Law"]) -> "Law":
        """Merge laws that share no names into one."""
        return cls(
            {name: each for law in laws for name, each in law.coefficients.items()},
            {name: each for law in laws for name, each in law.derived.items()},
        )

    def part(self, names: Iterable[str]) -> "Law":
        """Return the coefficients `names`, with all that they are computed from."""
        kept, pending = set[str](), list(names)
        while pending:
            if (name := pending.pop()) in self.nodes and name not in kept:
                kept.add(name)
                scale = getattr(node := self.nodes[name], "scale", None)
                pending += node.reads + ([scale.field] if scale else [])
        return Law(
            {name: each for name, each in self.coefficients.items() if name in kept},
            {name: each for name, each in self.derived.items() if name in kept},
        )

    @property
    def reads(self) -> list[str]:
        """The codes that it is computed from: fields of the register, and angles."""
        names = [name for node in self.nodes.values() for name in node.reads]
        names += (scale.field for scale in self.scales)
        return [name for name in dict.fromkeys(names) if name not in self.nodes]

    def fields(self, name: str) -> set[str]:
        """The fields of the register that the coefficient or code `name` depends on."""
        node = self.derived.get(name) or self.coefficients.get(name)
        if node is None or not self.derived:
            return set(node.reads) if node else {name}
        return set().union(*map(self.fields, node.reads))

    def evaluated(self, codes: Codes) -> dict[str, Integers]:
        """Extend `codes` with the value of every derived code and every mantissa."""
        known = dict(codes)
        for name, node in self.nodes.items():
            if isinstance(node, Derived):
                known[name] = node.code(known)
            else:
                known[name] = node.mantissa(known if self.derived else codes)
        return known

    def shifts(self, name: str, codes: Codes) -> Integers:
        """Find how far the scale shifts the coefficient `name` right, at each tuning."""
        if not (scale := self.coefficients[name].scale):
            return np.zeros(1, np.int64)
        return scale.shift((self.evaluated(codes) if self.derived else codes)[scale.field])

    def folded(self, code: Derived) -> Derived:
        """Multiply the constants that `code` reads into its weights and its offset."""
        offset, parts = code.offset, list[Part]()
        for part in code.parts:
            weight, tuned = part.weight, []
            for source in filter(None, (part.source, part.factor)):
                if (c := self.coefficients.get(source)) and not c.field:
                    weight *= c.bases[0]
                else:
                    tuned.append(source)
            offset += 0 if tuned else weight
            parts += [Part(weight, *tuned)] if tuned and weight else []
        return replace(code, parts=tuple(parts), offset=offset)

    def spread(self, name: str) -> int:
        """How far the scale can shift the coefficient `name`."""
        return scale.shifts[0] if (scale := self.coefficients[name].scale) else 0

    def format(self, name: str) -> FixedFormat:
        """The format of the coefficient `name` with the scale multiplied in."""
        coefficient, spread = self.coefficients[name], self.spread(name)
        return FixedFormat(coefficient.bits + spread, coefficient.frac_bits + spread)

    def extremes(self, name: str) -> tuple[int, ...]:
        """Return integers, in its `format`, between which the coefficient `name` stays."""
        coefficient, highest = self.coefficients[name], self.format(name).highest
        return (-highest, highest) if coefficient.field else coefficient.bases

    def integers(self, codes: Codes) -> dict[str, Integers]:
        """Compute each coefficient at each tuning, in its `format`. A constant has one entry."""
        known = self.evaluated(codes)
        integers = {name: known[name] for name in self.coefficients}
        for scale in self.scales:
            raised = scale.shifts[0] - scale.shift(known[scale.field])
            shifted = (name for name, c in self.coefficients.items() if c.scale == scale)
            integers |= {name: integers[name] << raised for name in shifted}
        return integers

    def values(self, codes: Codes) -> dict[str, Floats]:
        """Compute each coefficient at each tuning, as a real number."""
        integers = self.integers(codes)
        return {name: np.ldexp(n, -self.format(name).frac_bits) for name, n in integers.items()}


@dataclass(frozen=True)
class Addition:
    """A sum in integers:

        total = offset + sum(term.sign * coefficient * source << shift for term, shift in terms)
        value = total >> drop, then saturated if the sum's format says so

    Coefficients are those of `Law.integers`. `bound` bounds the magnitude of `total`, and of any
    part of it, for all values that the operands' formats can hold.
    """

    terms: tuple[tuple[Term, int], ...]
    offset: int
    drop: int
    bound: int


@dataclass(frozen=True)
class Arithmetic:
    """This is a graph with its law and `formats`. A delay has the format of the sum feeding it.

    With a `motion`, the law's codes are not those written, but those of the sources that it names.
    """

    graph: Graph
    register: Register
    law: Law
    formats: dict[str, FixedFormat]
    motion: Motion | None = None

    def format(self, node: str) -> FixedFormat:
        return _WHOLE if node == UNIT else self.formats[self.graph.origin(node)]

    @property
    def sources(self) -> dict[str, Recurrence]:
        """The source of each field that moves by itself."""
        return self.motion.sources(self.register, self.formats[INPUT].bits) if self.motion else {}

    @property
    def tracked(self) -> Field | None:
        """The field that a tracker moves, if any."""
        tracker = self.motion.tracker if self.motion else None
        return self.register.field(tracker.field) if tracker else None

    @cached_property
    def angles(self) -> list[str]:
        """The sums that the law reads."""
        return [
            name for name in self.law.reads if name in self.formats and self.formats[name].wraps
        ]

    @property
    def in_spans(self) -> bool:
        """Whether it must be cut into spans to be run, at a change of rate or after an angle."""
        return bool(self.graph.seams or self.angles)

    def addition(self, node: Sum) -> Addition:
        """How to compute `node`: terms aligned on the finest step among them and the result."""
        result = self.formats[node.name]
        fractions, bounds = [], []
        for term in node.terms:
            operand = self.format(term.source)
            fractions.append(operand.frac_bits - term.shift)
            bounds.append(-operand.lowest)
            if term.coefficient:
                factor = self.law.format(term.coefficient)
                fractions[-1] += factor.frac_bits
                bounds[-1] *= factor.highest
        finest = max(result.frac_bits, *fractions)
        shifts = [finest - fraction for fraction in fractions]
        drop = finest - result.frac_bits
        offset = 1 << drop >> 1 if result.rounding is Rounding.NEAREST else 0
        bound = offset + sum(r << shift for r, shift in zip(bounds, shifts, strict=True))
        return Addition(tuple(zip(node.terms, shifts, strict=True)), offset, drop, bound)
