"""This module finds what comments and titles say about the coefficients beside them."""

import re
from collections.abc import Iterator

import numpy as np

from iirforge.coefficients.formats.contents import Contents, Feedback, Item
from iirforge.coefficients.formats.name_hints import TERMS
from iirforge.io import numerals

_LONGEST = 400
_FEEDBACK = re.compile(
    r"([-+\u2212])[\s(]*+\w{0,20}a\w{0,20}(?:\[\d\]|\(\d\))?\s*+[*\u00b7]?\s*+"
    r"y\s*+[\[(]\s*+[nik]\s*+[-\u2212]\s*+1",
    re.IGNORECASE,
)
_TERM = r"-?\b[ab][012]\b"
_ORDER = re.compile(rf"{_TERM}(?:[\s,;|]++(?:(?:float|double|\w++_t)\s++)?{_TERM}){{4,}}", re.I)
_GAIN = re.compile(
    r"(?<![a-z])(?P<name>(?:[a-z]++[ _-]){0,2}(?:gain|preamp|scale factor|scale|scaling)"
    r"(?:[ _](?:factor|constant|value|[gk]\b|in db|db)| ?[(\[]\w++[)\]])?"
    r"|\b[gk](?=\s*+[=:])|multiply(?: \w++){0,3}? by)"
    r'[\s"]*+(?:[=:,;]|is\b|of\b)?[\s"]*+'
    r"(?P<value>(?:1\s*+/\s*+)?[-+\u2212]?(?>\d*[.,]?\d+(?:e[-+]?\d+)?))"
    r"\s*+(?P<unit>dB\b)?(?!\s*+(?:dB)?\s*+(?:at\b|in the\b|@|k?Hz|%|[:/^]|bits?\b))",
    re.IGNORECASE,
)


def _lines(contents: Contents) -> list[str]:
    return [line[:_LONGEST] for line in contents.remarks]


def feedback(contents: Contents) -> Feedback | None:
    """Find the feedback's signs in a comment's recurrence, or in a list that ends -a1, -a2."""
    found = set[Feedback]()
    for line in _lines(contents):
        if match := _FEEDBACK.search(line):
            on_the_left = "=" in line[match.end() :] and "=" not in line[: match.start()]
            found.add("negated" if (match[1] == "+") != on_the_left else "standard")
        if any("-a1" in order.lower() for order in _ORDER.findall(line)):
            found.add("negated")
    return found.pop() if len(found) == 1 else None


def order(contents: Contents) -> tuple[str, ...]:
    """Find the order of a section's terms, if the comments give just one list of them."""
    found = {
        tuple(re.findall(r"[ab]\d", text.lower()))
        for line in _lines(contents)
        for text in _ORDER.findall(line)
    }
    lists = [terms for terms in found if sorted({*terms, "a0"}) == sorted(TERMS)]
    return lists[0] if len(lists) == 1 and len(set(lists[0])) == len(lists[0]) else ()


def gains(contents: Contents) -> Iterator[Item]:
    for line in _lines(contents):
        for match in _GAIN.finditer(line):
            one, _, digits = match["value"].rpartition("/")
            if value := float(numerals.plain(digits) or 0):
                in_db = bool(match["unit"]) or "db" in match["name"].lower()
                values = np.array([[1 / value if one else value]])
                yield Item(match["name"], values, in_db=in_db, source="remark")


def fractions(contents: Contents) -> Iterator[Item]:
    """Yield every number in the comments that has a fraction, whatever is said of it."""
    for line in _lines(contents):
        for text in re.findall(r"(?<![\w.])\d*\.\d+(?:[eE][-+]?\d\d?)?", line):
            yield Item("the number", np.array([[float(text)]]), source="remark")


def frac_bits(contents: Contents, name: str) -> float | None:
    """The bits below the point of integers that have no a0 to show it, if the file tells.

    No coefficient of 1 or more fits Q15 or Q31, so those come with a shift, which must be stated.
    """
    text = "\n".join([name.replace("_", " "), *_lines(contents)])
    stated = {int(bits) for bits in re.findall(r"(?i)\bQ(?:\d\d?\.)?(\d\d?)(?![\w.]\w)\b", text)}
    shifts = {float(n) for n in re.findall(r"(?i)post.?shift\s*(?:[=:]|is|of)?\s*(\d\d?)\b", text)}
    shift = contents.post_shift
    if shift is None:
        shift = contents.number("post shift", "postshift")
    if shift is None and len(shifts) == 1:
        shift = shifts.pop()
    full = {int(contents.cmsis[1:])} if contents.cmsis.startswith("q") else stated & {15, 31}
    if shift is not None and len(full) == 1:
        return full.pop() - shift
    named = contents.number("frac bits", "fraction bits", "fractional bits", "fraction length")
    found = {*(stated - {15, 31}), *([] if named is None else [named])}
    return found.pop() if len(found) == 1 else None
