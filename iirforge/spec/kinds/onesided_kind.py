"""`filter.complex = true`: a family and a mask for one band, anywhere on either side of 0 Hz."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

from iirforge.spec.kinds.base import Job, Kind
from iirforge.spec.kinds.centred_kind import CentredBand
from iirforge.spec.kinds.family import FromFamily
from iirforge.spec.schema.shared import Transform

if TYPE_CHECKING:
    from iirforge.model.tuning.variable import VariableFilter


@dataclass(frozen=True, kw_only=True)
class OneSidedBand(CentredBand):
    """This family's band is one-sided. Its frequencies are signed, so it checks them itself."""

    def check(self, job: Job) -> None:
        others = self._unsuited(job) + ["tuning.method"] * (job.tuning.method != "exact")
        if others:
            raise ValueError(
                f"{others[0]} does not go with filter.complex, whose band is held to its mask and "
                "tuned by tuning.centre and tuning.bandwidth: remove it"
            )
        self._check_band(job)

    def _to_mask(self, job: Job, *, tuned: bool) -> Iterator["VariableFilter"]:
        from iirforge.model.methods import shifted_method
        from iirforge.quant.search.arrange import arrange

        wanted, centre = self._about_the_centre(job, tuned=tuned)
        return shifted_method.candidates(wanted, centre, job.given, arrange)


def sided(kind: Kind, transform: Transform | None) -> Kind:
    """Convert `kind` to a one-sided band if it is one. Only `transform` makes others complex."""
    mapped = transform is not None and transform._is_complex
    banded = isinstance(kind, FromFamily) and kind.kind in ("bandpass", "bandstop")
    if banded and (kind.complex or (mapped and min(kind.features()) <= 0)):
        return OneSidedBand(**vars(kind))
    if kind.complex and not mapped:
        raise ValueError(
            'filter.complex needs a family with kind = "bandpass" or "bandstop", or a complex '
            "[transform] such as shiftc; for a real filter on I/Q samples, set data.complex instead"
        )
    return kind
