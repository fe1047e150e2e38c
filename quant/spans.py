"""An arithmetic cut into spans, each of which has one rate and is an arithmetic of its own.

The model runs the spans one after the other, and the hardware gives each an engine. The cuts are at
the seams, and around the sums that wrap or that read a table of an angle. Neighbours can be merged
again, across a seam too, so that they share an engine. None of this changes any output.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import groupby
from typing import NamedTuple

from iirforge.model.sfg.graph import (
    INPUT,
    OUTPUT,
    UNIT,
    Delay,
    Graph,
    Seam,
    Sum,
    Term,
    ages,
    ancestors,
    lane_names,
)
from iirforge.model.tuning.register import Field, Register
from iirforge.quant.fixed.arithmetic import Arithmetic, Law
from iirforge.quant.fixed.formats import FixedFormat

MOST_UNROLLED = 32
"""A span is not unrolled to take or give more signals than this at a step."""


@dataclass(frozen=True)
class Span:
    """A span has some sums that run at one rate, and the delays that they feed.

    One that runs `in_turns` serves two signals, such as I and Q, on alternate steps.
    """

    sums: tuple[Sum, ...]
    delays: tuple[Delay, ...]
    in_turns: bool = False

    @property
    def names(self) -> list[str]:
        return [node.name for node in self.sums] + [delay.name for delay in self.delays]

    @property
    def reads(self) -> list[str]:
        """The signals that come from outside it."""
        own = {UNIT, *self.names}
        sources = (term.source for node in self.sums for term in node.terms)
        return [name for name in dict.fromkeys(sources) if name not in own]

    @property
    def coefficients(self) -> list[str]:
        return [term.coefficient for node in self.sums for term in node.terms if term.coefficient]

    def reading(self, names: Mapping[str, str]) -> Span:
        """Read other signals in the place of those in `names`."""
        return replace(self, sums=tuple(node.reading(names) for node in self.sums))

    def then(self, other: Span) -> Span:
        return Span(self.sums + other.sums, self.delays + other.delays)

    def serving(self, needed: Iterable[str]) -> Span:
        """Leave out the nodes on which none of those `needed` depends."""
        live = ancestors(self.sums, self.delays, needed)
        sums = tuple(node for node in self.sums if node.name in live)
        return Span(sums, tuple(delay for delay in self.delays if delay.name in live))


class Standalone(NamedTuple):
    """A span as an `arithmetic`, whose inputs are the signals `reads` and its outputs `writes`.

    Its register has the fields that it reads, and one more for each of its `angles`.
    """

    arithmetic: Arithmetic
    reads: tuple[str, ...]
    writes: tuple[str, ...]
    angles: tuple[str, ...]
    in_turns: bool


@dataclass(frozen=True)
class Route:
    """A route has the spans and seams of `whole` in order, which leave the signals `outputs`."""

    whole: Arithmetic
    legs: tuple[Span | Seam, ...]
    outputs: tuple[str, ...]
    formats: Mapping[str, FixedFormat]

    @classmethod
    def of(cls, whole: Arithmetic) -> Route:
        """Cut `whole` into its shortest spans."""
        graph, legs, passed = whole.graph, list[Span | Seam](), 0
        tables = {n for n, c in whole.law.coefficients.items() if c.field in whole.angles}

        def place(node: Sum) -> tuple[int, bool, bool]:
            nonlocal passed
            passed += sum(seam.before == node.name for seam in graph.seams)
            mixes = any(term.coefficient in tables for term in node.terms)
            return passed, mixes, whole.formats[node.name].wraps

        for _, group in groupby(graph.sums, place):
            sums = tuple(group)
            names = [node.name for node in sums]
            legs += (seam for seam in graph.seams if seam.before == names[0])
            legs.append(Span(sums, tuple(d for d in graph.delays if graph.origin(d.name) in names)))
        # A tap's own format covers all lanes, which may differ. On a wire, each keeps its source's.
        formats = dict(whole.formats)
        for seam in graph.seams:
            for lane, tap in enumerate(seam.taps):
                formats[tap] = _as_wire(formats[seam.sources[lane % seam.width]])
        last = legs[-1]
        assert isinstance(last, Span)
        if all(_only_copies(node, formats) for node in last.sums):
            copied = tuple(node.terms[0].source for node in last.sums)
            return cls(whole, tuple(legs[:-1]), copied, formats)
        return cls(whole, tuple(legs), graph.outputs, formats)

    def rate(self, index: int) -> Fraction:
        """The rate at which signals enter the leg `index`, as a share of the input's."""
        rate = Fraction(1)
        for leg in self.legs[:index]:
            rate *= leg.ratio if isinstance(leg, Seam) else 1
        return rate

    def entering(self, index: int) -> list[str]:
        """The signals that the legs from `index` on need from those before."""
        needed = list(self.outputs)
        for leg in reversed(self.legs[index:]):
            if isinstance(leg, Seam):
                needed = list(leg.sources)
            else:
                own = set(leg.names)
                needed = [*leg.reads, *self.angles(leg), *needed]
                needed = [name for name in dict.fromkeys(needed) if name not in own]
        return needed

    def standalone(self, index: int) -> Standalone:
        span = self.legs[index]
        assert isinstance(span, Span)
        own, law, angles = set(span.names), self._law(span), self.angles(span)
        writes = [name for name in self.entering(index + 1) if name in own]
        # A graph needs an input, though a phase accumulator reads none.
        reads = span.reads or self.entering(index)[:1]
        names = dict(zip(reads, lane_names(INPUT, len(reads)), strict=True))
        formats = {lane: _as_wire(self.formats[name]) for name, lane in names.items()}
        used = {term.source for node in span.sums for term in node.terms}
        used |= {delay.source for delay in span.delays}
        inner, outputs = {node.name: node for node in span.reading(names).sums}, []
        for name, lane in zip(writes, lane_names(OUTPUT, len(writes)), strict=True):
            terms = (Term(name),) if name in used else inner.pop(name).terms
            outputs.append(Sum(lane, terms, boundary=True))
            formats[lane] = _as_wire(self.formats[name]) if name in used else self.formats[name]
        formats |= {name: self.formats[name] for name in inner}
        graph = Graph((*inner.values(), *outputs), span.delays, len(reads), len(writes))
        fields = [field for field in self.whole.register.fields if field.name in law.reads]
        fields += (Field.of_angle(name, self.formats[name].bits) for name in angles)
        register = Register(self.whole.register.sample_rate * self.rate(index), tuple(fields))
        arithmetic = Arithmetic(graph, register, law, formats)
        return Standalone(arithmetic, tuple(reads), tuple(writes), tuple(angles), span.in_turns)

    def merged(self, index: int) -> Route | None:
        """Merge the span `index` with the next, if that is possible.

        Across a seam, the faster one is unrolled, and the seam moves to its other side.
        """
        first, *rest = self.legs[index : index + 3]
        assert isinstance(first, Span)
        formats, legs, end = dict[str, FixedFormat](), list[Span | Seam](), index + 3
        match rest:
            case [Span() as second, *_] if not set(self.angles(second)) & set(first.names):
                legs, end = [first.then(second)], index + 2
            case [Seam(up=1) as seam, Span() as second] if self._unrolls_early(first, seam, second):
                earlier = self.legs[index - 1] if index else None
                order = earlier.taps if isinstance(earlier, Seam) else first.reads
                reads = tuple(name for name in order if name in first.reads)
                taps = [_at(name, step) for step in range(seam.down) for name in reads]
                formats = _unrolled_formats(self.formats, first, seam.down)
                kept = [_at(name, step) for step in range(seam.down) for name in seam.sources]
                names = dict(zip(seam.taps, kept[-len(seam.taps) :], strict=True))
                moved = Seam(reads, tuple(taps), down=seam.down)
                early = _unrolled(first, seam.down).serving(names.values())
                legs = [moved, early.then(second.reading(names))]
            case [Seam(down=1) as seam, Span() as second] if self._unrolls_late(seam, second):
                leaving = self.entering(index + 3)
                if len(leaving) * seam.up > MOST_UNROLLED or not {*leaving} <= {*second.names}:
                    return None
                sources = [_at(name, step) for step in range(seam.up) for name in leaving]
                formats = _unrolled_formats(self.formats, second, seam.up)
                copies = [_at(tap, step) for step in range(seam.up) for tap in seam.taps]
                body = _unrolled(second, seam.up).reading(
                    dict(zip(copies, seam.sources, strict=True))
                )
                legs = [first.then(body), Seam(tuple(sources), tuple(leaving), up=seam.up)]
            case _:
                return None
        return self.spliced(index, end, legs, formats)

    def spliced(
        self, start: int, end: int, legs: Iterable[Span | Seam], formats: Mapping[str, FixedFormat]
    ) -> Route:
        """Put `legs`, whose new nodes have `formats`, in place of those from `start` to `end`."""
        joined = _with_seams_joined([*self.legs[:start], *legs, *self.legs[end:]])
        return replace(self, legs=tuple(joined), formats={**self.formats, **formats})

    def _law(self, span: Span) -> Law:
        return self.whole.law.part(span.coefficients)

    def angles(self, span: Span) -> list[str]:
        """List the phases at which `span` reads a table."""
        return [name for name in self._law(span).reads if name in self.whole.angles]

    def _is_plain(self, span: Span) -> bool:
        return not (self.angles(span) or any(self.formats[s.name].wraps for s in span.sums))

    def _unrolls_early(self, span: Span, seam: Seam, after: Span) -> bool:
        """Whether `span` may wait for all the steps that `seam` gathers, and then do them at once.

        By then another word may govern, and `saturated` would be late.
        """
        waits = not self._law(span).reads
        waits = waits and not any(self.formats[node.name].saturates for node in span.sums)
        few = len(span.reads) * seam.down <= MOST_UNROLLED
        return waits and few and self._is_plain(span) and self._is_plain(after)

    def _unrolls_late(self, seam: Seam, span: Span) -> bool:
        """Whether `span` may do at once all the steps that `seam` gives, if none of them is 0."""
        return self._is_plain(span) and len(seam.sources) == seam.up * len(seam.taps)


def _only_copies(node: Sum, formats: Mapping[str, FixedFormat]) -> bool:
    source = node.terms[0].source
    same = source in formats and formats[node.name] == _as_wire(formats[source])
    return same and node.terms == (Term(source),)


def _as_wire(form: FixedFormat) -> FixedFormat:
    """The same bits, with no rounding or overflow of their own."""
    return FixedFormat(form.bits, form.frac_bits)


def _at(name: str, step: int) -> str:
    return f"{name}_t{step}"


def _unrolled(span: Span, count: int) -> Span:
    """Write `count` steps of `span` as one. Each name, even one that it reads, ends in its step."""
    held = ages(span.delays)
    sums, delays = list[Sum](), dict[str, Delay]()

    def read(name: str, step: int) -> str:
        origin, age = held.get(name, (name, 0))
        rounds, step = divmod(step - age, count)
        name = _at(origin, step)
        for ago in range(1, 1 - rounds):
            name = delays.setdefault(name, Delay(f"{_at(origin, step)}_ago{ago}", name)).name
        return name

    for step in range(count):
        for node in span.sums:
            names = {term.source: read(term.source, step) for term in node.terms}
            sums.append(replace(node.reading(names), name=_at(node.name, step)))
    return Span(tuple(sums), tuple(delays.values()))


def _unrolled_formats(
    formats: Mapping[str, FixedFormat], span: Span, count: int
) -> dict[str, FixedFormat]:
    names = [*span.reads, *(node.name for node in span.sums)]
    return {_at(name, step): formats[name] for name in names for step in range(count)}


def _with_seams_joined(legs: Iterable[Span | Seam]) -> Iterator[Span | Seam]:
    """Make one seam of two in a row that go the same way, where neither skips a step."""
    held: Span | Seam | None = None
    for leg in legs:
        if isinstance(held, Seam) and isinstance(leg, Seam) and _is_full(held) and _is_full(leg):
            if held.up == leg.up == 1 and leg.sources == held.taps:
                held = Seam(held.sources, leg.taps, down=held.down * leg.down)
                continue
            if held.down == leg.down == 1 and leg.sources == held.taps:
                held = Seam(held.sources, leg.taps, up=held.up * leg.up)
                continue
        yield from [held] if held else []
        held = leg
    yield from [held] if held else []


def _is_full(seam: Seam) -> bool:
    return len(seam.sources) * seam.down == len(seam.taps) * seam.up
