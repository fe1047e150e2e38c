"""Lowpass and highpass filters made of N equal sections, after Uzunov and Stoyanov.

Each section takes an Nth of the ripple. More sections give more attenuation, but only up to a
limit that the section's family and order set. Frequencies are relative to `fs`, as in SciPy:
by default 1 is half the sample rate. A stopband below the passband makes a highpass.

    >>> cascade = design(0.005, 0.01, ripple_db=2, attenuation_db=30)
    >>> cascade.sections, round(cascade.attenuation_db, 2)
    (2, 34.19)
"""

import math
from bisect import bisect_left
from dataclasses import dataclass, field
from typing import get_args

import numpy as np

from iirforge.model.arrays import Floats
from iirforge.model.errors import InputError, UnreachableError
from iirforge.model.prototypes.lowpass import classical, discrimination_db, excess_db, loss_db
from iirforge.model.structures.sections import from_stages
from iirforge.model.transfer import arguments
from iirforge.model.tuning.job import MAX_ORDER, Family, Gentle

__all__ = ["EqualSections", "attenuation_limit_db", "design"]

_MOST_SECTIONS = 10_000
_DEEPEST_DB = 300.0
"""No section is given more attenuation than this, which is all that double precision shows."""


@dataclass(frozen=True, eq=False)
class EqualSections:
    """A cascade is `sections` copies of one section of `order`, and reaches `attenuation_db`.

    `section` is in SciPy's second-order sections, with a peak gain of 1.
    """

    sections: int
    order: int
    attenuation_db: float
    section: Floats = field(repr=False)

    @property
    def sos(self) -> Floats:
        """The whole cascade, in SciPy's second-order sections."""
        return np.tile(self.section, (self.sections, 1))


def attenuation_limit_db(
    passband_edge: float,
    stopband_edge: float,
    ripple_db: float,
    *,
    family: Family = "elliptic",
    order: int = 2,
    fs: float = 2.0,
) -> float:
    """The attenuation that ever more sections of `order` approach, and never reach."""
    return _approximation(family, order, (passband_edge, stopband_edge), ripple_db, fs)[0].limit_db


def design(
    passband_edge: float,
    stopband_edge: float,
    ripple_db: float,
    attenuation_db: float,
    *,
    family: Family = "elliptic",
    order: int = 2,
    sections: int | None = None,
    fs: float = 2.0,
) -> EqualSections:
    """Design a cascade that meets the mask, with the fewest sections of `order` or `sections`.

    Both edges and the ripple are met exactly; what is to spare goes to the attenuation. Raises
    `UnreachableError`, with the limit and the order that would do, if that falls short.
    """
    edges = (passband_edge, stopband_edge)
    approximation, tangent = _approximation(family, order, edges, ripple_db, fs)
    attenuation_db = arguments.positive("attenuation_db", attenuation_db, _DEEPEST_DB)
    if attenuation_db <= ripple_db:
        raise InputError(
            f"attenuation_db must be above ripple_db, {ripple_db:g}, not {attenuation_db:g}"
        )
    if sections is not None:
        sections = arguments.whole("sections", sections, 1, _MOST_SECTIONS)
    count = approximation.count(attenuation_db, sections, _MOST_SECTIONS)
    each_db = min(approximation.reach_db(count) / count, _DEEPEST_DB)
    stages = classical(family, order, ripple_db / count, each_db)
    stages = [(s.inverted() if edges[1] < edges[0] else s).scaled(tangent) for s in stages]
    return EqualSections(count, order, count * each_db, from_stages(stages))


@dataclass(frozen=True)
class Approximation:
    """Tells what cascades of one kind of section can reach. The `equal` method uses it too."""

    family: Family | Gentle
    order: int
    selectivity: float
    ripple_db: float

    @property
    def _discrimination_db(self) -> float:
        return discrimination_db(self.family, self.order, self.selectivity)

    @property
    def limit_db(self) -> float:
        bels = self._discrimination_db / 10
        return self.ripple_db * 10**bels if bels < 300 else math.inf

    def reach_db(self, sections: int) -> float:
        return sections * loss_db(excess_db(self.ripple_db / sections) + self._discrimination_db)

    def least(self, attenuation_db: float, most: int) -> int | None:
        """Find the fewest sections that reach `attenuation_db`, or None if `most` do not."""
        fewer = bisect_left(range(1, most + 1), attenuation_db, key=self.reach_db)
        return fewer + 1 if fewer < most else None

    def count(self, attenuation_db: float, sections: int | None, most: int, table: str = "") -> int:
        """Return `sections`, or the fewest that suffice. A refusal names the keys of `table`."""
        least = self.least(attenuation_db, max(most, sections or 0))
        if least and least <= (sections or most):
            return sections or least
        what = f"equal {self.family} sections of order {self.order}"
        if attenuation_db >= self.limit_db:
            cause = f"no number of {what} reaches their limit of {self.limit_db:.4g} dB"
        else:
            tried = sections or most
            cause = (
                f"with {tried}{'' if sections else ', the most,'} of them, {what} reach "
                f"{self.reach_db(tried):.4g} dB (their limit is {self.limit_db:.4g} dB)"
            )
        mends = [f"set {table}sections = {least}"] if least else []
        for order in range(self.order + 1, MAX_ORDER + 1):
            higher = Approximation(self.family, order, self.selectivity, self.ripple_db)
            if count := higher.least(attenuation_db, sections or most * self.order // order):
                mends.append(f"set {table}order = {order}, which needs {count} section(s)")
                break
        mends += ["widen the transition", f"raise {table}ripple_db"]
        raise UnreachableError(
            f"attenuation: {cause}, and {attenuation_db:g} dB is needed; "
            f"{', '.join(mends)} or lower {table}attenuation_db"
        )


def _approximation(
    family: Family, order: int, edges: tuple[float, float], ripple_db: float, fs: float
) -> tuple[Approximation, float]:
    """Check the arguments, and return their approximation and the passband edge's tangent."""
    arguments.choice("family", family, get_args(Family))
    passband, stopband = (
        math.tan(arguments.angle(name, edge, fs) / 2)
        for name, edge in zip(("passband_edge", "stopband_edge"), edges, strict=True)
    )
    if passband == stopband:
        raise InputError(f"stopband_edge must differ from passband_edge, {edges[0]:g}")
    order = arguments.whole("order", order, 1, MAX_ORDER)
    selectivity = max(passband / stopband, stopband / passband)
    ripple_db = arguments.positive("ripple_db", ripple_db, _DEEPEST_DB)
    return Approximation(family, order, selectivity, ripple_db), passband
