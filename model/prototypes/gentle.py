"""The two lowpasses that instruments use, because their step responses hardly overshoot.

`bessel` has the flattest delay that its order allows. `rc` is equal real poles, as in a row of
buffered resistors and capacitors, and never overshoots. The loss of both rises with frequency.
"""

import math
from functools import cache

import numpy as np
from scipy import optimize, signal

from iirforge.model.transfer.analogue_sections import AnalogueSection, from_lowpass


@cache
def sections(family: str, order: int) -> tuple[AnalogueSection, ...]:
    """Return the lowpass with a gain of 1 at DC, and poles whose geometric mean is 1."""
    if family == "rc":
        return (AnalogueSection((1.0, 0.0), (1.0, 1.0)),) * order
    zeros, poles, gain = signal.besselap(order)
    return tuple(from_lowpass(np.asarray(zeros) + 0j, np.atleast_1d(poles) + 0j, gain))


def edge(family: str, order: int, loss_db: float) -> float:
    """Find the frequency at which the lowpass of `sections` loses `loss_db`."""

    def excess(log_omega: float) -> float:
        square, total = math.exp(2 * log_omega), 0.0
        for section in sections(family, order):
            _, first, second = (*section.den, 0.0)[:3]
            total += math.log1p(square * (first**2 - 2 * second + second**2 * square))
        return 10 * total / math.log(10) - loss_db

    return math.exp(optimize.brentq(excess, -20, 40, xtol=1e-14))
