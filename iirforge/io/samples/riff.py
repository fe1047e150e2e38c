"""The chunks of a WAV file: RIFF, big-endian RIFX, and RF64 or BW64 with their 64-bit sizes."""

import os
import struct
from dataclasses import dataclass

from iirforge.io.samples.source import SourceRequest

PCM, FLOAT, ALAW, ULAW = 1, 3, 6, 7
_EXTENSIBLE = 0xFFFE
_ORDERS = {b"RIFF": "<", b"RIFX": ">", b"RF64": "<", b"BW64": "<"}
_SEE_DS64 = 0xFFFFFFFF
_UNKNOWN_LENGTH = 0x7FFF0000
"""A program that writes to a pipe states a length of at least this, since it cannot go back."""
_MAX_CHUNKS = 10_000


@dataclass(frozen=True)
class RiffHeader:
    order: str
    encoding: int
    channels: int
    sample_rate: int
    width: int
    """The bytes of one sample. Its `bits` are the highest of them, unless it is `loose`."""
    bits: int
    start: int
    frames: int
    loose: bool
    """This is true if a 3-byte sample lies in 4 bytes, and the header does not say at which end."""


def read_header(request: SourceRequest) -> RiffHeader:
    file, size = request.file, os.fstat(request.file.fileno()).st_size
    head = file.read(12)
    if (order := _ORDERS.get(head[:4])) is None or not b"WAVE".startswith(head[8:]):
        raise request.error("is not a WAV file, despite its name: convert it to one")
    bodies: dict[bytes, bytes] = {}
    data, at = None, 12
    for _ in range(_MAX_CHUNKS):
        file.seek(min(at, size))
        if len(chunk := file.read(48)) < 8 or (data and b"fmt " in bodies):
            break
        name, length = struct.unpack_from(f"{order}4sI", chunk)
        bodies.setdefault(name, chunk[8 : 8 + length])
        if name == b"data":
            if not length and struct.unpack_from(f"{order}I", head, 4)[0] <= at:
                length = _UNKNOWN_LENGTH  # The recorder never came back to its header.
            length = _data_length(request, length, bodies.get(b"ds64"), size - at - 8)
            data = at + 8, length
        at += 8 + length + length % 2
    if data is None or len(fmt := bodies.get(b"fmt ", b"")) < 16:
        raise request.error("is cut short or damaged: it has no samples, or not their format")
    encoding, channels, rate, _, frame, bits = struct.unpack_from(f"{order}HHIIHH", fmt)
    width = -(-bits // 8)
    if encoding == _EXTENSIBLE and len(fmt) == 40:
        valid, _, encoding = struct.unpack_from(f"{order}HII", fmt, 18)
        bits = valid or bits
    if encoding not in (PCM, FLOAT, ALAW, ULAW):
        raise request.error(f"is compressed, in format {encoding:#x}: convert it to PCM or float")
    widths = {PCM: range(1, 9), FLOAT: (4, 8)}.get(encoding, (1,))
    frame = max(frame, width * channels)  # A smaller one can only be its writer's slip.
    if loose := encoding == PCM and width == 3 and frame == 4 * channels:
        width = 4
    if width not in widths or not channels or frame != width * channels:
        raise request.error(
            f"is damaged: {channels} channel(s) of {bits} bits do not fill its frames of {frame} "
            "bytes. Save it from an audio editor"
        )
    return RiffHeader(
        order, encoding, channels, rate, width, bits, data[0], data[1] // frame, loose
    )


def _data_length(request: SourceRequest, stated: int, ds64: bytes | None, present: int) -> int:
    if stated == _SEE_DS64 and ds64 is not None and len(ds64) >= 16:
        (stated,) = struct.unpack_from("<q", ds64, 8)
        if stated <= 0:
            return present
    elif stated >= _UNKNOWN_LENGTH > present:
        return present
    if present + 1 < stated:  # Some writers count the byte that pads an odd length.
        raise request.error(
            f"is cut short: it has {present} of its {stated} bytes of samples. "
            "Copy it again, or save it from an audio editor"
        )
    return min(stated, present)
