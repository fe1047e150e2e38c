"""A variable filter: a datapath, and the law from the register to its coefficients."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from iirforge.model.arrays import Floats
from iirforge.model.structures.network import Network
from iirforge.model.tuning.mask import Mask
from iirforge.model.tuning.register import Field, Register


@dataclass(frozen=True)
class Constant:
    """This law is a constant. With `frac_bits` it is exact, and the quantiser leaves it alone."""

    value: float
    frac_bits: int | None = None


@dataclass(frozen=True)
class Linear:
    """This law is `offset + slope * code`. At a slope of `2**-frac_bits` it is the field itself.

    From the code `jump[0]` on, which is the field's top bit, `jump[1]` is added.
    """

    field: str
    offset: float
    slope: float
    frac_bits: int | None = None
    jump: tuple[int, float] = (0, 0.0)

    def at(self, code: Floats) -> Floats:
        return self.offset + self.slope * code + self.jump[1] * (code >= self.jump[0])

    def segments(self, field: Field) -> tuple[int, float]:
        """Return log2 of the length of the law's straight runs of codes, and their slope."""
        return field.bits - bool(self.jump[0]), self.slope


@dataclass(frozen=True)
class Smooth:
    """Any smooth function of a field's code, to be interpolated from a table.

    A `scaled` one shrinks towards code 0, and needs only relative precision there.
    """

    field: str
    at: Callable[[Floats], Floats]
    scaled: bool = False


@dataclass(frozen=True)
class Precise:
    """A smooth function whose table is not searched for, but held to the format `frac_bits`."""

    field: str
    at: Callable[[Floats], Floats]
    frac_bits: int


RealLaw = Constant | Linear | Smooth | Precise


@dataclass(frozen=True)
class VariableFilter:
    """A variable filter is a network, a register, a mask, and a real law for each coefficient.

    `order` is that of the lowpass prototype. A fixed filter has a register with no fields.
    `nominal` holds the codes, in general fractional, of the specification's own tuning. Its
    subclasses in `kinds` are the filters that need more than this.
    """

    network: Network
    register: Register
    laws: Mapping[str, RealLaw]
    mask: Mask
    order: int
    nominal: Mapping[str, float]

    @property
    def pieces(self) -> int:
        """The number of equal pieces in the tabled field. A law may jump between pieces."""
        return 1

    def values(self, codes: Mapping[str, ArrayLike]) -> dict[str, Floats]:
        """The ideal coefficients at each tuning; a constant has one entry for all."""
        return values_at(self.laws, codes)

    def why_only_plain(self) -> str | None:
        """Why it has no faster form, if its kind has none."""
        if not (self.network.allpass.leaky or self.register.edges):
            return None
        if len(self.register.fields) > 1:
            return too_many_settings("a multiband filter", self.register.fields)
        return (
            "a multiband filter's mask is proved only with its lattice in the place of each delay"
        )


def too_many_settings(subject: str, fields: Iterable[Field]) -> str:
    """Say why a loop that depends on several `fields` has no faster form."""
    names, counts = zip(*((field.name, field.count) for field in fields), strict=True)
    listed = "both " * (len(names) == 2) + f"{', '.join(names[:-1])} and {names[-1]}"
    words = f"{count:,}" if (count := math.prod(counts)) < 1e9 else f"{float(count):.2g}"
    return (
        f"{subject} depends on {listed}, and a table interpolates along one setting only, so each "
        f"coefficient would have to be tabled at {words} words"
    )


def values_at(laws: Mapping[str, RealLaw], codes: Mapping[str, ArrayLike]) -> dict[str, Floats]:
    return {
        name: np.array([law.value])
        if isinstance(law, Constant)
        else law.at(np.atleast_1d(np.asarray(codes[law.field], dtype=float)))
        for name, law in laws.items()
    }
