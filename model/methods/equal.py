"""The method of Uzunov and Stoyanov: N equal sections, each tuned by one multiplier.

The register is that multiplier. As a rule it is a, which moves a section's poles. But a highpass
edge near 0, or a lowpass edge near half the sample rate, hardly follows a; there the register sets
the damping instead. A section above second order is a cascade of smaller ones, whose tuned
multipliers are linear in the register.

A first-order section has one multiplier. A second-order one has two, or three if it has stopband
zeros. The cascade may end in one gain, constant or linear in the register, which holds the peak
within 0.1 dB of unity. A section has order 2; or more if the attenuation needs it; or 1 if only
that keeps the range. With no stopband edge there is one section.
"""

import math
from collections.abc import Iterator, Sequence
from functools import partial

from iirforge.model.equal_sections import Approximation
from iirforge.model.errors import InputError
from iirforge.model.methods import linear
from iirforge.model.methods.sweep import Layout, Tangent
from iirforge.model.structures import resonator, svf
from iirforge.model.structures.network import Branch, Section
from iirforge.model.transfer.analogue_sections import AnalogueSection
from iirforge.model.tuning.job import MAX_ORDER, MaskJob
from iirforge.model.tuning.variable import VariableFilter

_SLACK = 1e-4
"""The share of the transition, in `log_omega`, that a cascade must be able to do without."""


def candidates(
    job: MaskJob, *, allow_misses: bool = False, sections: int | None = None
) -> Iterator[VariableFilter]:
    """Yield cascades of `sections`, or of as few as will do. `job.order` is one section's."""
    order = job.order or _least_order(job, sections)
    if sections is not None and not 1 <= sections * order <= MAX_ORDER:
        raise InputError(
            f"filter.sections must be from 1 to {MAX_ORDER // order} for sections of order "
            f"{order}, not {sections}: the highest order in all is {MAX_ORDER}"
        )
    if job.selectivity is None:
        counts = range(sections or 1, (sections or 1) + 1)
    else:
        least = _approximation(job, order).count(
            job.attenuation_db, sections, MAX_ORDER // order, "filter."
        )
        counts = range(least, (sections or MAX_ORDER // order) + 1)
    ladders = [[_layout(job, order, n, damping) for n in counts] for damping in _ways(job, order)]
    # First-order sections keep their shape at every tuning, so they serve if they are sharp enough.
    if job.order is None and job.selectivity is not None:
        count = _approximation(job, 1).least(job.attenuation_db + 0.5, sections or MAX_ORDER)
        ladders += [[_layout(job, 1, sections or count, False)]] if count else []
    return linear.candidates(ladders, allow_misses=allow_misses)


def _approximation(job: MaskJob, order: int) -> Approximation:
    assert job.selectivity is not None
    return Approximation(job.family, order, job.selectivity ** (1 - _SLACK), job.ripple_db)


def _least_order(job: MaskJob, sections: int | None) -> int:
    if job.selectivity is None:
        return 2
    for order in range(2, MAX_ORDER // max(sections or 1, 1) + 1):
        if _approximation(job, order).least(job.attenuation_db, sections or MAX_ORDER // order):
            return order
    return 2


def _ways(job: MaskJob, order: int) -> list[bool]:
    """Say whether to tune by the damping. If both ways are worth trying, the likelier is first."""
    geometry = job.geometry
    passband = geometry.log_omega(geometry.width) * (-1 if geometry.inverted else 1)
    if order == 1 or passband < -0.5:
        return [False]
    return [True, False] if passband > 1 else [False, True]


def _layout(job: MaskJob, order: int, count: int, damping: bool) -> Layout:
    inverted, sections, stability = job.geometry.inverted, [], []
    for index in range(1, math.ceil(order / 2) + 1):
        name = f"q{index}"
        mix: dict[str, str | int]
        if index == 1 and order % 2:
            structure, mix = svf.first_order, {"x": 1, "lp": -1} if inverted else {"lp": 1}
            stability += resonator.stability(name, 1)
        else:
            passed, stopped = ("hp", "lp") if inverted else ("lp", "hp")
            structure, mix = resonator.second_order, {passed: 1}
            stability += resonator.stability(name, 2)
            if job.family in ("elliptic", "chebyshev2"):
                mix[stopped] = f"{name}_m"
        sections.append(Section(f"s{index}", partial(structure, name=name, mix=mix)))
    tangents = partial(_tangents, damping=damping, inverted=inverted)
    lead = f"q{len(sections)}_{'b' if damping and inverted else 'a'}"
    stop = 0.0 if order % 2 or job.family in ("butterworth", "chebyshev1") else None
    branch = Branch(tuple(sections), ends=(stop, 1.0) if inverted else (1.0, stop))
    return Layout(job, order, count, (branch,), tangents, lead, tuple(stability))


def _tangents(
    analogues: Sequence[AnalogueSection], *, damping: bool, inverted: bool
) -> dict[str, Tangent]:
    """Give each multiplier the rate that scales all poles' frequencies, or dampings, alike."""
    tangents: dict[str, Tangent] = {}
    for index, analogue in enumerate(analogues, 1):
        values = resonator.coefficients(analogue)
        a, b = values["a"], values.get("b", 0.0)
        if analogue.order == 1:
            rates = {"a": a * (1 - a)}
        elif not damping:
            rates = {"a": 2 * a * (1 - a / (2 - b))}
        else:
            # A lowpass near half the sample rate mirrors a highpass near 0: it holds 2 - a - b.
            rates = {"b": b} if inverted else {"a": b, "b": -b}
        if analogue.order == 2 and (weight := resonator.zero_weight(analogue)):
            values["m"] = weight
        tangents |= {f"q{index}_{k}": (value, rates.get(k, 0.0)) for k, value in values.items()}
    return tangents
