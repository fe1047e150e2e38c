"""The gains that a file states: each is applied once, in its own unit, or is asked about.

A gain may be a factor that the sections lack, a factor that they already hold, a divisor, or a
description of the response. Its name seldom tells which, and the sections often do.

Each case has its own treatment:

- `g`, `gain`, `scale`, `overall_gain` or the like, as data beside the filter: It is applied.
- `k`, a gain in a comment, or a lone number in a C program: It is applied if every b0 is 1 and it
  brings the peak towards 0 dB. Otherwise iirforge asks.
- Every b0 is 1, and a number of any name brings the peak to 0 dB: It is applied.
- A gain equal to the product of the b0, as beside zeros and poles: The sections hold it already.
- A comment that gives the filter's own peak, boost or cut; or `k` equal to the order: It describes
  the filter, and is not applied.
- Two different gains, a `gain` below -1 with no unit, or a `gain_db` equal to a band's own boost:
  iirforge asks.
"""

from dataclasses import replace
from typing import Literal

import numpy as np

from iirforge.coefficients import _choice, _remarks
from iirforge.coefficients._choice import Chosen
from iirforge.coefficients.formats import name_hints
from iirforge.coefficients.formats.contents import Contents, Item
from iirforge.model.arrays import Floats
from iirforge.model.errors import InputError
from iirforge.model.transfer import evaluate

FileGain = Literal["multiply", "divide", "ignore"]

_WHOLE = {"overall", "total", "input", "output", "in", "out", "pre", "post", "master", "makeup"}
_OF_RESPONSE = {"dc", "passband", "pass", "stopband", "stop", "peak", "max", "maximum", "min"}
_OF_RESPONSE |= {"minimum", "full", "nyquist", "noise", "unity", "hf", "centre", "center", "time"}
_MAX_GAINS = 40
_GRID = np.append(0, np.geomspace(1e-5, np.pi, 1024))


def levels_db(sos: Floats) -> Floats:
    """Return the level in dB from 0 to half the sample rate, and at the angle of each pole."""
    angles = np.arccos(np.clip(np.nan_to_num(-sos[:, 4] / (1 + sos[:, 5])), -1, 1))
    # In p = (1 - z^-1) / (1 + z^-1), times (1 + p)^2.
    in_p = sos.reshape(-1, 2, 3) @ np.array([[1, 2, 1], [1, 0, -1], [1, -2, 1]])
    response = evaluate.of_sections(in_p, np.tan(np.sort(np.append(_GRID, angles)) / 2))
    return np.nan_to_num(20 * np.log10(abs(response)), nan=-np.inf)


def apply(
    contents: Contents, chosen: Chosen, sos: Floats, use: FileGain | None, apart: Contents | None
) -> list[Item]:
    """Scale `sos` in place. Returns the gains that were applied."""
    stated = [
        item
        for item in (*contents.items, *_remarks.gains(contents))
        if _is_gain(item, chosen, _is_monic(sos))
    ]
    if apart is not None:
        if use != "ignore" and any(_is_firm(item, chosen) for item in stated):
            raise contents.error("has gains of its own: remove filter.gain_file")
        _scale(apart, sos, item := _only(apart))
        return [item]
    if use == "ignore":
        return []
    if len(stated) > _MAX_GAINS:
        raise contents.error('states too many gains: set filter.file_gain to "ignore"')
    stated = stated or _unnamed(contents, sos)
    if not stated and contents.gain_apart and _is_monic(sos) and levels_db(sos).max() >= 1:
        raise contents.error(
            "has sections that all begin with b0 = 1, so its gains are missing: set "
            "filter.gain_file to the file that holds G, or save G with it (G = 1 for none)"
        )
    stated.sort(key=lambda item: (not _is_firm(item, chosen), item.in_db))
    wanted = _distinct([item for item in stated if not _is_spent(contents, chosen, sos, item)])
    if use is None:
        firm = [item for item in wanted if _is_firm(item, chosen)]
        for item in firm:
            if _needs_asking(contents, sos, item, firm):
                raise _question(contents, item)
            _scale(contents, sos, item)
        rest = [i for i in wanted if i not in firm and not _is_description(contents, sos, i)]
        if rest and (firm or not _completes(sos, rest)):
            raise _question(contents, rest[0])
        wanted = firm + rest
    else:
        rest = wanted
    for item in rest:
        _scale(contents, sos, item, -1 if use == "divide" else 1)
    return wanted


def _unnamed(contents: Contents, sos: Floats) -> list[Item]:
    """Find a number of any name that brings sections with no gain to a peak of 0 dB."""
    if not _is_monic(sos) or (peak := levels_db(sos).max()) < 3:
        return []
    lone = [item for item in contents.items if item.values.size == 1]
    for item in (*lone, *_remarks.fractions(contents)):
        if abs(20 * np.log10(abs(item.values.item())) + peak) < 0.01 and not item.in_db:
            return [replace(item, source="code")]
    return []


def _is_gain(item: Item, chosen: Chosen, monic: bool) -> bool:
    words = set(name_hints.words(item.name))
    if item.source == "remark":
        return not words & _OF_RESPONSE
    described = _OF_RESPONSE - set(chosen.stem) - ({"dc"} if monic else set())
    place = item.scope, item.meaning.stem
    if item.meaning.role != "gain" or words & described:
        return False
    if any(place == (other.scope, other.stem) for other in chosen.others):
        return False
    near = item.scope == chosen.scope[: len(item.scope)]
    if item.fault:
        return near and not words & {"unit", "units", "type", "mode"}
    return near or bool(words & {"gain", "preamp"})


def _is_firm(item: Item, chosen: Chosen) -> bool:
    """Tell whether the name and the place of `item` leave no doubt that it is the filter's gain."""
    plain = set(item.meaning.stem) <= _WHOLE | set(chosen.stem)
    near = item.scope == chosen.scope
    return item.source == "data" and plain and near and name_hints.spelling(item.name) != "k"


def _factors(item: Item) -> Floats:
    return 10 ** (item.values.ravel() / 20) if item.in_db else item.values.ravel()


def _is_monic(sos: Floats) -> bool:
    return bool(np.all(sos[:, 0] == 1))


def _is_spent(contents: Contents, chosen: Chosen, sos: Floats, item: Item) -> bool:
    """Tell if a stated gain changes nothing, is in the sections already, or is no gain at all."""
    letter, monic = len(item.name) == 1, _is_monic(sos)
    if item.fault:
        if letter and not monic and not _is_firm(item, chosen):
            return True
        raise _choice.fault(contents, item)
    factors = _factors(item)
    if np.all(factors == 1) and (factors.size <= len(sos) + 1 or not _is_firm(item, chosen)):
        return True
    if factors.size > 1:
        return False
    value, first = factors.item(), float(np.prod([row[np.argmax(row[:3] != 0)] for row in sos]))
    if abs(value - first) <= 1e-5 * abs(first):
        by_chance = _is_firm(item, chosen) and float(f"{value:.3g}") == value
        return _choice.has_roots(contents) or not by_chance
    is_a0 = value > 100 and any(value in part.values[:, :4] for part in chosen.parts.values())
    if is_a0 and "scale" in name_hints.words(item.name):
        return True  # The integer that stands for 1.
    counts = (len(sos), 2 * len(sos) - 1, 2 * len(sos))
    is_order = name_hints.spelling(item.name) == "k" and value in counts
    return letter and not monic and (item.source == "remark" or is_order)


def _distinct(items: list[Item]) -> list[Item]:
    """Drop a gain that is stated twice: as a factor and in dB, or in code and in a comment."""
    kept: list[Item] = []
    for item in items:
        total = np.prod(_factors(item))
        if not any(
            (other.in_db, other.source) != (item.in_db, item.source)
            and abs(np.prod(_factors(other)) - total) <= 0.01 * abs(total)
            for other in kept
        ):
            kept.append(item)
    return kept


def _needs_asking(contents: Contents, sos: Floats, item: Item, firm: list[Item]) -> bool:
    """Tell whether a number that is named as a gain might only be a setting of the design."""
    if sum(other.meaning.stem == item.meaning.stem for other in firm) > 1:
        return True
    if _choice.has_roots(contents) and not _is_monic(sos):
        return True
    value = item.values.flat[0]
    if not item.in_db and "gain" in name_hints.words(item.name) and item.values.min() < -1:
        return True  # More like decibels than like an inversion.
    if "scale" in name_hints.words(item.name) and item.values.size == 1 and value >= 127:
        return bool(np.log2(value) % 1 == 0 or np.log2(value + 1) % 1 == 0)
    return (item.in_db or contents.number("q") is not None) and _describes(sos, item)


def _is_description(contents: Contents, sos: Floats, item: Item) -> bool:
    return item.source == "remark" and not _completes(sos, [item]) and _describes(sos, item)


def _describes(sos: Floats, item: Item) -> bool:
    """Whether each value is the filter's peak, or the boost or cut of an equaliser's section."""
    levels = [] if _is_monic(sos) else [levels_db(sos).max()]
    for row in sos:
        level = levels_db(row[None])
        if min(abs(level[[0, -1]])) < 0.01:
            levels += [level.max(), level.min(), level[0], level[-1]]
    values = item.values.ravel()
    readings = [values] if item.in_db else [values, 20 * np.log10(abs(values))]
    return any(
        bool((abs(np.subtract.outer(reading, levels)) < 0.06).any(axis=1).all())
        for reading in readings
    )


def _completes(sos: Floats, items: list[Item]) -> bool:
    """Whether the sections have no gain of their own, and these bring their peak towards 0 dB."""
    peak = levels_db(sos).max()
    after = peak + sum(20 * np.log10(abs(_factors(item))).sum() for item in items)
    return _is_monic(sos) and bool(abs(after) < (abs(peak) / 2 if len(items) == 1 else 1))


def _question(contents: Contents, item: Item) -> InputError:
    value = f"{item.values.flat[0]:g}{' dB' * item.in_db}{', ...' * (item.values.size > 1)}"
    unit = "; if it is in decibels, add dB to its name" * (not item.in_db)
    return contents.error(
        f"states {item!s:.60} = {value}, which may or may not scale the filter: "
        f'set filter.file_gain to "multiply", "divide" or "ignore"{unit}'
    )


def _scale(holder: Contents, sos: Floats, item: Item, power: int = 1) -> None:
    """Scale `sos` by one gain, a gain for each section, or those and MATLAB's output gain."""
    if 1 not in item.values.shape:
        raise holder.error(f"has gains of shape {item.values.shape}: write one row or one column")
    values = _factors(item) ** power
    if len(values) not in (1, len(sos), len(sos) + 1) or not np.isfinite(values).all():
        raise holder.error(
            f"has {len(values)} gains for {len(sos)} section(s): "
            f"it needs 1, {len(sos)} or {len(sos) + 1}, all finite"
        )
    for index, gain in enumerate(values):
        sos[min(index, len(sos) - 1), :3] *= gain


def _only(holder: Contents) -> Item:
    """Return the one array of gains in a `gain_file`, or refuse the file."""
    found = [item for item in holder.items if item.meaning.role == "gain"]
    found = found or [item for item in holder.items if not item.meaning.role and not item.fault]
    if not found:
        raise holder.error("has no gains: it needs plain arrays of real numbers, G")
    if len(found) > 1:
        listed = ", ".join(map(str, found))
        raise holder.error(f"has the arrays {listed!r:.120}: keep only the gains, named G")
    if found[0].fault:
        raise _choice.fault(holder, found[0])
    return found[0]
