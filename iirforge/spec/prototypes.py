"""`[[tuning.prototypes]]`: each is resolved as `[filter]` is, under the same other tables."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from iirforge.model.errors import InputError, UnreachableError
from iirforge.model.tuning.job import GENTLE
from iirforge.spec.filter import Filter, Prototype
from iirforge.spec.kinds.family import ALL_POLE, AT_HALF_POWER


def completed(given: Prototype, first: Filter) -> Filter:
    """Complete a prototype with any key of `[filter]` that its family needs and it leaves out."""
    keys: dict[str, Any] = {name: value for name, value in given if value is not None}
    if given._selected().selector != "family":
        return Filter(**keys)
    needed = ["kind", "family", "passband_edge"]
    family = given.family or first.family
    ordered = given.order is not None or family in GENTLE
    needed += ["ripple_db"] * (family not in AT_HALF_POWER or not ordered)
    if not ordered or family not in ALL_POLE or (given.stopband_edge and family in GENTLE):
        needed.append("attenuation_db")
    if family in GENTLE:
        needed.append("order")
    elif given.order is None and given.stopband_edge is None:
        needed.append("stopband_edge" if first.stopband_edge else "order")
    return Filter(**{name: getattr(first, name) for name in needed} | keys)


@contextmanager
def naming(number: int) -> Iterator[None]:
    """Reword errors about `[filter]` in the block to name prototype `number`, counted from 1."""
    try:
        yield
    except (ValueError, UnreachableError) as error:
        text = str(error).replace("tuning.feature is missing", "passband_edge is missing")
        text = f"tuning.prototypes, prototype {number}: {text.replace('filter.', '')}"
        kind = UnreachableError if isinstance(error, UnreachableError) else InputError
        raise kind(text) from None
