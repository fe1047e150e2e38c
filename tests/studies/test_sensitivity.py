"""Analytic sensitivities against finite differences, and the sums against random filters."""

import numpy as np
import pytest
from scipy import optimize, stats

from iirforge.model.sfg.statespace import LAST, SIGNAL, state_space
from iirforge.studies import sensitivity
from iirforge.studies.methods import tuned_df2t
from iirforge.studies.row_arrays import table
from support.studied import SPECS, dut

KINDS = [kind for kind in SPECS if kind != "noisy"]


def response(graph, values, cycles):
    return response_of(state_space(graph, values), cycles)


def response_of(system, cycles):
    a, b, c, d = (m[0] for m in system.select(SIGNAL, LAST))
    z = np.exp(2j * np.pi * np.atleast_1d(cycles))[:, None, None]
    return (c @ np.linalg.solve(z * np.eye(len(a)) - a, b) + d)[:, 0, 0]


def difference(function, values, name):
    """Central differences of the fourth order."""
    step = 2e-5 * np.clip(min(abs(values[name][0]), abs(1 - abs(values[name][0]))), 0.01, 1)
    # These lie at or near 1 and are not singular there, so a tiny step would be mostly noise.
    step = 2e-6 if name == "leak" or name.endswith(("_f", "_s")) else step
    at = {k: function(values | {name: values[name] + k * step}) for k in (-2, -1, 1, 2)}
    return (8 * (at[1] - at[-1]) - (at[2] - at[-2])) / (12 * step)


def compare(rows, function, values, names):
    analytic = np.array([rows[f"d_{name}"] for name in names])
    numeric = np.array([difference(function, values, name) for name in names])
    # Relative to each coefficient's own largest; some have no effect on a quantity at all.
    scale = np.maximum(abs(numeric).max(axis=1, keepdims=True), 1e-3 * abs(numeric).max())
    assert (abs(analytic - numeric) / scale).max() < 1e-6


@pytest.fixture(scope="module", params=[(k, end) for k in KINDS for end in (0, -1)], ids=str)
def case(request):
    studied = dut(request.param[0])
    word = studied.tunings(3)[request.param[1]]
    tables = {name: table(rows) for name, rows in sensitivity.sensitivity(studied, word).items()}
    return studied, studied.variable.network.graph, studied.ideal(word), tables


def test_magnitude(case):
    studied, graph, values, tables = case
    # At a zero the magnitude has a corner, and differences across it mean nothing.
    rows = tables["magnitude"][tables["magnitude"]["ideal"] > 3e-3][::3]
    cycles = rows["hz"] / studied.spec.sample_rate
    compare(rows, lambda v: abs(response(graph, v, cycles)), values, graph.coefficients)


def test_poles(case):
    studied, graph, values, tables = case
    radii, angles = (tables["poles"][tables["poles"]["quantity"] == q] for q in ("radius", "hz"))
    per_radian = studied.spec.sample_rate / (2 * np.pi)
    poles = radii["radius"] * np.exp(1j * radii["hz"] / per_radian)
    assert sum(2 if abs(p.imag) > 1e-9 else 1 for p in poles) == len(graph.delays)

    def moved(values):
        # The mean of a cluster is well conditioned even where equal sections make it.
        roots = np.linalg.eigvals(state_space(graph, values).a[0])
        return np.array([roots[abs(roots - pole) < 1e-3].mean() for pole in poles])

    compare(radii, lambda v: abs(moved(v)), values, graph.coefficients)
    compare(angles, lambda v: abs(np.angle(moved(v))) * per_radian, values, graph.coefficients)


def test_edges(case):
    studied, graph, values, tables = case
    rows, rate = tables["edges"], studied.spec.sample_rate
    assert len(rows) == 2 * len(studied.spec.filter.passband_edge)

    def crossing(system, hz, level_db):
        def above(f):
            return 20 * np.log10(abs(response_of(system, f / rate)[0])) - level_db

        return optimize.brentq(above, 0.998 * hz, 1.002 * hz, xtol=1e-13)

    def edges(values):
        system = state_space(graph, values)
        return np.array([crossing(system, row["hz"], row["level_db"]) for row in rows])

    assert edges(values) == pytest.approx(rows["hz"], rel=1e-9)
    compare(rows, edges, values, graph.coefficients)


def test_the_worst_case_bounds_the_core(case):
    rows = case[3]["magnitude"]
    rows = rows[rows["passband"]]
    assert (abs(rows["built"] - rows["ideal"]) <= 1.1 * rows["worst_case"]).all()


def test_the_statistical_sum_is_the_spread_of_random_filters():
    studied = dut("lowpass")
    word, graph = studied.variable.register.reset, studied.variable.network.graph
    found = sensitivity.sensitivity(studied, word)
    rows, values = table(found["magnitude"]), studied.ideal(word)
    rows = rows[rows["passband"]][::10]
    rng = np.random.default_rng(1)
    draws = [
        {
            c["coefficient"]: values[c["coefficient"]] + rng.uniform(-1, 1) * c["tolerance"]
            for c in found["coefficients"]
        }
        for _ in range(600)
    ]
    spread = np.std([abs(response(graph, draw, rows["hz"] / 1000)) for draw in draws], axis=0)
    assert spread == pytest.approx(rows["statistical"], rel=0.1)


def test_yield_rises_with_bits_and_follows_its_seed():
    studied = dut("lowpass")
    runs = [sensitivity.monte_carlo(studied, 0, 60, seed)["monte_carlo"] for seed in (1, 1, 2)]
    assert runs[0] == runs[1] != runs[2]
    assert runs[0][0]["yield"] < runs[0][2]["yield"] <= runs[0][-1]["yield"] == 1
    for row in runs[0]:
        interval = stats.binomtest(row["passed"], 60).proportion_ci(method="wilson")
        assert (row["yield_low"], row["yield_high"]) == pytest.approx(interval, abs=1e-4)


@pytest.mark.parametrize("kind", ["lowpass", "highpass", "bandpass", "fixed", "multiband"])
def test_the_direct_form_is_the_same_filter(kind):
    studied, cycles = dut(kind), np.linspace(0.001, 0.499, 50)
    both = studied.variable, tuned_df2t(studied.variable)
    for word in studied.tunings(3):
        exact, direct = (
            response(v.network.graph, v.values(studied.codes(word)), cycles) for v in both
        )
        assert direct == pytest.approx(exact, abs=1e-9)
