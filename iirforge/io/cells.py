"""This module reads a table's cells as numbers, either all at once or a block at a time."""

import math
import re
import warnings
from collections.abc import Callable, Iterator, Sequence
from decimal import Decimal
from typing import Any

import numpy as np
from numpy.typing import NDArray

from iirforge.io import numerals, scientific
from iirforge.io.table_reader import TextTable

_HEXADECIMAL = re.compile(r"0[xX][0-9a-fA-F]{1,600}")
_INTEGER = re.compile(r"[-+]?[0-9]{1,600}")
_THOUSANDS = re.compile(r"\.000(?![0-9eE])")
_DECIMAL_COMMA = re.compile(r"(?<![0-9])0,[0-9]|,(?:[0-9]{1,2}|[0-9]{4,})(?![0-9])")
_SHORTENED = 10**11
"""From this size up, a spreadsheet shows and saves a number as 1.23457E+11."""

Parser = Callable[[int, str], int]
"""A parser takes a line's number and a cell, and returns the cell's value."""


def reals(table: TextTable, columns: Sequence[int], *, most: int) -> NDArray[np.float64]:
    """Read `columns` of every row as floats, and refuse more than `most` numbers."""
    values: list[float] = []
    marks: dict[str, tuple[int, str]] = {}
    commas_are_decimal = table.delimiter == ";"
    for line, cells in table.rows():
        for cell in (cells[column] for column in columns):
            value = float(_plain(table, line, cell))
            if not math.isfinite(value):
                raise table.error(line, f"{cell!r:.60} is too large a number")
            marks.update((mark, (line, cell)) for mark in ".," if mark in cell)
            commas_are_decimal |= "," in cell and not numerals.doubtful(cell, ",")
            values.append(value)
        if len(values) > most:
            raise table.error(line, f"there are more than {most} numbers, which is the limit")
    if "," in marks and ("." in marks or not commas_are_decimal):
        line, cell = marks[","]
        raise table.error(
            line,
            f"{cell!r:.60} is ambiguous here: use one decimal mark throughout, "
            "and do not group thousands",
        )
    return np.array(values).reshape(-1, max(1, len(columns)))


def integers(
    table: TextTable, columns: Sequence[int]
) -> Iterator[tuple[Sequence[int], NDArray[Any]]]:
    """Yield blocks of `columns` with each row's line. Past 64 bits they hold Python integers."""
    for first, text in table.blocks:
        if (values := _loaded(table, text, np.int64)) is not None:
            yield range(first, first + len(values)), values[:, columns]
            continue
        lines, flat = [], []
        for line, cells in table.rows([(first, text)]):
            lines.append(line)
            flat += [_integer(table, line, cells[column]) for column in columns]
        if lines:
            fits = min(flat) >= -(1 << 63) and max(flat) < 1 << 63
            yield lines, np.array(flat, np.int64 if fits else object).reshape(len(lines), -1)


def numbers(
    table: TextTable,
    columns: Sequence[int],
    parsers: Sequence[Parser | None],
    *,
    real: bool,
    counter: int | None = None,
) -> Iterator[tuple[Sequence[int], NDArray[Any]]]:
    """Yield blocks of `columns` with each row's line, as floats where they are written so.

    A column with one of `parsers` is read by it. Unless they may be `real`, the numbers are held to
    the rules for integers. The column `counter` is not read, but a row such as a total must not
    hide behind it.
    """
    for first, text in table.blocks:
        if not any(parsers) and (values := _plain_block(table, text, columns, real)) is not None:
            yield range(first, first + len(values)), values
            continue
        lines, flat = [], []
        commas = real and (table.delimiter == ";" or _DECIMAL_COMMA.search(text) is not None)
        for line, cells in table.rows([(first, text)]):
            lines.append(line)
            if counter is not None and not re.match(r"[-+\u2212.]*\d", cells[counter]):
                _plain(table, line, cells[counter])
            for column, parser in zip(columns, parsers, strict=True):
                cell = cells[column]
                flat.append(
                    parser(line, cell) if parser else _number(table, line, cell, real, commas)
                )
        if lines:
            yield lines, np.array(flat).reshape(len(lines), -1)


def _number(table: TextTable, line: int, cell: str, real: bool, commas: bool) -> float:
    value: float
    if real and not (_INTEGER.fullmatch(cell) or _HEXADECIMAL.fullmatch(cell)):
        value = float(_plain(table, line, cell))
        if not commas and numerals.doubtful(cell, ","):
            raise table.error(line, f"{cell!r} is ambiguous: write a point, or no separator")
    else:
        value = _integer(table, line, cell, "mend it, or set --full-scale")
    if not abs(value) < 1 << 63:
        raise table.error(line, f"{cell!r:.60} is too large for a sample")
    return value


def _plain_block(
    table: TextTable, text: str, columns: Sequence[int], real: bool
) -> NDArray[Any] | None:
    """Convert `text` to an array in one step, if each line is a full row of bare numbers."""
    values = scientific.table(text, table.width, table.delimiter)
    if values is None and (whole := _loaded(table, text, np.int64)) is not None:
        return whole[:, columns]
    if values is None and (real or not _THOUSANDS.search(text)):
        values = _loaded(table, text, np.float64)
    if values is None or not (abs(values := values[:, columns]) < _SHORTENED).all():
        return None
    return values if real or (values == np.rint(values)).all() else None


def _loaded(table: TextTable, text: str, kind: type) -> NDArray[Any] | None:
    if table.margin or not text.isascii():
        return None
    lines = text.rstrip("\n").split("\n")
    delimiter = None if table.delimiter == " " else table.delimiter
    try:
        with warnings.catch_warnings(action="error"):  # Some NumPys truncate 1.5, and only warn.
            values: NDArray[Any] = np.loadtxt(lines, kind, None, delimiter, ndmin=2)
    except (ValueError, Warning):
        return None
    return values if values.shape == (len(lines), table.width) else None


def _integer(table: TextTable, line: int, cell: str, mend: str = "round it") -> int:
    if _INTEGER.fullmatch(cell):
        return int(cell)
    if _HEXADECIMAL.fullmatch(cell):
        return int(cell, 16)
    text = _plain(table, line, cell)
    if numerals.doubtful(cell, ".,"):
        raise table.error(
            line, f"{cell!r} is ambiguous: write integers with no decimals or thousands separator"
        )
    value = Decimal(text)
    if value != value.to_integral_value():
        raise table.error(line, f"{cell!r:.60} is not an integer: {mend}")
    size = value.copy_abs()
    inexact = size > 1 << 53 or len(value.as_tuple().digits) <= value.adjusted()
    if "e" in text.lower() and size >= _SHORTENED and inexact:
        raise table.error(
            line, f"{cell!r:.60} may have lost digits: write the integer in full, as text"
        )
    return int(value)


def _plain(table: TextTable, line: int, cell: str) -> str:
    if (text := numerals.plain(cell)) is None:
        problem = f"{cell!r:.60} is not a number" if cell else "a cell is empty"
        raise table.error(line, f"{problem}: mend the row, or begin it with # if it is a comment")
    return text
