"""The keys of a mask, which several kinds of filter share, and the rules for its edges."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Annotated

import numpy as np
from pydantic import Field

from iirforge.model.arrays import Floats
from iirforge.model.errors import UnreachableError
from iirforge.model.transfer.analogue_sections import AnalogueSection, response
from iirforge.model.tuning import job as classical
from iirforge.model.tuning.job import Geometry
from iirforge.spec.kinds.base import CLOSEST, LOWEST, Job, Kind, check_frequency
from iirforge.spec.schema import Mobility, Real, SignedEdges, Whole

MOST_TUNED_EDGES = 8
MOST_EDGES = 16
_SLACK_DB = 0.01
"""A given filter may miss its mask by this much, since printing rounded its coefficients."""

SCALINGS = ("lp2lp", "lp2hp")
"""These mappings only scale or invert tan(pi f / fs)."""
Spans = list[tuple[float, float]]

Attenuation = Annotated[Real, Field(gt=0, le=200)]
Order = Annotated[Whole, Field(ge=1, le=classical.MAX_ORDER)]


@dataclass(frozen=True, kw_only=True)
class Masked(Kind):
    """This is the base of the kinds whose keys may describe passbands and stopbands."""

    kind: classical.Kind | None = None
    passband_edge: SignedEdges | None = None
    stopband_edge: SignedEdges | None = None
    ripple_db: Annotated[Real, Field(ge=1e-4, le=20)] | None = None
    attenuation_db: Attenuation | None = None
    mobility: Mobility | None = None

    def check_levels(self, ripple_db: float) -> None:
        if self.attenuation_db is not None and self.attenuation_db <= ripple_db:
            raise ValueError(
                f"needs an attenuation_db above its ripple_db, {ripple_db:g}, "
                f"not {self.attenuation_db:g}"
            )

    def check(self, job: Job) -> None:
        if self.mobility is not None and self.kind != "multiband":
            raise ValueError(
                'filter.mobility needs filter.kind = "multiband": set that, or remove it'
            )
        for key in ("passband_edge", "stopband_edge"):
            for hz in getattr(self, key) or ():
                check_frequency(f"filter.{key}", hz, job.sample_rate, self.least_frequency(job))
        if self.kind and self.passband_edge:
            shape = self.geometry(job, tuned=self.has_structure(job))
            _check_edge_count("filter.passband_edge", self.passband_edge, shape)
            if self.stopband_edge:
                _check_edge_count("filter.stopband_edge", self.stopband_edge, shape)
                _check_transition(shape, self.stopband_edge)

    def least_frequency(self, job: Job) -> float:
        return LOWEST if may_be_slow(job) else CLOSEST

    def geometry(self, job: Job, *, tuned: bool) -> Geometry:
        """Return the geometry of the mask, which must have a kind and a passband edge."""
        assert self.kind and self.passband_edge
        return Geometry(
            job.sample_rate,
            self.kind,
            self.passband_edge,
            job.tuning._ranges if tuned else {},
            job.tuning.tolerance,
            self.mobility or "dc",
            job.tuning.spacing,
            job.exact_gains,
        )

    def features(self) -> tuple[float, ...]:
        return self.passband_edge or ()

    def passbands(self, job: Job) -> list[tuple[float, float]]:
        return self.bands(job, passing=True) if self.kind and self.passband_edge else []

    def bands(self, job: Job, *, passing: bool) -> list[tuple[float, float]]:
        """List the mask's passbands or its stopbands, each as a span in Hz."""
        edges = self.passband_edge if passing else self.stopband_edge
        between = list(pairwise([0.0, *(edges or ()), job.sample_rate / 2]))
        return between[_passes_dc(self.geometry(job, tuned=False)) != passing :: 2]

    def depth_db(self) -> float | None:
        return self.attenuation_db


@dataclass(frozen=True, kw_only=True)
class Checked(Masked):
    """These kinds are not designed to a mask, so any mask is only a requirement to check."""

    def __post_init__(self) -> None:
        for key in ("stopband_edge", "ripple_db", "mobility"):
            if getattr(self, key) is not None and not (self.kind and self.passband_edge):
                raise ValueError(f".{key} needs a kind and a passband_edge beside it: add them")
        if self.stopband_edge is not None and self.attenuation_db is None:
            raise ValueError(".stopband_edge needs an attenuation_db beside it: add one")
        self.check_levels(self.ripple_db or 0.0)

    def check_sections(self, job: Job, sos: Floats) -> None:
        from iirforge.model.transfer import roots

        def levels_db(bands: Spans) -> Floats:
            zpk, scale = roots.from_sos(sos), 2 * np.pi / job.sample_rate
            every = np.concatenate([zpk.zeros, zpk.poles])
            grids = [roots.grid(every, a * scale, b * scale, 2048) for a, b in bands]
            return 20 * np.log10(abs(roots.response(zpk, np.concatenate(grids))) + 1e-300)

        self._check_mask(job, levels_db)

    def check_analogues(self, job: Job, analogues: Sequence[AnalogueSection]) -> None:
        """Do as `check_sections` does, for the result of `in_p`."""

        def levels_db(bands: Spans) -> Floats:
            ends = np.tan(np.pi * np.clip(np.divide(bands, job.sample_rate), LOWEST / 1e3, 0.5))
            omega = np.geomspace(ends[:, 0], ends[:, 1], 1 << 16).ravel()
            return 20 * np.log10(abs(response(analogues, omega)) + 1e-300)

        self._check_mask(job, levels_db)

    def _check_mask(self, job: Job, levels_db: Callable[[Spans], Floats]) -> None:
        if self.ripple_db is None and self.stopband_edge is None:
            return
        passing = levels_db(self.bands(job, passing=True))
        if self.ripple_db is not None and np.ptp(passing) > self.ripple_db + _SLACK_DB:
            raise UnreachableError(
                f"ripple: the given filter has {np.ptp(passing):.4g} dB in its passband, against a "
                f"filter.ripple_db of {self.ripple_db:g}; raise that, or leave it out"
            )
        if self.stopband_edge is not None and self.attenuation_db is not None:
            reached = passing.max() - levels_db(self.bands(job, passing=False)).max()
            if reached < self.attenuation_db - _SLACK_DB:
                raise UnreachableError(
                    f"attenuation: the given filter reaches {reached:.4g} dB, against a "
                    f"filter.attenuation_db of {self.attenuation_db:g}; lower that, or leave out "
                    "filter.stopband_edge"
                )


def may_be_slow(job: Job) -> bool:
    """Whether nothing in `job` makes a band, or needs the filter's coefficients in z to tune it."""
    banded = getattr(job.filter, "kind", None) not in (None, "lowpass", "highpass")
    mapped = job.transform is not None and job.transform.mapping not in SCALINGS
    return not (banded or mapped or getattr(job.tuning, "loadable", None))


def _passes_dc(shape: Geometry) -> bool:
    return shape.kind in ("lowpass", "bandstop") or shape.mobility == "nyquist"


def _check_edge_count(key: str, edges: tuple[float, ...], shape: Geometry) -> None:
    if shape.kind != "multiband" and len(edges) != (2 if shape.banded else 1):
        form = "[low, high]" if shape.banded else "one frequency"
        raise ValueError(f"{key} must be {form} for a {shape.kind} filter, not {list(edges)}")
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
    falling = _passes_dc(shape)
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


def check_ranges(shape: Geometry, edges_key: str = "filter.passband_edge") -> None:
    """Refuse a range that does not suit the kind of band, or leaves out the value after reset."""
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
                    f"{name.removesuffix('s')} after reset; widen the range or move the filter"
                )
    closest = min((b - a for a, b in pairwise(shape.passband)), default=shape.sample_rate / 2)
    if shape.spacing is not None and not CLOSEST * shape.sample_rate <= shape.spacing <= closest:
        raise ValueError(
            f"tuning.spacing must be from {CLOSEST * shape.sample_rate:g} to {closest:g} Hz, the "
            f"least distance between two edges of {edges_key}, not {shape.spacing:g}"
        )
