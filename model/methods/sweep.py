"""Filters whose multipliers are all linear in one of them, and what each setting of it does.

The `equal` and `mnr` methods are two layouts of this kind. Neither moves its edge by a formula,
and neither keeps its shape, so both are measured.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from iirforge.model.arrays import Floats
from iirforge.model.prototypes.lowpass import least_selectivity
from iirforge.model.sfg.statespace import Values
from iirforge.model.structures.network import Branch, Network
from iirforge.model.structures.resonator import Condition
from iirforge.model.transfer.analogue_sections import AnalogueSection
from iirforge.model.transfer.response import Rows, with_extrema
from iirforge.model.tuning.job import MaskJob
from iirforge.model.tuning.mask import GAIN_LIMIT_DB, passband_edge

GAIN_ERROR_DB = 0.75 * GAIN_LIMIT_DB
"""How far the peak may be from unity before quantisation."""

LEAST_GAIN = 0.05
"""Where the mask is missed, a gain that follows the register may fall to this share."""

Tangent = tuple[float, float]
"""A tangent is a multiplier at the design point, and its rate of change along the tuning."""


@dataclass(frozen=True)
class Layout:
    """A layout is `copies` in cascade of a filter of `order`. `branches` are those of one copy.

    `tangents` gives the multipliers for that filter's sections, and `lead` names the one that is
    the register. `stability` has the conditions that the sections' structures set on them.
    """

    job: MaskJob
    order: int
    copies: int
    branches: tuple[Branch, ...]
    tangents: Callable[[Sequence[AnalogueSection]], Mapping[str, Tangent]]
    lead: str
    stability: tuple[Condition, ...]

    @cached_property
    def unit(self) -> Network:
        return Network(self.branches)

    @cached_property
    def share(self) -> MaskJob:
        """This is the job that each copy in the cascade must meet."""
        ripple, attenuation = self.job.ripple_db, self.job.attenuation_db
        return replace(
            self.job, ripple_db=ripple / self.copies, attenuation_db=attenuation / self.copies
        )

    @cached_property
    def narrowest(self) -> float:
        """The least selectivity that the layout can have at any one tuning."""
        job = self.share
        return least_selectivity(job.family, self.order, job.ripple_db, job.attenuation_db)

    @property
    def selectivity(self) -> float:
        assert self.job.selectivity is not None
        return self.job.selectivity

    @property
    def edge_margin(self) -> float:
        """The span of `log_omega`, beyond a request, within which the edge may land."""
        slack = math.log(self.selectivity / self.narrowest)
        return min(math.log1p(self.job.geometry.tolerance), slack / 8)

    @property
    def sense(self) -> int:
        """This is 1 if the stopband lies above the passband, and -1 if it lies below."""
        return -1 if self.job.geometry.inverted else 1

    def at(self, lowpass: Sequence[AnalogueSection], log_omega: float) -> Mapping[str, Tangent]:
        """Find the multipliers that put frequency 1 of the prototype `lowpass` at `log_omega`."""
        sections = lowpass if self.sense > 0 else [section.inverted() for section in lowpass]
        return self.tangents([section.scaled(math.exp(log_omega)) for section in sections])


@dataclass(frozen=True)
class Sweep:
    """A sweep gives each multiplier as (offset, slope) in the lead one, `stable` in an open span.

    A *position* is the logit of the lead's place in that interval, less `origin`, that of the
    design point. So every position is stable, and equal steps move the edge by similar ratios.
    """

    lines: Mapping[str, tuple[float, float]]
    stable: tuple[float, float]
    origin: float

    @classmethod
    def through(cls, tangents: Mapping[str, Tangent], layout: Layout) -> Sweep:
        start, pace = tangents[layout.lead]
        lines = {n: (v - r / pace * start, r / pace) for n, (v, r) in tangents.items()}
        positive = []
        for constant, weights in layout.stability:
            offset, slope = (sum(w * lines[n][i] for n, w in weights.items()) for i in (0, 1))
            positive.append((constant + offset, slope))
        low = max(-offset / slope for offset, slope in positive if slope > 0)
        high = min(-offset / slope for offset, slope in positive if slope < 0)
        return cls(lines, (low, high), math.log((start - low) / (high - start)))

    def lead(self, position: ArrayLike) -> Floats:
        low, high = self.stable
        return low + (high - low) * special.expit(np.add(position, self.origin))

    def values(self, lead: Floats) -> dict[str, Floats]:
        return {name: offset + slope * lead for name, (offset, slope) in self.lines.items()}


@dataclass(frozen=True)
class RangeSurvey:
    """A survey has each tuning's passband edge in `log_omega`, its peak, and depths below that.

    `trough_db` is that of the deepest trough in the passband, and `attenuation_db` that of the
    stopband, counted from where the lowest request for this edge expects it.
    """

    edge: Floats
    peak_db: Floats
    trough_db: Floats
    attenuation_db: Floats

    @classmethod
    def of(cls, layout: Layout, values: Values) -> RangeSurvey:
        response, sense = layout.unit.response(values), layout.sense

        def curve(log_omega: Floats, rows: Rows) -> Floats:
            return layout.copies * response.level_db(sense * log_omega, rows)

        with np.errstate(all="ignore"):
            log_omega, level = with_extrema(curve, sense * response.grid()[:, ::sense])
            peak = level.max(axis=1)
            edge = passband_edge(curve, log_omega, level, peak - layout.job.ripple_db)
            stop = edge[:, None] + math.log(layout.selectivity) - layout.edge_margin
            stopband = np.where(log_omega > stop, level, curve(stop, slice(None))).max(axis=1)
        rises_again = level + 1e-9 < np.maximum.accumulate(level[:, ::-1], axis=1)[:, ::-1]
        trough = np.where(rises_again & (log_omega < edge[:, None]), level, peak[:, None]).min(
            axis=1
        )
        return cls(sense * edge, peak, peak - trough, peak - stopband)


def gain_line(
    lead: Floats, peak_db: Floats, ends: Sequence[float] = ()
) -> tuple[Floats, Floats, Floats]:
    """Fit each row a straight gain that levels the peaks. Return offset, slope and error left.

    The line is no steeper than keeps it well above 0 with the lead at any of `ends`.
    """
    wanted = 10 ** (-peak_db / 20)
    chord = (wanted[:, -1] - wanted[:, 0]) / (lead[:, -1] - lead[:, 0])
    slope = np.where(np.ptp(peak_db, axis=1) > 2 * GAIN_ERROR_DB, chord, 0.0)
    for end in ends:
        fall = slope * (lead[:, 0] - end) / wanted[:, 0]
        slope /= np.maximum(fall / (1 - 2 * LEAST_GAIN), 1)
    offset = wanted[:, 0] - slope * lead[:, 0]
    error = peak_db + 20 * np.log10(np.maximum(offset[:, None] + slope[:, None] * lead, 1e-300))
    scale = 10 ** (-(error.max(axis=1) + error.min(axis=1)) / 40)
    return offset * scale, slope * scale, np.ptp(error, axis=1) / 2
