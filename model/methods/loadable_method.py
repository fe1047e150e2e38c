"""A core that takes any filter within some limits: each section is five fields of the word.

They are its poles' frequency and Q, in logarithmic codes, and the weights of x, bp and lp. No word
is unstable, whoever computes it. The law is that of an equaliser's band, and a `cutoff` adds to
every frequency. A raw core has the fields of `raw_sections` instead.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import zip_longest

import numpy as np
from numpy.polynomial import polynomial
from numpy.typing import ArrayLike

from iirforge.model.errors import UnreachableError
from iirforge.model.methods import given, raw_sections
from iirforge.model.methods.cascade import tap_weights
from iirforge.model.structures.network import Branch, Network, Section
from iirforge.model.transfer import analogue_sections
from iirforge.model.transfer.analogue_sections import AnalogueSection
from iirforge.model.transfer.response import with_extrema
from iirforge.model.tuning.deviation import DeviationMask, as_error
from iirforge.model.tuning.fields import on_grid
from iirforge.model.tuning.free import FreeSection, Logarithm
from iirforge.model.tuning.job import Geometry
from iirforge.model.tuning.kinds import LoadableFilter
from iirforge.model.tuning.load_limits import GAIN_SLACK_DB, SLACK, TAPS, Loadable
from iirforge.model.tuning.register import Field, Register, unwarp, warp
from iirforge.model.tuning.variable import Linear, RealLaw, VariableFilter

KEY = "tuning.loadable"
_MOST_WEIGHT_BITS = 48
_AT_ORIGIN = (1.0, 1.0)
"""This polynomial in p has its root at z = 0."""
Arrange = Callable[[Sequence[AnalogueSection]], Sequence[AnalogueSection]]


def _apart(sample_rate: float, limits: Loadable) -> float:
    """Return the ratio of tan(pi f / fs) between the two ends of the range of frequencies."""
    return math.exp(np.ptp(warp("log_tan", np.array(limits.frequency) / sample_rate)))


def spare_gain(sample_rate: float, limits: Loadable) -> float:
    """How far one section may have to amplify, to restore what those before it have cut.

    The widest bandstop sets it: its zeros are halfway between its poles.
    """
    return max(_apart(sample_rate, limits), 32 * 10 ** (limits.max_gain_db / 20))


def steps(sample_rate: float, limits: Loadable) -> tuple[float, float, float]:
    """Choose the steps of ln g, ln d and the weights: powers of two that share the accuracy."""
    share, sharp = as_error(limits.accuracy_db) / math.sqrt(limits.sections), max(limits.max_q, 2.0)
    parts = (32 * sharp, 64, max(256 * sharp, 4 * _apart(sample_rate, limits)))
    g, d, weight = (2.0 ** math.floor(math.log2(share / part)) for part in parts)
    return g, d, weight


def candidates(
    sos: ArrayLike, limits: Loadable, geometry: Geometry, arrange: Arrange
) -> Iterator[VariableFilter]:
    """Yield the core with `sos` loaded at reset, in each order of its sections that fits."""
    register = _register(limits, geometry)
    stages, gain = within_limits(register, sos)
    free = [_section(register, limits, i) for i in range(0 if limits.raw else limits.sections)]
    sections, laws = _cascade(register, free) if free else raw_sections.cascade(register, limits)
    for positions in encodings(register, stages, gain, arrange):
        nominal = {field.name: field.reset for field in register.fields} | positions
        fields = (replace(field, reset=round(nominal[field.name])) for field in register.fields)
        yield LoadableFilter(
            Network((Branch(tuple(sections)),)),
            replace(register, fields=tuple(fields)),
            laws,
            mask(limits, stages, gain),
            2 * limits.sections,
            nominal,
            tuple(free),
        )


def _cascade(
    register: Register, free: Sequence[FreeSection]
) -> tuple[list[Section], dict[str, RealLaw]]:
    """Return the sections, and the laws by which each weight is its field."""
    limits, laws = register.loadable, dict[str, RealLaw]()
    assert limits
    for index, section in enumerate(free):
        for tap, name in zip(TAPS, limits.names(index)[2:], strict=True):
            step, lowest = steps(register.sample_rate, limits)[2], register.field(name).values[0]
            laws[f"{section.name}_m{tap}"] = Linear(name, lowest, step, round(-math.log2(step)))
    return [section.section for section in free], laws


def mask(limits: Loadable, stages: Sequence[AnalogueSection], gain: float) -> DeviationMask:
    """Make the usual mask for a given filter, but count no sidelobe as deeper than 100 dB."""
    floors = [given.floor_of(stages, depth) for depth in (None, 100)] if stages else [1.0]
    floor = abs(gain) * max(floors)
    return DeviationMask(limits.accuracy_db, floor or 1.0)


def _register(limits: Loadable, geometry: Geometry) -> Register:
    rate, (g_step, d_step, weight_step) = geometry.sample_rate, steps(geometry.sample_rate, limits)
    if limits.raw:
        fields = raw_sections.fields(rate, limits)
        _check_size("coefficients", fields[0].count)
        return Register(rate, tuple(fields), loadable=limits)
    fields = []
    if span := geometry.ranges.get("cutoff"):
        step = g_step * 2 ** max(0, math.floor(math.log2(geometry.tolerance / g_step)))
        origin = geometry.log_omega(geometry.width)
        fields.append(on_grid("cutoff", "log_tan", span, geometry.width, step, rate, origin=origin))
    # Two real poles at the ends of the range have the greatest damping.
    q_span = (0.5 / math.cosh(math.log(_apart(rate, limits)) / 2), limits.max_q)
    most = 2.0 ** math.ceil(math.log2(spare_gain(rate, limits)))
    count = round(2 * most / weight_step)
    _check_size("weights", count)
    ends = (-most, most - weight_step)
    for index in range(limits.sections):
        frequency, q, *taps = limits.names(index)
        low = limits.frequency[0]
        fields.append(on_grid(frequency, "log_tan", limits.frequency, low, g_step, rate, key=KEY))
        fields.append(on_grid(q, "log", q_span, 0.5, d_step, unit="", key=KEY))
        fields += [Field(tap, "linear", (0, count - 1), ends, ends, count // 2, "") for tap in taps]
    return Register(rate, tuple(fields), loadable=limits)


def _check_size(what: str, codes: int) -> None:
    if codes > 1 << _MOST_WEIGHT_BITS:
        raise UnreachableError(
            f"size: a section's {what} would need {codes.bit_length() - 1} bits, and the most is "
            f"{_MOST_WEIGHT_BITS}; lower {KEY}.max_q or max_gain_db, narrow {KEY}.frequency, or "
            "raise filter.accuracy_db"
        )


def _section(register: Register, limits: Loadable, index: int) -> FreeSection:
    frequency, q = (register.field(name) for name in limits.names(index)[:2])
    (g_step, d_step, _), name = steps(register.sample_rate, limits), f"s{index + 1}"
    g = Logarithm(frequency.values[0], g_step, ((frequency.name, 1),))
    for cutoff in register.knobs:
        weight = round(np.ptp(cutoff.values) / cutoff.highest / g_step)
        offset = g.offset - g_step * weight * cutoff.reset
        g = Logarithm(offset, g_step, (*g.weights, (cutoff.name, weight)))
    d = Logarithm(-q.values[0], d_step, ((q.name, -1),))
    return FreeSection(name, g, d, {tap: f"{name}_m{tap}" for tap in TAPS})


def within_limits(register: Register, sos: ArrayLike) -> tuple[list[AnalogueSection], float]:
    """Convert `sos` to second-order stages and a gain, or refuse it if it passes a limit."""
    limits = register.loadable
    assert limits
    found, gain = given.factored(sos)
    stages = _second_order(found, raw=limits.raw)
    if len(stages) > limits.sections:
        raise UnreachableError(
            f"sections: the filter has {len(stages)}, and this core takes {limits.sections}; "
            f"lower its order, or raise {KEY}.sections and build again"
        )
    low, high = limits.frequency
    for stage in found:
        if (q := 1 / (stage.damping or 2)) > limits.max_q * (1 + SLACK):
            raise UnreachableError(
                f"max_q: the filter has poles with a Q of {q:.6g}, and this core takes up to "
                f"{limits.max_q:g}; widen its sharpest feature, or raise {KEY}.max_q and "
                "build again"
            )
        sizes = abs(polynomial.polyroots(stage.den))
        for hz in register.sample_rate * unwarp("log_tan", np.log(sizes)):
            if not low * (1 - SLACK) <= hz <= high * (1 + SLACK):
                raise UnreachableError(
                    f"frequency: the filter has a pole at {hz:.6g} Hz, and this core takes them "
                    f"from {low:g} to {high:g} Hz; move it, or widen {KEY}.frequency and "
                    "build again"
                )
    peak_db = 20 * math.log10(max(abs(gain), 1e-30))
    if stages:
        response = given.as_response(stages)
        peak_db += float(with_extrema(response.level_db, response.grid())[1].max())
    if peak_db > limits.max_gain_db + GAIN_SLACK_DB:
        raise UnreachableError(
            f"max_gain_db: the filter peaks at {peak_db:.4g} dB, and this core takes up to "
            f"{limits.max_gain_db:g} dB; scale it down, or raise {KEY}.max_gain_db and build again"
        )
    return stages, gain


def _second_order(stages: Sequence[AnalogueSection], *, raw: bool) -> list[AnalogueSection]:
    """Pair up first-order stages. One left over gets a pole and a zero that cancel.

    In a `raw` core they lie at z = 0, which leaves the coefficients as they were given.
    """
    paired, lone = list(stages), [i for i, stage in enumerate(stages) if stage.order == 1]
    for first, second in zip_longest(lone[::2], lone[1::2]):
        one = stages[first]
        spare = _AT_ORIGIN if raw else one.den
        other = AnalogueSection(spare, spare) if second is None else stages[second]
        sides = (np.convolve(one.num, other.num), np.convolve(one.den, other.den))
        paired[first] = AnalogueSection(*(tuple(side.tolist()) for side in sides))
    return [stage for stage in paired if stage.order == 2]


def encodings(
    register: Register, stages: Sequence[AnalogueSection], gain: float, arrange: Arrange
) -> Iterator[dict[str, float]]:
    """Yield the sections' unrounded codes, with the stages in their own order, then a better."""
    refusals, tried = [], list[Sequence[AnalogueSection]]()
    for order in (list, arrange) if stages else (list,):
        if (ordered := list(order(stages))) not in tried:
            tried.append(ordered)
            try:
                yield _positions(register, ordered, gain)
            except UnreachableError as refusal:
                refusals.append(refusal)
    if len(refusals) == len(tried):
        raise refusals[-1]


def _positions(
    register: Register, stages: Sequence[AnalogueSection], gain: float
) -> dict[str, float]:
    """Encode the stages, with powers of two that bring each partial cascade's peak near 1."""
    limits = register.loadable
    assert limits
    omega = np.array([1e-30, 1e30, *(stage.frequency for stage in stages)])
    positions, scale = dict[str, float](), 1.0
    for index in range(limits.sections):
        fields = [register.field(name) for name in limits.names(index)]
        stage, factor = None, 1.0 if index else gain
        if index < len(stages):
            so_far = abs(analogue_sections.response(stages[: index + 1], omega)).max()
            wanted = 2.0 ** -round(math.log2(so_far)) if index + 1 < len(stages) else gain
            stage, scale = stages[index].times(wanted / scale), wanted
        if limits.raw:
            values = raw_sections.values(stage) if stage else [factor, 0.0, 0.0, 0.0, 0.0]
        else:
            idle = [float(np.mean(fields[0].values)), math.log(0.5), factor, 0.0, 0.0]
            values = _poles_and_weights(stage) if stage else idle
        weights = values[:3] if limits.raw else values[2:]
        if (largest := max(map(abs, weights))) > (most := fields[2].values[1]):
            raise UnreachableError(
                f"max_gain_db: one section of the filter must amplify by {largest:.4g} what others "
                f"cut, and this core allows {most:.4g}; raise {KEY}.max_gain_db by "
                f"{math.ceil(20 * math.log10(largest / most))} and build again"
            )
        positions |= {f.name: f.position(v) for f, v in zip(fields, values, strict=True)}
    return positions


def _poles_and_weights(stage: AnalogueSection) -> list[float]:
    weights, poles = tap_weights(stage), [math.log(stage.frequency), -math.log(stage.damping or 2)]
    return [*poles, *(weights.get(tap, 0.0) for tap in TAPS)]
