"""The integer law and the sections of a cascade, as the data that `law.js` reads."""

from collections.abc import Sequence
from dataclasses import fields
from typing import Any

from iirforge.model.sfg.graph import Graph
from iirforge.model.structures.network import Factors
from iirforge.quant.fixed.arithmetic import Law
from iirforge.quant.fixed.coefficients import Coefficient, Derived


def for_page(law: Law, factors: Factors, taps: Sequence[Factors]) -> dict[str, Any]:
    (graphs,), (gain,) = factors.sections, factors.gains
    return {
        "nodes": [{"name": name} | _node(node) for name, node in law.nodes.items()],
        "sections": [_graph(graph) for graph in graphs],
        "gain": gain,
        "taps": [_graph(each.sections[0][0]) for each in taps],
    }


def _whole(number: int) -> int | str:
    """JavaScript would round a larger number, and `BigInt` also reads text."""
    return int(number) if abs(number) < 1 << 53 else str(number)


def _node(node: Coefficient | Derived) -> dict[str, Any]:
    if isinstance(node, Derived):
        parts = [[_whole(p.weight), *filter(None, (p.source, p.factor))] for p in node.parts]
        return {"parts": parts, "offset": _whole(node.offset), "drop": node.drop}
    tables = ("bases", "slopes", "curves", "cubes")
    plain = {field.name: getattr(node, field.name) for field in fields(node)}
    plain["scale"] = node.scale and vars(node.scale)
    return plain | {name: [*map(_whole, getattr(node, name))] for name in tables}


def _graph(graph: Graph) -> dict[str, Any]:
    return {
        "delays": [[delay.name, delay.source] for delay in graph.delays],
        "sums": [
            [node.name, [[t.source, t.sign * 2.0**t.shift, t.coefficient] for t in node.terms]]
            for node in graph.sums
        ],
    }
