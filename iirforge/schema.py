"""What the tables of a specification have in common: value types, and errors a person can use."""

import difflib
from collections.abc import Iterator
from typing import Annotated, Any, get_args

import pydantic
from pydantic import AfterValidator, BeforeValidator, Field
from pydantic_core import ErrorDetails

from iirforge.model.errors import InputError


def _no_truth_values(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError(f"must be a number, not {str(value).lower()}")
    return value


def _listed(value: object) -> object:
    value = value.tolist() if hasattr(value, "tolist") else value
    return value if isinstance(value, list | tuple) else [value]


def _ascending(values: tuple[float, ...]) -> tuple[float, ...]:
    if any(a >= b for a, b in zip(values, values[1:], strict=False)):
        raise ValueError(f"must ascend, with no value repeated, not {list(values)}")
    return values


def _pair(values: tuple[float, ...]) -> tuple[float, ...]:
    if len(values) != 2:
        raise ValueError(f"must be [low, high], not {list(values)}")
    return values


def _lowered(value: object) -> object:
    return value.strip().lower() if isinstance(value, str) else value


Whole = Annotated[int, BeforeValidator(_no_truth_values)]
Real = Annotated[float, Field(allow_inf_nan=False), BeforeValidator(_no_truth_values)]
Hertz = Annotated[Real, Field(gt=0)]
Edges = Annotated[tuple[Hertz, ...], BeforeValidator(_listed), AfterValidator(_ascending)]
Range = Annotated[Edges, AfterValidator(_pair)]
ANY_CASE = BeforeValidator(_lowered)


class Table(pydantic.BaseModel):
    """An immutable table. Making one from bad values raises `InputError`."""

    model_config = pydantic.ConfigDict(extra="forbid", frozen=True)

    def __init__(self, /, **keys: Any) -> None:
        try:
            super().__init__(**keys)
        except pydantic.ValidationError as error:
            raise InputError("\n".join(_messages(type(self), error))) from None

    # Nested tables are then validated as a part of the outermost, so errors carry their whole path.
    __init__.__pydantic_base_init__ = True  # type: ignore[attr-defined]


def _messages(table: type[Table], error: pydantic.ValidationError) -> Iterator[str]:
    details = error.errors(include_url=False)
    for detail in details[:8]:
        path = "".join(f"[{p}]" if isinstance(p, int) else f".{p}" for p in detail["loc"])
        yield _message(table, path.removeprefix(".")[:120], detail)
    if len(details) > 8:
        yield f"and {len(details) - 8} more errors"


def _message(table: type[Table], path: str, detail: ErrorDetails) -> str:
    match detail["type"]:
        case "missing":
            return f"{path} is missing: add it"
        case "extra_forbidden":
            return f"{path} is not a key; {_suggestion(table, path)}"
        case "value_error":
            return f"{path} {detail['ctx']['error']}".strip()
        case "model_type" | "dict_type":
            return f"{path} must be a table: write [{path}] above its keys"
    rule = detail["msg"].replace("Input should", "must").replace("Tuple should", "must")
    return f"{path} {rule.split(', unable to')[0].split(', got a')[0]}, not {detail['input']!r:.60}"


def _suggestion(table: type[Table], path: str) -> str:
    parent, _, key = path.rpartition(".")
    keys = list(_keys(table))
    siblings = [
        k for k in keys if k.rpartition(".")[0] == ("formats.*" if "formats." in parent else parent)
    ]
    for pool, cutoff in ((keys, 1.0), (siblings, 0.5), (keys, 0.75)):
        by_name = {k.rpartition(".")[2]: k for k in pool}
        if close := difflib.get_close_matches(key.lower()[:80], by_name, 1, cutoff):
            return f"did you mean {by_name[close[0]]}?"
    return f"the keys here are {', '.join(k.rpartition('.')[2] for k in siblings)}"


def _keys(table: type[Table], prefix: str = "") -> Iterator[str]:
    for name, field in table.model_fields.items():
        yield prefix + name
        arguments = get_args(field.annotation)
        for kind in (field.annotation, *arguments):
            if isinstance(kind, type) and issubclass(kind, Table):
                yield from _keys(kind, f"{prefix}{name}{'.*' if str in arguments else ''}.")
