"""Complex filters and I/Q data: against SciPy and the floating-point mappings, and under attack."""

import re
from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

import iirforge
from iirforge.flow import planning
from iirforge.io import store
from iirforge.model import mappings
from iirforge.model.errors import InputError, UnreachableError
from iirforge.model.sfg.statespace import end_to_end
from iirforge.quant.analysis import coverage, turning
from iirforge.sim.bitexact.attacks import Attack, play
from iirforge.sim.bitexact.weights import word_array
from support.cores import QUICK, example, interval, small, small_spec, with_hardware
from support.radio import RATE, band, band_spec, band_tones, iq_noise, mapped_spec, sheared, tone
from support.random_cores import attacked

slow = pytest.mark.slow
HZ = np.linspace(-RATE / 2, RATE / 2, 2001)
STOP = {"kind": "bandstop", "passband_edge": [-190, -20], "stopband_edge": [-130, -75]}
MAPPINGS = {
    "shiftc": {"wo": 0, "wt": -170},
    "lp2bpc": {"wo": 100, "wt": [-60, 210]},
    "lp2bsc": {"wo": 100, "wt": [-330, -250]},
    "lp2mbc": {"wo": 100, "wt": [-400, -300, 20, 90]},
    "lp2xc": {"wo": [-100, 100], "wt": [150, 300]},
    "bpc2bpc": {"wo": [-100, 100], "wt": [-420, -380]},
}


def selectivity(passband, stopband, rate=RATE):
    """Of a band that reaches these distances from its centre."""
    ratio = np.tan(np.pi * stopband / rate) / np.tan(np.pi * passband / rate)
    return max(ratio, 1 / ratio)


def gains(core, word, hertz):
    """From the whole quantised graph: for a tone at each of `hertz`, its gain and its image's."""
    arithmetic = core._design.arithmetic
    values = arithmetic.law.values(arithmetic.register.unpack([word]))
    a, b, c, d = (matrix[0] for matrix in end_to_end(arithmetic.graph, values))
    z = np.exp(2j * np.pi * hertz / core.sample_rate)[:, None, None]
    lanes = c @ np.linalg.solve(z * np.eye(len(a)) - a, b) + d
    outputs = lanes @ ([0.5, -0.5j] if core._design.given.iq else [1])
    return outputs @ [1, 1j], outputs @ [1, -1j]


@pytest.mark.parametrize("iq", [True, pytest.param(False, marks=slow)], ids=["I/Q", "real"])
@pytest.mark.parametrize("name", MAPPINGS)
def test_each_complex_mapping_gives_a_core_with_its_response(name, iq):
    core = iirforge.build(mapped_spec(name, iq=iq, **MAPPINGS[name]))
    prototype = signal.ellip(3, 0.5, 40, 100, fs=RATE, output="zpk")
    zeros, poles, gain = getattr(mappings, name)(**MAPPINGS[name], fs=RATE).apply_zpk(*prototype)
    z = np.exp(2j * np.pi * HZ / RATE)[:, None]
    wanted = gain * (z - zeros).prod(axis=1) / (z - poles).prod(axis=1)
    built, image = gains(core, 0, HZ)
    error_db = -20 * np.log10(1 - abs(built - wanted) / np.maximum(abs(wanted), 10**-1.5)).min()
    assert core.certificate.holds and abs(wanted - wanted[::-1].conj()).max() > 0.9
    assert 0.9 < error_db / core.certificate["deviation"].worst < 1.001 and error_db < 0.02
    assert not iq or abs(image).max() < 1e-12
    x = iq_noise(core, 2000) if iq else iq_noise(core, 2000).real.astype(int)
    exact = signal.lfilter(gain * np.poly(zeros), np.poly(poles), x)
    assert abs(core.model().run(x) - exact).max() < 0.005 * abs(exact).max()


def test_the_hilbert_example_rejects_the_image():
    core = example("hilbert")
    kept, image = np.transpose([tone(core, 0, hz) for hz in np.linspace(1000, 23000, 45)])
    assert np.ptp(kept) < 0.1 and abs(kept).max() < 0.12
    assert (kept - image).min() > 70


@pytest.mark.parametrize(
    ("centre", "bandwidth"), [(-100, 60), (0, 20), (3, 20), (-250, 200), (251, 35), (-500, 90)]
)
def test_tones_keep_the_mask_at_any_centre(centre, bandwidth):
    assert band().certificate.holds and band().certificate.retuning.holds
    passed, stopped = band_tones(band(), centre, bandwidth, selectivity(30, 80), count=1500)
    peak = passed[:, 0].max()
    assert np.ptp(passed[:, 0]) < 1 and abs(peak) < 0.2 and stopped[:, 0].max() < peak - 35
    assert max(passed[:, 1].max(), stopped[:, 1].max()) < -60


def test_a_bandstop_keeps_its_mask_and_passes_the_mirror_band():
    core = iirforge.build(sheared(band_spec(filter=STOP)))
    passed, stopped = band_tones(core, 140, 100, selectivity(85, 30), stop=True, count=1500)
    assert np.ptp(passed[:, 0]) < 1 and stopped[:, 0].max() < passed[:, 0].max() - 35
    assert tone(core, core.word(centre=140, bandwidth=100), -140)[0] > -1


def test_the_certified_image_and_edges_hold_at_random_words():
    core, rng = band(), np.random.default_rng(0)
    limit, worst = -core.certificate["image"].worst, -np.inf
    for centre in (*rng.uniform(-500, 500, 12), *rng.uniform(-8, 8, 12), -250, 250, 499.9, 500):
        bandwidth = rng.choice([20, 20, rng.uniform(20, 200)])
        word = core.word(centre=centre, bandwidth=bandwidth)
        hertz = centre + bandwidth / 2 * np.array([-1, 1, -1.041, 1.041, *np.linspace(-2, 2, 81)])
        kept, image = 20 * np.log10(np.abs(gains(core, word, hertz)) + 1e-30)
        assert kept[:2].min() > kept.max() - 1.01 and kept[2:4].max() < kept.max() - 0.99
        worst = max(worst, image.max())
    assert limit - 40 < worst < limit


def test_a_coarse_sine_fails_the_image_check():
    (variable,), design = planning.plan(iirforge.Spec(**sheared(band_spec())))
    law = design.arithmetic.law
    sine = law.coefficients["turn_s"]
    coarse = replace(sine, bases=tuple(base >> 12 << 12 for base in sine.bases))
    law = replace(law, coefficients=law.coefficients | {"turn_s": coarse})
    (check,) = turning.image(variable, law, coverage.for_mask(variable))
    assert check.missed and check.worst < 35


def test_the_centre_crosses_0_hz_with_no_burst():
    """A tone stays inside the band, which sweeps across it or hops from side to side."""
    core, n = band(), np.arange(3000)
    x = np.round(4000 * np.exp(2j * np.pi * 2 * n / RATE))
    for centres in (np.linspace(-20, 20, len(n)), np.where(n // 200 % 2, 0.1, -0.1)):
        words = [core.word(centre=centre, bandwidth=100) for centre in centres]
        y = core.model().run(x, enumerate(words))[400:]
        assert 10 ** (-1.05 / 20) < abs(y).min() / 4000 < abs(y).max() / 4000 < 1.02
        assert abs(np.diff(abs(y))).max() < 6


@pytest.mark.parametrize(
    "tables",
    [
        {},
        pytest.param({"data": {"complex": False}}, marks=slow),
        pytest.param({"filter": STOP, "data": {"noise_lsb": 0.5}}, marks=slow),
        pytest.param({"tuning": {"retuning": "settled"}}, marks=slow),
        pytest.param({"tuning": {"centre": None, "gain_db": [-20, 6]}}, marks=slow),
        pytest.param({"tuning": {"bandwidth": None, "centre": [-251, -99]}}, marks=slow),
        {"tuning": {"bandwidth": None, "centre": None}},
    ],
    ids=["both", "real input", "bandstop", "settled", "bandwidth", "centre", "fixed"],
)
def test_no_attack_passes_a_bound(tables):
    core = iirforge.build(sheared(band_spec(**tables))) if tables else band()
    peak, error = attacked(core, 400)
    assert core.certificate.holds and 0.6 < peak <= 1 and 0.4 < error <= 1


def test_a_centre_that_follows_the_input_stays_within_the_bounds():
    """Random centres, with the input turned along: the band's own worst case, at the corners."""
    core, rng = band(), np.random.default_rng(1)
    words = [core.word(centre=hz, bandwidth=20) for hz in rng.choice([-250, -125, 0, 500], 3000)]
    phase = np.cumsum([0, *(core.settings(word)["centre"] for word in words[1:])]) / RATE
    wave = np.exp(2j * np.pi * (phase + 1 / 8 + 0.009 * np.arange(len(words))))
    x = np.where(np.stack([wave.real, wave.imag], axis=1) < 0, -8192, 8191)
    outcome = play(core._design.arithmetic, Attack("", x, word_array(words)))
    assert not outcome.saturated and outcome.error_lsb < 1 < outcome.peaks["y"]
    assert all(outcome.peaks[name] <= b.peak for name, b in core.certificate.bounds.items())


def test_the_floating_point_filter_is_scipys_lowpass_shifted():
    wanted = {"stopband_edge": None, "order": 4, "family": "chebyshev1"}
    designed = iirforge.design(band_spec(filter=wanted, tuning={"tolerance": 1e-4}))
    word = designed.word(centre=-333, bandwidth=80)
    lowpass = signal.cheby1(4, 1, 40, fs=RATE, output="sos")
    found = signal.freqz_sos(designed.sos(word), HZ, fs=RATE)[1]
    assert abs(found - signal.freqz_sos(lowpass, HZ + 333, fs=RATE)[1]).max() < 0.03
    x = np.random.default_rng(0).normal(size=(500, 2)) @ [1, 1j]
    y = designed.model().run(x, [(0, word)])
    np.testing.assert_allclose(y, signal.sosfilt(designed.sos(word), x), atol=1e-9)


@pytest.mark.slow
def test_a_real_filter_on_iq_data_is_the_real_core_twice_under_one_law():
    spec = small_spec(data={"complex": True})
    core, x, retunes = iirforge.build(spec), iq_noise(small(), 300), [(9, 3), (200, 120)]
    i, q = (small().model().run(part.astype(int), retunes) for part in (x.real, x.imag))
    assert np.array_equal(core.model().run(x, retunes), i + 1j * q)
    assert core._design.arithmetic.law == small()._design.arithmetic.law
    assert core.certificate.checks == small().certificate.checks
    assert abs(iirforge.design(spec).model().run(x, retunes) - i - 1j * q).max() < 15
    assert core.verify(simulator=QUICK, samples=150).passed


@pytest.mark.parametrize("clocks", [1, *(pytest.param(n, marks=slow) for n in (12, 2000))])
def test_a_one_sided_band_is_stored_whole_and_is_bit_exact(clocks, tmp_path):
    core = with_hardware(band(), clocks_per_sample=clocks)
    (tmp_path / "design.json").write_text(store.dumps(core._design))
    assert iirforge.load(tmp_path)._design == core._design
    assert core.verify(simulator=QUICK, samples=150 if clocks < 99 else 40).passed


@slow
@pytest.mark.parametrize(
    "spec",
    [
        small_spec(data={"complex": True}, hardware={"samples_per_clock": 2}),
        small_spec(data={"complex": True}, tuning={"gain_db": [-6, 6]}),
        band_spec(hardware={"channels": 2, "clocks_per_sample": 6, "retune_clocks": 400}),
        band_spec(hardware={"control": "axi-lite", "ports": "axi", "tlast": True}),
    ],
    ids=["blocks", "gain", "channels", "bus"],
)
def test_iq_goes_with_other_features(spec):
    core = iirforge.build(spec)
    x = iq_noise(core, 202).reshape(-1, core._design.hardware.channels)
    exact = iirforge.design(spec).model().run(x[:, 0])
    assert abs(core.model().run(x)[:, 0] - exact).max() < 0.02 * abs(exact).max()
    assert core.verify(simulator=QUICK, samples=80).passed


def test_a_one_sided_band_can_be_mapped_again():
    moved = {"mapping": "bpc2bpc", "wo": [-130, -70], "wt": [200, 300]}
    spec = band_spec(filter={"complex": None}, transform=moved) | {"tuning": {}}
    levels = 20 * np.log10(abs(gains(iirforge.build(spec), 0, np.array([201, 299, -250]))[0]))
    assert levels[:2].min() > -1.02 and levels[2] < -35


@slow
def test_the_channel_filter_keeps_its_mask_and_its_bounds():
    core = example("iq_channel")
    assert core.certificate.holds and core.certificate.retuning.holds
    for centre, bandwidth in ((100e3, 20e3), (-450e3, 5e3), (-700, 5e3), (449e3, 100e3)):
        passed, stopped = band_tones(core, centre, bandwidth, selectivity(10e3, 16e3, 1e6))
        assert np.ptp(passed[:, 0]) < 0.5 and stopped.max() < passed[:, 0].max() - 60
        assert passed[:, 1].max() < -core.certificate["image"].worst
    assert core._design.diagram.mixers and core.estimate.dsp <= 64
    words = [core.word(), core.word(centre=-125e3, bandwidth=12.5e3)]
    assert words == [1248183408, 851362543]
    spec = core._design.specification | {"hardware": {"clocks_per_sample": 1000}}
    folded = iirforge.build(spec)
    assert folded._design.arithmetic.register == core._design.arithmetic.register
    assert folded._design.diagram.turn and max(attacked(folded, 3000)) <= 1
    assert interval(folded) > 100 and folded.verify(simulator="verilator", samples=2000).passed


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"filter": {"complex": None}}, "a band on one side of 0 Hz needs filter.complex = true"),
        ({"filter": {"kind": "lowpass"}}, 'filter.complex needs a family with kind = "bandpass"'),
        ({"filter": {"passband_edge": [-600, -70]}}, "must lie within half the sample rate"),
        ({"filter": {"passband_edge": [-70]}}, "must be [low, high] for a bandpass"),
        ({"filter": {"stopband_edge": [-120, 9]}}, "stopband_edge must lie outside the passband"),
        ({"tuning": {"centre": [0, 100]}}, "must include -100 Hz, the centre after reset"),
        ({"tuning": {"centre": [-501, 0]}}, "tuning.centre must lie within half the sample rate"),
        ({"tuning": {"bandwidth": [20, 1000]}}, "must lie between 0 and the sample rate"),
        ({"tuning": {"cutoff": [1, 2]}}, "tuning.cutoff does not go with filter.complex"),
        ({"tuning": {"method": "mnr"}}, "tuning.method does not go with filter.complex"),
        ({"tuning": {"prototypes": [{"order": 2}]}}, "prototypes does not go with a complex"),
        ({"equaliser": {"sections": 1}}, "[equaliser] does not go with filter.complex"),
    ],
)
def test_refusals(tables, message):
    with pytest.raises((InputError, UnreachableError), match=re.escape(message)):
        iirforge.build(band_spec(**tables))


def test_both_models_refuse_the_other_kind_of_sample():
    for make in (iirforge.build, iirforge.design):
        with pytest.raises(InputError, match=r"takes I/Q samples, and .* are real"):
            make(mapped_spec("shiftc", wo=0, wt=9)).model().run([1, 2])
        with pytest.raises(InputError, match=r"takes real samples, and .* are I/Q"):
            make(mapped_spec("shiftc", iq=False, wo=0, wt=9)).model().run([1j, 2])
