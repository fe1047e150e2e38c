"""Oscilloscopes' exports that are not plain tables, rewritten line for line so that they are."""

import re
from collections.abc import Iterator
from itertools import chain

_RIGOL = re.compile(
    r"\A(.{1,400}?)[\s,;\"]++Start\W++Increment[ \t,;\"]*+\n"
    r"(\W?Sequence.{1,400}?)(?:[ \t,;\"]++[-+.\de]++){2}[ \t,;\"]*+$",
    re.IGNORECASE | re.MULTILINE,
)
"""Rigol adds two headings, for the start and the step of time, that have no columns."""
_TEKTRONIX = re.compile(r'"?Record Length"?,[^,\n]*+,[^,\n]*+, *+[-+.\deE]++, *+[-+.\deE]++')
"""A TDS has its settings in three columns beside the samples, and no headings."""


def as_table(blocks: Iterator[str]) -> tuple[Iterator[str], int]:
    """Rewrite an instrument's export as a table. Return its text and its first line's number."""
    head = ""
    for text in blocks:
        if (head := head + text).count("\n") >= 2:
            break
    if _TEKTRONIX.match(head):
        rows = (re.sub(r"(?m)^(?:[^,\n]*+,){3}", "", text) for text in chain([head], blocks))
        return chain(["Time (s),Level (V)\n"], rows), 0
    return chain(
        [_RIGOL.sub(lambda found: f"{found[1]}\n{found[2]}".replace('"', ""), head)], blocks
    ), 1
