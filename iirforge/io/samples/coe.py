"""Xilinx's .coe: `keyword = values;`, of which one gives the radix and one the words."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from iirforge.io.samples import words
from iirforge.io.samples.source import SamplePort, Source, SourceRequest, Writer
from iirforge.model.arrays import Integers

MARK = re.compile(r"^[ \t]*+(memory_initialization_(radix|vector)|coefdata)\s*+=", re.I | re.M)
_COMMENT = r"(?<=;)(?!\s*+(?i:memory_initialization_|coefdata))"
_RADIX = ("memory_initialization_radix", "radix")
_VECTOR = ("memory_initialization_vector", "coefdata")


def read(request: SourceRequest) -> Source:
    def tokens() -> Iterator[tuple[int, str]]:
        seen = set[str]()
        for line, keyword, word in _values(request):
            if keyword in _VECTOR:
                yield line, word
            elif keyword in _RADIX and (keyword in seen or word != str(radix)):
                raise request.error_at(line, "this is a second radix: keep one memory in the file")
            seen.add(keyword)

    stated = next((word for _, key, word in _values(request) if key in _RADIX), None)
    if stated not in (None, *map(str, words.NAMES)):
        raise request.error(f"has the radix {stated!r:.60}: it must be 2, 8, 10 or 16")
    if (radix := int(stated) if stated else request.options.radix) is None:
        raise request.error("has no memory_initialization_radix: add it, or set --radix")
    how = words.reading(request, radix, (word for _, word in tokens()))
    return words.memory(request, tokens, how)


def _values(request: SourceRequest) -> Iterator[tuple[int, str, str]]:
    """Yield each value with its line and its keyword. A line that begins with ; is a comment."""
    keyword, ended = "", True
    for line, text in words.lines(request, _COMMENT, ("/*", "*/")):
        for part in re.findall(r"[^;]+;?|;", text):
            name, equals, values = part.rpartition("=")
            keyword = name.strip().lower() if equals else keyword
            for word in re.findall(r"[^\s,;]+", values):
                if not keyword:
                    raise request.error_at(
                        line, f"{word!r:.60} follows no keyword: end the words with one semicolon"
                    )
                ended = False
                yield line, keyword, word
            ended |= part.endswith(";")
            if part.strip() != ";" and part.endswith(";"):
                keyword = ""
            elif part.strip() == ";" and text.strip() != ";":
                break
    if not ended:
        raise request.error("has no semicolon after its last word: is it cut short?")


@contextmanager
def write(scratch: Path, path: Path, port: SamplePort, like: Source) -> Iterator[Writer]:
    spelt, before = words.hexadecimal(path, port, like), "\n"
    with scratch.open("w", encoding="ascii", newline="\n") as file:

        def write(codes: Integers) -> None:
            nonlocal before
            file.write(before + ",\n".join(spelt(codes)))
            before = ",\n"

        file.write("memory_initialization_radix=16;\nmemory_initialization_vector=")
        yield write
        file.write(";\n")
