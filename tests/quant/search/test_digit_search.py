"""The search for few signed digits, on problems small enough to solve by trying everything."""

import itertools

import numpy as np
import pytest

from iirforge.quant.search.digit_search import DigitProblem, digits, fewest_digits, to_bits


def slab(start, mixing, uses=None, most_bits=12, also=lambda vectors: True):
    """The vectors pass whose distance from `start`, times `mixing`, is within 1 in each entry."""
    start = np.array(start)

    def errors(vectors):
        return (vectors - start) @ np.array(mixing, complex).T

    def passes(vectors):
        return (abs(errors(vectors)).max(axis=1) <= 1) & also(vectors)

    uses = np.ones(len(start), int) if uses is None else np.array(uses)
    return DigitProblem(start, uses, passes, errors, np.full(len(mixing), 0.5), 1e3, most_bits)


def test_digits_are_the_fewest_powers_of_two_that_make_a_number():
    powers = [sign << shift for sign in (1, -1) for shift in range(10)]
    least = {}
    for count in range(6):
        for terms in itertools.combinations(powers, count):
            least.setdefault(sum(terms), count)
    numbers = np.arange(-400, 401)
    assert digits(numbers / 64).tolist() == [least[n] for n in numbers.tolist()]


def test_rounding_keeps_an_exponent_for_each_value():
    assert to_bits(np.array([0.7, -0.007, 0]), 4).tolist() == [0.75, -7 / 1024, 0]


def test_it_moves_along_a_narrow_valley_as_far_as_trying_everything_does():
    saved = 0
    for start in np.random.default_rng(0).uniform(0.5, 1, (6, 2)):
        problem = slab(start, [[900, -870], [12, 12]], most_bits=10)
        grid = np.stack(np.meshgrid(*[np.arange(200, 560) / 512] * 2), -1).reshape(-1, 2)
        grid = grid[problem.passes(grid) & (to_bits(grid, 10) == grid).all(axis=1)]
        found = fewest_digits(problem, 1e9)
        assert problem.passes(found[None])[0]
        assert digits(found).sum() == digits(grid).sum(axis=1).min()
        saved += digits(to_bits(start, 10)).sum() - digits(found).sum()
    assert saved >= 12


def test_the_test_and_not_the_errors_has_the_last_word():
    assert fewest_digits(slab([0.51], [[20]]), 1e9).tolist() == [0.5]
    above = slab([0.51], [[20]], also=lambda vectors: vectors[:, 0] > 0.5)
    assert digits(found := fewest_digits(above, 1e9)) == 2 and found > 0.5


def test_an_entry_with_no_uses_stays_and_too_few_bits_find_nothing():
    assert fewest_digits(slab([0.51, 0.3], [[20, 0], [0, 9]], [1, 0]), 1e9).tolist() == [0.5, 0.3]
    assert fewest_digits(slab([0.7], [[1000]], most_bits=5), 1e9) is None


@pytest.mark.parametrize("nanoseconds", [0, 1e4])
def test_with_little_time_it_still_rounds(nanoseconds):
    problem = slab([0.7, 0.61], [[900, -870], [12, 12]])
    assert problem.passes(fewest_digits(problem, nanoseconds)[None])[0]
