"""An equaliser: `[[filter.bands]]`, a cascade of the Audio EQ Cookbook's biquads."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from iirforge.model.prototypes import cookbook
from iirforge.model.transfer.analogue_sections import AnalogueSection
from iirforge.spec.kinds.base import (
    CLOSEST,
    IN_SERIES,
    LOWEST,
    MAX_SECTIONS,
    Job,
    Kind,
    Sections,
    check_frequency,
)
from iirforge.spec.kinds.mask_keys import may_be_slow
from iirforge.spec.schema import ANY_CASE, Hertz, Range, Real, Table, listed, range_of

if TYPE_CHECKING:
    from iirforge.model.tuning.variable import VariableFilter

MAX_TUNED_BANDS = 16
_Q = Annotated[Real, Field(ge=0.001, le=10_000)]
_Gain = Annotated[Real, Field(ge=-120, le=120)]

_Output = Annotated[Literal["lowpass", "bandpass", "highpass"], ANY_CASE]


class Tune(Table):
    """A band's `tune`: `[low, high]` for each of its settings that the register moves."""

    frequency: Range | None = None
    q: Annotated[tuple[_Q, ...], *range_of] | None = None
    gain_db: Annotated[tuple[_Gain, ...], *range_of] | None = None


class Band(Table):
    """An entry of `[[filter.bands]]`."""

    kind: Annotated[cookbook.Kind, ANY_CASE]
    frequency: Hertz
    q: _Q | None = None
    gain_db: _Gain | None = None
    tune: Tune | None = None

    @model_validator(mode="after")
    def _complete(self) -> Self:
        needed = "kind frequency" + " gain_db" * (self.kind in cookbook.WITH_GAIN)
        needed += " q" * (not self.kind.startswith(("low", "high")))
        self._check_keys(
            needed, "q tune" + " gain_db" * (not self.gain_db), f'kind = "{self.kind}"'
        )
        if "gain_db" in self._ranges and self.kind not in cookbook.WITH_GAIN:
            raise ValueError(
                f'.tune.gain_db does not go with kind = "{self.kind}", which has no gain: remove '
                "it, or tune the whole filter's gain with tuning.gain_db"
            )
        for name, (low, high) in self._ranges.items():
            if not low <= (value := getattr(self._band(), name)) <= high:
                raise ValueError(
                    f".tune.{name} must include the band's own {name}, {value:g}, which it has "
                    f"after reset; widen it from [{low:g}, {high:g}]"
                )
        return self

    @property
    def _ranges(self) -> dict[str, tuple[float, float]]:
        return {name: (span[0], span[1]) for name, span in self.tune or () if span}

    @property
    def _is_cut(self) -> bool:
        return self.kind in ("lowpass", "highpass")

    def _band(self) -> cookbook.CookbookBand:
        return cookbook.CookbookBand(
            self.kind, self.frequency, self.q or 0.5**0.5, self.gain_db or 0.0
        )


@dataclass(frozen=True, kw_only=True)
class FromBands(Kind):
    selector = "bands"
    if_unstable = "lower that band's q, or move it away from the ends of the range"

    bands: Annotated[tuple[Band, ...], listed(MAX_SECTIONS)]
    outputs: Annotated[tuple[_Output, ...], listed(3)] | None = None

    def __post_init__(self) -> None:
        if not self.bands:
            raise ValueError(".bands must have a band: add [[filter.bands]]")
        if self.outputs is None:
            return
        if not 0 < len(self.outputs) == len({*self.outputs}):
            raise ValueError(
                '.outputs must list one or more of "lowpass", "bandpass" and "highpass", each '
                f"once, not {list(self.outputs)}"
            )
        if len(self.bands) > 1:
            raise ValueError(
                f".outputs taps one band, and filter.bands has {len(self.bands)}: put the others "
                "in a stage before this one, as [[stages]]"
            )
        if (kind := self.bands[0].kind) in cookbook.WITH_GAIN:
            raise ValueError(
                f'.outputs does not go with a band of kind = "{kind}", whose gain would move its '
                'poles: choose kind = "lowpass"'
            )

    def check(self, job: Job) -> None:
        for index, band in enumerate(self.bands):
            key, rate = f"filter.bands[{index}]", job.sample_rate
            least = LOWEST if band._is_cut and may_be_slow(job) and self._in_tables else CLOSEST
            check_frequency(f"{key}.frequency", band.frequency, rate, least)
            for hz in band._ranges.get("frequency", ()):
                check_frequency(f"{key}.tune.frequency", hz, rate, least)
        if not self.has_structure(job):
            return
        if len(self.bands) > MAX_TUNED_BANDS:
            raise ValueError(
                f"filter.bands has {len(self.bands)} bands, and a tuned equaliser can have "
                f"{MAX_TUNED_BANDS}: split it between cores"
            )
        others = [f"tuning.{name}" for name in job.tuning._ranges]
        others += ["tuning.method"] * (job.tuning.method != "exact")
        others += ["[transform] or [equaliser]"] * job.altered
        others += ["a second way to tune, in [tuning],"] * bool(job.tuner)
        if self.outputs and (
            others := others + ["tuning.prototypes"] * bool(getattr(job.tuning, "prototypes", None))
        ):
            raise ValueError(
                f"{others[0]} does not go with filter.outputs, whose band only its own tune can "
                "move: remove it"
            )
        if others:
            raise ValueError(
                f"{others[0]} does not go with a band's tune, which alone places that band: "
                f"remove one of them, or {IN_SERIES}"
            )

    @property
    def _in_tables(self) -> bool:
        """Whether plain tables of one setting can give its coefficients, however small they are."""
        tuned = [name for band in self.bands for name in band._ranges]
        return not self.outputs and (not tuned or (len(self.bands) == 1 and tuned == ["frequency"]))

    def least_frequency(self, job: Job) -> float:
        cuts = all(band._is_cut for band in self.bands)
        return LOWEST if cuts and may_be_slow(job) else CLOSEST

    def in_p(self, job: Job) -> list[AnalogueSection]:
        sections = (AnalogueSection(*band._band().analogue).inverted() for band in self.bands)
        edges = np.tan(np.pi * np.array(self.features()) / job.sample_rate).tolist()
        return [section.scaled(edge) for section, edge in zip(sections, edges, strict=True)]

    def has_structure(self, job: Job) -> bool:
        return bool(self.outputs) or any(band._ranges for band in self.bands)

    def candidates(self, job: Job) -> Iterator["VariableFilter"]:
        from iirforge.model.methods.bands import equaliser, tapped
        from iirforge.model.tuning.deviation import ACCURACY_DB

        bands = [(band._band(), band._ranges) for band in self.bands]
        rate, limits = job.sample_rate, (job.tuning.tolerance, self.accuracy_db or ACCURACY_DB)
        if self.outputs:
            yield tapped(*bands[0], self.outputs, rate, *limits)
            return
        found = equaliser(bands, rate, *limits)
        lowest = min(own.get("frequency", (band.frequency,))[0] for band, own in bands)
        yield found.bands[0] if lowest < CLOSEST * (1 - 1e-12) * rate else found

    def design(self, job: Job) -> Sections:
        return Sections(np.array([band._band().section(job.sample_rate) for band in self.bands]))

    def features(self) -> tuple[float, ...]:
        return tuple(band.frequency for band in self.bands)
