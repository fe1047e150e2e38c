"""An `lp2xn` whose targets move at run time."""

import ctypes
import re
from functools import cache

import numpy as np
import pytest
from scipy import signal

import iirforge
from iirforge.model import mappings
from support.c_header import COMPILERS, compiled
from support.cores import QUICK, interval, with_hardware
from support.mapped import ANALOGUE, HERTZ, RATE, SOS, WO, response, seen, warped
from support.studied import FEW
from support.user_files import command

CASES = {
    "one": {"wo": [60], "wt": [200], "mobility": "nyquist"},
    "edges": {"wo": [-WO, WO], "wt": [150, 250]},
    "dc": {"wo": [0, WO], "wt": [150, 200]},
    "three": {"wo": [80, -WO, 160], "wt": [70, 220, 340], "mobility": "nyquist"},
}
slow = pytest.mark.slow


def spec(name, transform=None, **tuning):
    return {
        "name": "aimed",
        "sample_rate": RATE,
        "filter": {"sos": SOS},
        "transform": {"mapping": "lp2xn"} | CASES[name] | (transform or {}),
        "tuning": {"targets": [30, 470]} | tuning,
        "data": {"input_bits": 12},
    }


@cache
def built(name):
    return iirforge.build(spec(name))


@cache
def designed(name):
    return iirforge.design(spec(name))


def mapping(name, targets):
    return mappings.lp2xn(**CASES[name] | {"wt": targets}, fs=RATE)


@pytest.mark.parametrize("name", ["one", *(pytest.param(n, marks=slow) for n in list(CASES)[1:])])
def test_every_request_that_is_served_is_the_mapped_filter_within_the_certificate(name):
    core, rng, served = built(name), np.random.default_rng(0), 0
    assert core.certificate.holds and core.certificate["retuning"].holds
    assert core.word(targets=CASES[name]["wt"]) == core._design.arithmetic.register.reset
    features = warped(CASES[name]["wo"]) / warped(WO)
    while served < 15:
        targets = np.sort(rng.uniform(30, 470, len(features)))
        try:
            word = core.word(targets=targets)
        except iirforge.InputError:
            continue
        served += 1
        wanted = signal.sosfreqz(mapping(name, targets).apply_sos(SOS), HERTZ, fs=RATE)[1]
        if name == "edges":
            tangents = warped(targets)
            zpk = signal.lp2bp_zpk(*ANALOGUE, np.sqrt(tangents.prod()), np.ptp(tangents))
            wanted = signal.freqz_zpk(*signal.bilinear_zpk(*zpk, 0.5), HERTZ, fs=RATE)[1]
        assert abs(response(core, word, HERTZ) - wanted).max() < 0.015
        np.testing.assert_allclose(core.settings(word)["targets"], targets, rtol=0.005)
        sizes = abs(features[features != 0])
        shown = seen(core, word, targets) * np.sqrt(sizes.min() * sizes.max())
        allowed = core.certificate["edge"].worst * np.where(features, abs(features), 1)
        assert (abs(shown - features) <= allowed).all()


@pytest.mark.parametrize(
    ("targets", "cause"),
    [([200, 150], "make no stable mapping"), ([200, 201], "squeeze a band to")],
)
def test_a_refusal_gives_the_interval_that_works(targets, cause):
    word = designed("dc").word
    with pytest.raises(iirforge.InputError, match=cause) as refusal:
        word(targets=targets)
    assert mapping("dc", targets).is_stable == (cause != "make no stable mapping")
    found = re.search(r"target (\d) can lie from (\S+) to (\S+) Hz", str(refusal.value))
    moved, low, high = np.arange(1, 3) == int(found[1]), float(found[2]), float(found[3])
    for hz in np.linspace(low, high, 5):
        assert word(targets=np.where(moved, hz, targets)) >= 0
    for hz in (low - 0.1, high + 0.1):
        with pytest.raises(iirforge.InputError):
            word(targets=np.where(moved, hz, targets))


@slow
def test_where_no_one_target_mends_it_a_whole_setting_is_offered():
    with pytest.raises(iirforge.InputError, match="on the way from reset") as refusal:
        designed("three").word(targets=[400, 300, 100])
    offered = re.search(r"reset (.*) work", str(refusal.value))[1].split(", ")
    assert designed("three").word(targets=list(map(float, offered))) >= 0


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"targets": [100]}, "targets must be 2 frequencies, not 1"),
        ({"targets": [100, np.nan]}, "targets must be from 30 to 470 Hz"),
        ({"edges": [100, 200]}, "this core tunes targets, not 'edges'"),
    ],
)
def test_a_bad_request(settings, message):
    with pytest.raises(iirforge.InputError, match=message):
        designed("dc").word(**settings)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (spec("dc", targets=[160, 400]), "must include all of transform.wt"),
        (spec("dc", edges=[30, 470]), "tuning.edges does not apply to an lp2xn"),
        (spec("edges", {"mapping": "lp2bp", "wo": WO}), "tuning.targets does not apply to a band"),
        (spec("dc", spacing=300), "tuning.spacing must be from .* the narrowest band after reset"),
        (spec("dc", {"wt": [200, 150], "force_stability": True}), "cannot be forced"),
    ],
)
def test_a_bad_specification(keys, message):
    with pytest.raises((iirforge.InputError, iirforge.UnreachableError), match=message):
        iirforge.build(keys)


@slow
@pytest.mark.parametrize("clocks", [1, 2000])
def test_bit_exact_at_full_rate_and_on_one_multiplier(clocks):
    core = with_hardware(built("dc"), clocks_per_sample=clocks)
    assert (interval(core) == 1) == (clocks == 1)
    outcome = core.verify(simulator=QUICK, samples=300 if clocks == 1 else 40)
    assert outcome.passed and outcome.retunes, outcome


@slow
@pytest.mark.parametrize("language", COMPILERS)
def test_the_header_computes_the_word_and_writes_it(language, tmp_path):
    core = with_hardware(built("dc"), control="axi-lite")
    linkage = 'extern "C" ' * (language != "c")
    source = f"""{linkage}int call(uint32_t *base) {{
        const double targets[] = {{220, 260}};
        return aimed_tune_targets(base, targets);
    }}"""
    registers = (ctypes.c_uint32 * 1024)()
    assert compiled(tmp_path, [core], source, language).call(registers) == 0
    word = sum(part << 32 * i for i, part in enumerate(filter(None, registers)))
    assert word == core.word(targets=[220, 260])


@slow
def test_the_commands_the_report_and_a_study(tmp_path, capsys):
    core, keys = built("dc"), spec("dc")
    word = core.word(targets=[220, 260])
    core.save(tmp_path / "built")
    assert command("word", tmp_path / "built", "targets=220,0.26kHz") == 0
    assert int(capsys.readouterr().out) == word
    assert command("word", tmp_path / "built", "targets=260,220") != 0
    assert "can lie from" in capsys.readouterr().err
    assert '"name":"targets"' in (tmp_path / "built/report.html").read_text()
    x = np.random.default_rng(0).integers(-500, 500, 400)
    floating = designed("dc").model().run(x, [(200, word)])
    assert abs(core.model().run(x, [(200, word)]) - floating).max() < 4
    study = iirforge.study(keys, workers=1, **FEW)
    study.save(tmp_path / "study")
    assert study.tables["methods"]["result"][0] == "holds"
