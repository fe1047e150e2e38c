"""The CSV of Vivado's logic analyser: three counters, the probes, and a row of radixes."""

import re
from collections.abc import Sequence

from iirforge.io.samples import words
from iirforge.io.samples.source import SourceRequest
from iirforge.io.table_reader import Row

COUNTERS = ("sample in buffer", "sample in window", "trigger")
_RADIXES = {"hex": 16, "binary": 2, "octal": 8, "signed": 10, "unsigned": 10}
MARK = re.compile(
    r'^[ \t]*+"?(?:sample in (?:buffer|window)|radix - )', re.IGNORECASE | re.MULTILINE
)


def radix_row(cells: Sequence[str]) -> list[str] | None:
    """Return each column's radix, if `cells` is the export's row of radixes."""
    names = [cell.lower().removeprefix("radix - ") for cell in cells]
    marked = any(cell.lower().startswith("radix - ") for cell in cells)
    return names if marked or (names and set(names) <= set(_RADIXES)) else None


def probe_bits(heading: str) -> int | None:
    """The width of a bus such as `adc[15:0]`, which SignalTap writes as `adc[15..0]`."""
    match = re.search(r"\[(\d{1,4})(?::|\.\.)(\d{1,4})\]$", heading)
    return abs(int(match[1]) - int(match[2])) + 1 if match else None


def signals(
    request: SourceRequest, headings: Sequence[str], probes: list[int], rows: Sequence[Row]
) -> list[int]:
    """Drop the flags from `probes`, but refuse one that changes: it may mark the valid samples."""
    wide = [n for n in probes if (probe_bits(headings[n]) or 1) > 1]
    flags = [n for n in probes if n not in wide and {row.cells[n] for row in rows} <= {"0", "1"}]
    if len(flags) == len(probes):
        return probes
    for n in flags:
        if len({row.cells[n] for row in rows}) > 1:
            raise request.error(
                f"has the flag {headings[n]!r:.60}, which changes: remove any rows that are not "
                "samples, and name the probe to filter with --column"
            )
    return [n for n in probes if n not in flags]


def reading(
    request: SourceRequest, heading: str, radix: str, cells: Sequence[str]
) -> words.WordReading:
    """Decide how to read a probe. `radix` is empty if the export has no row of radixes."""
    if radix and radix not in _RADIXES:
        raise request.error(
            f"has {heading!r:.60} in the radix {radix.upper()!r:.20}: export it as HEX or SIGNED"
        )
    bits = probe_bits(heading)
    number = _RADIXES[radix] if radix else words.evident_radix(request, cells, usual=10)
    as_hex = bits and all(len(cell) == -(-bits // 4) and cell.isdigit() for cell in cells)
    if as_hex and number == 10 and not (radix or request.options.radix):
        raise request.error("has no row of radixes: set --radix to hex or dec")
    return words.reading(request, number, cells, bits)
