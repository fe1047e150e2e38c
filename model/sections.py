"""A network at one tuning, in SciPy's second-order sections."""

from collections.abc import Iterable, Sequence

import numpy as np
from scipy import linalg, signal

from iirforge.model.network import Network
from iirforge.model.response import Response
from iirforge.model.stages import Complexes, Stage
from iirforge.model.statespace import Floats, Values

TO_Z = {1: [[1, 1, 0], [1, -1, 0], [0, 0, 0]], 2: [[1, 2, 1], [1, 0, -1], [1, -2, 1]]}
"""For a section of each order: from ascending powers of p to ascending powers of z^-1."""


def second_order_sections(network: Network, values: Values) -> Floats:
    """A plain cascade keeps its own sections, in their order. Any other goes through its roots."""
    response = network.response(values)
    sos = _rows(response.branches[0][0]) if len(response.branches) == 1 else _parallel(response)
    return sos


def from_stages(stages: Iterable[Stage]) -> Floats:
    return _rows(np.array([[[*s.num, 0][:3], [*s.den, 0][:3]] for s in stages], dtype=float))


def _rows(sections: Floats) -> Floats:
    rows = [np.ravel(section @ TO_Z[2 if section[1, 2] else 1]) for section in sections]
    return np.array([row / row[3] for row in rows])


def _parallel(response: Response) -> Floats:
    """The sum of the branches. Its roots are found in p, where a narrow filter's are well apart."""
    branches = [branch[0] for branch in response.branches]
    poles = np.concatenate([np.roots(den[::-1]) for branch in branches for _, den in branch])
    scale = np.exp(np.log(abs(poles)).mean())
    zeros = _zeros([branch * scale ** np.arange(3) for branch in branches], scale)
    sos = signal.zpk2sos(zeros, (1 + poles) / (1 - poles), 1.0)
    # Give each section a gain of 1 where the whole is greatest, and the first one the rest.
    nu = response.grid()[0]
    wanted = response.at(nu[None])[0]
    peak = np.argmax(abs(wanted))
    delays = np.exp(-2j * np.arctan(np.exp(nu[peak])) * np.arange(3))
    gains = (sos[:, :3] @ delays) / (sos[:, 3:] @ delays)
    sos[:, :3] /= abs(gains)[:, None]
    sos[0, :3] *= (wanted[peak] / np.prod(gains / abs(gains))).real
    return sos


def _zeros(branches: Sequence[Floats], scale: float) -> Complexes:
    """In z, the zeros of a sum of cascades in p / `scale`: the eigenvalues of its system matrix."""
    order = sum(len(np.trim_zeros(den, "b")) - 1 for branch in branches for _, den in branch)
    # Row i is the derivative of state i, and the last is the output, from the states and the input.
    system, basis, state = np.zeros((order + 1, order + 1)), np.eye(order + 1), 0
    for branch in branches:
        signal_row = basis[-1]
        for num, den in branch:
            n = len(np.trim_zeros(den, "b")) - 1
            states = basis[state : state + n]
            taps = np.vstack([states, (signal_row - den[:n] @ states) / den[n]])
            system[state : state + n], signal_row = taps[1:], num[: n + 1] @ taps
            state += n
        system[-1] += signal_row
    top, bottom = linalg.eigvals(system, np.diag([1.0] * order + [0.0]), homogeneous_eigvals=True)
    # One eigenvalue is infinite by construction. Any other that is, is a zero at z = -1.
    kept = np.argsort(np.arctan2(abs(bottom), abs(top)))[1:]
    return ((bottom + scale * top) / (bottom - scale * top))[kept]
