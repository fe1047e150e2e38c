"""The tables that stand beside any kind of filter."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from iirforge.spec.schema import (
    ANY_CASE,
    Complexes,
    Frequencies,
    Hertz,
    Mobility,
    Radius,
    Range,
    Range0,
    Real,
    SignedRange,
    Table,
    Whole,
    range_of,
)


class SharedTuning(Table):
    """The keys of `[tuning]` that belong to no one kind of filter."""

    cutoff: Range | None = None
    centre: SignedRange | None = None
    bandwidth: Range | None = None
    edges: Range | None = None
    targets: Range | None = None
    gain_db: Annotated[tuple[Annotated[Real, Field(ge=-120, le=60)], ...], *range_of] | None = None
    spacing: Hertz | None = None
    method: Annotated[Literal["exact", "equal", "mnr", "heterodyne"], ANY_CASE] = "exact"
    tolerance: Annotated[Real, Field(ge=1e-6, le=0.25)] = 0.005
    allow_misses: bool = False
    retuning: Annotated[Literal["any", "settled"], ANY_CASE] | None = None
    glide: Annotated[Real, Field(gt=0)] | None = None
    track: Annotated[Real, Field(gt=0)] | None = None

    @property
    def _gain(self) -> tuple[float, float] | None:
        return (self.gain_db[0], self.gain_db[1]) if self.gain_db else None

    @property
    def _ranges(self) -> dict[str, tuple[float, float]]:
        """The ranges of frequencies that are given, by name."""
        names = ("cutoff", "centre", "bandwidth", "edges", "targets")
        given = {name: getattr(self, name) for name in names}
        return {name: (span[0], span[1]) for name, span in given.items() if span}


MappingName = Literal[
    "lp2lp", "lp2hp", "lp2bp", "lp2bs", "lp2mb", "lp2xn", "shift", "rateup",
    "lp2bpc", "lp2bsc", "lp2mbc", "lp2xc", "bpc2bpc", "shiftc", "allpass",
]  # fmt: skip
_MAPPING_KEYS = {
    "lp2mb": ("wt", "wo mobility"),
    "lp2xn": ("wo wt", "mobility"),
    "lp2xc": ("wo wt", ""),
    "bpc2bpc": ("wo wt", ""),
    "rateup": ("factor", ""),
    "allpass": ("num den", ""),
}


class Transform(Table):
    """`[transform]`: a function of `iirforge.model.mappings` and its arguments, in Hz."""

    mapping: Annotated[MappingName, ANY_CASE]
    wo: Frequencies | None = None
    wt: Frequencies | None = None
    mobility: Mobility | None = None
    factor: Whole | None = None
    num: Complexes | None = None
    den: Complexes | None = None
    force_stability: bool = False

    @property
    def _is_complex(self) -> bool:
        if self.mapping == "allpass":
            return any(imaginary for _, imaginary in (*(self.num or ()), *(self.den or ())))
        return self.mapping.endswith("c")

    @model_validator(mode="after")
    def _arguments(self) -> Self:
        needed, optional = _MAPPING_KEYS.get(self.mapping, ("wt", "wo"))
        self._check_keys(
            needed, f"{optional} mapping force_stability", f'mapping = "{self.mapping}"'
        )
        return self


class Equaliser(Table):
    """`[equaliser]`: allpass sections that flatten the group delay."""

    sections: Whole
    band: Range0 | None = None
    max_radius: Radius | None = None
