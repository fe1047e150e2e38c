"""Tuning words for arrays of settings, which broadcast against one another."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from iirforge.model.errors import InputError
from iirforge.model.tuning.register import Register


def swept(
    register: Register, settings: Mapping[str, Any], word: Callable[[dict[str, Any]], int]
) -> int | NDArray[Any]:
    """Call `word` for each of the settings in any arrays, or just once if there are none."""
    shapes = {name: shape for name in settings if (shape := _sweep(register, name, settings[name]))}
    if not shapes:
        return word(dict(settings))
    try:
        whole = np.broadcast_shapes(*shapes.values())
    except ValueError:
        listed = " and ".join(f"{name} has the shape {shape}" for name, shape in shapes.items())
        raise InputError(
            f"the arrays of a sweep must broadcast together, but {listed}; give them one length, "
            "or an axis each"
        ) from None
    arrays = {
        name: np.broadcast_to(settings[name], whole + np.shape(settings[name])[len(shape) :])
        for name, shape in shapes.items()
    }
    words = np.empty(whole, np.int64 if register.bits < 64 else object)
    for index in np.ndindex(whole):
        words[index] = word({**settings, **{name: each[index] for name, each in arrays.items()}})
    # An array of one setting stands for that setting, so its word is an `int` too.
    return int(words.item()) if words.size == 1 else words


def _sweep(register: Register, name: str, given: Any) -> tuple[int, ...]:
    """Find the axes that `given` has beyond those of one value of the setting `name`."""
    try:
        shape = np.shape(given)
    except ValueError:
        return ()
    if register.loadable and name == f"{register.loadable.prefix}sos":
        return shape[:-2]
    for stage, own in register.stages or [("", register)]:
        if own.edges and name == (stage and f"{stage}_") + own.edges.name:
            return shape[:-1] if shape[-1:] == (own.edges.count,) else ()
    return shape if name in register.names else ()
