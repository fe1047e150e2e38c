"""The one reader of tables: it finds the delimiter, the titles and the header, and gives rows."""

import csv
import re
from collections.abc import Callable, Collection, Iterable, Iterator
from itertools import chain
from typing import NamedTuple

from iirforge.io import numerals, tidying
from iirforge.model.errors import InputError

MAX_COLUMNS = 1024
MAX_TITLES = 100

_SHEET_ERROR = r"(?:N/A|NV\b|DIV/0!|NAME\?|[A-Z]{3,7}!)"  # A failed formula is not a comment.
_COMMENT = re.compile(
    rf'^[\s"]*(?:#(?!{_SHEET_ERROR})|%|//)|\s(?:#(?!{_SHEET_ERROR})|%(?=\s*+[^\s,;"])|//)'
)
_EMPTY = re.compile(r'[\s,;|"]*')
_DECLARED = re.compile(r'"?sep=([,;|\t ])"?,*', re.IGNORECASE)
_VALUE = re.compile(  # Meant for a number, however badly: O and l are slips for 0 and 1.
    rf"[-+\u2212\u2013(\[$'=]*[.,]?\d.*|[OlI]\d+|[-+]?(?i:nan|inf|infinity|null|none|n/?a|true|false)"
    rf"|[-?]|#{_SHEET_ERROR}"
)
_HEDGED = re.compile(  # One word and a number, unless that is how a column is usually named.
    r"(?!ch|col|data|in|out|rec|run|sensor|series|sig|take|test|track)"
    r"[^\W\d]*+[ ~<>]++[-+]?[\d.]++",
    re.IGNORECASE,
)
_WORDY = re.compile(r"[^\W\d_]{3}|\d{1,4}[-/.]\d\d?[-/.]\d{2,4}")
TIMESTAMP = re.compile(
    r"(?:\d{1,4}[-/.]\d\d?[-/.]\d{2,4}[ T])?\d\d?:\d\d(?::\d\d(?:\.\d+)?)?(?:Z|[-+]\d\d:\d\d)?"
    r"|\d{4}-\d\d-\d\d"
)


class Row(NamedTuple):
    line: int
    cells: list[str]


def uncommented(line: str) -> str:
    """Cut `line` at its comment, which begins with #, % or //."""
    match = _COMMENT.search(line)
    return line[: match.start()] if match else line


def is_empty(line: str) -> bool:
    return _EMPTY.fullmatch(line) is not None


class TextTable:
    """A table of text is read up to its first row at once, and the rest on demand, only once.

    `blocks` are pieces of text that end at the ends of lines. A line made mostly of `names` is the
    header, and every line below it is a row. Otherwise rows begin at the first line of numbers, or
    at the first whose cells pass `is_row`.
    A `delimiter` of " " stands for any run of spaces and tabs.
    """

    def __init__(
        self,
        source: str,
        blocks: Iterable[str],
        *,
        names: Collection[str] = (),
        first_line: int = 1,
        delimiter: str | None = None,
        is_row: Callable[[list[str]], bool] | None = None,
    ) -> None:
        self.source = source
        self.delimiter = delimiter or ","
        self.header: list[str] = []
        """The headings in lower case, with no units. It is empty if there is no header."""
        self.titles: list[tuple[int, str]] = []
        """The number and text of each line above the rows, the header among them."""
        self.comment = ""
        """The last comment above the rows, which is where NumPy writes a header."""
        self.width = self.margin = 0
        """These count the cells in a row, and the leading cells that are empty in every row."""
        self.blocks: Iterator[tuple[int, str]] = iter(())
        """The text of the rows, each piece with the number of its first line."""
        self._names, self._declared, self._named = names, delimiter, False
        self._numbered = False
        self._is_row = is_row or (lambda cells: all(map(numerals.plain, filter(None, cells))))
        self._begin(_numbered(tidying.tidied(blocks), first_line))

    def error(self, line: int, message: str) -> InputError:
        return InputError(f"{self.source}, line {line}: {message}")

    def rows(self, blocks: Iterable[tuple[int, str]] | None = None) -> Iterator[Row]:
        """Yield every row, or only those in the given `blocks`. Each has `width` cells."""
        for first, text in self.blocks if blocks is None else blocks:
            for number, line in enumerate(text.split("\n"), first):
                if line == '""' and self.width == 1:  # How pandas writes a missing value.
                    raise self.error(number, "a cell is empty: mend the row, or remove it")
                if is_empty(line := uncommented(line)):
                    continue
                cells = self.split(number, line, self.delimiter)
                short = len(cells) < self.width and not self._named
                if short or len(cells) > self.width or any(cells[: self.margin]):
                    raise self.error(
                        number,
                        f"{line.strip()!r:.60} has {sum(map(bool, cells))} value(s), but the table "
                        f"has {self.width - self.margin} column(s): mend the row, or begin it with "
                        "# if it is a comment",
                    )
                yield Row(number, cells + [""] * (self.width - len(cells)))

    def _begin(self, blocks: Iterator[tuple[int, str]]) -> None:
        for first, text in blocks:
            lines = text.split("\n")
            for index, whole in enumerate(lines):
                number, line = first + index, uncommented(whole)
                if is_empty(line):
                    self.comment = whole.lstrip('#%/" ') or self.comment
                elif not self.titles and (match := _DECLARED.fullmatch(line)):
                    self._declared = match[1]
                elif self._take_names(number, line):
                    self.titles.append((number, line))
                elif self._numbers_columns(number, line, lines[index + 1 : index + 9]):
                    self.titles.append((number, line))
                    self._numbered = True
                elif self._named or self._all_numbers(number, line):
                    self.blocks = chain([(number, "\n".join(lines[index:]))], blocks)
                    self._shape(number, line)
                    return
                else:
                    self.titles.append((number, line))
                if len(self.titles) > MAX_TITLES:
                    self._check_titles()
                    raise self.error(
                        number, f"{MAX_TITLES} lines have passed with no row of numbers"
                    )
        self._check_titles()

    def _take_names(self, number: int, line: str) -> bool:
        line = re.sub(r"\s+(?=[(\[])", "", line) if self._names else line  # gain (dB) is one cell.
        for delimiter in (self._declared or ";\t|, ") if self._names else "":
            cells = [_name(cell) for cell in self.split(number, line, delimiter)]
            known = sum(cell in self._names for cell in cells)
            if known >= 2 and 2 * known >= sum(map(bool, cells)):
                self.header, self.width, self.delimiter = cells, len(cells), delimiter
                self._named = True
                return True
        return False

    def _all_numbers(self, number: int, line: str) -> bool:
        cells = self.split(number, line, self._declared or _delimiter(line))
        return bool(cells) and self._is_row(cells)

    def _numbers_columns(self, number: int, line: str, following: list[str]) -> bool:
        """Whether `line` is pandas's default header, 0,1,2: over its index, or over fractions."""
        delimiter = self._declared or ("\t" if "\t" in line else _delimiter(line))
        cells = self.split(number, line, delimiter)
        indexed = cells[:1] == [""]
        values = [float(numerals.plain(cell) or "nan") for cell in cells[indexed:]]
        if self._numbered or values != list(range(len(values))):
            return False
        row = next((row for row in following if not is_empty(uncommented(row))), "")
        below = self.split(number, row, delimiter)
        if indexed:
            return bool(below) and float(numerals.plain(below[0]) or "nan") == 0
        whole = all(map(str.isdigit, cells))
        return whole and len(below) == len(cells) > 2 and all(re.search("[.,]", c) for c in below)

    def _shape(self, number: int, line: str) -> None:
        """Settle the delimiter, width and header, now that `line` is known to be the first row."""
        if not self._named or self.delimiter not in line:
            self.delimiter = self._declared or _delimiter(line)
        if not self._named:
            cells = self.split(number, line, self.delimiter)
            self.width, self.margin = len(cells), _margin(cells)
            above = self.split(*self.titles[-1], self.delimiter) if self.titles else []
            if not above:
                comment = re.sub(r"\s+(?=[(\[])", "", self.comment)
                above = self.split(number, comment, _delimiter(comment))
                if sum(_name(cell) in self._names for cell in above) < min(len(above), 5):
                    above = []
            with_empty = self.width if self.delimiter == " " else line.count(self.delimiter) + 1
            worded = self._numbered or not any(map(_VALUE.fullmatch, above))
            if len(above) in (self.width, with_empty) and worded:
                self.header, self.width = [_name(cell) for cell in above], len(above)
                self.margin = min(self.margin, _margin(above))
        self._check_titles()

    def _check_titles(self) -> None:
        """Refuse a line above the first row that is more like a faulty row than a title."""
        if self.width == 1 and self.titles and _HEDGED.fullmatch(self.titles[-1][1].strip(' "')):
            raise self._no_title(*self.titles[-1])
        for number, line in self.titles[:-1] if self.header else self.titles:
            delimiter = self.delimiter if self.width else _delimiter(line)
            cells = [cell for cell in self.split(number, line, delimiter) if cell]
            values = [_VALUE.fullmatch(cell) is not None for cell in cells]
            if not any(values) or (self.header and _WORDY.search(line)):
                continue
            if values[0] or 2 * sum(values) > len(cells) or len(cells) == self.width - self.margin:
                bad = next((cell for cell in cells if not numerals.plain(cell)), line)
                raise self._no_title(number, bad)

    def _no_title(self, number: int, text: str) -> InputError:
        return self.error(
            number,
            f"{text!r:.60} is not a number: mend the row, or begin it with # if it is a title",
        )

    def split(self, number: int, line: str, delimiter: str) -> list[str]:
        """Split `line` into cells, and drop the empty ones at its end."""
        if delimiter == " ":
            line = line.replace("\t", " ").strip()
        if '"' in line:
            try:
                cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
            except csv.Error:
                raise self.error(number, "a quoted cell is too long: close its quotes") from None
        else:
            cells = line.split(delimiter)
        cells = [cell.strip() for cell in cells if cell or delimiter != " "]
        while cells and not cells[-1]:
            cells.pop()
        if len(cells) > MAX_COLUMNS:
            raise self.error(
                number,
                f"there are {len(cells)} columns, and the limit is {MAX_COLUMNS}; "
                "if this is one signal, write one value a line",
            )
        return cells


def _numbered(blocks: Iterable[str], line: int) -> Iterator[tuple[int, str]]:
    for text in blocks:
        yield line, text
        line += text.count("\n")


def _delimiter(line: str) -> str:
    bare = TIMESTAMP.sub("0", re.sub(r'"[^"]*"', "0", line))
    for mark in ";|":
        if mark in bare:
            return mark
    if re.search(r",[ \t]|[ \t],", bare.strip()):
        return ","
    cells = [cell.strip() for cell in bare.strip().split("\t")]
    if len(cells) > 1 and all(cell and " " not in cell for cell in cells):
        return "\t"
    return " " if re.search(r"[ \t]", bare.strip()) else ","


def _name(cell: str) -> str:
    return re.split(r"[(\[]", cell)[0].strip(" '").lower() or cell


def _margin(cells: list[str]) -> int:
    return next((index for index, cell in enumerate(cells) if cell), 0)
