"""This module makes a gain at DC or at half the sample rate exactly 0 or a power of two.

End 0 is DC and end 1 is half the sample rate. The caller judges whether the change is small enough.
"""

import math
from collections.abc import Sequence
from decimal import Decimal

import numpy as np

from iirforge.model.arrays import Floats
from iirforge.model.transfer.analogue_sections import AnalogueSection, power_of_two

_LEAST_DIGITS = 4
_FIXED_POINT_BITS = range(12, 33)


def with_zero(sections: Sequence[AnalogueSection], end: int) -> list[AnalogueSection]:
    """Put a zero at `end`, in the section that is quietest there compared with at its poles."""

    def share(section: AnalogueSection) -> float:
        sizes = np.abs([*section.ends, complex(section.at(section.frequency))])
        return float(sizes[end] / sizes.max())

    index = min(range(len(sections)), key=lambda i: share(sections[i]))
    if share(sections[index]) > 0.1:
        return list(sections)
    return [_with_gain(s, end, 0.0) if i == index else s for i, s in enumerate(sections)]


def uncertainty(sos: Floats, end: int) -> float:
    """The share by which the rounding of printed coefficients can have moved the gain at `end`.

    The poles' coefficients, which no gain has scaled, show how many digits or bits there were.
    """
    poles = sos[:, 4:].ravel().tolist()
    printed = [Decimal(repr(value)).as_tuple() for value in poles]
    digits = max(_LEAST_DIGITS, *(len(each.digits) for each in printed))
    decimals = max(_LEAST_DIGITS, *(-int(each.exponent) for each in printed))
    bits = max(value.as_integer_ratio()[1] for value in poles).bit_length() - 1
    least = 2.0**-bits if bits in _FIXED_POINT_BITS else 10.0**-decimals
    steps = np.maximum(least, 10 ** (np.floor(np.log10(abs(sos) + 1e-300)) + 1 - digits))
    errors = np.where(sos == np.rint(sos), 0, steps / 2).reshape(-1, 3).sum(axis=1)
    return float((errors / (abs(sos.reshape(-1, 3) @ [1, 1 - 2 * end, 1]) + 1e-100)).sum())


def with_power_of_two(
    sections: Sequence[AnalogueSection], end: int, tolerance: float
) -> list[AnalogueSection]:
    """Scale the cascade to a power of two at `end`, if its gain is within `tolerance` of one."""
    gain = gains(sections)[end]
    power = power_of_two(gain, tolerance)
    return [sections[0].times(power / gain), *sections[1:]] if power else list(sections)


def with_shifts_between_ends(
    sections: Sequence[AnalogueSection], tolerance: float
) -> list[AnalogueSection]:
    """If the DC gain is a power of two, snap the ratio of each section's end gains to one too."""
    if not power_of_two(gains(sections)[0], 1e-10):
        return list(sections)
    ratios = [
        power_of_two(section.ends[1] / section.ends[0], tolerance) or 0.0 for section in sections
    ]
    # A first-order section with equal ends would be no filter at all.
    if not all(ratios) or any(r == 1 == s.order for r, s in zip(ratios, sections, strict=True)):
        return list(sections)
    return [_with_gain(s, 1, s.ends[0] * ratio) for s, ratio in zip(sections, ratios, strict=True)]


def gains(sections: Sequence[AnalogueSection]) -> list[float]:
    return [math.prod(section.ends[end] for section in sections) for end in (0, 1)]


def _with_gain(section: AnalogueSection, end: int, gain: float) -> AnalogueSection:
    num = list(section.num)
    num[-end] = gain * section.den[-end]
    return AnalogueSection(tuple(num), section.den)
