"""This search finds the design point and margins that keep a mask over the widest range."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import optimize

from iirforge.model.arrays import Floats
from iirforge.model.methods.sweep import GAIN_ERROR_DB, Layout, RangeSurvey, Sweep, gain_line
from iirforge.model.prototypes.lowpass import (
    classical,
    discrimination_db,
    excess_db,
    least_selectivity,
    loss_db,
)
from iirforge.model.transfer.analogue_sections import AnalogueSection, response

LEAST_PACE = 0.05
"""An edge that moves by less than this, in `log_omega` for each unit of position, has stopped."""

# What the search leaves for quantisation: a share of the ripple, and decibels of attenuation.
_RIPPLE_RESERVE, _ATTENUATION_RESERVE_DB = 0.03, 0.15
_RESET_RESERVE = 0.005
"""How far inside the range, in `log_omega`, the tuning after reset should lie."""
_TOLERATED = 2e-3
"""How far a fit may go into those reserves, in the units of its penalty."""
_MOST_SPARE_DB = 40.0
_LEVELS = 32
"""The margin is shared out in steps, so that most trials find their prototype already made."""
_POPULATION, _GENERATIONS, _PENALTY = 6, 36, 25.0


@dataclass(frozen=True)
class RangeFit:
    """A fit holds a sweep, any gain's (offset, slope), and the `log_omega` that keep the mask.

    `kept` lies within the job's range, and is None if the mask holds nowhere around its tuning.
    """

    layout: Layout
    sweep: Sweep
    gain: tuple[float, float] | None
    kept: tuple[float, float] | None

    @property
    def width(self) -> float:
        return self.kept[1] - self.kept[0] if self.kept else 0.0

    @property
    def complete(self) -> bool:
        return self.kept == requested(self.layout)


def requested(layout: Layout) -> tuple[float, float]:
    """Return the job's tuning range in `log_omega`."""
    geometry = layout.job.geometry
    low, high = geometry.ranges[geometry.width_name]
    return geometry.log_omega(low), geometry.log_omega(high)


def widest(layout: Layout, ends: Sequence[float] = ()) -> RangeFit:
    """Run a seeded search for the fit with the widest range. `ends` go to `gain_line`."""
    search = _Search(layout, ends)
    low, high = requested(layout)
    extent = (math.log(0.003), math.log(2 * (high - low) + 2))
    optimize.differential_evolution(
        lambda trials: search.costs(trials.T),
        [(low - 0.2, high + 0.2), (0, _LEVELS), (0, _LEVELS), extent, extent],
        x0=[search.reset, _LEVELS // 4, _LEVELS // 2, extent[0] + 1, extent[0] + 1],
        integrality=[False, True, True, False, False],
        callback=lambda intermediate_result: search.best and search.best.complete,
        popsize=_POPULATION,
        maxiter=_GENERATIONS,
        mutation=(0.4, 0.9),
        recombination=0.9,
        tol=1e-4,
        seed=0,
        polish=False,
        vectorized=True,
        updating="deferred",
    )
    assert search.best
    return search.best


class _Search:
    """Scores trials: each is a design point, two shares of margin, and the logs of two extents."""

    def __init__(self, layout: Layout, ends: Sequence[float]) -> None:
        self.layout, self.ends = layout, ends
        self.reset = layout.job.geometry.log_omega(layout.job.geometry.width)
        self.along = np.linspace(0, 1, min(5 + 2 * layout.order, 17))
        self.lowpass = cache(self._lowpass)
        self.best: RangeFit | None = None
        self._rank = (True, math.inf)

    def _lowpass(self, for_ripple: float, for_attenuation: float) -> list[AnalogueSection]:
        """Design one copy's prototype, with its edge at 1. Spare margin narrows the transition."""
        job, order = self.layout.share, self.layout.order
        spare = discrimination_db(job.family, order, self.layout.selectivity)
        spare -= excess_db(job.attenuation_db) - excess_db(job.ripple_db)
        least = min(spare / 2, -10 * math.log10(1 - _RIPPLE_RESERVE))
        lower = least + min(spare - least, _MOST_SPARE_DB) * (for_ripple / _LEVELS) ** 2
        raise_by = min(spare - lower, _MOST_SPARE_DB) * for_attenuation / _LEVELS
        ripple = loss_db(excess_db(job.ripple_db) - lower)
        attenuation = loss_db(excess_db(job.attenuation_db) + raise_by)
        sections = classical(job.family, order, ripple, attenuation)
        stop = least_selectivity(job.family, order, ripple, attenuation)
        omega = np.geomspace(1, stop, 256)
        edge = np.interp(-(10 ** (-job.ripple_db / 20)), -abs(response(sections, omega)), omega)
        return [section.scaled(1 / float(edge)) for section in sections]

    def costs(self, trials: Floats) -> Floats:
        """Score each trial by the range that it leaves out, plus a penalty, and update `best`."""
        layout, job = self.layout, self.layout.job
        sweeps = [
            Sweep.through(layout.at(self.lowpass(ripple, attenuation), log_omega), layout)
            for log_omega, ripple, attenuation in trials[:, :3].tolist()
        ]
        below, above = np.exp(trials[:, 3:].T)[..., None]
        position = (below + above) * self.along - below
        lead = np.array([sweep.lead(row) for sweep, row in zip(sweeps, position, strict=True)])
        parts = [sweep.values(row) for sweep, row in zip(sweeps, lead, strict=True)]
        survey = RangeSurvey.of(
            layout, {n: np.concatenate([p[n] for p in parts]) for n in parts[0]}
        )
        edge, peak_db, trough_db, attenuation_db = (
            figure.reshape(lead.shape) for figure in vars(survey).values()
        )
        offset, slope, gain_error_db = gain_line(lead, peak_db, self.ends)

        low, high = requested(layout)
        first, last = edge[:, [0, -1]].T - layout.sense * layout.edge_margin / 2
        excesses = [
            trough_db.max(axis=1) / job.ripple_db - 1 + _RIPPLE_RESERVE,
            (job.attenuation_db + _ATTENUATION_RESERVE_DB - attenuation_db.min(axis=1)) / 20,
            gain_error_db - GAIN_ERROR_DB,
            2 * LEAST_PACE - (np.diff(edge) / np.diff(position)).min(axis=1),
            first - max(self.reset - _RESET_RESERVE, low),
            min(self.reset + _RESET_RESERVE, high) - last,
        ]
        excess = np.maximum(excesses, 0).sum(axis=0)
        first, last = np.maximum(first, low), np.minimum(last, high)
        cost = (first - low) + (high - last) + _PENALTY * excess
        cost, misses = np.nan_to_num(cost, nan=1e9, posinf=1e9), ~(excess < _TOLERATED)
        i = np.lexsort((cost, misses))[0]
        if (misses[i], cost[i]) < self._rank:
            self._rank = (misses[i], cost[i])
            gain = (float(offset[i]), float(slope[i]))
            self.best = RangeFit(
                layout,
                sweeps[i],
                gain if abs(peak_db[i]).max() > GAIN_ERROR_DB else None,
                None if misses[i] else (float(first[i]), float(last[i])),
            )
        return cost
