"""The rules that tie a specification's frequencies to each other."""

from __future__ import annotations

from typing import TYPE_CHECKING

from iirforge.model.job import Geometry

if TYPE_CHECKING:
    from iirforge.spec import Spec

CLOSEST = 1e-7
"""How near to 0 or to half the sample rate a frequency may be, as a share of the sample rate."""


def geometry(spec: Spec) -> Geometry:
    return Geometry(
        spec.sample_rate,
        spec.filter.kind,
        spec.filter.passband_edge,
        spec.tuning._ranges,
        spec.tuning.tolerance,
    )


def check_frequencies(spec: Spec) -> None:
    """Raise ValueError for the first rule that `spec` breaks."""
    bands = {"passband_edge": spec.filter.passband_edge, "stopband_edge": spec.filter.stopband_edge}
    given = {f"filter.{key}": edges for key, edges in bands.items() if edges is not None}
    shape = geometry(spec)
    for key, edges in given.items():
        if len(edges) != (2 if shape.banded else 1):
            form = "[low, high]" if shape.banded else "one frequency"
            raise ValueError(f"{key} must be {form} for a {shape.kind} filter, not {list(edges)}")
    for key, edges in (given | {f"tuning.{n}": span for n, span in shape.ranges.items()}).items():
        for hz in edges:
            check_frequency(key, hz, spec.sample_rate)
    if spec.filter.stopband_edge:
        _check_transition(shape, spec.filter.stopband_edge)
    _check_ranges(shape)


def check_frequency(key: str, hz: float, sample_rate: float) -> None:
    if not 0 < hz < sample_rate / 2:
        raise ValueError(
            f"{key} must lie between 0 and half the sample rate, {sample_rate / 2:g} Hz, not {hz:g}"
        )
    if not CLOSEST <= hz / sample_rate <= 0.5 - CLOSEST:
        raise ValueError(
            f"{key} must keep {CLOSEST:g} of the sample rate from 0 and from half of it, and "
            f"{hz:.12g} Hz does not; change the sample rate before this filter"
        )


def _check_transition(shape: Geometry, stopband: tuple[float, ...]) -> None:
    order, place = {
        "lowpass": ((*shape.passband, *stopband), "above"),
        "highpass": ((*stopband, *shape.passband), "below"),
        "bandpass": ((stopband[0], *shape.passband, stopband[-1]), "outside"),
        "bandstop": ((shape.passband[0], *stopband, shape.passband[-1]), "inside"),
    }[shape.kind]
    if sorted(set(order)) != list(order):
        raise ValueError(
            f"filter.stopband_edge must lie {place} the passband_edge, {list(shape.passband)}, "
            f"for a {shape.kind} filter, not at {list(stopband)}"
        )


def _check_ranges(shape: Geometry) -> None:
    at_reset = {shape.width_name: shape.width} | ({"centre": shape.centre} if shape.banded else {})
    for name, (low, high) in shape.ranges.items():
        if name not in at_reset:
            tunable = " or ".join(f"tuning.{key}" for key in at_reset)
            raise ValueError(
                f"tuning.{name} does not apply to a {shape.kind} filter: use {tunable}"
            )
        if not low * (1 - 1e-12) <= at_reset[name] <= high * (1 + 1e-12):
            raise ValueError(
                f"tuning.{name} = [{low:g}, {high:g}] must include {at_reset[name]:.8g} Hz, the "
                f"{name} after reset that filter.passband_edge gives; widen the range or move the edge"
            )
