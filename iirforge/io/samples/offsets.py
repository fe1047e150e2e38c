"""This module warns when the codes for a signed input look like offset binary."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from iirforge.io.samples.source import SourceRequest

MEND = 'build the core with data.input_format = "offset"'
_FEWEST_LEVELS = 8
"""A signal needs this many levels to be judged: a square wave looks alike in both codings."""
_CONVERTER_BITS = range(8, 33, 2)


def warnings(request: SourceRequest, codes: NDArray[Any], word_bits: int) -> list[str]:
    """Warn if a column looks like offset binary. `word_bits` is its width if read as words."""
    for column in codes.T.astype(float) if request.port.coding.signed else ():
        bits = word_bits if _jumps_at_zero(column, word_bits) else _centred_width(column)
        if bits and len(np.unique(column)) >= _FEWEST_LEVELS:
            width = f" and data.input_bits = {bits}" * (bits != request.port.coding.bits)
            return [
                f"warning: the samples of {request.path} look like {bits}-bit offset binary, but "
                f"were read as signed. If {1 << bits - 1} stands for zero, {MEND}{width}"
            ]
    return []


def _jumps_at_zero(column: NDArray[np.float64], bits: int) -> bool:
    """Whether the signal would be far smoother with the top bit of each word inverted."""
    if not bits:
        return False
    inverted = column - np.copysign(2.0 ** (bits - 1), column)
    return bool(4 * np.square(np.diff(inverted)).sum() < np.square(np.diff(column)).sum())


def _centred_width(column: NDArray[np.float64]) -> int:
    """Return the width of the converter whose middle code the signal swings about, or else 0."""
    low, high = column.min(), column.max()
    bits = int(high).bit_length()
    if low < 0 or bits not in _CONVERTER_BITS or low >= (middle := 2 ** (bits - 1)):
        return 0
    return (
        bits
        if min(abs(column.mean() - middle), abs((low + high) / 2 - middle)) < middle / 32
        else 0
    )
