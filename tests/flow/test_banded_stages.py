"""Stages after a crossover, which filter each of its bands alike."""

from functools import cache

import numpy as np
import pytest
from scipy import signal

import iirforge
from iirforge.model.sfg.graph import Builder
from iirforge.model.sfg.pairs import Pair, paired
from iirforge.model.sfg.statespace import end_to_end
from support.cores import QUICK
from support.random_chains import RATE, exact, linear, stages
from support.random_cores import attacked

KINDS = stages(np.random.default_rng(0))


def keys(*names, **data):
    listed = [KINDS[name] | {"name": name} for name in names]
    return {
        "name": "bands",
        "sample_rate": RATE,
        "data": {"input_bits": 12} | data,
        "stages": listed,
    } | linear(names)


@cache
def built(*names, **data):
    return iirforge.build(keys(*names, **data))


def test_two_bands_take_turns_among_the_lanes_a_sample_at_a_time():
    builder = Builder(2)
    first, second = builder.inputs
    graph = builder.finish(first, first << 1, second << 2, second << 3)
    matrix = end_to_end(paired(graph, pair=Pair("high_", 1, 2)), {}).d[0]
    assert (matrix @ [1, 10, 100, 1000]).tolist() == [1, 2, 10, 20, 400, 800, 4000, 8000]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("names", "iq"),
    [(("split", "sided", "fixed"), False), (("high", "split", "volume"), True)],
)
def test_each_band_is_scipys_in_both_models_and_in_the_hardware(names, iq):
    core, floating = built(*names, complex=iq), iirforge.design(keys(*names, complex=iq))
    rng, word = np.random.default_rng(0), core.word(split_cutoff=150)
    x = rng.integers(-700, 700, 600) + (1j * rng.integers(-700, 700, 600) if iq else 0)
    bands = [signal.sosfilt(floating.sos(word, band=band), x) for band in floating.bands]
    assert floating.bands == ("low", "high")
    assert np.allclose(floating.model().run(x, [(0, word)]), np.transpose(bands))
    error = core.model().run(x, [(0, word)]) - np.transpose(bands)
    assert (np.std(error, axis=0) < 0.04 * np.std(bands, axis=1)).all()
    assert core.certificate.retuning.holds and max(attacked(core, 150)) <= 1
    assert core.verify(simulator=QUICK, samples=40).passed


@pytest.mark.slow
def test_each_band_has_its_own_integrator_and_clamp():
    core, x = built("split", "pid"), np.full(1500, 900)
    low, high = core.model().run(x).T
    assert low[-1] == 1800 and abs(high[-1]) < 20
    assert abs(iirforge.design(keys("split", "pid")).model().run(x) - np.c_[low, high]).max() < 5


@pytest.mark.slow
def test_a_limit_on_gain_clamps_both_bands_and_follows_each():
    core = built("split", "eq", "volume", max_gain_db=10)
    assert core.word(eq_band1_gain_db=3, volume_gain_db=3)
    with pytest.raises(iirforge.InputError, match="through eq band1 to volume gain_db"):
        core.word(eq_band1_gain_db=6, eq_band1_frequency=120, volume_gain_db=6)
    assert {len(cut) for cut in core.certificate.gain_limit.cuts} == {2}
    x = np.random.default_rng(0).integers(-400, 400, 2000)
    error = core.model().run(x) - exact(core._design).run(x)
    assert np.sqrt(np.mean(error**2, axis=0)).max() <= core.certificate["noise"].worst


@pytest.mark.slow
def test_blocks_of_samples_keep_their_bands_apart():
    fast = keys("split", "fixed") | {"hardware": {"samples_per_clock": 2}}
    fast["stages"][0] = fast["stages"][0] | {"tuning": {}}
    core, floating = iirforge.build(fast), iirforge.design(fast)
    x = np.random.default_rng(0).integers(-700, 700, 400)
    bands = [signal.sosfilt(floating.sos(band=band), x) for band in floating.bands]
    assert abs(core.model().run(x) - np.transpose(bands)).max() < 4
    assert core.verify(simulator=QUICK, samples=40).passed
