"""The tuning register: its fields, and the encoding between settings and codes."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from iirforge.model.arrays import Floats, Integers
from iirforge.model.errors import InputError, in_stage
from iirforge.model.transfer.band_edges import locate, solve
from iirforge.model.tuning.edges import EdgeTuning
from iirforge.model.tuning.load_limits import Loadable
from iirforge.model.tuning.warps import FORMULAS, Formula, Warp, spell

Codes = Mapping[str, Integers]
"""For each field, by name, its code at each of a number of tunings."""


def warp(kind: Warp, cycles: ArrayLike) -> Floats:
    """A setting on the scale along which a field's codes are spread.

    A frequency is given in cycles per sample, and any other setting as it is.
    """
    angle = np.pi * np.asarray(cycles, dtype=float)
    dialect: dict[Formula, Callable[..., Any]] = {
        "x": lambda: np.asarray(cycles, dtype=float),
        "one": lambda: 1,
        "two": lambda: 2,
        "tan": lambda: np.tan(angle),
        "half_tan": lambda: np.tan(angle / 2),
        "cot": lambda: np.tan(np.pi / 2 - angle),
        "cos2": lambda: np.cos(2 * angle),
        "ln": np.log,
        "negate": np.negative,
        "subtract": np.subtract,
        "if_at_most": lambda a, b, then, otherwise: np.where(a <= b, then, otherwise),
    }
    return np.asarray(spell(FORMULAS[kind], dialect))


def unwarp(kind: Warp, value: ArrayLike) -> Floats:
    """The inverse of `warp`."""
    if kind in ("linear", "log"):
        return np.exp(value) if kind == "log" else np.asarray(value, dtype=float)
    if kind == "log_tan":
        return np.arctan(np.exp(value)) / np.pi
    if kind == "log_half_tan":
        return 2 * unwarp("log_tan", value)
    if kind == "signed_tan":
        return np.sign(value) * unwarp("folded_tan", np.abs(value))
    if kind == "folded_tan":
        return np.arctan2(np.minimum(value, 1), np.minimum(np.subtract(2, value), 1)) / np.pi
    return np.arccos(np.negative(value)) / (2 * np.pi)


@dataclass(frozen=True)
class Field:
    """An unsigned field of the register.

    The code is piecewise linear in the warped setting, through the knots (`values`, `codes`);
    both ascend. The hardware clamps it to the first and last knot. `span` is the range of
    requests in `unit`, and `reset` the code after reset. `key` is the key of the specification that
    gives the span, if that is not `tuning.NAME`.
    """

    name: str
    warp: Warp
    codes: tuple[int, ...]
    values: tuple[float, ...]
    span: tuple[float, float]
    reset: int
    unit: str = "Hz"
    key: str = ""

    @classmethod
    def of_angle(cls, name: str, bits: int) -> Field:
        """Make a field whose codes divide one turn evenly."""
        return cls(name, "linear", (0, (1 << bits) - 1), (0, 1 - 2.0**-bits), (0, 1), 0, "turn")

    def quantity(self, *values: float) -> str:
        """A setting or a range, as text: "20 to 20000 Hz"."""
        return f"{' to '.join(f'{value:g}' for value in values)} {self.unit}".rstrip()

    @property
    def lowest(self) -> int:
        return self.codes[0]

    @property
    def highest(self) -> int:
        return self.codes[-1]

    @property
    def count(self) -> int:
        return self.highest - self.lowest + 1

    @property
    def bits(self) -> int:
        return max(1, self.highest.bit_length())

    def value(self, code: ArrayLike) -> Floats:
        """The warped frequency at `code`, which may lie between two codes."""
        return np.interp(np.asarray(code, dtype=float), self.codes, self.values)

    def position(self, value: float) -> float:
        """The inverse of `value`."""
        return float(np.interp(value, self.values, self.codes))

    def code(self, value: float) -> int:
        """The code nearest to a warped frequency."""
        return math.floor(self.position(value) + 0.5)

    def reflection(self, code: ArrayLike) -> Floats:
        """The lattice's k that `code` stands for: minus the cosine of the field's frequency."""
        return warp("minus_cos", unwarp(self.warp, self.value(code)))

    def reflection_code(self, k: float) -> int:
        """The inverse of `reflection`."""
        return self.code(float(warp(self.warp, unwarp("minus_cos", k))))

    def spread(self, most: int) -> Integers:
        """Every code, or `most` of them evenly spread in warped frequency, with both ends."""
        if self.count <= most:
            return np.arange(self.lowest, self.highest + 1)
        values = np.linspace(self.values[0], self.values[-1], most)
        return np.unique(np.rint(np.interp(values, self.values, self.codes)).astype(np.int64))


GAIN = "gain_db"
"""The last field of any register that has an overall gain."""
PROTOTYPE = "prototype"
"""The field that picks one of a bank's filters."""
WIDTH = "width"
"""The first field of a multiband register. The others steer the stages of its lattice."""


@dataclass(frozen=True)
class Register:
    """Fields packed into one word, the first in the lowest bits. A fixed filter has none.

    A chain's `stages` are each a name and a register. Its fields are theirs, with that name before.
    """

    sample_rate: float
    fields: tuple[Field, ...] = ()
    edges: EdgeTuning | None = None
    loadable: Loadable | None = None
    stages: tuple[tuple[str, Register], ...] = ()

    @classmethod
    def in_series(cls, parts: Sequence[tuple[str, Register]]) -> Register:
        """Join registers, the first in the lowest bits. Unnamed ones are a filter and its gain."""
        (name, first), *_ = parts
        if not name:
            return replace(first, fields=sum((part.fields for _, part in parts), ()))
        fields = (replace(f, name=f"{name}_{f.name}") for name, part in parts for f in part.fields)
        limits = (replace(p.loadable, prefix=f"{name}_") for name, p in parts if p.loadable)
        return cls(first.sample_rate, tuple(fields), None, next(limits, None), tuple(parts))

    def split(self, word: int) -> list[int]:
        """Clamp `word`, and split it into the word of each stage."""
        codes = self.unpack([word])
        return [
            part.pack({field.name: codes[f"{name}_{field.name}"][0] for field in part.fields})
            for name, part in self.stages
        ]

    @property
    def names(self) -> list[str]:
        """The settings that `word` takes."""
        if self.stages:
            return [f"{name}_{each}" for name, part in self.stages for each in part.names]
        return [*([self.edges.name] if self.edges else []), *(field.name for field in self.knobs)]

    @property
    def knobs(self) -> tuple[Field, ...]:
        """The fields that are settings, and not parts of a list of edges or of a loaded filter."""
        parts = self.loadable.fields if self.loadable else [f.name for f in self.placing]
        parts = [*parts, *(f"{name}_{f.name}" for name, own in self.stages for f in own.placing)]
        return tuple(field for field in self.fields if field.name not in parts)

    @property
    def placing(self) -> tuple[Field, ...]:
        """The fields that together place `edges`."""
        return tuple(field for field in self.fields if self.edges and field.name != GAIN)

    @cached_property
    def bits(self) -> int:
        return sum(field.bits for field in self.fields)

    @property
    def wide(self) -> bool:
        """Whether it has many settings in over 64 bits, as an equaliser's has.

        A multiband filter's edge fields count as a single setting.
        """
        return self.bits > 64 and len(self.fields) > 2 and not self.edges

    @property
    def count(self) -> int:
        """How many words differ after clamping."""
        return math.prod(field.count for field in self.fields)

    @cached_property
    def offsets(self) -> dict[str, int]:
        """The position of each field's lowest bit."""
        starts = np.cumsum([0, *(field.bits for field in self.fields)])
        return {field.name: int(start) for field, start in zip(self.fields, starts, strict=False)}

    @property
    def reset(self) -> int:
        """The word after reset: the specification's own tuning."""
        return self.pack({field.name: field.reset for field in self.fields})

    def field(self, name: str) -> Field:
        return next(field for field in self.fields if field.name == name)

    def unit(self, setting: str) -> str:
        return next((field.unit for field in self.fields if field.name == setting), "Hz")

    def _per_unit(self, field: Field) -> float:
        """What a setting is divided by before it is warped."""
        return self.rate_of(field) if field.unit == "Hz" else 1.0

    def rate_of(self, field: Field) -> float:
        """The sample rate of the stage that `field` tunes."""
        own = (part for name, part in self.stages if field.name.startswith(f"{name}_"))
        return next(own, self).sample_rate

    def pack(self, codes: Mapping[str, int]) -> int:
        return sum(int(codes[name]) << offset for name, offset in self.offsets.items())

    def unpack(self, words: Iterable[int]) -> dict[str, Integers]:
        """The codes that the hardware takes from `words`: each field clamped to its range.

        A word too wide for the register clamps its top field, and a negative one counts as 0.
        """
        listed = words if isinstance(words, np.ndarray) else np.array(list(words), dtype=object)
        if listed.dtype == object or self.bits >= 63:
            raw = self._sliced(listed.tolist())
        else:
            rest, raw = np.maximum(listed, 0).astype(np.int64, copy=False), []
            for field in self.fields:
                raw.append(rest if field is self.fields[-1] else rest & (1 << field.bits) - 1)
                rest = rest >> field.bits
        fields = zip(self.fields, raw, strict=True)
        return {field.name: code.clip(field.lowest, field.highest) for field, code in fields}

    def _sliced(self, words: list[int]) -> list[Integers]:
        """Cut each field's bits from words of any width, held as rows of 64-bit limbs."""
        if not self.fields:
            return []
        size, top = self.bits // 64 + 2, 1 << self.bits
        full = top - (top >> self.fields[-1].bits)
        inside = (w if 0 <= w < top else max(w, 0) and w % top | full for w in map(int, words))
        packed = b"".join([word.to_bytes(8 * size, "little") for word in inside])
        limbs, raw = np.frombuffer(packed, "<u8").reshape(-1, size).T, []
        for field, offset in zip(self.fields, self.offsets.values(), strict=True):
            limb, low = divmod(offset, 64)
            bits = limbs[limb] >> low | limbs[limb + 1] << 63 - low << 1
            raw.append((bits & (1 << field.bits) - 1).astype(np.int64))
        return raw

    def word(self, /, **settings: object) -> int:
        """The word nearest to `settings`. A field that is left out keeps its reset code."""
        if not self.fields:
            raise InputError("this filter is fixed: add a [tuning] table to its specification")
        for name in settings:
            if name not in self.names:
                names = (self.loadable.settings if self.loadable else []) + self.names
                listed = (" and " if len(names) < 3 else ", ").join(names)
                raise InputError(f"this core tunes {listed}, not {name!r:.60}")
        if self.stages:
            return self._of_stages(settings)
        codes = {field.name: field.reset for field in self.fields}
        for name, given in settings.items():
            try:
                if np.iscomplexobj(values := np.real_if_close(np.asarray(given))):
                    raise TypeError
                hertz = values.astype(float).ravel()
            except (TypeError, ValueError):
                wanted = "in Hz, as numbers" if self.unit(name) == "Hz" else "a number"
                raise InputError(f"{name} must be {wanted}, not {given!r:.60}") from None
            if self.edges and name == self.edges.name:
                if self.edges.targets:
                    log_omega, lattice = self.edges.targets.solve(hertz)
                else:
                    self.edges.check(hertz)
                    log_omega, lattice = solve((hertz / self.sample_rate).tolist())
                width, *stages = self.placing
                codes |= {
                    f.name: f.reflection_code(k) for f, k in zip(stages, lattice, strict=True)
                }
                codes[width.name] = width.code(self.edges.sign * log_omega)
            else:
                codes[name] = self._code(self.field(name), hertz)
        return self.pack(codes)

    def _of_stages(self, settings: Mapping[str, object]) -> int:
        word = 0
        for name, part in reversed(self.stages):
            own = {
                key: settings[f"{name}_{key}"] for key in part.names if f"{name}_{key}" in settings
            }
            with in_stage(name):
                word = word << part.bits | (part.word(**own) if own else part.reset)
        return word

    def examples(self) -> list[int]:
        """List words that a multiband register can be asked for, with extreme ones among them."""
        assert self.edges
        rows = (self.edges.targets or self.edges).examples()
        return [self.word(**{self.edges.name: row}) for row in rows]

    def _code(self, field: Field, given: Floats) -> int:
        name, (low, high), frequency = field.name, field.span, field.unit == "Hz"
        if len(given) != 1:
            what = "frequency" if frequency else "number"
            raise InputError(f"{name} must be one {what}, not {len(given)}")
        if name == PROTOTYPE and given[0] not in range(field.count):
            raise InputError(
                f"{name} must be a whole number from 0 to {field.highest}, not {given[0]:g}; add "
                "to [[tuning.prototypes]] and build again to have more"
            )
        if not low - 1e-13 * abs(low) <= given[0] <= high + 1e-13 * abs(high):
            # An end code may stand for a setting just outside the span, which `settings` gives.
            for code in (field.lowest, field.highest):
                if math.isclose(given[0], float(self.hertz(name, code)), rel_tol=1e-13):
                    return code
            # A curved field is a multiplier, whose stable range may be less than was asked for.
            curved = frequency and len(field.codes) > 2
            method = ', or choose tuning.method = "exact",' * curved
            raise InputError(
                f"{name} must be from {field.quantity(low, high)}, not {given[0]:g}; "
                f"widen {field.key or f'tuning.{name}'}{method} and build again to reach it"
            )
        if frequency and field.warp == "linear" and field.count > 1:
            # An oscillator's step has up to 48 bits, so a float could round it the wrong way.
            first, last = map(Fraction, field.values)
            share = (Fraction(given[0]) / Fraction(self.rate_of(field)) - first) / (last - first)
            steps = math.floor(share * (field.count - 1) + Fraction(1, 2))
            return field.lowest + min(max(steps, 0), field.count - 1)
        return field.code(float(warp(field.warp, given[0] / self._per_unit(field))))

    def hertz(self, name: str, code: ArrayLike) -> Floats:
        """The setting that `code` stands for in the field `name`: in Hz, if that is its unit."""
        field = self.field(name)
        return self._per_unit(field) * unwarp(field.warp, field.value(code))

    def settings(self, word: int) -> dict[str, Any]:
        """What `word` stands for: a number for each field, or one list of Hz for them all."""
        if self.stages:
            parts = zip(self.stages, self.split(word), strict=True)
            return {
                f"{n}_{key}": v for (n, part), w in parts for key, v in part.settings(w).items()
            }
        codes = {name: code[0] for name, code in self.unpack([word]).items()}
        knobs = {f.name: float(self.hertz(f.name, codes[f.name])) for f in self.knobs}
        if not self.edges:
            return {name: round(n) if name == PROTOTYPE else n for name, n in knobs.items()}
        width, *stages = self.placing
        log_omega = float(width.value(codes[width.name]))
        lattice = [float(field.reflection(codes[field.name])) for field in stages]
        if targets := self.edges.targets:
            return {
                "targets": targets.locate(self.edges.sign * log_omega, lattice).tolist()
            } | knobs
        edges = self.sample_rate * locate(self.edges.sign * log_omega, lattice)
        return {"edges": edges.tolist()} | knobs
