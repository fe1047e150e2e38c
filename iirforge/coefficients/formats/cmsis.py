"""What a C file tells CMSIS-DSP of its biquads: which array, in which format, with what shift.

A stage is b0 b1 b2 a1 a2 with the feedback negated. In Q15 it has a 0 after b0. Integers are the
coefficients divided by 2^postShift, so that they fit below 1.
"""

import re
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

from iirforge.coefficients.formats.constants import NotConstantError
from iirforge.coefficients.formats.contents import Contents

_CALL = re.compile(r"\barm_biquad_cas\w*_init_(\w++)\s*+\(([^;{}]{0,400})\)\s*+;")
_INSTANCE = re.compile(r"\barm_biquad_cas\w*_ins\w*_(\w++)\s++\w++\s*+=\s*+\{([^;{}]{0,400})\}")
_CAST = re.compile(r"\([\w\s]++\*?\s*+\)(?=\s*+[\w&])|&|\[0\]")

Number = Callable[[str], float]


class _Use(NamedTuple):
    kind: str
    stages: str
    array: str
    shift: str


def cascade(contents: Contents, code: str, number: Number, arrays: dict[str, str]) -> str | None:
    """Find the array, if any, that the file hands to CMSIS. `arrays` has the type of each."""
    uses = [use for use in _uses(code) if use.array in arrays]
    uses = [use for use in uses if contents.selects(use.array)]
    if len({use.array for use in uses}) > 1:
        raise contents.several("sets up several filters, with", (use.array for use in uses))
    if len({use.shift for use in uses}) > 1:
        raise contents.error(f"uses {uses[0].array:.40} with several post-shifts: keep one")
    if uses:
        kind = uses[0].kind
        contents.cmsis = "q15" if kind == "q15" else "q31" if kind == "q31" else "real"
        contents.feedback = "negated"
        with suppress(NotConstantError):
            contents.post_shift = number(uses[0].shift)
        return uses[0].array
    types = " ".join(
        kind
        for name, kind in arrays.items()
        if "state" not in name.lower() and contents.selects(name)
    )
    if ("q15_t" in types) != ("q31_t" in types):
        contents.cmsis = "q15" if "q15_t" in types else "q31"
    return None


def check_stages(contents: Contents, code: str, number: Number) -> None:
    sizes = {item.name: item.values.size for item in contents.items}
    for use in _uses(code):
        with suppress(NotConstantError):
            wanted = number(use.stages) * (6 if use.kind == "q15" else 5)
            if sizes.get(use.array, 0) not in (0, wanted):
                raise contents.error(
                    f"gives CMSIS {number(use.stages):g} stage(s), which need {wanted:g} "
                    f"coefficients, but {use.array:.40} has {sizes[use.array]}: make them agree"
                )


def _uses(code: str) -> list[_Use]:
    found = []
    for pattern, stages, array in ((_CALL, 1, 2), (_INSTANCE, 0, 2)):
        for kind, text in pattern.findall(code)[:100]:
            parts = [part.strip() for part in _CAST.sub("", text).split(",")] + [""] * 5
            found.append(_Use(kind, parts[stages], parts[array], parts[stages + 3]))
    return found
