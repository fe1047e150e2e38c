"""Multiband filters whose every edge moves: the exact method, with a longer lattice for a delay."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import TypeVar

import numpy as np

from iirforge.model.arrays import Floats
from iirforge.model.errors import UnreachableError
from iirforge.model.methods.cascade import cascade
from iirforge.model.methods.exact import CENTRE_GUARD, STEP_BESIDE_CENTRE, Arrange
from iirforge.model.prototypes.lowpass import orders, prototype
from iirforge.model.structures.lattice import LEAK, Allpass
from iirforge.model.structures.network import Network
from iirforge.model.transfer import band_edges
from iirforge.model.transfer.analogue_sections import AnalogueSection
from iirforge.model.tuning.deviation import DeviationMask, of_unity_peak
from iirforge.model.tuning.edges import EdgeTuning
from iirforge.model.tuning.fields import (
    ANGLE_ERROR,
    Placement,
    fixed_stage,
    logarithmic,
    tuned_stage,
)
from iirforge.model.tuning.job import Geometry, MaskJob
from iirforge.model.tuning.mapped import MappedMask
from iirforge.model.tuning.mask import AllOf, BandMask, Shape
from iirforge.model.tuning.register import WIDTH, Field, Register, unwarp
from iirforge.model.tuning.variable import Constant, RealLaw, VariableFilter, values_at

DEVIATION_DB = 0.04
_NARROWING = 4
"""By default, edges can be tuned this many times closer than the specification's closest."""
_MOST_BITS = 39
_LEAK_SHARE = 0.3
"""The share of each margin that the lattice's leak may take."""


Held = TypeVar("Held", BandMask, MappedMask)


def candidates(job: MaskJob, arrange: Arrange = list) -> Iterator[VariableFilter]:
    """Filters that meet the job in floating point, from the least order up."""
    geometry = job.geometry
    # An edge moves less than the sections' own does, so the tolerance alone would leave the
    # response between the edges needlessly far from the prototype's.
    finer = replace(job, geometry=replace(geometry, tolerance=geometry.tolerance / 2))
    in_passband = DeviationMask(DEVIATION_DB, floor=10 ** (-job.ripple_db / 20))
    close = of_unity_peak(job.accuracy_db) or in_passband

    def bands(selectivity: float, anchor: Field | float, inverted: bool, guard: float) -> BandMask:
        shape = Shape(job.ripple_db, job.attenuation_db, selectivity, inverted)
        return BandMask(shape, anchor, geometry.tolerance, guard)

    for order in orders(finer):
        lowpass = prototype(finer, order)
        mask, margin = partial(bands, lowpass.selectivity), lowpass.edge_margin
        found = assemble(geometry, lowpass.sections, margin, job.selectivity or 1, mask, arrange)
        yield replace(found, mask=AllOf(found.mask, close), order=order)


def assemble(
    geometry: Geometry,
    analogues: Sequence[AnalogueSection],
    margin: float,
    selectivity: float,
    mask: Callable[[Field | float, bool, float], Held],
    arrange: Arrange,
) -> VariableFilter:
    """Make a filter that maps frequency 1 of `analogues` to every edge, to `margin` in `log_omega`.

    So do their frequencies up to a factor `selectivity` from 1. `mask` is given the sections'
    anchor, whether they are inverted, and the guard for the lattice's rounding.
    """
    rate, span = geometry.sample_rate, geometry.ranges.get("edges")
    closest = np.diff(geometry.passband).min(initial=rate / 2)
    narrowest = geometry.spacing or default_spacing(closest)
    tuning: EdgeTuning | None
    placed: Placement
    tuning = EdgeTuning(len(geometry.passband), span, narrowest, 1) if span else None
    # The width is linear in the edges, so its extremes are among the examples.
    settings = np.array([geometry.passband, *(tuning.examples() if tuning else ())])
    solved = [band_edges.solve(setting) for setting in settings / rate]
    # Wide passbands are the same filter in negated delays, where the sections' edge is low again.
    sign = -1 if solved[0][0] > 0 else 1
    inverted = geometry.inverted != (sign < 0)
    widths, reflections = sign * np.array([log_omega for log_omega, _ in solved]), solved[0][1]

    anchor: Field | float = float(widths[0])
    if span:
        ends = [widths.min() - 0.1, widths.max() + 0.1, widths[0]]
        low, high, reset = (rate * unwarp("log_tan", ends)).tolist()
        anchor = logarithmic(WIDTH, (low, high), reset, rate, STEP_BESIDE_CENTRE * margin)
    analogues = arrange([analogue.inverted() if inverted else analogue for analogue in analogues])
    branch, laws = cascade(analogues, anchor, exact_gains=geometry.exact_gains)
    held, register = mask(anchor, inverted, CENTRE_GUARD * margin), Register(rate)
    if tuning and isinstance(anchor, Field):
        tuning = replace(tuning, sign=sign)
        if reflections:
            held = _blurred(held, Network((branch,)), laws, anchor)
        steepness = math.cosh(math.log(selectivity) + margin)
        placed, tuning = _turning(tuning, rate, reflections, held, margin, steepness)
        register = Register(rate, (anchor, *placed.fields), tuning)
    else:
        placed = _fixed(settings[0] / rate, sign, reflections, held.guard)
    return VariableFilter(
        Network((branch,), placed.allpass),
        register,
        laws | placed.laws,
        held,
        sum(analogue.order for analogue in analogues),
        {field.name: field.reset for field in register.fields},
    )


def default_spacing(closest: float) -> float:
    return float(f"{closest / _NARROWING:.2g}")


def _fixed(cycles: Floats, sign: int, ks: list[float], guard: float) -> Placement:
    """Make fixed lattice stages so fine that all their roundings move no edge by over `guard`."""
    lattice, laws = [], dict[str, RealLaw]()
    for i, k in enumerate(ks):
        nudge = 1e-6 * (1 - abs(k))
        moved = band_edges.seen_as([*ks[:i], k + nudge, *ks[i + 1 :]], cycles)
        slope = abs(moved - band_edges.seen_as(ks, cycles)).max() / nudge
        stage, law = fixed_stage(f"k{i + 1}", k, math.ceil(math.log2(slope * len(ks) / guard)) - 1)
        lattice.append(stage)
        laws |= law
    return Placement(Allpass(sign, tuple(lattice)), laws=laws)


def _blurred(bands: Held, sections: Network, laws: dict[str, RealLaw], width: Field) -> Held:
    """Give `bands` the greatest blur that leaves most of every margin for the coefficients."""
    codes = {width.name: np.array([width.reset])}
    response = sections.response(values_at(laws, codes))

    def margins(blur: float) -> Floats:
        figures = replace(bands, blur=blur).measure(response, response, codes)
        return np.concatenate([figure.margin for figure in figures.values()])

    sharp, blurs = margins(0.0), (2.0**-bits for bits in range(10, 40))
    kept = (blur for blur in blurs if all(sharp - margins(blur) <= _LEAK_SHARE * abs(sharp)))
    return replace(bands, blur=next(kept, 2.0**-40))


def _turning(
    tuning: EdgeTuning,
    rate: float,
    ks: list[float],
    bands: BandMask | MappedMask,
    margin: float,
    steepness: float,
) -> tuple[Placement, EdgeTuning]:
    """Make full-range rotations, so fine and so slightly leaky that any request keeps `bands`.

    The frequencies at which the mapping has a given phase are the angles of the eigenvalues of a
    unitary matrix, of which each rotation is a factor. So errors in the rotations' angles move
    them by no more than their sum. The mapping's delay then gives the move in `log_omega`,
    times `steepness` at a stopband edge. Where no format is fine enough for the closest edges,
    the tuning that is returned says how far apart they must be.
    """
    if not ks:
        return Placement(Allpass(tuning.sign)), tuning
    apart = asked = min(tuning.narrowest, 2 * tuning.span[0], rate - 2 * tuning.span[1])
    while True:
        delay = band_edges.longest_delay(apart / rate * (1 - bands.guard)) * math.exp(margin)
        frac_bits = math.ceil(math.log2(ANGLE_ERROR * len(ks) * delay * steepness / bands.guard))
        leak_bits = math.ceil(math.log2(delay / bands.blur))
        if max(frac_bits, leak_bits + math.log2(len(ks))) <= _MOST_BITS or apart > rate / 8:
            break
        apart = float(f"{1.3 * apart:.2g}")
    if (bits := max(frac_bits, leak_bits)) > _MOST_BITS:
        raise UnreachableError(
            f"edge placement: the lattice would need {bits} bits, and the most is {_MOST_BITS}; "
            "raise tuning.tolerance, or filter.accuracy_db if the filter has no mask"
        )
    lattice, fields = [], []
    laws: dict[str, RealLaw] = {LEAK: Constant(1.0, leak_bits)}
    for i, k in enumerate(ks, 1):
        reset = rate * float(unwarp("minus_cos", k))
        stage, field, own = tuned_stage(f"k{i}", f"k{i}", (0.0, rate / 2), reset, rate, frac_bits)
        lattice.append(stage)
        fields.append(field)
        laws |= own
    placed = Placement(Allpass(tuning.sign, tuple(lattice), leaky=True), tuple(fields), laws)
    return placed, replace(tuning, proved_apart=apart if apart > asked else None)
