"""The rules that tie a specification's frequencies to each other."""

from __future__ import annotations

from itertools import pairwise
from typing import TYPE_CHECKING

from iirforge.model.job import Geometry

if TYPE_CHECKING:
    from iirforge.spec import Spec

MOST_TUNED_EDGES = 8
MOST_EDGES = 16
CLOSEST = 1e-7
"""How near to 0 or to half the sample rate a frequency may be, as a share of the sample rate."""


def geometry(spec: Spec) -> Geometry:
    return Geometry(
        spec.sample_rate,
        spec.filter.kind,
        spec.filter.passband_edge,
        spec.tuning._ranges,
        spec.tuning.tolerance,
        spec.filter.mobility or "dc",
        spec.tuning.spacing,
    )


def check_method(spec: Spec) -> None:
    """Raise ValueError for a key that the filter's kind or its tuning method does not use."""
    multiband, method = spec.filter.kind == "multiband", spec.tuning.method
    if spec.filter.sections is not None and method != "equal":
        raise ValueError('filter.sections needs tuning.method = "equal": set that, or remove it')
    if spec.filter.mobility is not None and not multiband:
        raise ValueError('filter.mobility needs filter.kind = "multiband": set that, or remove it')
    if spec.tuning.spacing is not None and spec.tuning.edges is None:
        raise ValueError("tuning.spacing needs tuning.edges: add that, or remove it")
    if multiband and method != "exact":
        raise ValueError(f'tuning.method must be "exact" for a multiband filter, not "{method}"')


def check_frequencies(spec: Spec) -> None:
    """Raise ValueError for the first rule that `spec` breaks."""
    bands = {"passband_edge": spec.filter.passband_edge, "stopband_edge": spec.filter.stopband_edge}
    given = {f"filter.{key}": edges for key, edges in bands.items() if edges is not None}
    shape = geometry(spec)
    for key, edges in given.items():
        if shape.kind == "multiband":
            _check_edge_count(key, edges, shape)
        elif len(edges) != (2 if shape.banded else 1):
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


def _check_edge_count(key: str, edges: tuple[float, ...], shape: Geometry) -> None:
    most, how = (MOST_TUNED_EDGES, "tuned") if shape.ranges else (MOST_EDGES, "fixed")
    if not 1 <= len(edges) <= most:
        raise ValueError(
            f"{key} must have 1 to {most} edges for a {how} multiband filter, not {len(edges)}"
        )
    if len(edges) != len(shape.passband):
        raise ValueError(
            f"{key} must have one edge for each of the {len(shape.passband)} in "
            f"filter.passband_edge, not {len(edges)}"
        )


def _check_transition(shape: Geometry, stopband: tuple[float, ...]) -> None:
    falling = shape.kind in ("lowpass", "bandstop") or shape.mobility == "nyquist"
    order: list[float] = []
    for pair in zip(shape.passband, stopband, strict=True):
        order += pair if falling else pair[::-1]
        falling = not falling
    places = {"lowpass": "above", "highpass": "below", "bandpass": "outside", "bandstop": "inside"}
    place = places.get(shape.kind, "on the stopband's side of each edge in")
    if sorted(set(order)) != order:
        raise ValueError(
            f"filter.stopband_edge must lie {place} the passband_edge, {list(shape.passband)}, "
            f"for a {shape.kind} filter, not at {list(stopband)}"
        )


def _check_ranges(shape: Geometry) -> None:
    at_reset: dict[str, tuple[float, ...]] = {shape.width_name: (shape.width,)}
    if shape.banded:
        at_reset["centre"] = (shape.centre,)
    elif shape.kind == "multiband":
        at_reset = {"edges": shape.passband}
    for name, (low, high) in shape.ranges.items():
        if name not in at_reset:
            tunable = " or ".join(f"tuning.{key}" for key in at_reset)
            raise ValueError(
                f"tuning.{name} does not apply to a {shape.kind} filter: use {tunable}"
            )
        for hz in at_reset[name]:
            if not low * (1 - 1e-12) <= hz <= high * (1 + 1e-12):
                raise ValueError(
                    f"tuning.{name} = [{low:g}, {high:g}] must include {hz:.8g} Hz, the "
                    f"{name.removesuffix('s')} after reset that filter.passband_edge gives; "
                    "widen the range or move the edge"
                )
    closest = min((b - a for a, b in pairwise(shape.passband)), default=shape.sample_rate / 2)
    if shape.spacing is not None and not CLOSEST * shape.sample_rate <= shape.spacing <= closest:
        raise ValueError(
            f"tuning.spacing must be from {CLOSEST * shape.sample_rate:g} to {closest:g} Hz, the "
            f"least distance between two edges of filter.passband_edge, not {shape.spacing:g}"
        )
