"""The mask of real sections H that stand between two mixers.

At any centre, the oscillator is a tone of a size within e of a, and spurs of power at most e^2. A
tone that meets its own part in both mixers gets H times that size squared. One that meets the same
spur in both comes back to its own frequency, with a `remainder` of at most e^2 max|H|. All else
that it leaves, at minus its frequency or anywhere, has an rms of at most e (2 a + e) max|H|.

A real band adds H(f + centre) to H(f - centre). From 0 Hz to half the sample rate, the first is
read no nearer to DC than the second is, and no nearer than the centre is to either of those ends.
"""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from iirforge.model.arrays import Complexes, Floats
from iirforge.model.transfer.response import ALL, FrequencyResponse, Rows, with_extrema
from iirforge.model.tuning.deviation import DeviationMask, as_error
from iirforge.model.tuning.image import ShiftedMask
from iirforge.model.tuning.mask import BandMask, CloseBandMask, Figure
from iirforge.model.tuning.register import Codes

_SPUR_DB, _MOST_SPUR_DB = 90.0, 120.0
_BELOW_THE_STOPBAND_DB = 18
DEEPEST_DB = _MOST_SPUR_DB - 13
"""With the finest oscillator, any band's spurs stay below a stopband of this depth."""
_IN_BLOCKS = 4
"""The aliases of up to 16 lanes add at most so many times their own limit to a block's gain."""


@dataclass(frozen=True)
class _Beside(FrequencyResponse):
    """This response stands for any that is within each tuning's `radius` of `own`."""

    own: FrequencyResponse = field(kw_only=True)
    radius: Floats = field(kw_only=True)

    def __len__(self) -> int:
        return len(self.own)

    @property
    def sharp(self) -> bool:
        return False

    def grid(self) -> Floats:
        return self.own.grid()

    def disc(self, log_omega: Floats, rows: Rows = ALL) -> tuple[Complexes, Floats]:
        centre, radius = self.own.disc(log_omega, rows)
        return centre, radius + self.radius[rows, None]


def _largest(response: FrequencyResponse, start: float | None = None) -> Floats:
    """Find each tuning's greatest magnitude, from the `log_omega` of `start` up if it is given."""

    def curve(log_omega: Floats, rows: Rows) -> Floats:
        return response.level_db(log_omega, rows, 1)

    log_omega, level = with_extrema(curve, response.grid())
    if start is not None:
        level = np.where(log_omega > start, level, curve(np.full((len(level), 1), start), ALL))
    return np.asarray(10 ** (level.max(axis=1) / 20))


def _least_peak(figures: dict[str, Figure]) -> Floats:
    """Recover from a `BandMask`'s `figures` the least that the passband's peak can be."""
    return np.asarray(10 ** ((figures["gain"].margins[1] - figures["gain"].limit) / 20))


@dataclass(frozen=True, kw_only=True)
class MirroredBands(BandMask):
    """These bands allow for a real band's image, at every centre of a range.

    No centre is nearer to 0 Hz or to half the sample rate than `clearance`, in cycles a sample.
    """

    clearance: float

    def measure(
        self, response: FrequencyResponse, ideal: FrequencyResponse, codes: Codes
    ) -> dict[str, Figure]:
        image = _largest(response, math.log(math.tan(math.pi * max(self.clearance, 1e-15))))
        beside = _Beside(response.branches, own=response, radius=image)
        figures = super().measure(beside, ideal, codes)
        # Wherever the band is in its stopband, so is its image.
        peak, stopped = _least_peak(figures), figures["attenuation"]
        both = peak * 10 ** (-stopped.values / 20)
        gained = 20 * np.log10(both / np.clip(2 * (both - image), 1e-15 * both, both))
        values, margins = stopped.values + gained, stopped.margins + gained
        return figures | {"attenuation": replace(stopped, values=values, margins=margins)}


@dataclass(frozen=True)
class MixedMask(ShiftedMask):
    """This mask leaves room for an oscillator within `error` of a tone of this `amplitude`."""

    amplitude: float = 1.0
    error: float = 0.0

    @property
    def copies(self) -> int:
        """A real band has the sections' response twice, and so twice all that they leave."""
        return 1 + isinstance(self.bands, MirroredBands)

    @property
    def spur_db(self) -> float:
        """How far down the oscillator's spurs should be."""
        wanted = max(_SPUR_DB, self.bands.shape.attenuation_db + _BELOW_THE_STOPBAND_DB)
        if self._close:
            wanted = max(wanted, -20 * math.log10(as_error(self._close.limit_db) / 32))
        return min(wanted, _MOST_SPUR_DB)

    @property
    def _close(self) -> DeviationMask | None:
        close = self.bands.close if isinstance(self.bands, CloseBandMask) else None
        return close if isinstance(close, DeviationMask) else None

    @property
    def _stopband(self) -> float:
        return float(10 ** (-self.bands.shape.attenuation_db / 20))

    @property
    def _most_gain(self) -> float:
        """The `remainder` assumes no more gain than this, relative to the passband's peak."""
        return 2 + _IN_BLOCKS * self._stopband

    @property
    def remainder(self) -> float:
        """In a block form, a spur can also bring an alias back to the tone's frequency."""
        share = self.error / (self.amplitude - self.error)
        return self.copies * share * (share * self._most_gain + 2 * self._stopband)

    def measure(
        self, response: FrequencyResponse, ideal: FrequencyResponse, codes: Codes
    ) -> dict[str, Figure]:
        figures, limit = super().measure(response, ideal, codes), self.bands.shape.attenuation_db
        least, most = ((self.amplitude + side * self.error) ** 2 for side in (-1, 1))
        gain = _largest(response) / _least_peak(figures) + _IN_BLOCKS * self._stopband
        strays = self.copies * gain * self.error * (2 * self.amplitude + self.error) / least
        depth = -20 * np.log10(np.maximum(strays, 1e-15))
        margin = np.where(gain <= self._most_gain, depth - limit, -1.0)
        figures["spurs" if self.copies > 1 else "image"] = Figure(
            depth, limit, "dB", margin[None], 0.1
        )

        own = figures["gain"]
        margins = own.margins - 20 * np.log10([[most], [1 / least]])
        figures["gain"] = replace(own, values=own.limit - margins.min(axis=0), margins=margins)
        if close := self._close:
            own, allowed = figures["deviation"], as_error(close.limit_db)
            share = most * (allowed - own.margins + 2 * self.remainder / close.floor)
            share += max(most - 1, 1 - least)
            values = -20 * np.log10(np.maximum(1 - share[0], 1e-10))
            figures["deviation"] = replace(own, values=values, margins=allowed - share)
        return figures
