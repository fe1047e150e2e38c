"""Any stable real filter under a mapping that is tuned at run time.

It is built as a classical band or multiband filter is. The prototype's sections follow one field,
and a lattice in the place of each delay follows the others.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from iirforge.model.errors import InputError, UnreachableError
from iirforge.model.methods import exact, given, multiband
from iirforge.model.transfer import band_edges
from iirforge.model.tuning.job import Geometry
from iirforge.model.tuning.mapped import MappedMask
from iirforge.model.tuning.register import Field, unwarp
from iirforge.model.tuning.targets import Targets, lags_of, lattice_through
from iirforge.model.tuning.variable import VariableFilter


def candidates(
    sos: ArrayLike,
    feature: float,
    geometry: Geometry,
    *,
    selectivity: float = 1.0,
    accuracy_db: float | None = None,
    attenuation_db: float | None = None,
    arrange: exact.Arrange = list,
) -> Iterator[VariableFilter]:
    """Yield the one filter that maps `sos` at `feature`, in Hz, to every edge of `geometry`.

    The tolerance also covers frequencies whose tangents are up to `selectivity` times from it.
    """
    sections, deviation = given.followed(
        sos, accuracy_db, attenuation_db, exact_gains=geometry.exact_gains
    )
    sections = [section.scaled(math.exp(-geometry.log_omega(feature))) for section in sections]
    margin = math.log1p(geometry.tolerance)

    def mask(anchor: Field | float, inverted: bool, guard: float) -> MappedMask:
        return MappedMask(deviation, anchor, geometry.tolerance, guard)

    if geometry.kind == "multiband":
        yield multiband.assemble(geometry, sections, margin, selectivity, mask, arrange)
        return
    sections = [section.inverted() if geometry.inverted else section for section in sections]
    anchor, placed = exact.steering(geometry, margin, selectivity)
    held = mask(anchor, geometry.inverted, placed.guard)
    yield exact.assemble(geometry, arrange(sections), anchor, placed, held)


def through_targets(
    sos: ArrayLike,
    features: tuple[float, ...],
    geometry: Geometry,
    *,
    accuracy_db: float | None = None,
    attenuation_db: float | None = None,
    arrange: exact.Arrange = list,
) -> Iterator[VariableFilter]:
    """Yield the filter for `lp2xn`, in which each signed feature goes to its own target.

    `geometry.passband` has the targets after reset, and the range is that of "targets".
    """
    rate, half_angles = geometry.sample_rate, np.pi * np.array(features) / geometry.sample_rate
    # The frequency whose images are the edges is midway among the features that can be misplaced
    # in proportion, which those at 0 and at half the sample rate cannot.
    inner = [geometry.log_omega(abs(hz)) for hz in features if 0 < abs(hz) < rate / 2] or [0.0]
    middle, reach = (max(inner) + min(inner)) / 2, (max(inner) - min(inner)) / 2
    lags = 2 * np.arctan2(np.sin(half_angles), np.cos(half_angles) * math.exp(middle))
    lags += np.pi * geometry.inverted
    cycles = np.array(geometry.passband) / rate
    if (found := lattice_through(lags, cycles)) is None:
        raise UnreachableError(
            "stability: the mapping after reset is unstable, and one that is tuned cannot be "
            "forced; move a target in transform.wt, or try the other transform.mobility"
        )
    lags += 2 * np.pi * np.rint((lags_of(*found, cycles) - lags) / (2 * np.pi))
    at_reset = band_edges.locate(*found)
    closest = rate * band_edges.closest(at_reset)
    spacing = geometry.spacing or multiband.default_spacing(closest)
    if not 1e-7 * rate <= spacing <= closest:
        raise InputError(
            f"tuning.spacing must be from {1e-7 * rate:g} to {closest:.4g} Hz, the narrowest band "
            f"after reset, not {spacing:g}"
        )
    targets = Targets(
        tuple(lags.tolist()), geometry.passband, geometry.ranges["targets"], spacing, rate
    )
    targets.solve(np.array(targets.reset))
    banded = replace(
        geometry,
        passband=tuple((rate * at_reset).tolist()),
        ranges={"edges": (spacing / 2, (rate - spacing) / 2)},
        spacing=spacing,
    )
    (variable,) = candidates(
        sos,
        rate * float(unwarp("log_tan", middle)),
        banded,
        selectivity=math.exp(reach),
        accuracy_db=accuracy_db,
        attenuation_db=attenuation_db,
        arrange=arrange,
    )
    register = variable.register
    assert register.edges
    tuning = replace(register.edges, targets=targets)
    yield replace(variable, register=replace(register, edges=tuning))
