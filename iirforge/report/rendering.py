"""Fills in the pages under `templates/`. Every value is escaped unless it is `Markup`."""

import json
import math
from collections.abc import Iterator, Mapping
from functools import cache
from importlib.metadata import version
from importlib.resources import files
from typing import Any

from jinja2 import Environment, FunctionLoader, StrictUndefined

from iirforge.model.tuning.register import Register

_FEW_SETTINGS = 4


@cache
def _environment() -> Environment:
    folder = files("iirforge.report") / "templates"
    environment = Environment(
        loader=FunctionLoader(lambda name: (folder / name).read_text("utf-8")),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    environment.filters["number"] = number
    return environment


def render(template: str, /, **values: object) -> str:
    return _environment().get_template(template).render(values, version=version("iirforge"))


def number(value: float, digits: int = 4) -> str:
    """`digits` significant ones, with no exponent below 10**9; a dash for what is not a number."""
    if not math.isfinite(value):
        return "\N{EN DASH}"
    return f"{value:.0f}" if 10**digits <= abs(value) + 0.5 < 1e9 else f"{value:.{digits}g}"


def amount(value: float | list[float], unit: str) -> str:
    """A setting's value or values: "440 Hz", "0.5"."""
    values = value if isinstance(value, list) else [value]
    return f"{', '.join(number(each, 5) for each in values)} {unit}".rstrip()


def setting(register: Register, word: int) -> str:
    """What `word` stands for: "cutoff 440 Hz". Among many, those as after reset are left out."""
    settings, after_reset = register.settings(word), register.settings(register.reset)
    few = len(settings) <= _FEW_SETTINGS
    parts = [
        f"{name} {amount(value, register.unit(name))}"
        for name, value in settings.items()
        if few or value != after_reset[name]
    ]
    if register.loadable:
        codes = register.unpack([word, register.reset])
        parts += ["another filter"] * any(len(set(codes[n])) > 1 for n in register.loadable.fields)
    return ", ".join(parts) or ("as after reset" if register.fields else "fixed")


def entries(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    """A specification as dotted keys and their values."""
    for key in sorted(table, key=lambda key: isinstance(table[key], dict)):
        if isinstance(table[key], dict):
            yield from entries(table[key], f"{prefix}{key}.")
        else:
            yield prefix + key, json.dumps(table[key], ensure_ascii=False)
