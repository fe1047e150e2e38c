"""The integer law of a free section against the bounds on it, for random ranges and precisions."""

import numpy as np
import pytest
from scipy import optimize, signal

from iirforge.model.sfg.statespace import LAST, SIGNAL, state_space
from iirforge.model.structures.network import Branch, Network
from iirforge.model.transfer.response import section_polynomials
from iirforge.model.tuning.free import FreeSection, Logarithm
from iirforge.model.tuning.register import Field, Register
from iirforge.quant.analysis.tolerances import (
    Departure,
    cannot_be_pumped,
    polynomials,
    relative_error,
)
from iirforge.quant.search.free_law import Precision, free_law, scales


def drawn(seed):
    """A section whose g has from 10 to 26 bits of codes, its law, and some of its words."""
    rng = np.random.default_rng(seed)
    (g_low, g_high), (d_low, d_high) = np.sort(rng.uniform([[-9], [-6]], [[2.5], [2]], (2, 2)))
    counts = {"f": int(2 ** rng.uniform(10, 26)), "q": int(2 ** rng.uniform(4, 14))}
    fields = (
        Field(name, "linear", (0, n), (0.0, 1.0), (0.0, 1.0), 0) for name, n in counts.items()
    )
    register = Register(1.0, tuple(fields))
    g = Logarithm(g_low, (g_high - g_low) / counts["f"], (("f", 1),))
    d = Logarithm(d_high, (d_high - d_low) / counts["q"], (("q", -1),))
    section = FreeSection("s", g, d, {"x": 0.5, "bp": -2, "lp": 1})
    precision = Precision(
        int(rng.integers(14, 24)), 22 if seed % 3 == 0 else int(rng.integers(8, 16))
    )
    codes = {
        name: np.clip(rng.integers(-n // 8, n + n // 8, 20000), 0, n) for name, n in counts.items()
    }
    return section, register, *free_law(section, register, precision), codes


def rounded(seed):
    """A short law with rounded mantissas. Its g has two fields, one or none, and its d may too."""
    rng = np.random.default_rng(seed)
    g_low, g_high = rng.uniform([-7, -1], [-4, 1.5])
    counts = {"f": int(2 ** rng.uniform(9, 18)), "q": int(2 ** rng.uniform(5, 10)), "k": 40}
    fields = (
        Field(name, "linear", (0, n), (0.0, 1.0), (0.0, 1.0), 0) for name, n in counts.items()
    )
    register = Register(1.0, tuple(fields))
    of_g = [(("f", 1), ("k", -1)), (("f", 1),), ()][seed % 3]
    of_d = [(("q", -1),), (("q", -1), ("k", 1)), ()][seed // 3 % (3 if of_g else 2)]
    g = Logarithm(g_low if of_g else rng.uniform(-6, 1), (g_high - g_low) / counts["f"], of_g)
    d = Logarithm(rng.uniform(-1, 1), 2 / (counts["q"] + 40), of_d)
    section = FreeSection("s", g, d, {"x": 0.5, "bp": -2, "lp": 1})
    choices = scales(section, register)
    scale = choices[rng.integers(len(choices))] if choices and seed % 4 else None
    bits = [int(each) for each in rng.integers([10, 7, 19], [22, 16, 24])]
    codes = {
        name: np.clip(rng.integers(-n // 8, n + n // 8, 20000), 0, n) for name, n in counts.items()
    }
    return section, register, *free_law(section, register, Precision(*bits, scale, 18)), codes


def effective(values):
    a, b, c = (values[f"s_{letter}"] for letter in "abc")
    leak = ((1 - a) * c - b * b) / b
    return b / (1 - a - leak * b), (a - c) / b + leak, leak


@pytest.mark.parametrize("made", [drawn, rounded])
@pytest.mark.parametrize("seed", range(12))
def test_no_word_departs_further_than_the_bound_and_some_come_near(made, seed):
    section, register, law, tolerances, codes = made(seed)
    known = law.evaluated(codes)
    assert all(0 <= known[n].min() <= known[n].max() < 2**d.bits for n, d in law.derived.items())
    assert all(abs(known[n]).max() < 2 ** (c.bits - 1) for n, c in law.coefficients.items())
    g, d, leak = effective(law.values(codes))
    errors = (g / np.exp(section.g.at(codes)) - 1, d / np.exp(section.d.at(codes)) - 1, leak)
    shares = abs(np.array(errors)).max(axis=1) / tolerances.departure(section.d.span(register))
    assert shares.max() <= 1 and shares.max() > 0.1


@pytest.mark.parametrize("seed", range(3))
def test_the_polynomials_are_those_of_the_graph(seed):
    section, _, law, _, codes = drawn(seed)
    values = law.values({name: code[:50] for name, code in codes.items()})
    graph = Network((Branch((section.section,)),)).graph
    found = section_polynomials(state_space(graph, values).select(SIGNAL, LAST))
    wanted = polynomials(section.weights(values), *effective(values))
    wanted = np.moveaxis([np.broadcast_arrays(*side, values["s_a"])[:3] for side in wanted], -1, 0)
    np.testing.assert_allclose(found / found[:, 1:, 2:], wanted, rtol=1e-6)


@pytest.mark.parametrize("made", [drawn, rounded])
@pytest.mark.parametrize("seed", range(3))
def test_each_word_lies_in_the_hull(made, seed):
    section, register, law, tolerances, codes = made(seed)
    hull = tolerances.hull(section.d.span(register))
    points = np.array([hull[letter] for letter in "abc"]).reshape(3, len(tolerances.edges) - 1, -1)
    few = {name: code[:20] for name, code in codes.items()}
    values = np.array(np.broadcast_arrays(*(law.values(few)[f"s_{letter}"] for letter in "abc")))
    cells = np.searchsorted(tolerances.edges[1:-1], section.g.at(few))
    for word, cell in zip(values.T, np.broadcast_to(cells, 20), strict=True):
        # Along its own axes the cell is round, however thin it is.
        offsets = np.linalg.svd(points[:, cell] - word[:, None], full_matrices=False)[2]
        residual = optimize.nnls(np.vstack([offsets, np.ones(offsets.shape[1])]), [0, 0, 0, 1])[1]
        assert residual < 1e-6


def test_a_leak_as_large_as_the_damping_is_not_called_safe():
    d = np.array([0.01, 2])
    assert cannot_be_pumped(d, Departure(*np.array([1e-3, 1e-3, 1e-3])))
    assert not cannot_be_pumped(d, Departure(*np.array([1e-3, 1e-3, 1e-2])))


def test_the_draws_include_laws_whose_product_would_pass_64_bits():
    assert any("s_w_copy" in drawn(seed)[2].derived for seed in (0, 3, 6, 9))


def test_a_scale_can_read_a_derived_code_by_a_short_table():
    law = rounded(3)[2]
    (scale,) = law.scales
    assert law.derived[scale.field].bits - scale.grain <= 8


def test_a_band_whose_frequency_is_fixed_has_one_table():
    law = rounded(2)[2]
    assert [name for name, c in law.coefficients.items() if c.field and not c.is_code] == ["s_w"]


@pytest.mark.parametrize("mix", [(0, 0, 1), (1, -1, -1), (0, 1, 0), (1, -1, 0), (1, 3, 0.5)])
def test_the_bound_on_the_response_holds_and_is_close(mix):
    """SciPy evaluates each corner of the box of errors on a dense grid."""
    omega = np.append(np.geomspace(1e-4, 1e4, 2000), np.linspace(0.8, 1.2, 2000))

    def response(weights, *poles):
        num, den = (np.concatenate(side[::-1]) for side in polynomials(weights, *poles))
        return signal.freqs(num, den, omega)[1]

    rng = np.random.default_rng(0)
    for d in np.geomspace([0.03], [4], 6):
        weights = list(np.array(mix, float)[:, None] * [[1], d, [1]])
        found = Departure(*10 ** rng.uniform(-7, -5, (3, 1)))
        wanted = response(weights, 1.0, d, 0.0)
        errors = [abs(response(weights, *corner) - wanted) for corner in found.corners(d)]
        worst = (np.array(errors) / np.maximum(abs(wanted), 0.01)).max()
        assert worst <= relative_error(weights, weights, d, found, 0.01)[0] < 12 * worst
