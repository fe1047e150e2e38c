"""The classical routes to a digital filter: placing poles, and converting an analogue one.

Frequencies are relative to `fs`, as in SciPy: by default 1 is half the sample rate.

    >>> resonator(0.5, 0.125).round(5) + 0
    array([[ 0.17707,  0.     , -0.17707,  1.     ,  0.     ,  0.64585]])
"""

import math
from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg, signal

from iirforge.model.arrays import Floats
from iirforge.model.errors import InputError, UnreachableError
from iirforge.model.transfer import arguments, evaluate, roots
from iirforge.model.transfer.analogue_sections import AnalogueSection
from iirforge.model.transfer.roots import Zpk
from iirforge.model.tuning.job import Family

__all__ = ["bilinear", "impulse_invariance", "least_order", "notch", "resonator"]

Band = Literal["lowpass", "highpass", "bandpass", "bandstop"]


def resonator(centre: float, bandwidth: float, *, fs: float = 2.0) -> Floats:
    """One section with a peak gain of 1: poles at the angle of `centre`, zeros at DC and Nyquist.

    The poles' radius is 1 - pi bandwidth / fs, so `bandwidth` is the 3 dB width while it is small.
    """
    _, den = _placed(centre, bandwidth, fs)
    gain = (1 - den[2]) / 2
    return np.array([[gain, 0, -gain, *den]])


def notch(centre: float, bandwidth: float, *, fs: float = 2.0) -> Floats:
    """One section with a DC gain of 1: zeros at `centre`, and a `resonator`'s poles behind them."""
    angle, den = _placed(centre, bandwidth, fs)
    radius = math.sqrt(den[2])
    gain = radius + ((1 - radius) / (2 * math.sin(angle / 2))) ** 2
    return np.array([[gain, -2 * gain * math.cos(angle), gain, *den]])


def _placed(centre: float, bandwidth: float, fs: float) -> tuple[float, list[float]]:
    angle = arguments.angle("centre", centre, fs)
    radius = 1 - math.pi * arguments.positive("bandwidth", bandwidth, below=fs / math.pi) / fs
    return angle, [1, -2 * radius * math.cos(angle), radius**2]


def least_order(
    family: Family,
    passband_edge: ArrayLike,
    stopband_edge: ArrayLike,
    ripple_db: float,
    attenuation_db: float,
    *,
    fs: float = 2.0,
) -> tuple[int, float | Floats]:
    """The least order that meets the mask, and the `Wn` for SciPy's design of that family."""
    arguments.choice("family", family, get_args(Family))
    passband = arguments.angles("passband_edge", passband_edge, fs, most=2)
    stopband = arguments.angles("stopband_edge", stopband_edge, fs, count=len(passband))
    gaps = stopband - passband
    if not gaps.all() or (len(gaps) == 2 and gaps.prod() > 0):
        raise InputError(
            "stopband_edge must differ from passband_edge, and for a band lie wholly inside or "
            f"wholly outside it, not at {arguments.shown(stopband_edge)}"
        )
    attenuation_db = arguments.positive("attenuation_db", attenuation_db, below=1000)
    ripple_db = arguments.positive("ripple_db", ripple_db, below=attenuation_db)
    estimate = {
        "butterworth": signal.buttord,
        "chebyshev1": signal.cheb1ord,
        "chebyshev2": signal.cheb2ord,
        "elliptic": signal.ellipord,
    }[family]
    order, natural = estimate(passband / np.pi, stopband / np.pi, ripple_db, attenuation_db)
    return int(order), natural * fs / 2


def bilinear(
    z: ArrayLike,
    p: ArrayLike,
    k: float,
    edges: ArrayLike | None = None,
    *,
    kind: Band = "lowpass",
    prewarp: float | None = None,
    fs: float = 2.0,
) -> Zpk:
    """An analogue `(z, p, k)` through the bilinear transform.

    With `edges` it is a lowpass prototype, whose 1 rad/s lands exactly on each edge of a filter of
    `kind`. Without, it is taken as it is, in rad/s, and keeps its response at `prewarp`.
    """
    warp = 2.0
    if prewarp is not None:
        if edges is not None:
            raise InputError("prewarp must be left out with edges, which are prewarped already")
        angle = arguments.angle("prewarp", prewarp, fs)
        warp = angle / math.tan(angle / 2)
    places = None if edges is None else 2 * np.tan(_edges(edges, kind, fs) / 2)
    zeros, poles, gain = _per_sample(z, p, k, places, kind, fs)
    if len(zeros) > len(poles):
        raise InputError(f"z must have no more roots than the {len(poles)} poles, not {len(zeros)}")
    if warp in zeros or warp in poles:
        raise InputError(
            f"z and p must have no root at {warp * fs:g} rad/s, which goes to infinity"
        )
    return roots.settled(*signal.bilinear_zpk(zeros, poles, gain, warp / 2))


def impulse_invariance(
    z: ArrayLike,
    p: ArrayLike,
    k: float,
    edges: ArrayLike | None = None,
    *,
    kind: Band = "lowpass",
    fs: float = 2.0,
) -> Zpk:
    """The filter whose impulse response is the analogue one's, sampled and divided by `fs`.

    `edges` and `kind` are as for `bilinear`, but nothing is prewarped, and the response aliases.
    Repeated poles are allowed.
    """
    zeros, poles, gain = unwarped(z, p, k, edges, kind=kind, fs=fs)
    if len(zeros) >= len(poles):
        raise InputError(
            f"z must have fewer roots than the {len(poles)} poles for impulse invariance, not "
            f"{len(zeros)}: the response must fall away at high frequencies; "
            "use the bilinear transform"
        )
    if poles.real.max() > 50:
        raise InputError(f"p must not grow by e^{poles.real.max():.3g} a sample: check its signs")
    a, b, c, scale = _cascade(zeros, poles)
    step = linalg.expm(a * scale)
    # H(z) = z c (z - step)^-1 b, whose zeros are those of this pencil. SciPy's cont2discrete goes
    # through polynomials, which cannot hold a narrow filter.
    left, right = linalg.null_space(b[None]).T, linalg.null_space(c[None])
    pencil = left @ (step - np.eye(len(a))) @ right, left @ right
    top, bottom = linalg.eigvals(*pencil, homogeneous_eigvals=True)
    finite = abs(bottom) > 1e-13 * abs(top)
    found = 1 + top[finite] / bottom[finite]
    upper = found[found.imag > 0]
    unscaled = Zpk(np.hstack([0, found[found.imag == 0], upper, upper.conj()]), np.exp(poles), 1.0)

    omega = roots.grid(unscaled.poles, 1e-9, np.pi, 16)[::4]
    wanted = np.exp(1j * omega) * (evaluate.of_states(step, b[:, None], omega)[..., 0] @ c)
    shape, peak = roots.response(unscaled, omega), np.argmax(abs(wanted))
    factor = (wanted[peak] / shape[peak]).real
    if not abs(factor * shape - wanted).max() <= 1e-6 * abs(wanted[peak]):
        raise UnreachableError(
            f"impulse invariance of order {len(poles)} cannot be computed accurately for this "
            "filter; lower the order, or use the bilinear transform"
        )
    return roots.settled(*unscaled[:2], factor * gain * scale ** (len(zeros) - len(poles) + 1))


def unwarped(
    z: ArrayLike,
    p: ArrayLike,
    k: float,
    edges: ArrayLike | None = None,
    *,
    kind: Band = "lowpass",
    fs: float = 2.0,
) -> Zpk:
    """The analogue filter that the same arguments of a conversion describe, in radians a sample."""
    return _per_sample(z, p, k, None if edges is None else _edges(edges, kind, fs), kind, fs)


def as_analogue_sections(z: ArrayLike, p: ArrayLike, k: float) -> list[AnalogueSection]:
    """Factor a stable analogue filter into sections, in its own units of frequency."""
    zeros, poles, gain = _per_sample(z, p, k, None, "lowpass", 1.0)
    if len(zeros) > len(poles):
        raise InputError(f"z must have no more roots than the {len(poles)} poles, not {len(zeros)}")
    if poles.real.max() >= 0:
        raise UnreachableError(
            "stability: the analogue filter is unstable; every pole must lie in the left half-plane"
        )
    scale = float(np.exp(np.log(abs(poles)).mean()))
    rows = signal.zpk2sos(zeros / scale, poles / scale, 1, analog=True)
    lengths = (3 if row[3] else 2 for row in rows)
    first, *others = (
        AnalogueSection(tuple(row[2::-1][:n].tolist()), tuple(row[:2:-1][:n].tolist())).scaled(
            scale
        )
        for row, n in zip(rows, lengths, strict=True)
    )
    return [first.times(gain.real * scale ** (len(zeros) - len(poles))), *others]


def _edges(edges: ArrayLike, kind: Band, fs: float) -> Floats:
    arguments.choice("kind", kind, get_args(Band))
    return arguments.angles("edges", edges, fs, count=2 if kind.startswith("band") else 1)


def _per_sample(
    z: ArrayLike, p: ArrayLike, k: float, places: Floats | None, kind: Band, fs: float
) -> Zpk:
    """The analogue filter in radians a sample, which keeps its gain within a float's range."""
    zpk = roots.checked(z, p, k)
    if not (roots.is_real(zpk) and len(zpk.poles) and zpk.gain):
        raise InputError("z, p and k must be a real filter with a pole: give each root's conjugate")
    if len(zpk.zeros) > len(zpk.poles) and places is not None:
        return zpk
    if places is None:
        if kind != "lowpass":
            raise InputError(f'edges must be given to make a "{kind}" filter')
        scale, excess = 1 / arguments.positive("fs", fs), len(zpk.poles) - len(zpk.zeros)
        return Zpk(zpk.zeros * scale, zpk.poles * scale, zpk.gain * np.float64(scale) ** excess)
    if kind in ("highpass", "bandstop") and not (zpk.zeros.all() and zpk.poles.all()):
        raise InputError(f"z and p must have no root at 0 to make a {kind}: give a lowpass")
    if len(places) == 1:
        return Zpk(*(signal.lp2lp_zpk if kind == "lowpass" else signal.lp2hp_zpk)(*zpk, places[0]))
    band = signal.lp2bp_zpk if kind == "bandpass" else signal.lp2bs_zpk
    return Zpk(*band(*zpk, math.sqrt(places.prod()), places[1] - places[0]))


def _cascade(zeros: ArrayLike, poles: ArrayLike) -> tuple[Floats, Floats, Floats, float]:
    """State-space a, b and c of a strictly proper filter of gain 1 in s / scale, and that scale."""
    sizes = np.abs(poles)
    scale = float(np.exp(np.log(sizes[sizes > 0]).mean())) if sizes.any() else 1.0
    order = len(sizes)
    basis, state = np.eye(order + 1), 0
    system, output = np.zeros((order, order + 1)), basis[-1]
    for row in signal.zpk2sos(np.divide(zeros, scale), np.divide(poles, scale), 1, analog=True):
        count = 2 if row[3] else 1
        num, den = row[2 - count : 3][::-1], row[5 - count :][::-1]
        states = basis[state : state + count]
        taps = np.vstack([states, output - den[:count] @ states])
        system[state : state + count], output = taps[1:], num @ taps
        state += count
    a, (units, _) = linalg.matrix_balance(system[:, :-1], permute=False, separate=True)
    return a, system[:, -1] / units, output[:-1] * units, scale
