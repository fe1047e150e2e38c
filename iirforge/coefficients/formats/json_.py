"""Coefficients in JSON or YAML: a bare array, or objects that name their arrays."""

import json
import math
import re
from typing import Any

from iirforge.coefficients.formats.contents import (
    MAX_DEPTH,
    MAX_NUMBERS,
    NOT_REAL,
    TOO_LARGE,
    Contents,
)
from iirforge.coefficients.formats.name_hints import TERMS, meaning, spelling, words
from iirforge.io import numerals

_EXACT = [(role, ()) for role in ("sos", "b", "a", "gain")]
_LABELS = re.compile(r"name|label|id|index|section|stage|type|notes?|comment")


def parsed(contents: Contents, text: str) -> object:
    def once_each(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if len({key for key, _ in pairs}) < len(pairs):
            raise contents.error("gives a key twice: keep one")
        return dict(pairs)

    try:
        return json.loads(text, object_pairs_hook=once_each, parse_int=float)
    except json.JSONDecodeError as error:
        raise contents.error(f"is not JSON: {error}") from None
    except RecursionError:
        raise contents.error("is nested too deeply to be coefficients") from None


def read(contents: Contents, body: object) -> None:
    if isinstance(body, dict) and {"format_version", "sha256"} <= set(body):
        raise contents.error("is a built core: write its sections with iirforge design --export")
    _members(contents, body if isinstance(body, dict) else {"": body}, ())


def _members(contents: Contents, body: dict[str, Any], scope: tuple[str, ...]) -> None:
    in_db = any("gain" in words(key) and str(body[key]).lower() == "db" for key in body)
    for name, value in body.items():
        if isinstance(value, dict) and spelling(name) == "gain":
            _members(contents, {f"gain {key}": part for key, part in value.items()}, scope)
        elif isinstance(value, dict):
            if len(scope) < MAX_DEPTH:
                _members(contents, value, (*scope, name))
        elif isinstance(value, list):
            _array(contents, name, value, scope, in_db)
        elif isinstance(value, str) and (level := re.fullmatch(r"(?i)(.{1,60}?)\s*dB", value)):
            _array(contents, name, [level[1]], scope, True)
        elif not math.isnan(_number(value)) or meaning(name, scalar=True) in _EXACT or not name:
            _array(contents, name, [] if value is None else [value], scope, in_db)
        elif isinstance(value, str):
            contents.remarks.append(value[:1000])


def _array(
    contents: Contents, name: str, listed: list[Any], scope: tuple[str, ...], in_db: bool
) -> None:
    if len(listed) > MAX_NUMBERS:
        return contents.skip(name, TOO_LARGE, scope)
    if listed and all(isinstance(item, dict) for item in listed):
        return _sections(contents, name, listed, scope)
    rows = [_row(item) for item in listed]
    if spelling(name) == "ba" and len(rows) == 2 and all(rows):
        contents.add("b", rows[0], scope)
        contents.add("a", rows[1], scope)
    elif len({len(row) for row in rows}) > 1 or not all(rows):
        contents.skip(name, NOT_REAL, scope)
    elif sum(map(len, rows)) > MAX_NUMBERS:
        contents.skip(name, TOO_LARGE, scope)
    else:
        contents.add(name, rows, scope, in_db=in_db)


def _sections(
    contents: Contents, name: str, listed: list[dict[str, Any]], scope: tuple[str, ...]
) -> None:
    """Read sections from objects that each have b and a, or named terms, and perhaps a gain."""
    sections = [
        {spelling(key): value for key, value in item.items() if not _LABELS.fullmatch(key.lower())}
        for item in listed
    ]
    gains = [key for key in sections[0] if meaning(key, scalar=True).role == "gain"][:1]
    values = [_number(section.pop(key, None)) for key in gains for section in sections]
    rows = []
    for section in sections:
        if set(section) == {"b", "a"}:
            b, a = _row(section["b"]), _row(section["a"])
            rows.append(b + a if len(b) == 3 and len(a) in (2, 3) else [])
        else:
            named = set(section) | {"a0"} == set(TERMS)
            rows.append(_row([section[term] for term in TERMS if term in section]) if named else [])
    if len({len(row) for row in rows}) > 1 or not all(rows) or any(map(math.isnan, values)):
        return contents.skip(name, "has objects that are not just b and a, or b0 to a2", scope)
    contents.add("sos", rows, scope)
    contents.ordered = True
    for key in gains:
        contents.add(key, values, scope)


def _row(item: object) -> list[float]:
    """Convert a number or a list of numbers to one row. Anything else gives an empty row."""
    row = [_number(value) for value in (item if isinstance(item, list) else [item])]
    return [] if any(map(math.isnan, row)) else row


def _number(value: object) -> float:
    if isinstance(value, str) and not numerals.doubtful(value, ","):
        return float(numerals.plain(value) or "nan")
    return value if isinstance(value, float) else math.nan
