"""Graphs in series as one graph, in which each keeps its own nodes under a prefix."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from iirforge.model.sfg.graph import UNIT, Delay, Graph, Seam, Sum, Term


class Naming(NamedTuple):
    """A `prefix` goes before every name. An `ending` follows those of outputs that lead on."""

    prefix: str = ""
    ending: str = ""


def node_names(graphs: Sequence[Graph], namings: Sequence[Naming]) -> list[dict[str, str]]:
    """For each graph, what each of its nodes is called in the series."""
    found, entering = [], graphs[0].inputs
    for index, (graph, (prefix, ending)) in enumerate(zip(graphs, namings, strict=True), 1):
        names = dict(zip(graph.inputs, entering, strict=True)) | {UNIT: UNIT}
        own = [node.name for node in graph.inner] + [delay.name for delay in graph.delays]
        names |= {name: prefix + name for name in own + graph.taps}
        last = index == len(graphs)
        entering = tuple(name if last else prefix + name + ending for name in graph.outputs)
        found.append(names | dict(zip(graph.outputs, entering, strict=True)))
    return found


def in_series(graphs: Sequence[Graph], namings: Sequence[Naming]) -> Graph:
    """Join graphs into one, in which each graph's outputs are the next one's inputs."""
    sums, delays, seams = list[Sum](), list[Delay](), list[Seam]()
    for graph, naming, names in zip(graphs, namings, node_names(graphs, namings), strict=True):
        for node in graph.sums:
            terms = tuple(_renamed(term, names, naming.prefix) for term in node.terms)
            ends_section = node.boundary and not (naming.ending and node.name in graph.outputs)
            sums.append(Sum(names[node.name], terms, ends_section))
        delays += (Delay(names[delay.name], names[delay.source]) for delay in graph.delays)
        for seam in graph.seams:
            sources, taps = (tuple(names[n] for n in each) for each in (seam.sources, seam.taps))
            seams.append(replace(seam, sources=sources, taps=taps, before=names[seam.before]))
    lanes = graphs[0].input_lanes, graphs[-1].output_lanes
    return Graph(tuple(sums), tuple(delays), *lanes, tuple(seams))


def _renamed(term: Term, names: Mapping[str, str], prefix: str) -> Term:
    coefficient = term.coefficient and prefix + term.coefficient
    return replace(term, source=names[term.source], coefficient=coefficient)
