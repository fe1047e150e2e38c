"""The one place where a user's bytes become text."""

import codecs
import io
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from iirforge.model.errors import InputError

_BLOCK = 1 << 18
_MARKS = {  # UTF-32's little-endian mark begins with UTF-16's, so it comes first.
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}
_CONTROL = bytes([*range(9), *range(0x0E, 0x1A), *range(0x1B, 0x20)])
# Bytes that are not UTF-8 are read as Windows-1252. Keys and numbers are ASCII in every code page,
# so another page changes only the spelling of comments and titles.
_TIDY: dict[int, str | None] = {
    **{0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)},
    0xFEFF: None,
    0x200B: None,
}
_KNOWN = {
    b"PK\x03\x04": "a zip archive or a workbook; save the sheet as CSV",
    b"\xd0\xcf\x11\xe0": "a workbook or a document; save it as CSV or plain text",
    b"\x1f\x8b": "compressed; unpack it first",
    b"RIFF": "a WAV file; its name must end in .wav",
    b"\x93NUMPY": "a NumPy array; its name must end in .npy",
    b"{\\rtf": "rich text; save it as plain text",
    b"%PDF-": "a PDF document",
}


def blocks(file: BinaryIO, path: Path, longest_line: int) -> Iterator[str]:
    """Yield the text of `file` in blocks of whole lines, each line ending in "\\n"."""
    head = file.read(4096)
    file.seek(0)
    for magic, what in _KNOWN.items():
        if head.startswith(magic):
            raise InputError(f"{path} is not plain text: it is {what}")
    encoding = _encoding(head)
    errors = "surrogateescape" if encoding == "utf-8" else "strict"
    decoder = io.IncrementalNewlineDecoder(codecs.getincrementaldecoder(encoding)(errors), True)
    rest = ""
    while True:
        raw = file.read(_BLOCK)
        try:
            text = decoder.decode(raw, final=not raw)
        except UnicodeError:
            raise InputError(
                f"{path} begins as {encoding.upper()} text but is damaged: save it again as UTF-8"
            ) from None
        if _has_control(raw if encoding == "utf-8" else text.encode()):
            raise InputError(f"{path} is a binary file, not text: check the name, or save as UTF-8")
        text = rest + (text if text.isascii() else text.translate(_TIDY))
        if len(text.partition("\n")[0]) > longest_line:
            raise InputError(f"{path} has a line of over {longest_line} characters, the limit")
        if not raw:
            yield text.rstrip("\x1a")  # DOS marks the end of a file so.
            return
        whole, newline, rest = text.rpartition("\n")
        if newline:
            yield whole + newline


def _has_control(data: bytes) -> bool:
    return any(byte in data for byte in _CONTROL)  # Each is one memchr, far quicker than a pattern.


def _encoding(head: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    if b"\0" in head:
        # Without a mark, the right reading is the one that is mostly ASCII.
        for encoding in _MARKS.values():
            text = head.decode(encoding, "replace")
            if 2 * sum("\t" <= character <= "~" for character in text) > len(text):
                return encoding
    return "utf-8"
