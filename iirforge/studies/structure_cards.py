"""Lays out a card for each structure at each width: its response, its poles and their grid.

The drawings are paths for the page's own SVG, since Matplotlib would take a minute for so many.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from iirforge.model.arrays import Complexes, Floats
from iirforge.report.rendering import number
from iirforge.studies.row_arrays import Table

_LEFT, _WIDE, _HIGH = 30, 262, 100
"""These place a response's frame, in the units of the card."""
_RADIUS, _HALF = 72, 46
"""These are the radius of the unit circle, and half the side of the square that has the grid."""
_DEEPEST_DB = 110


def cards(tables: Mapping[str, Table]) -> dict[int, dict[str, dict[str, Any]]]:
    """Return, by width and then by structure, what the template needs to draw each card."""
    found: dict[int, dict[str, dict[str, Any]]] = {}
    every = tables["structures"]
    for bits in sorted(set(every["coefficient_bits"].tolist())) if len(every) else ():
        names, responses, poles = (
            each[each["coefficient_bits"] == bits] if len(each) else each
            for each in (every, tables["structure_responses"], tables["structure_poles"])
        )
        points = {name: _points(poles, name) for name in names["structure"].tolist()}
        half = _window([each["grid"] for each in points.values()])
        found[bits] = {
            name: _response(responses[responses["structure"] == name]) | _plane(own, half)
            for name, own in points.items()
        }
    return found


def _points(poles: Table, structure: str) -> dict[str, Complexes]:
    found = dict.fromkeys(("ideal", "rounded", "grid"), np.zeros(0, complex))
    for kind in found if len(poles) else ():
        own = poles[(poles["structure"] == structure) & (poles["kind"] == kind)]
        found[kind] = own["real"] + 1j * own["imag"]
    return found


def _window(grids: list[Complexes]) -> float:
    """Choose one half-width for all the grids of a width, which a middling one just fills."""
    spreads = [np.median(abs(z - z.mean())) for z in grids if len(z)]
    return float(np.clip(np.median(spreads or [1]), 1e-13, 1))


def _path(x: Floats, y: Floats, between: str) -> str:
    return between.join(f"{i:.1f} {j:.1f}" for i, j in zip(x.tolist(), y.tolist(), strict=True))


def _dots(z: Complexes) -> str:
    """Write a stroke of no length at each point, which a round cap shows as a dot."""
    return f"M{_path(z.real, -z.imag, 'h0M')}h0" if len(z) else ""


def _response(rows: Table) -> dict[str, Any]:
    hertz, ideal = rows["hz"], rows["ideal_db"]
    low = np.median(hertz) < hertz[-1] / 10
    ends = hertz[[0, -1]] if low else np.array([0, hertz[-1]])
    warp = np.log if low else np.asarray
    depth = float(np.clip(1.25 * (ideal.max() - np.percentile(ideal, 10)), 1, _DEEPEST_DB))
    top, bottom = ideal.max() + 0.12 * depth, ideal.max() - depth

    def across(hz: Floats) -> Floats:
        return np.asarray(_LEFT + _WIDE * (warp(hz) - warp(ends[0])) / np.ptp(warp(ends)))

    def down(db: Floats) -> Floats:
        return _HIGH * np.clip((top - np.nan_to_num(db, nan=bottom)) / (top - bottom), 0, 1)

    marks = _ticks(0, ends[1])
    if low:
        decades = np.arange(math.ceil(math.log10(ends[0])), math.floor(math.log10(ends[1])) + 1)
        marks = np.asarray(10.0 ** decades[:: 1 + len(decades) // 6], float)
    levels = _ticks(bottom, top)
    return {
        "ideal": "M" + _path(across(hertz), down(ideal), " "),
        "rounded": "M" + _path(across(hertz), down(rows["rounded_db"]), " "),
        "hertz": [*zip(across(marks).round(1), map(_short, marks), strict=True)],
        "levels": [*zip(down(levels).round(1), map(number, levels + 0), strict=True)],
    }


def _ticks(low: float, high: float) -> Floats:
    decade = 10.0 ** math.floor(math.log10((high - low) / 5))
    step = next(n * decade for n in (1, 2, 5, 10) if (high - low) / (n * decade) <= 5.001)
    return np.asarray(step * np.arange(math.ceil(low / step), math.floor(high / step) + 1), float)


def _short(hz: float) -> str:
    power = min(int(math.log10(max(hz, 1)) // 3), 3)
    return number(hz / 1000**power) + ("", "k", "M", "G")[power]


def _plane(points: dict[str, Complexes], half: float) -> dict[str, Any]:
    ideal, rounded = points["ideal"], points["rounded"]
    centre = ideal[abs(ideal).argmax()] if len(ideal) else 0j
    outside = abs(rounded) >= 1

    def near(z: Complexes) -> Complexes:
        z = (z - centre) * _HALF / half
        return z[np.maximum(abs(z.real), abs(z.imag)) <= _HALF]

    turns = np.angle(centre) + min(2 * half, np.pi) * np.linspace(-1, 1, 81)
    circle = near(np.exp(1j * turns))
    held = rounded / np.maximum(abs(rounded) / 1.15, 1)
    return {
        "ideal_poles": _dots(_RADIUS * ideal),
        "poles": _dots(_RADIUS * held[~outside]),
        "unstable": _dots(_RADIUS * held[outside]),
        "grid": _dots(near(points["grid"])),
        "near": _dots(near(rounded)),
        "circle": "M" + _path(circle.real, -circle.imag, " ") if len(circle) else "",
        "half": half,
    }
