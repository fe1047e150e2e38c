"""This tuner builds any sections. Its `cutoff` moves one feature as it would a lowpass edge."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from iirforge.model.arrays import Floats
from iirforge.model.tuning.job import Geometry
from iirforge.spec.kinds.base import Job, Tuner, check_frequency
from iirforge.spec.kinds.mask_keys import check_ranges
from iirforge.spec.schema import Hertz

if TYPE_CHECKING:
    from iirforge.model.tuning.variable import VariableFilter


@dataclass(frozen=True, kw_only=True)
class MovedFeature(Tuner):
    tuning_feature: Hertz | None = None

    def check(self, job: Job) -> None:
        tuning = job.tuning
        if self.tuning_feature and (
            (job.filter.has_structure(job) and not self.claims(job)) or tuning.cutoff is None
        ):
            raise ValueError(
                "tuning.feature needs tuning.cutoff, and a filter that is more than a family and a "
                "mask: remove it"
            )
        if tuning.method != "exact":
            raise ValueError(
                'tuning.method must be "exact" for any filter but a family and a mask, '
                f'not "{tuning.method}"'
            )
        if others := tuning._ranges.keys() - {"cutoff"}:
            raise ValueError(
                f"tuning.{min(others)} needs a filter that is only a family and a mask, or a "
                "transform that it tunes: lp2bp or lp2bs for a centre and a bandwidth, lp2mb for "
                "edges, lp2xn for targets; "
                "this one is tuned by tuning.cutoff, which moves the whole response"
            )
        if (geometry := self.geometry(job)).ranges:
            least = job.filter.least_frequency(job)
            check_frequency("tuning.feature", geometry.width, job.sample_rate, least)
            check_ranges(geometry)

    def geometry(self, job: Job) -> Geometry:
        """Return the geometry of a lowpass whose edge is the feature. A fixed filter has none."""
        fixed = Geometry(job.sample_rate, "lowpass", (), exact_gains=job.exact_gains)
        if not (ranges := job.tuning._ranges):
            return fixed
        default = job.transform.wt if job.transform else job.filter.features()
        feature = (self.tuning_feature,) if self.tuning_feature else default or ()
        if len(feature) != 1:
            raise ValueError(
                "tuning.feature is missing: add the frequency, after reset, of the feature that "
                "tuning.cutoff moves"
            )
        return replace(fixed, passband=feature, ranges=ranges, tolerance=job.tuning.tolerance)

    def candidates(self, job: Job, sos: Floats) -> Iterator["VariableFilter"]:
        from iirforge.model.methods import given
        from iirforge.quant.search.arrange import arrange

        return given.candidates(
            sos,
            self.geometry(job),
            accuracy_db=job.filter.accuracy_db,
            attenuation_db=job.filter.depth_db(),
            arrange=arrange,
        )
