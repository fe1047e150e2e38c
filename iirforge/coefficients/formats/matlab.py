"""The numeric matrices in a MAT-file of versions 5 to 7, and those in its structs.

SciPy's reader inflates a variable to any size, and a damaged type code can crash the interpreter,
so the little that is needed of the format is read here.
"""

import math
import struct
import zlib
from collections.abc import Iterator

import numpy as np

from iirforge.coefficients.formats.contents import (
    MAX_ARRAY_BYTES,
    MAX_DEPTH,
    MAX_NUMBERS,
    NOT_REAL,
    TOO_LARGE,
    Contents,
)

_ORDERS = {b"\x00\x01IM": "<", b"\x01\x00MI": ">"}
_TYPES = {
    1: "i1",
    2: "u1",
    3: "i2",
    4: "u2",
    5: "i4",
    6: "u4",
    7: "f4",
    9: "f8",
    12: "i8",
    13: "u8",
}
_COMPRESSED = 15
_NUMERIC_CLASSES = range(6, 16)
_STRUCT_CLASS = 2
_OBJECT_CLASS = 17
_COMPLEX = 0x800
_MAX_STRUCT_BYTES = 8 * MAX_ARRAY_BYTES


def is_mat(data: bytes) -> bool:
    return data[124:128] in _ORDERS or data.startswith(b"MATLAB 7.3 MAT-file")


def read(contents: Contents, data: bytes) -> None:
    if (order := _ORDERS.get(data[124:128])) is None:
        raise contents.error("is a MAT-file of version 7.3: save it again with the option '-v7'")
    contents.gain_apart = True
    try:
        for count, (kind, body) in enumerate(_elements(memoryview(data)[128:], order, True), 1):
            contents.check_count(count)
            if kind == _COMPRESSED:
                inflater = zlib.decompressobj()
                body = memoryview(inflater.decompress(body, _MAX_STRUCT_BYTES))[8:]
                if not inflater.eof and len(body) + 8 < _MAX_STRUCT_BYTES:
                    raise EOFError
            _matrix(contents, body, order)
    except (EOFError, struct.error, zlib.error):
        raise contents.error("is a damaged MAT-file: save it again") from None


def _elements(data: memoryview, order: str, whole: bool) -> Iterator[tuple[int, memoryview]]:
    """Yield each element's type and bytes. Unless `whole` is set, the last may be cut short."""
    at = 0
    while at < len(data):
        kind, size = struct.unpack_from(f"{order}II", data, at)
        if kind >> 16:  # A small element shares its first word between its size and its type.
            yield kind & 0xFFFF, data[at + 4 : at + 8][: kind >> 16]
            at += 8
            continue
        if whole and at + 8 + size > len(data):
            raise EOFError
        yield kind, data[at + 8 : at + 8 + size]
        at += 8 + size + (0 if kind == _COMPRESSED else -size % 8)


def _matrix(contents: Contents, body: memoryview, order: str, path: tuple[str, ...] = ()) -> None:
    """Read one variable. A struct's field has no name of its own, so it is given its `path`."""
    parts = _elements(body, order, False)

    def part() -> tuple[int, memoryview]:
        if (found := next(parts, None)) is None:
            raise EOFError
        return found

    (flags,) = struct.unpack_from(f"{order}I", part()[1])
    if flags & 0xFF == _OBJECT_CLASS:
        return
    sizes = part()[1][:12]
    shape = struct.unpack(f"{order}{len(sizes) // 4}I", sizes)
    own = bytes(part()[1][:64]).decode("latin-1")
    if not (own or path):
        return  # MATLAB's own store for objects.
    scope, name = path[:-1], path[-1] if path else own
    if flags & 0xFF == _STRUCT_CLASS and shape == (1, 1) and len(scope) < MAX_DEPTH:
        if len(body) + 8 == _MAX_STRUCT_BYTES:
            return contents.skip(name, TOO_LARGE, scope)
        (length,), fields = struct.unpack_from(f"{order}I", part()[1]), part()[1]
        for count, at in enumerate(range(0, len(fields), max(1, length))):
            contents.check_count(count)
            field = bytes(fields[at : at + min(length, 64)]).partition(b"\0")[0].decode("latin-1")
            if value := part()[1]:
                _matrix(contents, value, order, (*scope, name, field))
    elif flags & 0xFF not in _NUMERIC_CLASSES or flags & _COMPLEX:
        contents.skip(name, NOT_REAL, scope)
    elif len(shape) != 2 or max(math.prod(shape), *shape) > MAX_NUMBERS:
        contents.skip(name, TOO_LARGE, scope)
    else:
        kind, values = part()
        if kind not in _TYPES or len(values) != math.prod(shape) * int(_TYPES[kind][1]):
            raise EOFError
        array = np.frombuffer(values, order + _TYPES[kind]).reshape(shape, order="F")
        contents.add(name, array, scope)
