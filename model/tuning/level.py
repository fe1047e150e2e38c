"""`tuning.gain_db`: one more field, and one more product after each output of any graph."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from iirforge.model.arrays import Floats
from iirforge.model.sfg.graph import Graph, Sum, Term
from iirforge.model.tuning.fields import on_grid
from iirforge.model.tuning.register import GAIN, Field, Register

STEP_DB = 0.1
LEVEL = "level"
"""The coefficient."""


def field(span: tuple[float, float]) -> Field:
    """After reset it is as near to 0 dB as `span` allows."""
    return on_grid(GAIN, "linear", span, 0.0, STEP_DB, unit="dB")


def level(gain: Field, code: ArrayLike) -> Floats:
    return np.asarray(10 ** (gain.value(code) / 20))


def in_register(register: Register, gain: Field) -> Register:
    return replace(register, fields=(*register.fields, gain))


def unweighted(output: str) -> str:
    """What an output is called before the gain."""
    return f"{output}_before_gain"


def in_graph(graph: Graph) -> Graph:
    names = {output: unweighted(output) for output in graph.outputs}

    def moved(node: Sum) -> Sum:
        terms = tuple(replace(t, source=names.get(t.source, t.source)) for t in node.terms)
        return Sum(names.get(node.name, node.name), terms, node.boundary and node.name not in names)

    outputs = (Sum(output, (Term(before, LEVEL),), True) for output, before in names.items())
    delays = (
        replace(delay, source=names.get(delay.source, delay.source)) for delay in graph.delays
    )
    return replace(graph, sums=(*map(moved, graph.sums), *outputs), delays=tuple(delays))
