"""A notch or a resonator: one section, from a centre and a bandwidth; or a comb of notches."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Annotated, Literal

import numpy as np
from pydantic import Field

from iirforge.model.arrays import Floats
from iirforge.model.tuning.deviation import ACCURACY_DB
from iirforge.spec.kinds.base import (
    CLOSEST,
    IN_SERIES,
    Job,
    Kind,
    Sections,
    check_frequency,
    keys_of,
)
from iirforge.spec.kinds.feature import MovedFeature
from iirforge.spec.kinds.mask_keys import Attenuation
from iirforge.spec.schema import Hertz, Whole, listed

if TYPE_CHECKING:
    from iirforge.model.tuning.variable import VariableFilter

ATTENUATION_DB = 40.0
MOST_HARMONICS = 16
WIDEST = 0.45
"""A width that grows with its centre may reach this share of the sample rate."""
_MOVED = "a transform, an equaliser or a tuning.feature other than the centre"
_Multiples = Annotated[tuple[Annotated[Whole, Field(ge=1, le=10**6)], ...], listed(MOST_HARMONICS)]


@dataclass(frozen=True, kw_only=True)
class MovedCentre(MovedFeature):
    """Tunes a notch or resonator, and checks its level at the requested centre where it can."""

    def candidates(self, job: Job, sos: Floats) -> Iterator["VariableFilter"]:
        from iirforge.model.methods import comb_method, given, notch
        from iirforge.model.tuning.request import Request
        from iirforge.quant.analysis.coverage import MOST_WORDS

        own = job.filter
        assert isinstance(own, NotchOrResonator)
        if not own.is_requested(job):
            yield from super().candidates(job, sos)
            return
        geometry = replace(self.geometry(job), passband=(own.centre,))
        accuracy_db = own.accuracy_db or ACCURACY_DB
        rejects = own.kind == "notch"
        request = Request(
            rejects, own.attenuation_db or (ATTENUATION_DB if rejects else accuracy_db)
        )
        q = own.centre / own.bandwidth
        # A tracker needs codes that are even in frequency, as a comb's are.
        if own.harmonics or job.tuning.track:
            yield comb_method.comb(geometry, own.multiples, q, request, accuracy_db)
            return
        if geometry.ranges and own.suits_a_lattice(job):
            yield notch.around_a_rotation(geometry, q, request, accuracy_db)
            return
        stages, deviation = given.followed(sos, accuracy_db, None, exact_gains=job.exact_gains)
        fixed = own.suits_a_lattice(job) and notch.around_a_reflection(
            geometry, q, request, deviation
        )
        yield fixed or notch.as_one_section(stages, deviation, geometry, request, MOST_WORDS)


@dataclass(frozen=True, kw_only=True)
class NotchOrResonator(Kind):
    tuner = MovedCentre

    kind: Literal["resonator", "notch"]
    centre: Hertz
    bandwidth: Hertz
    discretisation: Literal["bilinear", "placement"] | None = None
    attenuation_db: Attenuation | None = None
    harmonics: _Multiples | None = None

    def __post_init__(self) -> None:
        for key in ("attenuation_db", "harmonics"):
            if getattr(self, key) is not None and self.kind != "notch":
                raise ValueError(f'.{key} does not go with kind = "resonator": remove it')
        if self.harmonics is None:
            return
        if not 0 < len(self.harmonics) == len({*self.harmonics}):
            raise ValueError(
                ".harmonics must list one or more multiples of the centre, each once, such as "
                f"[1, 2, 3], not {list(self.harmonics)}"
            )
        if self.discretisation == "placement":
            raise ValueError(
                '.harmonics does not go with discretisation = "placement", whose notches would '
                "differ in width and in gain: remove that"
            )

    @property
    def multiples(self) -> list[int]:
        return sorted(self.harmonics or (1,))

    def check(self, job: Job) -> None:
        check_frequency("filter.centre", self.centre, job.sample_rate)
        if self.bandwidth >= job.sample_rate / 2:
            raise ValueError(
                f"filter.bandwidth must be under half the sample rate, {job.sample_rate / 2:g} Hz, "
                f"not {self.bandwidth:g}"
            )
        if self.attenuation_db is not None and not self.is_requested(job):
            raise ValueError(
                f"filter.attenuation_db is the rejection at the centre, and cannot be held with "
                f"{_MOVED}: remove one of them"
            )
        if self.harmonics:
            self._check_harmonics(job)

    def _check_harmonics(self, job: Job) -> None:
        rate, span, top = job.sample_rate, job.tuning.cutoff, self.multiples[-1]
        highest = max(self.centre, *span) if span else self.centre
        if top * highest > (most := (0.5 - CLOSEST) * rate):
            raise ValueError(
                f"filter.harmonics has {top}, which takes {highest:g} Hz to {top * highest:g} Hz, "
                f"and a notch must stay below half the sample rate, {rate / 2:g} Hz; "
                + self._within(most, span, highest)
            )
        if span and not (self.is_requested(job) and isinstance(job.tuner, MovedCentre)):
            raise ValueError(
                f"filter.harmonics would leave the multiples of a tuned centre with {_MOVED}, or "
                f"in a loadable core: remove one of them, or {IN_SERIES}"
            )
        if span and highest * self.bandwidth / self.centre > WIDEST * rate:
            raise ValueError(
                f"filter.bandwidth grows with the centre, and with harmonics it must stay within "
                f"{WIDEST:g} of the sample rate: lower it, or narrow tuning.cutoff"
            )

    def _within(self, most: float, span: tuple[float, ...] | None, highest: float) -> str:
        """Give the range, or the harmonics, with which no notch passes `most` Hz."""
        unit = 10.0 ** (math.floor(math.log10(limit := most / self.multiples[-1])) - 3)
        limit, last = math.floor(limit / unit) * unit, int(most / highest)
        mend = f"keep filter.centre {'and tuning.cutoff ' * bool(span)}at {limit:g} Hz or below"
        if span and span[0] < limit >= self.centre:
            mend = f"set tuning.cutoff = [{span[0]:g}, {limit:g}]"
        return f"{mend}, or leave out the harmonics above {last}"

    def is_requested(self, job: Job) -> bool:
        """Tell whether the core's centre is the one requested, by `centre` or by `cutoff`."""
        moved = isinstance(job.tuner, MovedCentre) and job.tuner.tuning_feature
        return not job.altered and (moved or self.centre) == self.centre

    def suits_a_lattice(self, job: Job) -> bool:
        """Whether it is SciPy's filter at every centre, and no pins ask for the general cascade."""
        highest = job.tuning.cutoff[1] if job.tuning.cutoff else self.centre
        fits = highest * self.bandwidth / self.centre <= WIDEST * job.sample_rate
        return fits and job.exact_gains and self.discretisation != "placement"

    def features(self) -> tuple[float, ...]:
        return (self.centre,)

    def design(self, job: Job) -> Sections:
        from scipy import signal

        from iirforge.model import classical

        notch, fs = self.kind == "notch", job.sample_rate
        if self.discretisation == "placement":
            place = classical.notch if notch else classical.resonator
            with keys_of("filter."):
                sos = place(self.centre, self.bandwidth, fs=fs)
        else:
            section = signal.iirnotch if notch else signal.iirpeak
            centres = (k * self.centre for k in self.multiples)
            sos = np.array([np.hstack(section(hz, hz / self.bandwidth, fs=fs)) for hz in centres])
        notes = []
        if not self.is_requested(job):
            notes = [f"With {_MOVED}, the level at a requested frequency is not checked."]
        elif job.tuning.cutoff and not (self.suits_a_lattice(job) or self.harmonics):
            notes = ["As the centre moves, the width follows it in tan(pi f / fs), and not in Hz."]
        return Sections(sos, tuple(notes))
