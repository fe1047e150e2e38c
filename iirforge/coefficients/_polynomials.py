"""This module factors one numerator and one denominator into second-order sections."""

import math
from functools import reduce

import numpy as np

from iirforge.coefficients._choice import FIR
from iirforge.coefficients.formats.contents import Contents
from iirforge.model.arrays import Floats

MAX_ORDER = 64
_ROUNDING = 8 * np.finfo(float).eps
_AGREEMENT = 1e-7


def factored(contents: Contents, b: Floats, a: Floats) -> Floats:
    """Factor b / a into sections, and keep any delay that leading zeros of `b` stand for."""
    b, a = np.trim_zeros(b, "b"), np.trim_zeros(a, "b")
    if not len(b) or not len(a) or a[0] == 0:
        raise contents.error("has a numerator of zeros, or a denominator that begins with 0")
    if (order := max(len(b), len(a)) - 1) > MAX_ORDER:
        raise contents.error(
            f"has order {order}, and the limit for b and a is {MAX_ORDER}: export sections instead"
        )
    if order <= 2:
        return np.concatenate([_padded(b, 3), _padded(a, 3)])[None]
    b, a = b / a[0], a / a[0]
    try:
        sos = _sections(b, a)
        agrees = all(
            abs(_padded(reduce(np.convolve, rows), 3 * order) - _padded(given, 3 * order)).max()
            <= _AGREEMENT * abs(given).max()
            for rows, given in ((sos[:, :3], b), (sos[:, 3:], a))
        )
    except (ValueError, IndexError, OverflowError):
        agrees = False
    if not agrees and len(a) == 1:
        raise contents.error(f"has no feedback, so it is {FIR}")
    if not agrees:
        raise contents.error("has b and a that cannot be factored exactly: export sections instead")
    return sos


def _sections(b: Floats, a: Floats) -> Floats:
    from scipy.signal import zpk2sos

    delay = int(np.flatnonzero(b)[0])
    sos = zpk2sos(_zeros(b[delay:]), np.roots(a), b[delay])
    for _ in range(delay):
        if sos[:, 2].all():
            sos = np.vstack([sos, [1, 0, 0, 1, 0, 0]])
        row = np.flatnonzero(sos[:, 2] == 0)[0]
        sos[row, :3] = np.roll(sos[row, :3], 1)
    return sos


def _zeros(b: Floats) -> Floats:
    """Find the zeros. Those at 1 and -1 are divided out first, as repeated roots scatter."""
    exact = []
    for root in (-1.0, 1.0):
        size = abs(b)
        while len(b) > 1:
            quotient = np.cumsum(b * root ** np.arange(len(b))) * root ** np.arange(len(b))
            size = np.cumsum(size)
            if not abs(quotient[-1]) <= _ROUNDING * size[-1] < math.inf:
                break
            exact.append(root)
            b, size = quotient[:-1], size[:-1]
    return np.concatenate([exact, np.roots(b)])


def _padded(values: Floats, length: int) -> Floats:
    return np.pad(values, (0, length - len(values)))
