"""This module converts the numbers in a file to the codes of the core's input."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from iirforge.io.samples import offsets
from iirforge.io.samples.source import SampleBlock, Source, SourceRequest
from iirforge.model.arrays import Integers
from iirforge.model.errors import InputError
from iirforge.quant.coding import Coding


def codes(request: SourceRequest, source: Source) -> Iterator[tuple[Integers, float]]:
    """Yield blocks of codes, each with the share of the file that has been read."""
    coding = request.port.coding
    scale = request.options.full_scale or source.full_scale or _evident_scale(request, source)
    start = 0
    for block in source.blocks(scale is not None):
        values = block.values
        if scale is None:
            _check_codes(request, block, start)
            if not start:
                source.notes += offsets.warnings(request, values, source.word_bits)
        else:
            values = _rounded(_levels(request, block, start, scale), coding)
        yield values.astype(np.int64, copy=False), block.done
        start += len(values)


def _evident_scale(request: SourceRequest, source: Source) -> float | None:
    """Read until it is clear whether the numbers are fractions (return 1) or codes (None)."""
    coding, ones = request.port.coding, False
    for block in source.blocks(True):
        values = block.values
        if values.dtype.kind == "f" and (values != np.rint(values)).any():
            if (abs(values) > 1).any() and _mostly_whole(values) and not source.measured:
                return None  # Codes with a slip among them, which will be named.
            source.notes.append(f"Took 1.0 in {request.path} for full scale")
            return 1.0
        if not (values.min() >= -1 and values.max() <= 1):
            if not source.measured:
                return None
            ones = True
            break
        ones |= (values.dtype.kind == "f" or source.measured) and bool(values.any())
    if ones and (coding.bits > 2 or source.measured):
        raise request.error(
            "has whole numbers that may be levels or codes: give the level of full scale, "
            f"as in --full-scale 1, or --full-scale {-coding.format.lowest} for signed codes"
        )
    return None


def _mostly_whole(values: NDArray[Any]) -> bool:
    return bool(np.mean(values == np.rint(values)) > 0.5)


def _check_codes(request: SourceRequest, block: SampleBlock, start: int) -> None:
    values, coding = block.values, request.port.coding
    if values.dtype.kind == "f" and (broken := values != np.rint(values)).any():
        problem = "not an integer: mend it, or give the level of full scale with --full-scale"
        raise _fault(request, block, start, broken, problem)
    if not coding.lowest <= values.min().item() <= values.max().item() <= coding.highest:
        outside = (values < coding.lowest) | (values > coding.highest)
        problem = f"but {coding.rule}. Or set --full-scale"
        if coding.signed and values.min() >= 0:
            if request.path.suffix.lower() != ".npy":
                problem += ", or --word-bits if these are words of two's complement"
            problem += f". If they are offset binary, {offsets.MEND}"
        raise _fault(request, block, start, outside, problem)


def _levels(
    request: SourceRequest, block: SampleBlock, start: int, scale: float
) -> NDArray[np.float64]:
    low = 0 if request.port.coding.kind == "unsigned" else -scale
    values = block.values.astype(float, copy=False)
    if not (inside := (low <= values) & (values <= scale)).all():
        problem = (
            f"but the input's range is {low:g} to {scale:g}; scale the signal to fit, "
            "or give the level of full scale with --full-scale"
        )
        raise _fault(request, block, start, ~inside, problem)
    return values / scale


def _rounded(levels: NDArray[np.float64], coding: Coding) -> Integers:
    if coding.kind == "bipolar":
        return (levels > 0).astype(np.int64)
    values = np.minimum(np.rint(levels * -coding.format.lowest), coding.format.highest)
    return coding.encode(values.astype(np.int64))


def _fault(
    request: SourceRequest, block: SampleBlock, start: int, where: NDArray[np.bool_], problem: str
) -> InputError:
    row, column = np.argwhere(where)[0]
    value = block.values[row, column].item()
    text = f"is {value if isinstance(value, int) else format(value, '.9g')}, {problem}"
    if block.lines is None:
        return InputError(f"{request.path}: sample {start + row} {text}")
    return request.error_at(block.lines[row], f"the sample {text}")
