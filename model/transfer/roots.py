"""A digital filter as its roots: H(z) = gain * prod(z - zeros) / prod(z - poles), as in SciPy.

Each pole beyond the number of zeros is a sample of delay, which the conversions here keep.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import signal

from iirforge.model.arrays import Complexes, Floats
from iirforge.model.errors import InputError, UnreachableError
from iirforge.model.transfer import arguments, evaluate

ON_CIRCLE = 1e-10
"""A pole whose radius is this near to 1 counts as on the unit circle."""


class Zpk(NamedTuple):
    """SciPy's `(z, p, k)`. The gain of a real filter is a float."""

    zeros: Complexes
    poles: Complexes
    gain: complex


class Forced(NamedTuple):
    """This holds a stable filter, and the count of poles that were reflected to make it so."""

    zpk: Zpk
    reflected: int


def checked(z: ArrayLike, p: ArrayLike, k: complex) -> Zpk:
    zeros = arguments.vector("z", z, real=False, least=0) + 0j
    poles = arguments.vector("p", p, real=False, least=0) + 0j
    gain = arguments.numbers("k", k, real=False)
    if gain.size != 1:
        raise InputError(f"k must be one number, not {arguments.shown(gain)}")
    return Zpk(zeros, poles, gain.item())


def causal(zpk: Zpk) -> Zpk:
    """Add the poles at the origin that SciPy leaves out of an FIR filter."""
    return zpk._replace(poles=np.pad(zpk.poles, (0, max(0, len(zpk.zeros) - len(zpk.poles)))))


def is_real(zpk: Zpk) -> bool:
    return _paired(zpk.zeros) and _paired(zpk.poles) and abs(zpk.gain.imag) <= 1e-9 * abs(zpk.gain)


def _paired(roots: Complexes) -> bool:
    """Whether each root's conjugate is there as often as the root itself."""
    near = 100 * np.finfo(float).eps * abs(roots)
    same, mirrored = (abs(each[:, None] - roots) <= near for each in (roots, roots.conj()))
    return bool((same.sum(axis=0) == mirrored.sum(axis=0)).all())


def settled(zeros: ArrayLike, poles: ArrayLike, gain: complex) -> Zpk:
    """Make a `Zpk`, whose gain is a float if the filter is real."""
    zpk = Zpk(np.asarray(zeros, dtype=complex), np.asarray(poles, dtype=complex), complex(gain))
    return zpk._replace(gain=zpk.gain.real) if is_real(zpk) else zpk


def from_sos(sos: ArrayLike) -> Zpk:
    """Find the roots. Unlike SciPy's `sos2zpk`, keep delays and tiny gains, and add no padding."""
    rows = np.atleast_2d(arguments.numbers("sos", sos, real=False))
    if rows.shape[1:] != (6,) or not len(rows):
        raise InputError(f"sos must have shape (n, 6), not {rows.shape}")
    if not (rows[:, 3].all() and rows[:, :3].any(axis=1).all()):
        raise InputError("sos must have no section whose a0, or whose whole numerator, is zero")
    with np.errstate(all="ignore"):
        leads = np.array([row[np.flatnonzero(row)[0]] for row in rows])
        monic = np.hstack([rows[:, :3] / leads[:, None], rows[:, 3:] / rows[:, 3:4]])
        gain = np.prod(leads / rows[:, 3])
    if not (abs(monic).max() < 1e100 and 1e-300 < abs(gain) < 1e300):
        raise InputError("sos has coefficients, or a gain, too large or too small to compute with")
    zeros = np.concatenate([np.roots(row[:3]) for row in monic])
    poles = np.concatenate([np.roots(row[3:]) for row in monic])
    spare = min(np.sum(zeros == 0), np.sum(poles == 0))
    zeros, poles = (np.delete(r, np.flatnonzero(r == 0)[:spare]) for r in (zeros, poles))
    return settled(zeros, poles, gain)


def to_sos(zpk: Zpk) -> NDArray[Any]:
    """SciPy's sections, complex for a complex filter. The gain is in the first, as SciPy has it."""
    zeros, poles, gain = causal(zpk)
    if is_real(zpk):
        sos = signal.zpk2sos(zeros, poles, gain.real)
    else:
        length = max(2, len(poles) + len(poles) % 2)
        sides = (np.pad(r, (0, length - len(r))) for r in (zeros, poles))
        pairs = [side[np.argsort(np.angle(side))].reshape(-1, 2) for side in sides]
        sos = np.array([[*np.poly(b), *np.poly(a)] for b, a in zip(*pairs, strict=True)], complex)
        sos[0, :3] *= gain
    for _ in range(len(poles) - len(zeros)):
        row = np.flatnonzero(sos[:, 2] == 0)[0]
        sos[row, :3] = np.roll(sos[row, :3], 1)
    return sos


def response(zpk: Zpk, omega: ArrayLike) -> Complexes:
    return evaluate.of_roots(*zpk, np.exp(1j * np.asarray(omega)))


def phase(zpk: Zpk, omega: Floats) -> Floats:
    """Return the phase in radians, unwrapped along `omega`. A zero on the circle adds pi."""

    def turned(roots: Complexes) -> Floats:
        z, outside = np.exp(1j * omega)[:, None], abs(roots) > 1 + 1e-7
        inner = omega[:, None] + np.angle(1 - roots[~outside] / z)
        return np.asarray(inner.sum(axis=1) + np.angle(1 - z / roots[outside]).sum(axis=1))

    total = turned(zpk.zeros) - turned(zpk.poles)
    return total - total[0] + np.angle(response(zpk, omega[0]))


def allpass_delay(poles: Complexes, omega: ArrayLike) -> Floats:
    """The group delay in samples of the allpass that has `poles`."""
    z = np.exp(1j * np.asarray(omega))[..., None]
    return np.sum((1 - abs(poles) ** 2) / abs(z - poles) ** 2, axis=-1)


def group_delay(zpk: Zpk, omega: ArrayLike) -> Floats:
    """Return the group delay in samples, without the phase's jump at a zero on the circle."""
    off_circle = zpk.zeros[abs(abs(zpk.zeros) - 1) > 1e-7]
    twice = allpass_delay(zpk.poles, omega) - allpass_delay(off_circle, omega)
    return (twice + len(zpk.poles) - len(zpk.zeros)) / 2


def grid(roots: Complexes, low: float, high: float, points: int) -> Floats:
    """Choose `points` even angles from `low` to `high`, and more around roots near the circle."""
    offsets = np.outer(np.maximum(abs(1 - abs(roots)), 1e-9), np.sinh(np.linspace(-6, 6, 49)))
    near = np.angle(np.exp(1j * (np.angle(roots)[:, None] + offsets)))
    return np.union1d(np.linspace(low, high, points), near[(low < near) & (near < high)])


def require_stable(poles: Complexes, what: str, mend: str) -> None:
    if unstable := np.sum(abs(poles) >= 1 - ON_CIRCLE):
        raise UnreachableError(
            f"stability: {what} is unstable, with {unstable} of its {len(poles)} poles on or "
            f"outside the unit circle, up to radius {abs(poles).max():.9g}; {mend}"
        )


def force_stability(z: ArrayLike, p: ArrayLike, k: complex) -> Forced:
    """Reflect each pole outside the unit circle to inside. The magnitude stays; the phase does not.

    >>> (z, p, k), reflected = force_stability([], [2.0], 1.0)
    >>> p, k, reflected
    (array([0.5+0.j]), 0.5, 1)
    """
    zeros, poles, gain = checked(z, p, k)
    radii = abs(poles)
    if stuck := np.sum(abs(radii - 1) <= ON_CIRCLE):
        raise UnreachableError(
            f"stability: {stuck} pole(s) lie on the unit circle, where reflection leaves them; "
            "change the prototype, or move a target of the mapping"
        )
    scale = np.maximum(radii, 1)
    return Forced(settled(zeros, poles / scale**2, gain / scale.prod()), int(np.sum(radii > 1)))


def factored(ratios: Sequence[tuple[Sequence[float], Sequence[float]]]) -> tuple[Any, Any, float]:
    """Multiply ratios of polynomials in descending powers, and return the roots and the gain."""
    sides = [[np.trim_zeros(np.array(p), "f") for p in side] for side in zip(*ratios, strict=True)]
    if not all(np.isfinite(p / p[0]).all() for side in sides for p in side):
        raise InputError("its coefficients span too wide a range to compute with")
    zeros, poles = (np.concatenate([np.roots(p) for p in side]) for side in sides)
    return zeros, poles, float(np.prod([b[0] / a[0] for b, a in zip(*sides, strict=True)]))
