"""The constant expressions of a C file, through pycparser, with its macros and conditions."""

import re
from itertools import accumulate
from typing import Any

from pycparser import CParser, c_ast

from iirforge.coefficients.formats.constants import OPERATORS, NotConstantError

_DIRECTIVE = re.compile(r"^[ \t]*+#[ \t]*+(\w*+)((?>(?:\\\n|[^\n])*))", re.MULTILINE)
INTEGER_TYPE = re.compile(r"\b(?:(?:int|q)(8|7|16|15|32|31|64|63)_[tT]|(short|int|long|char))\b")
_CAST = re.compile(r"\(\s*+(?:const\s++)?(?:\w++_[tT]|(?:un)?signed \w++)\s*+\*?\s*+\)")
_MAX_CHARACTERS = 200_000
"""This limits the total length of the initialisers that are parsed."""

Value = Any
"""An int, a float, or a list or dictionary of values."""


class Constants:
    """The macros and the initialised numbers of one file, each worked out when it is first used."""

    def __init__(self) -> None:
        self.macros = set[str]()
        self.in_arrays = set[str]()
        """These names appear in an array's initialiser, which already holds their values."""
        self._texts: dict[str, str | None] = {}
        self._known: dict[str, float | None] = {}
        self._budget = _MAX_CHARACTERS
        self._parser = CParser()

    def names(self) -> list[str]:
        return list(self._texts)

    def is_real(self, name: str) -> bool:
        return "." in (self._texts[name] or "")

    def define(self, name: str, text: str, *, integer: bool = False) -> None:
        text = f"(int)({text})" if integer else text
        self._texts[name] = text if self._texts.get(name, text) == text else None

    def without_directives(self, code: str) -> str:
        """Strip the directives. Both sides of a condition stay, unless it is a plain 0 or 1."""
        kept, at, conditions = [], 0, list[bool | None]()
        for match in _DIRECTIVE.finditer(code + "\n#"):
            live, word, rest = False not in conditions, match[1], match[2].replace("\\\n", " ")
            text = code[at : match.start()]
            kept += [text if live else "\n" * text.count("\n"), "\n" * match[0].count("\n")]
            at = match.end()
            if word.startswith("if"):
                conditions.append({"0": False, "1": True}.get(rest.strip()))
            elif conditions and word in ("else", "elif") and conditions[-1] is not None:
                conditions[-1] = (
                    None if word == "elif" and not conditions[-1] else not conditions[-1]
                )
            elif conditions and word == "endif":
                conditions.pop()
            elif live and word == "define" and (macro := re.match(r"\s*+(\w++)\s++(\S.*)", rest)):
                self.define(macro[1], macro[2].strip())
                self.macros.add(macro[1])
        return "".join(kept)

    def number(self, text: str) -> float:
        if not isinstance(value := self.value(text), int | float):
            raise NotConstantError
        return value

    def value(self, text: str, *, remember: bool = False) -> Value:
        self._budget -= len(text := " ".join(_CAST.sub("", text).split())) + 20
        if self._budget < 0 or _nesting(text) > 12:
            raise NotConstantError
        try:
            (declaration,) = self._parser.parse(f"int x = {text};").ext
            value = self._value(declaration.init)
        except Exception:  # pycparser lets errors of many kinds through.
            raise NotConstantError from None
        if remember:
            self.in_arrays.update(re.findall(r"\b[A-Za-z_]\w*", text))
        return value

    def _value(self, node: c_ast.Node) -> Value:
        match node:
            case c_ast.InitList() if node.exprs and isinstance(
                node.exprs[0], c_ast.NamedInitializer
            ):
                return {item.name[0].name.lower(): self._value(item.expr) for item in node.exprs}
            case c_ast.InitList():
                return [self._value(item) for item in node.exprs]
            case c_ast.Constant() if "int" in node.type:
                digits = node.value.rstrip("uUlL")
                return _bounded(int(digits, 8 if re.match(r"0\d", digits) else 0))
            case c_ast.Constant():
                digits = node.value.rstrip("fFlL")
                return _bounded(float.fromhex(digits) if "x" in digits.lower() else float(digits))
            case c_ast.ID():
                return self._named(node.name)
            case c_ast.Cast():
                value = self._value(node.expr)
                return (
                    int(value)
                    if INTEGER_TYPE.search(node.to_type.type.type.names[-1])
                    else float(value)
                )
            case c_ast.UnaryOp(op="-" | "+"):
                return OPERATORS[node.op](0, self._value(node.expr))
            case c_ast.BinaryOp():
                left, right = +self._value(node.left), +self._value(node.right)
                if node.op == "<<" and right < 64:
                    return _bounded(left << right)
                value = _bounded(OPERATORS[node.op](left, right))
                return int(value) if isinstance(left + right, int) else value
        raise NotConstantError

    def _named(self, name: str) -> float:
        if name not in self._known:
            self._known[name] = None  # So that a macro of itself ends.
            self._known[name] = self.number(self._texts.get(name) or "")
        if (value := self._known[name]) is None:
            raise NotConstantError
        return value


def _bounded(value: float) -> float:
    if not abs(value) < 1e100:
        raise NotConstantError
    return value


def _nesting(text: str) -> int:
    steps = (1 if mark in "({" else -1 for mark in re.findall(r"[(){}]", text))
    return max(accumulate(steps), default=0)
