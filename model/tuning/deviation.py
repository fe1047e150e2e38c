"""The mask of a filter that has no bands: stay close to the floating-point response."""

from dataclasses import dataclass

import numpy as np

from iirforge.model.arrays import Floats
from iirforge.model.transfer.response import Curve, FrequencyResponse, Rows, with_extrema
from iirforge.model.tuning.mask import Figure
from iirforge.model.tuning.register import Codes

ACCURACY_DB = 0.02
FLOOR_DB = 30
"""Down to this far below the peak, at least, the error is held in proportion to the response."""


def as_error(decibels: float) -> float:
    """The relative error that changes no level by more than `decibels`."""
    return 1 - 10 ** (-decibels / 20)


def relative_error(
    response: FrequencyResponse,
    ideal: FrequencyResponse,
    floor: float,
    unknown: Curve | None = None,
) -> Floats:
    """Find each tuning's greatest error, relative to the magnitude of `ideal` or at least `floor`.

    `unknown` bounds an error that `response` does not show.
    """

    def curve(log_omega: Floats, rows: Rows) -> Floats:
        wanted, (centre, radius) = ideal.at(log_omega, rows), response.disc(log_omega, rows)
        error = abs(centre - wanted) + radius
        if unknown:
            error += unknown(log_omega, rows)
        return error / np.maximum(abs(wanted), floor)

    return with_extrema(curve, ideal.grid())[1].max(axis=1)


@dataclass(frozen=True)
class DeviationMask:
    """The complex response stays within `limit_db` of the floating-point one, phase included.

    Where that is below the magnitude `floor`, the error is measured against `floor` instead.
    `spent` is the relative error that the design has made already, before any rounding.
    """

    limit_db: float
    floor: float
    spent: float = 0.0

    def measure(
        self,
        response: FrequencyResponse,
        ideal: FrequencyResponse,
        codes: Codes,
        unknown: Curve | None = None,
    ) -> dict[str, Figure]:
        sides = zip(response.sides, ideal.sides, strict=True)
        error = np.max([relative_error(*side, self.floor, unknown) for side in sides], axis=0)
        share = error * (1 + self.spent) + self.spent
        # A fall is more decibels than a rise of the same size.
        deviation = -20 * np.log10(np.maximum(1 - share, 1e-10))
        margin = as_error(self.limit_db) - share
        return {"deviation": Figure(deviation, self.limit_db, "dB", margin[None], 0.0)}


def of_unity_peak(accuracy_db: float | None, unseen: float = 0.0) -> DeviationMask | None:
    """Make the mask of a filter that peaks at 1, with room for an `unseen` absolute error."""
    floor = 10 ** (-FLOOR_DB / 20)
    return None if accuracy_db is None else DeviationMask(accuracy_db, floor, unseen / floor)
