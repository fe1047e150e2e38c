"""This method builds a controller from PID gains, or from any sections that have an integrator."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from iirforge.model.arrays import Floats
from iirforge.model.errors import UnreachableError
from iirforge.model.methods import given
from iirforge.model.methods.cascade import cascade
from iirforge.model.methods.exact import Arrange
from iirforge.model.structures import pid
from iirforge.model.structures.network import Branch, Network, Section
from iirforge.model.transfer.roots import ON_CIRCLE
from iirforge.model.tuning.deviation import DeviationMask
from iirforge.model.tuning.fields import MAX_FIELD_BITS
from iirforge.model.tuning.kinds import Controller
from iirforge.model.tuning.register import Field, Register
from iirforge.model.tuning.variable import Constant, Linear, RealLaw, VariableFilter

SMALLEST_SHARE = 1 / 256
"""In a range that includes 0, the tolerance holds down to this share of the largest gain."""
LEAST, MOST = 1e-15, 1e9
"""The sizes that a coefficient may have, if it is not 0."""
MOST_LEAK = 0.1
_UNITS = {"kp": "", "ki": "/s", "kd": "s"}
_FLOOR_DB = 40


def from_gains(
    gains: Mapping[str, float],
    ranges: Mapping[str, tuple[float, float]],
    derivative_cutoff: float,
    sample_rate: float,
    *,
    tolerance: float,
    accuracy_db: float | None = None,
) -> VariableFilter:
    """Build a PID controller from `gains`, which has kp, ki and kd after reset.

    Each gain that has a range becomes a field of the register.
    """
    g = math.pi * derivative_cutoff / sample_rate
    a = g / (1 + g)
    scales = {"kp": 1.0, "ki": 1 / sample_rate, "kd": 2 * sample_rate * a}
    laws: dict[str, RealLaw] = {}
    fields, nominal = [], {}
    for (name, scale), coefficient in zip(scales.items(), (pid.KP, pid.KI, pid.KD), strict=True):
        for key, gain in (
            ("filter", gains[name]),
            *(("tuning", end) for end in ranges.get(name, ())),
        ):
            _check_size(f"{key}.{name}", gain, scale)
        if name in ranges:
            field, law = _multiplier(name, ranges[name], gains[name], scale, tolerance)
            laws[coefficient], nominal[name] = law, (gains[name] * scale - law.offset) / law.slope
            fields.append(field)
        elif gains[name]:
            laws[coefficient] = Constant(gains[name] * scale)
    laws |= {pid.A: Constant(a)} if pid.KD in laws else {}
    variable = _assembled(laws, Branch(()), {}, accuracy_db, None)
    return replace(variable, register=Register(sample_rate, tuple(fields)), nominal=nominal)


def least_gain(span: tuple[float, float], reset: float) -> float:
    """Return the smallest size of gain at which the tolerance holds.

    Smaller gains have the same step as this one.
    """
    sizes = [abs(gain) for gain in (*span, reset) if gain]
    return min(*sizes, max(sizes) * (SMALLEST_SHARE if span[0] <= 0 <= span[1] else 1))


def _check_size(key: str, gain: float, scale: float) -> None:
    if gain and not LEAST <= abs(gain * scale) <= MOST:
        raise UnreachableError(
            f"size: at this sample rate {key} must be 0, or from {LEAST / scale:.3g} to "
            f"{MOST / scale:.3g} in size, not {gain:g}; a gain is from the input's full scale to "
            "the same scale at the output, so scale the error before the core"
        )


def _multiplier(
    name: str, span: tuple[float, float], reset: float, scale: float, tolerance: float
) -> tuple[Field, Linear]:
    """Make the field and the law of a tuned gain.

    The steps are even and a power of two, so that a gain of 0 falls on one. No code is outside
    `span`.
    """
    low, high = (end * scale for end in span)
    least, largest = least_gain(span, reset), max(map(abs, span))
    frac_bits = math.ceil(-math.log2(min(tolerance * least * scale, (high - low) / 4)))
    step = 2.0**-frac_bits
    first, last = math.ceil(low / step), math.floor(high / step)
    if (bits := max(last - first, last, -first).bit_length()) > MAX_FIELD_BITS:
        raise UnreachableError(
            f"size: tuning.{name} would need {bits} bits for steps of {step / scale:.3g} up to "
            f"{largest:g}, and the most is {MAX_FIELD_BITS}; raise tuning.tolerance, or bring "
            f"the ends of the range and filter.{name} nearer to each other in size"
        )
    values = tuple(np.clip(np.array([first, last]) * step / scale, *span).tolist())
    unset = Field(name, "linear", (0, last - first), values, span, 0, _UNITS[name])
    return replace(unset, reset=unset.code(reset)), Linear(name, first * step, step, frac_bits)


@dataclass(frozen=True)
class Integrator:
    """An integrator is a pole at 1 - `leak` in the section `row`.

    `other` is that section's second pole, or 0 if it has none.
    """

    row: int
    leak: float
    other: float


def integrator(sos: Floats) -> Integrator | None:
    """Find the pole at z = 1 in `sos`, whose a0 must be 1, or return None if there is none.

    Two such poles are refused, and so is one that a zero cancels.
    """
    found = []
    for row, a in enumerate(sos[:, 3:]):
        if _has_root_at_one(a):
            found += [Integrator(row, 0.0, a[2])] * (1 + (abs(a[2] - 1) <= ON_CIRCLE))
    if len(found) > 1:
        raise UnreachableError(
            f"stability: the filter has {len(found)} poles at z = 1, and a filter can have one "
            "integrator; move the others just inside the unit circle, or give each its own entry "
            "of [[stages]]"
        )
    if found and any(map(_has_root_at_one, sos[:, :3])):
        raise UnreachableError(
            "stability: the filter's pole at z = 1 is cancelled by a zero there; remove both"
        )
    return found[0] if found else None


def _has_root_at_one(polynomial: Floats) -> bool:
    cancels = abs(math.fsum(polynomial)) <= 2e-16 * math.fsum(abs(polynomial))
    return bool(cancels or (abs(np.roots(polynomial) - 1) <= ON_CIRCLE).any())


def leaky_integrator(sos: Floats) -> Integrator | None:
    """Find a pole near enough to z = 1 to count as an integrator, or return None.

    It must be within `MOST_LEAK`, ten times as near as any other pole, and nearer than any zero.
    """
    poles = np.array([np.roots(a) for a in sos[:, 3:]], complex)
    zeros = np.concatenate([np.roots(b) for b in sos[:, :3]])
    row, side = np.unravel_index(np.argmin(abs(1 - poles)), poles.shape)
    leak, next_nearest = np.sort(abs(1 - poles), axis=None)[:2]
    if (
        leak > min(MOST_LEAK, next_nearest / 10) * (1 + 1e-9)
        or (abs(1 - zeros) < 1.01 * leak).any()
    ):
        return None
    return Integrator(int(row), float(leak), float(poles[row, 1 - side].real))


def from_sections(
    sos: Floats,
    found: Integrator,
    sample_rate: float,
    *,
    accuracy_db: float | None = None,
    attenuation_db: float | None = None,
    arrange: Arrange = list,
) -> VariableFilter:
    """Build a controller from `sos`, with the integrator's section rewritten as a PID.

    The other sections follow it, with a gain of 1 at DC. So the integrator adds up the input
    itself, with no rounding error, and in the output's units.
    """
    b, rest = sos[found.row, :3], np.delete(sos, found.row, axis=0)
    p, q = 1 - found.leak, found.other
    ki, kd = float(np.polyval(b, p) / (p - q)), float(np.polyval(b, q) / ((q - p) * (q - 1)))
    if (b[0] - kd) * np.sign(ki) < -1e-13 * abs(b).max():
        # In parallel, a lag would pull the output off the limit at which the integrator stands.
        rest, ki, kd = np.vstack([[*b, 1, -q, 0], rest]), p, 0.0
        b = np.array([1.0, 0, 0])
    gains = {pid.KP: b[0] - kd - ki / 2, pid.KI: ki, pid.KD: kd}
    gains = {n: k for n, k in gains.items() if n == pid.KI or abs(k) > 1e-13 * abs(b).max()}

    plain = [np.allclose(row[:3], row[0] * row[3:], rtol=1e-12, atol=0) for row in rest]
    analogues = [] if all(plain) else given.from_sos(rest)
    level = (
        math.prod(analogue.ends[0] for analogue in analogues) if analogues else rest[:, 0].prod()
    )
    laws: dict[str, RealLaw] = {n: Constant(float(k * level)) for n, k in gains.items()}
    for name, gain in gains.items():
        _check_size(f"the filter's {name.removeprefix('pid_')}, by the sample,", gain * level, 1.0)
    laws |= {pid.A: Constant((1 - q) / 2)} if pid.KD in laws else {}
    laws |= {pid.LEAK: Constant(found.leak)} if found.leak else {}
    units = [analogue.times(1 / analogue.ends[0]) for analogue in analogues]
    after, others = cascade(arrange(units), 0.0) if units else (Branch(()), {})
    variable = _assembled(laws, after, others, accuracy_db, attenuation_db)
    return replace(variable, register=Register(sample_rate))


def _assembled(
    laws: dict[str, RealLaw],
    after: Branch,
    others: dict[str, RealLaw],
    accuracy_db: float | None,
    attenuation_db: float | None,
) -> VariableFilter:
    """Build the controller from a PID section and the sections `after` it, and give it a mask.

    The gain has no peak, so a fixed controller's floor is set from its level at half the lowest
    corner. A tuned controller has no floor.
    """
    section = Section(pid.NAME, partial(pid.parallel, given=frozenset(laws)))
    network = Network((replace(after, sections=(section, *after.sections), ends=(None, None)),))
    laws, floor = laws | others, 0.0
    constants = {name: law.value for name, law in laws.items() if isinstance(law, Constant)}
    if len(constants) == len(laws):
        response = network.response(constants)
        corners = np.abs(
            np.concatenate([np.roots(c[::-1]) for s in response.branches[0][0] for c in s])
        )
        corner = corners[corners > 0].min(initial=1.0)
        level = abs(response.at(np.log([[corner / 2]])))[0, 0]
        floor = float(level * 10 ** (-max(_FLOOR_DB, attenuation_db or 0) / 20))
    mask = DeviationMask(accuracy_db or given.ACCURACY_DB, floor)
    order = len(network.graph.delays)
    return Controller(network, Register(1.0), laws, mask, order, {})
