"""What a response must satisfy at each word, and how it is measured."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from iirforge.model import effort
from iirforge.model.arrays import Floats
from iirforge.model.transfer.response import ALL, Curve, FrequencyResponse, Rows, with_extrema
from iirforge.model.tuning.register import Codes, Field

GAIN_LIMIT_DB = 0.1


@dataclass(frozen=True)
class Figure:
    """A measurement at each tuning, against a limit.

    `margins` has one row for each way to fail, and is negative where it does. Where the
    floating-point filter itself fails, quantisation may make a margin worse by `allowance`.
    """

    values: Floats
    limit: float
    unit: str
    margins: Floats
    allowance: float

    @property
    def margin(self) -> Floats:
        return self.margins.min(axis=0)


class Mask(Protocol):
    def measure(
        self, response: FrequencyResponse, ideal: FrequencyResponse, codes: Codes
    ) -> dict[str, Figure]:
        """Measure `response`, whose rows are the tunings `codes`. `ideal` is it unquantised."""
        ...


@dataclass(frozen=True)
class Shape:
    """The bands of a lowpass response; or of a highpass, if `inverted`.

    `selectivity` is the ratio of the tangents of the two edges, the larger over the smaller.
    """

    ripple_db: float
    attenuation_db: float
    selectivity: float
    inverted: bool = False


def passband_edge(curve: Curve, log_omega: Floats, level: Floats, floor_db: Floats) -> Floats:
    """Where each row of `curve`, sampled as `level`, falls below its floor for good."""
    floor = floor_db[:, None]
    inside = np.where(level >= floor, log_omega, log_omega[:, :1]).max(axis=1, keepdims=True)
    outside = np.where(log_omega > inside, log_omega, log_omega[:, -1:]).min(axis=1, keepdims=True)
    for _ in range(8):
        middle = (inside + outside) / 2
        above = curve(middle, ALL) >= floor
        inside, outside = np.where(above, middle, inside), np.where(above, outside, middle)
    high, low = curve(inside, ALL), curve(outside, ALL)
    share = np.clip((high - floor) / np.maximum(high - low, 1e-300), 0, 1)
    return (inside + share * (outside - inside))[:, 0]


def envelope_db(
    response: FrequencyResponse, log_omega: Floats, rows: Rows, edge: Floats, blur: float
) -> Floats:
    """Bound a cascade's level within `blur` of each point: from above, or below if `blur` < 0.

    In z, a factor c0 + c1 p + c2 p^2 has a slope of at most 4 |c0| + 2 |c1| + 4 |c2| on the disc.
    """
    (branch,) = response.branches
    effort.spend(2e5 + 80 * log_omega.size * branch.shape[1])
    scale, omega = np.exp(edge)[:, None, None], np.exp(log_omega - edge)[:, None, None]
    c0, c1, c2 = (c[..., None] * scale**i for i, c in enumerate(np.moveaxis(branch[rows], -1, 0)))
    size = np.hypot(c0 - c2 * omega**2, c1 * omega)
    slack = blur * (1 + omega**2) * (abs(c0) + abs(c1) / 2 + abs(c2))
    # Of a first-order section, the slope is at most |c0| + |c1|.
    first = np.broadcast_to(c2[:, :, 1:] == 0, c2.shape)
    slack = np.where(first, blur * np.hypot(1, omega) * (abs(c0) + abs(c1)) / 2, slack)
    num, den = np.moveaxis(np.maximum(size + slack * np.array([[1], [-1]]), 1e-150), 2, 0)
    return np.maximum(20 * np.log10(num / den).sum(axis=1), -600)


def requests(anchor: Field | float, guard: float, codes: Codes) -> tuple[Floats, Floats]:
    """The ends of the interval of `log_omega` that rounds to each tuning, widened by `guard`."""
    if isinstance(anchor, Field):
        low, high = (anchor.value(codes[anchor.name] + side) for side in (-0.5, 0.5))
    else:
        low = high = np.array([anchor])
    return low - guard, high + guard


@dataclass(frozen=True)
class BandMask:
    """This mask limits the ripple, the attenuation, the gain and the placement of the edge.

    A word serves every request that rounds to it, so the passband must reach the highest of them
    and the stopband must begin where the lowest expects it. `guard` widens that interval by what
    other fields' rounding adds. `anchor` is the field that moves the edge, or a fixed `log_omega`.

    A leaky lattice shows the sections a z up to `blur` off the unit circle, in the plane where
    their edge is a quarter turn. Each figure then takes the worse side of what that can do.
    """

    shape: Shape
    anchor: Field | float
    tolerance: float
    guard: float = 0.0
    blur: float = 0.0
    gain_db: float = GAIN_LIMIT_DB
    """How far the passband's peak may be from 0 dB."""

    def requests(self, codes: Codes) -> tuple[Floats, Floats]:
        """The least and the greatest `log_omega` that each tuning is asked to put its edge at."""
        return requests(self.anchor, self.guard, codes)

    def measure(
        self, response: FrequencyResponse, ideal: FrequencyResponse, codes: Codes
    ) -> dict[str, Figure]:
        shape, sense = self.shape, -1 if self.shape.inverted else 1

        least, most = (
            np.broadcast_to(sense * log_omega, len(response))[:, None]
            for log_omega in self.requests(codes)[::sense]
        )

        def side(sign: int) -> tuple[Curve, Floats, Floats, Floats]:
            def curve(log_omega: Floats, rows: Rows) -> Floats:
                if not self.blur:
                    return response.level_db(sense * log_omega, rows, sign)
                edge = sense * (least + most)[rows] / 2
                return envelope_db(response, sense * log_omega, rows, edge, sign * self.blur)

            log_omega, level = with_extrema(curve, sense * response.grid()[:, ::sense])
            return curve, log_omega, level, np.where(log_omega < most, level, curve(most, ALL))

        upper = curve, log_omega, level, passband = side(1)
        lower = side(-1) if self.blur or not response.sharp else upper
        peak, low_peak = passband.max(axis=1), lower[3].max(axis=1)
        ripple = peak - lower[3].min(axis=1)
        stop = least + np.log(shape.selectivity)
        attenuation = low_peak - np.where(log_omega > stop, level, curve(stop, ALL)).max(axis=1)

        far = passband_edge(*upper[:3], low_peak - shape.ripple_db)
        near = far if lower is upper else passband_edge(*lower[:3], peak - shape.ripple_db)
        errors = np.expm1(np.minimum([far - least[:, 0], most[:, 0] - near], 50))
        gains = np.array([peak, -low_peak])

        return {
            "ripple": Figure(
                ripple, shape.ripple_db, "dB", shape.ripple_db - ripple[None], shape.ripple_db / 50
            ),
            "attenuation": Figure(
                attenuation,
                shape.attenuation_db,
                "dB",
                attenuation[None] - shape.attenuation_db,
                0.1,
            ),
            "gain": Figure(gains.max(axis=0), self.gain_db, "dB", self.gain_db - gains, 0.02),
            "edge": Figure(
                errors.max(axis=0), self.tolerance, "", self.tolerance - errors, self.tolerance / 10
            ),
        }


@dataclass(frozen=True, kw_only=True)
class CloseBandMask(BandMask):
    """This mask adds the figures of `close`, for a family whose bands say little of its shape."""

    close: Mask

    def measure(
        self, response: FrequencyResponse, ideal: FrequencyResponse, codes: Codes
    ) -> dict[str, Figure]:
        return super().measure(response, ideal, codes) | self.close.measure(response, ideal, codes)


def and_close(bands: BandMask, close: Mask | None) -> BandMask:
    return CloseBandMask(**vars(bands), close=close) if close else bands


class AllOf:
    def __init__(self, *masks: Mask) -> None:
        self.masks = masks

    def measure(
        self, response: FrequencyResponse, ideal: FrequencyResponse, codes: Codes
    ) -> dict[str, Figure]:
        parts = (mask.measure(response, ideal, codes) for mask in self.masks)
        return {name: figure for part in parts for name, figure in part.items()}
