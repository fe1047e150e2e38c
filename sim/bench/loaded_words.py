"""Random words of a loadable core that are filters, and not gains of thousands."""

import numpy as np

from iirforge.model.arrays import Integers
from iirforge.model.tuning.register import Register

_WILD = 0.15


def tamed(
    register: Register, codes: dict[str, Integers], rng: np.random.Generator
) -> dict[str, Integers]:
    """Give most words in `codes` weights under which each section has a gain near 1.

    Weights from all over their range would hold the output at its limits, and hide any fault. So
    would the unstable poles of a raw core.
    """
    if not register.loadable:
        return codes
    count = len(next(iter(codes.values())))
    keep, found = rng.random(count) < _WILD, dict(codes)
    for section in range(register.loadable.sections):
        fields = [*map(register.field, register.loadable.names(section))]
        weights = [rng.choice([-1, 1], count) * rng.uniform(0.3, 1, count) for _ in range(3)]
        if register.loadable.raw:
            radius, angle = rng.uniform(0.3, 0.98, count), rng.uniform(0, np.pi, count)
            size = (1 - radius) * np.sin(angle)
            values = [*(size * each for each in weights), 2 * radius * np.cos(angle), -(radius**2)]
        else:
            _, q, *fields = fields
            damping = np.minimum(np.exp(-q.value(codes[q.name])), 1)
            values = [weights[0], damping * weights[1], damping * weights[2]]
        for field, value in zip(fields, values, strict=True):
            drawn = np.rint(np.interp(value, field.values, field.codes)).astype(np.int64)
            found[field.name] = np.where(keep, codes[field.name], drawn)
    return found
