"""Any stable real filter, given as second-order sections: fixed, or tuned by the exact method."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from iirforge.model.errors import UnreachableError
from iirforge.model.methods.exact import Arrange, assemble, steering
from iirforge.model.transfer import snapping
from iirforge.model.transfer.analogue_sections import AnalogueSection, power_of_two
from iirforge.model.transfer.response import FrequencyResponse, with_extrema
from iirforge.model.tuning.deviation import (
    ACCURACY_DB,
    FLOOR_DB,
    DeviationMask,
    as_error,
    relative_error,
)
from iirforge.model.tuning.job import Geometry
from iirforge.model.tuning.variable import VariableFilter

_SIDELOBE_DB = 20
"""The floor is at most this far above the lowest sidelobe, which can then rise by 0.2 dB."""
_NEAR, _PRINTED = 0.25, 0.9
"""An exact gain may cost the first share of the accuracy, or the second if digits were lost."""


def candidates(
    sos: ArrayLike,
    geometry: Geometry,
    *,
    accuracy_db: float | None = None,
    attenuation_db: float | None = None,
    arrange: Arrange = list,
) -> Iterator[VariableFilter]:
    """Yield the one filter that follows `sos`. With ranges, `geometry.passband` is what moves."""
    analogues, mask = followed(sos, accuracy_db, attenuation_db, exact_gains=geometry.exact_gains)
    yield _placed(analogues, mask, geometry, arrange)


def from_analogues(
    analogues: list[AnalogueSection],
    geometry: Geometry,
    *,
    accuracy_db: float | None,
    attenuation_db: float | None,
    arrange: Arrange,
) -> Iterator[VariableFilter]:
    """Do as `candidates` does, for sections in p, whose digits were never rounded."""
    mask = DeviationMask(accuracy_db or ACCURACY_DB, floor_of(analogues, attenuation_db))
    if geometry.exact_gains:
        analogues, mask = _snapped(analogues, mask, attenuation_db, [0.0, 0.0])
    yield _placed(analogues, mask, geometry, arrange)


def _placed(
    analogues: list[AnalogueSection], mask: DeviationMask, geometry: Geometry, arrange: Arrange
) -> VariableFilter:
    if not geometry.ranges:
        geometry = replace(geometry, passband=(geometry.sample_rate / 4,))
    analogues = [
        analogue.scaled(math.exp(-geometry.log_omega(geometry.width))) for analogue in analogues
    ]
    anchor, placed = steering(geometry, math.log1p(geometry.tolerance), 1.0)
    return assemble(geometry, arrange(analogues), anchor, placed, mask)


def followed(
    sos: ArrayLike, accuracy_db: float | None, attenuation_db: float | None, *, exact_gains: bool
) -> tuple[list[AnalogueSection], DeviationMask]:
    """Return the analogue sections to build for `sos`, and the mask that they are held to.

    There is no mask to meet, so the core is held to the floating-point response itself: tightly
    enough for its lowest sidelobe, or for `attenuation_db` if that is given.
    """
    analogues = from_sos(sos)
    mask = DeviationMask(accuracy_db or ACCURACY_DB, floor_of(analogues, attenuation_db))
    if not exact_gains:
        return analogues, mask
    unknown = [snapping.uncertainty(np.array(sos, dtype=float), end) for end in (0, 1)]
    return _snapped(analogues, mask, attenuation_db, unknown)


def _snapped(
    analogues: list[AnalogueSection],
    mask: DeviationMask,
    attenuation_db: float | None,
    unknown: list[float],
) -> tuple[list[AnalogueSection], DeviationMask]:
    """Make a gain at an end exact if it is nearly 0 or a power of two, and charge `mask` for it.

    `unknown` is the relative error that the rounding of printed digits leaves at each end.
    """
    given, allowed = as_response(analogues), as_error(mask.limit_db)
    near = _NEAR * min(allowed, as_error(ACCURACY_DB))

    def accept(trial: list[AnalogueSection], printed: bool, floor: float) -> None:
        nonlocal analogues, mask
        spent = float(relative_error(as_response(trial), given, floor)[0])
        if spent <= min(_PRINTED * allowed, math.inf if printed else mask.spent + near):
            analogues, mask = trial, replace(mask, floor=floor, spent=spent)

    for end in (0, 1):
        trial, printed = snapping.with_zero(analogues, end), unknown[end] >= 1
        # What rounding has left of a zero is no sidelobe to be kept.
        accept(trial, printed, max(mask.floor, printed * floor_of(trial, attenuation_db)))
    for end in (0, 1):
        if not any(power_of_two(gain, 1e-10) for gain in snapping.gains(analogues)[:end]):
            tolerance = max(near, min(unknown[end], allowed))
            accept(snapping.with_power_of_two(analogues, end, tolerance), True, mask.floor)
    accept(snapping.with_shifts_between_ends(analogues, near), False, mask.floor)
    return analogues, mask


def from_sos(sos: ArrayLike) -> list[AnalogueSection]:
    """Convert `sos` to analogue sections as `factored` does, with the gain in the first."""
    analogues, gain = factored(sos)
    if not analogues or gain == 0:
        raise UnreachableError(f"the filter is a plain gain of {gain:g}: there is nothing to build")
    return [analogues[0].times(gain), *analogues[1:]]


def factored(sos: ArrayLike) -> tuple[list[AnalogueSection], float]:
    """Undo the bilinear transform of each row. Rows that are plain gains go into one gain."""
    analogues, gain = [], 1.0
    rows = np.array(sos, dtype=float)
    # SciPy may give an odd order's real zero and real pole to different rows. Together they make
    # a first-order section.
    lone_zeros = np.flatnonzero((rows[:, 2] == 0) & (rows[:, 5] != 0))
    lone_poles = np.flatnonzero((rows[:, 2] != 0) & (rows[:, 5] == 0))
    for i, j in zip(lone_zeros, lone_poles, strict=False):
        rows[[i, j], :3] = rows[[j, i], :3]
    for number, row in enumerate(rows, 1):
        b, a = row[:3] / row[3], row[3:] / row[3]
        if np.allclose(b, b[0] * a, rtol=1e-12, atol=0):
            gain *= b[0]
            continue
        weights = [[1, 1, 1], [2, 0, -2], [1, -1, 1]] if b[2] or a[2] else [[1, 1, 0], [1, -1, 0]]
        analogue = AnalogueSection(
            *(tuple(_exact_sum(poly * w) for w in weights) for poly in (b, a))
        )
        if min(analogue.den) <= 0:
            raise UnreachableError(
                f"stability: section {number} has a pole of radius {abs(np.roots(a)).max():.9g}, "
                "and all must be below 1; check the signs of its feedback coefficients"
            )
        analogues.append(analogue)
    return analogues, float(gain)


def _exact_sum(terms: Sequence[float]) -> float:
    """Add `terms`, giving 0 if they cancel to within rounding, as for a zero at z = +-1."""
    total = math.fsum(terms)
    return total if abs(total) > 2e-16 * math.fsum(map(abs, terms)) else 0.0


def as_response(analogues: Sequence[AnalogueSection]) -> FrequencyResponse:
    sections = [np.array([[[*s.num, 0][:3], [*s.den, 0][:3]]], dtype=float) for s in analogues]
    return FrequencyResponse.of([sections], [(1.0, 1.0)])


def floor_of(
    analogues: Sequence[AnalogueSection] | FrequencyResponse, attenuation_db: float | None
) -> float:
    """Find the magnitude below which an error is no longer held in proportion to the response."""
    response = analogues if isinstance(analogues, FrequencyResponse) else as_response(analogues)
    level, *others = (with_extrema(side.level_db, side.grid())[1][0] for side in response.sides)
    level = np.concatenate([*(other[::-1] for other in others), level])
    peak = level.max()
    if attenuation_db is None:
        rise = np.diff(np.concatenate([[-np.inf], level, [-np.inf]]))
        lobes = level[(rise[:-1] > 0) & (rise[1:] <= 0) & (level > peak - 160)]
        attenuation_db = peak - lobes.min()
    return float(10 ** ((peak - max(FLOOR_DB, attenuation_db - _SIDELOBE_DB)) / 20))
