"""`tuning.method = "heterodyne"`: a family and a mask for a real bandpass between two mixers."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

from iirforge.spec.kinds.base import Job, Kind, check_frequency
from iirforge.spec.kinds.centred_kind import CentredBand
from iirforge.spec.kinds.family import FromFamily
from iirforge.spec.schema.shared import SharedTuning

if TYPE_CHECKING:
    from iirforge.model.tuning.variable import VariableFilter

_METHOD = 'tuning.method = "heterodyne"'


@dataclass(frozen=True, kw_only=True)
class HeterodyneKind(CentredBand):
    def check(self, job: Job) -> None:
        from iirforge.model.tuning.mixed_mask import DEEPEST_DB

        others = self._unsuited(job) + ["[transform]"] * bool(job.transform)
        others += [f'family = "{self.family}"'] * self._gentle
        others += ["filter.structure"] * (self.structure not in (None, "svf"))
        others += ["filter.coefficient_bits"] * bool(self.coefficient_bits)
        others += ["tuning.loadable"] * bool(getattr(job.tuning, "loadable", None))
        if others:
            raise ValueError(
                f"{others[0]} does not go with {_METHOD}, whose band is held to its mask and tuned "
                "by tuning.centre and tuning.bandwidth: remove one of them"
            )
        if self._attenuation_db > DEEPEST_DB:
            raise ValueError(
                f"filter.attenuation_db must be {DEEPEST_DB:g} or less with {_METHOD}, whose "
                f'oscillator has spurs, not {self._attenuation_db:g}: lower it, or choose "exact"'
            )
        for key in ("passband_edge", "stopband_edge"):
            for hz in getattr(self, key) or ():
                check_frequency(f"filter.{key}", hz, job.sample_rate)
        self._check_band(job)

    def _to_mask(self, job: Job, *, tuned: bool) -> Iterator["VariableFilter"]:
        from iirforge.model.methods import heterodyne_method
        from iirforge.quant.search.arrange import arrange

        wanted, centre = self._about_the_centre(job, tuned=tuned)
        allow_misses = job.tuning.allow_misses
        return heterodyne_method.candidates(wanted, centre, arrange, allow_misses=allow_misses)


def heterodyned(kind: Kind, tuning: SharedTuning) -> Kind:
    """Convert a real bandpass to one between mixers, if `tuning` asks for that."""
    if tuning.method != "heterodyne" or type(kind) is not FromFamily:
        return kind
    if kind.kind != "bandpass":
        why = ", since the band's image would fill the stopband" * (kind.kind == "bandstop")
        raise ValueError(
            f'{_METHOD} needs filter.kind = "bandpass", not "{kind.kind}"{why}: choose "exact"'
        )
    return HeterodyneKind(**vars(kind))
