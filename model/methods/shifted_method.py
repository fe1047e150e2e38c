"""A one-sided band: a lowpass or highpass of half its width, shifted to its centre."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from iirforge.model.arrays import Floats
from iirforge.model.methods.exact import Arrange, assemble
from iirforge.model.prototypes.lowpass import orders, prototype
from iirforge.model.sfg.parts import Parts
from iirforge.model.structures.shifted import Shifted, Turn
from iirforge.model.tuning.deviation import of_unity_peak
from iirforge.model.tuning.fields import SKEW_STEPS, Placement, check_width, logarithmic
from iirforge.model.tuning.image import ShiftedMask, leaks
from iirforge.model.tuning.job import Geometry, MaskJob
from iirforge.model.tuning.kinds import Mixing, ShiftedBand
from iirforge.model.tuning.mask import BandMask, Shape, and_close
from iirforge.model.tuning.mixed_mask import MixedMask
from iirforge.model.tuning.register import Field, Register, unwarp, warp
from iirforge.model.tuning.variable import Constant, Linear, Precise, RealLaw, VariableFilter

# Shares of a prototype's `edge_margin`: for the bandwidth's step, and each way for the centre.
_STEP, _GUARD = 0.25, 0.2
_SKEW = 0.2
"""How far s (1 + t^2) may be from 2 f t, in steps of t."""
_ANGLE_ERROR = 1 + 2 * _SKEW
"""How far the centre can be from the one requested, in radians for each step of t."""
_LEAST_IMAGE_DB = 60
"""Any mask gets this much rejection, since the skew must be far below the slowest decay."""


@dataclass(frozen=True)
class Centre:
    """A centre is at `hz` after reset, and has a `span` in Hz if it is tuned."""

    hz: float
    span: tuple[float, float] | None = None


def candidates(
    job: MaskJob, centre: Centre, given: Parts, arrange: Arrange
) -> Iterator[VariableFilter]:
    """Yield shifted forms of the real filter `job`, whose cutoffs are half the bandwidth."""
    geometry = job.geometry
    for order in orders(job):
        lowpass = prototype(job, order)
        sections = [
            section.inverted() if geometry.inverted else section for section in lowpass.sections
        ]
        anchor = width(geometry, _STEP * lowpass.edge_margin)
        shape = Shape(job.ripple_db, job.attenuation_db, lowpass.selectivity, geometry.inverted)
        bands = BandMask(shape, anchor, geometry.tolerance, _GUARD * lowpass.edge_margin)
        close = of_unity_peak(job.accuracy_db, ShiftedMask(bands).remainder)
        mask = ShiftedMask(and_close(bands, close))
        real = assemble(geometry, arrange(sections), anchor, Placement(), mask)
        tangent_bits, sine_bits = _bits(real, mask)
        turn, fields, laws, nominal = _turn(centre, geometry.sample_rate, tangent_bits, sine_bits)
        between = replace(real, mask=MixedMask(and_close(bands, of_unity_peak(job.accuracy_db))))
        yield ShiftedBand(
            Shifted(real.network.branches, given=given, turn=turn),
            Register(geometry.sample_rate, (*real.register.fields, *fields)),
            {**real.laws, **laws},
            real.mask,
            real.order,
            {**real.nominal, **nominal},
            _mixing(between, centre, fields, tangent_bits),
            _SKEW,
        )


def width(geometry: Geometry, step: float) -> Field | float:
    """Make the field of the bandwidth, or else give the `log_omega` of half of it."""
    if not geometry.ranges:
        return geometry.log_omega(geometry.width)
    low, high = geometry.ranges["cutoff"]
    half = logarithmic("bandwidth", (low, high), geometry.width, geometry.sample_rate, step)
    return replace(half, warp="log_half_tan", span=(2 * low, 2 * high))


def allowed_angle(bands: BandMask) -> float:
    """Find how far the centre may be from its request, in radians, within the guard of `bands`."""
    anchor, shape = bands.anchor, bands.shape
    edges = np.concatenate(
        bands.requests({anchor.name: anchor.spread(17)} if isinstance(anchor, Field) else {})
    )
    stops = edges + math.log(shape.selectivity) * (-1 if shape.inverted else 1)
    # An error in the angle moves an edge at w, in log_omega, by error / sin(w).
    return float(bands.guard / np.cosh([*edges, *stops]).max())


def _mixing(
    real: VariableFilter, centre: Centre, fields: tuple[Field, ...], tangent_bits: int
) -> Mixing:
    """Give mixers the centre. A table of their step may err by as much as the shears' skew does."""
    if not fields:
        bits = tangent_bits + 2
        step = round(math.ldexp(centre.hz / real.register.sample_rate, bits))
        return Mixing(real, Constant(math.ldexp(step, -bits), bits))
    (field,) = fields

    def turns(code: Floats) -> Floats:
        return unwarp(field.warp, field.values[0] + (code - field.lowest) * 2.0**-tangent_bits)

    slack = (_ANGLE_ERROR - 1) * 2.0**-tangent_bits / (2 * math.pi)
    return Mixing(real, Precise(field.name, turns, tangent_bits + 6), slack)


def _bits(real: VariableFilter, mask: ShiftedMask) -> tuple[int, int]:
    """Choose the fraction bits of t, which places the edges, and of s, which sets the image."""
    codes = {field.name: field.spread(17) for field in real.register.fields}
    shape = mask.bands.shape
    tangent_bits = math.ceil(math.log2(_ANGLE_ERROR / allowed_angle(mask.bands)))
    image, remainder = (each.max() for each in leaks(real.network.response(real.values(codes))))
    skew = min(
        10 ** (-max(shape.attenuation_db, _LEAST_IMAGE_DB) / 20) / image,
        math.sqrt(mask.remainder / remainder),
        _SKEW * 2.0**-tangent_bits,
    )
    return tangent_bits, math.ceil(math.log2(SKEW_STEPS / skew))


@dataclass(frozen=True)
class _Sawtooth(Linear):
    """This law gives a shear's t, or f if `fold`. It is straight between quarter turns."""

    size_bits: int = 0
    fold: bool = False

    def at(self, code: Floats) -> Floats:
        return _shears(self.offset + self.slope * code)[2 * self.fold]

    def segments(self, field: Field) -> tuple[int, float]:
        return self.size_bits, 0.0 if self.fold else self.slope


def _shears(value: Floats) -> tuple[Floats, Floats, Floats]:
    """Compute the shears' t, s and f for a centre on the scale `signed_tan`."""
    halves = np.floor((value + 1) / 2)
    t, f = value - 2 * halves, 1 - 2 * (halves % 2)
    return t, 2 * f * t / (1 + t * t), f


def _turn(
    centre: Centre, rate: float, tangent_bits: int, sine_bits: int
) -> tuple[Turn, tuple[Field, ...], dict[str, RealLaw], dict[str, float]]:
    """Make the turn, the field that is its t, its laws, and the field's code after reset."""
    check_width("centre", max(tangent_bits + 2, sine_bits - 2))
    span, step = centre.span or (centre.hz, centre.hz), 2.0**-tangent_bits
    *ends, reset = warp("signed_tan", np.array([*span, centre.hz]) / rate).tolist()
    first, last = (math.floor(end / step + 0.5) for end in ends)
    if not centre.span:
        t, s, f = map(float, _shears(np.array(first * step)))
        turn = Turn("turn", int(f))
        fixed = Constant(t, tangent_bits), Constant(s, sine_bits)
        return turn, (), dict(zip(turn.coefficients, fixed, strict=True)), {}

    last = max(last, first + 1)
    folds = {(end + (1 << tangent_bits)) >> (tangent_bits + 1) for end in (first, last)}
    turn = Turn("turn", 1 - 2 * (min(folds) % 2) if len(folds) == 1 else 0)
    origin, size_bits = first, (last - first).bit_length()
    if not turn.fold:
        # The quarter turns go on the ends of segments.
        size_bits = min(size_bits, tangent_bits)
        origin = first >> size_bits << size_bits
    line = _Sawtooth("centre", origin * step, step, tangent_bits, size_bits=size_bits)
    laws: list[RealLaw] = [
        line,
        Precise("centre", lambda code: _shears((origin + code) * step)[1], sine_bits),
        replace(line, frac_bits=0, fold=True),
    ]
    codes, values = (first - origin, last - origin), (first * step, last * step)
    unset = Field("centre", "signed_tan", codes, values, span, codes[0])
    field = replace(unset, reset=unset.code(reset))
    own = dict(zip(turn.coefficients, laws, strict=False))
    return turn, (field,), own, {"centre": field.position(reset)}
