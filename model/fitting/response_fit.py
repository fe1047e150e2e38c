"""A stable filter fitted to a magnitude and a phase: weighted minimax or least-p of |H - target|.

Sanathanan and Koerner's iteration, which is linear at each step, finds the poles roughly. The
descent then moves them as `FitShape` does, so that they stay stable. The numerator is a free
polynomial, since a phase may need zeros outside the circle.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from iirforge.model import progress
from iirforge.model.arrays import Complexes, Floats
from iirforge.model.errors import InputError, UnreachableError
from iirforge.model.fitting.basis import Basis, stacked
from iirforge.model.fitting.search import Fit, Search
from iirforge.model.fitting.shape import LIMIT, FitShape, checked_shape
from iirforge.model.fitting.target import Target, checked_target
from iirforge.model.transfer import arguments, minimax, roots

MAX_DELAY = 1000
_STARTS, _FINALISTS, _RELOCATIONS = 6, 2, 12
_REVERSAL = 0.75 * np.pi
"""A step of phase beyond this is a change of sign, as at a zero on the unit circle."""

Wanted = Callable[[Floats], Complexes]


def fit_response(
    frequencies: ArrayLike,
    response: ArrayLike,
    order: int,
    *,
    delay: float = 0.0,
    weights: ArrayLike | None = None,
    norm: float = math.inf,
    zeros: int | None = None,
    max_radius: float = 0.999999,
    fs: float = 2.0,
) -> Fit:
    """Fit a real filter of `order` poles to the complex `response`, delayed by `delay` samples.

    Magnitude and phase run straight from point to point, the phase by the shorter way. Across a
    step of over 135 degrees it is the complex value that runs straight. The error is the distance
    in the complex plane. The other arguments are those of `fit_magnitude`, and the search is
    local too.
    """
    count = len(arguments.vector("frequencies", frequencies, least=2))
    values = arguments.vector("response", response, real=False)
    if len(values) != count or not values.any():
        raise InputError(
            f"response must be one value for each of the {count} frequencies, and not all 0, "
            f"not {arguments.shown(values)}"
        )
    late = arguments.numbers("delay", delay)
    if late.ndim or abs(late) > MAX_DELAY:
        raise InputError(
            f"delay must be one number of samples within {MAX_DELAY} of 0, "
            f"not {arguments.shown(late)}"
        )
    target = checked_target(frequencies, abs(values), weights, False, fs)
    shape = checked_shape(order, zeros, max_radius)
    wanted = partial(_between, target, values / target.top + 0j, float(late))
    coarse = target.grid(100 + 10 * (shape.zeros + shape.poles))

    rough = []
    for number, poles in enumerate(_starts(target, shape, coarse)):
        progress.report("Fitting the response", number / _STARTS / 2)
        ratio, x = _relocated(target, wanted, shape, coarse, poles)
        search = Search(target, ratio.sizes, ratio.poles, ratio.bounds, norm)
        x = ratio.descend(coarse, search.weight(coarse), x, 2)
        rough.append((np.linalg.norm(search.on(coarse)(x)[0]), ratio, search, x))
    found = []
    for number, (_, ratio, search, x) in enumerate(sorted(rough, key=lambda r: r[0])[:_FINALISTS]):
        progress.report("Fitting the response", (1 + number / _FINALISTS) / 2)
        omega = search.with_peaks(coarse, x)
        for power in np.unique(np.minimum([4, 8, 16, 64], norm)):
            x = ratio.descend(omega, search.weight(omega), x, power)
        found.append((search.cost(x), ratio, search, x))
    _, ratio, search, x = min(found, key=lambda entry: entry[0])
    x = search.polished(coarse, x)

    # The error is that of the roots that are returned, and not of the polynomial they came from.
    omega = search.fine(x)
    zpk = ratio.zpk(x, coarse)
    misses = ratio.misses(roots.response(zpk, omega), omega, target.weight(omega))[0]
    sos = roots.to_sos(zpk._replace(gain=zpk.gain * target.top))
    return Fit(float(abs(misses).max() * target.top), sos)


def _between(target: Target, values: Complexes, delay: float, omega: Floats) -> Complexes:
    """Interpolate the complex target `values` at `omega`. `target` gives the magnitude."""
    span = np.clip(np.searchsorted(target.omega, omega) - 1, 0, len(values) - 2)
    share = np.clip((omega - target.omega[span]) / np.diff(target.omega)[span], 0, 1)
    start, end = values[span], values[span + 1]
    turn = np.angle(end * start.conj())
    arc = target.gain(omega) * np.exp(1j * (np.angle(start) + share * turn))
    through_zero = (abs(turn) > _REVERSAL) | (start * end == 0)
    return np.where(through_zero, start + share * (end - start), arc) * np.exp(-1j * delay * omega)


@dataclass(frozen=True)
class _Ratio:
    """This is the filter being fitted. Its variables are the poles', then weights in `basis`."""

    target: Target
    wanted: Wanted
    shape: FitShape
    basis: Basis

    @property
    def bounds(self) -> Floats:
        return np.array(
            [(-LIMIT, LIMIT)] * self.shape.poles + [(-1e6, 1e6)] * (self.shape.zeros + 1)
        )

    def poles(self, x: Floats) -> Complexes:
        return replace(self.shape, zeros=0).zpk(np.append(x[: self.shape.poles], 0)).poles

    def response(self, x: Floats, omega: Floats) -> tuple[Complexes, Complexes]:
        """Return the response at `omega`, and its Jacobian."""
        own, weights = np.split(x, [self.shape.poles])
        log, slopes = replace(self.shape, zeros=0).log_response(np.append(own, 0), omega)
        columns = self.basis.at(omega) * np.exp(log)[:, None]
        h = columns @ weights
        return h, np.hstack([h[:, None] * slopes[:, :-1], columns])

    def misses(self, h: Complexes, omega: Floats, weight: Floats) -> tuple[Complexes, Floats]:
        """Return the weighted errors of `h`, and the weights. Where free, only excess counts."""
        ceiling = self.target.ceiling(omega)
        goal = np.where(weight > 0, self.wanted(omega), ceiling * np.exp(1j * np.angle(h)))
        factor = abs(weight) * ((weight > 0) | (abs(h) > ceiling))
        return factor * (h - goal), factor

    def _turned(self, omega: Floats, weight: Floats, x: Floats) -> tuple[Floats, Complexes]:
        """Return each error's size, and a Jacobian whose real part is along that error."""
        h, slopes = self.response(x, omega)
        errors, factor = self.misses(h, omega, weight)
        slopes = slopes * (factor * np.exp(-1j * np.angle(errors)))[:, None]
        return np.abs(errors), np.where(weight[:, None] > 0, slopes, slopes.real)

    def sizes(self, omega: Floats, weight: Floats, x: Floats) -> tuple[Floats, Floats]:
        sizes, slopes = self._turned(omega, weight, x)
        return sizes, slopes.real

    def descend(self, omega: Floats, weight: Floats, x: Floats, power: float) -> Floats:
        """Take least-p steps. They count a change across each error as well as one along it."""
        unit = max(self.sizes(omega, weight, x)[0].max(), 1e-12)

        def raised(x: Floats) -> tuple[Floats, Floats]:
            sizes, slopes = self._turned(omega, weight, x)
            factor = np.minimum(sizes / unit, 10 ** (100 / power)) ** (power / 2 - 1)
            slopes = (slopes + (power / 2 - 1) * slopes.real) * factor[:, None]
            return np.pad(sizes * factor, (0, len(sizes))), stacked(slopes)

        return minimax.least_power(raised, x, self.bounds, 2, 30)

    def zpk(self, x: Floats, omega: Floats) -> roots.Zpk:
        """Convert the variables to roots, with the gain that matches the polynomial on `omega`."""
        spare = self.shape.poles - self.shape.zeros
        zeros = np.pad(self.basis.roots(x[self.shape.poles :]), (0, max(spare, 0)))
        unit = roots.Zpk(zeros, np.pad(self.poles(x), (0, max(-spare, 0))), 1.0)
        shape, h = roots.response(unit, omega), self.response(x, omega)[0]
        if abs(h).max() < 1e-9:
            raise UnreachableError(
                "the closest stable filter to this response is 0, as for one that comes before "
                "its cause; add to its delay"
            )
        return unit._replace(gain=float(np.vdot(shape, h).real / np.vdot(shape, shape).real))


def _starts(target: Target, shape: FitShape, omega: Floats) -> Iterator[Complexes]:
    """Yield starting poles: none, then random pairs where the target is high, ever sharper."""
    yield np.zeros(shape.poles, complex)
    rng = np.random.default_rng(0)
    liking = (target.gain(omega) + 0.05) * (target.weight(omega) > 0) + 1e-9
    for damping in np.geomspace(1, 0.05, _STARTS - 1):
        places = rng.choice(omega, shape.poles // 2, p=liking / liking.sum())
        upper = shape.radius * np.exp(1j * places - damping * np.sin(places) - 1e-5)
        yield np.concatenate([upper, upper.conj(), np.zeros(shape.poles % 2)])


def _relocated(
    target: Target, wanted: Wanted, shape: FitShape, omega: Floats, poles: Complexes
) -> tuple[_Ratio, Floats]:
    """Run Sanathanan and Koerner's iteration from `poles`, and return its best step.

    Each step makes B - target A least, over the A of the step before. Unstable poles are reflected.
    """
    weight = target.weight(omega)
    # A slight pull towards 0 keeps the response from soaring where it is free.
    goal, weight = wanted(omega) * (weight > 0), np.where(weight > 0, weight, -1e-6 * weight)
    weight, steps = weight / weight.max(), []
    for _ in range(_RELOCATIONS):
        own = _variables(poles, shape.radius)
        log = replace(shape, zeros=0).log_response(np.append(own, 0), omega)[0]
        scale = weight * np.exp(log)
        basis = Basis.on(omega, abs(scale), max(shape.zeros, shape.poles))
        columns = scale[:, None] * basis.at(omega)
        above = stacked(columns[:, : shape.zeros + 1])
        sides = stacked(np.column_stack([weight * goal, goal[:, None] * columns]))
        solved = np.linalg.lstsq(above, sides, rcond=None)[0]
        rest = sides - above @ solved
        steps.append((np.linalg.norm(rest[:, 0]), basis, np.concatenate([own, solved[:, 0]])))
        found = basis.roots(np.linalg.svd(rest[:, 1 : shape.poles + 2], full_matrices=False)[2][-1])
        poles = np.pad(found / np.maximum(abs(found), 1) ** 2, (0, shape.poles - len(found)))
    _, basis, x = min(steps, key=lambda step: step[0])
    basis = replace(basis, recurrence=basis.recurrence[: shape.zeros + 1, : shape.zeros])
    return _Ratio(target, wanted, shape, basis), x.astype(float)


def _variables(poles: Complexes, radius: float) -> Floats:
    """Convert poles to variables, the inverse of `FitShape.zpk`. Any beyond `radius` move in."""
    drawn = poles / np.where(abs(poles) < radius, radius, abs(poles) * 1.001)
    upper, real = drawn[drawn.imag > 0], np.sort(drawn.real[drawn.imag == 0])
    paired = len(real) // 2 * 2
    sums = np.concatenate([2 * upper.real, real[:paired:2] + real[1:paired:2]])
    products = np.concatenate([abs(upper) ** 2, real[:paired:2] * real[1:paired:2]])
    ks = np.append(np.column_stack([-sums / (1 + products), products]), -real[paired:])
    return np.arctanh(np.clip(ks, -math.tanh(LIMIT), math.tanh(LIMIT)))
