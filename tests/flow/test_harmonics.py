"""A comb of notches on the multiples of one centre, measured at the frequencies requested."""

from functools import cache

import numpy as np
import pytest
from scipy import signal

import iirforge
from iirforge.model.errors import InputError, UnreachableError
from iirforge.model.sfg.statespace import end_to_end
from support.c_header import word_function
from support.cores import QUICK, example, levels_db, tone_db, with_hardware
from support.random_cores import attacked

RATE = 1000
slow = pytest.mark.slow


def spec(harmonics=(1, 5), cutoff=(45, 65), keys=(), **tables):
    own = {"kind": "notch", "centre": 50, "bandwidth": 4, "harmonics": list(harmonics)} | dict(keys)
    tuning = ({"cutoff": list(cutoff)} if cutoff else {}) | tables.pop("tuning", {})
    return {"name": "comb", "sample_rate": RATE, "filter": own, "tuning": tuning} | tables


@cache
def small():
    """Its fifth harmonic passes a quarter of the sample rate, where a rotation folds."""
    return iirforge.build(spec(keys={"attenuation_db": 30}, data={"input_bits": 12}))


def scipys(multiples, centre, width, hertz, rate=RATE):
    notches = (signal.iirnotch(k * centre, k * centre / width, fs=rate) for k in multiples)
    return np.prod([signal.freqz(b, a, hertz, fs=rate)[1] for b, a in notches], axis=0)


def depths_db(core, multiples, requests):
    """The whole graph's rejection of each multiple of each request, at the word for that one."""
    arithmetic, words = core._design.arithmetic, [core.word(cutoff=hz) for hz in requests]
    values = arithmetic.law.values(arithmetic.register.unpack(words))
    a, b, c, d = (matrix[:, None] for matrix in end_to_end(arithmetic.graph, values))
    z = np.exp(2j * np.pi * np.outer(requests, multiples) / core.sample_rate)[..., None, None]
    return -20 * np.log10(abs(c @ np.linalg.solve(z * np.eye(a.shape[-1]) - a, b) + d))


def test_each_multiple_of_the_furthest_requests_of_every_word_is_rejected():
    core = small()
    assert core.certificate.holds and core.certificate.retuning.holds
    ends = np.linspace(45, 65, 2 * core._design.arithmetic.register.count - 1)[1::2]
    depths = depths_db(core, [1, 5], np.concatenate([ends - 1e-9, ends + 1e-9]))
    assert 30 <= core.certificate["attenuation"].worst <= depths.min() < 38
    assert core.certificate["dc_gain"].worst == core.certificate["nyquist_gain"].worst == 1


@pytest.mark.parametrize("hz", [45, 50, 61.7])
def test_it_is_scipys_notches_of_one_width(hz):
    hertz = np.linspace(1, 499, 997)
    wanted = scipys([1, 5], hz, 4 * hz / 50, hertz)
    found = 10 ** (levels_db(small(), small().word(cutoff=hz), hertz) / 20)
    assert abs(found - abs(wanted)).max() < 10 ** (-30 / 20)
    designed = iirforge.design(spec())
    centre = small().settings(word := small().word(cutoff=hz))["cutoff"]
    sos = iirforge.design(spec(keys={"attenuation_db": 30})).sos(word)
    exact = scipys([1, 5], centre, 4 * centre / 50, hertz)
    np.testing.assert_allclose(signal.freqz_sos(sos, hertz, fs=RATE)[1], exact, atol=1e-9)
    assert designed.order == 4 and not designed.notes


@pytest.mark.parametrize("keys", [{}, pytest.param({"structure": "df1"}, marks=slow)])
def test_a_fixed_comb_needs_no_fundamental(keys):
    core = iirforge.build(spec([7, 2, 3], None, keys | {"attenuation_db": 80}))
    assert core.certificate.holds and levels_db(core, 0, [100, 150, 350]).max() <= -80
    hertz = np.array([50, 98, 102, 148, 352, 499])
    wanted = 20 * np.log10(abs(scipys([2, 3, 7], 50, 4, hertz)))
    np.testing.assert_allclose(levels_db(core, 0, hertz), wanted, atol=0.02)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (spec([1, 9]), r"9, which takes 65 Hz to 585 Hz.* \[45, 55.55\], or .* above 7$"),
        (spec([1, 10], None), "keep filter.centre at 49.99 Hz or below, or leave .* above 9$"),
        (spec([1, 1]), "each once"),
        (spec([]), "one or more"),
        (spec([0, 1]), "harmonics"),
        (spec(keys={"kind": "resonator"}), "harmonics does not go with kind"),
        (spec(keys={"discretisation": "placement"}), "would differ in width"),
        (spec(tuning={"feature": 55}), "would leave the multiples"),
        (spec(tuning={"loadable": {"sections": 2}}), "would leave the multiples"),
    ],
)
def test_refusals(given, message):
    with pytest.raises(InputError, match=message):
        iirforge.build(given)


@slow
def test_the_range_that_a_refusal_gives_can_be_built():
    core = iirforge.build(spec([1, 9], [45, 55.55], {"attenuation_db": 20}))
    assert core.certificate.holds and depths_db(core, [1, 9], [45, 55.55]).min() >= 20


@slow
def test_the_example_rejects_tones_on_one_multiplier():
    core = example("hum_comb")
    assert core.certificate.holds and core.certificate.retuning.holds and core.estimate.dsp == 1
    for hz in (45, 50.2, 65):
        assert max(tone_db(core, core.word(cutoff=hz), k * hz) for k in (1, 2, 3, 5, 7)) <= -40


@slow
def test_a_deep_comb_with_too_many_words_to_visit_is_still_proved():
    keys = {"bandwidth": 1, "attenuation_db": 80}
    core = iirforge.build(spec([1, 3], keys=keys, sample_rate=48000))
    assert core.certificate.holds and core.certificate.retuning.holds
    assert core._design.arithmetic.register.bits > 20
    requests = np.random.default_rng(0).uniform(45, 65, 4000)
    assert depths_db(core, [1, 3], requests).min() >= core.certificate["attenuation"].worst


@slow
@pytest.mark.parametrize(
    "hardware",
    [
        {},
        {"clocks_per_sample": 1200, "channels": 3, "per_channel_tuning": True},
        {"clocks_per_sample": 12, "channels": 2, "control": "axi-lite", "retune_clocks": 200},
    ],
)
def test_it_is_bit_exact(hardware):
    outcome = with_hardware(small(), **hardware).verify(samples=150, simulator=QUICK)
    assert outcome.passed and outcome.retunes


@slow
def test_no_attack_passes_a_bound():
    assert max(attacked(small(), 1000, nodes=4)) <= 1


@slow
def test_the_header_the_files_and_the_study(tmp_path):
    call = word_function(tmp_path, small(), 1)
    assert all(call([hz]) == small().word(cutoff=hz) for hz in (45, 50.2, 59.99, 65))
    small().save(tmp_path)
    assert iirforge.load(tmp_path).verilog() == small().verilog()
    study = iirforge.study(small()._design.specification, tunings=2, trials=5, state_bits=[16])
    assert study.tables["attacks"]["bound_used"].max() <= 1
    assert (abs(study.tables["noise"]["difference_db"]) < 1).all()


@slow
def test_it_is_a_stage_like_any_other():
    own = spec(keys={"attenuation_db": 20}, tuning={"gain_db": [-6, 0]})
    blocker = {"kind": "highpass", "family": "rc", "order": 1, "passband_edge": 1}
    stages = [
        {"name": "dc", "filter": blocker},
        {"name": "hum", "filter": own["filter"], "tuning": own["tuning"]},
    ]
    chain = {"name": "ecg", "sample_rate": RATE, "stages": stages, "data": {"complex": True}}
    core = iirforge.build(chain)
    assert core.certificate.holds and core.certificate["hum_attenuation"].worst >= 20
    assert core.verify(samples=100, simulator=QUICK).passed


@slow
def test_only_a_fixed_comb_has_faster_forms():
    blocks = {"hardware": {"samples_per_clock": 2}}
    assert iirforge.build(spec(cutoff=None, **blocks)).certificate["attenuation"].holds
    with pytest.raises(UnreachableError, match="a lattice with a code of its own"):
        iirforge.build(spec(keys={"attenuation_db": 10}, **blocks))
