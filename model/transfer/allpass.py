"""An allpass function that takes the place of z^-1.

It is held as its poles q and a rotation c of magnitude 1:

    A = c * prod (z^-1 - conj(q)) / (1 - q z^-1)

A prototype's root r becomes the solutions of r A = 1. Those are the eigenvalues of A's normalised
lattice with r for feedback, which stay accurate where the roots of den - r num would not.
"""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction
from functools import cached_property, reduce
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from iirforge.model.arrays import Complexes, Floats
from iirforge.model.errors import InputError, UnreachableError
from iirforge.model.transfer import arguments, evaluate, roots
from iirforge.model.transfer.roots import Zpk

MAX_ORDER = 256
Array = NDArray[Any]


class Mapping:
    """The allpass `num / den`, in ascending powers of z^-1, as a frequency transformation.

    `num` is `den` reversed and conjugated, times a number of magnitude 1. Frequencies are relative
    to `fs`, as in SciPy: by default 1 is half the sample rate.

    >>> Mapping([0, 0, 1], [1]).images(0.5)
    array([-0.75,  0.25])
    """

    def __init__(self, num: ArrayLike, den: ArrayLike) -> None:
        top, bottom = _aligned("num", num, "den", den)
        order = max(len(np.trim_zeros(side, "b")) for side in (top, bottom)) - 1
        if not 1 <= order <= MAX_ORDER:
            raise InputError(f"num and den must be of order 1 to {MAX_ORDER}, not {order}")
        top, bottom = top[: order + 1], bottom[: order + 1]
        rotation = top[-1] / abs(top[-1]) if top[-1] else 1.0
        if abs(top - rotation * bottom[::-1].conj()).max() > 1e-9 * abs(bottom).max():
            raise InputError(
                "num must be den reversed and conjugated, times a number of magnitude 1, to make "
                f"an allpass: such as {arguments.shown(bottom[::-1].conj())}, "
                f"not {arguments.shown(top)}"
            )
        self._hold(np.roots(bottom), rotation, bottom)
        if (abs(abs(self._poles) - 1) <= roots.ON_CIRCLE).any():
            raise InputError(
                f"den must have no root on the unit circle, and {arguments.shown(bottom)} has: it "
                "cancels against num, so divide it out of both"
            )

    def _hold(self, poles: Array, rotation: complex, den: Array) -> None:
        self._poles, self._den = poles + 0j, den + 0.0
        self._rotation = complex(rotation) if rotation.imag else float(rotation.real)
        self._condition: float | None = None

    def __repr__(self) -> str:
        return f"Mapping({self.num.tolist()}, {self.den.tolist()})"

    @property
    def num(self) -> Array:
        return self._rotation * self._den[::-1].conj() + 0.0

    @property
    def den(self) -> Array:
        """The denominator, whose first coefficient is 1."""
        return self._den.copy()

    @property
    def poles(self) -> Complexes:
        return self._poles.copy()

    @property
    def order(self) -> int:
        """The factor by which the mapping multiplies a filter's order."""
        return len(self._poles)

    @property
    def is_real(self) -> bool:
        return np.isrealobj(self.num)

    @property
    def is_stable(self) -> bool:
        """Whether every stable filter stays stable."""
        return bool((abs(self._poles) < 1).all())

    @property
    def condition(self) -> float | None:
        """The condition number of the equations that `lp2xn` or `lp2xc` solved; otherwise None."""
        return self._condition

    def reflection_coefficients(self) -> Array:
        """Return the allpass lattice's k, from `den[-1]` inwards. Stable means all are below 1."""
        den = self._den
        if self.is_real:  # In floats, stepping down would cancel every digit of close poles.
            exact = ([Fraction(1), *map(Fraction, factor)] for factor in self._factors())
            den = reduce(np.convolve, map(np.array, exact))
        found = []
        while len(den) > 1:
            found.append(k := den[-1] / den[0])
            if len(den) > 2 and abs(abs(k) - 1) < 1e-15:
                raise UnreachableError(
                    f"the mapping has no lattice: its coefficient {len(found)} has magnitude 1"
                )
            den = (den - k * den[::-1].conj())[:-1]
        return np.array(found, dtype=self._den.dtype)

    def response(self, w: ArrayLike, *, fs: float = 2.0) -> Complexes:
        """The value that stands in for z^-1 at the new frequencies `w`."""
        z = np.exp(1j * arguments.radians("w", w, fs))
        # On the unit circle, z^-1 - conj(q) is the conjugate of z - q.
        den = evaluate.of_roots(self._poles, np.zeros(len(self._poles), complex), 1.0, z)
        return self._rotation * (den.conj() / den) / z ** len(self._poles)

    def origins(self, w: ArrayLike, *, fs: float = 2.0) -> Floats:
        """The prototype's frequency, with its sign, that appears at each new frequency `w`."""
        return -np.angle(self.response(w, fs=fs)) * fs / (2 * np.pi)

    def images(self, wo: float, *, fs: float = 2.0) -> Floats:
        """Every new frequency, negative ones too, at which the prototype's `wo` appears."""
        found, _ = self._factored(np.exp(1j * arguments.angle("wo", wo, fs, anywhere=True)))
        turns = np.angle(found[abs(abs(found) - 1) < 1e-7]) / np.pi
        return np.sort(np.where(turns < 1e-12 - 1, 1.0, turns)) * fs / 2

    def folds(self, *, fs: float = 2.0) -> list[tuple[float, float]]:
        """The spans of new frequencies over which the map turns back on itself.

        A stable mapping has none. Of a real one, only those from 0 up are listed.
        """
        scale = arguments.positive("fs", fs) / (2 * np.pi)
        omega = roots.grid(self._poles, 0 if self.is_real else -np.pi, np.pi, 1025)
        slope = roots.allpass_delay(self._poles, omega)
        # The map winds once forward for each pole inside, and once backward for each outside.
        forward = 2 * np.sum(abs(self._poles) < 1) >= self.order
        backward = np.pad(slope < 0 if forward else slope > 0, 1)
        changes = np.flatnonzero(np.diff(backward)).reshape(-1, 2)
        return [(float(omega[a] * scale), float(omega[b - 1] * scale)) for a, b in changes]

    def then(self, other: Mapping) -> Mapping:
        """The one mapping that does what applying this one, and then `other`, does."""
        if not isinstance(other, Mapping):
            raise InputError(f"other must be a Mapping, not {other!r:.60}")
        if (order := self.order * other.order) > MAX_ORDER:
            raise InputError(f"other makes a mapping of order {order}; the limit is {MAX_ORDER}")
        poles = other.apply_zpk([], self._poles, 1.0).poles
        seen = -np.angle(self.response(other.origins(0.5)))
        return through(poles, float(seen), np.pi / 2, real=self.is_real and other.is_real)

    def apply_zpk(self, z: ArrayLike, p: ArrayLike, k: complex) -> Zpk:
        """The mapped `(z, p, k)`. It can be unstable if the mapping is: see `force_stability`."""
        zeros, poles, gain = roots.causal(roots.checked(z, p, k))
        above = [self._factored(root) for root in zeros]
        above += [_reversed(self._poles, self._rotation)] * (len(poles) - len(zeros))
        below = [self._factored(root) for root in poles]
        if any(len(found) < self.order for found, _ in below):
            raise UnreachableError(
                "the mapping sends a pole to infinity, which is a loop without delay; move a target"
            )
        for (_, top), (_, bottom) in zip(above, below, strict=True):
            gain *= top / bottom
        new_zeros, new_poles = ([r for found, _ in side for r in found] for side in (above, below))
        return roots.settled(new_zeros, new_poles, gain)

    def apply_sos(self, sos: ArrayLike) -> Array:
        """The mapped second-order sections, which are complex if the mapping is."""
        return roots.to_sos(self.apply_zpk(*roots.from_sos(sos)))

    def apply_ba(self, b: ArrayLike, a: ArrayLike = 1.0) -> tuple[Array, Array]:
        """The mapped `(b, a)`. Polynomials of high order cannot hold a narrow filter: use roots."""
        num, den, mapped = self.num, self._den, []
        for side in _aligned("b", b, "a", a):
            total, power = side[:1], np.ones(1)
            for coefficient in side[1:]:
                power = np.convolve(power, num)
                total = np.convolve(total, den) + coefficient * power
            mapped.append(total)
        if not (lead := mapped[1][0]):
            raise UnreachableError("the mapping makes a[0] zero, which is a loop without delay")
        return mapped[0] / lead, mapped[1] / lead

    def _factors(self) -> list[list[Any]]:
        """Factor `den`, with conjugates paired in quadratics, and drop each leading 1."""
        if np.iscomplexobj(self._den):
            return [[-q] for q in self._poles]
        upper = self._poles[self._poles.imag >= 0]
        return [[-2 * q.real, abs(q) ** 2] if q.imag else [-q.real] for q in upper]

    @cached_property
    def _system(self) -> Array:
        lattices = [[d[1], d[0] / (1 + d[1])] if len(d) == 2 else d for d in self._factors()]
        system = realised(lattices)
        return np.vstack([system[:-1], self._rotation * system[-1]])

    def _factored(self, root: complex) -> tuple[Complexes, complex]:
        """Find the finite roots in z of `den - root * num`, and its first nonzero coefficient."""
        if self.is_real and abs(root.imag) <= 100 * np.finfo(float).eps * abs(root):
            root = root.real
        elif self.is_real and root.imag < 0:  # So that conjugates stay exactly that.
            found, lead = self._factored(root.conjugate())
            return found.conj(), lead.conjugate()
        system = self._system
        lead = 1 - root * system[-1, -1]
        if root == 0:
            return self._poles, 1.0
        if abs(lead) < abs(root.conjugate() - system[-1, -1]) / 4:
            # A solution is near infinity. Its mirror image in the circle is near 0, and harmless.
            found, lead = self._factored(1 / root.conjugate())
            return _reversed(found, -root * self._rotation * lead.conjugate())
        feedback = np.outer(system[:-1, -1], system[-1, :-1]) * (root / lead)
        found = np.linalg.eigvals(system[:-1, :-1] + feedback) + 0j
        if abs(abs(root) - 1) < 1e-15 and self.is_stable:
            found /= abs(found)
        return found, lead


def _reversed(found: Complexes, scale: complex) -> tuple[Complexes, complex]:
    """The roots and the first nonzero coefficient of `scale * prod(z^-1 - conj(found))`."""
    kept = found[abs(found) > 1e-15].conj()
    return 1 / kept, complex(scale * np.prod(-kept))


def _aligned(top_name: str, top: ArrayLike, name: str, bottom: ArrayLike) -> tuple[Array, Array]:
    """Pad two polynomials to one length, and scale both so that the second begins with 1."""
    b, a = arguments.vector(top_name, top, real=False), arguments.vector(name, bottom, real=False)
    if abs(a[0]) <= 1e-150 * max(abs(a).max(), abs(b).max()):
        raise InputError(f"{name} must not begin with 0, or next to it: {arguments.shown(a)}")
    length = max(len(b), len(a))
    b, a = np.pad(b, (0, length - len(b))) / a[0], np.pad(a, (0, length - len(a))) / a[0]
    a[0] = 1
    return b, a


def realised(lattices: Sequence[Sequence[complex]]) -> Array:
    """[[A, B], [C, D]] of a cascade of normalised lattices, each given from its outer stage in.

    It is unitary if they are stable, so its eigenvalues are as well conditioned as can be.
    """
    basis = np.eye(sum(map(len, lattices)) + 1)
    rows: list[Array] = []
    signal = basis[-1]
    for lattice in lattices:
        forward, backward = signal, []
        for state, k in zip(basis[len(rows) :], lattice, strict=False):
            cosine = np.sqrt(abs(1 - abs(k) ** 2))
            backward.append(np.conj(k) * forward + np.copysign(cosine, 1 - abs(k)) * state)
            forward = cosine * forward - k * state
        signal = backward[0]
        rows += [*backward[1:], forward]
    return np.array([*rows, signal])


def from_poles(poles: Array, rotation: complex) -> Mapping:
    mapping = Mapping.__new__(Mapping)
    mapping._hold(poles, rotation, np.poly(poles))
    return mapping


def through(poles: Array, old: float, new: float, *, real: bool = False) -> Mapping:
    """Make the mapping with `poles` that takes the angle `old` to the angle `new`."""
    rotation = np.exp(-1j * old) / from_poles(poles, 1.0).response(new / np.pi)
    return from_poles(poles, np.sign(rotation.real) if real else rotation / abs(rotation))
