"""The pieces of a change of rate, against SciPy and NumPy."""

import math
from functools import reduce

import numpy as np
import pytest
from scipy import signal

from iirforge.model.rates import half_band
from iirforge.model.rates.change import RateChange, achieved
from iirforge.model.rates.cic import Cic
from iirforge.model.rates.piece import Lowpass
from iirforge.model.rates.planner import Tempo, cascades

CYCLES = np.linspace(0, 0.5, 301)


@pytest.mark.parametrize(("count", "edge"), [(1, 0.02), (3, 0.15), (6, 0.22)])
def test_a_half_band_filter_is_scipys_elliptic_one(count, edge):
    attenuation = half_band._attenuation_db(count, edge)
    ripple = -10 * math.log10(1 - 10 ** (-attenuation / 10))
    zpk = signal.ellip(2 * count + 1, ripple, attenuation, edge, fs=1, output="zpk")
    own = half_band.HalfBand(2, tuple(half_band._exact(count, edge))).response(CYCLES, up=False)
    assert abs(own - signal.freqz_zpk(*zpk, CYCLES, fs=1)[1]).max() < 1e-6


def test_a_rounded_half_band_filter_keeps_its_stopband_in_few_bits():
    found = half_band.designed(0.2, 80)
    assert len(found.weights) == 5 and all((a * 2**14).is_integer() for a in found.weights)
    assert abs(found.response(np.linspace(0.3, 0.5, 20001), up=False)).max() < 1e-4


@pytest.mark.parametrize(("factor", "order", "up"), [(4, 3, False), (5, 2, True), (7, 0, True)])
def test_a_cic_filter_is_a_moving_sum_several_times_over(factor, order, up):
    cic, taps = Cic(factor, order), reduce(np.convolve, [np.ones(factor)] * order, np.ones(1))
    scale = 2.0 ** -cic.growth(up=up) / (factor if up else 1)
    cycles = np.linspace(-1.3, 1.3, 301)
    assert np.allclose(cic.response(cycles, up=up), scale * signal.freqz(taps, 1, cycles, fs=1)[1])


@pytest.mark.parametrize("seed", range(6))
def test_a_planned_cascade_of_fixed_pieces_keeps_what_was_asked(seed):
    rng = np.random.default_rng(seed)
    factor = int(rng.choice([2, 3, 5, 12, 25, 100])) << int(rng.integers(1, 6))
    wanted = rng.uniform(0.02, 0.42) / factor, rng.uniform(30, 110), rng.choice([0.02, 0.1, 1])
    change = RateChange(factor, *wanted, up=bool(seed % 2))
    plain = (p for _, p in cascades(change, Tempo()) if not any(isinstance(e, Lowpass) for e in p))
    if pieces := next(plain, None):
        found = achieved(change, pieces)
        assert math.prod(piece.factor for piece in pieces) == factor
        assert found.ripple_db <= change.ripple_db and found.gain_db <= change.ripple_db + 1e-3
        assert found.attenuation_db >= change.attenuation_db
    else:
        assert next(cascades(change, Tempo()))
