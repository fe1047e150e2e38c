"""Samples in a table of text: a column a channel, as numbers or as words."""

import os
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from itertools import islice
from pathlib import Path

import numpy as np

from iirforge.io import cells, files, numerals, tidying
from iirforge.io.samples import columns, ila, instruments, unknowns, words
from iirforge.io.samples.source import SampleBlock, SamplePort, Source, SourceRequest, Writer
from iirforge.io.table_reader import TIMESTAMP, Row, TextTable, uncommented
from iirforge.model.arrays import Integers

DELIMITERS = {".csv": ",", ".tsv": "\t", ".txt": " "}
_JUDGED_CELLS = 8192
"""What a column holds is judged from the first rows, which have this many cells in all."""
_PREFIXED = re.compile(r"0[xX][0-9a-fA-F_]+|0[bB][01_]+")
_COMPLEX = re.compile(
    r"[\s(]*[-+]?[\d.]+(?:[eE][-+]?\d+)? ?[-+] ?[\d.]+(?:[eE][-+]?\d+)?[ij][\s)]*"
)
_HEX = re.compile(r"[0-9a-fA-F]+")


def read(request: SourceRequest, head: str) -> Source:
    """Open a table of text as a source, given the start of its text in `head`."""
    lines = tidying.as_typed(head).split("\n")[:300]
    body = [line for line in map(uncommented, lines) if line.strip()][:-1]
    if body and _COMPLEX.fullmatch(body[-1]):
        request.port.parts.require(True, f"those of {request.path}")
        raise request.error("has numbers such as 1+2j: write I and Q as two columns, or use .npy")
    is_row, delimiter = _row_test(request, head, body), _decimal_commas(body)

    def opened() -> TextTable:
        request.file.seek(0)
        text, line = instruments.as_table(files.text_blocks(request.file, request.path))
        return TextTable(
            str(request.path), text, first_line=line, delimiter=delimiter, is_row=is_row
        )

    table, size = opened(), os.fstat(request.file.fileno()).st_size
    if (first := next(opened().rows(), None)) is None:
        if any(re.fullmatch(r"\s*[0-9a-fA-F]+\s*", title) for _, title in table.titles[1:]):
            raise request.error("has no decimal numbers: set --radix if they are in hex")
        raise request.error("has no samples")
    if delimiter and (slips := [t for t in table.titles if re.search(r",\d{3}", t[1])]):
        raise table.error(slips[0][0], f"{slips[0][1]!r:.60} is not a number: mend it")
    header, notes = columns.Header(table, first), _title_notes(table)
    wanted = [table.margin + n for n in request.chosen(header.headings[table.margin :])]
    unknowns.leave_out(table, wanted, notes)
    rows = list(islice(table.rows(), _JUDGED_CELLS // table.width))
    chosen = (
        wanted if request.options.columns else columns.signals(request, table, header, rows, notes)
    )
    readings = [_reading(request, header, n, rows, bool(ila.MARK.search(head))) for n in chosen]
    notes += [f"Read {request.path} as {how}" for how in dict.fromkeys(readings) if how]

    counted = table.margin not in chosen and re.match(r"[-+.]*\d", rows[0].cells[table.margin])
    counter = table.margin if counted and not request.options.radix else None

    def blocks(real: bool) -> Iterator[SampleBlock]:
        unknowns.leave_out(table := opened(), wanted, notes)
        parsers = [partial(how.value, request) if how else None for how in readings]
        for lines, values in cells.numbers(table, chosen, parsers, real=real, counter=counter):
            yield SampleBlock(values, request.file.tell() / size, lines)

    found = Source(len(chosen), blocks, len(chosen) == 1, notes=notes)
    found.measured = any(header.in_volts(n) for n in chosen)
    found.word_bits = max(how.signed_bits if how else 0 for how in readings)
    return found


def _title_notes(table: TextTable) -> list[str]:
    if len(titles := table.titles) > 3:
        return [f"Took lines {titles[0][0]} to {titles[-1][0]} of {table.source} for headings"]
    return [
        f"Took line {n} of {table.source} for a heading: {t.strip():.60}" for n, t in titles if n
    ]


def _row_test(request: SourceRequest, head: str, body: list[str]) -> Callable[[list[str]], bool]:
    """Make the test that tells the first row from a title. A row may be a hex word like FACE."""
    if ila.MARK.search(head):
        return lambda row: row[0].isdigit() or all(map(_HEX.fullmatch, row))
    tail = [word for line in body[len(body) // 2 :] for word in re.findall(r'[^\s,;|"]+', line)]
    tail = [word for word in tail if not unknowns.CELL.fullmatch(word)]
    lettered = any(re.search(r"[a-df]|^e|e$", word, re.IGNORECASE) for word in tail)
    in_hex = request.options.radix == 16 or (lettered and all(map(_HEX.fullmatch, tail)))
    shortest = min(map(len, tail), default=0)

    def is_value(cell: str) -> bool:
        if in_hex and len(cell) >= shortest and _HEX.fullmatch(cell):
            return True
        return bool(numerals.plain(cell) or _PREFIXED.fullmatch(cell) or TIMESTAMP.fullmatch(cell))

    def is_row(row: list[str]) -> bool:
        values = [cell for cell in row if cell]
        if known := [cell for cell in values if not unknowns.CELL.fullmatch(cell)]:
            values = values if values[0] in ("x", "z", "u") else known  # x,1 is a header.
        elif values and min(map(len, values)) > 1:
            return True
        if request.options.columns and len(values) > 1:  # The other columns may hold text.
            return all(map(is_value, values)) or _is_like_the_last(values, is_value, body)
        return all(map(is_value, values)) and not all(map(TIMESTAMP.fullmatch, values))

    return is_row


def _is_like_the_last(row: list[str], is_value: Callable[[str], bool], body: list[str]) -> bool:
    """Whether `row` has its numbers and its text in the same places as a later line."""
    later = [cell.strip(' "') for cell in re.split(r"[,;\t|]", body[-1])] if body else []
    pattern = [is_value(cell) for cell in row]
    return any(pattern) and pattern == [is_value(cell) for cell in later if cell]


def _decimal_commas(body: list[str]) -> str | None:
    """Return ";" as the delimiter if commas are the decimal marks of one column of fractions."""
    rows = [line.strip() for line in body if re.match(r"\s*[-\d]", line)]
    evident = any(re.match(r"-0,|0,0\d|.*,\d+[eE]", row) for row in rows)
    fractions = (re.fullmatch(r"-?\d(?:,\d+(?:[eE][-+]?\d+)?)?", row) for row in rows)
    return ";" if evident and all(fractions) else None


def _reading(
    request: SourceRequest, header: columns.Header, column: int, rows: Sequence[Row], from_ila: bool
) -> words.WordReading | None:
    """Decide how to read the column's words, or return None if it has ordinary numbers."""
    seen, options = [row.cells[column] for row in rows], request.options
    if header.radixes or from_ila:
        stated = header.radixes[column] if header.radixes else ""
        how = ila.reading(request, header.headings[column], stated, seen)
    elif prefixed := [cell for cell in seen if _PREFIXED.fullmatch(cell) and "x" in cell.lower()]:
        if len(prefixed) < len(seen) and not options.radix:
            return None  # Decimal, with some cells that say otherwise.
        how = words.reading(request, 16, seen)
    elif options.radix or options.word_bits or all(map(_HEX.fullmatch, seen)):
        binary = all(len(cell) > 5 and _PREFIXED.fullmatch(cell) for cell in seen)
        radix = 2 if binary else words.evident_radix(request, seen, usual=10)
        if radix == 16 and not options.radix and not _is_hex(request, seen):
            return None
        how = words.reading(request, radix, seen, ila.probe_bits(header.headings[column]))
    else:
        return None
    return None if how.radix == 10 and not how.signed else how


def _is_hex(request: SourceRequest, seen: list[str]) -> bool:
    """Tell if cells are in hex. 1e3 is a thousand, and a lone 12a among decimals is a slip."""
    lettered = [cell for cell in seen if not numerals.plain(cell)]
    if lettered and (len(set(map(len, seen))) > 1 or len(lettered) == 1):
        raise request.error(
            f"has {lettered[0]!r:.60}, which is not a number: mend it, or set --radix hex"
        )
    return bool(lettered)


@contextmanager
def write(scratch: Path, path: Path, port: SamplePort, like: Source) -> Iterator[Writer]:
    row = DELIMITERS[path.suffix.lower()].join(["%d"] * like.columns) + "\n"
    with scratch.open("w", encoding="ascii", newline="\n") as file:

        def write(values: Integers) -> None:
            file.write(row * len(values) % tuple(np.ravel(values).tolist()))

        yield write
