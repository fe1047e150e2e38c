"""`[filter]` and `[tuning]`, which have the keys of every registered kind of filter."""

from collections.abc import Callable, Iterable
from dataclasses import MISSING, fields
from functools import cache
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Self, Union, get_args, get_origin, get_type_hints

import pydantic

from iirforge.spec.kinds import KINDS, TUNERS
from iirforge.spec.kinds.base import IN_SERIES, Kind, StructureTrial, Tuner
from iirforge.spec.schema import ANY_CASE, Table, listed
from iirforge.spec.schema.shared import SharedTuning

Owner = type[Kind] | type[Tuner]
TUNING = "tuning_"
MOST_PROTOTYPES = 16
_PLACES = {"kind": -2, "family": -1, "accuracy_db": 1, "complex": 1}
_PLACES |= {"structure": 1, "coefficient_bits": 1}
"""Keys that are listed before or after the others, wherever a specification is shown."""
_type_hints: Callable[..., dict[str, Any]] = cache(get_type_hints)


def keys(owner: Owner, *, tuning: bool = False) -> dict[str, Any]:
    """Map each key of `owner` in `[filter]`, or else in `[tuning]`, to its type without None."""
    hints, found = _type_hints(owner, include_extras=True), {}
    for name in (field.name for field in fields(owner) if field.name.startswith(TUNING) == tuning):
        hint = hints[name]
        if get_origin(hint) in (Union, UnionType):
            (hint,) = (option for option in get_args(hint) if option is not NoneType)
        found[name.removeprefix(TUNING)] = hint
    return found


def _choices(hint: Any) -> tuple[str, ...]:
    return get_args(hint) if get_origin(hint) is Literal else ()


def _merged(base: type[Table], tables: Iterable[dict[str, Any]]) -> Any:
    """A table in which every key is optional. Kinds that share a key pool its choices."""
    hints: dict[str, Any] = {}
    for table in tables:
        for name, hint in table.items():
            known = hints.setdefault(name, hint)
            if _choices(known) and _choices(hint):
                hints[name] = Literal[known, hint]
            elif known != hint:
                raise TypeError(f"two kinds of filter give the key {name} different types")
    optional: dict[str, Any] = {
        name: ((Annotated[hint, ANY_CASE] if _choices(hint) else hint) | None, None)
        for name, hint in sorted(hints.items(), key=lambda key: _PLACES.get(key[0], 0))
    }
    return pydantic.create_model("_Keys", __base__=base, **optional)


_FilterKeys: Any = _merged(Table, map(keys, KINDS))
_TuningKeys: Any = _merged(SharedTuning, (keys(owner, tuning=True) for owner in KINDS + TUNERS))


class Prototype(_FilterKeys):
    """The keys of `[filter]`, of which some may still be missing."""

    def _selected(self) -> type[Kind]:
        for kind in KINDS:
            if kind.selector == "kind" and self.kind in _choices(keys(kind)["kind"]):
                return kind
        by_key = (kind for kind in KINDS[1:] if kind.selector != "kind")
        return next((k for k in by_key if getattr(self, k.selector) is not None), KINDS[0])

    def _resolved(self) -> Kind:
        """Convert this table to its kind, which has only its own keys and checks them."""
        kind = self._selected()
        own = keys(kind)
        what = f'kind = "{self.kind}"' if kind.selector == "kind" else f"filter.{kind.selector}"
        for key in (other.selector for other in KINDS if other.selector not in {"kind", *own}):
            if getattr(self, key) is not None:
                raise ValueError(
                    f".{key} does not go with {what}: remove one of them, or {IN_SERIES}"
                )
        needed = [field.name for field in fields(kind) if field.default is MISSING]
        self._check_keys(" ".join(needed), " ".join(own), what)
        given = {name: value for name, value in self if value is not None}
        for name, value in given.items():
            if (choices := _choices(own[name])) and value not in choices:
                listed = " or ".join(f'"{choice}"' for choice in choices)
                raise ValueError(f'.{name} must be {listed} with {what}, not "{value}"')
        return kind(**given)

    @property
    def _files(self) -> dict[str, str]:
        given = {key: getattr(self, key) for key in self._selected().files}
        return {key: name for key, name in given.items() if name is not None}

    def _with_files(self, rename: Callable[[str], str]) -> Self:
        names = {key: rename(name) for key, name in self._files.items()}
        renamed: Self = self.model_copy(update=names)
        return renamed


class Filter(Prototype):
    """`[filter]`: a family and its mask, or another way to give the filter after reset."""

    _trial: StructureTrial | None = None

    def _trying(self, trial: StructureTrial) -> Self:
        copy: Self = self.model_copy()
        copy._trial = trial
        return copy

    @pydantic.model_validator(mode="after")
    def _complete(self) -> Self:
        self._resolved()
        return self


class Tuning(_TuningKeys):
    """`[tuning]`: `[low, high]` for each quantity that the register moves."""

    prototypes: Annotated[tuple[Prototype, ...], listed(MOST_PROTOTYPES - 1)] | None = None
