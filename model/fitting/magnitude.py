"""A stable, minimum-phase filter fitted to a given magnitude: weighted minimax or least-p."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from iirforge.model import progress
from iirforge.model.arrays import Floats
from iirforge.model.fitting.search import Fit, Search
from iirforge.model.fitting.shape import LIMIT, FitShape, checked_shape
from iirforge.model.fitting.target import Target, checked_target
from iirforge.model.transfer import minimax, roots

_STARTS, _FINALISTS = 10, 3


def fit_magnitude(
    frequencies: ArrayLike,
    gains: ArrayLike,
    order: int,
    *,
    weights: ArrayLike | None = None,
    relative: bool = False,
    norm: float = math.inf,
    zeros: int | None = None,
    max_radius: float = 0.999999,
    fs: float = 2.0,
) -> Fit:
    """Fit a filter of `order` poles, and as many zeros or else `zeros`, to the magnitude `gains`.

    The target runs straight from point to point. `weights` has one entry for each point, or one
    for each span between two. Where it is 0 the magnitude is only kept under the greatest gain,
    and beyond the points under 4 times that. If `relative`, the target runs straight on a Bode
    plot, and the error is ln(magnitude / target). `norm` is the p of least-p, from 2 to 256; the
    default is minimax. The search is local, from fixed starts: repeatable, but no proven optimum.
    """
    target = checked_target(frequencies, gains, weights, relative, fs)
    shape = checked_shape(order, zeros, max_radius)
    count = shape.zeros + shape.poles
    bounds = np.array([(-LIMIT, LIMIT)] * count + [(-600, 600)])
    errors = partial(_errors, target, shape)
    search = Search(target, errors, lambda x: np.concatenate(shape.zpk(x)[:2]), bounds, norm)
    coarse = target.grid(100 + 10 * count)

    rough = []
    for number, x in enumerate(_starts(target, shape, coarse)):
        progress.report("Fitting the magnitude", number / _STARTS / 2)
        rough.append(minimax.least_power(search.on(coarse), x, bounds, 2, 60))
    rough.sort(key=lambda x: np.linalg.norm(search.on(coarse)(x)[0]))
    found = []
    for number, x in enumerate(rough[:_FINALISTS]):
        progress.report("Fitting the magnitude", (1 + number / _FINALISTS) / 2)
        for power in (4, 8, 16):
            if power < norm:
                x = minimax.least_power(search.on(coarse), x, bounds, power, 30)
        found += [x, search.descend(search.with_peaks(coarse, x), x, 80)]
    best = search.polished(coarse, min(found, key=search.cost))
    zpk = shape.zpk(best)
    sos = roots.to_sos(zpk._replace(gain=zpk.gain * target.top))
    return Fit(search.peak(best) * (1 if relative else target.top), sos)


def _errors(
    target: Target, shape: FitShape, omega: Floats, weight: Floats, x: Floats
) -> tuple[Floats, Floats]:
    level, slopes = (part.real for part in shape.log_response(x, omega))
    wanted = np.where(weight > 0, target.gain(omega), target.ceiling(omega))
    if target.relative:
        values = level - np.log(wanted)
    else:
        magnitude = np.exp(np.minimum(level, 100))
        values, slopes = magnitude - wanted, slopes * magnitude[:, None]
    factor = abs(weight) * ((weight > 0) | (values > 0))
    return factor * values, factor[:, None] * slopes


def _starts(target: Target, shape: FitShape, omega: Floats) -> Iterator[Floats]:
    """Yield starting points: poles where the target is high, and zeros where it is low."""
    rng, weight = np.random.default_rng(0), np.maximum(target.weight(omega), 0)
    wanted = target.gain(omega)
    height = np.log(wanted + 1e-3 * (not target.relative))
    height = (height - height.min()) / (np.ptp(height) or 1)
    for number in range(_STARTS):
        sides = []
        for count, liking in ((shape.zeros, 1 - height), (shape.poles, height)):
            pairs = (count + 1) // 2
            offsets = rng.uniform(size=pairs) if number else 0.5
            density = np.cumsum(
                (liking + 0.01 * (1 + 30 * (number % 3 == 2))) * (weight > 0) + 1e-9
            )
            places = np.interp(
                (np.arange(pairs) + offsets) / max(pairs, 1), density / density[-1], omega
            )
            places = np.clip(places, omega[1], omega[-2])
            damping = np.sin(places) * (rng.uniform(0.1, 0.8, pairs) if number else 0.3)
            both = np.column_stack([np.log(np.tan(places / 2)), -np.log(damping) / 2])
            if count % 2:  # The first-order factor takes the bluntest place.
                both = np.roll(both, -1 - np.argmin(both[:, 1]) * (number % 2), axis=0)
                both[-1, 0] /= 2
            sides.append(both.ravel()[:count])
        x = np.concatenate([*sides, [0.0]])
        level = shape.log_response(x, omega)[0].real
        x[-1] = -np.average(
            level - np.log(wanted + 1e-30), weights=(weight > 0) * wanted**2 + 1e-300
        )
        yield x
