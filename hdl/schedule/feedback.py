"""The feedback loops of a graph: which nodes they join, and how many delays they hold."""

import math
from enum import IntEnum

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from iirforge.hdl.schedule import law_stages
from iirforge.model.sfg.graph import UNIT, Graph
from iirforge.quant.fixed.arithmetic import Arithmetic


def stages(arithmetic: Arithmetic) -> dict[str, int]:
    """Give each node a stage: one for each feedback loop, and one for each node outside them."""
    graph, ready = arithmetic.graph, law_stages.earliest(arithmetic.law)
    names = [*graph.inputs, *(node.name for node in graph.sums)]
    edges = np.zeros((len(names), len(names)), dtype=bool)
    earliest = np.ones(len(names), dtype=int)
    for row, node in enumerate(graph.sums, len(graph.inputs)):
        for term in node.terms:
            if term.source != UNIT:
                edges[names.index(graph.origin(term.source)), row] = True
            earliest[row] = max(earliest[row], ready.get(term.coefficient or "", 0))
    count, loops = csgraph.connected_components(edges, connection="strong")
    stage = np.zeros(count, dtype=int)
    np.maximum.at(stage, loops, earliest)
    stage[loops[: len(graph.inputs)]] = -1
    sources, sinks = (loops[ends] for ends in np.nonzero(edges))
    for _ in range(count):
        np.maximum.at(stage, sinks, stage[sources] + (sources != sinks))
    outputs = loops[-graph.output_lanes :]
    stage[outputs] = stage[outputs].max()
    found = dict(zip(names, stage[loops].tolist(), strict=True))
    return found | {d.name: found[graph.origin(d.name)] for d in graph.delays}


class Slack(IntEnum):
    """How much time the tightest loop through a term has."""

    ONE_SAMPLE = 0
    SEVERAL_SAMPLES = 1
    """The loop holds several delays in a row."""
    NO_LOOP = 2


def slacks(graph: Graph) -> dict[tuple[str, str], Slack]:
    """Find the slack of each term, keyed by its node and its source."""
    names = [*graph.inputs, *(node.name for node in graph.sums), *(d.name for d in graph.delays)]
    place = {name: i for i, name in enumerate([*names, UNIT])}
    reads = [(node.name, term.source) for node in graph.sums for term in node.terms]
    found = dict.fromkeys(reads, Slack.NO_LOOP)
    for slack, oldest in ((Slack.SEVERAL_SAMPLES, math.inf), (Slack.ONE_SAMPLE, 1)):
        links = [(d.name, d.source) for d in graph.delays if graph.age(d.name) <= oldest]
        loops = components(len(place), [(place[a], place[b]) for a, b in (*reads, *links)])
        found |= {(a, b): slack for a, b in reads if loops[place[a]] == loops[place[b]]}
    return found


def components(count: int, edges: list[tuple[int, int]]) -> list[int]:
    """A label for each of `count` vertices, which two share if each can reach the other."""
    ends = tuple(np.array(edges, dtype=int).reshape(-1, 2).T)
    matrix = sparse.csr_matrix((np.ones(len(edges)), ends), shape=(count, count))
    return csgraph.connected_components(matrix, connection="strong")[1].tolist()
