"""The mask of a fixed filter that is rebuilt in another structure.

A band filter is designed as a lowpass with an allpass in the place of each delay, and its mask is
that lowpass's. The other structures have plain delays, and rounding moves the two sides of a band
apart. So the response is folded back onto the lowpass's axis, where the worse side counts.
"""

import math
from dataclasses import dataclass

import numpy as np

from iirforge.model import effort
from iirforge.model.arrays import Floats
from iirforge.model.transfer import band_edges
from iirforge.model.transfer.response import ALL, FrequencyResponse, Rows, apart
from iirforge.model.tuning.deviation import DeviationMask
from iirforge.model.tuning.mask import BandMask, Figure, Mask
from iirforge.model.tuning.register import Codes


@dataclass(frozen=True)
class Fold:
    """A fold is the allpass of a band filter's design: its `sign`, and each k of its `lattice`."""

    sign: int
    lattice: tuple[float, ...]

    def seen_as(self, log_omega: Floats) -> Floats:
        """Carry frequencies of the filter to the lowpass's axis."""
        return self.sign * band_edges.seen_as(self.lattice, np.arctan(np.exp(log_omega)) / np.pi)

    def images(self, log_omega: Floats) -> Floats:
        """Find, along a new last axis, the filter's frequencies for each of the lowpass's."""
        own = self.sign * log_omega[..., None]
        if len(self.lattice) == 1:
            (k,) = self.lattice
            return math.atanh(k) + np.arcsinh(np.exp(-own) / math.sqrt(1 - k * k)) * [-1, 1]
        effort.spend(60 * len(self.lattice) * (1e4 + 60 * own.size * len(self.lattice)))
        cycles = np.clip(band_edges.locate(own, self.lattice), 1e-16, 0.5 - 1e-16)
        return np.log(np.tan(np.pi * cycles))


@dataclass(frozen=True)
class _Folded(FrequencyResponse):
    """This response has, at each frequency of the lowpass, the levels at all of its images."""

    fold: Fold

    @property
    def sharp(self) -> bool:
        return False

    def level_db(self, log_omega: Floats, rows: Rows = ALL, side: int = 0) -> Floats:
        images = self.fold.images(log_omega)
        flat = images.reshape(len(images), math.prod(images.shape[1:]))
        levels = super().level_db(flat, rows).reshape(images.shape)
        return levels.min(axis=-1) if side < 0 else levels.max(axis=-1)

    def grid(self) -> Floats:
        with np.errstate(divide="ignore"):
            seen = np.clip(self.fold.seen_as(super().grid()), -30, 30)
        ends = np.broadcast_to([-30.0, 30.0], (len(seen), 2))
        return apart(np.sort(np.hstack([seen, ends])), 1e-7)


@dataclass(frozen=True)
class FixedMask:
    """This mask has the checks of the filter that was designed, whose response is `reference`.

    Its `bands` are on the far side of the `fold`, if there is one. A notch has a `centre`.
    """

    reference: FrequencyResponse
    bands: BandMask | None = None
    fold: Fold | None = None
    centre: Mask | None = None
    deviation: DeviationMask | None = None

    def measure(
        self, response: FrequencyResponse, ideal: FrequencyResponse, codes: Codes
    ) -> dict[str, Figure]:
        """Measure against `reference`, not `ideal`, which may have lost digits in a polynomial."""
        (branch,) = self.reference.branches
        ideal = FrequencyResponse((np.repeat(branch, len(response), axis=0),))
        figures = dict[str, Figure]()
        if self.bands:
            figures |= self.bands.measure(folded(response, self.fold), ideal, codes)
        for mask in (self.centre, self.deviation):
            figures |= mask.measure(response, ideal, codes) if mask else {}
        return figures


def folded(response: FrequencyResponse, fold: Fold | None) -> FrequencyResponse:
    return _Folded(response.branches, fold) if fold else response
