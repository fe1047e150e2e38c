"""What the `equal` and `mnr` methods share: the choice of a layout, and its variable filter.

The search adds sections, or raises the order, until the whole range is kept or a step widens it by
less than 4 % in octaves. It is seeded. The edge's curve is stored as a few dozen knots, in
`design.json` and in the C header, and the core itself has no table.
"""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import islice

from iirforge.model import progress
from iirforge.model.errors import UnreachableError
from iirforge.model.methods.calibration import Calibration, calibrate, inwards
from iirforge.model.methods.exact import CENTRE_GUARD
from iirforge.model.methods.sweep import GAIN_ERROR_DB, LEAST_GAIN, Layout, RangeSurvey
from iirforge.model.methods.widest import RangeFit, requested, widest
from iirforge.model.prototypes.lowpass import prototype
from iirforge.model.structures.network import Branch, Network
from iirforge.model.tuning.fields import placement
from iirforge.model.tuning.mask import BandMask, Shape
from iirforge.model.tuning.register import Field, Register, unwarp
from iirforge.model.tuning.variable import Constant, Linear, RealLaw, VariableFilter

Ladder = Sequence[Layout]
"""A ladder lists layouts of one kind, the cheapest first."""

_WORTHWHILE = 1.04
"""A dearer layout must make the range, in `log_omega`, this many times as wide."""
_NEAR_MISS = 0.02
"""The search keeps reserves, so a fit this close, in `log_omega`, may well hold after all."""
_TRANSITIONS = (1.05, 1.25, 1.5, 2.0, 3.0)
"""With no stopband edge, these multiples of the narrowest transition's log width are tried."""


def candidates(ladders: Sequence[Ladder], *, allow_misses: bool) -> Iterator[VariableFilter]:
    """Yield the cheapest filters that keep the mask over the job's range, or else the widest."""
    job = ladders[0][0].job
    if job.geometry.width_name not in job.geometry.ranges:
        yield from map(_fixed, ladders[0][:3])
        return
    if job.selectivity is None:
        ladders = [_transitions(ladder[0]) for ladder in ladders]
    fits: list[RangeFit] = []
    for fit in islice(_complete(ladders, fits), 2):
        yield _tuned(fit, calibrate(fit))
    if any(fit.complete for fit in fits):
        return
    fit = _best(fits)
    calibration = calibrate(fit)
    if not allow_misses:
        low, high = requested(fit.layout)
        if fit.kept and fit.width > high - low - _NEAR_MISS and not any(calibration.short):
            yield _tuned(fit, calibration)
        raise _refusal(fit, calibration)
    if _fades(fit, calibration):
        ends = [calibration.lead(calibration.field.codes[end]) for end in (0, -1)]
        alike, fits = [ladder for ladder in ladders if fit.layout in ladder], []
        fit = next(_complete(alike, fits, ends), None) or _best(fits)
        calibration = calibrate(fit)
    yield _tuned(fit, calibration)


def _transitions(layout: Layout) -> Ladder:
    edge_margin = math.log1p(layout.job.geometry.tolerance)
    selectivities = (layout.narrowest**power * math.exp(2 * edge_margin) for power in _TRANSITIONS)
    return [replace(layout, job=replace(layout.job, selectivity=s)) for s in selectivities]


def _complete(
    ladders: Iterable[Ladder], fits: list[RangeFit], ends: Sequence[float] = ()
) -> Iterator[RangeFit]:
    """Try ever dearer layouts while the range widens. Yield complete fits; add all to `fits`."""
    for ladder in ladders:
        reached, stalls = 0.0, 0
        for layout in ladder:
            progress.report(f"Widening the range at order {layout.order * layout.copies}")
            fits.append(fit := widest(layout, ends))
            if fit.complete:
                yield fit
            stalls = 0 if fit.width > _WORTHWHILE * reached else stalls + 1
            reached = max(reached, fit.width)
            if stalls == (1 if reached else 3):
                break


def _best(fits: Iterable[RangeFit]) -> RangeFit:
    best, *dearer = sorted(fits, key=lambda fit: fit.layout.order * fit.layout.copies)
    for fit in dearer:
        if fit.width > _WORTHWHILE * best.width:
            best = fit
    return best


def _fades(fit: RangeFit, calibration: Calibration) -> bool:
    """Whether the gain's line, which was fitted where the mask holds, nears 0 outside that."""
    field, (offset, slope) = calibration.field, fit.gain or (1.0, 0.0)
    codes = (field.reset, field.lowest, field.highest)
    reset, *ends = (offset + slope * calibration.lead(code) for code in codes)
    return min(ends) < LEAST_GAIN * reset


def _refusal(fit: RangeFit, calibration: Calibration) -> UnreachableError:
    geometry = fit.layout.job.geometry
    name, mend = geometry.width_name, ""
    cause = "the mask does not hold at its own tuning, with a margin for quantisation"
    if fit.kept:
        hertz = geometry.sample_rate * unwarp("log_tan", fit.kept)
        cause = "the mask holds from {:.10g} to {:.10g} Hz".format(*inwards(*hertz.tolist()))
        mend = "tune within that, "
    if any(calibration.short):
        stable = "{:.10g} to {:.10g} Hz".format(*calibration.field.span)
        cause = f"the filter is stable and follows its register from {stable}, and {cause}"
    low, high = geometry.ranges[name]
    return UnreachableError(
        f"range: tuning.{name} asks for {low:g} to {high:g} Hz, but {cause}; {mend}"
        'choose tuning.method = "exact", or set tuning.allow_misses = true to build it as it is'
    )


def _fixed(layout: Layout) -> VariableFilter:
    geometry = layout.job.geometry
    lowpass, log_omega = prototype(layout.share, layout.order), geometry.log_omega(geometry.width)
    layout = replace(layout, job=replace(layout.job, selectivity=lowpass.selectivity))
    values = {name: value for name, (value, _) in layout.at(lowpass.sections, log_omega).items()}
    laws: dict[str, RealLaw] = {name: Constant(value) for name, value in values.items()}
    (peak_db,) = RangeSurvey.of(layout, values).peak_db.tolist()
    if abs(peak_db) > GAIN_ERROR_DB:
        laws["gain"] = Constant(10 ** (-peak_db / 20))
    return _assemble(layout, laws, lowpass.edge_margin, log_omega)


def _tuned(fit: RangeFit, calibration: Calibration) -> VariableFilter:
    layout, field, step = fit.layout, calibration.field, 2.0**-calibration.frac_bits
    lines = dict(fit.sweep.lines) | ({"gain": fit.gain} if fit.gain else {})
    laws: dict[str, RealLaw] = {
        name: Linear(field.name, offset, slope * step) if slope else Constant(offset)
        for name, (offset, slope) in lines.items()
    }
    laws[layout.lead] = Linear(field.name, 0.0, step, calibration.frac_bits)

    # A word at which the field stops short answers, in the certificate, for the requests beyond
    # it. A knot one code further out puts the end of the job's range half a code from that word.
    knots, (low, high) = dict(zip(field.codes, field.values, strict=True)), requested(layout)
    if calibration.short[0]:
        knots = {field.lowest - 1: 2 * low - field.values[0]} | knots
    if calibration.short[1]:
        knots[field.highest + 1] = 2 * high - field.values[-1]
    anchor = replace(field, codes=tuple(knots), values=tuple(knots.values()))
    return _assemble(layout, laws, layout.edge_margin, anchor, field)


def _assemble(
    layout: Layout,
    laws: Mapping[str, RealLaw],
    edge_margin: float,
    anchor: Field | float,
    *fields: Field,
) -> VariableFilter:
    job, geometry = layout.job, layout.job.geometry
    placed = placement(geometry, layout.selectivity, CENTRE_GUARD * edge_margin)
    shape = Shape(job.ripple_db, job.attenuation_db, layout.selectivity, geometry.inverted)
    branches = [
        _copied(b, layout.copies, "gain" if "gain" in laws else None) for b in layout.branches
    ]
    return VariableFilter(
        Network(tuple(branches), placed.allpass),
        Register(geometry.sample_rate, (*fields, *placed.fields)),
        {**laws, **placed.laws},
        BandMask(shape, anchor, geometry.tolerance, placed.guard),
        layout.order * layout.copies,
        {f.name: f.position(geometry.log_omega(geometry.width)) for f in fields} | placed.nominal,
    )


def _copied(branch: Branch, copies: int, gain: str | None) -> Branch:
    if copies == 1:
        return replace(branch, gain=gain)
    sections = (replace(s, name=f"s{i}") for i, s in enumerate(branch.sections * copies, 1))
    return replace(branch, sections=tuple(sections), gain=gain)
