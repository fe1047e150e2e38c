"""Finds how the magnitude, the poles and the edges move with each coefficient, at one tuning.

Derivatives are taken at the floating-point coefficients. The sums weigh each by the coefficient's
tolerance: the largest error that the core's own value of it has.
"""

import math

import numpy as np
from numpy.typing import NDArray
from scipy import optimize

from iirforge.model.arrays import Floats
from iirforge.model.transfer.response import with_extrema
from iirforge.quant.diagram import peak_db
from iirforge.studies.derivatives import pole_slopes, response_slopes
from iirforge.studies.dut import HALF_POWER_DB, DesignUnderTest, Row, Tables, rows

EXTRA_BITS = range(-2, 5)
"""Monte Carlo scales every tolerance by 2 to the minus each of these."""
_BATCH = 512


def tolerances(dut: DesignUnderTest, word: int) -> Floats:
    """Find each coefficient's largest error among the word's peers, at this word's exponent."""
    variable, law, codes = dut.variable, dut.design.arithmetic.law, dut.peers(word)
    ideal, built = variable.values(dut.intended(codes)), law.values(codes)
    found = []
    for name in variable.network.graph.coefficients:
        raised = law.shifts(name, codes) - law.shifts(name, dut.codes(word))
        errors = np.ldexp(abs(built[name] - ideal[name]), raised)
        found.append(errors.max())
    return np.array(found)


def _sums(slopes: Floats, tolerance: Floats) -> tuple[Floats, Floats]:
    """Add up the changes twice: with every error at its worst, and as an rms of uniform errors."""
    with np.errstate(invalid="ignore"):
        parts = abs(slopes) * tolerance
    return parts.sum(axis=1), np.sqrt((parts**2).sum(axis=1) / 3)


def _moving(
    dut: DesignUnderTest, slopes: Floats, tolerance: Floats, unit: str
) -> dict[str, Floats]:
    names = dut.variable.network.graph.coefficients
    worst, rms = _sums(slopes, tolerance)
    columns = {f"d_{name}": column for name, column in zip(names, slopes.T, strict=True)}
    return {f"worst_case{unit}": worst, f"statistical{unit}": rms} | columns


def sensitivity(dut: DesignUnderTest, word: int) -> Tables:
    variable, graph = dut.variable, dut.variable.network.graph
    rate, names = variable.register.sample_rate, graph.coefficients
    ideal, built, tolerance = (
        dut.ideal(word),
        dut.quantised(word),
        tolerances(dut, word),
    )
    log_omega = dut.grid(word)
    images = dut.hertz(word, log_omega)
    passband = dut.passband(word, log_omega, images)

    order = np.argsort(images, axis=None, kind="stable")
    hertz = images.ravel()[order]
    h, _, by_coefficient = response_slopes(variable.network, ideal, 2 * np.pi * hertz / rate)
    size = np.maximum(abs(h), 1e-300)
    slopes = ((h.conj() / size)[:, None] * by_coefficient).real
    inside = passband[order]
    in_db = 20 / math.log(10) * slopes[inside] / size[inside, None]

    poles, moves = pole_slopes(variable.network, ideal, padded=dut.padded)
    turning = poles != 0 if dut.two_sided else poles.imag > 0
    with np.errstate(all="ignore"):
        turned = moves * np.exp(-1j * np.angle(poles))[:, None]
        turns = np.where(turning[:, None], turned.imag / abs(poles)[:, None], 0.0)
    places = {"word": word, "pole": np.arange(len(poles)), "radius": abs(poles)}
    angles = np.angle(poles)
    places["hz"] = (angles if dut.two_sided else abs(angles)) * rate / (2 * np.pi)
    edges, edge_slopes = _edges(dut, word)
    edge_hz = np.array([edge["hz"] for edge in edges])

    with np.errstate(invalid="ignore"):
        shares = {
            "passband_db": abs(in_db).max(axis=0, initial=0) * tolerance,
            "pole_radius": np.fmax.reduce(abs(turned.real), axis=0, initial=0) * tolerance,
            "edge_hz": abs(edge_slopes).max(axis=0, initial=0) * tolerance,
        }
    worst_db, rms_db = (part.max(initial=0) for part in _sums(in_db, tolerance))
    moved, edge_moves = (_sums(each, tolerance)[0] for each in (turned.real, edge_slopes))
    magnitude = dut.magnitudes(built, log_omega, images).ravel()[order]
    return {
        "magnitude": rows(
            word=word,
            hz=hertz,
            passband=inside,
            ideal=abs(h),
            built=magnitude,
            **_moving(dut, slopes, tolerance, ""),
        ),
        "poles": [
            *rows(**places, quantity="radius", **_moving(dut, turned.real, tolerance, "")),
            *rows(
                **places,
                quantity="hz",
                **_moving(dut, turns * rate / (2 * np.pi), tolerance, ""),
            ),
        ],
        "edges": rows(
            word=word,
            edge=[edge["edge"] for edge in edges],
            level_db=[edge["level_db"] for edge in edges],
            hz=edge_hz,
            **_moving(dut, edge_slopes, tolerance, "_hz"),
        ),
        "coefficients": rows(
            word=word,
            coefficient=names,
            ideal=[ideal[name][0] for name in names],
            built=[built[name][0] for name in names],
            tolerance=tolerance,
            **shares,
        ),
        "sensitivity": rows(
            word=word,
            built_db=abs(20 * np.log10(magnitude[inside] / size[inside])).max(initial=0),
            worst_case_db=worst_db,
            statistical_db=rms_db,
            pole_margin_used=(moved[moved > 0] / (1 - abs(poles[moved > 0]))).max(initial=0),
            edge_worst_case_hz=math.nan if "edges" in dut.omitted else edge_moves.max(initial=0),
        ),
    }


def _edges(dut: DesignUnderTest, word: int) -> tuple[list[Row], Floats]:
    """Find where the response crosses the mask's levels or half power, and how that moves.

    The levels stay where they are, so an edge moves by the magnitude's change over its slope.
    """
    variable, mask, ideal = dut.variable, dut.mask(word), dut.ideal(word)
    if "edges" in dut.omitted:
        return [], np.zeros((0, len(variable.network.graph.coefficients)))
    response, rate = dut.response(word), variable.register.sample_rate
    sides = response.sides
    curves = [with_extrema(side.level_db, side.grid()) for side in sides]

    def crossings(target: float, side: int = 0) -> list[float]:
        def above(point: float) -> float:
            return float(sides[side].level_db(np.array([[point]]))[0, 0] - target)

        log_omega, level = (each[0, np.argsort(curves[side][0][0])] for each in curves[side])
        starts = np.flatnonzero(np.diff(level > target))
        return [optimize.brentq(above, log_omega[i], log_omega[i + 1], xtol=1e-14) for i in starts]

    if mask:
        peak = float(peak_db(mask.measure(response, response, dut.codes(word)))[0])
        sense = -1 if mask.shape.inverted else 1
        top, bottom = peak - mask.shape.ripple_db, peak - mask.shape.attenuation_db
        last = crossings(top)[::sense][-1:]
        beyond = [x for x in crossings(bottom)[::sense] if all(sense * (x - e) > 0 for e in last)]
        found = [("passband", top, x, 0) for x in last]
        found += [("stopband", bottom, x, 0) for x in beyond[:1]]
    else:
        half = max(level.max() for _, level in curves) - HALF_POWER_DB
        found = [("half power", half, x, i) for i in range(len(sides)) for x in crossings(half, i)]
    edges = [
        {"edge": name, "level_db": target, "hz": hz}
        for name, target, x, side in found
        for hz in dut.hertz(word, np.array(x))[0, side :: len(sides)]
    ]
    edges.sort(key=lambda edge: edge["hz"])
    omega = 2 * np.pi * np.array([edge["hz"] for edge in edges]) / rate
    h, by_omega, by_coefficient = response_slopes(variable.network, ideal, omega)
    slopes = -(by_coefficient / h[:, None]).real / (by_omega / h).real[:, None]
    return edges, slopes * rate / (2 * np.pi)


def monte_carlo(dut: DesignUnderTest, word: int, trials: int, seed: int) -> Tables:
    """Find the share of filters that keep the mask, with coefficients drawn in their tolerance."""
    variable, ideal = dut.variable, dut.ideal(word)
    names, tolerance = variable.network.graph.coefficients, tolerances(dut, word)
    found = []
    for extra in EXTRA_BITS:
        # The same draws at every size, so that the sizes differ by nothing else.
        generator = np.random.default_rng([seed, word])
        failures: dict[str, list[NDArray[np.bool_]]] = {}
        for start in range(0, trials, _BATCH):
            count = min(_BATCH, trials - start)
            errors = generator.uniform(-1, 1, (count, len(names))) * tolerance * 2.0**-extra
            values = {name: ideal[name] + e for name, e in zip(names, errors.T, strict=True)}
            figures = dut.measure(values, dut.codes(*[word] * count))
            for name, figure in figures.items():
                failures.setdefault(name, []).append(~(figure.margin >= 0))
        failed = {name: np.concatenate(parts) for name, parts in failures.items()}
        passed = int((~np.any(list(failed.values()), axis=0)).sum())
        low, high = _wilson(passed, trials)
        found += rows(
            word=word,
            extra_bits=extra,
            trials=trials,
            passed=passed,
            **{"yield": passed / trials},
            yield_low=low,
            yield_high=high,
            **{f"failed_{name}": column.sum() for name, column in failed.items()},
        )
    return {"monte_carlo": found}


def _wilson(passed: int, trials: int, z: float = 1.96) -> tuple[float, float]:
    """Return the 95 % score interval, which stays sound at yields of 0 and 1."""
    middle = passed + z * z / 2
    half_width = z * math.sqrt(passed * (trials - passed) / trials + z * z / 4)
    return max(0.0, (middle - half_width) / (trials + z * z)), min(
        1.0, (middle + half_width) / (trials + z * z)
    )
