"""This kind of filter is given as H(s), and converted to a digital one."""

from dataclasses import dataclass
from typing import Any, Self

from pydantic import model_validator

from iirforge.spec.kinds.base import Job, Sections, keys_of
from iirforge.spec.kinds.conversion import Discretisation, converted
from iirforge.spec.kinds.mask_keys import Checked, Order
from iirforge.spec.schema import Complexes, Hertz, Real, Reals, Table, as_complex

MAX_ANALOGUE_ORDER = 64


class Analogue(Table):
    """`[filter.analogue]`: H(s), as roots in rad/s or as descending powers of s."""

    zeros: Complexes | None = None
    poles: Complexes | None = None
    gain: Real | None = None
    numerator: Reals | None = None
    denominator: Reals | None = None
    normalised: bool = False
    prewarp: Hertz | None = None

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        form, rest = "numerator denominator", "normalised prewarp"
        if self.numerator is None and self.denominator is None:
            form, rest = "poles gain", f"{rest} zeros"
        self._check_keys(form, rest, form.split()[0])
        polynomials = (self.numerator or (0,), self.denominator or (0,))
        order = max(
            len(self.poles or ()), len(self.zeros or ()), *(len(p) - 1 for p in polynomials)
        )
        if order > MAX_ANALOGUE_ORDER:
            raise ValueError(f"has order {order}, and the limit is {MAX_ANALOGUE_ORDER}")
        if self.poles is None and not all(map(any, polynomials)):
            raise ValueError("needs a numerator and a denominator that are not zero")
        if self.normalised and self.prewarp:
            raise ValueError(".prewarp does not go with normalised, which prewarps the edges")
        return self


@dataclass(frozen=True, kw_only=True)
class FromAnalogue(Checked):
    selector = "analogue"
    if_unstable = "every pole of filter.analogue must lie in the left half-plane"

    analogue: Analogue
    discretisation: Discretisation | None = None
    order: Order | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        placed = self.kind not in (None, "multiband") and self.passband_edge
        if self.analogue.normalised and not placed:
            raise ValueError(
                ".analogue.normalised needs a passband_edge, and a kind other than multiband"
            )
        if self.analogue.prewarp and self.discretisation in ("impulse", "fit"):
            raise ValueError(
                f'.analogue.prewarp does not go with discretisation = "{self.discretisation}"'
            )
        if self.order and self.discretisation != "fit":
            raise ValueError(
                '.order does not go with filter.analogue, unless discretisation = "fit": remove it'
            )

    def design(self, job: Job) -> Sections:
        from iirforge.model.transfer.roots import factored

        own = self.analogue
        keys: dict[str, Any] = {"order": self.order, "prewarp": own.prewarp, "fs": job.sample_rate}
        if own.normalised:
            keys |= {"edges": self.passband_edge, "kind": self.kind}
        with keys_of("filter.analogue: "):
            zpk = as_complex(own.zeros), as_complex(own.poles), own.gain or 0.0
            if own.numerator and own.denominator:
                zpk = factored([(own.numerator, own.denominator)])
            return converted(zpk, self.discretisation, **keys)
