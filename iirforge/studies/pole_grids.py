"""Finds where rounding puts a structure's poles, and where else it could have put one of them."""

from collections.abc import Mapping

import numpy as np
from scipy.sparse import csgraph

from iirforge.model.arrays import Complexes, Floats
from iirforge.model.sfg.graph import Graph
from iirforge.model.sfg.statespace import state_space
from iirforge.model.structures.network import Network
from iirforge.studies.derivatives import pole_slopes
from iirforge.studies.dut import Row, rows

REACH = 6
"""A grid runs this many steps of each coefficient either way."""


def poles(
    network: Network,
    ideal: Mapping[str, Floats],
    rounded: Mapping[str, Floats],
    steps: Mapping[str, float],
) -> list[Row]:
    """List the `ideal` and the `rounded` poles on or above the real axis, and a grid.

    The grid is of the ideal pole nearest the unit circle. It has that pole's places as the two
    coefficients that move it most, in different directions, take their neighbouring `steps`.
    """
    graph = network.graph
    wanted, slopes = pole_slopes(network, ideal)
    found = {"ideal": wanted, "rounded": _poles(graph, rounded)[0]}
    if len(wanted) and graph.coefficients:
        slowest, names = abs(wanted).argmax(), graph.coefficients
        # A double pole has no finite slope, and then any coefficient that has none moves it.
        moves = np.nan_to_num(slopes[slowest], nan=1e9, posinf=1e9, neginf=-1e9)
        moves = moves * [steps[name] for name in names]
        first = int(abs(moves).argmax())
        across = abs((moves * moves[first].conj()).imag)
        pair = [first, int(across.argmax())] if across.max() > 0 else [first]
        mesh = np.meshgrid(*[np.arange(-REACH, REACH + 1)] * len(pair))
        moved = {
            names[i]: rounded[names[i]] + steps[names[i]] * offsets.ravel()
            for i, offsets in zip(pair, mesh, strict=True)
        }
        every = _poles(graph, {**rounded, **moved})
        nearest = abs(every - wanted[slowest]).argmin(axis=1)
        found["grid"] = np.unique(every[np.arange(len(every)), nearest])
    upper = {kind: each[each.imag >= 0] for kind, each in found.items()}
    return [row for kind, z in upper.items() for row in rows(kind=kind, real=z.real, imag=z.imag)]


def _poles(graph: Graph, values: Mapping[str, Floats]) -> Complexes:
    """Solve each feedback loop alone, since equal sections would blur the poles of the whole."""
    a = state_space(graph, values).a
    if not len(graph.delays):
        return np.zeros((len(a), 0), complex)
    count, loops = csgraph.connected_components(a.any(axis=0), connection="strong")
    blocks = [a[:, loops == loop][:, :, loops == loop] for loop in range(count)]
    blocks = [block for block in blocks if block.any()] or blocks[:1]
    return np.hstack([np.linalg.eigvals(block) for block in blocks]) + 0j
