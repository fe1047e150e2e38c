"""A lowpass or highpass that lies too far below the sample rate for coefficients in z.

At 1e-9 of the sample rate, 1 + a1 + a2 is 4e-17, which double precision loses. Such a filter is
carried from its keys to its structure as sections in p = (1 - z^-1) / (1 + z^-1) instead.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from typing import TYPE_CHECKING

from iirforge.spec.kinds.base import CLOSEST, LOWEST, Job, Kind, check_frequency
from iirforge.spec.kinds.feature import MovedFeature
from iirforge.spec.kinds.mask_keys import SCALINGS, Checked, may_be_slow

if TYPE_CHECKING:
    from iirforge.model.transfer.analogue_sections import AnalogueSection
    from iirforge.model.tuning.variable import VariableFilter


@dataclass(frozen=True, kw_only=True)
class TooSlowForZ(Kind):
    """This kind adds no keys. It builds the job `given`, which another kind has checked."""

    given: Job

    def has_structure(self, job: Job) -> bool:
        return True

    def features(self) -> tuple[float, ...]:
        return self.given.filter.features()

    def candidates(self, job: Job) -> Iterator["VariableFilter"]:
        from iirforge.model.methods import given
        from iirforge.quant.search.arrange import arrange

        own = replace(self.given, exact_gains=job.exact_gains)
        assert isinstance(own.tuner, MovedFeature)
        return given.from_analogues(
            _analogues(own),
            own.tuner.geometry(own),
            accuracy_db=own.filter.accuracy_db,
            attenuation_db=own.filter.depth_db(),
            arrange=arrange,
        )


def rerouted(job: Job) -> Job:
    """Return `job`, with `TooSlowForZ` as its kind if its filter after reset needs that."""
    transform, least = job.transform, CLOSEST * (1 - 1e-12) * job.sample_rate
    if job.tuner is None or not may_be_slow(job):
        return job
    moved = (*(transform.wo or ()), *(transform.wt or ())) if transform else ()
    if not (job.filter.is_slow(job) or any(0 < hz < least for hz in moved)):
        return job
    hindrance = "[equaliser]" if job.equaliser else job.filter.only_in_z(job)
    if hindrance:
        raise ValueError(
            f"{hindrance} needs a filter that keeps {CLOSEST:g} of the sample rate from 0, which "
            f"is {least:g} Hz: remove it, or give the filter at a higher frequency and move it "
            "down with tuning.cutoff"
        )
    if transform and transform.mapping in SCALINGS:
        for key, values in (("wo", transform.wo or ()), ("wt", transform.wt or ())):
            if len(values) != 1:
                raise ValueError(f"transform.{key} must be one frequency, not {list(values)}")
            check_frequency(f"transform.{key}", values[0], job.sample_rate, LOWEST)
    shared = {key.name: getattr(job.filter, key.name) for key in fields(Kind)}
    kind = TooSlowForZ(given=replace(job, prototypes=()), **shared)
    return replace(job, filter=kind, tuner=None, transform=None)


def _analogues(job: Job) -> list["AnalogueSection"]:
    analogues = job.filter.in_p(job)
    if isinstance(job.filter, Checked):
        job.filter.check_analogues(job, analogues)
    if not (transform := job.transform):
        return analogues
    assert transform.wo and transform.wt
    wo, wt = (math.tan(math.pi * hz[0] / job.sample_rate) for hz in (transform.wo, transform.wt))
    if transform.mapping == "lp2lp":
        return [analogue.scaled(wt / wo) for analogue in analogues]
    return [analogue.inverted().scaled(wt * wo) for analogue in analogues]
