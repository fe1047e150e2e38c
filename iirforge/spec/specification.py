"""The specification. Each class is a table of the TOML file; docs/specification.md has the keys."""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from fractions import Fraction
from itertools import permutations
from os import PathLike
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from iirforge.hdl.names import check_module_name
from iirforge.model.errors import InputError
from iirforge.model.sfg.parts import Parts
from iirforge.spec import reading
from iirforge.spec.filter import Filter, Tuning
from iirforge.spec.hardware_table import Hardware
from iirforge.spec.kinds.base import Job
from iirforge.spec.moving_keys import check_motion, check_tracking
from iirforge.spec.rate_tables import MixerTable, RateTable
from iirforge.spec.resolving import resolve
from iirforge.spec.schema import ANY_CASE, Hertz, Real, Table, Whole, listed, lower_keys, range_of
from iirforge.spec.schema.shared import Equaliser, Transform

MOST_STAGES = 16
_KINDS_OF_STAGE = ("filter", "mixer", "decimate", "interpolate")
_OF_A_FILTER = ("filter", "transform", "equaliser", "tuning")
_Bits = Annotated[Whole, Field(ge=2, le=48)]
_Coding = Annotated[Literal["signed", "offset", "unsigned"], ANY_CASE]


class Data(Table):
    """`[data]`: the widths and codes of the two streams, and how exact the output is."""

    input_bits: Annotated[Whole, Field(ge=1, le=48)] = 16
    output_bits: _Bits | None = None
    headroom_bits: Annotated[Whole, Field(ge=0)] = 0
    noise_lsb: Annotated[Real, Field(le=1000)] | None = None
    input_format: _Coding = "signed"
    output_format: _Coding = "signed"
    output_range: Annotated[tuple[Whole, ...], listed(32)] | None = None
    complex: bool = False
    max_gain_db: Annotated[Real, Field(ge=0, le=120)] | None = None
    start: Annotated[Literal["zero", "steady"], ANY_CASE] = "zero"

    @property
    def _output_bits(self) -> int:
        return self.output_bits or (16 if self.input_bits == 1 else self.input_bits)

    @property
    def _limits(self) -> tuple[int, int] | None:
        """`output_range` as the signed numbers inside the core."""
        zero = (self.output_format == "offset") << (self._output_bits - 1)
        codes = self.output_range
        return (codes[0] - zero, codes[1] - zero) if codes else None

    @field_validator("output_range")
    @classmethod
    def _low_and_high(cls, codes: tuple[int, ...] | None) -> tuple[int, ...] | None:
        if codes is not None and (len(codes) != 2 or codes[0] >= codes[1]):
            raise ValueError(f"must be [low, high], with low under high, not {list(codes)!s:.60}")
        return codes

    @field_validator("noise_lsb")
    @classmethod
    def _above_rounding(cls, value: float | None) -> float | None:
        if value is not None and value < 0.29:
            raise ValueError(
                f"must be at least 0.29, the noise of rounding the output alone, not {value:g}; "
                "for less noise, raise data.output_bits"
            )
        return value

    @model_validator(mode="after")
    def _fits(self) -> Self:
        if self.input_bits == 1 and self.input_format != "offset":
            raise ValueError(
                '.input_bits must be at least 2, not 1, unless data.input_format = "offset", '
                "in which 0 is -1 and 1 is +1"
            )
        if self.headroom_bits >= (bits := self._output_bits):
            raise ValueError(
                f"needs fewer headroom_bits than its {bits} output bits, not {self.headroom_bits}"
            )
        lowest = -(self.output_format == "signed") << (bits - 1)
        if not all(0 <= code - lowest < 1 << bits for code in self.output_range or ()):
            raise ValueError(
                f".output_range must be within {lowest} to {lowest + (1 << bits) - 1}, the codes "
                f"of a {bits}-bit {self.output_format} output, not "
                f"{list(self.output_range or ())!s:.60}; narrow it, or raise data.output_bits"
            )
        return self


class Format(Table):
    """An entry of `[formats]`: the user's own width or fraction for a node or a coefficient."""

    bits: Annotated[Whole, Field(ge=2, le=128)] | None = None
    frac_bits: Annotated[Whole, Field(ge=-64, le=128)] | None = None

    @model_validator(mode="after")
    def _something(self) -> Self:
        if self.bits is None and self.frac_bits is None:
            raise ValueError("needs bits, frac_bits or both")
        return self


class StageTable(Table):
    """An entry of `[[stages]]`."""

    name: Annotated[str, ANY_CASE]
    filter: Filter | None = None
    transform: Transform | None = None
    equaliser: Equaliser | None = None
    tuning: Tuning = Tuning()
    mixer: MixerTable | None = None
    decimate: RateTable | None = None
    interpolate: RateTable | None = None
    output_range: Annotated[tuple[Whole, ...], *range_of] | None = None

    @property
    def _kind(self) -> str:
        return next(kind for kind in _KINDS_OF_STAGE if getattr(self, kind))

    @property
    def _ratio(self) -> Fraction:
        """The rate of its output over that of its input."""
        up, down = (table.factor if table else 1 for table in (self.interpolate, self.decimate))
        return Fraction(up, down)

    def _gives_iq(self, takes_iq: bool) -> bool:
        if self.mixer:
            return self.mixer.output == "complex"
        own = self.filter and self.filter.complex
        return bool(takes_iq or own or (self.transform and self.transform._is_complex))

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        kinds = [kind for kind in _KINDS_OF_STAGE if getattr(self, kind)]
        if not kinds:
            raise ValueError(".filter is missing: add it, or add mixer, decimate or interpolate")
        others = [key for key in _OF_A_FILTER if getattr(self, key) not in (None, Tuning())]
        if extra := kinds[1:] or others * (self.filter is None):
            own = "; a mixer is tuned by mixer.tune" * (extra[0] == "tuning" and kinds == ["mixer"])
            raise ValueError(
                f".{extra[0]} does not go with {kinds[0]}: give it a stage of its own{own}"
            )
        return self

    @field_validator("name")
    @classmethod
    def _a_word(cls, name: str) -> str:
        if not re.fullmatch(r"[a-z][a-z0-9]*(_[a-z0-9]+)*", name) or len(name) > 32:
            raise ValueError(
                "must be up to 32 letters, digits and single underscores that begin with a letter, "
                f"since it goes before the stage's settings, not {name!r:.60}"
            )
        return name


class Spec(Table):
    """A whole specification. Each table may be given as its class or as a dictionary."""

    name: str
    sample_rate: Annotated[Hertz, Field(ge=1e-9, le=1e12)]
    effort: Annotated[Real, Field(ge=1, le=1e6)] = 1
    filter: Filter | None = None
    transform: Transform | None = None
    equaliser: Equaliser | None = None
    tuning: Tuning = Tuning()
    stages: Annotated[tuple[StageTable, ...], listed(MOST_STAGES)] = ()
    data: Data = Data()
    hardware: Hardware = Hardware()
    formats: Annotated[dict[str, Format], BeforeValidator(lower_keys)] = Field(default_factory=dict)

    _identifier = field_validator("name")(check_module_name)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        check_motion(self.tuning, [(stage.name, stage.tuning) for stage in self.stages])
        if self.stages:
            self._check_stages()
        elif self.filter is None:
            raise ValueError("filter is missing: add it, or add [[stages]]")
        for own in self._filters:
            try:
                check_tracking(own._job())
            except ValueError as error:
                text = str(error).replace("data.output_range", "output_range")
                raise ValueError(f"stage {own.name}: {text}") if self.stages else error from None
        return self

    def _check_stages(self) -> None:
        for table in _OF_A_FILTER:
            if getattr(self, table) not in (None, Tuning(), Tuning(glide=self.tuning.glide)):
                raise ValueError(f"{table} does not go with [[stages]]: move it into a stage")
        prefixes = tuple(f"{stage.name}_" for stage in self.stages)
        for one, other in permutations(prefixes, 2):
            if one.startswith(other):
                raise ValueError(
                    f"the stages {one[:-1]} and {other[:-1]} could have settings of the same name: "
                    "rename one"
                )
        for pattern in (pattern for pattern in self.formats if not pattern.startswith(prefixes)):
            raise ValueError(
                f"formats: {pattern!r:.60} must begin with the name of a stage, as "
                f"{prefixes[0]}s1_u does"
            )
        for index in range(len(self.stages)):
            try:
                self._check_unfiltered(index)
            except ValueError as error:
                raise ValueError(f"stage {self.stages[index].name}: {error}") from None
        for stage in [s for s in self.stages if s.filter and s.filter.kind == "crossover"][1:]:
            raise ValueError(
                f"stage {stage.name}: a second crossover would split both bands of the first at "
                "one frequency, which only one of them passes: feed that band to a core of its own"
            )
        filters = [(stage.name, stage.filter) for stage in self.stages if stage.filter]
        for name in (name for name, own in filters if own.outputs):
            if name != self.stages[-1].name or any(own.kind == "crossover" for _, own in filters):
                raise ValueError(
                    f"stage {name}: filter.outputs must be in the last stage, of a chain with no "
                    "crossover: put the other stages before it, where they serve every output"
                )
        for stage in [stage for stage in self.stages if stage.tuning.loadable][1:]:
            raise ValueError(
                f"stage {stage.name}: two loaded filters in series are one filter, so a chain has "
                "one tuning.loadable: give the first more sections, and remove this one"
            )

    def _check_unfiltered(self, index: int) -> None:
        """Check a stage that is a mixer or a change of rate."""
        stage, rate = self.stages[index], self.sample_rate * self._rate(index)
        if stage.filter:
            return
        if any(pattern.startswith(f"{stage.name}_") for pattern in self.formats):
            raise ValueError(f"formats cannot pin the nodes of {stage._kind}: remove those pins")
        if self.data.max_gain_db is not None:
            raise ValueError(f"data.max_gain_db does not go with {stage._kind}: remove it")
        if self.data.start == "steady":
            raise ValueError(f'data.start = "steady" does not go with {stage._kind}: remove it')
        if stage.mixer:
            stage.mixer._check(rate)
        elif table := stage.decimate or stage.interpolate:
            table._check(stage._kind, rate / table.factor if stage.decimate else rate)

    def _rate(self, index: int) -> Fraction:
        """The rate at which samples enter the stage `index`, over that of the core's input."""
        return math.prod((stage._ratio for stage in self.stages[:index]), start=Fraction(1))

    @property
    def _each_stage(self) -> list["Spec"]:
        """List each stage as the specification of a core of its own; or just this, if no chain.

        That of a mixer or a change of rate has no filter, and only describes its input.
        """
        return [self._alone(index) for index in range(len(self.stages))] or [self]

    @property
    def _filters(self) -> list["Spec"]:
        return [own for own in self._each_stage if own.filter]

    def _alone(self, index: int) -> "Spec":
        stage, prefix = self.stages[index], f"{self.stages[index].name}_"
        data = self.data.model_dump()
        for before in self.stages[:index]:
            data["complex"] = before._gives_iq(data["complex"])
        data["output_range"] = own = stage.output_range
        if index + 1 == len(self.stages) and (whole := self.data.output_range):
            data["output_range"] = (max(own[0], whole[0]), min(own[1], whole[1])) if own else whole
        try:
            checked = Data(**data)
        except InputError as error:
            raise ValueError(f"stage {stage.name}: {error}") from None
        pins = {
            n.removeprefix(prefix): pin for n, pin in self.formats.items() if n.startswith(prefix)
        }
        tables = {key: getattr(stage, key) for key in ("name", *_OF_A_FILTER)}
        if (rate := self._rate(index)) != 1:
            # The whole core's clock sets its pace, and would mean another at this stage's rate.
            tables["hardware"] = self.hardware.model_copy(update={"clock": None})
            tables["sample_rate"] = float(Fraction(self.sample_rate) * rate)
        return self.model_copy(update=tables | {"stages": (), "data": checked, "formats": pins})

    def _job(self) -> Job:
        assert self.filter, "a chain has a job for each stage"
        job = resolve(self.sample_rate, self.filter, self.tuning, self.transform, self.equaliser)
        return replace(job, clamped=bool(self.data.output_range), given=Parts(self.data.complex))

    @classmethod
    def load(cls, path: str | PathLike[str]) -> Self:
        """Read a TOML file. The files that it names are relative to its own directory."""
        keys = reading.read(Path(path))
        try:
            spec = cls(**keys)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        return spec._with_files(lambda name: str(Path(path).absolute().parent / name))

    def _with_files(self, rename: Callable[[str], str]) -> Self:
        def renamed(holder: Spec | StageTable) -> dict[str, Table]:
            tables = {"filter": holder.filter._with_files(rename)} if holder.filter else {}
            others = tuple(each._with_files(rename) for each in holder.tuning.prototypes or ())
            tuning = holder.tuning.model_copy(update={"prototypes": others})
            return {**tables, **({"tuning": tuning} if others else {})}

        stages = tuple(stage.model_copy(update=renamed(stage)) for stage in self.stages)
        return self.model_copy(update={"stages": stages} if stages else renamed(self))

    @property
    def _files(self) -> list[Path]:
        tables = (t for own in self._filters for t in (own.filter, *(own.tuning.prototypes or ())))
        return [Path(name) for table in tables if table for name in table._files.values()]


SpecLike = Spec | Mapping[str, Any] | str | PathLike[str]


def as_spec(given: SpecLike) -> Spec:
    if isinstance(given, Spec):
        return given
    return Spec(**given) if isinstance(given, Mapping) else Spec.load(given)
