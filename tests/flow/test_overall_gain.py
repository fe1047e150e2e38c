"""`tuning.gain_db` on each kind of filter."""

from functools import cache

import numpy as np
import pytest
from scipy import signal

import iirforge
from iirforge.sim.bitexact.attacks import Adversary, play
from support.cores import QUICK, levels_db, noise, small_spec, system, with_hardware

SOS = signal.cheby1(3, 1, 0.2, output="sos")
BANDS = [{"kind": "peaking", "frequency": 100, "q": 1, "gain_db": 3, "tune": {"q": [0.5, 2]}}]
MULTIBAND = {"kind": "multiband", "order": 2, "stopband_edge": None, "passband_edge": [100, 300]}
LIMITS = {"sections": 2, "frequency": [20, 400], "max_gain_db": 0}
SPECS = {
    "lowpass": small_spec(),
    "noisy": small_spec(data={"noise_lsb": 0.5}),
    "settled": small_spec(tuning={"retuning": "settled"}),
    "multiband": small_spec(filter=MULTIBAND, tuning={"cutoff": None, "edges": [50, 450]}),
    "fixed": small_spec() | {"filter": {"sos": SOS}, "tuning": {}},
    "equaliser": small_spec() | {"filter": {"bands": BANDS}, "tuning": {}},
    "loadable": small_spec() | {"filter": {"sos": SOS}, "tuning": {"loadable": LIMITS}},
}
HERTZ = np.array([20, 60, 95, 150])


def spec(name, span=(-50, 15.05)):
    keys = SPECS[name]
    data = keys["data"] | {"output_bits": 16, "headroom_bits": 4}
    return keys | {"tuning": keys["tuning"] | {"gain_db": span}, "data": data}


@cache
def built(name):
    return iirforge.build(spec(name))


@pytest.mark.parametrize("name", SPECS)
def test_the_response_moves_by_the_setting_and_the_guarantees_stay(name, tmp_path):
    core, floating = built(name), iirforge.design(spec(name))
    assert core.certificate.holds
    assert core.certificate["retuning"].holds == (name not in ("settled", "loadable"))
    flat = levels_db(core, core.word(gain_db=0), HERTZ)
    assert core.word(gain_db=0) == core._design.arithmetic.register.reset
    for gain_db in np.random.default_rng(0).uniform(-50, 15, 10):
        word = core.word(gain_db=gain_db)
        reached = core.settings(word)["gain_db"]
        assert abs(reached - gain_db) <= 0.05
        moved = levels_db(core, word, HERTZ) - flat
        assert abs(moved - reached).max() <= core.certificate["level"].worst + 1e-9 <= 0.002
    ratio = np.divide(
        *(signal.freqz_sos(floating.sos(floating.word(gain_db=g)), [1])[1] for g in (6, 0))
    )
    assert ratio == pytest.approx(10**0.3)
    core.save(tmp_path)
    assert iirforge.load(tmp_path)._design == core._design


def test_a_fixed_filter_is_scipys_times_a_gain_that_moves_at_every_sample():
    core, rng = built("fixed"), np.random.default_rng(1)
    x, gains = noise(core, 2000), rng.integers(-500, 150, 2000) / 10
    retunes = [(i, core.word(gain_db=gain)) for i, gain in enumerate(gains)]
    wanted = signal.sosfilt(SOS, x) * 10 ** (gains / 20)
    assert abs(core.model().run(x, retunes) - wanted).max() < 1 + 0.003 * abs(wanted).max()
    floating = iirforge.design(spec("fixed")).model().run(x, retunes)
    np.testing.assert_allclose(floating, wanted, atol=1e-6)


@pytest.mark.parametrize("name", ["lowpass", "fixed", "equaliser"])
def test_no_attack_passes_a_bound(name):
    core = built(name)
    arithmetic, bounds = core._design.arithmetic, core.certificate.bounds
    adversary = Adversary(arithmetic, seed=0, choices=24, steps=48)
    for attack in (adversary.strongest(1500), adversary.greedy(1500)):
        outcome = play(arithmetic, attack)
        assert all(peak <= bounds[node].peak for node, peak in outcome.peaks.items())
        assert outcome.error_lsb <= core.certificate["rounding"].worst < 1


def test_the_noise_is_within_its_target_at_the_greatest_gain():
    core = built("noisy")
    word, x = core.word(gain_db=15), noise(core, 20000) // 2
    a, b, c, d = system(core, word)
    exact = signal.dlsim((a, b, c, d, 1), x)[1][:, 0]
    rms = np.sqrt(np.mean((core.model().run(x, [(0, word)]) - exact) ** 2))
    assert 0.28 < rms <= core.certificate["noise"].worst <= 0.5


def test_edges_and_a_loaded_filter_share_the_word_with_the_gain():
    settings = built("multiband").settings(built("multiband").word(gain_db=-6, edges=[120, 250]))
    assert settings["gain_db"] == pytest.approx(-6)
    assert settings["edges"] == pytest.approx([120, 250], rel=0.05)
    core, sos = built("loadable"), signal.butter(3, 0.3, "highpass", output="sos")
    wanted = 20 * np.log10(abs(signal.freqz_sos(sos, HERTZ[1:], fs=1000)[1])) + 9
    found = levels_db(core, core.word(sos=sos, gain_db=9), HERTZ[1:])
    np.testing.assert_allclose(found, wanted, atol=0.02)


@pytest.mark.parametrize(("name", "clocks"), [("lowpass", 1), ("fixed", 1), ("settled", 400)])
def test_bit_exact(name, clocks):
    core = with_hardware(built(name), clocks_per_sample=clocks)
    outcome = core.verify(simulator=QUICK, samples=100)
    assert outcome.passed and outcome.retunes, outcome


def test_a_range_without_0_db_starts_at_its_nearer_end():
    core = iirforge.build(spec("fixed", (-40, -10)))
    assert core.settings(core._design.arithmetic.register.reset) == {"gain_db": -10}
    with pytest.raises(
        iirforge.InputError, match=r"from -40 to -10 dB, not 0; widen tuning.gain_db"
    ):
        core.word(gain_db=0)
