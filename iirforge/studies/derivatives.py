"""Differentiates a graph's response and poles by its coefficients, exactly.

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

_DOUBLE = 1e-5
"""Below this overlap of its left and right eigenvectors, a pole counts as double."""


class Slopes(NamedTuple):
    """These are the response and its derivatives by omega and by each of `graph.coefficients`."""

    response: Complexes
    by_omega: Complexes
    by_coefficient: Complexes


def _uses(graph: Graph) -> list[tuple[int, int, int, float]]:
    """List each product as (coefficient, source, sum, weight).

    The sources are numbered through the states, the inputs and the sums.
    """
    nodes = [*(d.name for d in graph.delays), *graph.inputs, *(node.name for node in graph.sums)]
    names = graph.coefficients
    return [
        (names.index(t.coefficient), nodes.index(t.source), row, t.sign * 2.0**t.shift)
        for row, node in enumerate(graph.sums)
        for t in node.terms
        if t.coefficient
    ]


def _beat(network: Network) -> int:
    """Count the samples that one step of the graph takes."""
    return network.graph.input_lanes // network.given.count


def _ends(network: Network, omega: Floats) -> tuple[NDArray[Any], NDArray[Any]]:
    """Return, for each `omega`, each input's phasor under a tone and each sum's weight.

    The response of a crossover is its last band's, and that of a block is the mean of its lanes'.
    """
    beat, given, result = _beat(network), network.given, network.result
    phases = np.ones((len(omega), 1))
    phases = np.exp(1j * np.outer(omega, np.arange(beat))) if beat > 1 else phases
    parts = np.array([1, 1j]) / given.count if result.iq else np.eye(result.count)[-1]
    tone = np.kron(phases, np.array([1, -1j] if given.iq else [1.0]))
    last = np.kron(phases.conj() / beat, parts)
    return tone, np.pad(last, ((0, 0), (len(network.graph.sums) - last.shape[1], 0)))


def transfer(network: Network, values: Values) -> StateSpace:
    """Reduce plain sections to one input and one output, which are complex if the filter is."""
    (a, b, c, d), (tone, weights) = state_space(network.graph, values), _ends(network, np.zeros(1))
    b, d = (matrix[..., : tone.size] @ tone.T for matrix in (b, d))
    return StateSpace(a, b, weights @ c, weights @ d)


def response_slopes(network: Network, values: Values, omega: Floats) -> Slopes:
    """Differentiate the response at one tuning. Each `omega`, in radians a sample, gets a row."""
    graph, (tone, weights), beat = network.graph, _ends(network, omega), _beat(network)
    a, b, c, d = (matrix[0] for matrix in state_space(graph, values))
    lanes = tone.shape[1]
    # In parts, since each frequency needs a matrix of its own.
    parts = np.array_split(np.arange(len(omega)), 1 + len(omega) * a.size // 1_000_000)
    states, duals = (
        np.concatenate(
            [evaluate.of_states(matrix, v[i, :, None], beat * omega[i])[..., 0] for i in parts]
        )
        for matrix, v in ((a, tone @ b[:, :lanes].T), (a.T, weights @ c))
    )
    to_sum = states @ c.T + tone @ d[:, :lanes].T
    to_node = np.hstack([states, tone, to_sum])
    from_input, from_sum = np.split(duals @ b + weights @ d, [lanes], axis=1)
    slopes = np.zeros((len(omega), len(graph.coefficients)), complex)
    for coefficient, source, row, weight in _uses(graph):
        slopes[:, coefficient] += weight * to_node[:, source] * from_sum[:, row]
    by_omega = -1j * beat * np.exp(1j * beat * omega) * (duals * states).sum(axis=1)
    if beat > 1:
        # The phases of a block's lanes turn with the frequency too.
        for sign, each in (
            (1, from_input * tone),
            (-1, (to_sum * weights)[:, -graph.output_lanes :]),
        ):
            by_omega += 1j * sign * each @ np.arange(beat).repeat(each.shape[1] // beat)
    return Slopes((to_sum * weights).sum(axis=1), by_omega, slopes)


def pole_slopes(
    network: Network, values: Values, *, padded: bool = False
) -> tuple[Complexes, Complexes]:
    """Return the poles and their derivatives by each coefficient. A real filter gives the upper.

    Each feedback loop is solved alone: equal sections in cascade have equal poles, which the
    whole matrix could not tell apart. In a `padded` filter, a loop that nothing reads is left out,
    and a double pole, which stands in for a single one, has NaN for its derivatives.
    """
    graph, one_sided = network.graph, network.result.iq
    a, b, c, _ = (matrix[0] for matrix in state_space(graph, values))
    order, lanes = len(a), graph.input_lanes
    of_states = np.vstack([np.eye(order), np.zeros((lanes, order)), c])
    changes = np.zeros((len(graph.coefficients), order, order))
    for coefficient, source, row, weight in _uses(graph):
        changes[coefficient] += weight * np.outer(b[:, lanes + row], of_states[source])
    if one_sided:
        # Each delay of a loop has a twin for Q, though a faster form does not list them together.
        places = {delay.name: index for index, delay in enumerate(graph.delays)}
        twins = [places[n] for i in places if f"q_{i}" in places for n in (i, f"q_{i}")]
        a, changes = (complex_part(each[..., twins, :][..., twins]) for each in (a, changes))
    coupled = (a != 0) | changes.any(axis=0)
    _, loops = csgraph.connected_components(coupled, connection="strong")
    poles, slopes = [np.zeros(0, complex)], [np.zeros((0, len(changes)), complex)]
    for loop in dict.fromkeys(loops.tolist()):
        inside = np.flatnonzero(loops == loop)
        if not coupled[np.ix_(inside, inside)].any():
            continue  # A delay outside every loop has no pole to move.
        if padded and not (c[-graph.output_lanes :, inside].any() or _read(a, inside)):
            continue
        block = a[np.ix_(inside, inside)] - np.eye(len(inside))
        roots, left, right = linalg.eig(block, left=True)
        moved = np.einsum("ip,kij,jp->pk", left.conj(), changes[:, inside][:, :, inside], right)
        upper = np.flatnonzero((roots.imag >= 0) | one_sided)
        upper = upper[np.lexsort((roots.real[upper], roots.imag[upper]))]
        poles.append(1 + roots[upper])
        # A double pole within one loop moves infinitely fast, and is reported so.
        with np.errstate(divide="ignore", invalid="ignore"):
            overlap = (left.conj() * right).sum(axis=0)
            overlap = np.where(padded & (abs(overlap) < _DOUBLE), np.nan, overlap)
            slopes.append((moved / overlap[:, None])[upper])
    found, moves = np.concatenate(poles), np.concatenate(slopes)
    if (beat := _beat(network)) == 1:
        return found, moves
    # The poles of a block are those of a sample, to the power of its lanes.
    with np.errstate(divide="ignore", invalid="ignore"):
        return found ** (1 / beat), moves * (found ** (1 / beat - 1) / beat)[:, None]


def _read(a: Floats, states: NDArray[np.intp]) -> bool:
    """Tell whether any other state depends on `states`."""
    return bool(np.delete(a[:, states], states, axis=0).any())
