"""A specification's TOML file as plain data, refusing what would stall or break a parser."""

import re
import tomllib
from pathlib import Path
from typing import Any

from iirforge.files import MEGABYTE, read_text
from iirforge.model.errors import InputError

MAX_BYTES = MEGABYTE // 4
MAX_DEPTH = 8
MAX_VALUES = 20_000

# tomllib takes time that grows as the square of a dotted key's length.
_KEY_PART = r"""(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')"""
_LONG_KEY = re.compile(rf"(?:\.[ \t]*+{_KEY_PART}[ \t]*+){{32}}")


def read(path: Path) -> dict[str, Any]:
    text = read_text(path, limit=MAX_BYTES)
    too_deep = InputError(f"{path} nests tables or lists over {MAX_DEPTH} deep, which is the limit")
    too_long = InputError(f"{path} has an integer of over 64 bits, which is TOML's limit")
    if _LONG_KEY.search(text):
        raise too_deep
    if sum(map(text.count, ",\n")) > MAX_VALUES:
        raise InputError(f"{path} has over {MAX_VALUES} lines and commas, which is the limit")
    try:
        keys = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not TOML: {error!s:.200}") from None
    except RecursionError:
        raise too_deep from None
    except ValueError:
        raise too_long from None
    level: list[Any] = [keys]
    for _ in range(MAX_DEPTH + 1):
        if any(isinstance(value, int) and value.bit_length() > 64 for value in level):
            raise too_long
        nested = (
            value.values() if isinstance(value, dict) else value
            for value in level
            if isinstance(value, dict | list)
        )
        level = [value for values in nested for value in values]
    if level:
        raise too_deep
    return keys
