"""Among the vectors that pass a test, find one with few signed digits. It knows nothing of filters.

It fixes one entry at a time, the most constrained first, to short numbers near its real value.
After each, the entries that are still real move to where the limits leave the most room, so they
make up for the rounding. A beam of the most promising vectors goes on to the next entry. Nothing is
random, and the result is not proved to be the best.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from iirforge.model import effort
from iirforge.model.arrays import Complexes, Floats, Integers

Flags = NDArray[np.bool_]

_DIGITS_A_BIT = 1 / 16
"""A longer number widens the adders, so each of its bits costs this share of a digit."""
_FOR_ROOM = 0.12
"""When the room halves, each entry that is still real is expected to need this many more digits."""
_GRIDS = np.arange(4, -7, -1)
"""An entry is tried on grids whose steps are these powers of two, times its likely range."""
_SHARPNESS = (3, 6, 12, 24, 24)
_STRIDES = np.array([1, 0.4, 0.12, 0.03, 0])
_TRIED, _FINALISTS = 2, 12
_WIDEST_BEAM = 24
_FURTHEST, _USUAL_MOVE = 0.25, 0.1
"""An entry that no error holds is tried, and is moved, by about these shares of its size."""
_HUGE = 1e9


def digits(values: Floats) -> Integers:
    """Count the fewest signed powers of two that add up to each value: 0.9375 takes 2."""
    whole = _mantissas(values)
    return np.bitwise_count(whole ^ 3 * whole).astype(np.int64)


def _mantissas(values: Floats) -> Integers:
    return np.ldexp(abs(np.frexp(values)[0]), 53).astype(np.int64)


def _cost(values: Floats) -> Floats:
    whole = _mantissas(values)
    bits = np.where(whole, 53 - np.log2(np.maximum(whole & -whole, 1)), 0)
    return np.asarray(digits(values) + _DIGITS_A_BIT * bits)


def to_bits(values: Floats, bits: int | Integers) -> Floats:
    """Round each value to a signed mantissa of `bits`, with an exponent of its own."""
    mantissas, exponents = np.frexp(values)
    return np.ldexp(np.rint(np.ldexp(mantissas, bits - 1)), exponents - (bits - 1))


@dataclass(frozen=True)
class DigitProblem:
    """A problem has a real vector to `start` from, and `passes` tells which rows are acceptable.

    `errors` guides the search. It gives a row of smooth, complex errors for each vector, all of
    which are at most 1 in size where that passes, and it takes about `nanoseconds` a vector. Each
    error has a `unit`, which is about how far below 1 it is at the start. An entry's digits count
    as often as it has `uses`, and one with none is left as it is.
    """

    start: Floats
    uses: Integers
    passes: Callable[[Floats], Flags]
    errors: Callable[[Floats], Complexes]
    units: Floats
    nanoseconds: float
    most_bits: int

    def errors_at(self, vectors: Floats) -> Complexes:
        """Give the errors of `vectors` with any leading axes. What is not finite becomes huge."""
        errors = self.errors(vectors.reshape(-1, len(self.start)))
        return np.where(abs(errors) < _HUGE, errors, _HUGE).reshape(*vectors.shape[:-1], -1)

    def cost(self, vectors: Floats) -> Floats:
        return np.asarray(_cost(vectors) @ self.uses)


def fewest_digits(problem: DigitProblem, nanoseconds: float) -> Floats | None:
    """Search for about `nanoseconds`, and return the cheapest vector that passes, if one does.

    Plain rounding to each common width is always among the candidates.
    """
    start, free = problem.start, problem.uses > 0
    found = np.where(free, to_bits(start, np.arange(2, problem.most_bits + 1)[:, None]), start)
    # Each vector of the beam is moved twice at each entry, and each move takes its slopes.
    count = int(free.sum())
    one = count * (count + 12) * (problem.nanoseconds + 200 * len(problem.units))
    if 0 < one < 2 * nanoseconds:
        width = int(np.clip(nanoseconds / one, 1, _WIDEST_BEAM))
        found = np.vstack([found, _Beam(problem, width).finished()])
    if (best := _cheapest(problem, found)) is None:
        return None
    return _cheapest(problem, _trimmed(problem, best, nanoseconds), known=best)


def _cheapest(problem: DigitProblem, vectors: Floats, known: Floats | None = None) -> Floats | None:
    """Pick the cheapest of `vectors` that passes, or else the one that is `known` to."""
    if not len(vectors := np.unique(vectors, axis=0)):
        return known
    worst = abs(problem.errors_at(vectors)).max(axis=1)
    ranked = np.lexsort((worst, problem.cost(vectors)))
    # The errors only guide, so the test decides. The roomiest vector is its last resort.
    likely = np.split(ranked[worst[ranked] <= 1], [1, _FINALISTS, 4 * _FINALISTS])
    for rows in (*likely, worst.argsort(kind="stable")[:1]):
        if len(rows) and (good := problem.passes(vectors[rows])).any():
            return np.array(vectors[rows[good.argmax()]])
    return known


def _trimmed(problem: DigitProblem, vector: Floats, nanoseconds: float) -> Floats:
    """Shorten each entry in turn with the others held, and return the vector after each success."""
    steps, order = [], np.argsort(-_cost(vector) * problem.uses, kind="stable")
    for entry in order[: np.count_nonzero(problem.uses)]:
        grids = np.ldexp(1.0, np.frexp(vector[entry])[1] - np.arange(problem.most_bits))
        values = np.unique((np.floor(vector[entry] / grids) + np.array([[0], [1]])) * grids)
        values = values[_cost(values) < _cost(vector[entry, None])]
        if (nanoseconds := nanoseconds - (len(values) + 30) * problem.nanoseconds) < 0:
            break
        tried = np.where(np.arange(len(vector)) == entry, values[:, None], vector)
        if len(tried) and (fit := abs(problem.errors_at(tried)).max(axis=1) <= 1).any():
            steps.append(vector := tried[fit][_cost(values[fit]).argmin()])
    return np.reshape(steps, (-1, len(vector)))


class _Model(NamedTuple):
    """This holds each vector's `errors`, and their `slopes` along the entries that are real."""

    errors: Complexes
    slopes: Complexes


class _Beam:
    """The beam holds up to `width` vectors, in which the same entries are fixed so far."""

    def __init__(self, problem: DigitProblem, width: int) -> None:
        self._problem, self._width = problem, width
        self._free, start = np.flatnonzero(problem.uses), problem.start
        # An entry's scale is the step in which it alone moves some error by that error's unit.
        self._scales = abs(start) * 1e-3
        for _ in range(2):
            slopes = abs(self._linearised(start[None]).slopes[0]) / problem.units[:, None]
            self._scales[self._free] /= slopes.max(axis=0).clip(1e-6, 1e6)
        self._scales = np.maximum(self._scales, abs(start) * 1e-11)

    def finished(self) -> Floats:
        """Fix every entry in turn, and return the vectors that this ends with."""
        vectors, _, model = self._centred(self._problem.start[None], moves=4)
        while True:
            vectors, guess = self._branched(vectors, model)
            if not len(self._free):
                return vectors
            room = self._room(self._problem.errors_at(vectors))
            hopeful = self._best(
                self._scores(vectors, (2 * guess + room.clip(-1)) / 3), room, _TRIED
            )
            vectors, room, model = self._centred(vectors[hopeful], moves=2)
            kept = self._best(self._scores(vectors, room), room, 1)
            vectors, model = vectors[kept], _Model(*(part[kept] for part in model))

    def _best(self, scores: Floats, room: Floats, times: int) -> Integers:
        """Pick the lowest scores, and the vector with the most room, so that one survives."""
        return np.union1d(scores.argsort(kind="stable")[: times * self._width], room.argmax())

    def _room(self, errors: Complexes) -> Floats:
        """Find the least margin of each row of errors, in their units. Below 0 it fails."""
        return np.asarray(((1 - abs(errors) ** 2) / (2 * self._problem.units)).min(axis=-1))

    def _scores(self, vectors: Floats, room: Floats) -> Floats:
        """Add the digits that are fixed to those that the other entries are expected to need."""
        uses = self._problem.uses.copy()
        pending, uses[self._free] = uses[self._free].sum(), 0
        halvings = -np.log2(room.clip(min=1e-3)) + 100 * np.log1p(-room.clip(max=0))
        return np.asarray(_cost(vectors) @ uses + _FOR_ROOM * pending * halvings).round(6)

    def _tether(self, share: float) -> Floats:
        """Make the curvature that keeps each real entry within about a `share` of its size."""
        sizes = np.maximum(abs(self._problem.start), self._scales)
        return np.diag((self._scales / (share * sizes))[self._free] ** 2)

    def _linearised(self, vectors: Floats) -> _Model:
        nudges = 1e-4 * np.diag(self._scales)[self._free]
        rows = vectors[:, None] + np.vstack([0 * vectors[0], nudges])
        errors = self._problem.errors_at(rows)
        return _Model(errors[:, 0], 1e4 * (errors[:, 1:] - errors[:, :1]).mT)

    def _moved(self, vectors: Floats, steps: Floats) -> Floats:
        moved = np.repeat(vectors[:, None], steps.shape[1], axis=1)
        moved[..., self._free] += steps * self._scales[self._free]
        return moved

    def _centred(self, vectors: Floats, moves: int) -> tuple[Floats, Floats, _Model]:
        """Move the real entries towards the most room. Return that room, and the errors there."""
        every = np.arange(len(vectors))
        for _ in range(moves):
            model = self._linearised(vectors)
            tried = self._moved(vectors, _STRIDES[:, None] * self._step(model)[:, None])
            errors = self._problem.errors_at(tried)
            best = self._room(errors).argmax(axis=1)
            vectors, model = tried[every, best], model._replace(errors=errors[every, best])
        return vectors, self._room(model.errors), model

    def _step(self, model: _Model) -> Floats:
        """Find the step that gives linear errors most room, by Newton's method on a soft least."""
        (errors, slopes), units = model, self._problem.units
        every, total = np.arange(len(errors)), np.zeros(slopes.shape[::2])
        for sharpness in _SHARPNESS:
            effort.spend(3e5 + errors.size * (200 + 25 * len(self._free)))
            excess = ((errors.real**2 + errors.imag**2) - 1) / (2 * units)
            sharp = sharpness / np.maximum(excess.max(axis=1, keepdims=True), 1)
            weights = np.exp(sharp * (excess - excess.max(axis=1, keepdims=True)))
            weights /= weights.sum(axis=1, keepdims=True)
            rises = (errors.conj()[..., None] * slopes).real / units[:, None]
            gradient = weights[:, None] @ rises
            curvature = _curvature(slopes, weights / units, rises - gradient, sharp * weights)
            step = -np.linalg.solve(curvature + self._tether(_USUAL_MOVE), gradient.mT)
            change = (slopes @ step).mT
            tried = errors[:, None] + _STRIDES[:, None] * change
            excess = sharp[:, None] * (tried.real**2 + tried.imag**2 - 1) / (2 * units)
            top = excess.max(axis=2)
            best = (top + np.log(np.exp(excess - top[..., None]).sum(axis=2))).argmin(axis=1)
            errors, total = tried[every, best], total + _STRIDES[best, None] * step[..., 0]
        return total

    def _branched(self, vectors: Floats, model: _Model) -> tuple[Floats, Floats]:
        """Fix one more entry to each short number within reach, and guess the room that is left."""
        (errors, slopes), units = model, self._problem.units
        roomiest = (room := self._room(errors)).argmax()
        margins = np.maximum((1 - abs(errors) ** 2) / (2 * units), np.maximum(room, 0.05)[:, None])
        rises = (errors.conj()[..., None] * slopes).real / units[:, None]
        curvature = _curvature(slopes, 1 / (units * margins), rises, margins**-2)
        spread = np.linalg.inv(curvature + len(units) * self._tether(_FURTHEST))
        ranges = np.sqrt(abs(spread.diagonal(0, 1, 2)) * len(units)) * self._scales[self._free]
        tightness = ranges[roomiest] / abs(self._problem.start[self._free])
        entry = self._free[place := int(tightness.argmin())]
        parents, values = self._short(vectors[:, entry], ranges[:, place] * 2.0 ** _GRIDS[:, None])

        along = spread[:, place] / spread[:, place, place, None]
        away = ((values - vectors[parents, entry]) / self._scales[entry])[:, None]
        children = self._moved(vectors[parents], (away * along[parents])[:, None])[:, 0]
        children[:, entry], self._free = values, np.delete(self._free, place)
        effort.spend(1e6 + 60 * len(parents) * len(units))
        guess = self._room(errors[parents] + away * (slopes @ along[..., None])[parents, :, 0])
        # The entries that are still real have yet to move, which wins some of the room back.
        guess = (room[parents] + 3 * guess) / 4 if len(self._free) else guess
        kept = self._best(self._scores(children, guess), guess, 4 * _TRIED)
        # Where the slopes mislead, it is still safe to round this entry finely and move no other.
        safe, step = vectors[roomiest].copy(), 2.0 ** np.floor(np.log2(self._scales[entry] / 16))
        safe[entry] = to_bits(np.rint(safe[entry, None] / step) * step, self._problem.most_bits)[0]
        return np.vstack([children[kept], safe]), np.append(guess[kept], room[roomiest])

    def _short(self, real: Floats, steps: Floats) -> tuple[Integers, Floats]:
        """List the numbers around each `real` one on grids of about `steps`, and whose they are."""
        most = self._problem.most_bits
        grids = np.ldexp(1.0, np.maximum(np.frexp(steps)[1] - 2, np.frexp(real)[1] - most + 1))
        values = to_bits((np.floor(real / grids) + np.arange(-1, 3)[:, None, None]) * grids, most)
        parents = np.broadcast_to(np.arange(len(real)), values.shape)
        pairs = np.unique(np.column_stack([parents.ravel(), values.ravel()]), axis=0)
        return pairs[:, 0].astype(np.int64), pairs[:, 1].astype(float)


def _curvature(slopes: Complexes, own: Floats, rises: Floats, weights: Floats) -> Floats:
    """Add the errors' `own` curvature to that of their weighted `rises`, and keep it invertible."""
    bent = (slopes.conj().mT * own[:, None]) @ slopes
    total = bent.real + (rises.mT * weights[:, None]) @ rises
    least = 1e-13 * total.diagonal(0, 1, 2).max(axis=1) + 1e-12
    return np.asarray(total + least[:, None, None] * np.eye(total.shape[1]))
