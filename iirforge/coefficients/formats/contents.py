"""What a coefficient file holds, whatever its format: named arrays and numbers, and remarks."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from iirforge.coefficients.formats import name_hints
from iirforge.model.arrays import Floats
from iirforge.model.errors import InputError

Layout = Literal["sos", "biquads", "ba"]
Feedback = Literal["standard", "negated"]

MAX_SECTIONS = 256
MAX_NUMBERS = 4096
MAX_ARRAYS = 1000
MAX_ARRAY_BYTES = 16 * MAX_NUMBERS + 4096
MAX_DEPTH = 4
"""Structs are read to this depth of nesting."""

TOO_LARGE = f"is too large: the limit is {MAX_NUMBERS} numbers, in one or two dimensions"
NOT_REAL = "is not a full array of real numbers: save it as one"


def printable(text: str) -> str:
    return "".join(character if character.isprintable() else "?" for character in text[:200])


@dataclass(frozen=True, eq=False)
class Item:
    """An item is an array or a number, with two axes. If it was unreadable, `fault` says why."""

    name: str
    values: Floats
    scope: tuple[str, ...] = ()
    """This names the structs that the item lies in."""
    fault: str = ""
    in_db: bool = False
    source: Literal["data", "code", "remark"] = "data"
    """This says where it was found. A number in code or a comment may mean anything."""

    def __str__(self) -> str:
        return printable(".".join((*self.scope, self.name)))

    @property
    def meaning(self) -> name_hints.Meaning:
        return name_hints.meaning(self.name, scalar=self.values.size == 1)


@dataclass
class Contents:
    path: Path
    select: str | None = None
    """The user's choice among several filters."""
    items: list[Item] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)
    """Comments and titles, a line each."""
    feedback: Feedback | None = None
    """The signs of a1 and a2, where the format itself settles them."""
    signs_in_doubt: bool = False
    """Whether to ask for the feedback's signs although each section has its a0."""
    gain_apart: bool = False
    """Whether the format's writer keeps the gain out of the sections."""
    padded: bool = False
    """Whether the format has rows that are only gains, or that stand for unused sections."""
    cmsis: Literal["", "real", "q15", "q31"] = ""
    """The kind of CMSIS-DSP cascade that the array is for."""
    post_shift: float | None = None
    ordered: bool = False
    """Whether the terms were named, and so have been put in their usual order."""

    def error(self, message: str) -> InputError:
        return InputError(f"{self.path} {message}")

    def error_at(self, line: int, message: str) -> InputError:
        return InputError(f"{self.path}, line {line}: {message}")

    def add(
        self,
        name: str,
        values: ArrayLike,
        scope: tuple[str, ...] = (),
        *,
        in_db: bool = False,
        source: Literal["data", "code"] = "data",
    ) -> None:
        with np.errstate(all="ignore"):
            array = np.atleast_2d(np.array(values, dtype=float))
        if array.size:
            in_db |= not {"db", "preamp"}.isdisjoint(name_hints.words(name))
            self._keep(Item(name, array, scope, in_db=in_db, source=source))

    def skip(self, name: str, fault: str, scope: tuple[str, ...] = ()) -> None:
        """Note what cannot be read, which matters only if it turns out to be needed."""
        self._keep(Item(name, np.empty((0, 0)), scope, fault))

    def selects(self, *spellings: str) -> bool:
        return self.select is None or self.select.lower() in map(str.lower, spellings)

    def several(self, what: str, choices: Iterable[str]) -> InputError:
        listed = f"{', '.join(dict.fromkeys(choices))!r:.200}"
        if self.select is not None:
            return self.error(f"has no one filter called {self.select!r:.60}: it has {listed}")
        return self.error(f"{what} {listed}: set filter.select to one of them")

    def check_count(self, arrays: int) -> None:
        if arrays > MAX_ARRAYS:
            raise self.error(f"has over {MAX_ARRAYS} arrays, the limit: save the filter on its own")

    def number(self, *spellings: str) -> float | None:
        """Return the lone number whose name ends in one of `spellings`, if all such agree."""
        endings = tuple(f" {spelling}" for spelling in spellings)
        found = {
            item.values.item()
            for item in self.items
            if item.values.size == 1
            and " ".join(("", *name_hints.words(item.name))).endswith(endings)
        }
        return found.pop() if len(found) == 1 else None

    def _keep(self, item: Item) -> None:
        self.items.append(item)
        self.check_count(len(self.items))
