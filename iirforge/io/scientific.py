"""A table in `numpy.savetxt`'s default form, %.18e, read without a step for each number.

`numpy.loadtxt` takes several times as long over these 19 digits as over an integer. Here all the
numbers have one shape, so their digits are added up eight at a time, inside 64-bit words.
"""

import re

import numpy as np
from numpy.typing import NDArray

_FIRST = re.compile(r"-?\d\.\d{18}e")
_SHAPE = np.dtype(
    [("head", "<u4"), ("high", "<u8"), ("low", "<u8"), ("tail", "<u4"), ("end", "u1")]
)
"""This lays out a number as 1.23 45678901 23456789 e+01, and the character after it."""
_POWERS = np.array([10**n for n in range(20)], np.uint64)
_SCALES = np.longdouble(10) ** (np.arange(-99, 100) - 18)
_ZEROS = 0x3030303030303030


def table(text: str, width: int, delimiter: str) -> NDArray[np.float64] | None:
    """Read `text` as rows of `width` numbers, or return None if any is in another form."""
    if not (_FIRST.match(text) and text.isascii() and text.endswith("\n")):
        return None
    data = text.encode()
    characters = np.frombuffer(data, np.uint8)
    starts = np.flatnonzero(characters == ord(".")) - 1
    lengths = np.diff(starts, prepend=-_SHAPE.itemsize)
    negative = lengths > _SHAPE.itemsize
    if (
        len(starts) % width
        or starts[-1] + _SHAPE.itemsize != len(data)
        or (lengths - negative != _SHAPE.itemsize).any()
        or ((characters[starts - 1] == ord("-")) != negative).any()
    ):
        return None
    every = np.ndarray(starts[-1] + 1, f"V{_SHAPE.itemsize}", data, strides=(1,))
    found = every[starts].view(_SHAPE)
    head, tail = found["head"].astype(np.uint64), found["tail"].astype(np.uint64)
    marks, ends = tail & 0xFFFF, [ord(delimiter)] * (width - 1) + [ord("\n")]
    small = marks == int.from_bytes(b"e-", "little")
    # The exponent, three zeros, and the three digits around the point, as one more word of digits.
    rest = tail >> 16 | 0x303030 << 16 | (head & 0xFF) << 40 | head >> 16 << 48
    digits = np.stack([rest, found["high"], found["low"]]) ^ _ZEROS
    if (
        ((digits | digits + 0x0606060606060606) & 0xF0F0F0F0F0F0F0F0).any()
        or not (small | (marks == int.from_bytes(b"e+", "little"))).all()
        or (found["end"].reshape(-1, width) != ends).any()
    ):
        return None
    rest, high, low = _eight_digits(digits)
    exponent = rest // 10**6
    mantissa = (rest - exponent * 10**6) * 10**16 + high * 10**8 + low
    values = _scaled(mantissa, np.where(small, -1, 1) * exponent.view(np.int64))
    return np.copysign(values, 0.5 - negative).reshape(-1, width)


def _eight_digits(words: NDArray[np.uint64]) -> NDArray[np.uint64]:
    """Convert words of eight digits, one a byte and the first lowest, by joining neighbours."""
    for bits, power, mask in ((8, 10, 0x00FF00FF00FF00FF), (16, 100, 0x0000FFFF0000FFFF)):
        words *= 1 + (power << bits)
        words >>= bits
        words &= mask
    words *= 1 + (10_000 << 32)
    words >>= 32
    return words


def _scaled(mantissa: NDArray[np.uint64], exponent: NDArray[np.int64]) -> NDArray[np.float64]:
    if exponent.min() >= 0 and exponent.max() <= 18:
        whole, fraction = np.divmod(mantissa, _POWERS[18 - exponent])
        if not fraction.any():
            return whole.astype(float)
    # Where long doubles are wider than doubles, this restores the very number that was saved.
    return (mantissa * _SCALES[exponent + 99]).astype(float)
