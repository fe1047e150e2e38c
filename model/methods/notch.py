"""This method designs a notch or a resonator whose word is fine enough for any requested centre.

It is a first-order section with a one-stage lattice for its delay. The lattice places the centre,
and the zero lies on the unit circle whatever is rounded. So only the lattice has to be fine; the
section's coefficient sets the width, and can be coarse. That is two products if it is fixed, and
four with a rotation. A second-order section has five, all as fine as the notch is deep.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from iirforge.model.arrays import Floats
from iirforge.model.errors import UnreachableError
from iirforge.model.methods.exact import assemble
from iirforge.model.methods.given import as_response
from iirforge.model.structures import svf
from iirforge.model.structures.lattice import Allpass, LatticeStage
from iirforge.model.structures.network import Branch, Network, Section
from iirforge.model.transfer.analogue_sections import AnalogueSection
from iirforge.model.transfer.response import FrequencyResponse
from iirforge.model.tuning.deviation import DeviationMask, as_error, relative_error
from iirforge.model.tuning.fields import (
    MAX_FIELD_BITS,
    Placement,
    fixed_stage,
    logarithmic,
    tuned_stage,
)
from iirforge.model.tuning.job import Geometry
from iirforge.model.tuning.kinds import LatticeNotch, NotchSection, TrackingNotch
from iirforge.model.tuning.mask import AllOf, Mask
from iirforge.model.tuning.register import Field, Register, unwarp, warp
from iirforge.model.tuning.request import (
    FORM_FLOOR,
    CentreMask,
    OffsetMask,
    Request,
    SectionMask,
    WidthMask,
)
from iirforge.model.tuning.variable import Constant, RealLaw, Smooth, VariableFilter

_SKEW = 0.66
"""A rotation with the coarsest sine has a skew of at most this times 1 + t^2, in steps of t."""
_FLOOR = 1e-6


@dataclass(frozen=True)
class Steering:
    """This names a notch's field, section and rotation, and says how well the field is set.

    Its code is within `codes` of an angle, which is within `radians` of the request.
    """

    field: str = "cutoff"
    section: str = "s1"
    rotation: str = "k1"
    codes: float = 0.5
    radians: float = 0.0


_BY_THE_WORD = Steering()


def allowed_miss(geometry: Geometry, q: float, request: Request) -> float:
    """Find the angle by which the centre may miss a request, anywhere in the range of `cutoff`."""
    theta = 2 * np.pi * np.array(geometry.ranges["cutoff"]) / geometry.sample_rate
    narrowest = math.tan(theta[0] / 2 / q) * (1 - min(2 * geometry.tolerance, 0.02))
    allowed = narrowest * _allowed_offset(request)
    return float(min(allowed, geometry.tolerance / 4 * np.sin(theta).min()))


def around_a_rotation(
    geometry: Geometry,
    q: float,
    request: Request,
    accuracy_db: float,
    steering: Steering = _BY_THE_WORD,
) -> TrackingNotch:
    """Design SciPy's `iirnotch` or `iirpeak` of that `q`, tunable over the range of `cutoff`.

    A rotation in the lattice places the centre.
    """
    rate, span = geometry.sample_rate, geometry.ranges["cutoff"]
    theta = 2 * np.pi * np.array(span) / rate
    ends = warp("folded_tan", np.array(span) / rate)
    least, most = 1 - abs(1 - ends).max(), 1 - abs(1 - np.clip(1, *ends))
    skew = _SKEW * (1 + most**2)

    allowed, halves = allowed_miss(geometry, q, request) - steering.radians, 2 * steering.codes
    # Half a step of t turns the rotation by a step over 1 + t^2, and a skew by half of itself.
    frac_bits = math.ceil(math.log2((halves / (1 + least**2) + skew / 2) / allowed))
    if frac_bits > MAX_FIELD_BITS:
        raise too_fine(request, f"a word of {frac_bits} bits, and the most is {MAX_FIELD_BITS}")
    step = 2.0**-frac_bits
    miss = step * (halves / (1 + (least - step) ** 2) + skew / 2) * (1 + step / least)
    miss, name = miss + steering.radians, steering.field
    stage, centre, laws = tuned_stage(
        steering.rotation, name, span, geometry.width, rate, frac_bits
    )

    def shape(code: Floats) -> tuple[Floats, Floats]:
        cycles = unwarp(centre.warp, centre.values[0] + (code - centre.lowest) * step)
        return 2 * np.pi * cycles, np.tan(np.pi * cycles / q)

    def edge(code: Floats) -> Floats:
        return svf.coefficients(shape(code)[1], None)["a"]

    offset = miss * (1 + miss / np.sin(theta).min())
    reset = float(warp(centre.warp, geometry.width / rate))
    register = Register(rate, (centre,))
    nominal = {name: centre.lowest + (reset - centre.values[0]) / step}
    whole = AllOf(
        CentreMask(request, centre, q, geometry.tolerance), DeviationMask(accuracy_db, FORM_FLOOR)
    )
    return TrackingNotch(
        around(request, stage, steering.section),
        register,
        laws | {f"{steering.section}_a": Smooth(name, edge, scaled=True)},
        AllOf(
            OffsetMask(request, offset),
            WidthMask(centre, miss, q, geometry.tolerance),
            DeviationMask(accuracy_db, _FLOOR),
        ),
        2,
        nominal,
        most_skew=skew,
        section=_without_lattice(request, shape, register, whole, nominal),
    )


def _without_lattice(
    request: Request,
    shape: Callable[[Floats], tuple[Floats, Floats]],
    register: Register,
    mask: Mask,
    nominal: Mapping[str, float],
) -> NotchSection:
    """Write the filter of that `shape` as a second-order section, whose damping weighs bp."""

    def at(letter: str, code: Floats) -> Floats:
        theta, edge = shape(code)
        damping = 2 * edge / np.sin(theta)
        weight = -damping if request.rejects else damping
        return (svf.coefficients(np.tan(theta / 2), damping) | {"d": weight})[letter]

    def law(letter: str) -> RealLaw:
        if register.fields:
            return Smooth(register.fields[0].name, partial(at, letter))
        return Constant(float(at(letter, np.zeros(1))[0]))

    mix: svf.Mix = {"x": 1, "bp": "s1_d"} if request.rejects else {"bp": "s1_d"}
    section = Section("s1", partial(svf.second_order, name="s1", mix=mix))
    network = Network((Branch((section,), ends=(float(request.rejects),) * 2),))
    laws = {f"s1_{letter}": law(letter) for letter in "abcd"}
    return NotchSection(network, register, laws, mask, 2, nominal, request.rejects, shape)


def around_a_reflection(
    geometry: Geometry, q: float, request: Request, deviation: DeviationMask
) -> VariableFilter | None:
    """Design SciPy's `iirnotch` or `iirpeak` of that `q`, fixed at the edge of `geometry`.

    Return None if no lattice is fine enough to place the centre.
    """
    theta = 2 * math.pi * geometry.width / geometry.sample_rate
    edge, error = math.tan(theta / 2 / q), as_error(deviation.limit_db)

    def response(k: float) -> FrequencyResponse:
        den = (1 + k, 2 * edge, 1 - k)
        num = (den[0], 0.0, den[2]) if request.rejects else (0.0, den[1], 0.0)
        return as_response([AnalogueSection(num, den)])

    def shape(code: Floats) -> tuple[Floats, Floats]:
        return np.full(code.shape, theta), np.full(code.shape, edge)

    exact, register = -math.cos(theta), Register(geometry.sample_rate)
    floored = replace(deviation, floor=max(deviation.floor, FORM_FLOOR))
    whole = AllOf(SectionMask(request, math.log(math.tan(theta / 2))), floored)
    for frac_bits in range(2, MAX_FIELD_BITS + 1):
        k = math.ldexp(round(math.ldexp(exact, frac_bits)), -frac_bits)
        offset = (abs(k - exact) + 1e-15) / math.sin(theta)
        if abs(k) == 1 or offset > edge * min(0.9 * (1 - error) * _allowed_offset(request), error):
            continue
        spent = float(relative_error(response(k), response(exact), deviation.floor)[0])
        if spent <= error / 2:
            stage, laws = fixed_stage("k1", k, frac_bits)
            return LatticeNotch(
                around(request, stage),
                register,
                laws | {"s1_a": Constant(float(svf.coefficients(np.array(edge), None)["a"]))},
                AllOf(OffsetMask(request, offset), replace(deviation, spent=spent)),
                2,
                {},
                _without_lattice(request, shape, register, whole, {}),
            )
    return None


def around(request: Request, stage: LatticeStage, name: str = "s1") -> Network:
    """Make the first-order section `name`, with the lattice `stage` in the place of its delay."""
    tap, ends = ("hp", (0.0, 1.0)) if request.rejects else ("lp", (1.0, 0.0))
    section = Section(name, partial(svf.first_order, name=name, mix={tap: 1}))
    return Network((Branch((section,), ends=ends),), Allpass(-1, (stage,)))


def _allowed_offset(request: Request) -> float:
    """Return how far a request may be from the centre, as a multiple of the section's edge.

    At an offset of w, a notch's level is w / hypot(1, w), and a resonator's is 1 / hypot(1, w).
    """
    excess = math.expm1(request.limit_db * math.log(10) / 10)
    return excess**-0.5 if request.rejects else (0.9 * excess) ** 0.5


def as_one_section(
    analogues: Sequence[AnalogueSection],
    deviation: DeviationMask,
    geometry: Geometry,
    request: Request,
    most: int,
) -> VariableFilter:
    """Build a notch or a resonator from `analogues`, whose centre is the edge of `geometry`.

    It is fixed, or tuned by up to `most` words.
    """
    centre = geometry.log_omega(geometry.width)
    analogues = [analogue.scaled(math.exp(-centre)) for analogue in analogues]
    anchor: Field | float = centre
    if span := geometry.ranges.get("cutoff"):
        # The widest step that leaves the coefficients over a third of the margin.
        response, step = as_response(analogues), 0.6 * math.log1p(geometry.tolerance)
        reach = geometry.log_omega(span[1]) - geometry.log_omega(span[0])
        while True:
            levels = response.level_db(np.array([[-0.8, 0, 0.8]]) * step)
            (figure,) = request.figure(levels, levels[:, 1:2]).values()
            if figure.margin[0] >= 0:
                break
            if reach / (step := step / 1.1) > most - 65:
                raise too_fine(request, f"over {most} words, which is too many to check")
        anchor = logarithmic("cutoff", span, geometry.width, geometry.sample_rate, step)
    mask = AllOf(SectionMask(request, anchor), deviation)
    return assemble(geometry, analogues, anchor, Placement(), mask)


def too_fine(request: Request, need: str) -> UnreachableError:
    aim = f"attenuation: rejecting every request by {request.limit_db:g} dB"
    mend = "lower filter.attenuation_db"
    if not request.rejects:
        aim = f"gain: passing every request to within {request.limit_db:g} dB"
        mend = "raise filter.accuracy_db"
    return UnreachableError(
        f"{aim} would take {need}; {mend}, widen filter.bandwidth or narrow tuning.cutoff"
    )
