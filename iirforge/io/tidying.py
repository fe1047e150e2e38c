"""This module undoes what web pages and spreadsheets do to text. Lines keep their numbers."""

import re
from collections.abc import Iterable, Iterator

_TYPESET_SPACE = r"[\xa0\u2002-\u200a\u202f\u3000]"
_BETWEEN_WORDS = re.compile(rf"(?<!\d){_TYPESET_SPACE}|{_TYPESET_SPACE}(?!\d{{3}}(?!\d))")
_FENCE = re.compile(r"^```\w*+ *+$", re.MULTILINE)
_OPENS_CELL = re.compile(r'(?:^|[,;\t|]) *+"(?>(?:[^"]|"")*)$')
_CLOSES_CELL = re.compile(r'(?>(?:[^"]|"")*)" *+(?:[,;\t|]|$)')
_ROW_OF_NUMBERS = re.compile(r"(?:\s*+[-+]?\d[\d.eE+-]*+\s*+[,;\t|]){2}")
_LONGEST_CELL = 1 << 15


def as_typed(text: str) -> str:
    """Drop Markdown's code fences, and make typeset spaces plain unless they group thousands."""
    text = _FENCE.sub("", text) if "`" in text else text
    return text if text.isascii() else _BETWEEN_WORDS.sub(" ", text)


def unbroken_cells(text: str) -> str:
    """Put a row whose quoted cells hold line breaks on its first line, and leave the rest empty.

    Lines that look like rows of numbers are never joined, since a stray quote would hide them.
    """
    if '"' not in text:
        return text
    lines, start = text.split("\n"), None
    for at, line in enumerate(lines):
        if start is not None and _ROW_OF_NUMBERS.match(line):
            start = None
        if not line.count('"') % 2:
            continue
        if start is not None and _CLOSES_CELL.match(line):
            lines[start : at + 1] = [" ".join(lines[start : at + 1]), *[""] * (at - start)]
            start = None
        else:
            is_comment = line.lstrip().startswith(("#", "%", "//"))
            start = at if _OPENS_CELL.search(line) and not is_comment else None
    return "\n".join(lines)


def tidied(blocks: Iterable[str]) -> Iterator[str]:
    """Tidy each block's spaces and quoted cells. One that ends inside quotes waits for the next."""
    held = ""
    for block in blocks:
        held += block
        if '"' not in held or not held.count('"') % 2 or len(held) > len(block) + _LONGEST_CELL:
            yield unbroken_cells(as_typed(held))
            held = ""
    if held:
        yield unbroken_cells(as_typed(held))
