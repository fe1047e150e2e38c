"""Exact derivatives of a graph's response and poles by its coefficients.

A coefficient multiplies a node and adds the product to a sum. Changing it is the same as injecting
that node's signal at that sum, so the derivative is the transfer from the input to the node times
the transfer from the sum to the output. A coefficient used several times adds up its uses.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import linalg
from scipy.sparse import csgraph

from iirforge.model.arrays import Complexes, Floats
from iirforge.model.sfg.graph import Graph
from iirforge.model.sfg.statespace import StateSpace, Values, complex_part, state_space
from iirforge.model.structures.network import Network
from iirforge.model.transfer import evaluate


class Slopes(NamedTuple):
    """The response; its derivative by omega; and by each of `graph.coefficients`, a column each."""

    response: Complexes
    by_omega: Complexes
    by_coefficient: Complexes


def _uses(graph: Graph) -> list[tuple[int, int, int, float]]:
    """Each product as (coefficient, source, sum, weight). Sources count states, inputs, sums."""
    nodes = [*(d.name for d in graph.delays), *graph.inputs, *(node.name for node in graph.sums)]
    names = graph.coefficients
    return [
        (names.index(t.coefficient), nodes.index(t.source), row, t.sign * 2.0**t.shift)
        for row, node in enumerate(graph.sums)
        for t in node.terms
        if t.coefficient
    ]


def _ends(network: Network) -> tuple[NDArray[Any], NDArray[Any]]:
    """The phasor of each input under a tone, and the weight of each sum in the response.

    Of a crossover, the response is the last band's.
    """
    tone = np.array([1, -1j] if network.given.iq else [1.0])
    last = np.array([1, 1j] if network.result.iq else [1.0]) / len(tone)
    return tone, np.pad(last, (len(network.graph.sums) - len(last), 0))


def transfer(network: Network, values: Values) -> StateSpace:
    """The filter with one input and one output, which are complex if it is."""
    (a, b, c, d), (tone, weights) = state_space(network.graph, values), _ends(network)
    b, d = (matrix[..., : len(tone)] @ tone[:, None] for matrix in (b, d))
    return StateSpace(a, b, weights[None] @ c, weights[None] @ d)


def response_slopes(network: Network, values: Values, omega: Floats) -> Slopes:
    """At one tuning, with a row for each `omega`, in radians a sample."""
    graph, (tone, weights) = network.graph, _ends(network)
    a, b, c, d = (matrix[0] for matrix in state_space(graph, values))
    lanes = len(tone)
    # In parts, since each frequency needs a matrix of its own.
    parts = np.array_split(omega, 1 + len(omega) * a.size // 1_000_000)
    states, duals = (
        np.concatenate([evaluate.of_states(matrix, vector, part)[..., 0] for part in parts])
        for matrix, vector in ((a, b[:, :lanes] @ tone[:, None]), (a.T, c.T @ weights[:, None]))
    )
    to_sum = states @ c.T + d[:, :lanes] @ tone
    to_node = np.hstack([states, np.tile(tone, (len(omega), 1)), to_sum])
    from_sum = duals @ b[:, lanes:] + weights @ d[:, lanes:]
    slopes = np.zeros((len(omega), len(graph.coefficients)), complex)
    for coefficient, source, row, weight in _uses(graph):
        slopes[:, coefficient] += weight * to_node[:, source] * from_sum[:, row]
    by_omega = -1j * np.exp(1j * omega) * (duals * states).sum(axis=1)
    return Slopes(to_sum @ weights, by_omega, slopes)


def pole_slopes(network: Network, values: Values) -> tuple[Complexes, Complexes]:
    """The poles and their derivatives, a column a coefficient; of a real filter, the upper ones.

    Each feedback loop is solved alone: equal sections in cascade have equal poles, which the
    whole matrix could not tell apart.
    """
    graph, one_sided = network.graph, network.result.iq
    a, b, c, _ = (matrix[0] for matrix in state_space(graph, values))
    order, lanes = len(a), graph.input_lanes
    of_states = np.vstack([np.eye(order), np.zeros((lanes, order)), c])
    changes = np.zeros((len(graph.coefficients), order, order))
    for coefficient, source, row, weight in _uses(graph):
        changes[coefficient] += weight * np.outer(b[:, lanes + row], of_states[source])
    if one_sided:
        a, changes = complex_part(a), complex_part(changes)
    coupled = (a != 0) | changes.any(axis=0)
    _, loops = csgraph.connected_components(coupled, connection="strong")
    poles, slopes = [], []
    for loop in dict.fromkeys(loops.tolist()):
        inside = np.flatnonzero(loops == loop)
        block = a[np.ix_(inside, inside)] - np.eye(len(inside))
        roots, left, right = linalg.eig(block, left=True)
        moved = np.einsum("ip,kij,jp->pk", left.conj(), changes[:, inside][:, :, inside], right)
        upper = np.flatnonzero((roots.imag >= 0) | one_sided)
        upper = upper[np.lexsort((roots.real[upper], roots.imag[upper]))]
        poles.append(1 + roots[upper])
        # A double pole within one loop moves infinitely fast, and is reported so.
        with np.errstate(divide="ignore", invalid="ignore"):
            slopes.append((moved / (left.conj() * right).sum(axis=0)[:, None])[upper])
    return np.concatenate(poles), np.concatenate(slopes)
