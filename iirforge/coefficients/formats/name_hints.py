"""This module infers from the name of an array or a number what it is."""

import re
from functools import lru_cache
from typing import NamedTuple

TERMS = ("b0", "b1", "b2", "a0", "a1", "a2")
ROLES = {
    **dict.fromkeys(["sos", "sos matrix", "sosmatrix", "sections", "biquads"], "sos"),
    **dict.fromkeys(["g", "k", "gain", "gains", "scale", "scale values", "scalevalues"], "gain"),
    **dict.fromkeys(["b", "num", "numerator"], "b"),
    **dict.fromkeys(["a", "den", "denominator"], "a"),
    "ba": "ba",
}
_GAINS = ("gain", "gains", "scale", "scaling", "scalevalues", "preamp", "volume", "multiplier")
_PARTS = {
    **{name: role for name, role in ROLES.items() if role != "gain"},
    **{"numer": "b", "feedforward": "b", "denom": "a", "feedback": "a"},
}
_FILLER = re.compile(r"coef\w*|filter|filt|iir|matrix|values?|vector|array|factor|db|lin|linear")


class Meaning(NamedTuple):
    """`lp_b` has the role "b" and the stem "lp", which it shares with `lp_a`."""

    role: str
    stem: tuple[str, ...]


def spelling(name: str) -> str:
    return re.sub(r"[\s_]+", " ", name).strip().lower()


@lru_cache(maxsize=4096)
def words(name: str) -> tuple[str, ...]:
    """Split a name into words in lower case: `lpGain_dB` gives lp, gain and db."""
    name = re.sub(r"dB(?![a-z])|(?i:(?<=gain)db|\bd b\b|decibels?)", " db ", name[:200])
    name = re.sub(r"(?i)(?=coef)|(?<!\ba)(?=gain)", " ", name)
    return tuple(word.lower() for word in re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|\d+", name))


def meaning(name: str, *, scalar: bool) -> Meaning:
    """Find the role, if any, that a name implies. NUM_STAGES, a lone number, is no numerator."""
    if spelling(name) in ROLES:
        return Meaning(ROLES[spelling(name)], ())
    parts = [word for word in words(name) if not _FILLER.fullmatch(word)]
    found = [word for word in parts if word in _GAINS]
    if not found and not scalar:
        found = [word for word in parts if word in _PARTS][-1:]
    if not found and parts and len(parts) <= 2 and parts[0] != "k":
        found = [word for word in parts if word == "g"]
    if not found:
        return Meaning("", ())
    role = _PARTS.get(found[0], "gain")
    return Meaning(role, tuple(w for w in parts if w not in found and _PARTS.get(w) != role))
