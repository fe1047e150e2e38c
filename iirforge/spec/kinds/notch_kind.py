"""A notch or a resonator: one section, from a centre and a bandwidth."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Literal

import numpy as np

from iirforge.model.arrays import Floats
from iirforge.model.tuning.deviation import ACCURACY_DB
from iirforge.spec.kinds.base import Job, Kind, Sections, check_frequency, keys_of
from iirforge.spec.kinds.feature import MovedFeature
from iirforge.spec.kinds.mask_keys import Attenuation
from iirforge.spec.schema import Hertz

if TYPE_CHECKING:
    from iirforge.model.tuning.variable import VariableFilter

ATTENUATION_DB = 40.0
WIDEST = 0.45
"""A width that grows with its centre may reach this share of the sample rate."""
_MOVED = "a transform, an equaliser or a tuning.feature other than the centre"


@dataclass(frozen=True, kw_only=True)
class MovedCentre(MovedFeature):
    """Tunes a notch or resonator, and checks its level at the requested centre where it can."""

    def candidates(self, job: Job, sos: Floats) -> Iterator["VariableFilter"]:
        from iirforge.model.methods import given, notch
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

    def __post_init__(self) -> None:
        if self.attenuation_db is not None and self.kind != "notch":
            raise ValueError('.attenuation_db does not go with kind = "resonator": remove it')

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
            sos = np.hstack(section(self.centre, self.centre / self.bandwidth, fs=fs))[None]
        notes = []
        if not self.is_requested(job):
            notes = [f"With {_MOVED}, the level at a requested frequency is not checked."]
        elif job.tuning.cutoff and not self.suits_a_lattice(job):
            notes = ["As the centre moves, the width follows it in tan(pi f / fs), and not in Hz."]
        return Sections(sos, tuple(notes))
