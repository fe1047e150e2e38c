"""The value of a transfer function at a frequency, once for each form in which a filter is held.

The forms are not converted into one another, since each is used where the others lose digits:
sections in p for narrow filters, roots for high orders and complex filters, and states for the
transfer between any two nodes of a graph.
"""

import numpy as np
from numpy.typing import ArrayLike

from iirforge.model import effort
from iirforge.model.arrays import Complexes, Floats

_AT_ONCE = 1 << 20
"""No more than this many values of polynomials are held in memory at a time."""


def of_sections(polynomials: Floats, omega: Floats) -> Complexes:
    """Evaluate a cascade (..., sections, numerator and denominator, powers 0 to 2) at p = j omega.

    `omega` has the same leading axes, and then one of frequencies, as the result has.
    """
    size = polynomials.size / 3 * omega.shape[-1]
    if size > _AT_ONCE and polynomials.ndim == 4 and len(polynomials) > 1:
        omega = np.broadcast_to(omega, (len(polynomials), omega.shape[-1]))
        halves = (np.array_split(each, 2) for each in (polynomials, omega))
        return np.concatenate(list(map(of_sections, *halves)))
    effort.spend(8e4 + 12 * size)
    omega = omega[..., None, None, :]
    c0, c1, c2 = polynomials[..., :1], polynomials[..., 1:2], polynomials[..., 2:]
    if np.iscomplexobj(polynomials):
        sides = c0 - c2 * (omega * omega) + 1j * omega * c1
        return np.asarray((sides[..., 0, :] / sides[..., 1, :]).prod(axis=-2))
    values = np.empty((*c0.shape[:-1], omega.shape[-1]), dtype=complex)
    values.real, values.imag = c0 - c2 * (omega * omega), c1 * omega
    return np.asarray((values[..., 0, :] / values[..., 1, :]).prod(axis=-2))


def of_roots(zeros: Complexes, poles: Complexes, gain: complex, z: ArrayLike) -> Complexes:
    """Evaluate roots at `z`, in logarithms, as hundreds of factors can leave a float's range."""
    at = np.asarray(z, dtype=complex)[..., None]
    top, bottom = (np.log(at - roots + 1e-300).sum(axis=-1) for roots in (zeros, poles))
    return np.exp(top - bottom + np.log(gain + 0j))


def of_states(a: Floats | Complexes, b: Floats | Complexes, omega: ArrayLike) -> Complexes:
    """(z - a)^-1 b at z = exp(j `omega`): the states' response, so the output's is c @ that + d.

    The axes of `omega` broadcast with the matrices' leading ones.
    """
    identity = np.eye(a.shape[-1])
    # z - a as (z - 1) - (a - 1), so that nothing cancels for poles close to 1.
    rise = np.expm1(1j * np.asarray(omega))[..., None, None]
    return np.asarray(np.linalg.solve(rise * identity - (a - identity), b), dtype=complex)
