"""One graph on two signals: each node twice, with the same coefficients.

The two are I and Q, or a crossover's bands. The nodes of the first keep their names, and those of
the second have `q_` or the band's name before them.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

from iirforge.model.sfg.graph import INPUT, OUTPUT, UNIT, Delay, Graph, Seam, Sum, lane_names
from iirforge.model.sfg.parts import Parts

Turn = Callable[[str, str], tuple[tuple[Sum, ...], str, str]]
"""A turn takes a delay's I and Q, and returns new sums and the two to read in the delay's place."""


class Pair(NamedTuple):
    """The second signal's nodes have `prefix` before their names.

    The two signals take turns among the lanes, `inputs` lanes and `outputs` lanes at a time.
    """

    prefix: str
    inputs: int = 1
    outputs: int = 1

    @classmethod
    def of_bands(cls, bands: tuple[str, ...], given: Parts, result: Parts) -> "Pair":
        """Pair a filter whose samples are `given` and `result`, so that it takes both `bands`."""
        _, second = bands
        return cls(f"{second}_", given.count, result.count)


I_AND_Q = Pair("q_")


def twins(graph: Graph, pair: Pair = I_AND_Q) -> dict[str, tuple[str, str]]:
    """Give each node's name for the first signal, and its name for the second."""
    own = [node.name for node in graph.inner] + [delay.name for delay in graph.delays]
    names = {name: (name, pair.prefix + name) for name in own + graph.taps}
    ends = (INPUT, graph.inputs, pair.inputs), (OUTPUT, graph.outputs, pair.outputs)
    for first, lanes, together in ends:
        doubled = lane_names(first, 2 * len(lanes))
        for index, lane in enumerate(lanes):
            place = 2 * index - index % together
            names[lane] = doubled[place], doubled[place + together]
    return names


def paired(
    graph: Graph, turn: Turn | None = None, *, real_input: bool = False, pair: Pair = I_AND_Q
) -> Graph:
    """Copy `graph` for two signals, which meet only in `turn`. A `real_input` has no Q lane."""
    names = twins(graph, pair)
    reads, sums = names | {UNIT: (UNIT, UNIT)}, list[Sum]()
    unturned = {delay.name for delay in graph.delays} if turn else set()
    absent = {INPUT} if real_input else set()

    def copy(node: Sum, side: int) -> Sum:
        kept = (term for term in node.terms if not (side and term.source in absent))
        terms = tuple(replace(term, source=reads[term.source][side]) for term in kept)
        return replace(node, name=names[node.name][side], terms=terms)

    for section in _sections(graph):
        for source in (term.source for node in section for term in node.terms):
            if turn and source in unturned:
                unturned.remove(source)
                added, i, q = turn(*names[source])
                sums, reads[source] = [*sums, *added], (i, q)
        sums += [copy(node, side) for side in (0, 1) for node in section]
    delays = (
        Delay(names[delay.name][side], names[delay.source][side])
        for delay in graph.delays
        for side in (0, 1)
    )
    inputs, outputs = 1 if real_input else 2 * graph.input_lanes, 2 * graph.output_lanes
    places = {name: place for place, name in enumerate(lane_names(OUTPUT, outputs))}
    sums.sort(key=lambda node: places.get(node.name, -1))
    seams = (_for_both(seam, names, pair.outputs) for seam in graph.seams)
    return Graph(tuple(sums), tuple(delays), inputs, outputs, tuple(seams))


def _for_both(seam: Seam, names: dict[str, tuple[str, str]], together: int) -> Seam:
    """Let both signals cross `seam`. They take turns, with so many lanes `together`."""

    def doubled(lanes: tuple[str, ...]) -> tuple[str, ...]:
        groups = (lanes[start : start + together] for start in range(0, len(lanes), together))
        return tuple(names[lane][side] for group in groups for side in (0, 1) for lane in group)

    sources, taps = doubled(seam.sources), doubled(seam.taps)
    return replace(seam, sources=sources, taps=taps, before=names[seam.before][0])


def halved(both: Graph) -> Graph:
    """Undo `paired`: return the half of a doubled graph that filters I."""
    ins, outs = both.input_lanes // 2, both.output_lanes // 2
    names = dict(zip(both.inputs[::2], lane_names(INPUT, ins), strict=True))
    names |= dict(zip(both.outputs[::2], lane_names(OUTPUT, outs), strict=True))
    every = {node.name for node in both.inner} | {delay.name for delay in both.delays}
    names |= {name: name for name in every if f"q_{name}" in every}
    sums = (
        Sum(names[n.name], tuple(replace(t, source=names[t.source]) for t in n.terms), n.boundary)
        for n in both.sums
        if n.name in names
    )
    delays = (Delay(d.name, names[d.source]) for d in both.delays if d.name in names)
    return Graph(tuple(sums), tuple(delays), ins, outs)


def _sections(graph: Graph) -> Iterator[list[Sum]]:
    """The sums, in runs that each end at a boundary or a seam. An output is a run of its own."""
    run, after_seams = list[Sum](), {seam.before for seam in graph.seams}
    for node in graph.inner:
        if node.name in after_seams:
            yield run
            run = []
        run.append(node)
        if node.boundary:
            yield run
            run = []
    yield run
    yield from ([node] for node in graph.sums[len(graph.inner) :])
