"""The pipelined schedule: a stage for each node, and a multiplier and a clock for each tile.

All stages advance together, once a beat. A beat is one clock at full rate. Given more clocks, the
tiles of all stages take turns on fewer multipliers, and nothing else changes.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csgraph

from iirforge.hdl.schedule import law_stages
from iirforge.hdl.schedule.limbs import Limb, signed_digits, split
from iirforge.hdl.schedule.retuning import SCALE, Retuning
from iirforge.model.sfg.graph import OUTPUT, Term
from iirforge.quant.fixed.arithmetic import Arithmetic

MOST_DIGITS = 4
"""A constant with no more signed digits than this is added up in logic."""
THIN_BITS = 2
"""So is a product by a limb no wider than this."""


@dataclass(frozen=True)
class Tile:
    """One limb of a term's operand times one limb of its coefficient's mantissa."""

    node: str
    index: int
    operand: Limb
    factor: Limb

    @property
    def thin(self) -> bool:
        return min(limb.stop - limb.start for limb in (self.operand, self.factor)) <= THIN_BITS


@dataclass(frozen=True)
class Staging:
    """`slots` gives each tile its (multiplier, clock of the beat).

    The operands of `registered` multipliers pass through registers, which takes two more clocks
    and shortens the critical path.
    """

    stages: dict[str, int]
    slots: dict[Tile, tuple[int, int]]
    multipliers: int
    interval: int
    registered: bool
    retuning: Retuning | None = None

    @property
    def latency(self) -> int:
        """At most this many clocks pass from a sample's handshake to its output being valid."""
        return (self.stages[OUTPUT] + 2) * self.interval + 1


def tiles(
    arithmetic: Arithmetic, ports: tuple[int, int], node: str, index: int, term: Term
) -> list[Tile]:
    """The pieces of a term's product; none if it needs no multiplier."""
    if term.coefficient is None:
        return []
    coefficient = arithmetic.law.coefficients[term.coefficient]
    if coefficient.field is None and len(signed_digits(coefficient.bases[0])) <= MOST_DIGITS:
        return []
    operand_bits = arithmetic.format(term.source).bits
    ways = [
        [
            Tile(node, index, a, b)
            for a in split(operand_bits, i)
            for b in split(coefficient.bits, j)
        ]
        for i, j in (ports, ports[::-1])
    ]
    return min(ways, key=lambda way: sum(not tile.thin for tile in way))


def staging(arithmetic: Arithmetic, ports: tuple[int, int], interval: int) -> Staging:
    """The schedule with the fewest multipliers that takes a sample every `interval` clocks."""
    stages = _stages(arithmetic)
    # A tile waits for the tiles behind its operand, if that is computed in the same stage.
    waits: dict[Tile, set[Tile]] = {}
    behind: dict[str, set[Tile]] = {}
    for node in arithmetic.graph.sums:
        behind[node.name] = set()
        for index, term in enumerate(node.terms):
            same = stages[term.source] == stages[node.name]
            earlier = behind.get(term.source, set()) if same else set()
            hard = [t for t in tiles(arithmetic, ports, node.name, index, term) if not t.thin]
            waits |= dict.fromkeys(hard, earlier)
            behind[node.name] |= {*earlier, *hard}
    order, needs, longest = _priorities(waits)
    for multipliers in range(max(1, len(waits) // interval), len(waits) * (longest <= interval)):
        for registered, delay, last in ((True, 2, 3), (False, 1, 1)):
            if slots := _slots(needs, multipliers, delay, interval - last):
                beat = max(clock for _, clock in slots.values()) + last
                named = {order[place]: slot for place, slot in slots.items()}
                return Staging(stages, named, multipliers, beat, registered)
    return Staging(stages, {tile: (i, 0) for i, tile in enumerate(waits)}, len(waits), 1, False)


def first_uses(arithmetic: Arithmetic, stages: dict[str, int]) -> dict[str, int]:
    """The stage that first needs each tuned mantissa, and the scale."""
    law, found = arithmetic.law, dict[str, int]()
    for node in sorted(arithmetic.graph.sums, key=lambda node: stages[node.name]):
        for name in filter(None, (term.coefficient for term in node.terms)):
            if law.coefficients[name].field:
                found.setdefault(name, stages[node.name])
            if law.spread(name):
                found.setdefault(SCALE, stages[node.name])
    return found


def _priorities(waits: dict[Tile, set[Tile]]) -> tuple[list[Tile], list[int], int]:
    """The tiles, those with the longest chain of others waiting for them first.

    With them come, for each, a bit for the place of each that it waits for; and the longest chain.
    """
    chain = dict.fromkeys(waits, 1)
    for tile in reversed(waits):
        chain |= {other: max(chain[other], chain[tile] + 1) for other in waits[tile]}
    order = sorted(waits, key=lambda tile: -chain[tile])
    bits = {tile: 1 << place for place, tile in enumerate(order)}
    needs = [sum(bits[other] for other in waits[tile]) for tile in order]
    return order, needs, max(chain.values(), default=0)


def _slots(
    needs: list[int], multipliers: int, delay: int, last: int
) -> dict[int, tuple[int, int]] | None:
    """List scheduling, if it starts every tile by the clock `last`."""
    slots: dict[int, tuple[int, int]] = {}
    pending, started = list(range(len(needs))), [0] * delay
    for clock in range(last + 1):
        unfinished = ~started[-delay]
        ready = [place for place in pending if not needs[place] & unfinished][:multipliers]
        slots |= {place: (i, clock) for i, place in enumerate(ready)}
        started.append(started[-1] + sum(1 << place for place in ready))
        if not (pending := [place for place in pending if place not in slots]):
            return slots
    return None


def _stages(arithmetic: Arithmetic) -> dict[str, int]:
    """The nodes of one feedback loop share a stage; every other node gets one to itself."""
    graph, ready = arithmetic.graph, law_stages.earliest(arithmetic.law)
    names = [*graph.inputs, *(node.name for node in graph.sums)]
    edges = np.zeros((len(names), len(names)), dtype=bool)
    earliest = np.ones(len(names), dtype=int)
    for row, node in enumerate(graph.sums, graph.input_lanes):
        for term in node.terms:
            edges[names.index(graph.origin(term.source)), row] = True
            earliest[row] = max(earliest[row], ready.get(term.coefficient or "", 0))
    count, loops = csgraph.connected_components(edges, connection="strong")
    stage = np.zeros(count, dtype=int)
    np.maximum.at(stage, loops, earliest)
    stage[loops[: graph.input_lanes]] = -1
    sources, sinks = (loops[ends] for ends in np.nonzero(edges))
    for _ in range(count):
        np.maximum.at(stage, sinks, stage[sources] + (sources != sinks))
    outputs = loops[-graph.output_lanes :]
    stage[outputs] = stage[outputs].max()
    stages = dict(zip(names, stage[loops].tolist(), strict=True))
    return stages | {delay.name: stages[graph.origin(delay.name)] for delay in graph.delays}
