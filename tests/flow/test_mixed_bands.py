"""Bands as two mixers around a real filter: their words, their tones, and the choice of form."""

import ctypes
import re
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy import signal

import iirforge
from iirforge.flow import planning
from iirforge.io import store
from iirforge.model.errors import InputError, UnreachableError
from iirforge.model.structures.sections import second_order_sections
from iirforge.quant.mixed_link import MixedLink
from iirforge.quant.quantise import Link, chained
from iirforge.quant.stages.band_mixers import step_of, table_error
from support.c_header import called, compiled
from support.cores import QUICK
from support.forms import plain
from support.radio import (
    RATE,
    band,
    band_spec,
    band_tones,
    iq_noise,
    mixed_band,
    real_band,
    real_band_spec,
    settling,
    sheared,
    tone,
)

slow = pytest.mark.slow
STOP = {"kind": "bandstop", "passband_edge": [-190, -20], "stopband_edge": [-130, -75]}
FIXED = {"centre": None, "bandwidth": None}
FIRST = {"family": "butterworth", "order": 1, "stopband_edge": None, "ripple_db": 3}
SELECTIVITY = np.tan(np.pi * 80 / RATE) / np.tan(np.pi * 30 / RATE)


@cache
def in_blocks(real):
    spec = real_band_spec if real else band_spec
    return iirforge.build(spec(hardware={"samples_per_clock": 2}, tuning={"bandwidth": [50, 70]}))


def noise(core, count):
    x = iq_noise(core, count)
    return x if core._design.given.iq else x.real.astype(int)


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({}, [1756532, 1046533, 1758454]),
        pytest.param({"filter": STOP}, [6952930, 4186373, 7033332], marks=slow),
        pytest.param(
            {"tuning": {"gain_db": [-20, 6]}}, [1679478132, 1678768133, 1679480054], marks=slow
        ),
    ],
)
def test_the_words_are_those_that_the_shears_always_had(tables, words):
    core = iirforge.build(band_spec(**tables)) if tables else mixed_band()
    asked = [{}, {"centre": -250.3, "bandwidth": 21}, {"centre": -99.5, "bandwidth": 200}]
    assert core._design.diagram.mixers and [core.word(**each) for each in asked] == words
    assert core.certificate.holds and core.certificate.retuning.holds


def test_both_forms_have_one_register_and_the_same_checks():
    mixed, turned = mixed_band()._design, band()._design
    assert mixed.arithmetic.register == turned.arithmetic.register
    limits = [[(c.name, c.limit) for c in each.certificate.checks] for each in (mixed, turned)]
    assert limits[0] == limits[1]
    assert mixed.notes[0].startswith("Band: two mixers around a real filter, since that is the sm")
    assert "three shears, since the pins in [formats]" in turned.notes[0]


@pytest.mark.parametrize(("centre", "bandwidth"), [(0, 20), (251, 35), (-500, 200)])
def test_tones_keep_the_mask_of_a_one_sided_band(centre, bandwidth):
    stated = mixed_band().certificate
    passed, stopped = band_tones(mixed_band(), centre, bandwidth, SELECTIVITY, count=1500)
    peak = passed[:, 0].max()
    assert np.ptp(passed[:, 0]) < stated["ripple"].worst and abs(peak) < 0.2
    assert stopped[:, 0].max() < peak - stated["attenuation"].worst + 0.1
    assert max(passed[:, 1].max(), stopped[:, 1].max()) < -stated["image"].worst


@pytest.mark.parametrize(("centre", "bandwidth"), [(150, 80), (350, 80), (222.2, 20)])
def test_tones_keep_the_mask_of_a_real_band_beside_its_image(centre, bandwidth):
    core, stated = real_band(), real_band().certificate
    word, half = core.word(centre=centre, bandwidth=bandwidth), bandwidth / 2
    stop = np.arctan(SELECTIVITY * np.tan(np.pi * half / RATE)) * RATE / np.pi
    passing = centre + half * np.linspace(-1, 1, 15)
    stopping = [*np.linspace(2, centre - stop, 8), *np.linspace(centre + stop, 498, 16)]
    beyond = centre + 1.045 * half * np.array([-1, 1])
    passed, stopped, edges = (
        np.array([tone(core, word, hz, 1500)[0] for hz in each])
        for each in (passing, stopping, beyond)
    )
    assert stated.holds and stated.retuning.holds
    assert np.ptp(passed) < stated["ripple"].worst and edges.max() < passed.max() - 0.95
    assert stopped.max() < passed.max() - stated["attenuation"].worst + 0.1


@slow
@pytest.mark.parametrize("real", [False, True])
def test_all_that_a_tone_leaves_elsewhere_is_within_the_certificate(real):
    """The samples are wide, so that rounding does not hide the spurs."""
    spec = real_band_spec if real else band_spec
    core = iirforge.build(spec(data={"input_bits": 22}, tuning={"bandwidth": None}))
    worst, n = -np.inf, np.arange(6000)
    for centre in (151.7, 250, 333.3):
        wave = np.exp(2j * np.pi * (centre + 11) / RATE * n)
        x = np.rint(2e6 * wave.real).astype(int) if real else np.round(2e6 * wave)
        y = core.model().run(x, [(0, core.word(centre=centre))])[1000:]
        basis = np.stack([wave, wave.conj()][: 1 + real], axis=1)[1000:]
        rest = y - basis @ np.linalg.lstsq(basis, y)[0]
        worst = max(worst, 10 * np.log10(np.mean(abs(rest) ** 2) / np.mean(abs(1.0 * x) ** 2)))
    stated = core.certificate["spurs" if real else "image"].worst
    assert stated + 30 > -worst > stated > 70


@pytest.mark.parametrize("spec", [band_spec, real_band_spec])
def test_jumps_of_the_centre_give_no_burst_and_follow_the_floating_point_model(spec):
    core = mixed_band() if spec is band_spec else real_band()
    wave = 4000 * np.exp(2j * np.pi * 0.2 * np.arange(3000))
    x = np.round(wave) if core._design.given.iq else np.rint(wave.real).astype(int)
    centres = [200, 190, 210, 350, 205, 150, 200]
    retunes = [(400 * i, core.word(centre=hz, bandwidth=60)) for i, hz in enumerate(centres)]
    y = core.model().run(x, retunes)
    assert abs(y[350:1200]).max() < 1.1 * 4000 and abs(y).max() < 1.25 * 4000
    assert abs(y - iirforge.design(spec()).model().run(x, retunes)).max() < 40


@pytest.mark.parametrize("core", [mixed_band, real_band])
def test_the_response_and_the_sections_of_the_core_are_its_tones(core):
    word, hertz = core().word(centre=300, bandwidth=50), np.array([90.0, 280, 310, 333])
    found = core().response(hertz, word)
    played = [10 ** (tone(core(), word, hz, 1500)[0] / 20) for hz in hertz]
    assert abs(found) == pytest.approx(played, abs=2e-4)
    assert signal.freqz_sos(core().sos(word), hertz, fs=RATE)[1] == pytest.approx(found, abs=1e-4)


@slow
def test_the_c_header_gives_a_real_band_the_same_words(tmp_path):
    core = iirforge.build(real_band_spec() | {"name": "toy"})
    source = "void centre(toy_word_t *w, double x) { toy_set_centre(w, x); }"
    c = compiled(tmp_path, [core], source, options="-lm")
    for hz in np.random.default_rng(0).uniform(150, 350, 50):
        assert called(c.centre, core.word(), ctypes.c_double(hz))[1] == core.word(centre=hz)


def test_a_real_band_in_floating_point_is_its_sections():
    designed, x = iirforge.design(real_band_spec()), np.random.default_rng(0).normal(size=400)
    word = designed.word(centre=310, bandwidth=25)
    assert designed.sos(word).dtype == float
    y = designed.model().run(x, [(0, word)])
    np.testing.assert_allclose(y, signal.sosfilt(designed.sos(word), x), atol=1e-8)


def test_the_table_of_the_step_is_within_its_bound_at_every_code():
    variable = plain(band_spec(tuning={"tolerance": 0.005}))
    mixing, field = variable.mixing, variable.register.field("centre")
    step, codes = step_of(mixing, variable.register), np.arange(field.lowest, field.highest + 1)
    turns = np.ldexp(step.mantissa({"centre": codes}), -step.frac_bits)
    error = abs(turns - variable.register.hertz("centre", codes) / RATE).max()
    assert error <= table_error(step, mixing.step, field) <= min(mixing.slack, 2 * error)


def test_a_coarse_oscillator_is_refused():
    spec = band_spec(filter=FIRST, tuning={"bandwidth": None})
    link = MixedLink.of(Link(plain(spec), planning.goals(iirforge.Spec(**spec))))
    mask = replace(link.variable.mask, error=0.02)
    with pytest.raises(UnreachableError):
        chained([replace(link, variable=replace(link.variable, mask=mask))])
    response = link.variable.network.response(link.variable.values({}))
    assert mask.measure(response, response, {})["image"].margin < 0


@pytest.mark.parametrize(
    ("tables", "reason"),
    [
        ({"tuning": FIXED}, "that is the smaller"),
        pytest.param({"data": {"max_gain_db": 6}}, "data.max_gain_db does not go", marks=slow),
        pytest.param({"hardware": {"clocks_per_sample": 300}}, "that is the smaller", marks=slow),
        pytest.param({"filter": FIRST | {"attenuation_db": 118}}, "an oscillator", marks=slow),
    ],
)
def test_the_shears_stay_where_they_are_smaller_or_the_mixers_cannot_serve(tables, reason):
    design = iirforge.build(band_spec(**{"filter": FIRST} | tables))._design
    assert design.diagram.turn and design.certificate.holds
    assert f"three shears, since {reason}" in design.notes[0]


@slow
def test_pins_leave_a_band_no_faster_form():
    with pytest.raises(UnreachableError, match="Mixers would be faster, but the pins in"):
        iirforge.build(sheared(band_spec(filter=FIRST, hardware={"samples_per_clock": 2})))


@slow
@pytest.mark.parametrize("real", [False, True])
def test_blocks_keep_the_mask_with_both_settings_tuned(real):
    core, centre = in_blocks(real), 160 if real else -333
    word, stated = core.word(centre=centre, bandwidth=70), core.certificate
    passed = [tone(core, word, centre + hz)[0] for hz in np.linspace(-35, 35, 11)]
    stopped = [tone(core, word, centre + hz)[0] for hz in (-140, -94, 94, 120, 200)]
    assert stated.holds and stated.retuning.holds and stated["aliasing"].worst >= 35
    assert np.ptp(passed) <= stated["ripple"].worst and max(stopped) < max(passed) - 35
    assert core.verify(simulator=QUICK, samples=80).passed


@slow
def test_a_clock_gets_a_faster_form_with_the_same_words():
    spec = band_spec(filter=FIRST | {"order": 2}, hardware={"clock": 8e7}) | {"sample_rate": 8e7}
    spec["filter"] |= {"passband_edge": [1e6, 3e6]}
    spec["tuning"] |= {"centre": [-3e7, 3e7], "bandwidth": [1e6, 4e6]}
    design = iirforge.build(spec)._design
    assert "shears in its loops would be too slow" in design.notes[0]
    assert "look-ahead" in design.notes[1] and design.certificate.retuning.holds
    assert design.arithmetic.register == plain(spec).register
    assert iirforge.Core(design).verify(simulator=QUICK, samples=80).passed


@slow
@pytest.mark.parametrize(
    "spec",
    [
        band_spec(),
        band_spec(filter=STOP, data={"complex": False}, tuning={"gain_db": [-20, 6]}),
        band_spec(hardware={"channels": 2, "clocks_per_sample": 2, "control": "axi-lite"}),
        real_band_spec(data={"complex": True}, tuning={"gain_db": [-6, 6]}),
        real_band_spec(tuning=FIXED, data={"output_range": [-900, 1100]}),
        real_band_spec(hardware={"channels": 3, "clocks_per_sample": 300, "retune_clocks": 4000}),
    ],
    ids=["both", "stop", "bus", "real on I/Q", "fixed", "folded"],
)
def test_mixers_go_with_other_features(spec, tmp_path):
    core = iirforge.build(spec)
    core.save(tmp_path)
    assert core._design.diagram.mixers and iirforge.load(tmp_path)._design == core._design
    x = noise(core, 402).reshape(-1, core._design.hardware.channels)
    exact = iirforge.design(spec).model().run(x[:, 0])
    assert abs(core.model().run(x)[:, 0] - exact).max() < 0.03 * abs(exact).max()
    assert core.verify(simulator=QUICK, samples=80).passed


@slow
@pytest.mark.parametrize("spec", [band_spec, real_band_spec])
def test_a_band_goes_in_a_chain_after_a_crossover(spec, tmp_path):
    own = spec(data={"complex": False})
    split = {"name": "split", "filter": {"kind": "crossover", "order": 2, "cutoff": 200}}
    stages = [split, {"name": "bp", "filter": own.pop("filter"), "tuning": own.pop("tuning")}]
    core = iirforge.build(spec := own | {"stages": stages})
    core.save(tmp_path)
    assert core._design.stages[1].diagram.mixers and len(core.sos()) > 2
    x, retunes = noise(core, 500), [(200, core.word(bp_centre=300, bp_bandwidth=70))]
    exact = iirforge.design(spec).model().run(x, retunes)
    assert abs(core.model().run(x, retunes) - exact).max() < 0.02 * abs(exact).max()
    assert core.certificate.holds and core.verify(simulator=QUICK, samples=80).passed


@slow
@pytest.mark.parametrize("core", [mixed_band, real_band])
def test_the_worst_input_under_random_centres_wraps_no_node(core):
    """The input follows the phase, and the signs of the impulse response: the band's worst case."""
    design, rng = core()._design, np.random.default_rng(0)
    wide = replace(design.arithmetic.formats["y"], bits=20)
    formats = design.arithmetic.formats | dict.fromkeys(design.arithmetic.graph.outputs, wide)
    model = iirforge.Core(replace(design, arithmetic=replace(design.arithmetic, formats=formats)))
    count, iq = settling(core(), 0), design.given.iq
    words = [core().word(centre=hz, bandwidth=20) for hz in rng.choice([150, 250, 350], count)]
    steps = np.array([core().settings(word)["centre"] for word in words]) / RATE
    carrier = np.exp(2j * np.pi * (np.cumsum(steps) - steps.sum()))
    spec = band_spec() if iq else real_band_spec()
    real = plain(spec).mixing.real
    sos = second_order_sections(real.network, real.values({"bandwidth": 0}))
    wave = carrier * signal.sosfilt(sos, np.eye(1, count)[0])[::-1]
    x = 8191 * (np.sign(wave.real) + 1j * np.sign(wave.imag) if iq else np.sign(wave.real))
    y = model.model().run(x if iq else x.astype(int), enumerate(words))
    exact = iirforge.design(spec).model().run(x, enumerate(words))
    assert 1.3 < y[-1].real / 8192 <= design.certificate.bounds["y"].peak
    assert abs(y - exact).max() < 0.1 * 8192


@slow
def test_a_range_that_the_image_breaks_is_refused_with_the_range_that_works():
    with pytest.raises(UnreachableError, match="leaves an image of the band") as refusal:
        iirforge.build(real_band_spec(tuning={"centre": [40, 350]}))
    mends = r"centre from (\S+) to (\S+) Hz, or keep the bandwidth below (\S+) Hz"
    low, high, widest = map(float, re.search(mends, str(refusal.value)).groups())
    assert 40 < low < 110 and high == pytest.approx(500 - low) and 20 < widest < 80
    assert iirforge.build(real_band_spec(tuning={"centre": [low, high]})).certificate.holds


@slow
def test_with_misses_allowed_the_image_shows_in_the_certificate_and_in_a_tone():
    core = iirforge.build(real_band_spec(tuning={"centre": [40, 350], "allow_misses": True}))
    word = core.word(centre=40, bandwidth=80)
    assert core.certificate["ripple"].missed
    assert np.ptp([tone(core, word, hz)[0] for hz in np.linspace(2, 80, 14)]) > 1


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"filter": {"kind": "bandstop"}}, "the band's image would fill the stopband"),
        ({"filter": {"kind": "lowpass"}}, 'needs filter.kind = "bandpass", not "lowpass"'),
        ({"filter": {"complex": True}}, "tuning.method does not go with filter.complex"),
        ({"filter": {"passband_edge": [-10, 30]}}, "needs filter.complex = true"),
        ({"filter": {"family": "bessel", "order": 2}}, 'family = "bessel" does not go with tuning'),
        ({"tuning": {"cutoff": [1, 2]}}, "tuning.cutoff does not go with tuning.method"),
        ({"tuning": {"centre": [201, 300]}}, "must include 200 Hz, the centre after reset"),
        ({"filter": {"attenuation_db": 110}}, "attenuation_db must be 107 or less"),
        ({"equaliser": {"sections": 1}}, "[equaliser] does not go with tuning.method"),
        ({"data": {"max_gain_db": 6}}, "data.max_gain_db does not go with tuning.method"),
    ],
)
def test_refusals(tables, message):
    with pytest.raises(InputError, match=re.escape(message)):
        iirforge.build(real_band_spec(**tables))


@slow
def test_a_band_with_mixers_is_stored_whole_and_is_bit_exact(tmp_path):
    (tmp_path / "design.json").write_text(store.dumps(real_band()._design))
    assert iirforge.load(tmp_path)._design == real_band()._design
    assert real_band().verify(simulator=QUICK, samples=60).passed
