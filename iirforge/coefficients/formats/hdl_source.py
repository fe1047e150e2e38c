"""The constants, parameters and macros that a VHDL or Verilog file declares."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from iirforge.coefficients.formats.constants import NotConstantError
from iirforge.coefficients.formats.contents import MAX_NUMBERS, Contents
from iirforge.coefficients.formats.hdl_constants import Value, evaluate, nearest, twos_complement

_VHDL_SUFFIXES = (".vhd", ".vhdl")
_VERILOG_SUFFIXES = (".v", ".vh", ".sv", ".svh")
_VHDL_MARK = re.compile(r"^[ \t]*+constant\s++\w++\s*+:[^;]{1,200}?:=", re.I | re.M)
_VERILOG_MARK = re.compile(r"^[ \t]*+(?:(?:localparam|parameter)\s++[^=\n]++=.*;|`define\s)", re.M)
_VHDL = re.compile(r"\b(?:(signal|variable)\s++)?(\w++)\s*+:(?!=)([^:;]{1,200}+):=", re.I)
_VERILOG = re.compile(r"\b(localparam|parameter|wire|const)\b")
_ASSIGNED = re.compile(r"([^=]*?)\b(\w++)\s*+((?:\[[^\[\]]*+\]\s*+)*)=")
_MACRO = re.compile(r"`define[ \t]++(\w++)[ \t]++(\S.*)")
_RANGE = re.compile(r"\[([^\[\]:]++):([^\[\]:]++)\]")
_WORD = re.compile(r"\s*+(\d++)\s*+'[boh]\s*+\w++\s*+", re.IGNORECASE)
_NOT_CONSTANT = "is not written as plain numbers that fit its type, from index 0 up: write it so"


class _Declaration(NamedTuple):
    name: str
    text: str
    kind: str = ""
    """This is the constant's declared type, in lower case."""
    descending: bool = False
    """Whether, if it is an array, its elements may be listed from the last to the first."""


def is_source(suffix: str, text: str) -> bool:
    named = suffix in (*_VHDL_SUFFIXES, *_VERILOG_SUFFIXES)
    return named or bool(_VHDL_MARK.search(text) or _VERILOG_MARK.search(text))


def read(contents: Contents, text: str) -> None:
    def blank(match: re.Match[str]) -> str:
        contents.remarks += match[0].split("\n")
        return " "

    vhdl = contents.path.suffix.lower() in _VHDL_SUFFIXES or bool(_VHDL_MARK.search(text))
    code = re.sub(rf"(?s)/\*.*?(?:\*/|\Z)|{'--' if vhdl else '//'}[^\n]*+", blank, text)
    known: dict[str, Value] = {}

    def lookup(name: str) -> Value:
        if isinstance(value := known.get(name), int | float):
            return value
        raise NotConstantError

    for each in _vhdl(code) if vhdl else _verilog(code):
        key = each.name.lower()
        try:
            value = evaluate(each.text, lookup, unsigned="unsigned" in each.kind)
            if vhdl and "fixed" in each.kind and '"' in each.text:
                raise NotConstantError  # The bits of an sfixed are not an integer.
            if not vhdl:
                bounds = [evaluate(b, lookup) for r in _RANGE.findall(each.kind)[-1:] for b in r]
                value = _as_declared(value, each, abs(bounds[0] - bounds[1]) + 1 if bounds else 0)
            array = np.array(value, float)
            if array.ndim > 2 or array.size > MAX_NUMBERS or (array.ndim and each.descending):
                raise NotConstantError
        except (NotConstantError, ValueError, TypeError, OverflowError):
            known[key] = None
            if "wire" not in each.kind or re.search(r"[ab]_?\d", key):
                contents.skip(each.name, _NOT_CONSTANT)
        else:
            known[key] = value if known.get(key, value) == value else None
            contents.add(each.name, array, source="data" if array.ndim else "code")


def _vhdl(code: str) -> Iterator[_Declaration]:
    """Yield the constants, and the defaults of generics."""
    types = re.search(r"\barray\s*+\([^;]{0,80}?\bdownto\b[^;]{0,80}?\)\s*+of\b", code, re.I)
    for match in _VHDL.finditer(code):
        if not match[1]:
            kind, text = match[3].lower(), next(_expressions(code, match.end()), "")
            yield _Declaration(match[2], text, kind, bool(types) or "downto" in kind)


def _verilog(code: str) -> Iterator[_Declaration]:
    """Yield the macros, then the declarations. Several names may share one type."""
    for name, text in _MACRO.findall(code):
        yield _Declaration(name, text)
    for keyword in _VERILOG.finditer(code):
        kind = ""
        for text in _expressions(code, keyword.end()):
            if not (match := _ASSIGNED.match(text[:300])) or (kind and match[1].strip()):
                break
            kind = kind or f"{keyword[1]} {match[1]}".lower()
            descending = re.search(r":\s*+0\s*+\]", match[3]) is not None
            yield _Declaration(match[2], text[match.end() :], kind, descending)


def _expressions(code: str, start: int) -> Iterator[str]:
    """Yield the text between commas, from `start` to a semicolon or the end of a list of ports."""
    depth = 0
    for mark in re.compile(r"[(\[{}\]),;]").finditer(code, start, start + 32 * MAX_NUMBERS):
        depth += (mark[0] in "([{") - (mark[0] in ")]}")
        if (ended := depth < 0 or mark[0] == ";") or (mark[0] == "," and not depth):
            yield code[start : mark.start()]
            start = mark.end()
        if ended:
            return


def _as_declared(value: Value, declared: _Declaration, bits: float) -> Value:
    """Fit a value of Verilog to its type. A word in hex or binary is taken for two's complement."""
    if isinstance(value, list):
        return [_as_declared(item, declared, bits) for item in value]
    words = declared.kind.replace("[", " [").split()
    bits = bits or (16 if "shortint" in words else 32 if {"int", "integer"} & set(words) else 0)
    if not bits and (word := _WORD.fullmatch(declared.text)):
        bits = int(word[1])
    if not bits:
        return value
    as_bits = re.search(r"'[boh]", declared.text, re.IGNORECASE) is not None
    signed = as_bits or not {"signed", "int", "integer", "shortint"}.isdisjoint(words)
    wrapped = twos_complement(value, bits)
    return wrapped if signed and "unsigned" not in words else nearest(value)
