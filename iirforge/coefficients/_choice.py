"""This module chooses which of a file's arrays are the filter."""

import re
from dataclasses import dataclass, field

import numpy as np

from iirforge.coefficients.formats import name_hints
from iirforge.coefficients.formats.contents import Contents, Item
from iirforge.model.errors import InputError

FIR = "an FIR filter, and iirforge builds IIR filters"
RATES = ("fs", "f s", "sample rate", "samplerate", "sampling rate", "sampling frequency")
_UNRELATED = re.compile(r"order|nl|dl|post ?shift|.*\b(?:state|states|zi|buffer|buf)\b.*")
_TERM = re.compile(r"(.*?)\b([ab]) (\d\d?)\b(.*)")
_ROOTS = {"zeros", "poles", "zpk"}


@dataclass
class Chosen:
    """This holds one filter's arrays by role. An array whose name implies none has the role ""."""

    scope: tuple[str, ...] = ()
    stem: tuple[str, ...] = ()
    parts: dict[str, Item] = field(default_factory=dict)
    lacks_a0: bool = False
    others: list["Chosen"] = field(default_factory=list)
    """The file's other filters."""

    @property
    def names(self) -> list[str]:
        """List its names for `select`: each array's, the struct's, and its arrays' shared stem."""
        return [*map(str, self.parts.values()), ".".join(self.scope), "_".join(self.stem)]

    @property
    def whole(self) -> bool:
        roles = self.parts.keys()
        return "sos" in roles or "ba" in roles or {"b", "a"} <= roles


def choose(contents: Contents) -> Chosen:
    every = _groups(contents)
    groups = [group for group in every if group.whole]
    plain = [group for group in groups if not group.scope and not group.stem]
    if not plain and contents.select is None:
        _refuse_faults(contents, [i for i in contents.items if not i.scope and _is_exact(i)])
        groups = [group for group in groups if group.scope[-1:] != ("mapping",)]
    groups = groups or _from_terms(contents) or _paired(every)
    if contents.select is None:
        found = plain or groups
    else:
        found = [group for group in groups if contents.selects(*group.names)]
    if not found and (not groups or any(contents.selects(str(i)) for i in contents.items)):
        return _unnamed(contents)
    if len(found) != 1:
        raise contents.several("has the filters", (group.names[0] for group in groups))
    found[0].others = [group for group in groups if group is not found[0]]
    return found[0]


def _paired(groups: list[Chosen]) -> list[Chosen]:
    """Pair the only b with the only a, whatever else their names say."""
    parts = {role: item for group in groups for role, item in group.parts.items()}
    alone = len(groups) == 2 and parts.keys() == {"b", "a"} and groups[0].scope == groups[1].scope
    return [Chosen(groups[0].scope, groups[0].stem, parts)] if alone else []


def has_roots(contents: Contents) -> bool:
    """Whether the file also gives zeros and poles, to which a gain then belongs."""
    found = {name_hints.spelling(item.name) for item in contents.items}
    return bool(found & _ROOTS) or {"z", "p"} <= found


def unused(contents: Contents, chosen: Chosen, gains: list[Item]) -> list[str]:
    """Name the file's other numbers, since the user may have meant them to count."""
    taken = [*chosen.parts.values(), *gains]
    spelt = {item: " ".join(name_hints.words(item.name)) for item in contents.items}
    from_terms = not any(item in spelt for item in chosen.parts.values())
    return [
        str(item)
        for item, name in spelt.items()
        if item.values.size and item not in taken and name not in RATES
        if not _UNRELATED.fullmatch(name) and not (from_terms and _TERM.fullmatch(name))
    ]


def _groups(contents: Contents) -> list[Chosen]:
    groups: dict[object, Chosen] = {}
    for item in contents.items:
        role, stem = item.meaning
        if item.fault or role in ("", "gain") or (item.values.size == 1 and role in ("sos", "ba")):
            continue
        group = groups.setdefault((item.scope, stem), Chosen(item.scope, stem))
        if role in group.parts:
            raise contents.error(f"gives {item.name!r:.40} twice: keep one filter in the file")
        group.parts[role] = item
    return list(groups.values())


def _from_terms(contents: Contents) -> list[Chosen]:
    """Gather lone numbers named b0, b1 and so on into filters."""
    found: dict[tuple[tuple[str, ...], str], dict[tuple[str, int], float]] = {}
    faulty: dict[tuple[tuple[str, ...], str], list[Item]] = {}
    for item in contents.items:
        match = _TERM.fullmatch(" ".join(name_hints.words(item.name)))
        if match and item.fault:
            faulty.setdefault((item.scope, match[1] + match[4]), []).append(item)
        elif match and item.values.size == 1:
            terms = found.setdefault((item.scope, match[1] + match[4]), {})
            if (key := (match[2], int(match[3]))) in terms:
                raise contents.error(f"gives {item.name!r:.40} twice: keep one filter in the file")
            terms[key] = item.values.item()
    groups = []
    for (scope, stem), terms in found.items():
        if len(terms) > 1:
            _refuse_faults(contents, faulty.get((scope, stem), []))
        if not {("b", 0), ("a", 1)} <= terms.keys():
            continue
        group = Chosen(scope, tuple(stem.split()), lacks_a0=("a", 0) not in terms)
        for role in "ba":
            last = max(n for letter, n in terms if letter == role)
            wanted = [(role, n) for n in range(role == "a" and group.lacks_a0, last + 1)]
            if missing := [key for key in wanted if key not in terms]:
                raise contents.error("has no {}{}: add it".format(*missing[0]))
            group.parts[role] = Item(stem + role, np.array([[terms[key] for key in wanted]]), scope)
        groups.append(group)
    return groups


def _unnamed(contents: Contents) -> Chosen:
    arrays = [
        item
        for item in contents.items
        if (item.values.size > 1 or _is_exact(item) or not item.name)
        and item.meaning.role != "gain"
        and not item.fault
        and not _UNRELATED.fullmatch(" ".join(name_hints.words(item.name)))
    ]
    if contents.select is not None and arrays:
        if not (named := [item for item in arrays if contents.selects(str(item))]):
            raise contents.several("", map(str, arrays))
        arrays = named
    elif has_roots(contents):
        raise contents.error("has zeros and poles, but no real sections: export those, or b and a")
    for item in arrays:
        if item.meaning.role == "a" and _is_exact(item):
            raise contents.error("has no numerator, b: add it")
        if item.meaning.role == "b" and (_is_exact(item) or 1 in item.values.shape):
            _refuse_faults(contents, [i for i in contents.items if i.meaning.role == "a"])
            if all(other.meaning.role != "a" for other in arrays):
                raise contents.error(f"has no denominator, a, so it is {FIR}: add a if it has one")
    likely = [item for item in arrays if re.search("coef|iir|biquad", item.name, re.IGNORECASE)]
    if not likely:
        _refuse_faults(contents, [i for i in contents.items if i.meaning.role not in ("", "gain")])
    if len(arrays := likely or arrays) > 1:
        raise contents.several("has the arrays", map(str, arrays))
    if not arrays:
        _refuse_faults(contents, [i for i in contents.items if "coef" in i.name.lower()])
        raise contents.error(
            "has no coefficients: it needs plain arrays of real numbers, sos, or b and a"
        )
    return Chosen(arrays[0].scope, name_hints.words(arrays[0].name), {"": arrays[0]})


def _is_exact(item: Item) -> bool:
    return not item.name or name_hints.ROLES.get(name_hints.spelling(item.name), "gain") != "gain"


def _refuse_faults(contents: Contents, items: list[Item]) -> None:
    for item in items:
        if item.fault:
            raise fault(contents, item)


def fault(contents: Contents, item: Item) -> InputError:
    what = f"{str(item)!r:.60}" if item.name else "an array"
    return contents.error(f"has {what}, which {item.fault}")
