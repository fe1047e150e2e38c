"""Intel's .mif: a header of sizes and radixes, then `address : words;` up to END."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from iirforge.io.samples import source, words
from iirforge.io.samples.source import SampleBlock, SamplePort, Source, SourceRequest, Writer
from iirforge.model.arrays import Integers
from iirforge.model.errors import InputError

MARK = re.compile(r"^[ \t]*+(?:DEPTH|WIDTH|DATA_RADIX)\s*+=\s*+\w++\s*+;", re.I | re.M)
MAX_DEPTH = 1 << 22
"""The depth is limited because entries may come in any order, so the whole memory is held."""

_RADIXES = {"BIN": 2, "OCT": 8, "DEC": 10, "UNS": 10, "HEX": 16}
_BEGIN = re.compile(r"CONTENT\s++BEGIN")
_ENTRY = re.compile(r"(?:\[\s*+(\w++)\s*+\.\.\s*+(\w++)\s*+\]|(\w++))\s*+:(.++)")
_LONGEST = 1 << 14


def read(request: SourceRequest) -> Source:
    keys, statements = {"ADDRESS_RADIX": "HEX", "DATA_RADIX": "HEX"}, _statements(request)
    for line, text in statements:
        if _BEGIN.fullmatch(text):
            break
        if not (pair := re.fullmatch(r"(WIDTH|DEPTH|\w+_RADIX)\s*=\s*(\w{1,12})", text, re.ASCII)):
            raise request.error_at(line, f"{text!r:.60} is not a setting such as WIDTH=16;")
        keys[pair[1]] = pair[2]
    for key, most in (("WIDTH", 64), ("DEPTH", MAX_DEPTH)):
        if not keys.get(key, "").isdigit() or not 0 < int(keys[key]) <= most:
            raise request.error(f"needs a {key} from 1 to {most}")
    if not {keys["ADDRESS_RADIX"], keys["DATA_RADIX"]} <= set(_RADIXES):
        raise request.error(f"needs each radix to be one of {', '.join(_RADIXES)}")
    how = words.reading(request, _RADIXES[keys["DATA_RADIX"]], bits=int(keys["WIDTH"]))
    if keys["DATA_RADIX"] == "DEC":
        how = words.WordReading(10, how.bits, request.port.coding.signed)
    addresses = words.WordReading(_RADIXES[keys["ADDRESS_RADIX"]], 64, False)
    values, unset = _contents(request, statements, int(keys["DEPTH"]), addresses, how)
    rows = words.in_turns(request, values)

    def blocks(_: bool) -> Iterator[SampleBlock]:
        for start in range(0, len(rows), source.BLOCK):
            yield SampleBlock(rows[start : start + source.BLOCK], start / len(rows))

    notes = [f"Read {request.path} as {how}"]
    notes += [f"warning: {request.path} leaves {unset} word(s) unset, which are 0"] * (unset > 0)
    width = rows.shape[1]
    return Source(width, blocks, width == 1, len(rows), notes=notes, word_bits=how.signed_bits)


def _contents(
    request: SourceRequest,
    statements: Iterator[tuple[int, str]],
    depth: int,
    addresses: words.WordReading,
    how: words.WordReading,
) -> tuple[Integers, int]:
    """Return the memory and the count of words that no entry sets. Later entries win."""
    values, unset, written = np.zeros(depth, np.int64), np.ones(depth, bool), 0
    for line, text in statements:
        if text == "END":
            if (extra := next(statements, None)) is not None:
                raise request.error_at(extra[0], "there is more after END: remove it")
            return values, int(unset.sum())
        if not (entry := _ENTRY.fullmatch(text)):
            raise request.error_at(line, f"{text!r:.60} is not an entry such as 0 : 1F;")
        data = [how.value(request, line, word) for word in entry[4].split()]
        first = addresses.value(request, line, entry[1] or entry[3])
        end = addresses.value(request, line, entry[2]) + 1 if entry[2] else first + len(data)
        if not first < end <= depth:
            raise request.error_at(line, f"the addresses must rise, and stay below DEPTH, {depth}")
        if (written := written + end - first) > 4 * MAX_DEPTH:
            raise request.error_at(line, "the same addresses are set over and over: set each once")
        values[first:end] = np.tile(data, -(-(end - first) // len(data)))[: end - first]
        unset[first:end] = False
    raise request.error("has no END: is it cut short?")


def _statements(request: SourceRequest) -> Iterator[tuple[int, str]]:
    """Yield each statement in capitals, split at semicolons and after CONTENT BEGIN."""
    rest, line = "", 0
    for line, text in words.lines(request, "--", ("%", "%")):
        if not text.strip():
            continue
        joined = f"{rest} {text.upper()}"
        *whole, rest = _BEGIN.sub(r"\g<0>;", joined).split(";")
        yield from ((line, statement.strip()) for statement in whole if statement.strip())
        if len(rest) > _LONGEST:
            raise request.error_at(line, "an entry does not end: is its semicolon missing?")
    if rest.strip() == "END":
        yield line, "END"


@contextmanager
def write(scratch: Path, path: Path, port: SamplePort, like: Source) -> Iterator[Writer]:
    spelt, depth = words.hexadecimal(path, port, like), 0
    with scratch.open("w", encoding="ascii", newline="\n") as file:

        def write(codes: Integers) -> None:
            nonlocal depth
            file.writelines(f"  {at} : {word};\n" for at, word in enumerate(spelt(codes), depth))
            if (depth := depth + codes.size) > MAX_DEPTH:
                raise InputError(f"{path} would pass the limit of {MAX_DEPTH} words: write .mem")

        file.write(" " * len(f"DEPTH={MAX_DEPTH};"))  # It is known only at the end.
        file.write(f"\nWIDTH={port.coding.bits};\nADDRESS_RADIX=UNS;\nDATA_RADIX=HEX;\n")
        file.write("CONTENT BEGIN\n")
        yield write
        file.write("END;\n")
        file.seek(0)
        file.write(f"DEPTH={depth};")
