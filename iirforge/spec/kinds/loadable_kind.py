"""`[tuning.loadable]`: a core that takes any filter within some limits, at run time."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated

from pydantic import Field

from iirforge.model.arrays import Floats
from iirforge.model.tuning.load_limits import Loadable
from iirforge.spec.kinds.base import Job, check_frequency
from iirforge.spec.kinds.feature import MovedFeature
from iirforge.spec.schema import Range, Real, Table, Whole

if TYPE_CHECKING:
    from iirforge.model.tuning.variable import VariableFilter

MAX_SECTIONS = 16


class Limits(Table):
    """`[tuning.loadable]`: the limits on the filters that the core can load."""

    sections: Annotated[Whole, Field(ge=1, le=MAX_SECTIONS)]
    max_q: Annotated[Real, Field(ge=0.5, le=100_000)] = 20
    max_gain_db: Annotated[Real, Field(ge=0, le=60)] = 12
    frequency: Range | None = None
    raw: bool = False


@dataclass(frozen=True, kw_only=True)
class Loaded(MovedFeature):
    tuning_loadable: Limits | None = None

    @classmethod
    def claims(cls, job: Job) -> bool:
        return getattr(job.tuning, "loadable", None) is not None

    def check(self, job: Job) -> None:
        if others := job.tuning._ranges.keys() - {"cutoff"}:
            raise ValueError(
                f"tuning.{min(others)} does not go with tuning.loadable, whose filters only "
                "tuning.cutoff can move: remove one of them"
            )
        if job.tuning._ranges and self._limits(job).raw:
            raise ValueError(
                "tuning.cutoff does not go with tuning.loadable.raw, whose core has no law to move "
                "a filter with: remove one of them"
            )
        if job.tuning.retuning == "any":
            raise ValueError(
                'tuning.retuning = "any" does not go with tuning.loadable, whose bounds are for '
                "one filter at a time: remove it, or choose among [[tuning.prototypes]]"
            )
        for hz in self._limits(job).frequency:
            check_frequency("tuning.loadable.frequency", hz, job.sample_rate)
        super().check(job)

    def _limits(self, job: Job) -> Loadable:
        from iirforge.model.tuning.deviation import ACCURACY_DB

        given = self.tuning_loadable
        assert given
        low, high = given.frequency or (job.sample_rate / 5000, job.sample_rate * 0.48)
        accuracy_db = job.filter.accuracy_db or ACCURACY_DB
        limits = given.sections, given.max_q, given.max_gain_db, (low, high), accuracy_db
        return Loadable(*limits, raw=given.raw)

    def candidates(self, job: Job, sos: Floats) -> Iterator["VariableFilter"]:
        from iirforge.model.methods import loadable_method
        from iirforge.quant.search.arrange import arrange

        return loadable_method.candidates(sos, self._limits(job), self.geometry(job), arrange)
