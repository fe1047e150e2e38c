"""Requests that name where each of N features is to be, for a multiband register of N edges.

Every stable real mapping of order N is a multiband one: its edges are where it puts one chosen
frequency of the prototype. So a request is solved for its mapping, and then stands for those edges.

A refusal finds the interval of a target by trying 48 points and refining its ends. Bands are
measured between the images of one frequency of the prototype, midway between the lowest and the
highest of `wo` in ln tan(pi f / fs). A band at either end counts with its mirror image. The check
`edge` covers every frequency of `wo`. One at DC has no size to be a share of, so it is held to that
share of the midway frequency, and likewise one at half the sample rate.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from iirforge.model.arrays import Floats
from iirforge.model.errors import InputError
from iirforge.model.transfer import band_edges

_WORST_MISS = 1e-8
_PROBES, _HALVINGS = 48, 12


def lattice_through(lags: Floats, cycles: Floats) -> tuple[float, list[float]] | None:
    """Solve as `band_edges.solve` does, for these phase lags at `cycles`, modulo whole turns.

    None if that mapping is unstable, or there is none.
    """
    from iirforge.model.transfer.multipoint import lp2xn

    try:
        mapping = lp2xn(np.angle(np.exp(1j * lags)) / np.pi, 2 * cycles, mobility="nyquist")
    except InputError:
        return None
    if not mapping.is_stable or mapping.order != len(lags):
        return None
    return band_edges.stepped_down(mapping.den.real.tolist())


def lags_of(log_omega: float, lattice: Sequence[float], cycles: Floats) -> Floats:
    """The phase lag of the whole mapping, from a prototype whose edge is a quarter turn."""
    half = band_edges.lag(lattice, cycles) / 2
    turns = np.pi * np.rint(half / np.pi)
    return 2 * (turns + np.arctan2(np.sin(half - turns), np.cos(half - turns) * np.exp(log_omega)))


@dataclass(frozen=True)
class Targets:
    """The mapping puts each of `lags` at a target, which lies in `span` and starts at `reset`.

    Its edges must keep `spacing` from each other, and half that from 0 and from half of `rate`.
    All but `lags` are in Hz.
    """

    lags: tuple[float, ...]
    reset: tuple[float, ...]
    span: tuple[float, float]
    spacing: float
    rate: float

    def solve(self, hertz: Floats) -> tuple[float, list[float]]:
        """Solve as `band_edges.solve` does, or refuse the request and say what can be served."""
        low, high = self.span
        if len(hertz) != len(self.lags):
            raise InputError(
                f"targets must be {len(self.lags)} frequencies, not {len(hertz)}: {_listed(hertz)}"
            )
        if not all(low <= hz <= high for hz in hertz):
            raise InputError(
                f"targets must be from {low:g} to {high:g} Hz, not {_listed(hertz)}; "
                "widen tuning.targets and build again to reach them"
            )
        if isinstance(found := self._tried(hertz), str):
            raise InputError(f"targets {_listed(hertz)} {found}; {self._mend(hertz)}")
        return found

    def locate(self, log_omega: float, lattice: Sequence[float]) -> Floats:
        """Find the targets in Hz of a mapping. This is the inverse of `solve`."""
        lags, count = np.array(self.lags), len(self.lags)
        offsets = np.log(np.maximum(abs(np.tan(lags / 2)), 1e-30))
        images = band_edges.locate(log_omega + offsets[:, None], lattice)
        return self.rate * images[range(count), np.clip(lags // np.pi, 0, count - 1).astype(int)]

    def examples(self) -> Floats:
        """Draw requests in random directions from `reset`, each cut short where it must be."""
        drawn = np.sort(np.random.default_rng(0).uniform(*self.span, (24, len(self.lags))))
        ranks = np.argsort(np.argsort(self.reset))
        return np.array([self._towards(np.array(self.reset), row[ranks]) for row in drawn])

    def _tried(self, hertz: Floats) -> tuple[float, list[float]] | str:
        """The solution, or what is wrong with the request."""
        lags, cycles = np.array(self.lags), hertz / self.rate
        if (found := lattice_through(lags, cycles)) is None:
            return "make no stable mapping"
        miss = abs(lags_of(*found, cycles) - lags).max()
        if miss > np.pi:
            return "put the features in other bands than they are in after reset"
        if (closest := self.rate * band_edges.closest(band_edges.locate(*found))) < self.spacing * (
            1 - 1e-9
        ):
            return f"squeeze a band to {closest:.3g} Hz, and tuning.spacing is {self.spacing:g} Hz"
        return found if miss <= _WORST_MISS else "are too crowded to be solved for"

    def _serves(self, hertz: Floats) -> bool:
        return not isinstance(self._tried(hertz), str)

    def _towards(self, good: Floats, far: Floats) -> Floats:
        """Return `far` if it can be served, or else the last request that can on the way there."""
        if self._serves(far):
            return far
        for _ in range(_HALVINGS):
            # Rounded as a message prints it, so that what is printed is served.
            middle = np.where(good == far, good, [float(f"{hz:g}") for hz in (good + far) / 2])
            good, far = (middle, far) if self._serves(middle) else (good, middle)
        return good

    def _mend(self, hertz: Floats) -> str:
        """Suggest an interval for one target, trying first the one that has moved furthest."""
        for index in np.argsort(-abs(hertz - self.reset)):
            # The targets keep their order, so each lies between its neighbours.
            low = hertz[np.less(self.reset, self.reset[index])].max(initial=self.span[0])
            high = hertz[np.greater(self.reset, self.reset[index])].min(initial=self.span[1])
            rows = np.tile(hertz, (_PROBES, 1))
            rows[:, index] = [float(f"{hz:g}") for hz in np.linspace(low, high, _PROBES)]
            rows[:, index] = np.clip(rows[:, index], *self.span)
            served = [low < high and self._serves(row) for row in rows]
            runs = np.flatnonzero(np.diff([0, *served, 0])).reshape(-1, 2) - [0, 1]
            if len(runs):
                first, last = min(runs, key=lambda run: abs(rows[run, index] - hertz[index]).min())
                start = self._towards(rows[first], rows[max(first - 1, 0)])[index]
                end = self._towards(rows[last], rows[min(last + 1, _PROBES - 1)])[index]
                return (
                    f"with the others as they are, target {index + 1} can lie from {start:g} to "
                    f"{end:g} Hz"
                )
        nearest = _listed(self._towards(np.array(self.reset), hertz))
        return f"no one target was found to mend that, but on the way from reset {nearest} work"


def _listed(hertz: Floats) -> str:
    return ", ".join(f"{hz:g}" for hz in hertz)
