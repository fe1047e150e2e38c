"""From a sweep to a field of the register, whose code is the lead multiplier itself.

The edge is measured at the codes, and the field's knots record it, so that a request in Hz finds
the code that puts the edge there. The field ends short of any code that is unstable.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from iirforge.model.arrays import Floats, Integers
from iirforge.model.errors import UnreachableError
from iirforge.model.methods.sweep import RangeSurvey
from iirforge.model.methods.widest import LEAST_PACE, RangeFit, requested
from iirforge.model.tuning.fields import check_width
from iirforge.model.tuning.register import Field, unwarp

# Shares of the edge's margin. The edge aims at its middle; the rest is for the coefficients.
_STEP, _STEP_BESIDE_CENTRE, _CHORD = 0.36, 0.2, 0.12
_MOST_PACE = 8.0
"""An edge that moves faster than this is taken to have jumped to another ripple."""
_SCOUTING_STEP = 1 / 16


@dataclass(frozen=True)
class Calibration:
    """The lead multiplier is `code * 2**-frac_bits`. `short` marks the ends that miss the range."""

    field: Field
    frac_bits: int
    short: tuple[bool, bool]

    def lead(self, code: int) -> float:
        return math.ldexp(code, -self.frac_bits)


def calibrate(fit: RangeFit) -> Calibration:
    layout, geometry = fit.layout, fit.layout.job.geometry
    name, (low, high) = geometry.width_name, requested(layout)
    position, served = _scout(fit)
    short = (bool(served[0] > low), bool(served[-1] < high))

    # Between these samples a chord is far closer to the curve than the knots need be.
    around = np.searchsorted(served, np.array([low, high])) - np.array([1, 0])
    start, end = position.take(around, mode="clip")
    count = int(np.clip(12 * (end - start) / math.sqrt(layout.edge_margin), 64, 1 << 14))
    lead = fit.sweep.lead(np.linspace(start, end, count))
    served = _served(fit, lead)
    needed = (served[1:] >= low) & (served[:-1] <= high)
    step = layout.edge_margin * (_STEP_BESIDE_CENTRE if geometry.banded else _STEP)
    frac_bits = math.ceil(math.log2((np.diff(served) / np.diff(lead))[needed].max() / step))
    exact = np.ldexp(lead, frac_bits)
    ends = np.interp([low, high], served, exact)
    lowest = math.ceil(ends[0]) if short[0] else math.floor(ends[0])
    highest = max(math.floor(ends[1]) if short[1] else math.ceil(ends[1]), lowest + 1)
    check_width(name, highest.bit_length())

    codes = np.unique(np.clip(np.rint([lowest, *exact, highest]), lowest, highest).astype(np.int64))
    served = _served(fit, np.ldexp(codes, -frac_bits))
    knots = _knots(codes, served, _CHORD * layout.edge_margin)
    reached = (geometry.sample_rate * unwarp("log_tan", served[[0, -1]])).tolist()
    span = np.where(short, inwards(*reached), geometry.ranges[name]).tolist()
    field = Field(
        name, "log_tan", tuple(codes[knots].tolist()), tuple(served[knots].tolist()), tuple(span), 0
    )
    return Calibration(
        replace(field, reset=field.code(geometry.log_omega(geometry.width))), frac_bits, short
    )


def inwards(low: float, high: float) -> tuple[float, float]:
    """Round a range inwards to about four digits, so that it is still true when quoted."""
    ends = []
    for end, nearest_inside in ((low, math.ceil), (high, math.floor)):
        digits = 3 - math.floor(math.log10(min(end, 10 * (high - low))))
        ends.append(round(nearest_inside(round(end * 10.0**digits, 6)) / 10.0**digits, digits))
    return ends[0], ends[1]


def _served(fit: RangeFit, lead: Floats) -> Floats:
    """Find the request, in `log_omega`, that each value of the lead multiplier serves best."""
    layout = fit.layout
    parts = np.array_split(lead, len(lead) // 512 + 1)
    edges = [RangeSurvey.of(layout, fit.sweep.values(part)).edge for part in parts]
    return np.concatenate(edges) - layout.sense * layout.edge_margin / 2


def _scout(fit: RangeFit) -> tuple[Floats, Floats]:
    """List positions about the design point as far as the edge follows, and their requests.

    Towards instability the edge stops moving, so the last of them still has damping to spare.
    """
    layout, (low, high) = fit.layout, requested(fit.layout)
    steps = math.ceil((2 * (high - low) + 6) / _SCOUTING_STEP)
    position: Floats = _SCOUTING_STEP * np.arange(-steps, steps + 1, dtype=float)
    served = _served(fit, fit.sweep.lead(position))
    pace = np.diff(served) / _SCOUTING_STEP
    breaks = np.flatnonzero(~((pace > LEAST_PACE) & (pace < _MOST_PACE)))
    first = breaks[breaks < steps].max(initial=-1) + 1
    last = breaks[breaks >= steps].min(initial=2 * steps)
    position, served = position[first : last + 1], served[first : last + 1]
    geometry = layout.job.geometry
    if len(served) < 2 or not served[0] <= geometry.log_omega(geometry.width) <= served[-1]:
        raise UnreachableError(
            f"edge: no single multiplier moves the edge of this filter steadily through "
            f'{geometry.width:g} Hz; choose tuning.method = "exact", or widen the transition'
        )
    return position, served


def _knots(codes: Integers, values: Floats, error: float) -> list[int]:
    """Pick the indices of knots, each as far from the last as keeps the chord within `error`."""
    knots = [0]
    while (start := knots[-1]) < len(codes) - 1:
        run, rise = codes[start + 1 :] - codes[start], values[start + 1 :] - values[start]
        least = np.maximum.accumulate((rise - error) / run)
        most = np.minimum.accumulate((rise + error) / run)
        fits = (least <= rise / run) & (rise / run <= most)
        knots.append(start + 1 + int(np.flatnonzero(fits)[-1]))
    return knots
