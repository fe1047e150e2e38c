"""Notches and resonators: SciPy's, and true to the frequency that is requested."""

import json
import re

import numpy as np
import pytest
from scipy import signal

import iirforge
from iirforge.flow import planning
from iirforge.hdl.schedule.choice import schedule
from iirforge.model import classical
from iirforge.studies.methods import tuned_df2t
from support.cores import QUICK, example, levels_db, noise, tone_db

MAINS = {"cutoff": [45, 65]}


def spec(rate=1000, tuning=None, **keys):
    own = {"kind": "notch", "centre": 60, "bandwidth": 0.5} | keys
    return {"name": "f", "sample_rate": rate, "filter": own, "tuning": tuning or {}}


@pytest.mark.parametrize(("centre", "bandwidth"), [(100, 100), (50, 0.1), (1900, 1500)])
def test_they_are_scipys(centre, bandwidth):
    for kind, theirs in (("notch", signal.iirnotch), ("resonator", signal.iirpeak)):
        sos = iirforge.design(spec(4000, kind=kind, centre=centre, bandwidth=bandwidth)).sos()
        np.testing.assert_allclose(sos[0], np.hstack(theirs(centre, centre / bandwidth, fs=4000)))


def test_placement_gives_the_pole_zero_designs():
    keys, peaks = {"centre": 100, "bandwidth": 100}, []
    for kind, place in (("notch", classical.notch), ("resonator", classical.resonator)):
        sos = iirforge.design(spec(4000, kind=kind, discretisation="placement", **keys)).sos()
        np.testing.assert_array_equal(sos, place(100, 100, fs=4000))
    for how in ("placement", None):
        sos = iirforge.design(spec(4000, discretisation=how, **keys)).sos()
        peaks.append(20 * np.log10(abs(signal.freqz_sos(sos)[1]).max()))
    assert peaks == pytest.approx([2.07, 0], abs=0.005)


def multipliers(core):
    return schedule(core._design.arithmetic, core._design.hardware).multipliers


def hardest(core, count=12):
    """Requests on both sides of the boundaries between words, and the ends of the range."""
    (field,) = core._design.arithmetic.register.fields
    words = [*np.linspace(field.lowest, field.highest, count).astype(int).tolist()]
    words += [check.word + side for check in core.certificate.checks[1:3] for side in (-1, 0)]
    between = core._design.arithmetic.register.hertz("cutoff", np.add(words, 0.5))
    return np.clip([0, np.inf, *np.outer(between, [1 - 1e-13, 1 + 1e-13]).ravel()], *field.span)


def requested_db(core, hertz):
    return np.array([levels_db(core, core.word(cutoff=hz), [hz])[0] for hz in hertz])


def test_the_mains_notch_rejects_tones_in_the_integer_model():
    core = example("mains_notch")
    assert core.certificate.holds and core.certificate["retuning"].holds
    for hz in (59.9, 50.02, 45, 65, *hardest(core, 2)[2:]):
        assert tone_db(core, core.word(cutoff=hz), hz) < -40
    assert tone_db(core, core.word(cutoff=59.9), 50) == pytest.approx(0, abs=0.01)


def test_the_mains_notch_rejects_every_request_as_deeply_as_it_says():
    """From the integer coefficients at every word, by the textbook's formula."""
    core = example("mains_notch")
    register, law = core._design.arithmetic.register, core._design.arithmetic.law
    codes = np.arange(register.fields[0].highest + 1)
    t, s, a = (law.values({"cutoff": codes})[name] for name in ("k1_t", "k1_s", "s1_a"))
    hertz = np.clip(register.hertz("cutoff", codes + np.array([[-0.5], [0.5]])), 45, 65)
    hertz[0, 0], hertz[1, -1] = 45, 65
    w = 2 * np.pi * hertz / 1000
    gap = np.cos(w) - (1 - t * s)
    depth = -20 * np.log10((abs(gap) / np.hypot(gap, a / (1 - a) * np.sin(w))).max())
    check = core.certificate["attenuation"]
    assert check.every_word and 40 <= check.worst <= depth < check.worst + 2


@pytest.mark.parametrize("tuning", [MAINS, {}], ids=["tuned", "fixed"])
def test_it_takes_no_more_multipliers_than_a_bandstop(tuning):
    band = {"kind": "bandstop", "family": "butterworth", "order": 1, "centre": None}
    band |= {"bandwidth": None, "passband_edge": [59.75, 60.25]}
    bandstop = iirforge.build(spec(tuning=tuning and {"centre": [45, 65]}, **band))
    notch = example("mains_notch") if tuning else iirforge.build(spec())
    assert multipliers(notch) <= min(multipliers(bandstop), 8)


def test_a_deep_notch_covers_its_millions_of_words_and_reaches_the_integer_model():
    core = iirforge.build(spec(tuning=MAINS, attenuation_db=100) | {"data": {"input_bits": 24}})
    check = core.certificate["attenuation"]
    assert core.certificate.holds and core.certificate["retuning"].holds and check.every_word
    assert core._design.arithmetic.register.count > 5_000_000
    assert 100 <= check.worst <= -requested_db(core, hardest(core)).max()
    assert tone_db(core, core.word(cutoff=59.9), 59.9) < -100


@pytest.mark.parametrize(
    "keys", [{}, {"attenuation_db": 120}, {"attenuation_db": 120, "discretisation": "placement"}]
)
def test_a_fixed_notch(keys):
    core = iirforge.build(spec(**keys) | {"data": {"input_bits": 28}})
    wanted = keys.get("attenuation_db", 40)
    assert core.certificate["attenuation"].limit == wanted and tone_db(core, 0, 60) < -wanted
    assert core.model().run(np.full(20_000, 8_000_000))[-1] == 8_000_000
    hz = np.linspace(58, 62, 4001)
    exact = abs(signal.freqz_sos(iirforge.design(spec(**keys)).sos(), hz, fs=1000)[1])
    error = abs(levels_db(core, 0, hz) - 20 * np.log10(exact + 1e-30))[exact > 10**-1.5]
    assert error.max() <= 1.001 * core.certificate["deviation"].worst <= 0.02002


@pytest.mark.parametrize("kind", ["notch", "resonator"])
@pytest.mark.slow
def test_the_tuned_filter_is_scipys_of_the_same_q_across_a_quarter_of_the_sample_rate(kind):
    keys = spec(tuning={"cutoff": [100, 400]}, kind=kind, centre=200, bandwidth=20)
    core, designed = iirforge.build(keys), iirforge.design(keys)
    assert core.certificate.holds and core.certificate["retuning"].holds
    theirs, x = signal.iirnotch if kind == "notch" else signal.iirpeak, noise(core, 2000) // 2
    for hz in (100, 249.9, 250.1, 400):
        word, (b, a) = core.word(cutoff=hz), theirs(hz, 10, fs=1000)
        np.testing.assert_allclose(designed.sos(word)[0], [*b, *a], atol=2e-3)
        error = core.model().run(x, [(0, word)]) - signal.lfilter(b, a, x)
        assert error.std() < 0.003 * x.std()


def test_a_resonator_peaks_at_the_request_and_has_its_width():
    core = iirforge.build(spec(tuning=MAINS, kind="resonator"))
    gain, width = core.certificate["gain"], core.certificate["width"]
    assert gain.holds and width.holds and (gain.limit, width.limit) == (0.02, 0.005)
    assert abs(requested_db(core, hardest(core))).max() <= gain.worst
    assert tone_db(core, core.word(cutoff=59.9), 59.9) == pytest.approx(0, abs=0.02)
    for hz in hardest(core, 3):
        around = hz * (1 + np.linspace(-0.6, 0.6, 1201) / 120)
        level = levels_db(core, core.word(cutoff=hz), around) + 10 * np.log10(2)
        low, high = (np.interp(0, level[s], around[s]) for s in (np.s_[:500], np.s_[:700:-1]))
        assert abs((high - low) / (hz / 120) - 1) <= width.worst + 1e-5


@pytest.mark.parametrize(
    "keys",
    [
        {"bandwidth": 6, "discretisation": "placement"},
        {"bandwidth": 6, "discretisation": "placement", "kind": "resonator"},
        {"bandwidth": 450},
    ],
)
@pytest.mark.slow
def test_what_is_no_lattice_still_keeps_the_request_and_says_how_it_widens(keys):
    core = iirforge.build(spec(tuning=MAINS, **keys))
    assert core.certificate.holds and "follows it in tan(pi f / fs)" in str(core)
    levels = requested_db(core, hardest(core))
    assert abs(levels).max() < 0.03 if "kind" in keys else levels.max() < -40


@pytest.mark.parametrize(
    ("keys", "tuning", "message"),
    [
        ({"attenuation_db": 200}, MAINS, "by 200 dB would take a word of 44 bits, and the most is"),
        ({"attenuation_db": 80, "discretisation": "placement"}, MAINS, "too many to check; lower"),
        ({"attenuation_db": 50}, MAINS | {"feature": 55}, "is the rejection at the centre"),
        ({"attenuation_db": 50, "kind": "resonator"}, {}, 'does not go with kind = "resonator"'),
        ({"bandwidth": 500}, {}, "bandwidth must be under half the sample rate, 500 Hz"),
        ({"discretisation": "impulse"}, {}, 'must be "bilinear" or "placement" with kind'),
    ],
)
def test_refusals(keys, tuning, message):
    with pytest.raises(iirforge.IirforgeError, match=re.escape(message)):
        iirforge.build(spec(tuning=tuning, **keys))


def test_another_feature_is_tuned_as_before_and_the_notes_say_what_is_not_checked():
    assert "is not checked" in iirforge.design(spec(tuning=MAINS | {"feature": 55})).notes[0]
    assert iirforge.design(spec(tuning=MAINS | {"feature": 60})).notes == ()


def test_the_reports_slider_moves_the_centre_and_the_width(tmp_path):
    example("mains_notch").save(tmp_path)
    text = (tmp_path / "report.html").read_text()
    data = json.loads(re.search(r'id="data"[^>]*>(.*?)</script>', text, re.DOTALL)[1])
    rows = [table["parts"] for table in data["stages"][0]["tables"] if table["sliders"]]
    first, last = ({key: v for parts in rows for key, v in parts[i].items()} for i in (0, -1))
    assert last["poles"][0][0] / first["poles"][0][0] == pytest.approx(65 / 45, rel=0.005)
    assert -last["lattice"][0] == pytest.approx(np.cos(2 * np.pi * 0.065), abs=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(24))
def test_random_jobs_are_proved_and_keep_what_they_say(seed):
    rng = np.random.default_rng(seed)
    low, centre, high = np.sort(np.arctan(10 ** rng.uniform(-2, 1.3, 3))) / np.pi
    keys = {"centre": centre, "bandwidth": centre / 10 ** rng.uniform(0.1, 3)}
    keys |= {"attenuation_db": rng.uniform(10, 100)} if seed % 3 else {"kind": "resonator"}
    core = iirforge.build(spec(1, {"cutoff": [low, high]}, **keys))
    assert core.certificate.holds and core.certificate["retuning"].holds
    levels = requested_db(core, hardest(core))
    if seed % 3:
        assert -levels.max() >= core.certificate["attenuation"].worst >= keys["attenuation_db"]
    else:
        assert abs(levels).max() <= core.certificate["gain"].worst <= 0.02
    assert seed % 6 > 1 or core.verify(simulator=QUICK, samples=500).passed


@pytest.mark.slow
def test_a_study_compares_it_with_a_direct_form_of_the_same_widths():
    keys = spec(tuning=MAINS, bandwidth=6)
    variable, codes = next(planning.candidates(iirforge.Spec(**keys))), {"cutoff": [0, 300, 500]}
    own, direct = (v.network.response(v.values(codes)) for v in (variable, tuned_df2t(variable)))
    log_omega = np.tile(np.linspace(-6, 0, 20), (3, 1))
    np.testing.assert_allclose(direct.at(log_omega), own.at(log_omega), atol=1e-9)
    results = {row["method"]: row["result"] for row in iirforge.study(keys).tables["methods"]}
    assert (results["exact"], results["equal"]) == ("holds", "cannot")
