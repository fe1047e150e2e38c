"""The elliptic half-band filter, as two allpass branches that run at the lower rate.

    H(z) = (A0(z^2) + A1(z^2) / z) / 2

Each branch is a cascade of first-order allpasses with one product each:

    d = x - y1        y = x1 + a d

Going down, A0 takes the later of two samples and A1 the earlier, and the output is their mean.
Going up, both take the input, and they give the outputs in turn. The branches are allpass whatever
their coefficients, so rounding hardly touches the passband, and only the stopband needs a search.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from itertools import product

import numpy as np
from scipy import optimize, special

from iirforge.model.arrays import Complexes, Floats
from iirforge.model.rates.piece import Piece
from iirforge.model.sfg.graph import Builder, Graph, Wire

MOST_COEFFICIENTS = 24
_DESIGNS, _FINEST, _MOST_CORNERS = 9, 40, 5


@dataclass(frozen=True)
class HalfBand(Piece):
    """The `weights` ascend, and belong to the two branches in turn."""

    name = "half"
    weights: tuple[float, ...]

    def __str__(self) -> str:
        return f"a half-band filter of {len(self.weights)} coefficient(s)"

    @property
    def coefficients(self) -> dict[str, float]:
        return {f"a{number}": weight for number, weight in enumerate(self.weights, 1)}

    def graph(self, *, up: bool) -> Graph:
        graph = Builder(1 if up else 2)
        if up:
            x = graph.sum("now", graph.input)
            return graph.finish(self._branch(graph, x, 1), self._branch(graph, x, 2))
        earlier, later = (
            graph.sum(*each) for each in zip(("old", "new"), graph.inputs, strict=True)
        )
        return graph.finish((self._branch(graph, later, 1) + self._branch(graph, earlier, 2)) >> 1)

    def _branch(self, graph: Builder, x: Wire, first: int) -> Wire:
        for number in range(first, len(self.weights) + 1, 2):
            before, state = graph.delayed(x, 1), graph.state(f"v{number}")
            x = graph.update(
                f"v{number}", before + f"a{number}" * graph.sum(f"d{number}", x - state)
            )
        return x

    def response(self, cycles: Floats, *, up: bool) -> Complexes:
        return _response(np.array(self.weights), cycles)


def _response(weights: Floats, cycles: Floats) -> Complexes:
    """Evaluate filters whose coefficients run along the first axis of `weights`."""
    delay = np.exp(-2j * np.pi * cycles)
    branches, twice = [np.ones_like(delay), delay], delay * delay
    for index, a in enumerate(weights):
        branches[index % 2] = branches[index % 2] * (a + twice) / (1 + a * twice)
    return np.asarray((branches[0] + branches[1]) / 2)


def _attenuation_db(count: int, passband: float) -> float:
    """Solve the degree equation for a filter with `count` coefficients."""
    m = math.tan(math.pi * passband) ** 4
    log_nome = -math.pi * special.ellipkm1(m) / special.ellipk(m)
    log_power = math.log(4) + (count + 0.5) * log_nome
    return float(10 / math.log(10) * (np.logaddexp(0, log_power) - log_power))


def least_count(passband: float, attenuation_db: float) -> int | None:
    """Count the coefficients for a `passband` edge in cycles a sample, unless too many."""
    counts = range(1, MOST_COEFFICIENTS + 1)
    return next((n for n in counts if _attenuation_db(n, passband) > attenuation_db + 0.2), None)


def _exact(count: int, passband: float) -> Floats:
    """Compute the coefficients, which are the squared sizes of poles on the imaginary axis."""
    k = math.tan(math.pi * passband) ** 2
    places = 2 * np.arange(1, count + 1) / (2 * count + 1) * special.ellipk(k * k)
    sn, cn, dn, _ = special.ellipj(places, k * k)
    damping = cn * dn / (1 + k * sn * sn)
    return np.asarray((1 - damping) / (1 + damping))


@lru_cache(maxsize=64)
def designed(passband: float, attenuation_db: float) -> HalfBand | None:
    """Find a filter with the fewest coefficients, and then with few signed digits in them.

    Any attenuation to spare can widen the passband instead. So several designs will do, and each
    is rounded every way.
    """
    if (count := least_count(passband, attenuation_db)) is None:
        return None
    widest = 0.2499
    if _attenuation_db(count, widest) < attenuation_db:
        widest = optimize.brentq(
            lambda edge: _attenuation_db(count, edge) - attenuation_db, passband, widest
        )
    designs = np.array([_exact(count, edge) for edge in np.linspace(passband, widest, _DESIGNS)])
    few = count <= _MOST_CORNERS
    corners = np.array(list(product((0, 1), repeat=count)) if few else [[0.5] * count])
    stopband = 0.5 - passband * np.cos(np.linspace(0, np.pi / 2, 48 * count) ** 2 / (np.pi / 2))
    found: list[tuple[int, int, tuple[float, ...]]] = []
    for bits in range(2, _FINEST):
        tried = np.unique(
            np.floor(designs[:, None] * 2.0**bits + corners).reshape(-1, count), axis=0
        )
        tried = tried[((tried > 0) & (tried < 1 << bits)).all(axis=1)].astype(np.int64)
        worst = abs(_response(tried.T[..., None] / 2.0**bits, stopband)).max(axis=1)
        for row in tried[worst < 10 ** (-(attenuation_db + 0.05) / 20)].tolist():
            digits = sum((n ^ 3 * n).bit_count() for n in row)
            found.append((digits, bits, tuple(n / 2.0**bits for n in row)))
        if found and bits >= found[0][1] + 3:
            break
    return HalfBand(2, min(found)[2]) if found else None
