"""These masks check what a notch or a resonator does at the frequency that was requested.

A word serves every request that rounds to it, so each figure is the worst over those requests.
"""

import math
from dataclasses import dataclass

import numpy as np

from iirforge.model.arrays import Floats
from iirforge.model.transfer.response import ALL, FrequencyResponse, Rows
from iirforge.model.tuning.mask import Figure, passband_edge
from iirforge.model.tuning.register import Codes, Field, unwarp

FORM_FLOOR = 10 ** (-30 / 20)
"""The floor of a notch's `deviation` in a faster form, which has no lattice to place its null."""


@dataclass(frozen=True)
class Request:
    """A request says what the filter must do at the frequency that was asked for.

    A notch must reject it by `limit_db`; a resonator must pass it to within `limit_db`.
    """

    rejects: bool
    limit_db: float

    def figure(self, levels_db: Floats, wanted_db: Floats | float = 0.0) -> dict[str, Figure]:
        """Measure a notch's worst attenuation, or a resonator's worst error in gain.

        `levels_db` has a row for each tuning, and in it the level at each extreme request.
        """
        if self.rejects:
            depth = -levels_db.max(axis=1)
            # In decibels, a perfect notch would have a margin that any rounding takes most of.
            margin = 1 - 10 ** ((self.limit_db - depth) / 20)
            return {"attenuation": Figure(depth, self.limit_db, "dB", margin[None], 0.01)}
        error = abs(levels_db - wanted_db).max(axis=1)
        margin = self.limit_db - error
        return {"gain": Figure(error, self.limit_db, "dB", margin[None], self.limit_db / 50)}


def levels_at(response: FrequencyResponse, log_omega: Floats) -> Floats:
    sides = (0,) if response.sharp else (-1, 1)
    return np.hstack([response.level_db(log_omega, side=side) for side in sides])


@dataclass(frozen=True)
class SectionMask:
    """This mask checks a second-order section centred on `anchor`: a field or a `log_omega`."""

    request: Request
    anchor: Field | float

    def measure(
        self, response: FrequencyResponse, ideal: FrequencyResponse, codes: Codes
    ) -> dict[str, Figure]:
        if isinstance(self.anchor, Field):
            around = codes[self.anchor.name][:, None] + np.array([-0.5, 0, 0.5])
            log_omega = self.anchor.value(around)
        else:
            log_omega = np.full((len(response), 3), self.anchor)
        return self.request.figure(
            levels_at(response, log_omega), ideal.level_db(log_omega[:, 1:2])
        )


@dataclass(frozen=True)
class OffsetMask:
    """This mask checks a first-order section around a lattice, at the request furthest off centre.

    The lattice shows the section the centre as frequency 0, and no request as a frequency above
    `offset`.
    """

    request: Request
    offset: float

    def measure(
        self, response: FrequencyResponse, ideal: FrequencyResponse, codes: Codes
    ) -> dict[str, Figure]:
        log_omega = np.full((len(response), 1), np.log(max(self.offset, 1e-100)))
        return self.request.figure(levels_at(response, log_omega))


@dataclass(frozen=True)
class WidthMask:
    """This mask checks the width, which is the edge of a first-order section around a lattice.

    The width must be within `tolerance` of the requested frequency over `q`. A request is within
    `miss` radians of the angle that its code of `centre` stands for.
    """

    centre: Field
    miss: float
    q: float
    tolerance: float

    def measure(
        self, response: FrequencyResponse, ideal: FrequencyResponse, codes: Codes
    ) -> dict[str, Figure]:
        ((den, slope, _),) = response.branches[0][:, :, 1].transpose(1, 2, 0)
        theta = 2 * np.pi * unwarp(self.centre.warp, self.centre.value(codes[self.centre.name]))
        wanted = (theta + self.miss * np.array([[-1], [1]])) / self.q
        errors = (2 * np.arctan(den / slope) / wanted - 1) * np.array([[1], [-1]])
        # At its edge, a first-order section's level moves by 8**-0.5 of a change in the width.
        errors += 3 * np.ravel(response.disc(np.log(den / slope)[:, None])[1])
        margins, allowance = self.tolerance - errors, self.tolerance / 10
        return {"width": Figure(errors.max(axis=0), self.tolerance, "", margins, allowance)}


@dataclass(frozen=True)
class CentreMask:
    """This mask checks a filter with no lattice, whose `centre` is a field even in frequency.

    It has the figures of `OffsetMask` and `WidthMask`, read from the whole response.
    """

    request: Request
    centre: Field
    q: float
    tolerance: float

    def measure(
        self, response: FrequencyResponse, ideal: FrequencyResponse, codes: Codes
    ) -> dict[str, Figure]:
        # The range may end up to half a step beyond a code, where `Field.value` stops.
        centre = self.centre
        around = np.ptp(centre.values) / (centre.count - 1) * np.array([-0.5, 0, 0.5])
        theta = 2 * np.pi * unwarp(centre.warp, centre.value(codes[centre.name])[:, None] + around)
        log_omega = np.log(np.tan(theta / 2))
        low, high = (self._edge(response, log_omega[:, 1:2], side) for side in (-1, 1))
        errors = ((high - low) * self.q / theta.T[::2] - 1) * np.array([[1], [-1]])
        margins, allowance = self.tolerance - errors, self.tolerance / 10
        width = Figure(errors.max(axis=0), self.tolerance, "", margins, allowance)
        return self.request.figure(levels_at(response, log_omega)) | {"width": width}

    def _edge(self, response: FrequencyResponse, middle: Floats, side: int) -> Floats:
        """Find the angle on that `side` of the centre at which half the power passes."""
        sense = -1 if self.request.rejects else 1

        def curve(away: Floats, rows: Rows) -> Floats:
            return sense * response.level_db(middle[rows] + side * away, rows)

        steps = math.asinh(0.5 / self.q) * np.array([0, 0.5, 0.9, 1.1, 2, 4])
        grid = np.tile(steps, (len(middle), 1))
        half = np.full(len(middle), -sense * 10 * math.log10(2))
        away = passband_edge(curve, grid, curve(grid, ALL), half)
        return 2 * np.arctan(np.exp(middle[:, 0] + side * away))
