"""The kinds of variable filter that are more than a cascade with a table for each coefficient."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial

from numpy.typing import ArrayLike

from iirforge.model.arrays import Floats
from iirforge.model.structures import pid
from iirforge.model.structures.network import Branch, Network
from iirforge.model.tuning.bank import Bank
from iirforge.model.tuning.fixed_mask import FixedMask
from iirforge.model.tuning.free import FreeSection
from iirforge.model.tuning.register import Field
from iirforge.model.tuning.variable import (
    Constant,
    Linear,
    Precise,
    Smooth,
    VariableFilter,
    too_many_settings,
    values_at,
)


@dataclass(frozen=True)
class Controller(VariableFilter):
    """A controller starts with the section of `structures.pid`, which need not be stable."""

    def why_only_plain(self) -> str | None:
        others = {pid.KD, pid.LEAK} & {*self.laws} or len(self.network.branches[0].sections) > 1
        return None if others else pid.CLAMPS


@dataclass(frozen=True)
class StructuredFilter(VariableFilter):
    """A structured filter is the fixed filter `plain`, rebuilt in a structure that was chosen.

    Its `unrounded` sums keep every bit. The search leaves a coefficient that is exactly given alone
    if it `keeps_exact` ones, and keeps a `textbook` filter's passband close to what it was.
    """

    mask: FixedMask
    plain: VariableFilter
    unrounded: tuple[str, ...] = ()
    keeps_exact: bool = True
    textbook: bool = False

    def why_only_plain(self) -> str | None:
        return 'only the structure "svf" has faster forms'


@dataclass(frozen=True)
class FreeFilter(VariableFilter):
    """A free filter has `sections` whose poles follow several fields, by laws not in `laws`."""

    sections: tuple[FreeSection, ...]

    def values(self, codes: Mapping[str, ArrayLike]) -> dict[str, Floats]:
        values = super().values(codes)
        for section in self.sections:
            values |= section.coefficients(codes)
        return values

    def _loop_fields(self, section: FreeSection) -> tuple[Field, ...]:
        """List the fields that the poles of `section` depend on."""
        names = {name for name, _ in (*section.g.weights, *section.d.weights)}
        return tuple(field for field in self.register.fields if field.name in names)

    def why_only_plain(self) -> str | None:
        for number, section in enumerate(self.sections, 1):
            if len(fields := self._loop_fields(section)) > 1:
                return too_many_settings(f"section {number}", fields)
        return None


@dataclass(frozen=True)
class EqualiserFilter(FreeFilter):
    """An equaliser has a section for each band, and each band has knobs of its own."""

    @property
    def bands(self) -> list[VariableFilter]:
        """Make each band a filter with tables. No band may have more than one tuned setting."""
        return [self._band(section) for section in self.sections]

    def _band(self, section: FreeSection) -> VariableFilter:
        fields = self._loop_fields(section)
        laws = {name: self.laws[name] for name in section.weight_names}

        def at(name: str, code: Floats) -> Floats:
            return section.coefficients({fields[0].name: code})[name]

        for name, value in section.coefficients({f.name: f.reset for f in fields}).items():
            laws[name] = Constant(float(value[0]))
            if fields:
                laws[name] = Smooth(fields[0].name, partial(at, name), fields[0].unit == "Hz")
        network, register = (
            Network((Branch((section.section,)),)),
            replace(self.register, fields=fields),
        )
        nominal = {field.name: self.nominal[field.name] for field in fields}
        return VariableFilter(network, register, laws, self.mask, 2, nominal)


@dataclass(frozen=True)
class TappedFilter(EqualiserFilter):
    """A tapped filter is one band with several outputs. Its section has all their nodes."""

    def why_only_plain(self) -> str:
        return "its outputs tap the states of one plain section"


@dataclass(frozen=True)
class LoadableFilter(FreeFilter):
    """A loadable filter takes the poles and the weights of every section from the word."""


@dataclass(frozen=True)
class BankFilter(VariableFilter):
    """A bank holds several prototypes, and a field of the word picks one of them."""

    mask: Bank

    @property
    def pieces(self) -> int:
        return len(self.mask.masks)

    def values(self, codes: Mapping[str, ArrayLike]) -> dict[str, Floats]:
        return values_at(self.laws, self.mask.joined(codes))

    @property
    def jointly(self) -> "BankFilter":
        """The same bank, with one long field in the place of the width and the prototype."""
        fields = self.register.fields
        others = fields[fields.index(self.mask.field) + 1 :]
        return replace(self, register=replace(self.register, fields=(self.mask.joint, *others)))


@dataclass(frozen=True)
class NotchSection(VariableFilter):
    """This filter is a notch or a resonator, written as one section with plain delays.

    It is a notch if it `rejects` its centre. At a code of its one field, `shape` gives the centre's
    angle and the tangent of half the width's. A fixed one has no field, and the same shape at any
    code.
    """

    rejects: bool
    shape: Callable[[Floats], tuple[Floats, Floats]]


@dataclass(frozen=True)
class LatticeNotch(VariableFilter):
    """This filter is a notch or a resonator whose centre is placed by a lattice.

    `section` is the same filter without the lattice. A delayed loop is held to that one's mask.
    """

    section: NotchSection


@dataclass(frozen=True)
class TrackingNotch(LatticeNotch):
    """A tracking notch is a `LatticeNotch` tuned by one field, whose steps are even in frequency.

    Over a run of codes that give the section the same coefficient, its mask is worst at an end.
    The mask allows the lattice's rotation a skew of `most_skew` steps.
    """

    most_skew: float


@dataclass(frozen=True)
class Mixing:
    """A band is the filter `real` between two mixers, whose `step` is its centre in turns a sample.

    A table of a `Precise` step may be off by `slack`. Any other step is exact.
    """

    real: VariableFilter
    step: Constant | Linear | Precise
    slack: float = 0.0


@dataclass(frozen=True)
class MixableBand(VariableFilter):
    """The network of this band turns its states. `mixing` is the same band, with the same words."""

    mixing: Mixing

    def why_only_plain(self) -> str | None:
        return "each of its loops holds three shears"


@dataclass(frozen=True)
class HeterodyneBand(MixableBand):
    """A heterodyne band is real, and is always built with mixers."""


@dataclass(frozen=True)
class ShiftedBand(MixableBand):
    """A shifted band runs real sections on I and Q, and rotates their states to the band's centre.

    The mask allows that rotation a skew of `most_skew` steps.
    """

    most_skew: float
