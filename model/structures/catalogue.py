"""The structures of a fixed filter, by the names that `filter.structure` takes.

The state-variable cascade is not among them, since `methods.cascade` writes it from sections in p.
"""

from collections.abc import Callable

from numpy.typing import ArrayLike

from iirforge.model.structures import (
    coupled,
    df1,
    df2,
    df2t,
    error_feedback,
    ladder,
    one_polynomial,
    parallel,
    wave,
)
from iirforge.model.structures.rational import Built

STRUCTURES: dict[str, Callable[[ArrayLike], Built]] = {
    "df1": df1.build,
    "df2": df2.build,
    "df2t": df2t.build,
    "coupled": coupled.build,
    "parallel": parallel.build,
    "lattice": ladder.build,
    "wave": wave.build,
    "direct": one_polynomial.build,
}
"""Each takes SciPy's sections, and raises `UnreachableError` if it cannot express them."""
FOR_AUTO = {error_feedback.NAME: error_feedback.build}
"""Only `auto` chooses these."""
