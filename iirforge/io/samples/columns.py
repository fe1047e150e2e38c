"""This module tells a table's signals from the columns that count, time or flag the samples.

A column of dates is left out, and so is one with a heading such as `n` or `t`, if it does count up.
Times in seconds that disagree with the core's sample rate get a warning. Beside other columns:

- A steady one headed `valid`, `enable` or the like is left out, unless it is a `valid` that is
  always 0, which is asked about.
- One that has only 0 and 1 and is not silent, that only rises, or that counts in equal steps, is
  asked about. So is one headed `address` or `frame` that does not simply count up.
- One headed `left`, `ch2` or the like is filtered, whatever its values.
"""

import re
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from iirforge.io import numerals
from iirforge.io.samples import ila
from iirforge.io.samples.source import SourceRequest
from iirforge.io.table_reader import TIMESTAMP, Row, TextTable
from iirforge.model.arrays import Floats

_CLOCK = re.compile(
    r"(?:(?:elapsed|relative|sample|date|unix) ?)?"
    r"(?:time(?: ?stamp)?|zeit|temps|tiempo|date|index|idx|seconds?|sequence|unnamed: 0|x axis)"
    r"(?:[ /](?:in )?(?:[munpµ]?s|secs?|seconds))?|sample (?:no|nr|number|#)\.?"
)
_MAY_COUNT = re.compile(
    r"|[ntikx#]|no\.?|nr\.?|id|row|samples?|count|counter|cnt|ticks?|cycles?|step|addr(?:ess)?|frame"
    r"|[munµ]?s|secs?|millis|micros|t [munµ]?s"
)
_LABEL = re.compile(
    r"(?:.*[ /|.:])?(?:[rw]?addr(?:ess)?|frame|counter|cnt|idx|index|packet|seq|slot|t?id)"
    r"(?: (?:no|nr|num|number|count))?"
)
"""This matches headings that mark an index or a time, whatever values lie under them."""
_FLAG = re.compile(
    r"(?:.*[ /|.:])?(?:t?valid|vld|dv|t?ready|rdy|t?last|en|enable|we|ce|strobe|stb|sync"
    r"|trig(?:ger)?|flag|ovf|overflow|clk|clock|rst|reset)(?: [ion]|n)?"
)
_CHANNEL = re.compile(
    r"(?:ch|chan|channel) ?\d+|(?:in|input) ?\d*|left|right|[lr]|ramp|saw(?:tooth)?"
)
_UNIT = r"[(\[][^)\]]*[)\]]"
_SECONDS = {"s": 1, "second": 1, "seconds": 1, "ms": 1e-3, "us": 1e-6, "µs": 1e-6, "ns": 1e-9}
_STRIDES = (1, 2, 3, 4, 8, 16)
_FEWEST = 4
"""A column needs this many rows to be taken for a counter, since fewer may rise by chance."""


class Header:
    """A header holds a table's headings, and whatever a second row or a comment adds to them."""

    def __init__(self, table: TextTable, first: Row) -> None:
        rows = [_cells(table, *title) for title in table.titles[-2:]]
        self.radixes = (ila.radix_row(rows[-1]) if rows else None) or []
        rows = [row for row in rows[: -1 if self.radixes else None] if len(row) == table.width]
        self.certain = bool(rows)
        """Whether the headings come from a title line, and not a comment that might be prose."""
        if not rows and len(row := _cells(table, first.line, table.comment)) == table.width:
            rows = [row]
        if len(rows) == 2 and all(map(_is_unit, rows[1])):
            rows = [[f"{name} ({unit.strip('()[]')})" for name, unit in zip(*rows, strict=True)]]
        self.headings = rows[-1] if rows else [""] * table.width
        self.named = bool(rows)

    def name(self, column: int) -> str:
        return " ".join(re.sub(f"{_UNIT}|[-_']", " ", self.headings[column].lower()).split())

    def unit(self, column: int) -> str:
        words = re.findall(r"[^\W_]+", self.headings[column].lower())
        return words[-1] if len(words) > 1 or self.name(column) in ("second", "volt") else ""

    def in_volts(self, column: int) -> bool:
        return self.unit(column) in ("v", "mv", "volt", "volts")


def signals(
    request: SourceRequest, table: TextTable, header: Header, rows: Sequence[Row], notes: list[str]
) -> list[int]:
    """Choose the columns to filter, by their headings and their first `rows`."""
    columns = list(range(table.margin, table.width))
    values = {n: _numbers([row.cells[n] for row in rows]) for n in columns}
    if len(columns) == 1 and header.name(columns[0]) in ("", "x", "i", "sample", "samples"):
        return columns
    kept = [n for n in columns if not _is_counter(header, n, values[n], rows, columns[0])]
    if not kept:
        raise request.error("has only columns of time or of counts: name the signal with --column")
    if header.radixes or any(header.name(n) in ila.COUNTERS[:2] for n in columns):
        kept = ila.signals(request, header.headings, kept, rows)
    bits = _bits_of_buses(header, kept)
    kept = [n for n in kept if n not in bits]
    kept = [n for n in kept if not _is_steady_flag(header.name(n), values[n])] or kept
    doubts = {
        n: _doubt(header.name(n), values[n], [values[m] for m in kept if m != n], n == columns[0])
        for n in (kept if len(kept) > 1 else ())
    }
    if doubted := [n for n, doubt in doubts.items() if doubt]:
        rest = [n for n in kept if n not in doubted] or kept[1:]
        example = " ".join(f"--column {n - table.margin + 1}" for n in rest[:9])
        raise request.error(
            f"has a column {doubted[0] - table.margin + 1} that {doubts[doubted[0]]}: "
            f"name the columns to filter, as in {example}"
        )
    notes += [f"Left out the single bits of each bus in {request.path}"] * bool(bits)
    for n in (n for n in columns if n not in kept and n not in bits):
        label = f"{header.headings[n]!r:.60}" if header.headings[n] else n - table.margin + 1
        notes.append(f"Left out the column {label} of {request.path}, which is no signal")
        notes += _rate_warning(request, values[n], _SECONDS.get(header.unit(n)))
    return kept


def _is_counter(
    header: Header, n: int, values: Floats | None, rows: Sequence[Row], first: int
) -> bool:
    name = header.name(n)
    if TIMESTAMP.fullmatch(rows[0].cells[n]) or name in ila.COUNTERS[:2]:
        return True
    if name == "trigger":
        return any(heading.lower() in ila.COUNTERS[:2] for heading in header.headings)
    clock = _CLOCK.fullmatch(name) and name != "second"  # It may follow "first".
    if header.certain and (clock or (n == first and not header.headings[n])):
        return True
    if not header.named or values is None or len(values) < 2:
        return False
    steps = np.diff(values)
    if _CLOCK.fullmatch(name) or name == "t" or header.unit(n) in _SECONDS:
        return bool(steps.min() >= 0 < steps.max())
    even = _is_even(values) and (n == first or steps[0] == 1)
    return even and _MAY_COUNT.fullmatch(name) is not None


def _bits_of_buses(header: Header, columns: list[int]) -> set[int]:
    """Find the columns such as `adc[3]`, which SignalTap puts beside the whole of `adc[15..0]`."""
    buses = {text.rpartition("[")[0] for text in header.headings if ila.probe_bits(text)}
    found = {n: re.fullmatch(r"(.*)\[\d+\]", header.headings[n]) for n in columns}
    return {n for n, match in found.items() if match and match[1] in buses}


def _is_steady_flag(name: str, values: Floats | None) -> bool:
    """Tell if a column is a constant flag. A `valid` that is always 0 does not count as one."""
    if values is None or not _FLAG.fullmatch(name):
        return False
    return bool((values == 1).all() or not (values.any() or re.search("valid|vld", name)))


def _doubt(name: str, values: Floats | None, others: list[Floats | None], first: bool) -> str:
    """Say why a column beside `others` may be no signal, or return "" if nothing suggests it."""
    if _CHANNEL.fullmatch(name):
        return ""
    if _may_count(values, others, first):
        return "only rises, as a count or a time does"
    if _LABEL.fullmatch(name):
        return f"is headed {name!r:.60}, as a count or an address is"
    if values is None:
        return ""
    enough = len(values) >= 4 * _FEWEST
    if _is_binary(values):
        alone = enough and values.any() and not all(map(_is_binary, others))
        flag = "has only 0 and 1, as a flag does, and may say which rows are samples"
        return flag if alone or _FLAG.fullmatch(name) else ""
    if (enough or (name and _MAY_COUNT.fullmatch(name))) and _counts_in_steps(values):
        return "moves in equal steps, as a counter or an address does"
    return ""


def _is_binary(values: Floats | None) -> bool:
    return values is not None and bool(np.isin(values, (0, 1)).all())


def _counts_in_steps(values: Floats) -> bool:
    """Whether `values` count up or down by a word's size. They may pause, and start again."""
    levels = values[np.flatnonzero(np.diff(values, prepend=np.nan))]
    if len(levels) < 3 or levels.min() < 0 or (levels % 1).any():
        return False
    steps = np.diff(levels)
    for stride in (*_STRIDES, *(-size for size in _STRIDES)):
        restarts = steps != stride
        back = (steps[restarts] * stride < 0).all() and len(set(levels[1:][restarts])) <= 1
        if back and not restarts.all():
            return True
    return False


def _may_count(values: Floats | None, others: list[Floats | None], first: bool) -> bool:
    if values is None or len(values) < _FEWEST:
        return False
    if len(values) >= 4 * _FEWEST and np.mean(np.diff(values) == 1) > 0.85:
        return True  # A counter, which may wrap.
    if not _rises(values):
        return False
    if (np.diff(values) == 1).all() and (first or values[0] in (0, 1)):
        return True
    alone = not all(other is not None and _rises(other) for other in others)
    return first and alone and (_is_even(values) or len(values) >= 4 * _FEWEST)


def _rises(values: Floats) -> bool:
    """Tell if `values` rise as time does, which may stand still if printed with few digits."""
    steps = np.diff(values)
    return bool(steps.min() >= 0 and np.mean(steps > 0) > 0.3)


def _is_even(values: Floats) -> bool:
    steps = np.diff(values)
    return bool(steps.min() > 0 and steps.max() <= 1.1 * steps.min())


def _rate_warning(request: SourceRequest, values: Floats | None, unit: float | None) -> list[str]:
    if unit is None or values is None or len(values) < _FEWEST or not _is_even(values):
        return []
    rate, wanted = (len(values) - 1) / (values[-1] - values[0]) / unit, request.port.sample_rate
    return [
        f"warning: the times in {request.path} give {rate:.4g} samples a second, "
        f"but the core was built for {wanted:.12g}"
    ] * bool(abs(rate / wanted - 1) > 0.01)


def _numbers(cells: list[str]) -> Floats | None:
    """Read the cells as decimal numbers, or else as words in hex, which may have no prefix."""
    with suppress(ValueError):
        values = np.array([float(numerals.plain(cell) or int(cell[:40], 0)) for cell in cells])
        return values if abs(values).max() < 1e100 else None
    with suppress(ValueError):
        return np.array([float(int(cell[:40], 16)) for cell in cells])
    return None


def _is_unit(cell: str) -> bool:
    units = (*_SECONDS, "sequence", "volt", "volts", "v", "mv", "ampere")
    return cell.lower() in units or re.fullmatch(_UNIT, cell) is not None


def _cells(table: TextTable, number: int, line: str) -> list[str]:
    """Split a line of headings, by any delimiter that fits. `Time (s)` stays one heading."""
    marks = table.delimiter.strip(" ") + ",;\t"
    for mark in marks:
        if len(cells := table.split(number, line, mark)) == table.width:
            return cells
    spaced = re.findall(rf"\S+(?: ?{_UNIT})?", line), re.split(r"\s{2,}", line.strip())
    return next((cells for cells in spaced if len(cells) == table.width > 1), [])
