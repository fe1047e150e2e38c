"""Turns rows into NumPy structured arrays, and those into CSV."""

import csv
import io
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from iirforge.sim.bitexact.weights import word_array
from iirforge.studies.dut import Row

Table = NDArray[Any]


def table(rows: list[Row]) -> Table:
    """Gather rows into an array. A column that a row lacks is empty text, false or NaN there."""
    columns = {}
    for name in dict.fromkeys(name for row in rows for name in row):
        kind = type(next(row[name] for row in rows if name in row))
        values = [row.get(name, {str: "", bool: False}.get(kind, math.nan)) for row in rows]
        whole = all(type(value) is int for value in values)
        columns[name] = word_array(values) if whole else np.array(values)
    array = np.empty(len(rows), [(name, column.dtype) for name, column in columns.items()])
    for name, column in columns.items():
        array[name] = column
    return array


def as_rows(array: Table) -> list[Row]:
    return [dict(zip(array.dtype.names or (), row, strict=True)) for row in array.tolist()]


def as_csv(array: Table) -> str:
    text = io.StringIO()
    lines = [array.dtype.names or (), *array.tolist()]
    csv.writer(text).writerows([_cell(value) for value in line] for line in lines)
    return text.getvalue()


def _cell(value: object) -> object:
    """A spreadsheet would run text that starts like a formula, unless an apostrophe leads it."""
    if isinstance(value, str):
        risky = value.lstrip().startswith(("=", "+", "-", "@")) or value.startswith(("\t", "\r"))
        return f"'{value}" if risky else value
    return "" if isinstance(value, float) and math.isnan(value) else value
