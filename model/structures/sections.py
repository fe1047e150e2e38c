"""A network at one tuning, in SciPy's second-order sections."""

from collections.abc import Iterable, Sequence

import numpy as np
from scipy import linalg

from iirforge.model.arrays import Complexes, Floats
from iirforge.model.sfg.statespace import Values, end_to_end
from iirforge.model.structures.crossover import Crossover
from iirforge.model.structures.heterodyne import RealBand
from iirforge.model.structures.lattice import Allpass
from iirforge.model.structures.network import Network
from iirforge.model.structures.shifted import Shifted
from iirforge.model.structures.taps import Tapped
from iirforge.model.transfer import roots
from iirforge.model.transfer.allpass import Array, Mapping
from iirforge.model.transfer.analogue_sections import AnalogueSection
from iirforge.model.transfer.conditioning import factored
from iirforge.model.transfer.response import FrequencyResponse

TO_Z = {1: [[1, 1, 0], [1, -1, 0], [0, 0, 0]], 2: [[1, 2, 1], [1, 0, -1], [1, -2, 1]]}
"""For each order, this matrix takes ascending powers of p to ascending powers of z^-1."""


def second_order_sections(network: Network, values: Values, band: str | None = None) -> Array:
    """Convert to SciPy's sections. A plain cascade keeps its own; any other goes by its roots.

    Of a filter with several outputs, it is the first; or with `band`, the one of that name.
    """
    if isinstance(network, Tapped):
        network = network.alone[band or network.result.bands[0]]
    response = network.response(values)
    if isinstance(network, RealBand):
        return in_z(factored(end_to_end(network.graph, values))[0])
    if isinstance(network, Shifted):
        turns = np.exp(1j * network.turn.angle(values) * np.array([0, 1, 2, 0, 1, 2]))
        return in_z(response.branches[0][0]) * turns
    if isinstance(network, Crossover):
        return in_z(network.band(values, band or "low"))
    if len(response.branches) == 1 and network.allpass == Allpass():
        return in_z(response.branches[0][0])
    return roots.to_sos(_mapping(network.allpass, values).apply_zpk(*_zpk(response)))


def from_stages(stages: Iterable[AnalogueSection]) -> Floats:
    return in_z(np.array([[[*s.num, 0][:3], [*s.den, 0][:3]] for s in stages], dtype=float))


def in_z(sections: Floats) -> Floats:
    rows = [np.ravel(section @ TO_Z[2 if section[1, 2] else 1]) for section in sections]
    return np.array([row / row[3] for row in rows])


def _mapping(allpass: Allpass, values: Values) -> Mapping:
    num, den = np.array([0.0, 1.0]), np.array([1.0, 0.0])
    for k, *_ in reversed(allpass.reflections(values)):
        num, den = np.pad(k * den + num, (1, 0)), np.pad(den + k * num, (0, 1))
    return Mapping(allpass.sign * num, den)


def _zpk(response: FrequencyResponse) -> roots.Zpk:
    """Find the roots and the gain. It works in p, where a narrow filter's roots are well apart."""
    branches = [branch[0] for branch in response.branches]
    sections = np.concatenate(branches)
    poles = np.concatenate([np.roots(den[::-1]) for _, den in sections])
    if len(branches) == 1:
        zeros = np.concatenate([np.roots(num[::-1]) for num, _ in sections])
    else:
        scale = np.exp(np.log(np.abs(poles)).mean())
        zeros = scale * _zeros([branch * scale ** np.arange(3) for branch in branches])
    # A zero at p = 1 is a delay, and one at infinity is at z = -1.
    at_nyquist, zeros = -np.ones(len(poles) - len(zeros)), zeros[abs(1 - zeros) > 1e-12]
    zpk = roots.settled([*(1 + zeros) / (1 - zeros), *at_nyquist], (1 + poles) / (1 - poles), 1)
    log_omega = response.grid()[0]
    wanted = response.at(log_omega[None])[0]
    peak = np.argmax(np.abs(wanted))
    gain = wanted[peak] / roots.response(zpk, 2 * np.arctan(np.exp(log_omega[peak])))
    return zpk._replace(gain=float(gain.real))


def _zeros(branches: Sequence[Floats]) -> Complexes:
    """The finite zeros of a sum of cascades, which are eigenvalues of its system matrix."""
    order = sum(len(np.trim_zeros(den, "b")) - 1 for branch in branches for _, den in branch)
    # Row i is the derivative of state i, and the last is the output, from the states and the input.
    system, basis, state = np.zeros((order + 1, order + 1)), np.eye(order + 1), 0
    for branch in branches:
        signal = basis[-1]
        for num, den in branch:
            n = len(np.trim_zeros(den, "b")) - 1
            states = basis[state : state + n]
            taps = np.vstack([states, (signal - den[:n] @ states) / den[n]])
            system[state : state + n], signal = taps[1:], num[: n + 1] @ taps
            state += n
        system[-1] += signal
    top, bottom = linalg.eigvals(system, np.diag([1.0] * order + [0.0]), homogeneous_eigvals=True)
    finite = abs(bottom) > 1e-13 * abs(top)
    zeros = top[finite] / bottom[finite]
    upper = zeros[zeros.imag > 0]
    return np.concatenate([zeros[zeros.imag == 0], upper, upper.conj()])
