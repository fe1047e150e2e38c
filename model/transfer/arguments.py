"""Checks of the design library's arguments. Each message begins with the argument's name."""

import math
from collections.abc import Collection
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from iirforge.model.arrays import Floats
from iirforge.model.errors import InputError

_CLOSEST = 1e-8


def shown(values: ArrayLike) -> str:
    """Format numbers for a message."""
    flat = np.ravel(values)
    text = ", ".join(f"{value:.12g}" for value in flat[:12]) + (", ..." if len(flat) > 12 else "")
    return text if len(flat) == 1 else f"[{text}]"


def numbers(name: str, given: ArrayLike, *, real: bool = True) -> NDArray[Any]:
    """Check a finite array of any shape, and return floats unless it may be and is complex."""
    try:
        values = np.asarray(given)
    except ValueError:
        values = np.asarray(None)
    if values.dtype.kind not in ("iuf" if real else "iufc"):
        raise InputError(f"{name} must be {'real ' * real}numbers, not {given!r:.60}")
    if not np.isfinite(values).all():
        raise InputError(f"{name} must be finite, not {shown(values)}")
    return values.astype(complex) if values.imag.any() else values.real.astype(float)


def vector(name: str, given: ArrayLike, *, real: bool = True, least: int = 1) -> NDArray[Any]:
    values = np.atleast_1d(numbers(name, given, real=real))
    if values.ndim != 1 or len(values) < least:
        wanted = f"a flat list of at least {least} number(s)" if least else "a flat list"
        raise InputError(f"{name} must be {wanted}, not of shape {values.shape}")
    return values


def positive(name: str, given: float, below: float = math.inf) -> float:
    values = numbers(name, given)
    if values.ndim or not 0 < values < below:
        rule = "above 0" + (f" and below {below:g}" if below < math.inf else "")
        raise InputError(f"{name} must be one number {rule}, not {shown(values)}")
    return float(values)


def whole(name: str, given: int, least: int, most: int) -> int:
    if isinstance(given, bool) or not isinstance(given, Integral) or not least <= given <= most:
        raise InputError(f"{name} must be a whole number from {least} to {most}, not {given!r:.60}")
    return int(given)


def choice(name: str, given: str, choices: Collection[str]) -> None:
    if not isinstance(given, str) or given not in choices:
        wanted = " or ".join(f'"{each}"' for each in choices)
        raise InputError(f"{name} must be {wanted}, not {given!r:.60}")


def radians(name: str, given: ArrayLike, fs: float) -> Floats:
    """Check frequencies of any shape and range, and convert them to radians a sample."""
    return 2 * np.pi * numbers(name, given) / positive("fs", fs)


def angles(
    name: str,
    given: ArrayLike,
    fs: float,
    *,
    count: int | None = None,
    most: int = 32,
    signed: bool = False,
    closed: bool = False,
    ascending: bool = True,
) -> Floats:
    """Check frequencies between 0 (`signed`: -fs/2) and fs/2, and convert to radians a sample.

    The ends themselves are allowed only if `closed`.
    """
    values, high = vector(name, given), positive("fs", fs) / 2
    low = -high if signed else 0.0
    if count is not None and len(values) != count:
        wanted = "one frequency" if count == 1 else f"{count} frequencies"
        raise InputError(f"{name} must be {wanted}, not {shown(values)}")
    if len(values) > most:
        raise InputError(f"{name} must have at most {most} frequencies, not {len(values)}")
    inside = (low <= values) & (values <= high) if closed else (low < values) & (values < high)
    if not inside.all():
        span = f"from {low:g} to" if closed else f"strictly between {low:g} and"
        raise InputError(
            f"{name} must lie {span} half the sample rate, {high:g}, "
            f"not at {shown(values[~inside])}"
        )
    if not closed and min(values.min() - low, high - values.max()) < _CLOSEST * high:
        raise InputError(
            f"{name} must keep {_CLOSEST * high:g} away from {low:g} and from {high:g} for double "
            f"precision to hold the filter, not lie at {shown(values)}"
        )
    if ascending and (np.diff(values) <= 1e-12 * high).any():
        raise InputError(f"{name} must ascend, with no value repeated, not {shown(values)}")
    return np.pi * values / high


def angle(name: str, given: ArrayLike, fs: float, *, anywhere: bool = False) -> float:
    """Convert one frequency to radians a sample: an edge, or a point `anywhere` on the circle."""
    return float(angles(name, given, fs, count=1, signed=anywhere, closed=anywhere)[0])
