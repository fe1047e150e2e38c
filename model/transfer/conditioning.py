"""A system's matrices in a basis that double precision can work in, and its poles and zeros.

In a direct form of high order, a state can grow a million times before it decays, and the powers of
the matrix then lose every digit. So each such loop gets a basis in which no state grows. The change
is made in 80 digits, so the result is the same system, rounded once.
"""

from decimal import Decimal, localcontext
from typing import Any

import numpy as np
from scipy import linalg
from scipy.sparse import csgraph

from iirforge.model import effort
from iirforge.model.arrays import Floats
from iirforge.model.sfg.statespace import StateSpace
from iirforge.model.transfer import evaluate

_DIGITS, _MOST_DOUBLINGS = 80, 48
_decimals: Any = np.frompyfunc(Decimal, 1, 1)


def conditioned(system: StateSpace, most_growth: float = 300) -> StateSpace:
    """Change the basis of each stable loop in which a state can grow by over `most_growth`."""
    a, b, c = (matrix.copy() for matrix in system[:3])
    _, loops = csgraph.connected_components(a.any(axis=0), connection="strong")
    for loop in np.flatnonzero(np.bincount(loops) > 1):
        inside = np.flatnonzero(loops == loop)
        for row in np.flatnonzero(~(_growth(a[:, inside][:, :, inside]) <= most_growth)):
            with localcontext(prec=_DIGITS):
                _rebase(a[row], b[row], c[row], inside)
    return StateSpace(a, b, c, system.d)


def _growth(a: Floats) -> Floats:
    """Find the greatest entry in the repeated squares of each matrix. It may be infinite."""
    most = np.zeros(len(a))
    with np.errstate(all="ignore"):
        for _ in range(_MOST_DOUBLINGS):
            most = np.maximum(most, sizes := abs(a).max(axis=(1, 2)))
            if not ((sizes > 1e-3) & (sizes < 1e100)).any():
                break
            a = a @ a
    return most


def _rebase(a: Floats, b: Floats, c: Floats, inside: Any) -> None:
    """Make the Gramian of the states `inside` the identity, in place, unless they are unstable."""
    step, order = _decimals(a[np.ix_(inside, inside)]), len(inside)
    gramian = _decimals(np.eye(order))
    for _ in range(_MOST_DOUBLINGS):
        effort.spend(3e4 + 900 * order**3)
        gramian, step = gramian + step @ gramian @ step.T, step @ step
        if not 1e-3 < (size := abs(step).max()) < 1e30:
            break
    if size > 1e-3:
        return
    basis = _decimals(np.zeros((order, order)))
    for i in range(order):
        column = gramian[i:, i] - basis[i:, :i] @ basis[i, :i]
        basis[i:, i] = column / column[0].sqrt()
    effort.spend(300 * order**2 * (2 * len(a) + b.shape[1] + len(c)))
    whole = _decimals(np.block([[a, b], [c, np.zeros((len(c), b.shape[1]))]]))
    whole[:, inside] = whole[:, inside] @ basis
    for i, row in enumerate(inside):
        whole[row] = (whole[row] - basis[i, :i] @ whole[inside[:i]]) / basis[i, i]
    count = len(a)
    a[:], b[:], c[:] = whole[:count, :count], whole[:count, count:], whole[count:, :count]


def factored(system: StateSpace) -> Floats:
    """Factor a system of one input and one output, by its roots, as `FrequencyResponse` has it."""
    order = system.a.shape[1]
    effort.spend(len(system.a) * (6e5 + 30 * order**3))
    return np.array([_factored(*row) for row in zip(*conditioned(system, 3e4), strict=True)])


def _factored(a: Floats, b: Floats, c: Floats, d: Floats) -> Floats:
    if not (b.any() and c.any()):
        # The response is a constant, but the poles still count for stability.
        poles = _quadratics(np.linalg.eigvals(a), np.ones(len(a)))
        zeros = poles.copy()
        zeros[0] *= d[0, 0]
        return np.stack([zeros, poles], axis=1)
    whole, _ = linalg.matrix_balance(np.block([[a, b], [c, d]]), permute=False)
    a, b, c, d = whole[:-1, :-1], whole[:-1, -1:], whole[-1:, :-1], whole[-1:, -1:]
    own = np.linalg.eigvals(a)
    omega = np.append(abs(np.angle(own)), np.linspace(0, np.pi, 8)) * (1 - 2e-7) + 1e-7
    wanted = (c @ evaluate.of_states(a, b, omega) + d)[:, 0, 0]
    peak = int(abs(wanted).argmax())
    # At a zero, some state and input give no output, and that state is multiplied by z.
    b, c = b / (size := np.linalg.norm(b)), c * size
    silent = np.linalg.qr(np.hstack([c, d]).T, mode="complete")[0][:, 1:]
    tops, bottoms = linalg.eigvals(
        np.hstack([a, b]) @ silent, silent[:-1], homogeneous_eigvals=True
    )
    sections = np.stack([_quadratics(tops, bottoms.real), _quadratics(own, np.ones(len(a)))], 1)
    found = evaluate.of_sections(sections, np.tan(omega[peak : peak + 1] / 2))[0]
    sections[0, 0] *= (wanted[peak] / found).real
    return sections


def _quadratics(tops: Any, bottoms: Floats) -> Floats:
    """Pair the roots z = top / bottom into real polynomials in p. An odd one out comes last."""
    lines = np.stack([bottoms - tops, bottoms + tops], axis=1)
    lines = lines / np.abs(lines).max(axis=1, keepdims=True)
    real, upper = lines[tops.imag == 0].real, lines[tops.imag > 0]
    real = np.vstack([real, *[[1.0, 0.0]] * (len(real) % 2)])
    one, other = np.vstack([upper, real[::2]]).T, np.vstack([upper.conj(), real[1::2]]).T
    terms = one[0] * other[0], one[0] * other[1] + one[1] * other[0], one[1] * other[1]
    return np.stack(terms, axis=1).real
