"""The sections of a raw loadable core: direct forms whose coefficients are fields of the word.

A field's code counts steps from its least value, so it is two's complement with the top bit
inverted. The feedback coefficients are held negated, so that the hardware only adds.
"""

import math
from functools import partial

import numpy as np

from iirforge.model.structures import direct, sections
from iirforge.model.structures.network import Section
from iirforge.model.transfer.analogue_sections import AnalogueSection
from iirforge.model.tuning.deviation import as_error
from iirforge.model.tuning.load_limits import RAW_PARTS, Loadable
from iirforge.model.tuning.register import Field, Register, warp
from iirforge.model.tuning.variable import Linear, RealLaw

_FLOOR = 10 ** (-30 / 20)
"""The steps keep a notch accurate down to this level."""
_BETWEEN = 32
"""A section may amplify so much more than the whole filter, to restore what others have cut."""


def spare_gain(limits: Loadable) -> float:
    """Return the greatest gain that one section, or all those after it, is sized for."""
    return 10 ** (limits.max_gain_db / 20) * (_BETWEEN if limits.sections > 1 else 1)


def extreme_poles(sample_rate: float, limits: Loadable) -> list[tuple[float, ...]]:
    """List the denominators in p whose poles lie nearest to z = 1, and to z = -1."""
    ends = np.exp(warp("log_tan", np.array(limits.frequency) / sample_rate)).tolist()
    return [(g * g, g / q, 1.0) for g in ends for q in (limits.max_q, 0.5)]


def steps(sample_rate: float, limits: Loadable) -> tuple[float, float]:
    """Choose the steps of b and of a, against the least that 1 + a1 / z + a2 / z^2 can be."""
    least = min(
        4 * min(low, 1, middle * math.sqrt(low) / (1 + low)) / (low + middle + 1)
        for low, middle, _ in extreme_poles(sample_rate, limits)
    )
    allowed = least * as_error(limits.accuracy_db) / math.sqrt(limits.sections)
    # Each coefficient errs by half a step, and there are three of b and two of a.
    b, a = (2.0 ** math.floor(math.log2(allowed * share)) for share in (_FLOOR / 1.5, 0.9))
    return b, a


def fields(sample_rate: float, limits: Loadable) -> list[Field]:
    """Make every section's fields. No b is above twice its section's peak gain."""
    b_step, a_step = steps(sample_rate, limits)
    b = 2.0 ** math.ceil(math.log2(2.001 * spare_gain(limits))), b_step
    found = []
    for index in range(limits.sections):
        sizes = zip(limits.names(index), (b, b, b, (2.0, a_step), (1.0, a_step)), strict=True)
        for name, (most, step) in sizes:
            count, ends = round(2 * most / step), (-most, most - step)
            found.append(Field(name, "linear", (0, count - 1), ends, ends, count // 2, ""))
    return found


def cascade(register: Register, limits: Loadable) -> tuple[list[Section], dict[str, RealLaw]]:
    """Return the sections, and the laws by which each coefficient is its field."""
    found, laws = [], dict[str, RealLaw]()
    for index in range(limits.sections):
        names = [f"s{index + 1}_{part}" for part in RAW_PARTS]
        found.append(Section(f"s{index + 1}", partial(direct.first_form, coefficients=names)))
        for name, field in zip(names, map(register.field, limits.names(index)), strict=True):
            step = -2 * field.values[0] / field.count
            laws[name] = Linear(field.name, field.values[0], step, round(-math.log2(step)))
    return found, laws


def values(stage: AnalogueSection) -> list[float]:
    """Return what the fields of a section hold for `stage`."""
    b0, b1, b2, _, a1, a2 = sections.from_stages([stage])[0].tolist()
    return [b0, b1, b2, -a1, -a2]
