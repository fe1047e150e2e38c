"""The last step of both numerical designs: from a good fit to the one of least peak error."""

from collections.abc import Callable

import numpy as np
from scipy import optimize

from iirforge.model.arrays import Floats

Errors = Callable[[Floats], tuple[Floats, Floats]]
"""This function takes the variables, and returns the errors on a grid and their Jacobian."""


def remembering(errors: Errors) -> Errors:
    """Cache the last result, since SciPy asks for values and derivatives in separate calls."""
    last: dict[bytes, tuple[Floats, Floats]] = {}

    def remembered(x: Floats) -> tuple[Floats, Floats]:
        if (key := x.tobytes()) not in last:
            last.clear()
            last[key] = errors(x)
        return last[key]

    return remembered


def least_power(errors: Errors, x: Floats, bounds: Floats, power: float, effort: int) -> Floats:
    """Find a local minimum of the sum of |error| ** `power`, within `bounds` (low and high)."""
    x = np.clip(x, *bounds.T)
    unit = max(abs(errors(x)[0]).max(), 1e-12)

    @remembering
    def raised(x: Floats) -> tuple[Floats, Floats]:
        values, slopes = errors(x)
        factor = np.minimum(abs(values / unit), 10 ** (100 / power)) ** (power / 2 - 1) / unit
        return values * factor, slopes * (factor * power / 2)[:, None]

    with np.errstate(all="ignore"):  # SciPy divides by the slopes of variables that have no effect.
        return optimize.least_squares(
            lambda x: raised(x)[0], x, lambda x: raised(x)[1], bounds.T, max_nfev=effort, ftol=1e-6
        ).x


def least_peak(errors: Errors, x: Floats, bounds: Floats, effort: int) -> Floats:
    """Minimise d subject to |error| <= d. The result is never worse than `x`."""
    errors = remembering(errors)
    values, slopes = errors(x)
    unit = abs(values).max()
    if unit < 1e-12:
        return x
    # Scaled so that a unit step in any variable moves the errors by about their own size.
    steps = np.minimum(unit / np.maximum(abs(slopes).max(axis=0), 1e-300), 0.3)
    best, least = x, unit

    def at(y: Floats) -> Floats:
        return np.clip(x + steps * y[:-1], *bounds.T)

    def margins(y: Floats) -> Floats:
        nonlocal best, least
        values = errors(at(y))[0]
        if abs(values).max() < least:
            best, least = at(y), abs(values).max()
        return y[-1] + np.concatenate([values, -values]) / unit

    def jacobian(y: Floats) -> Floats:
        slopes = errors(at(y))[1] * steps / unit
        return np.column_stack([np.vstack([slopes, -slopes]), np.ones(2 * len(slopes))])

    last = np.eye(len(x) + 1)[-1]
    optimize.minimize(
        lambda y: (y[-1], last),
        last,
        jac=True,
        method="SLSQP",
        bounds=[*((bounds - x[:, None]) / steps[:, None]), (0, 2)],
        constraints={"type": "ineq", "fun": margins, "jac": jacobian},
        options={"maxiter": effort, "ftol": 1e-7},
    )
    return best
