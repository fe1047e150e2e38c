"""`filter.outputs`: several taps of one band, against SciPy's bilinear transform."""

import json
from functools import cache

import numpy as np
import pytest
import soundfile
from scipy import signal

import iirforge
from iirforge.model.errors import InputError, UnreachableError
from iirforge.model.sfg.statespace import end_to_end
from support.browser import chromium
from support.c_header import word_function
from support.cores import EXAMPLES, QUICK, noise, with_hardware
from support.random_cores import attacked
from support.user_files import command

RATE = 1000
HZ = np.geomspace(1, 499, 200)
ALL = ["highpass", "lowpass", "bandpass"]
KNOBS = {"frequency": [20, 200], "q": [0.5, 4]}
slow = pytest.mark.slow


def spec(outputs=ALL, tune=KNOBS, keys=(), **tables):
    band = {"kind": "lowpass", "frequency": 100, "q": 2} | ({"tune": tune} if tune else {})
    data = {"input_bits": 12, "output_bits": 17, "headroom_bits": 5} | tables.pop("data", {})
    own = {"bands": [band | dict(keys)], "outputs": outputs}
    return {"name": "taps", "sample_rate": RATE, "filter": own, "data": data} | tables


@cache
def small():
    return iirforge.build(spec())


def scipys(outputs, frequency=100, q=2):
    tops = {"lowpass": [1], "bandpass": [1 / q, 0], "highpass": [1, 0, 0]}
    rate = 0.5 / np.tan(np.pi * frequency / RATE)
    digital = (signal.bilinear(tops[name], [1, 1 / q, 1], rate) for name in outputs)
    return np.stack([signal.freqz(b, a, HZ, fs=RATE)[1] for b, a in digital], axis=1)


def deviations_db(core, outputs, word):
    arithmetic = core._design.arithmetic
    values = arithmetic.law.values(arithmetic.register.unpack([word]))
    a, b, c, d = (matrix[0] for matrix in end_to_end(arithmetic.graph, values))
    z = np.exp(2j * np.pi * HZ / RATE)[:, None, None]
    built = (c @ np.linalg.solve(z * np.eye(2) - a, b) + d)[..., 0]
    settings = core.settings(word) if arithmetic.register.fields else {}
    wanted = scipys(outputs, **{key.removeprefix("band1_"): v for key, v in settings.items()})
    return -20 * np.log10(1 - (abs(built - wanted) / np.maximum(abs(wanted), 0.01)).max(axis=0))


def test_each_output_is_scipys_filter_within_its_own_check():
    core = small()
    assert core.certificate.holds and core.certificate.retuning.holds
    checks = [core.certificate[f"{name}_deviation"] for name in ALL]
    assert core.certificate["deviation"].worst == max(check.worst for check in checks) <= 0.02
    words = np.random.default_rng(0).integers(0, 1 << core._design.arithmetic.register.bits, 60)
    for word in (*words.tolist(), *(check.word for check in checks)):
        assert (deviations_db(core, ALL, word) <= [check.worst for check in checks]).all()


def test_the_three_add_up_to_the_input_as_the_word_moves():
    core, x = small(), noise(small(), 500)
    words = np.random.default_rng(1).integers(0, 1 << core._design.arithmetic.register.bits, 500)
    y = core.model().run(x, list(enumerate(words.tolist())))
    assert y.shape == (500, 3) and abs(y.sum(axis=1) - x).max() <= 2 and y.std(axis=0).min() > 100


@pytest.mark.parametrize(
    ("outputs", "tune"),
    [
        (["bandpass", "lowpass"], None),
        pytest.param(["lowpass"], {"q": [0.5, 4]}, marks=slow),
        pytest.param(["bandpass"], KNOBS, marks=slow),
        pytest.param(["lowpass", "highpass"], {"frequency": [20, 200]}, marks=slow),
    ],
)
def test_any_subset_comes_in_the_order_given(outputs, tune):
    core, designed = iirforge.build(spec(outputs, tune)), iirforge.design(spec(outputs, tune))
    assert core.certificate.holds and designed.bands == tuple(outputs)
    assert deviations_db(core, outputs, core._design.arithmetic.register.reset).max() <= 0.02
    for name, wanted in zip(outputs, scipys(outputs).T, strict=True):
        found = signal.freqz_sos(designed.sos(band=name), HZ, fs=RATE)[1]
        np.testing.assert_allclose(found, wanted, atol=1e-9)
    x = noise(core, 200)
    assert abs(core.model().run(x) - designed.model().run(x)).max() < 20


def chain(*filters):
    stages = [{"name": f"s{i}", "filter": own} for i, own in enumerate(filters)]
    return {"name": "row", "sample_rate": RATE, "stages": stages}


TAPS, BLOCKER = spec()["filter"], {"bands": [{"kind": "highpass", "frequency": 2}]}


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (spec([]), "one or more"),
        (spec(["lowpass", "lowpass"]), "each once"),
        (spec(["notch"]), "outputs"),
        (spec(keys={"kind": "peaking", "gain_db": 3}), "whose gain would move its poles"),
        (spec() | {"filter": TAPS | {"bands": TAPS["bands"] * 2}}, "taps one band"),
        (spec(tune=None, tuning={"cutoff": [50, 200]}), "only its own tune can move"),
        (spec() | {"filter": {"sos": [[1, 0, 0, 1, 0.5, 0]], "outputs": ALL}}, "does not go with"),
        (chain(TAPS, BLOCKER), "stage s0: filter.outputs must be in the last stage"),
        (chain({"kind": "crossover", "cutoff": 9}, TAPS), "with no crossover"),
    ],
)
def test_refusals(given, message):
    with pytest.raises(InputError, match=message):
        iirforge.build(given)


@slow
def test_it_has_no_other_form_or_structure():
    with pytest.raises(UnreachableError, match="tap the states of one plain section"):
        iirforge.build(spec(tune=None, hardware={"samples_per_clock": 2}))
    with pytest.raises(UnreachableError, match="share their states"):
        iirforge.build(spec() | {"filter": spec(tune=None)["filter"] | {"structure": "df1"}})


@slow
@pytest.mark.parametrize(
    "hardware",
    [{}, {"clocks_per_sample": 1200, "channels": 3, "control": "axi-lite", "ports": "axi"}],
)
def test_it_is_bit_exact(hardware):
    outcome = with_hardware(small(), **hardware).verify(samples=150, simulator=QUICK)
    assert outcome.passed and outcome.retunes


@slow
def test_it_ends_a_chain_on_complex_samples_with_a_gain():
    keys = chain(BLOCKER, TAPS) | {"data": {"complex": True, "input_bits": 10}}
    keys["stages"][1]["tuning"] = {"gain_db": [-6, 0]}
    core, x = iirforge.build(keys), np.exp(0.2j * np.pi * np.arange(900)) * 100
    assert core.certificate.holds and core.certificate["s1_lowpass_deviation"].holds
    y = core.model().run(np.rint(x))
    np.testing.assert_allclose(abs(y[-1]), [200, 200, 100], atol=3)
    assert core.verify(samples=100, simulator=QUICK).passed


@slow
def test_no_attack_passes_a_bound():
    assert max(attacked(small(), 1000, nodes=6)) <= 1


@slow
def test_the_commands_the_header_and_the_study(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    small().save("core")
    x = noise(small(), 100)
    np.save("x.npy", x)
    assert command("run", "core", "x.npy", "y.npy") == command("run", "core", "x.npy", "y.wav") == 0
    assert (np.load("y.npy") == small().model().run(x)).all()
    assert soundfile.info("y.wav").channels == 3
    capsys.readouterr()
    assert command("design", EXAMPLES / "multimode.toml", "--json", "--plot", "plot.svg") == 0
    assert list(json.loads(capsys.readouterr().out)["bands"]) == ["lowpass", "bandpass", "highpass"]
    assert word_function(tmp_path, small(), 2)([55, 3]) == small().word(
        band1_frequency=55, band1_q=3
    )
    study = iirforge.study(spec(["highpass", "lowpass"]), tunings=2, trials=5, state_bits=[16])
    study.save("study")
    assert study.tables["attacks"]["bound_used"].max() <= 1
    assert (abs(study.tables["noise"]["difference_db"]) < 1).all()


@slow
def test_the_report_draws_each_output(tmp_path):
    small().save(tmp_path / "tuned")
    iirforge.build(spec(tune=None)).save(tmp_path / "fixed")
    iirforge.build(chain(BLOCKER, TAPS)).save(tmp_path / "chain")
    with chromium(tmp_path / "profile") as page:
        for name, view in (("tuned", "filterAt"), ("fixed", "filterAt"), ("chain", "wholeAt")):
            page.open(tmp_path / name / "report.html")
            assert page.evaluate("document.querySelectorAll('#magnitude .curve').length") == 3
            at = f"{view}(positions())"
            levels = page.evaluate(
                f"{at}.taps.map((tap) => levelDb({at}, {HZ[120]} / HERTZ, [tap]))"
            )
            assert levels == pytest.approx(20 * np.log10(abs(scipys(ALL)[120])), abs=0.1)
        assert page.errors == []
