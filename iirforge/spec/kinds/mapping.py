"""This tuner builds any sections under a `[transform]` whose parameters move at run time."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import TYPE_CHECKING

from iirforge.model.arrays import Floats
from iirforge.model.tuning import job as classical
from iirforge.model.tuning.job import Geometry
from iirforge.spec.kinds.base import Job, Tuner, check_frequency
from iirforge.spec.kinds.mask_keys import MOST_TUNED_EDGES, check_ranges

if TYPE_CHECKING:
    from iirforge.model.tuning.variable import VariableFilter

_KINDS: dict[str, classical.Kind] = {
    "lp2bp": "bandpass",
    "lp2bs": "bandstop",
    "lp2mb": "multiband",
    "lp2xn": "multiband",
}


@dataclass(frozen=True, kw_only=True)
class TunedMapping(Tuner):
    maps = True

    @classmethod
    def claims(cls, job: Job) -> bool:
        mapped = job.transform is not None and job.transform.mapping in _KINDS
        return mapped and bool(job.tuning._ranges.keys() - {"cutoff"})

    def check(self, job: Job) -> None:
        tuning, transform = job.tuning, job.transform
        assert transform and transform.wt is not None
        if tuning.method != "exact":
            raise ValueError(
                f'tuning.method must be "exact" to tune a transform, not "{tuning.method}"'
            )
        if job.equaliser:
            raise ValueError(
                "equaliser flattens the delay at one setting, so it does not go with a transform "
                "that is tuned: remove it, or tune the whole response by tuning.cutoff"
            )
        shape, targets = self.geometry(job), transform.wt
        if not (len(targets) == 2 if shape.banded else 1 <= len(targets) <= MOST_TUNED_EDGES):
            count = "2" if shape.banded else f"1 to {MOST_TUNED_EDGES}"
            raise ValueError(
                f"transform.wt must have {count} frequencies for an {transform.mapping} that is "
                f"tuned, not {len(targets)}"
            )
        for hz in targets:
            check_frequency("transform.wt", hz, job.sample_rate)
        if transform.mapping == "lp2xn":
            _check_targets(shape)
            return
        if any(low >= high for low, high in pairwise(targets)):
            raise ValueError(f"transform.wt must ascend, not {list(targets)}")
        check_ranges(shape, "transform.wt")

    def geometry(self, job: Job) -> Geometry:
        tuning, transform = job.tuning, job.transform
        assert transform and transform.wt is not None
        return Geometry(
            job.sample_rate,
            _KINDS[transform.mapping],
            transform.wt,
            tuning._ranges,
            tuning.tolerance,
            transform.mobility or "dc",
            tuning.spacing,
            job.exact_gains,
        )

    def notes(self, job: Job) -> tuple[str, ...]:
        return (
            "The core's deviation is from the prototype under the mapping that the word really "
            "makes, with any leak. The edge check bounds how far that is from the one requested.",
        )

    def candidates(self, job: Job, sos: Floats) -> Iterator["VariableFilter"]:
        from iirforge.model.methods import mapped_method
        from iirforge.quant.search.arrange import arrange

        assert job.transform and job.transform.wo
        features = job.transform.wo
        method = partial(mapped_method.candidates, sos, features[0])
        if job.transform.mapping == "lp2xn":
            method = partial(mapped_method.through_targets, sos, features)
        return method(
            self.geometry(job),
            accuracy_db=job.filter.accuracy_db,
            attenuation_db=job.filter.depth_db(),
            arrange=arrange,
        )


def _check_targets(shape: Geometry) -> None:
    if others := shape.ranges.keys() - {"targets"}:
        raise ValueError(f"tuning.{min(others)} does not apply to an lp2xn: use tuning.targets")
    low, high = shape.ranges["targets"]
    if not low <= min(shape.passband) <= max(shape.passband) <= high:
        raise ValueError(
            f"tuning.targets = [{low:g}, {high:g}] must include all of transform.wt, the targets "
            "after reset; widen the range or move them"
        )
