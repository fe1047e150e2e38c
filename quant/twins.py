"""A span with two like halves, such as the filters of I and of Q, as one half that they share.

This is interleaving. The halves' signals take turns at twice the rate, and each delay is doubled,
so neither half sees the other's. The hardware then has each adder once, and no output changes.
"""

from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace

from iirforge.model.sfg.graph import UNIT, Delay, Seam
from iirforge.quant.fixed.formats import FixedFormat
from iirforge.quant.spans import Route, Span


def shared(route: Route, index: int) -> Route | None:
    """Make the span `index` one half that runs twice for each step, if it has two like halves.

    Return None if it has not, or if a signal would have to pass by it. A span that starts from its
    first sample is left whole too, since only the first half's sample is marked as first.
    """
    span, leaving = route.legs[index], route.entering(index + 1)
    assert isinstance(span, Span)
    if route.angles(span) or not {*leaving} <= {node.name for node in span.sums}:
        return None
    starts = any(term.once for node in span.sums for term in node.terms)
    if starts or not (span.reads and (twin := _twins(span, route.formats, leaving))):
        return None
    both = {name: f"{name}_both" for name in twin}
    reads, writes = ([name for name in names if name in twin] for names in (span.reads, leaving))

    def apart(names: list[str]) -> tuple[str, ...]:
        return *names, *(twin[name] for name in names)

    sums = (replace(s.reading(both), name=both[s.name]) for s in span.sums if s.name in twin)
    delays = list[Delay]()
    for delay in (each for each in span.delays if each.name in twin):
        between = Delay(f"{delay.name}_other", both[delay.source])
        delays += between, Delay(both[delay.name], between.name)
    legs = (
        Seam(apart(reads), tuple(both[name] for name in reads), up=2),
        Span(tuple(sums), tuple(delays), in_turns=True),
        Seam(tuple(both[name] for name in writes), apart(writes), down=2),
    )
    formats = {both[name]: route.formats[name] for name in twin if name in route.formats}
    return route.spliced(index, index + 1, legs, formats)


def _twins(
    span: Span, formats: Mapping[str, FixedFormat], leaving: Sequence[str]
) -> dict[str, str] | None:
    """Give each node of one half its twin in the other. The halves share no signal."""
    alike = defaultdict[Hashable, list[list[str]]](list)
    for piece in _pieces(span):
        # Like pieces read the same once their nodes are named by their places.
        places = {name: str(place) for place, name in enumerate(piece)}
        likeness = (
            tuple((formats.get(name), name in leaving) for name in piece),
            tuple(places[delay.source] for delay in span.delays if delay.name in places),
            tuple(node.reading(places).terms for node in span.sums if node.name in places),
        )
        alike[likeness].append(piece)
    if any(len(pieces) % 2 for pieces in alike.values()):
        return None
    return {
        name: twin
        for pieces in alike.values()
        for first, second in zip(pieces[::2], pieces[1::2], strict=True)
        for name, twin in zip(first, second, strict=True)
    }


def _pieces(span: Span) -> list[list[str]]:
    """Group the nodes that are connected, and keep each group in the span's own order."""
    group = {name: {name} for name in (*span.reads, *span.names)}
    links = [(delay.name, delay.source) for delay in span.delays]
    links += [(s.name, term.source) for s in span.sums for term in s.terms if term.source != UNIT]
    for one, another in links:
        if group[one] is not group[another]:
            joined = group[one] | group[another]
            group |= dict.fromkeys(joined, joined)
    pieces = defaultdict[int, list[str]](list)
    for name, members in group.items():
        pieces[id(members)].append(name)
    return list(pieces.values())
