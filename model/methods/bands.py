"""An equaliser whose bands are tuned: one free section for each band of the Cookbook.

With A = 10^(gain_db/40), and g = tan(pi f / fs) before any change:

    band        g          d          weights of x, bp and lp
    peaking     g          1/(Q A)    1      (A - 1/A)/Q      0
    lowshelf    g/sqrt(A)  1/Q        1      (A - 1)/Q        A^2 - 1
    highshelf   g sqrt(A)  1/Q        A^2    A (1 - A)/Q      1 - A^2

The others have d = 1/Q, and plain weights. Where only bp is used, a tuned 1/Q weighs the input in
its place. The states then stay near the input's size at any Q, so a jump of Q has no stored energy
to let out.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from iirforge.model.arrays import Floats
from iirforge.model.prototypes.cookbook import CookbookBand, Kind
from iirforge.model.sfg.parts import Parts
from iirforge.model.structures.network import Branch, Network
from iirforge.model.structures.taps import MIXES, Tapped
from iirforge.model.tuning.deviation import DeviationMask
from iirforge.model.tuning.fields import on_grid
from iirforge.model.tuning.free import FreeSection, Logarithm
from iirforge.model.tuning.kinds import EqualiserFilter, TappedFilter
from iirforge.model.tuning.level import STEP_DB
from iirforge.model.tuning.register import Field, Register, warp
from iirforge.model.tuning.variable import Constant, RealLaw, Smooth
from iirforge.model.tuning.warps import Warp

FLOOR = 0.01
"""Where a band's magnitude is below this floor, its error is relative to the floor."""
_STEP = STEP_DB * math.log(10) / 40
"""The step of a gain, in ln A. Those of Q and frequency are tied to it, so that codes just add."""

Ranges = Mapping[str, tuple[float, float]]
"""For some of frequency, q and gain_db, the least and the greatest setting."""


@dataclass(frozen=True)
class _Shape:
    """A row of the table above. A weight is a number, or a function of A; bp's is over Q.

    g is multiplied by the power `g` of sqrt(A), and d by the power `d` of A.
    """

    weights: Mapping[str, float | Callable[[Floats], Floats]]
    g: int = 0
    d: int = 0


_SHAPES: dict[Kind, _Shape] = {
    "peaking": _Shape({"x": 1, "bp": lambda a: a - 1 / a}, d=-1),
    "lowshelf": _Shape({"x": 1, "bp": lambda a: a - 1, "lp": lambda a: a * a - 1}, g=-1),
    "highshelf": _Shape(
        {"x": lambda a: a * a, "bp": lambda a: a * (1 - a), "lp": lambda a: 1 - a * a}, g=1
    ),
    "lowpass": _Shape({"lp": 1}),
    "highpass": _Shape({"x": 1, "bp": -1, "lp": -1}),
    "bandpass": _Shape({"bp": 1}),
    "notch": _Shape({"x": 1, "bp": -1}),
    "allpass": _Shape({"x": 1, "bp": -2}),
}


def equaliser(
    bands: Sequence[tuple[CookbookBand, Ranges]],
    sample_rate: float,
    tolerance: float,
    accuracy_db: float,
) -> EqualiserFilter:
    """Make the variable filter of `bands`, whose frequencies step by at most `tolerance`."""
    halvings = max(1, math.ceil(math.log2(_STEP / tolerance)))
    fields, nominal = list[Field](), dict[str, float]()
    sections, laws = [], dict[str, RealLaw]()
    for index, (band, ranges) in enumerate(bands):
        own = _fields(index, band, ranges, sample_rate, _STEP / 2**halvings)
        fields += own.values()
        nominal |= {own[s].name: own[s].position(_warped(band, sample_rate)[s]) for s in own}
        name = f"s{index + 1}"
        g, d = _logarithms(band, own, sample_rate, halvings)
        sections.append(FreeSection(name, g, d, *_weights(name, band, own, laws)))
    return EqualiserFilter(
        Network((Branch(tuple(each.section for each in sections)),)),
        Register(sample_rate, tuple(fields)),
        laws,
        DeviationMask(accuracy_db, FLOOR),
        2 * len(sections),
        nominal,
        tuple(sections),
    )


def tapped(
    band: CookbookBand,
    ranges: Ranges,
    outputs: Sequence[str],
    sample_rate: float,
    tolerance: float,
    accuracy_db: float,
) -> TappedFilter:
    """Make the filter that gives each of `outputs`, at the frequency and the Q of `band`."""
    kind: Kind = "lowpass" if tuple(outputs) == ("lowpass",) else "highpass"
    whole = equaliser([(replace(band, kind=kind), ranges)], sample_rate, tolerance, accuracy_db)
    (section,), laws = whole.sections, dict(whole.laws)
    if kind == "highpass" and not section.damped:
        # A fixed 1/Q gets a node too, so that one product serves two outputs.
        section = replace(section, mix=MIXES[kind], damped=f"{section.name}_mq")
        laws = {f"{section.name}_mq": Constant(1 / band.q)}
    each = tuple(replace(section, mix=MIXES[name]).section for name in outputs)
    network = Tapped(
        (Branch(each[-1:]),), taps=section.taps, outputs=each, result=Parts(bands=(*outputs,))
    )
    return TappedFilter(network, whole.register, laws, whole.mask, 2, whole.nominal, (section,))


def _fields(
    index: int, band: CookbookBand, ranges: Ranges, sample_rate: float, step: float
) -> dict[str, Field]:
    scales: dict[str, tuple[Warp, float, str]] = {
        "frequency": ("log_tan", step, "Hz"),
        "q": ("log", _STEP, ""),
        "gain_db": ("linear", STEP_DB, "dB"),
    }
    fields = {}
    for setting, (kind, size, unit) in scales.items():
        if setting in ranges:
            key = f"filter.bands[{index}].tune.{setting}"
            scale = sample_rate if unit == "Hz" else 1.0
            name, reset = f"band{index + 1}_{setting}", getattr(band, setting)
            fields[setting] = on_grid(name, kind, ranges[setting], reset, size, scale, unit, key)
    return fields


def _warped(band: CookbookBand, sample_rate: float) -> dict[str, float]:
    log_g = float(warp("log_tan", band.frequency / sample_rate))
    return {"frequency": log_g, "q": math.log(band.q), "gain_db": band.gain_db}


def _logarithms(
    band: CookbookBand, fields: Mapping[str, Field], sample_rate: float, halvings: int
) -> tuple[Logarithm, Logarithm]:
    shape = _SHAPES[band.kind]
    lowest = _warped(band, sample_rate) | {name: field.values[0] for name, field in fields.items()}
    log_a = lowest["gain_db"] * math.log(10) / 40

    def tuned(**weights: int) -> tuple[tuple[str, int], ...]:
        return tuple((fields[s].name, w) for s, w in weights.items() if w and s in fields)

    g_weights = tuned(frequency=1, gain_db=shape.g << halvings - 1)
    return (
        Logarithm(lowest["frequency"] + shape.g * log_a / 2, _STEP / 2**halvings, g_weights),
        Logarithm(shape.d * log_a - lowest["q"], _STEP, tuned(q=-1, gain_db=shape.d)),
    )


def _weights(
    name: str, band: CookbookBand, fields: Mapping[str, Field], laws: dict[str, RealLaw]
) -> tuple[dict[str, str | float], str | None, str | None]:
    """Return a section's `mix`, `drive` and `damped`, and add their laws to `laws`."""
    weights, q, gain = _SHAPES[band.kind].weights, fields.get("q"), fields.get("gain_db")
    mix: dict[str, str | float] = {}
    for tap, weight in weights.items():
        factor, own = 1 / band.q if tap == "bp" and not q else 1.0, f"{name}_m{tap}"
        if callable(weight) and gain:
            mix[tap], laws[own] = own, _of_gain(gain, weight, factor)
        elif callable(weight) or factor != 1:
            value = weight(np.array(10 ** (band.gain_db / 40))) if callable(weight) else weight
            mix[tap], laws[own] = own, Constant(float(factor * value))
        else:
            mix[tap] = weight
    if not q or "bp" not in weights:
        return mix, None, None
    # A table's last segment passes the last code, so the law goes on past it.
    laws[damping := f"{name}_mq"] = Smooth(q.name, lambda code: np.exp(-q.values[0] - _STEP * code))
    return (mix, None, damping) if "lp" in weights else (mix, damping, None)


def _of_gain(gain: Field, weight: Callable[[Floats], Floats], factor: float) -> Smooth:
    return Smooth(gain.name, lambda code: factor * weight(10 ** (gain.value(code) / 40)))
