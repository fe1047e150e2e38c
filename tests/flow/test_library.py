"""The design library as a specification reaches it."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
from scipy import signal
from typer.testing import CliRunner

import iirforge
from iirforge import InputError, UnreachableError
from iirforge.cli import app
from iirforge.model import mappings

EXAMPLES = Path(__file__).parents[2] / "examples"
FS = 48000
HZ = np.geomspace(10, 23990, 400)
MASK = {"kind": "lowpass", "family": "elliptic", "passband_edge": 6000, "order": 3}
MASK |= {"ripple_db": 1, "attenuation_db": 40}
ELLIPTIC = signal.ellip(3, 1, 40, 6000, fs=FS, output="sos")
UNSTABLE = {"mapping": "allpass", "num": [2, 1], "den": [1, 2]}


def spec(filter, **tables):
    return {"name": "f", "sample_rate": FS, "filter": filter, **tables}


def design(filter, **tables):
    return iirforge.design(spec(filter, **tables))


def response(sos, hz=HZ):
    return signal.sosfreqz(sos, hz, fs=FS)[1]


def command(*arguments):
    return CliRunner().invoke(app.app, ["design", *map(str, arguments)], catch_exceptions=False)


@pytest.mark.parametrize(
    ("name", "keys"),
    [
        *((name, {"wt": 9000}) for name in ("lp2lp", "lp2hp", "shift", "shiftc")),
        *((name, {"wt": [2000, 9000]}) for name in ("lp2bp", "lp2bs")),
        *((name, {"wt": [-2000, 9000]}) for name in ("lp2bpc", "lp2bsc", "lp2mbc")),
        *(
            (name, {"wo": [-6000, 5000], "wt": [900, 2000]})
            for name in ("lp2xn", "lp2xc", "bpc2bpc")
        ),
        ("lp2mb", {"wo": 5000, "wt": [1000, 2000, 9000], "mobility": "nyquist"}),
        ("rateup", {"factor": 3}),
    ],
)
def test_every_mapping_moves_scipys_prototype(name, keys):
    designed = design(MASK, transform={"mapping": name, **keys})
    mapping = getattr(mappings, name)(**keys if name == "rateup" else {"wo": 6000, "fs": FS} | keys)
    wanted = response(ELLIPTIC, mapping.origins(HZ, fs=FS))
    np.testing.assert_allclose(response(designed.sos()), wanted, atol=1e-9)
    assert designed.order == 3 * mapping.order


def test_defaults_give_the_textbook_filters():
    keys, transform = (
        {"kind": "lowpass", "passband_edge": 100, "order": 5},
        {"mapping": "lp2hp", "wt": 900},
    )
    for more, wanted in [
        ({"family": "butterworth"}, signal.butter(5, 900, "high", fs=FS, output="sos")),
        (
            {"family": "chebyshev1", "ripple_db": 2},
            signal.cheby1(5, 2, 900, "high", fs=FS, output="sos"),
        ),
    ]:
        found = design(keys | more, transform=transform).sos()
        np.testing.assert_allclose(response(found), response(wanted), atol=1e-9)


def test_a_mask_is_met_before_the_transform():
    mask = MASK | {"order": None, "stopband_edge": 7000}
    sos = design(mask, transform={"mapping": "rateup", "factor": 2}).sos()
    assert abs(response(sos, HZ[HZ <= 3000])).min() > 10 ** (-1 / 20)
    assert abs(response(sos, np.linspace(3500, 20500))).max() < 0.01


def test_forcing_is_a_choice_and_is_reported():
    with pytest.raises(
        UnreachableError, match=r"unstable, with 3 of its 3 .*force_stability = true"
    ):
        design(MASK, transform=UNSTABLE)
    designed = design(MASK, transform=UNSTABLE | {"force_stability": True})
    assert designed.reflected == 3 and "reflected 3 of the 3 poles" in designed.notes[1]


def test_a_fold_is_reported():
    wo, wt = [0, -2480.784, 2480.784, 3776.976], [9600, 4800, 14400, 16320]
    transform = {"mapping": "lp2xn", "wo": wo, "wt": wt, "force_stability": True}
    assert "folds back" in design(MASK, transform=transform).notes[1]


def test_analogue_filters():
    b, a = signal.bessel(3, 1, analog=True, norm="mag")
    own = {"numerator": b, "denominator": a, "normalised": True}
    found = design({"kind": "bandpass", "passband_edge": [900, 2000], "analogue": own}).sos()
    wanted = signal.bessel(3, [900, 2000], "bandpass", norm="mag", fs=FS, output="sos")
    np.testing.assert_allclose(response(found), response(wanted), atol=1e-9)

    own = {"poles": [[-300, 4000], [-300, -4000]], "gain": 1e7}
    found = design({"analogue": own, "discretisation": "impulse"}).sos()
    t = np.arange(50) / FS
    wanted = 1e7 / 4000 * np.exp(-300 * t) * np.sin(4000 * t) / FS
    np.testing.assert_allclose(signal.sosfilt(found, np.eye(50)[0]), wanted, atol=1e-12)

    found = design({"analogue": {"poles": [-2e4 * np.pi], "gain": 2e4 * np.pi, "prewarp": 1e4}})
    assert response(found.sos(), [1e4]) == pytest.approx(1 / (1 + 1j))


def test_placed_and_fitted_filters():
    for kind, wanted in (("notch", 0), ("resonator", 1)):
        sos = design({"kind": kind, "centre": "1 kHz", "bandwidth": 10}).sos()
        assert abs(response(sos, [1000])) == pytest.approx(wanted, abs=1e-4)
    fitted = design({"order": 1, "magnitude": {"frequencies": [2000, 8000], "gains_db": [6, -6]}})
    level = 20 * np.log10(abs(response(fitted.sos(), [2000, 4000, 8000])))
    np.testing.assert_allclose(level, [6, 0, -6], atol=0.2)


def test_the_equaliser_takes_the_passband_and_keeps_the_magnitude():
    designed = iirforge.design(EXAMPLES / "delay_equalised.toml")
    w = np.linspace(0, 0.3, 2000)
    found = signal.sosfreqz(designed.sos(), w, fs=2)[1]
    assert np.ptp(np.diff(np.unwrap(np.angle(found))) / np.diff(np.pi * w)) < 1.95
    np.testing.assert_allclose(
        abs(found), abs(signal.freqz(*signal.ellip(4, 1, 30, 0.3), w, fs=2)[1])
    )


def test_ones_own_file_is_found_beside_the_specification_and_tuned(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    designed = iirforge.design(EXAMPLES / "own_filter.toml")
    for cutoff, sos in ((2000, designed.sos()), (300, designed.sos(designed.word(cutoff=300)))):
        wanted = signal.bessel(6, cutoff, norm="mag", fs=FS, output="sos")
        np.testing.assert_allclose(response(sos), response(wanted), atol=0.005)


def test_a_core_follows_the_library_and_stores_no_path(tmp_path):
    (tmp_path / "own.csv").write_text("0.25, 0.25, 0, 0.4, 0\n")
    own = {"file": tmp_path / "own.csv", "layout": "biquads", "feedback": "negated"}
    keys = spec(own, transform=UNSTABLE | {"force_stability": True})
    (core := iirforge.build(keys)).save(tmp_path / "core")
    assert str(tmp_path) not in (tmp_path / "core/design.json").read_text() + core.verilog()
    x = np.random.default_rng(0).integers(-8000, 8000, 500)
    wanted = signal.sosfilt(iirforge.design(keys).sos(), x)
    assert abs(core.model().run(x) - wanted).max() < 0.003 * abs(wanted).max() + 1


def test_a_mask_beside_ones_own_filter_is_checked():
    own = MASK | {"family": None, "order": None, "sos": ELLIPTIC, "stopband_edge": 13000}
    np.testing.assert_array_equal(design(own).sos(), ELLIPTIC)
    with pytest.raises(UnreachableError, match=r"^ripple: the given filter has 1 dB"):
        design(own | {"ripple_db": 0.5})
    with pytest.raises(UnreachableError, match=r"^attenuation: the given filter reaches 40 dB"):
        design(own | {"attenuation_db": 50})


@pytest.mark.parametrize(
    ("filter", "tables", "error", "message"),
    [
        (
            {"sos": [[1, 0, 0, 1, 0, 0], [1, 0, 0, 1, 1, 0]]},
            {},
            UnreachableError,
            "section 2 of the filter is unstable",
        ),
        ({"analogue": {"poles": [100], "gain": 1}}, {}, UnreachableError, "left half-plane"),
        ({"sos": [[1, 0, 0, 0, 1, 0]]}, {}, InputError, "filter.sos must have no section whose a0"),
        (
            MASK,
            {"transform": {"mapping": "shiftc", "wt": 1}, "tuning": {"cutoff": [0.5, 2]}},
            UnreachableError,
            "tuning.cutoff cannot move a filter that a [transform] has made complex",
        ),
        (
            MASK,
            {"transform": {"mapping": "lp2bp", "wt": [9, 8]}},
            InputError,
            "transform.wt must ascend",
        ),
        (
            MASK,
            {"transform": {"mapping": "rateup", "factor": 200}},
            InputError,
            "order 600, and the limit",
        ),
        (MASK, {"equaliser": {"sections": 99}}, InputError, "equaliser.sections must be"),
    ],
)
def test_refusals(filter, tables, error, message):
    with pytest.raises(error, match=re.escape(message)):
        iirforge.build(spec(filter, **tables))


def test_the_command_prints_and_plots(tmp_path):
    found = json.loads(
        command(EXAMPLES / "fixed_cascade.toml", "--json", "--plot", tmp_path / "f.svg").stdout
    )
    assert (found["order"], found["reflected"], found["mapping"]["stable"]) == (16, 4, False)
    assert "from 328948 to 339273 Hz, but not at 335717" in found["notes"][-1]
    zeros, poles = (np.array(found[key]) @ [1, 1j] for key in ("zeros", "poles"))
    wanted = signal.freqz_zpk(zeros, poles, found["gain"], HZ, fs=FS)[1]
    np.testing.assert_allclose(response(found["sos"]), wanted, atol=1e-9)
    assert "<svg" in (tmp_path / "f.svg").read_text()
    with pytest.raises(InputError, match=r"must end in \.png"):
        command(EXAMPLES / "fixed_cascade.toml", "--plot", tmp_path / "f.toml")


def test_a_complex_filter_is_printed_as_roots(tmp_path):
    (path := tmp_path / "f.toml").write_text(
        'name = "f"\nsample_rate = 4\nfilter.sos = [[1, 1, 0, 1, -0.5, 0]]\n'
        'transform = {mapping = "shiftc", wo = 0, wt = 1}\n'
    )
    found = json.loads(command(path, "--json").stdout)
    assert "sos" not in found
    np.testing.assert_allclose(
        [*found["zeros"], *found["poles"], found["gain"]], [[0, -1], [0, 0.5], [1, 0]], atol=1e-15
    )
    assert "complex" in command(path).stdout


def test_the_plot_shows_the_filter():
    designed = design(MASK, transform={"mapping": "lp2hp", "wt": 9000})
    magnitude, _, _, delay, _, curve = (axes.lines[0].get_xydata() for axes in designed.plot().axes)
    np.testing.assert_allclose(
        10 ** (magnitude[:, 1] / 20), abs(response(designed.sos(), magnitude[:, 0])), atol=1e-9
    )
    hz, samples = delay[delay[:, 0] > 9000].T
    np.testing.assert_allclose(
        samples, signal.group_delay(signal.sos2tf(designed.sos()), hz, fs=FS)[1]
    )
    assert np.interp(9000, *curve.T) == pytest.approx(-6000, abs=1)
