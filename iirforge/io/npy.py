"""NumPy's .npy files, read without pickle and without trusting their headers."""

import io
import math
import warnings
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy_format
from numpy.typing import NDArray

from iirforge.model.errors import InputError

MAGIC = npy_format.MAGIC_PREFIX
PICKLED = "holds pickled objects, which iirforge never loads: save a plain array of numbers"
_LONGEST_HEADER = 4096


class Array:
    """This is the array in an open file of `size` bytes. Its rows are read only on demand."""

    def __init__(self, file: IO[bytes], size: int, source: Path | str) -> None:
        self._file = file
        head = io.BytesIO(file.read(_LONGEST_HEADER))
        try:
            with warnings.catch_warnings(action="ignore"):
                first = npy_format.read_magic(head) == (1, 0)
                read = (
                    npy_format.read_array_header_1_0 if first else npy_format.read_array_header_2_0
                )
                self.shape, self._by_column, self.dtype = read(head)
        except Exception:  # NumPy evaluates the header as Python, and lets any error through.
            raise InputError(
                f"{source} is not a NumPy array, or is damaged: write it with numpy.save"
            ) from None
        self._start, self.size = head.tell(), math.prod(self.shape)
        possible = all(type(n) is int and 0 <= n < 1 << 48 for n in self.shape)
        needed = 0 if self.dtype.hasobject else self.size * self.dtype.itemsize
        if not possible or needed > size - self._start:
            raise InputError(
                f"{source} is damaged: its header claims shape {self.shape!s:.60}, "
                f"but it has {size} bytes. Save it again"
            )

    @property
    def is_real(self) -> bool:
        return self.dtype.kind in "iuf"

    def rows(self, start: int, stop: int) -> NDArray[Any]:
        """Read the rows `start` to `stop` of a vector or a matrix, always as a matrix."""
        length, width = (*self.shape, 1, 1)[:2]
        count = min(stop, length) - start
        if self._by_column and width:
            columns = [self._values(column * length + start, count) for column in range(width)]
            return np.stack(columns, axis=1)
        return self._values(start * width, count * width).reshape(count, width)

    def _values(self, start: int, count: int) -> NDArray[Any]:
        self._file.seek(self._start + start * self.dtype.itemsize)
        return np.frombuffer(self._file.read(count * self.dtype.itemsize), self.dtype)
