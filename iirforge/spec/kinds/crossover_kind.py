"""A Linkwitz-Riley crossover: a low band and a high band from one core, under one word."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

from iirforge.model.tuning.job import Geometry
from iirforge.spec.kinds.base import IN_SERIES, LOWEST, Job, Kind, check_frequency
from iirforge.spec.kinds.mask_keys import Order, check_ranges
from iirforge.spec.schema import Hertz

if TYPE_CHECKING:
    from iirforge.model.tuning.variable import VariableFilter


@dataclass(frozen=True, kw_only=True)
class LinkwitzRiley(Kind):
    kind: Literal["crossover"]
    cutoff: Hertz
    order: Order | None = None

    def __post_init__(self) -> None:
        if self.order and self.order % 2:
            raise ValueError(
                f".order must be even for a crossover, not {self.order}: 2, 4 and 8 fall by 12, 24 "
                "and 48 dB an octave"
            )

    def check(self, job: Job) -> None:
        check_frequency("filter.cutoff", self.cutoff, job.sample_rate, LOWEST)
        others = [f"tuning.{name}" for name in job.tuning._ranges if name != "cutoff"]
        others += ["tuning.method"] * (job.tuning.method != "exact")
        others += ["[transform] or [equaliser]"] * job.altered
        others += ["a second way to tune, in [tuning],"] * bool(job.tuner)
        if others:
            raise ValueError(
                f"{others[0]} does not go with a crossover, which tuning.cutoff moves: remove it, "
                f"or {IN_SERIES}"
            )
        check_ranges(self._geometry(job))

    def _geometry(self, job: Job) -> Geometry:
        tuning = job.tuning
        return Geometry(
            job.sample_rate, "lowpass", (self.cutoff,), tuning._ranges, tuning.tolerance
        )

    def least_frequency(self, job: Job) -> float:
        return LOWEST

    def has_structure(self, job: Job) -> bool:
        return True

    def candidates(self, job: Job) -> Iterator["VariableFilter"]:
        from iirforge.model.methods.crossover_method import crossover
        from iirforge.model.methods.given import ACCURACY_DB

        yield crossover(self.order or 4, self._geometry(job), self.accuracy_db or ACCURACY_DB)
