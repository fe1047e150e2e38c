"""Each fixed structure in floating point, against SciPy and against textbook values."""

from fractions import Fraction

import numpy as np
import pytest
from scipy import signal

from iirforge import UnreachableError
from iirforge.model.sfg.statespace import end_to_end
from iirforge.model.structures.catalogue import FOR_AUTO, STRUCTURES
from iirforge.model.transfer.conditioning import conditioned
from iirforge.quant.analysis.norms import norms

EVERY = STRUCTURES | FOR_AUTO
OMEGA = np.linspace(0.01, 3.13, 200)
TWO_ALLPASSES = [
    signal.ellip(5, 0.5, 50, 0.2, output="sos"),
    signal.cheby2(3, 40, 0.8, "highpass", output="sos"),
    signal.butter(3, 0.5, output="sos"),
    signal.cheby1(3, 1, [0.1, 0.7], "bandstop", output="sos"),
    np.hstack(signal.iirnotch(0.3, 5))[None],
    [[0.6, -0.3, 1, 1, -0.3, 0.6]],
]
OTHERS = [
    signal.ellip(4, 1, 40, [0.3, 0.5], "bandpass", output="sos"),
    [[0, 0, 1, 1, -0.5, 0], [3, 0, 0, 1, 0, 0], [0.2, 0.7, -0.1, 2, 3.2, 1.28]],
    [[0.3, 0.1, 0.7, 1, 0, 0], [0.1, 0, 0, 1, 0.9, 0]],
    [[0.3, -0.1, 0, 1, -0.8, 0]],
]


def whole_response(built):
    a, b, c, d = (m[0] for m in end_to_end(built.graph, built.values))
    z = np.exp(1j * OMEGA)[:, None, None]
    return (c @ np.linalg.solve(z * np.eye(len(a)) - a, b) + d)[:, 0, 0]


@pytest.mark.parametrize("name", EVERY)
def test_the_graph_and_its_factors_have_scipys_response(name):
    for sos in TWO_ALLPASSES + OTHERS * (name != "wave"):
        built, rows = EVERY[name](sos), np.array(sos, float)
        wanted = signal.freqz_sos(rows / rows[:, 3:4], OMEGA)[1]
        by_factors = built.network.response(built.values).at(np.log(np.tan(OMEGA / 2))[None])[0]
        assert whole_response(built) == pytest.approx(wanted, abs=1e-9)
        assert by_factors == pytest.approx(wanted, abs=1e-9)


def test_a_wave_filter_has_one_small_coefficient_an_order():
    built = STRUCTURES["wave"](TWO_ALLPASSES[0])
    assert len(built.graph.products) == len(built.graph.delays) == 5
    assert max(map(abs, built.values.values())) <= 0.5
    for sos in OTHERS:
        with pytest.raises(UnreachableError, match="two allpass branches"):
            STRUCTURES["wave"](sos)


def test_the_lattice_has_the_reflections_of_the_step_down_recursion():
    values = STRUCTURES["lattice"]([[1, 0, 0, 1, -0.9, 0.7]]).values
    assert values == pytest.approx({"s1_k1": -0.9 / 1.7, "s1_k2": 0.7})


def test_zeros_on_the_circle_stay_there_however_the_coefficients_are_rounded():
    built = STRUCTURES["df1"](signal.ellip(4, 1, 40, 0.3, output="sos"))
    assert sorted(name[3:] for name in built.values if "_b" in name) == ["b1", "b1"]


@pytest.mark.parametrize("name", ["lattice", "direct"])
def test_one_section_has_a_greatest_order(name):
    with pytest.raises(UnreachableError, match="of order up to 32, and this filter has order 34"):
        STRUCTURES[name](signal.butter(34, 0.4, output="sos"))


def test_the_norms_of_an_ill_conditioned_polynomial_bound_its_exact_impulse_response():
    built = STRUCTURES["direct"](signal.butter(10, 0.03, output="sos"))
    a = [Fraction(built.values[f"s1_a{i}"]) for i in range(1, 11)]
    b = [int(term) for term in np.poly([-1] * 10)]
    (branch,), h = built.network.branches, [Fraction(0)] * 10
    for n in range(1500):
        exact = (b[n] if n <= 10 else 0) - sum(c * y for c, y in zip(a, h[::-1], strict=False))
        h.append(Fraction(round(exact * 2**80), 2**80))
    gain = abs(built.values["gain"]) * 2.0**branch.shift
    l1, energy = gain * float(sum(map(abs, h))), gain**2 * float(sum(y * y for y in h))
    found = norms(conditioned(end_to_end(built.graph, built.values)))
    assert l1 <= found.l1[0, 0] <= 1.02 * l1
    assert found.energy[0, 0] == pytest.approx(energy, rel=1e-5)
