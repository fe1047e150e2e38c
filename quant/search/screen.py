"""A fixed filter's mask as smooth errors at a few frequencies, which guide the search for digits.

Each error is at most 1 in size where its limit is kept. They prove nothing: the mask itself, which
finds every extremum, has the last word on each candidate.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np

from iirforge.model import effort
from iirforge.model.arrays import Complexes, Floats
from iirforge.model.tuning.comb import HarmonicsMask
from iirforge.model.tuning.deviation import as_error
from iirforge.model.tuning.kinds import StructuredFilter
from iirforge.model.tuning.mask import GAIN_LIMIT_DB, BandMask
from iirforge.model.tuning.register import warp
from iirforge.model.tuning.request import Request, SectionMask

_BETWEEN = 1.001
"""A lobe may rise this much higher than the parabola through the frequencies around it."""
_FAR = 1e3
"""A one-sided limit's error is 1 less its margin in dB over this, so -1 is out of reach."""
_NEARER = 4
"""No pole may come more than this many times nearer to the unit circle, where noise would grow."""
_MOST_STRETCHES = 6
Limit = Callable[[Complexes], Complexes | Floats]
"""It takes a row of responses for each candidate, and gives a row of errors."""


class Screen:
    """A screen gives the `errors` of vectors of coefficients, which are in the order of `names`."""

    def __init__(self, variable: StructuredFilter, names: list[str]) -> None:
        self._factors, self._mask, self._names = variable.network.factors, variable.mask, names
        self._log_omega, self._limits = np.zeros(0), list[tuple[slice, Limit]]()
        self._gap = 1 - float(self._mask.reference.pole_radius()[0])
        orders = [order for branch in variable.network.branches for order in branch.sections]
        self._whole = any((section.order or 0) > 2 for section in orders)
        floors = np.concatenate([*self._add_limits(textbook=variable.textbook), [0.1]])
        states = len(variable.network.graph.delays)
        self.nanoseconds = len(self._log_omega) * (100 + 8 * states) + 500 * states**2 * self._whole
        start = np.array([[float(variable.values({})[name][0]) for name in names]])
        self.units = np.fmax((1 - abs(self.errors(start)[0]) ** 2) / 2, floors)

    def errors(self, vectors: Floats) -> Complexes:
        with np.errstate(all="ignore"):
            response, radius = self._response(dict(zip(self._names, vectors.T, strict=True)))
            nearness = np.where(radius < 1, self._gap / (1 - radius) / _NEARER, np.inf)
            parts = [limit(response[:, own]) for own, limit in self._limits]
        return np.hstack([*parts, nearness[:, None]], dtype=complex)

    def _response(self, values: dict[str, Floats]) -> tuple[Complexes, Floats]:
        """Find each candidate's response and its greatest pole radius, quickly."""
        if not self._whole:
            response = self._factors.by_sections(values)
            return response.at(self._log_omega[None]), response.pole_radius()
        # Feeding the output back moves the poles to where the response less d is -1.
        a, b, c, d = self._factors.system(values)
        effort.spend(len(a) * self.nanoseconds)
        poles, moved = (np.linalg.eigvals(np.nan_to_num(m))[:, None] for m in (a, a - b @ c))
        z = np.exp(2j * np.arctan(np.exp(self._log_omega)))[:, None]
        response = (z - moved).prod(axis=2) / (z - poles).prod(axis=2) - 1 + d[:, 0]
        return response, abs(poles).max(axis=(1, 2))

    def _add(self, log_omega: Floats, limit: Limit, floor: float) -> Floats:
        """Add a `limit` on the response at `log_omega`, and return the least unit of each error."""
        first, self._log_omega = len(self._log_omega), np.append(self._log_omega, log_omega)
        self._limits.append((slice(first, len(self._log_omega)), limit))
        return np.full(limit(self._wanted(log_omega)[None]).shape[1], floor)

    def _wanted(self, log_omega: Floats) -> Complexes:
        return np.asarray(self._mask.reference.at(log_omega[None])[0])

    def _add_limits(self, *, textbook: bool) -> Iterator[Floats]:
        mask = self._mask
        knots = mask.reference.grid()[0]
        knots = knots[np.diff(knots, prepend=-np.inf) > 1e-6]
        # Points within a small share of the distance to the nearest pole would only repeat a limit.
        poles = mask.reference.poles()[0]
        z = np.exp(2j * np.arctan(np.exp(fine := np.union1d(knots, (knots[1:] + knots[:-1]) / 2))))
        strides = abs(np.diff(z)) * (1 / abs(z[1:, None] - poles)).sum(axis=1)
        grid = fine[np.unique(np.cumsum([0, *strides]) // 0.1, return_index=True)[1]]
        grid = np.append(grid, fine[-1])
        if mask.bands:
            yield from self._add_bands(mask.bands, grid, textbook=textbook)
        if mask.deviation:
            wanted = self._wanted(at := grid[:: 1 + (len(grid) > 100)])
            share = as_error(mask.deviation.limit_db) / _BETWEEN
            allowed = share * np.maximum(abs(wanted), mask.deviation.floor)
            yield self._add(at, lambda h: _at_peaks((h - wanted) / allowed, at, at[[0, -1]]), 0.1)
        if isinstance(centre := mask.centre, SectionMask):
            yield self._add_request(centre.request, np.array([centre.anchor], dtype=float))
        elif isinstance(centre, HarmonicsMask):
            cycles = np.array([centre.anchor], dtype=float) * centre.multiples
            yield self._add_request(centre.request, warp("log_tan", cycles))

    def _add_request(self, request: Request, at: Floats) -> Floats:
        depth, level = 10 ** (-request.limit_db / 20), _db(self._wanted(at))
        if request.rejects:
            return self._add(at, lambda response: response / depth, 0.1)
        return self._add(at, lambda response: (_db(response) - level) / request.limit_db, 0.1)

    def _add_bands(self, bands: BandMask, grid: Floats, *, textbook: bool) -> Iterator[Floats]:
        shape, fold = bands.shape, self._mask.fold
        near, end = bands.requests({})[:: (sense := -1 if shape.inverted else 1)]
        beyond = near + sense * math.log1p(bands.tolerance)
        begin = near + sense * math.log(shape.selectivity)
        edges, outer, stops = (
            np.ravel(fold.images(at) if fold else at) for at in (end, beyond, begin)
        )
        seen = sense * (fold.seen_as(grid) if fold else grid)
        passband = np.union1d(grid[seen < sense * end], edges)
        stopband = np.union1d(grid[seen > sense * begin], stops)
        count = len(passband)
        starts = np.unique(np.linspace(0, count, _MOST_STRETCHES, endpoint=False).astype(int))

        def of_passband(response: Complexes) -> Floats:
            sampled, past = _db(response[:, :count]), _db(response[:, count:])
            level = sampled + _to_extrema(sampled, passband, edges)
            peaks, troughs = (f.reduceat(level, starts, axis=1) for f in (np.maximum, np.minimum))
            peak = peaks.max(axis=1, keepdims=True)
            ripples = (peaks[:, :, None] - troughs[:, None]).reshape(len(level), -1)
            gains = GAIN_LIMIT_DB - peaks, GAIN_LIMIT_DB + peak
            margins = shape.ripple_db - ripples, *gains, peak - shape.ripple_db - past
            return 1 - np.hstack(margins) / _FAR

        def of_stopband(response: Complexes) -> Complexes:
            peak = abs(response[:, :count]).max(axis=1, keepdims=True)
            lobes = _at_peaks(response[:, count:], stopband, stops)
            return lobes * (_BETWEEN * 10 ** (shape.attenuation_db / 20)) / peak

        fall = float((_db(self._wanted(edges)) - _db(self._wanted(outer))).min())
        least = np.clip(
            fall / 2, shape.ripple_db / 1000, min(shape.ripple_db / 20, GAIN_LIMIT_DB / 4)
        )
        yield self._add(np.append(passband, outer), of_passband, least / _FAR)
        yield self._add(np.append(passband, stopband), of_stopband, 0.02)
        if textbook:
            some, within = passband[::3], GAIN_LIMIT_DB + shape.ripple_db / 20
            designed = _db(self._wanted(some))
            yield self._add(some, lambda response: (_db(response) - designed) / within, 0.1)


def _to_extrema(level: Floats, at: Floats, edges: Floats) -> Floats:
    """Estimate how much further each extremum goes between the samples, except at a band's edge."""
    steps = np.maximum(np.diff(at), 1e-300)
    slopes = np.diff(level) / steps
    before, after = slopes[:, :-1], slopes[:, 1:]
    turns = (before * after < 0) & ~np.isin(at[1:-1], edges)
    bend = np.where(turns, after - before, 1) / (steps[:-1] + steps[1:])
    # Between points that are very unevenly spaced, a parabola says little.
    most = np.maximum(abs(before) * steps[:-1], abs(after) * steps[1:]) / 4
    further = np.clip(-((before + bend * steps[:-1]) ** 2) / (4 * bend), -most, most)
    return np.pad(np.where(turns, further, 0), ((0, 0), (1, 1)))[:, : len(at)]


def _at_peaks(errors: Complexes, at: Floats, edges: Floats) -> Complexes:
    """Raise each error that is nearest to a peak to the height of that peak."""
    sizes = np.hypot(errors.real, errors.imag) + 1e-300
    return np.asarray(errors * (1 + _to_extrema(sizes, at, edges).clip(min=0) / sizes))


def _db(response: Complexes) -> Floats:
    return 20 * np.log10(abs(response) + 1e-300)
