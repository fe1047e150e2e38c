"""This kind of filter is given as H(s), and converted to a digital one."""

from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from pydantic import model_validator

from iirforge.model.errors import InputError
from iirforge.spec.kinds.base import CLOSEST, LOWEST, Job, Sections, keys_of
from iirforge.spec.kinds.conversion import Discretisation, converted, in_z_only
from iirforge.spec.kinds.mask_keys import Checked, Order
from iirforge.spec.schema import Complexes, Hertz, Real, Reals, Table, as_complex

if TYPE_CHECKING:
    from iirforge.model.transfer.analogue_sections import AnalogueSection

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

    def _zpk(self) -> tuple[Any, Any, float]:
        from iirforge.model.transfer.roots import factored

        own = self.analogue
        if own.numerator and own.denominator:
            return factored([(own.numerator, own.denominator)])
        return as_complex(own.zeros), as_complex(own.poles), own.gain or 0.0

    def is_slow(self, job: Job) -> bool:
        """One slow pole fits in a section in z, where it may serve as a leaky integrator."""
        if self.analogue.normalised:
            return super().is_slow(job)
        poles = np.array(as_complex(self.analogue.poles), complex)
        with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
            poles = np.append(poles, np.roots(self.analogue.denominator or [1]))
        slow = poles[abs(poles) < 2 * np.pi * CLOSEST * job.sample_rate]
        return super().is_slow(job) or (len(slow) > 1 and bool((slow.real < 0).all()))

    def only_in_z(self, job: Job) -> str | None:
        return in_z_only(self.discretisation)

    def in_p(self, job: Job) -> list["AnalogueSection"]:
        from iirforge.model.classical import as_analogue_sections

        own, rate = self.analogue, job.sample_rate
        with keys_of("filter.analogue: "):
            analogues = as_analogue_sections(*self._zpk())
        if own.normalised:
            edge = np.tan(np.pi * self.features()[0] / rate)
            return [
                (s.inverted() if self.kind == "highpass" else s).scaled(edge) for s in analogues
            ]
        if (fastest := max(s.frequency for s in analogues) / (2 * np.pi)) < LOWEST * rate / 2:
            raise InputError(
                f"filter.analogue must have a pole near {LOWEST:g} of the sample rate or above it, "
                f"and its fastest is at {fastest:.3g} Hz; change the sample rate before this filter"
            )
        at = own.prewarp or LOWEST * rate
        if not at < rate / 2:
            raise InputError(f"filter.analogue.prewarp must be under {rate / 2:g} Hz, not {at:g}")
        return [s.scaled(np.tan(np.pi * at / rate) / (2 * np.pi * at)) for s in analogues]

    def design(self, job: Job) -> Sections:
        own = self.analogue
        keys: dict[str, Any] = {"order": self.order, "prewarp": own.prewarp, "fs": job.sample_rate}
        if own.normalised:
            keys |= {"edges": self.passband_edge, "kind": self.kind}
        with keys_of("filter.analogue: "):
            return converted(self._zpk(), self.discretisation, **keys)
