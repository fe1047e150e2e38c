"""A classical family and its mask."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Literal

from iirforge.model import progress
from iirforge.model.tuning import job as classical
from iirforge.spec.kinds.base import Job, Sections, keys_of
from iirforge.spec.kinds.conversion import Discretisation, converted, in_z_only
from iirforge.spec.kinds.mask_keys import Masked, Order, check_ranges
from iirforge.spec.schema import SignedEdges

if TYPE_CHECKING:
    from iirforge.model.transfer.analogue_sections import AnalogueSection
    from iirforge.model.tuning.variable import VariableFilter

HALF_POWER_DB = 10 * math.log10(2)
AT_HALF_POWER = ("butterworth", *classical.GENTLE)
"""These families need no `ripple_db`."""
ALL_POLE = ("chebyshev1", *AT_HALF_POWER)
"""With an order, these families need no `attenuation_db`."""


@dataclass(frozen=True, kw_only=True)
class FromFamily(Masked):
    selector = "family"

    kind: classical.Kind = field()
    family: Literal[classical.Family, classical.Gentle]
    passband_edge: SignedEdges = field()
    order: Order | None = None
    sections: Order | None = None
    discretisation: Discretisation | None = None

    def __post_init__(self) -> None:
        self._check_keys()
        self.check_levels(self._ripple_db)

    def _check_keys(self) -> None:
        all_pole = self.family in ALL_POLE
        if self._gentle and self.order is None:
            raise ValueError(
                f'.order is missing: add it, since family = "{self.family}" is chosen for its '
                "step response, and a mask does not decide its order"
            )
        if self.stopband_edge is None and self.order is None:
            raise ValueError("needs a stopband_edge or an order: add one")
        if self.ripple_db is None and self.family not in AT_HALF_POWER:
            raise ValueError(".ripple_db is missing: add it")
        if self.attenuation_db is None and not (all_pole and self.order):
            raise ValueError(".attenuation_db is missing: add it")
        if self.discretisation == "fit" and (self.stopband_edge or self.kind == "multiband"):
            raise ValueError(
                '.discretisation = "fit" follows an analogue filter, which needs an order instead '
                "of a stopband_edge, and a kind other than multiband"
            )
        if self.discretisation != "impulse":
            return
        if self.stopband_edge is not None or self.order is None:
            raise ValueError(
                '.discretisation = "impulse" aliases, so it holds no mask: give an order instead '
                "of a stopband_edge"
            )
        if self.kind not in ("lowpass", "bandpass") or not (all_pole or self.order % 2):
            raise ValueError(
                '.discretisation = "impulse" needs a response that falls away at high frequencies: '
                "a lowpass or a bandpass, of odd order if it is elliptic or chebyshev2"
            )

    @property
    def _gentle(self) -> bool:
        return self.family in classical.GENTLE

    @property
    def _ripple_db(self) -> float:
        return self.ripple_db or HALF_POWER_DB

    @property
    def _attenuation_db(self) -> float:
        return self.attenuation_db or self._ripple_db + 60

    def check(self, job: Job) -> None:
        method = job.tuning.method
        if self.sections is not None and method != "equal":
            raise ValueError(
                'filter.sections needs tuning.method = "equal": set that, or remove it'
            )
        if method != "exact" and self._gentle:
            raise ValueError(
                f'tuning.method must be "exact" for family = "{self.family}", not "{method}", '
                "which would not keep its shape"
            )
        if method != "exact" and self.kind == "multiband":
            raise ValueError(
                f'tuning.method must be "exact" for a multiband filter, not "{method}"'
            )
        super().check(job)
        if self.has_structure(job):
            check_ranges(self.geometry(job, tuned=True))
            if self.accuracy_db is not None and not self._gentle:
                raise ValueError(
                    "filter.accuracy_db is for a filter with no mask, and this core is held to its "
                    "ripple_db and attenuation_db: remove it"
                )

    def places_edges(self, job: Job) -> bool:
        return self.has_structure(job) or self.stopband_edge is not None

    def only_in_z(self, job: Job) -> str | None:
        return in_z_only(self.discretisation)

    def in_p(self, job: Job) -> list["AnalogueSection"]:
        from iirforge.model.methods.bank_method import analogues_of
        from iirforge.model.prototypes import lowpass

        if self.stopband_edge:
            return analogues_of(next(self._to_mask(job, tuned=False)), None)
        assert self.order
        stages = lowpass.classical(self.family, self.order, self._ripple_db, self._attenuation_db)
        edge = math.tan(math.pi * self.passband_edge[0] / job.sample_rate)
        return [(s.inverted() if self.kind == "highpass" else s).scaled(edge) for s in stages]

    def has_structure(self, job: Job) -> bool:
        return not job.altered and self.discretisation in (None, "bilinear")

    def candidates(self, job: Job) -> Iterator["VariableFilter"]:
        return self._to_mask(job, tuned=True)

    def design(self, job: Job) -> Sections:
        """Design to the mask with margins or, with no stopband edge, the textbook's filter."""
        from iirforge.model.structures.sections import second_order_sections

        if self.stopband_edge:
            fixed = next(self._to_mask(job, tuned=False))
            return Sections(second_order_sections(fixed.network, fixed.values(fixed.nominal)))
        with keys_of("filter: "):
            return self._textbook(job.sample_rate)

    def _to_mask(self, job: Job, *, tuned: bool) -> Iterator["VariableFilter"]:
        from iirforge.model.methods import equal, exact, mnr, multiband
        from iirforge.quant.search.arrange import arrange

        progress.report("Designing the filter")
        shape = self.geometry(job, tuned=tuned)
        selectivity = shape.selectivity(self.stopband_edge) if self.stopband_edge else None
        wanted, allow_misses = self._wanted(shape, selectivity), job.tuning.allow_misses
        if job.tuning.method == "equal":
            return equal.candidates(wanted, allow_misses=allow_misses, sections=self.sections)
        if job.tuning.method == "mnr":
            return mnr.candidates(wanted, allow_misses=allow_misses)
        return (multiband if self.kind == "multiband" else exact).candidates(wanted, arrange)

    def _wanted(self, shape: classical.Geometry, selectivity: float | None) -> classical.MaskJob:
        from iirforge.model.tuning.deviation import ACCURACY_DB

        accuracy_db = (self.accuracy_db or ACCURACY_DB) if self._gentle else None
        levels = self._ripple_db, self._attenuation_db
        return classical.MaskJob(shape, self.family, *levels, selectivity, self.order, accuracy_db)

    def _textbook(self, fs: float) -> Sections:
        from iirforge.model import mappings
        from iirforge.model.classical import bilinear
        from iirforge.model.prototypes import lowpass
        from iirforge.model.transfer.roots import factored, to_sos

        assert self.order
        edges = self.passband_edge
        stages = lowpass.classical(self.family, self.order, self._ripple_db, self._attenuation_db)
        analogue = factored([(stage.num[::-1], stage.den[::-1]) for stage in stages])
        if self.discretisation in ("impulse", "fit"):
            return converted(analogue, self.discretisation, edges=edges, kind=self.kind, fs=fs)
        if self.kind != "multiband":
            return Sections(to_sos(bilinear(*analogue, edges, kind=self.kind, fs=fs)))
        bands = mappings.lp2mb(fs / 4, edges, mobility=self.mobility or "dc", fs=fs)
        return Sections(to_sos(bands.apply_zpk(*bilinear(*analogue, 0.5))))
