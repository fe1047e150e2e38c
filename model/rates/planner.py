"""The cascades that make a change of rate, the cheapest first.

From the higher rate down, a cascade has up to two CIC filters, then half-band filters for the
factors of two, with one elliptic lowpass among them for any other factor. Each piece only has to
stop what its own change would fold onto the passband. Going up, the same pieces run in reverse.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import optimize, signal

from iirforge.model.arrays import Floats
from iirforge.model.rates import half_band
from iirforge.model.rates.change import RateChange
from iirforge.model.rates.cic import Cic
from iirforge.model.rates.half_band import HalfBand
from iirforge.model.rates.piece import Level, Lift, Lowpass, Piece
from iirforge.model.tuning.job import MAX_ORDER

_MOST_CIC_ORDER, _MOST_GROWTH, _LEAST_FOR_TWO_CICS = 8, 36, 512
# Rough prices in LUTs, for signals of about _BITS bits. They only have to rank the cascades.
_BITS, _ENGINE, _MULTIPLIER, _MACHINE, _TOO_SLOW = 28, 120, 440, 900, 1e4
_LEVEL_DB = 2e-4
"""The gain at DC is made up to within this, or closer if the ripple is small."""


@dataclass(frozen=True)
class Tempo:
    """A sample at the higher rate may take `clocks`, and a loop with a product needs `loop`."""

    clocks: float = 1
    loop: float = 1


class _Outline(NamedTuple):
    """The factors of a cascade's pieces. The lowpass comes after `early` of the `halves`."""

    cics: tuple[int, ...]
    halves: int
    lowpass: int
    early: int


def cascades(change: RateChange, tempo: Tempo) -> Iterator[tuple[float, tuple[Piece, ...]]]:
    """Yield rough prices, which ascend, each with its cascade from the higher rate down."""
    planner = _Planner(change, tempo)
    drafts = filter(None, map(planner.drafted, _outlines(change.factor)))
    for draft in sorted(drafts, key=planner.price):
        if pieces := planner.finished(draft):
            yield planner.price(draft), pieces


def _divisors(number: int) -> list[int]:
    low = [n for n in range(1, math.isqrt(number) + 1) if number % n == 0]
    return sorted({*low, *(number // n for n in low)})


def _outlines(factor: int) -> Iterator[_Outline]:
    for first in _divisors(factor):
        two = first > 1 and factor >= _LEAST_FOR_TWO_CICS
        for second in _divisors(factor // first) if two else [1]:
            rest, cics = factor // first // second, tuple(n for n in (first, second) if n > 1)
            for halves in range((rest & -rest).bit_length()):
                for early in sorted({0, halves if rest >> halves > 1 else 0}):
                    yield _Outline(cics, halves, rest >> halves, early)


def _db(size: Floats) -> Floats:
    return 20 * np.log10(np.maximum(abs(size), 1e-300))


class _Planner:
    """In a draft, a half-band filter has the right number of coefficients, but they are all 0."""

    def __init__(self, change: RateChange, tempo: Tempo) -> None:
        self._change, self._tempo = change, tempo
        self._passing = np.linspace(0, change.passband, 33)
        self._cic, self._lift = cache(self._least_cic), cache(self._least_lift)
        self._half_count = cache(half_band.least_count)

    def drafted(self, outline: _Outline) -> list[Piece] | None:
        change, cics, done = self._change, list[Cic](), 1
        for factor in outline.cics:
            if not (cic := self._cic(done, factor)):
                return None
            cics, done = [*cics, cic], done * factor
        later = [2] * outline.halves
        later[outline.early : outline.early] = [-outline.lowpass] * (outline.lowpass > 1)
        allowed = change.ripple_db * (0.3 if outline.lowpass > 1 else 0.95)
        # The lift goes at the lowest rate at which it can follow the droop.
        places = range(len(later), -1, -1)
        rates = ((n, done * abs(math.prod(later[:n]))) for n in places)
        lifts = ((n, self._lift(tuple(cics), rate, allowed)) for n, rate in rates)
        place, weight = next(((n, a) for n, a in lifts if a is not None), (0, None))
        if weight is None:
            return None
        pieces: list[Piece] = list(cics)
        depth = self._depth(weight)
        for index, factor in enumerate(later):
            pieces += [Lift(1, weight)] * (index == place and weight > 0)
            edge = change.passband * done
            if factor < 0:
                ripple = change.ripple_db * (0.65 if cics else 0.95)
                lowpass = Lowpass(1, edge, 1 / -factor - edge, ripple, depth + 0.1)
                pieces += [lowpass, Cic(-factor, 0)]
            elif count := self._half_count(edge, depth):
                pieces.append(HalfBand(2, (0.0,) * count))
            else:
                return None
            done *= abs(factor)
        pieces += [Lift(1, weight)] * (place == len(later) and weight > 0)
        gain = math.prod(p.gain(up=change.up) for p in pieces if isinstance(p, Cic))
        pieces += [Level(1, _shortest(1 / gain, min(_LEVEL_DB, change.ripple_db / 200)))] * (
            gain != 1
        )
        lowpasses = (each for each in pieces if isinstance(each, Lowpass))
        return None if any(_order(each) > MAX_ORDER for each in lowpasses) else pieces

    def finished(self, draft: list[Piece]) -> tuple[Piece, ...] | None:
        weight = next((each.weight for each in draft if isinstance(each, Lift)), 0.0)
        pieces, edge = list[Piece](), self._change.passband
        for piece in draft:
            found = (
                half_band.designed(edge, self._depth(weight))
                if isinstance(piece, HalfBand)
                else piece
            )
            if found is None:
                return None
            pieces.append(found)
            edge *= piece.factor
        return tuple(pieces)

    def _depth(self, lift: float) -> float:
        """The attenuation that a piece needs if the cascade has a lift of this weight.

        A half-band filter's ripple follows from its attenuation, so little ripple needs more.
        """
        for_ripple = -10 * math.log10(10 ** (0.005 * self._change.ripple_db / 10) - 1)
        depth = max(self._change.attenuation_db, for_ripple) + 20 * math.log10(1 + 4 * lift)
        return depth + min(self._change.ripple_db, 1)

    def _least_cic(self, done: int, factor: int) -> Cic | None:
        """Find the least order for a CIC filter that follows a change by `done`.

        Its worst alias is the one nearest to the passband. That is compared with the passband's
        edge, since a lift will raise both.
        """
        edge = self._change.passband * done
        passes, stops = _db(Cic(factor, 1).shape(np.array([edge, 1 / factor - edge])))
        wanted = self._change.attenuation_db + self._change.ripple_db
        cic = Cic(factor, math.ceil(wanted / max(passes - stops, 1e-9)))
        small = cic.order <= _MOST_CIC_ORDER and cic.growth(up=self._change.up) <= _MOST_GROWTH
        return cic if small else None

    def _least_lift(self, cics: tuple[Cic, ...], done: int, allowed: float) -> float | None:
        """Find the shortest weight of a lift after a change by `done`: 0 if none is needed."""
        droop, cycles = np.zeros(len(self._passing)), self._passing
        for cic in cics:
            droop, cycles = droop + _db(cic.shape(cycles)), cycles * cic.factor
        bend = 4 * np.sin(np.pi * self._passing * done) ** 2

        def ripple(weight: float) -> float:
            return float(np.ptp(droop + _db(1 + weight * bend)))

        if ripple(0) <= allowed:
            return 0.0
        exact = (10 ** (-droop[-1] / 20) - 1) / bend[-1]
        best = optimize.minimize_scalar(ripple, bounds=(0, 2 * exact)).x
        rounded = (round(best * 2**bits) / 2**bits for bits in range(1, 17))
        return next((weight for weight in rounded if ripple(weight) <= allowed), None)

    def price(self, draft: list[Piece]) -> float:
        total, clocks, up = 0.0, self._tempo.clocks, self._change.up
        for piece in draft:
            clocks *= piece.factor
            if isinstance(piece, Cic):
                adders = 2 * piece.order * (_BITS + piece.growth(up=up))
                total += adders + 2 * _ENGINE * bool(piece.order)
                continue
            products = (
                5 * _order(piece) // 2 if isinstance(piece, Lowpass) else len(piece.coefficients)
            )
            adders = 2 * products + 1
            pipeline = _ENGINE + _BITS * adders + _MULTIPLIER * products / clocks
            share = 2 * (products + adders) / clocks
            total += min(pipeline, _ENGINE / 2 + _MACHINE * share if share < 1 else math.inf)
            if isinstance(piece, HalfBand | Lowpass) and clocks < self._tempo.loop:
                # A lowpass has faster forms, and a half-band filter has none.
                total += _TOO_SLOW * (1 if isinstance(piece, HalfBand) else 0.3)
        return total


@cache
def _order(lowpass: Lowpass) -> int:
    edges = 2 * lowpass.passband, min(2 * lowpass.stopband, 1 - 1e-9)
    return int(signal.ellipord(*edges, lowpass.ripple_db, lowpass.attenuation_db)[0])


def _shortest(gain: float, within_db: float) -> float:
    """Round `gain` to the fewest bits that are `within_db` of it."""
    rounded = (round(gain * 2**bits) / 2**bits for bits in range(40))
    return next(each for each in rounded if abs(20 * math.log10(each / gain)) <= within_db)
