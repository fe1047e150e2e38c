"""The whole filter as one ratio of polynomials, in transposed direct form II.

    w = b0 x + d1        di' = bi x - ai w + d(i+1)        y = gain w

This is the recurrence of SciPy's `lfilter`, with its signs. Every pole depends on every ai, so the
bits that the coefficients need grow with the order and with how closely the poles cluster.
"""

import numpy as np
from numpy.typing import ArrayLike

from iirforge.model.structures import df2t
from iirforge.model.structures.multiplying import Weigher
from iirforge.model.structures.network import Section
from iirforge.model.structures.rational import Built, Ratio, gained, multiplied_out

_NOISE = 1e-14


def build(sos: ArrayLike) -> Built:
    b, a, gain = multiplied_out(sos)
    ratio = Ratio(np.array(b, dtype=float), np.array(a, dtype=float))
    for side in ratio:
        # Inner terms that should cancel, as in a filter that is even about fs / 4, leave noise.
        side[1:-1] *= abs(side[1:-1]) > _NOISE * np.minimum(abs(side[:-2]), abs(side[2:]))
    weigh, last = Weigher("s1"), Weigher()
    section = Section("s1", df2t.section(ratio, weigh), order=ratio.order)
    return Built.of("direct", [gained([section], gain, last)], [weigh, last])
