"""A PID controller, from its gains."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Literal

from iirforge.spec.kinds.base import IN_SERIES, Job, Kind, check_frequency
from iirforge.spec.schema import Hertz, Real, range_of

if TYPE_CHECKING:
    from iirforge.model.tuning.variable import VariableFilter

DERIVATIVE_SHARE = 0.1
"""The derivative's cutoff where none is given, as a share of the sample rate."""

Span = Annotated[tuple[Real, ...], *range_of]


@dataclass(frozen=True, kw_only=True)
class Pid(Kind):
    kind: Literal["pid"]
    kp: Real = 0.0
    ki: Real = 0.0
    kd: Real = 0.0
    derivative_cutoff: Hertz | None = None
    tuning_kp: Span | None = None
    tuning_ki: Span | None = None
    tuning_kd: Span | None = None

    @property
    def gains(self) -> dict[str, float]:
        return {"kp": self.kp, "ki": self.ki, "kd": self.kd}

    @property
    def ranges(self) -> dict[str, tuple[float, float]]:
        given = {"kp": self.tuning_kp, "ki": self.tuning_ki, "kd": self.tuning_kd}
        return {name: (span[0], span[1]) for name, span in given.items() if span}

    def check(self, job: Job) -> None:
        if job.altered or job.tuner or job.tuning._ranges or job.tuning.method != "exact":
            raise ValueError(
                'kind = "pid" is tuned by tuning.kp, ki and kd alone: remove any transform, '
                "equaliser, tuning.method, tuning.loadable and range of frequencies, or "
                + IN_SERIES
            )
        for name, (low, high) in self.ranges.items():
            if not low <= self.gains[name] <= high:
                raise ValueError(
                    f"tuning.{name} = [{low:g}, {high:g}] must include {self.gains[name]:g}, the "
                    f"gain after reset; widen the range or set filter.{name}"
                )
        if not (self.ki or self.kd or self.tuning_ki or self.tuning_kd):
            raise ValueError(
                'kind = "pid" with kp alone is a plain gain: add filter.ki or filter.kd, or a '
                "range for one of them in [tuning], which may begin at 0"
            )
        if self.derivative_cutoff is not None:
            check_frequency("filter.derivative_cutoff", self.derivative_cutoff, job.sample_rate)

    def has_structure(self, job: Job) -> bool:
        return True

    def candidates(self, job: Job) -> Iterator["VariableFilter"]:
        from iirforge.model.methods import controller

        yield controller.from_gains(
            self.gains,
            self.ranges,
            self.derivative_cutoff or DERIVATIVE_SHARE * job.sample_rate,
            job.sample_rate,
            tolerance=job.tuning.tolerance,
            accuracy_db=self.accuracy_db,
        )
