"""How far the integer model is from exact arithmetic on the same coefficients and words.

Subtracting a floating-point run would lose the answer among the last bits of a wide state. Instead
each sum's own error is found in integers, and only those errors go through the linear system.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from iirforge.model.arrays import Floats, Integers
from iirforge.model.sfg.graph import Sum
from iirforge.quant.fixed.arithmetic import Arithmetic
from iirforge.quant.fixed.formats import Rounding
from iirforge.sim.bitexact.probe import Probe
from iirforge.sim.bitexact.varying import respond, roundings
from iirforge.sim.bitexact.weights import Words

Nodes = dict[str, NDArray[Any]]


def retunes(words: Words) -> list[tuple[int, int]]:
    """A word for each sample, as the (sample, word) pairs that a model takes."""
    starts = np.flatnonzero(np.append(True, words[1:] != words[:-1])[: len(words)])
    return list(zip(starts.tolist(), words[starts].tolist(), strict=True))


def deviations(
    arithmetic: Arithmetic, samples: Integers, words: Words, nodes: Nodes | None = None
) -> dict[str, Floats]:
    """Return each sum less its exact value, at each sample from reset, full scale being 1.

    A sum that feeds another counts as saturated; the output is taken before it saturates, which
    is no error of arithmetic. `nodes` is a probe's run of the same samples, if there is one.
    """
    graph = arithmetic.graph
    nodes = nodes or Probe(arithmetic).run(samples, retunes(words))
    lanes = np.asarray(samples, np.int64).reshape(-1, graph.input_lanes).T
    values: Nodes = dict(zip(graph.inputs, lanes, strict=True))
    for node in graph.sums:
        form, value = arithmetic.formats[node.name], nodes[node.name]
        if form.saturates and node.name not in graph.outputs:
            value = np.clip(value, *form.ends)
        values[node.name] = value.astype(np.int64) if _fits(value) else value
    for delay in graph.delays:
        source = values[delay.source]
        values[delay.name] = np.concatenate([np.zeros(1, source.dtype), source[:-1]])
    distinct, rows = np.unique(words, return_inverse=True)
    integers = arithmetic.law.integers(arithmetic.register.unpack(distinct))
    factors = {name: np.broadcast_to(n, len(distinct))[rows] for name, n in integers.items()}
    errors = np.transpose([_error(arithmetic, node, values, factors) for node in graph.sums])
    places = {node.name: place for place, node in enumerate(graph.sums)}
    for node in (node for node in graph.starts if node.terms[-1].source in places):
        # A start takes over the error of its source, and a sum that keeps its start keeps that.
        first = respond(arithmetic, words[:1], roundings(arithmetic), errors[:1])
        span = slice(1 if graph.lasting(node) else None)
        errors[span, places[node.name]] += first[:, places[node.terms[-1].source]]
    moved = respond(arithmetic, words, roundings(arithmetic), errors)
    return {node.name: column for node, column in zip(graph.sums, moved.T, strict=True)}


def largest_roundings(arithmetic: Arithmetic) -> Floats:
    """The most that each sum's own rounding can change it, full scale being 1."""
    sizes = []
    for node in arithmetic.graph.sums:
        form, drop = arithmetic.formats[node.name], arithmetic.addition(node).drop
        share = 0.5 if drop and form.rounding is Rounding.NEAREST else 1 - 2.0**-drop
        share *= not node.terms[-1].once  # A start rounds at the first sample alone.
        sizes.append(share * 2.0**-form.frac_bits)
    return np.array(sizes)


def _fits(value: NDArray[Any]) -> bool:
    return value.dtype == object and max(map(abs, value), default=0) < 1 << 63


def _error(arithmetic: Arithmetic, node: Sum, values: Nodes, factors: Nodes) -> Floats:
    """What `node` became, less the exact sum of the terms that it was given."""
    addition = arithmetic.addition(node)

    def difference(kind: type) -> NDArray[Any]:
        def shifted(value: NDArray[Any], places: int) -> NDArray[Any]:
            value = value.astype(kind)
            return value * 2.0**places if kind is float else value << places

        total = shifted(values[node.name], addition.drop)
        for term, shift in addition.terms:
            part = shifted(values[term.source], shift)
            if term.once:
                part[1:] = 0
            if term.coefficient:
                part = part * factors[term.coefficient].astype(kind)
            total = total - part if term.sign > 0 else total + part
        return total

    names = [node.name, *(term.source for term in node.terms)]
    if addition.bound >> 108 or any(values[name].dtype == object for name in names):
        exact = difference(object).astype(float)
    else:
        # Machine integers give the low 64 bits, and floating point the few that may lie above.
        low = difference(np.int64).astype(float)
        exact = low + 2.0**64 * np.rint((difference(float) - low) / 2.0**64)
    return np.ldexp(exact, -addition.drop - arithmetic.formats[node.name].frac_bits)
