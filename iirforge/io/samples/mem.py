"""Memory files for Verilog's $readmemh and $readmemb: words, comments and @addresses.

A file is in hex, unless its words have a minus sign, or have only 0 and 1 and are too long for hex.
Its addresses must be consecutive.
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from iirforge.io.samples import words
from iirforge.io.samples.source import SamplePort, Source, SourceRequest, Writer
from iirforge.model.arrays import Integers


def read(request: SourceRequest) -> Source:
    def tokens() -> Iterator[tuple[int, str]]:
        address = None
        for line, text in words.lines(request, "//|#", ("/*", "*/")):
            for word in text.split():
                if re.fullmatch(r"@[0-9a-fA-F]{1,16}", word):
                    if address not in (None, int(word[1:], 16)):
                        raise request.error_at(
                            line, f"{word} is not the next address: give the words in order"
                        )
                    address = int(word[1:], 16)
                else:
                    address = (address or 0) + 1
                    yield line, word

    radix = words.evident_radix(request, (word for _, word in tokens()), usual=16)
    how = words.reading(request, radix, (word for _, word in tokens()))
    return words.memory(request, tokens, how)


@contextmanager
def write(scratch: Path, path: Path, port: SamplePort, like: Source) -> Iterator[Writer]:
    spelt = words.hexadecimal(path, port, like)
    with scratch.open("w", encoding="ascii", newline="\n") as file:

        def write(codes: Integers) -> None:
            file.write("\n".join(spelt(codes)) + "\n")

        yield write
