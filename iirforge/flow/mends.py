"""Builds a core within its part and its `max_` keys, or refuses it with the keys that would help.

Each key that a refusal names was tried: its figures are the estimate of the core that it builds.

The keys tried are `retune_clocks`, more clocks a sample, `structure`, `handshake`, `noise_lsb`,
`max_gain_db`, `accuracy_db` and `tolerance`: each alone, and then, if none is enough, all that help
together. The trials share the build's `effort`, and the refusal lists any for which there was no
time.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

from iirforge.flow import moving
from iirforge.flow.hardware_settings import hardware
from iirforge.hdl.schedule import room
from iirforge.hdl.schedule.choice import meets, schedule, trimmed
from iirforge.model import effort, progress
from iirforge.model.errors import IirforgeError, UnreachableError
from iirforge.quant.chips import CHIPS
from iirforge.quant.design import Design, HardwareSettings
from iirforge.quant.prices import Estimate, counted, limits
from iirforge.spec import Spec
from iirforge.spec.schema import Table

_LOGIC_ROWS = (4, 8, 16, 32, 64, 128, 256, 512, 1024, 2048, 4096)
_WORTH_NAMING = 0.03
"""A key that does not make the core fit must save this share of a resource that is short."""
_Keys = dict[str, Any]
"""Values by their keys' whole names, such as `data.noise_lsb`."""


def fitted(spec: Spec) -> Design:
    """Build `spec`, or raise `UnreachableError` if the core is estimated not to fit."""
    with effort.limited(spec.effort) as meter:
        design = moving.designed(spec)
    if not limits(design.hardware):
        return design
    design = _squeezed(design)
    if not room.fullness(room.estimated(design), design.hardware):
        return design
    raise UnreachableError(_Mends(spec, design, meter).refusal())


def _on(design: Design, settings: HardwareSettings) -> Design:
    stages = tuple(replace(stage, hardware=settings) for stage in design.stages)
    return replace(design, hardware=settings, stages=stages)


def _squeezed(design: Design) -> Design:
    """Move products, and then the shortest memories, into logic if their blocks are short.

    The result is `design` itself unless that makes it fit, and it still meets its clock.
    """

    def lacking(each: Design) -> list[str]:
        return room.short(room.estimated(each), limits(each.hardware))

    found, needs = design, lacking(design)
    # A fixed filter with too few blocks may have been made of adders alone.
    if "dsp" in needs or ("lut" in needs and not design.arithmetic.register.fields):
        needs = lacking(found := _on(found, replace(found.hardware, spills=True)))
    for rows in _LOGIC_ROWS:
        if needs == ["bram"]:
            needs = lacking(found := _on(found, replace(found.hardware, logic_rows=rows)))
    in_time = meets(schedule(found.arithmetic, found.hardware), found.hardware)
    return found if in_time and not needs else design


def _changed(spec: Spec, keys: _Keys) -> Spec:
    """Set the `keys`. In a chain, each stage that takes a key of a filter is loosened to it."""

    def given(table: Table) -> _Keys:
        return {name: getattr(table, name) for name in table.model_fields_set}

    def with_key(holder: Table, table: str, key: str, value: object) -> Any:
        old = getattr(holder, table)
        return type(holder)(**given(holder) | {table: type(old)(**given(old) | {key: value})})

    for name, value in keys.items():
        table, key = name.split(".")
        if not spec.stages or table in ("data", "hardware"):
            spec = with_key(spec, table, key, value)
            continue
        for place in range(len(stages := spec.stages)):
            try:
                # A mixer and a change of rate have no filter.
                held = stages[place].filter and getattr(stages[place], table)
                if held and (getattr(held, key) or 0) < value:
                    own = with_key(stages[place], table, key, value)
                    others = (*spec.stages[:place], own, *spec.stages[place + 1 :])
                    tables: _Keys = {"stages": others}
                    spec = Spec(**given(spec) | tables)
            except IirforgeError:
                continue
    return spec


@dataclass(frozen=True)
class _Trial:
    keys: _Keys
    size: Estimate
    fullness: float


class _Mends:
    """Tries other keys on a `design` that does not fit, while the build's `meter` has time."""

    def __init__(self, spec: Spec, design: Design, meter: effort.Meter) -> None:
        self._spec, self._design, self._meter = spec, design, meter
        self._size, self._one_build = room.estimated(design), meter.spent
        self._short = room.short(self._size, limits(design.hardware))
        self._untried: list[str] = []

    def refusal(self) -> str:
        settings = self._design.hardware
        lines = [f"size: the core needs {room.shortfall(self._size, settings)}."]
        ladders = dict(self._ladders())
        boldest = {key: self._helpful({key: values[-1]}) for key, values in ladders.items()}
        helpful = {key: trial for key, trial in boldest.items() if trial}
        trials = [self._mildest(key, ladders[key], trial) for key, trial in helpful.items()]
        if len(trials) > 1 and all(trial.fullness for trial in trials):
            together = self._helpful({k: v for trial in trials for k, v in trial.keys.items()})
            if together and together.fullness < min(trial.fullness for trial in trials):
                trials.append(together)
        if trials:
            lines.append("These keys make it smaller:")
            lines += [self._line(trial) for trial in sorted(trials, key=lambda t: t.fullness)]
        if untried := [key for key in dict.fromkeys(self._untried) if key not in helpful]:
            lines.append(f"There was no time to try {', '.join(untried)}: raise effort for that.")
        if all(trial.fullness for trial in trials):
            lines.append("No key that was tried makes it fit: ask for fewer bits or a lower order.")
        larger = room.holders(room.assured(self._size, settings), settings)
        if larger and settings.part and room.short(self._size, CHIPS[settings.part].capacity):
            lines.append(f"As it is, the {larger[0].name} has room for it.")
        return "\n".join(lines)

    def _line(self, trial: _Trial) -> str:
        keys = ", ".join(
            f'{key} = "{value}"' if isinstance(value, str) else f"{key} = {value:.12g}"
            for key, value in trial.keys.items()
        )
        lacks = room.short(trial.size, limits(self._design.hardware))
        names = dict.fromkeys(self._short + lacks)
        sizes = " and ".join(counted(getattr(trial.size, name), name) for name in names)
        return f"  {keys}: {sizes}, which is {'still too many' if lacks else 'within the limit'}"

    def _ladders(self) -> Iterator[tuple[str, list[Any]]]:
        """Yield each key that may help, with values from the mildest to the boldest."""
        spec, asked, filters = self._spec, self._spec.hardware, self._spec._filters
        tuned = bool(self._design.arithmetic.register.fields)
        ladders: dict[str, list[Any]] = {}
        if tuned:
            ladders["hardware.retune_clocks"] = _above(asked.retune_clocks, 256, 4096, 65536)
        if asked.clock and "clocks_per_sample" not in asked.model_fields_set:
            ladders["hardware.clock"] = [1.5 * asked.clock, 2 * asked.clock]
        elif asked.samples_per_clock == 1:
            most = asked.clock / spec.sample_rate if asked.clock else 1024 * asked.channels
            clocks = (min(asked.clocks_per_sample << n, int(most)) for n in range(1, 11))
            ladders["hardware.clocks_per_sample"] = _above(asked.clocks_per_sample, *clocks)
        if spec.filter and spec.filter.structure != "auto" and not (tuned or spec.formats):
            ladders["filter.structure"] = ["auto"]
        if asked.handshake == "registered":
            ladders["hardware.handshake"] = ["direct"]
        ladders["data.noise_lsb"] = _above(spec.data.noise_lsb or 0, 1, 4)
        if spec.data.max_gain_db is None and any(
            spec.stages or f.filter.bands for f in filters if f.filter
        ):
            ladders["data.max_gain_db"] = [24, 12]
        accuracy = min((own.filter.accuracy_db or 0 for own in filters if own.filter), default=1)
        ladders["filter.accuracy_db"] = _above(accuracy, 0.1, 0.5)
        if tuned and filters:
            tolerance = min(own.tuning.tolerance for own in filters)
            ladders["tuning.tolerance"] = _above(tolerance, 0.02, 0.05)
        return ((key, values) for key, values in ladders.items() if values)

    def _mildest(self, key: str, values: list[Any], boldest: _Trial) -> _Trial:
        """Bisect for the first value that fits, or that does as well as the `boldest`.

        The second is sought only among the hardware's keys, which are quick to try.
        """
        best, low, high = boldest, 0, len(values) - 1
        while low < high and (not boldest.fullness or key.startswith("hardware.")):
            trial = self._helpful({key: values[middle := (low + high) // 2]})
            if trial and trial.fullness <= boldest.fullness * (1 + _WORTH_NAMING):
                best, high = trial, middle
            else:
                low = middle + 1
        return best

    def _helpful(self, keys: _Keys) -> _Trial | None:
        """Try the `keys`, and return the trial if the core builds and is nearer to fitting."""
        with effort.limited(self._spec.effort) as meter:
            try:
                design = self._rebuilt(keys)
                size = room.estimated(_squeezed(design)) if design else None
            except (IirforgeError, effort.ExceededError):
                size = None
        self._meter.spent += meter.spent
        if size is None:
            return None
        before, after = (room.fullness(each, self._design.hardware) for each in (self._size, size))
        saves = after <= before - _WORTH_NAMING * (before + 1)
        return _Trial(keys, size, after) if saves or not after else None

    def _rebuilt(self, keys: _Keys) -> Design | None:
        """Build with the `keys`. Plain sections keep their arithmetic whatever the schedule."""
        spec, design = _changed(self._spec, keys), self._design
        if spec == self._spec:
            return None
        formed = any(own.diagram and own.diagram.plain for own in design.stages or [design])
        chosen = any(own.filter and own.filter.structure == "auto" for own in spec._filters)
        if not (formed or chosen) and all(key.startswith("hardware.") for key in keys):
            settings = hardware(spec, tuned=bool(design.arithmetic.register.fields))
            if settings.clock and "clocks_per_sample" not in spec.hardware.model_fields_set:
                settings = trimmed(design.arithmetic, settings)
            in_time = meets(schedule(design.arithmetic, settings), settings)
            return _on(design, settings) if in_time else None
        if not self._meter.has(self._one_build):
            self._untried.append(" with ".join(keys))
            return None
        progress.report(f"The core does not fit, so trying {', '.join(keys)}")
        return moving.designed(spec)


def _above(least: float, *values: float) -> list[float]:
    return [value for value in dict.fromkeys(values) if value > least]
