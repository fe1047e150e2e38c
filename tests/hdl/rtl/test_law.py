import itertools

import numpy as np
import pytest

import iirforge
from support.cores import QUICK
from support.toy_designs import design_of, random_arithmetic, with_derived_law


def test_a_derived_code_is_its_formula_and_fits_its_width():
    law = with_derived_law(random_arithmetic(0, 8, 14, 12)).law
    cutoff, depth = np.array(list(itertools.product(range(3, 61), range(1, 14)))).T
    known = law.evaluated({"cutoff": cutoff, "depth": depth})
    assert np.array_equal(known["both"], (3 * cutoff - 4 * depth + 52) // 4)
    product = (2**18 - known["inner"] * known["curved"] + 99 * depth) // 256
    assert np.array_equal(known["plain"], product)
    assert all(0 <= known[n].min() < known[n].max() < 2**d.bits for n, d in law.derived.items())
    assert (law.fields("plain"), law.fields("scaled")) == ({"cutoff", "depth"}, {"cutoff"})


@pytest.mark.parametrize(("seed", "clocks"), [(0, 1), (1, 4), (2, 1000)])
def test_a_law_with_derived_codes_is_bit_exact(seed, clocks):
    arithmetic = with_derived_law(random_arithmetic(seed, 8, 14, 12))
    assert {"plain", "curved"} & set(arithmetic.graph.coefficients)
    core = iirforge.Core(design_of(arithmetic, clocks_per_sample=clocks))
    assert core.verify(simulator=QUICK, samples=150).passed
