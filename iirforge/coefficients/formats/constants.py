"""The arithmetic that a constant may be written with. It is worked out here, and never executed."""

import ast
import operator
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from iirforge.model.arrays import Floats

OPERATORS: dict[str, Callable[[Any, Any], Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
}
_SYMBOLS = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/"}
_FUNCTIONS: dict[str, Callable[[Floats], Floats]] = {
    **dict.fromkeys(["array", "asarray", "double", "single", "float", "float64"], np.asarray),
    **{name: getattr(np, name) for name in ("sqrt", "exp", "sin", "cos", "tan")},
    "db2mag": lambda level: 10 ** (level / 20),
}
_LONGEST = 500


class NotConstantError(Exception):
    """This error is raised for a value that only running the file would give."""


def evaluate(text: str, lookup: Callable[[str], Floats]) -> Floats:
    """Evaluate MATLAB or Python arithmetic, in which at most one operand of a step is an array."""
    text = text.strip().replace(".*", "*").replace("./", "/").replace(".^", "^").replace("^", "**")
    try:
        if len(text) > _LONGEST:
            raise NotConstantError
        with warnings.catch_warnings(action="ignore"):
            return np.atleast_2d(_value(ast.parse(text, mode="eval").body, lookup))
    except (SyntaxError, ValueError, OverflowError, RecursionError, MemoryError):
        raise NotConstantError from None


def _value(node: ast.expr, lookup: Callable[[str], Floats]) -> Floats:
    match node:
        case ast.Constant(value=int() | float() as value):
            return np.array(value, float)
        case ast.Name() | ast.Attribute():
            name = ast.unparse(node)
            return np.array(np.pi) if name.rpartition(".")[2] == "pi" else lookup(name)
        case ast.UnaryOp(op=ast.USub() | ast.UAdd()):
            return _value(node.operand, lookup) * (-1 if isinstance(node.op, ast.USub) else 1)
        case ast.BinOp():
            left, right = _value(node.left, lookup), _value(node.right, lookup)
            if isinstance(node.op, ast.Pow) and left.size == right.size == 1:
                return left**right
            if type(node.op) in _SYMBOLS and 1 in (left.size, right.size):
                return OPERATORS[_SYMBOLS[type(node.op)]](left, right)
        case ast.Call(args=[argument]) if all(_is_float_type(key) for key in node.keywords):
            if function := _FUNCTIONS.get(ast.unparse(node.func).rpartition(".")[2]):
                return function(_value(argument, lookup))
    raise NotConstantError


def _is_float_type(key: ast.keyword) -> bool:
    return key.arg == "dtype" and any(word in ast.unparse(key) for word in ("float", "double"))
