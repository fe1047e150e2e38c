"""A filter fitted to a magnitude and a phase."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from pydantic import model_validator

from iirforge.spec.kinds.base import Job, Sections, keys_of
from iirforge.spec.kinds.magnitude_kind import Magnitude
from iirforge.spec.kinds.mask_keys import Checked, Order
from iirforge.spec.schema import Real, Reals

_POOR = 0.25
"""The user gets advice if the error passes this share of the greatest weighted gain."""


class Response(Magnitude):
    """`[filter.response]`: the keys of a magnitude, with a phase in degrees and a delay."""

    phases_deg: Reals | None = None
    delay: Real | None = None

    @model_validator(mode="after")
    def _phased(self) -> Self:
        if self.phases_deg is None and self.delay is None:
            raise ValueError(
                "needs phases_deg, a delay or both; to leave the phase free, use filter.magnitude"
            )
        if self.phases_deg is not None and len(self.phases_deg) != len(self.frequencies):
            raise ValueError(
                f".phases_deg must be one for each of the {len(self.frequencies)} frequencies, "
                f"not {len(self.phases_deg)}"
            )
        if self.gains is not None and not any(self.gains):
            raise ValueError(".gains must not all be 0")
        return self


@dataclass(frozen=True, kw_only=True)
class FromResponse(Checked):
    selector = "response"

    response: Response
    order: Order

    def design(self, job: Job) -> Sections:
        from iirforge.model.fitting import fit_response

        own = self.response
        gains = np.array(own.gains) if own.gains else 10 ** (np.array(own.gains_db) / 20)
        values = gains * np.exp(1j * np.radians(own.phases_deg or 0.0))
        keys = own.model_dump(exclude_none=True, exclude={"gains", "gains_db", "phases_deg"})
        with keys_of("filter.response."):
            fit = fit_response(**keys, response=values, order=self.order, fs=job.sample_rate)
        note = f"The fit's peak weighted error is {fit.error:.4g}, in the complex plane."
        if fit.error > _POOR * abs(gains).max() * min(filter(None, own.weights or (1,))):
            note += (
                " That is poor: a stable filter may need another filter.response.delay, or a "
                "higher filter.order."
            )
        return Sections(fit.sos, (note,))
