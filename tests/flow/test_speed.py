"""The form that a clock leads to, what the core says of it, and what is refused."""

import re
from functools import cache

import numpy as np
import pytest
from scipy import signal

import iirforge
from iirforge.hdl.schedule.choice import expected_mhz, schedule
from iirforge.io.samples.filtering import filter_file
from iirforge.io.samples.source import Options
from support.cores import QUICK, band_edges, example, levels_db, noise, small_spec

RATE = 100e6
BUTTERWORTH = {"kind": "lowpass", "family": "butterworth", "order": 2}
ELLIPTIC = {"kind": "lowpass", "family": "elliptic"}
BAND = {"kind": "bandpass", "family": "butterworth", "order": 1, "passband_edge": [10e6, 14e6]}


def spec(edge=None, *, rate=RATE, hardware=None, **tables):
    keys = {"name": "quick", "sample_rate": rate, "data": {"input_bits": 10}}
    keys |= {"filter": BUTTERWORTH | {"passband_edge": edge}}
    return keys | {"hardware": hardware or {"clock": RATE}} | tables


@cache
def wide():
    tuning = {"cutoff": [20e6, 60e6], "tolerance": 0.1, "gain_db": [-6, 6]}
    return iirforge.build(spec(40e6, rate=300e6, tuning=tuning, hardware={"samples_per_clock": 3}))


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        (spec(1e3, rate=48e3), "plain sections, as a pipeline of adders, with no multiplier"),
        (
            spec(1e3, rate=48e3, tuning={"cutoff": [1e3, 2e3]}),
            "plain sections, as a program for one multiply-accumulator",
        ),
        (
            spec(1e6, rate=10e6, tuning={"cutoff": [1e6, 2e6]}),
            r"plain sections, as a pipeline in which \d+ products share 1 ",
        ),
        (spec(1e5, hardware={"clock": RATE, "channels": 8}, rate=12.5e6), "8 channels in turn"),
        (spec(1e4), r"a delayed loop, with \d delays .* would reach only \d\d MHz"),
        (spec(20e6), r"look-ahead, with \d delays .* a delayed loop will not do \(\w+"),
        (spec(filter=BAND), "scattered look-ahead"),
        (spec(20e6, rate=250e6), "blocks of 3 samples, with . delays .* each clock brings 3"),
    ],
)
@pytest.mark.slow
def test_the_cheapest_form_that_meets_the_clock_is_chosen_and_named(keys, said):
    core = iirforge.build(keys)
    design = core._design
    assert re.search(said, design.notes[0]) and design.notes[0] in str(core)
    assert core.certificate.holds
    assert expected_mhz(design.arithmetic, design.hardware) >= 100 - 1e-3
    x = noise(core, (3000, design.hardware.channels)) // 2
    wanted = signal.sosfilt(iirforge.design(keys).sos(), x, axis=0)
    assert abs(core.model().run(x) - wanted).max() < 1.5


@pytest.mark.slow
def test_the_best_rate_on_offer_can_be_had():
    with pytest.raises(iirforge.UnreachableError, match="300 MHz is out of reach") as refusal:
        iirforge.build(spec(20e6, rate=300e6, hardware={"clock": 300e6}))
    best = 1e6 * float(re.search(r"best on offer is ([\d.]+) MHz", str(refusal.value))[1])
    assert best > 100e6
    assert iirforge.build(spec(best / 15, rate=best, hardware={"clock": best})).certificate.holds


TWO_SETTINGS = {"filter": BAND, "tuning": {"centre": [8e6, 20e6], "bandwidth": [2e6, 5e6]}}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (spec(1e6, rate=2e9), r"at 16 sample\(s\) a clock; the least that works is 1.25e\+08 Hz"),
        (spec(1e6, rate=4e8, hardware={"clock": 1e8, "samples_per_clock": 2}), "works is 2e"),
        (spec(1e6, hardware={"clock": 5e7, "channels": 9}), "9 channels of .* works is 5.625e"),
        (spec(1e6, hardware={"samples_per_clock": 2, "clocks_per_sample": 2}), "must be left out"),
        (spec(1e6, hardware={"samples_per_clock": 17}), "samples_per_clock must be less than or"),
        (spec(**TWO_SETTINGS), "best on offer is .* depends on both bandwidth and centre"),
        (spec(**TWO_SETTINGS, hardware={"samples_per_clock": 2}), "cannot take 2 samples a clock"),
        (
            spec(**TWO_SETTINGS, rate=1e8, hardware={"clock": 1e8, "channels": 2}),
            r"or take one sample a clock, which needs a clock of 2e\+08 Hz",
        ),
        (spec(1e6, formats={"s1_u": {"frac_bits": 20}}), r"\[formats\] names the nodes"),
        (spec(filter={"kind": "pid", "kp": 1, "ki": 1e5}, rate=2e8), "a controller's integrator"),
    ],
)
def test_what_has_no_fast_form_is_refused_with_the_reason(keys, message):
    with pytest.raises((iirforge.InputError, iirforge.UnreachableError), match=message):
        iirforge.build(keys)


@pytest.mark.slow
def test_a_core_of_several_samples_a_clock_is_stored_run_and_verified(tmp_path):
    core = wide()
    core.save(tmp_path)
    assert iirforge.load(tmp_path)._design == core._design
    assert "A beat of 3 samples every 1 clock" in core.verilog()
    assert "in a faster form" in (tmp_path / "report.html").read_text()
    x, word = noise(core, 100) // 4, core.word(cutoff=25e6, gain_db=3)
    np.save(tmp_path / "x.npy", x)
    (tmp_path / "words.csv").write_text(f"sample,word\n40,{word}\n")
    paths, schedule = (tmp_path / "x.npy", tmp_path / "y.npy"), tmp_path / "words.csv"
    filter_file(core._design, *paths, word=None, schedule=schedule, options=Options())
    assert np.array_equal(np.load(paths[1]).ravel(), core.model().run(x, [(42, word)]))
    assert core.verify(tmp_path, simulator=QUICK, samples=60).passed


@pytest.mark.slow
def test_a_notch_in_blocks_rejects_the_frequency_requested_in_i_and_in_q():
    notch = {"kind": "notch", "centre": 20e6, "bandwidth": 4e6}
    tables = {"filter": notch, "tuning": {"cutoff": [15e6, 22e6]}, "data": {"complex": True}}
    core = iirforge.build(spec(hardware={"samples_per_clock": 2}, **tables))
    assert core.certificate.holds and core.certificate.retuning.holds
    for hz, least, most in ((17.3e6, 0, 0.01), (-17.3e6, 0, 0.01), (40e6, 0.99, 1.001)):
        x = np.round(20000 * np.exp(2j * np.pi * hz / RATE * np.arange(501)))
        y = core.model().run(x, [(0, core.word(cutoff=17.3e6))])
        assert least <= abs(y[400:]).max() / 20000 <= most


@pytest.mark.slow
@pytest.mark.parametrize(
    ("wanted", "gains"),
    [
        (ELLIPTIC | {"order": 3, "ripple_db": 0.5, "attenuation_db": 40}, (1, 0)),
        (BUTTERWORTH | {"kind": "highpass", "order": 1}, (0, 1)),
    ],
)
def test_blocks_with_several_delays_keep_a_constant_through_every_jump(wanted, gains):
    keys = spec(rate=200e6, hardware={"clock": 100e6, "retune_clocks": 1024}, data={})
    keys |= {"filter": wanted | {"passband_edge": 20e6}, "tuning": {"cutoff": [2e6, 40e6]}}
    core = iirforge.build(keys)
    assert re.match(r"Form: blocks of 2 samples, with \d delays", core._design.notes[0])
    assert tuple(core.certificate[name].worst for name in ("dc_gain", "nyquist_gain")) == gains
    cutoffs = [40e6, 2e6, 40e6, *np.random.default_rng(0).uniform(2e6, 40e6, 300)]
    starts = [0, 1000, 1200, *range(1400, 2000, 2)]
    jumps = [(at, core.word(cutoff=hz)) for at, hz in zip(starts, cutoffs, strict=True)]
    assert set(core.model().run(np.full(2200, 4000), jumps)[900:].tolist()) == {4000 * gains[0]}
    # A section's state under an alternation depends on the word, so that is exact once it settles.
    x = 4000 * (-1) ** np.arange(2200)
    for word in (word for _, word in jumps[:5]):
        assert np.array_equal(core.model().run(x, [(0, word)])[1500:], gains[1] * x[1500:])


def test_a_faster_form_is_held_to_the_mask_of_the_plain_one():
    """With no stopband edge given, the mask leaves rounding very little room."""
    passband = band_edges(12e6, 4e6, RATE).tolist()
    notch = BAND | {"kind": "bandstop", "passband_edge": passband, "attenuation_db": 60}
    plain, block = (
        iirforge.build(spec(filter=notch, hardware={"samples_per_clock": n}))._design
        for n in (1, 2)
    )
    assert block.diagram.mask == plain.diagram.mask and block.certificate.holds


@pytest.mark.parametrize("kind", ["lowpass", "highpass"])
def test_a_cutoff_may_be_a_billionth_of_the_sample_rate(kind):
    wanted = BUTTERWORTH | {"kind": kind, "passband_edge": 2e-6, "stopband_edge": None}
    wanted |= {"ripple_db": 3}
    core = iirforge.build(small_spec(filter=wanted, tuning={"cutoff": [1e-6, 1e-4]}))
    assert core.certificate.holds and core.certificate.retuning.holds
    assert -3 <= levels_db(core, core.word(cutoff=1e-6), [1e-6])[0] < -2.5
    with pytest.raises(iirforge.InputError, match="1e-09 of the sample rate from 0, and 1e-07"):
        iirforge.build(small_spec(filter=wanted, tuning={"cutoff": [9e-7, 1e-4]}))
    with pytest.raises(iirforge.InputError, match="keep 1e-07 of the sample rate from 0 and from"):
        iirforge.build(spec(filter=BAND | {"passband_edge": [1, 3]}))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "form", "most"),
    [
        ("lockin_lowpass", "delayed", 16),
        ("fast_lowpass", "look", 72),
        ("wide_notch", "blocks", 110),
    ],
)
def test_the_examples_forms_are_proved_and_within_their_multipliers(name, form, most):
    design = example(name)._design
    assert form in design.notes[0].partition(",")[0] and design.certificate.retuning.holds
    assert schedule(design.arithmetic, design.hardware).multipliers <= most
