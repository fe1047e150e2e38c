"""The tables `mixer`, `decimate` and `interpolate`, which a stage may have in place of a filter."""

from typing import Annotated, Literal

from pydantic import Field

from iirforge.model.rates.change import USUAL_PASSBAND
from iirforge.spec.kinds.base import CLOSEST
from iirforge.spec.schema import ANY_CASE, Frequency, Hertz, Real, SignedRange, Table, Whole

MOST_FACTOR = 65536
_USUAL_RESOLUTION, _FINEST_RESOLUTION = 1e-9, 2.0**-48


class MixerTable(Table):
    frequency: Frequency
    tune: SignedRange | None = None
    resolution: Hertz | None = None
    spur_db: Annotated[Real, Field(ge=20, le=120)] = 90
    tune_phase: bool = False
    output: Annotated[Literal["complex", "real"], ANY_CASE] = "complex"

    def _resolution(self, rate: float) -> float:
        return self.resolution or _USUAL_RESOLUTION * rate

    def _check(self, rate: float) -> None:
        for key, values in (("frequency", [self.frequency]), ("tune", self.tune or ())):
            for hz in (hz for hz in values if abs(hz) > rate / 2):
                raise ValueError(
                    f"mixer.{key} must lie within half this stage's sample rate, from "
                    f"{-rate / 2:g} to {rate / 2:g} Hz, not at {hz:g}"
                )
        if self.tune and not self.tune[0] <= self.frequency <= self.tune[1]:
            raise ValueError(
                f"mixer.tune = [{self.tune[0]:g}, {self.tune[1]:g}] must include "
                f"{self.frequency:g} Hz, the frequency after reset; widen the range"
            )
        if not _FINEST_RESOLUTION * rate <= self._resolution(rate) <= rate / 4:
            raise ValueError(
                f"mixer.resolution must be from {_FINEST_RESOLUTION * rate:.3g} to {rate / 4:g} Hz "
                f"at this stage's sample rate, not {self.resolution:g}"
            )


class RateTable(Table):
    factor: Annotated[Whole, Field(ge=2, le=MOST_FACTOR)]
    passband_edge: Hertz | None = None
    attenuation_db: Annotated[Real, Field(ge=10, le=160)] = 80
    ripple_db: Annotated[Real, Field(ge=1e-3, le=6)] = 0.1

    def _passband(self, lower: float) -> float:
        return self.passband_edge or USUAL_PASSBAND * lower

    def _check(self, key: str, lower: float) -> None:
        """Check the table `key`, whose `lower` rate is given in Hz."""
        edge = self._passband(lower)
        if edge >= lower / 2:
            most = int(self.factor * lower / (2 * edge) * (1 - 1e-12))
            fewer = f", or {key}.factor to {most} or less" * (key == "decimate" and most > 1)
            raise ValueError(
                f"{key}.passband_edge = {edge:g} Hz does not fit the lower rate, {lower:g} Hz, "
                f"which holds less than {lower / 2:g} Hz; lower the edge{fewer}"
            )
        if edge < (least := CLOSEST * lower * self.factor):
            raise ValueError(
                f"{key}.passband_edge must be at least {least:g} Hz, not {edge:g}; raise it, and "
                "narrow the band with a filter at the lower rate"
            )
