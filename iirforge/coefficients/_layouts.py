"""This module turns a filter's arrays into sections. It asks about anything ambiguous."""

from dataclasses import dataclass
from functools import reduce

import numpy as np

from iirforge.coefficients import _remarks
from iirforge.coefficients._choice import FIR, Chosen
from iirforge.coefficients._polynomials import MAX_ORDER, factored
from iirforge.coefficients.formats.contents import MAX_SECTIONS, Contents, Feedback, Layout
from iirforge.coefficients.formats.name_hints import ROLES, TERMS, spelling
from iirforge.model.arrays import Floats

LAYOUTS = {
    "sos": "rows of b0 b1 b2 a0 a1 a2",
    "biquads": "rows of b0 b1 b2 a1 a2",
    "ba": "a numerator and a denominator",
}
FEEDBACKS = {
    "standard": "y = ... - a1 y[n-1] - a2 y[n-2], as in SciPy and MATLAB",
    "negated": "y = ... + a1 y[n-1] + a2 y[n-2], as in CMSIS, REW and miniDSP",
}
_WIDTHS = {"sos": 6, "biquads": 5}


@dataclass(frozen=True, eq=False)
class Laid:
    """This holds sections with a0 = 1, before any gain, and says how the file laid them out."""

    sos: Floats
    layout: str
    feedback: Feedback


@dataclass(frozen=True)
class _Terms:
    """Numerators and denominators: a row each for sections, or one row for the whole filter."""

    b: Floats
    a: Floats
    lacks_a0: bool
    layout: str


def sections(
    contents: Contents,
    chosen: Chosen,
    layout: Layout | None,
    feedback: Feedback | None,
    frac_bits: int | None,
) -> Laid:
    for item in chosen.parts.values():
        if not np.isfinite(item.values).all():
            raise contents.error("has a coefficient that is infinite or not a number")
    terms = _terms(contents, chosen, layout, frac_bits)
    b, a, described = terms.b, terms.a, terms.layout
    if len(b) > MAX_SECTIONS:
        raise contents.error(f"has {len(b)} sections, and the limit is {MAX_SECTIONS}")
    if terms.lacks_a0:
        bits = _frac_bits(contents, chosen, terms) if frac_bits is None else frac_bits
        a = np.insert(a, 0, 2.0**bits, axis=1)
        described += f", with {bits} fraction bits" * (bits != 0)
    elif frac_bits is not None:
        raise contents.error("has its a0, which sets the scale: remove filter.frac_bits")
    feedback = feedback or contents.feedback or _signs(contents, a, terms.lacks_a0)
    a = _with_signs(a, feedback)
    sos = np.hstack([b, a]) if b.shape[1] == a.shape[1] == 3 else factored(contents, b[0], a[0])
    if not sos[:, 3].all():
        number = np.flatnonzero(sos[:, 3] == 0)[0] + 1
        raise contents.error(f"has a0 = 0 in section {number}: each row must be b0 b1 b2 a0 a1 a2")
    return Laid(sos / sos[:, 3:4], described, feedback)


def _terms(
    contents: Contents, chosen: Chosen, layout: Layout | None, frac_bits: int | None
) -> _Terms:
    parts = {role: item.values for role, item in chosen.parts.items()}
    pair = None
    if "b" in parts and "a" in parts:
        pair = parts["b"], parts["a"]
    elif "ba" in parts:
        pair = _as_pair(contents, parts["ba"])
    if pair and "sos" in parts and layout is None and not _agree(parts["sos"], *pair):
        raise contents.error(f"has both sections, and b and a: {_choose(['sos', 'ba'])}")
    if pair and ("sos" not in parts or layout == "ba"):
        if layout not in (None, "ba") and 1 in pair[0].shape:
            raise contents.error(f'has b and a, not the filter.layout "{layout}": remove that key')
        return _from_pair(contents, chosen, *pair, frac_bits)
    array = parts["sos"] if "sos" in parts else parts[""]
    if (found := _layout(contents, chosen, array, layout)) == "ba":
        return _from_pair(contents, chosen, *_as_pair(contents, array), frac_bits)
    return _from_rows(contents, array.reshape(-1, _WIDTHS[found]), frac_bits)


def _layout(contents: Contents, chosen: Chosen, array: Floats, given: Layout | None) -> str:
    readings = [name for name in _readings(array) if name != "ba" or "sos" not in chosen.parts]
    shape = "{} row(s) of {} number(s)".format(*array.shape)
    if given is None and "sos" not in chosen.parts and _is_fir(contents, chosen, array):
        hint = f"; if it is not, {_choose(readings)}" if readings else ""
        raise contents.error(f"has {array.size} numbers that look like the taps of {FIR}{hint}")
    if contents.cmsis == "q15":
        if "sos" in readings and not array.reshape(-1, 6)[:, 1].any():
            return "sos"
    elif contents.cmsis and "biquads" in readings and (contents.feedback or "sos" not in readings):
        return "biquads"
    if not readings or (given and given not in readings):
        wanted = LAYOUTS[given] if given else ", or ".join(LAYOUTS.values())
        hint = f". One list alone is {FIR}" * (1 in array.shape)
        raise contents.error(f"has {shape}, which are not {wanted}{hint}")
    listed = [name for name in readings if _WIDTHS.get(name) == len(_remarks.order(contents))]
    if (found := given or _evident(array, readings) or next(iter(listed), None)) is None:
        raise contents.error(f"has {shape}, and does not say what they are: {_choose(readings)}")
    return found


def _is_fir(contents: Contents, chosen: Chosen, array: Floats) -> bool:
    """Spot FIR taps by their name, or by symmetry, which among sections only an allpass has."""
    taps = array.ravel()
    if 1 not in array.shape or len(taps) < 3:
        return False
    symmetric = np.allclose(taps, taps[::-1], atol=0) or np.allclose(taps, -taps[::-1], atol=0)
    named = not {"fir", "taps", "h"}.isdisjoint(chosen.stem) and not contents.cmsis
    return named or (symmetric and not (len(taps) == 6 and _is_scale(taps[3:4])))


def _from_rows(contents: Contents, rows: Floats, frac_bits: int | None) -> _Terms:
    order = () if contents.ordered or contents.cmsis else _remarks.order(contents)
    if len(order) == rows.shape[1]:
        moved = rows[:, [order.index(term) for term in TERMS if term in order]]
        if len(order) == 5 or np.all(moved[:, 3] == 1) or not np.all(rows[:, 3] == 1):
            rows = moved
    if rows.shape[1] == 5:
        return _Terms(rows[:, :3], rows[:, 3:], True, LAYOUTS["biquads"])
    if _is_whole(rows) and not rows[:, 1].any() and abs(rows).max() > 100:
        bandpass = _is_scale(rows[:, 3]) or np.all(abs(rows[:, 0]) == abs(rows[:, 2]))
        if (
            contents.cmsis == "q15"
            or frac_bits is not None
            or not (bandpass and _stable(rows[:, 3:]))
        ):
            return _Terms(rows[:, [0, 2, 3]], rows[:, 4:], True, "rows of b0 0 b1 b2 a1 a2")
    counted = len(rows) > 1 and rows[0, 0] in (0, 1) and np.all(np.diff(rows[:, 0]) == 1)
    if counted and not _is_scale(rows[:, 3]):
        return _Terms(rows[:, 1:4], rows[:, 4:], True, f"numbered {LAYOUTS['biquads']}")
    return _Terms(rows[:, :3], rows[:, 3:], False, LAYOUTS["sos"])


def _from_pair(
    contents: Contents, chosen: Chosen, b: Floats, a: Floats, frac_bits: int | None
) -> _Terms:
    if len(b) == len(a) > 1 and b.shape[1] == 3 and a.shape[1] in (2, 3):
        terms = _Terms(b, a, a.shape[1] == 2, "a row of b and a row of a for each section")
    else:
        b, a = _vector(contents, b, "b"), _vector(contents, a, "a")
        if not a[1:].any() and len(b) > MAX_ORDER + 1:
            raise contents.error(f"has no feedback, so it is {FIR}")
        lacks = chosen.lacks_a0 or _lacks_a0(b, a, frac_bits)
        terms = _Terms(b[None], a[None], lacks, LAYOUTS["ba"] + " without a0" * lacks)
    swapped = _is_scale(terms.b[:, 0]) and not _is_scale(terms.a[:, 0]) and terms.b[:, 1:].any()
    plain = all(spelling(item.name) in ROLES for item in chosen.parts.values())
    if swapped and not terms.lacks_a0 and _stable(terms.b) and not (plain and _stable(terms.a)):
        raise contents.error(
            "has a b that begins as a denominator does, so it may call the numerator a: "
            "name the numerator b and the denominator a, and divide both by a0"
        )
    return terms


def _lacks_a0(b: Floats, a: Floats, frac_bits: int | None) -> bool:
    """Tell if `a` begins at a1: it is one short of b or makes no sense, and a0 = 1 suits it."""
    if a[0] in (0, 1) or len(a) > MAX_ORDER:
        return False
    if _is_whole(np.append(b, a)) and abs(a).max() > 100:
        scaled = _is_scale(a[:1]) if frac_bits is None else a[0] == 2.0**frac_bits
        return len(a) == len(b) - 1 and not scaled
    odd = len(a) == len(b) - 1 or a[0] < 0 or not _stable(a[None], radius=1 + 1e-6)
    with_a0, radius = np.append(1, a)[None], 1 + 1e-6 if a[0] < 0 else 1 - 1e-6
    return odd and any(_stable(_with_signs(with_a0, signs), radius) for signs in FEEDBACKS)


def _frac_bits(contents: Contents, chosen: Chosen, terms: _Terms) -> int:
    whole = _is_whole(np.hstack([terms.b, terms.a])) and abs(terms.a).max() > 2
    shift = contents.post_shift or contents.number("post shift", "postshift")
    if not (whole or shift or contents.cmsis.startswith("q")):
        return 0
    name = " ".join(item.name for item in chosen.parts.values())
    bits = _remarks.frac_bits(contents, name) if whole or contents.cmsis.startswith("q") else None
    if bits is not None and bits in range(-32, 65):
        a = np.insert(terms.a, 0, 2.0**bits, axis=1)
        if contents.post_shift is not None or any(_stable(_with_signs(a, s)) for s in FEEDBACKS):
            return int(bits)
    raise contents.error(
        "has scaled coefficients with no a0, and does not say which number stands for 1: set "
        "filter.frac_bits, which for Q15 or Q31 is 15 or 31 less the post-shift"
    )


def _signs(contents: Contents, a: Floats, lacks_a0: bool) -> Feedback:
    """Decide the signs of a1 and a2. A comment is believed only if it makes the filter stable."""
    stated = _remarks.feedback(contents)
    if lacks_a0 and contents.cmsis:
        stated = stated or "negated"
    if stated and _stable(_with_signs(a, stated)):
        return stated
    if not (lacks_a0 or contents.signs_in_doubt):
        return "standard"
    choices = " or ".join(f'"{name}" ({meaning})' for name, meaning in FEEDBACKS.items())
    stable = [name for name in FEEDBACKS if _stable(_with_signs(a, name))]
    hint = f'; only "{stable[0]}" gives a stable filter' if len(stable) == 1 else ""
    lacks = "has no a0, and " * lacks_a0
    raise contents.error(
        f"{lacks}does not say which signs a1 and a2 have: set filter.feedback to {choices}{hint}"
    )


def _with_signs(a: Floats, feedback: str) -> Floats:
    return np.hstack([a[:, :1], -a[:, 1:]]) if feedback == "negated" else a


def _stable(denominators: Floats, radius: float = 1 - 1e-9) -> bool:
    rows = denominators / denominators[:, :1]
    if not np.isfinite(rows).all() or rows.shape[1] > MAX_ORDER + 1:
        return False
    return all(abs(np.roots(row)).max(initial=0) < radius for row in rows)


def _is_whole(values: Floats) -> bool:
    return bool(np.all(values == np.rint(values)))


def _is_scale(values: Floats) -> bool:
    """Tell whether each value could be 1 in fixed point: a power of two, or one less."""
    exact = (np.log2(values) % 1 == 0) | (np.log2(values + 1) % 1 == 0)
    return bool(np.all(exact & (values >= 1)))


def _agree(sos: Floats, b: Floats, a: Floats) -> bool:
    """Tell whether `sos` and `b / a` are the same filter, with the same gain."""
    if sos.shape[1] != 6 or len(sos) > MAX_ORDER or 1 not in b.shape or 1 not in a.shape:
        return False
    for rows, given in ((sos[:, :3], b), (sos[:, 3:], a)):
        product = reduce(np.convolve, rows / sos[:, 3:4])
        error = np.polynomial.polynomial.polysub(product, given.ravel() / a.flat[0])
        if not abs(error).max() <= 1e-6 * abs(product).max():
            return False
    return True


def _as_pair(contents: Contents, array: Floats) -> tuple[Floats, Floats]:
    if 2 not in array.shape:
        raise contents.error(f"has ba of shape {array.shape}: it needs two rows, b and a")
    if array.shape == (2, 2) and array[0, 1] == 1 != array[1, 0]:
        raise contents.error("may have b and a as rows or as columns: label them b and a")
    rows = array if len(array) == 2 else array.T
    return rows[:1], rows[1:]


def _readings(array: Floats) -> list[str]:
    """List the layouts that the shape of `array` allows."""
    found = [
        name
        for name, width in _WIDTHS.items()
        if array.shape[1] == width or (1 in array.shape and array.size % width == 0)
    ]
    return found + ["ba"] * (2 in array.shape and 1 not in array.shape)


def _evident(array: Floats, layouts: list[str]) -> str | None:
    """Return the layout, if the shape and the denominators' leading terms leave only one."""
    if layouts == ["sos", "ba"]:
        return "sos" if array[0, 3] == array[1, 3] != 0 else None
    if layouts == ["ba"]:
        return "ba" if (array[1, 0] if len(array) == 2 else array[0, 1]) == 1 else None
    return layouts[0] if len(layouts) == 1 and array.shape[1] in _WIDTHS.values() else None


def _choose(layouts: list[str]) -> str:
    return "set filter.layout to " + " or ".join(f'"{name}" ({LAYOUTS[name]})' for name in layouts)


def _vector(contents: Contents, array: Floats, name: str) -> Floats:
    if 1 not in array.shape:
        raise contents.error(f"has {name} of shape {array.shape}: write one row or one column")
    return array.ravel()
