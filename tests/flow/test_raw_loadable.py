"""Raw loadable cores, against SciPy's coefficients, response and output."""

import tomllib
from functools import cache

import numpy as np
import pytest
from scipy import signal

import iirforge
from iirforge import InputError, UnreachableError
from support.cookbook import FS
from support.cores import EXAMPLES, QUICK, example, levels_db, noise
from support.loaded_filters import DRAWS
from support.user_files import command

HERTZ = np.geomspace(5, 23990, 600)
SPEC = tomllib.loads((EXAMPLES / "raw_biquad.toml").read_text())
LIMITS = SPEC["tuning"]["loadable"]


@cache
def cascade():
    limits = {"sections": 3, "max_q": 25, "frequency": [20, 20000], "raw": True}
    keys = {"filter": {"sos": SPEC["filter"]["sos"]}, "tuning": {"loadable": limits}}
    return iirforge.build(SPEC | keys | {"data": {"headroom_bits": 3}, "hardware": {}})


def assert_is_scipys(core, sos, accuracy_db, scale=1):
    word = core.word(sos=sos)
    wanted = 20 * np.log10(abs(signal.freqz_sos(sos, HERTZ, fs=FS)[1]) + 1e-30)
    assert (
        abs(levels_db(core, word, HERTZ) - wanted)[wanted > wanted.max() - 30].max() < accuracy_db
    )
    x = noise(core, 1500) // 8
    exact = signal.sosfilt(core.settings(word)["sos"], x) / scale
    assert np.std(core.model().run(x, [(0, word)]) - exact) < 1


def by_hand(b0, b1, b2, a1, a2):
    """The example's word, as docs/loadable.md spells it out."""
    fields = [(b0, 28, 25), (b1, 28, 25), (b2, 28, 25), (-a1, 22, 20), (-a2, 21, 20)]
    word = 0
    for value, bits, frac_bits in reversed(fields):
        word = word << bits | round(value * 2**frac_bits) + 2 ** (bits - 1)
    return word


@pytest.mark.parametrize("order", [1, 2])
def test_the_word_holds_scipys_own_coefficients(order):
    sos = signal.butter(order, 3000, "highpass", output="sos", fs=FS)
    assert example("raw_biquad").word(sos=sos) == by_hand(*np.delete(sos[0], 3).tolist())


@pytest.mark.parametrize("hz", [200.01, 19999])
@pytest.mark.parametrize("q", [0.51, 9.99])
def test_every_shape_loads_at_each_corner_of_the_limits(hz, q):
    w = 2 * FS * np.tan(np.pi * hz / FS)
    low = w * w * min(1, 0.99 / q)
    for num in ([low], [w / q, 0], [low / w / w, 0, 0], [1, 0, w * w], [1, -w / q, w * w]):
        if q > 1 or hz < 1000:
            sos = [np.concatenate(signal.bilinear(num, [1, w / q, w * w], FS))]
            assert_is_scipys(example("raw_biquad"), sos, 0.2)


@pytest.mark.slow
@pytest.mark.parametrize("draw", DRAWS)
def test_random_cascades_within_the_limits_load_and_are_scipys(draw):
    rng, loaded = np.random.default_rng(0), 0
    for _ in range(30):
        try:
            assert_is_scipys(cascade(), draw(rng, 3), 0.02, scale=8)
        except UnreachableError as refusal:
            assert "and this core takes" in str(refusal)
        else:
            loaded += 1
    assert loaded >= 18


def test_an_unstable_word_saturates_and_never_wraps_as_the_certificate_says():
    core = example("raw_biquad")
    model, x = core.model(), np.full(400, 1000)
    y = model.run(x, [(0, by_hand(1, 0, 0, -1.25, 0))])
    wanted = signal.lfilter([1], [1, -1.25], x)
    assert abs(y - np.minimum(wanted, 2**15 - 1)).max() <= 1 and model.saturated
    # A good word brings it back, with no reset.
    assert abs(model.run(x, [(0, core.word(sos=SPEC["filter"]["sos"]))])[-1] - 1000) <= 1
    assert core.certificate.holds and not core.certificate["retuning"].holds
    said = "may be unstable; it then saturates, and never wraps"
    assert said in core.certificate.assurance and "No word is unstable" not in core.verilog()
    assert "Every word is stable" not in str(core)


@pytest.mark.parametrize(
    ("sos", "message"),
    [
        ([[1, 0, 0, 1, -2.1, 1.2]], "stability: section 1 has a pole of radius 1.09"),
        ([np.concatenate(signal.iirpeak(0.2, 90))], "Q of 84.* up to 10"),
        ([[1e-9, 1e-9, 0, 1, -0.5, 0]], "deviation: on this core the filter would reach"),
    ],
)
def test_a_filter_that_cannot_be_certified_gets_no_word(sos, message):
    with pytest.raises(UnreachableError, match=message):
        example("raw_biquad").word(sos=sos)


@pytest.mark.parametrize(
    ("tuning", "message"),
    [
        ({"loadable": LIMITS, "cutoff": [500, 2000]}, "cutoff does not go with .*raw"),
        ({"loadable": LIMITS | {"frequency": [0.01, 20000]}}, "size: a section's coefficients"),
    ],
)
def test_limits_that_cannot_be_built_are_refused(tuning, message):
    with pytest.raises((InputError, UnreachableError), match=message):
        iirforge.build(SPEC | {"tuning": tuning})


@pytest.mark.slow
@pytest.mark.parametrize(
    "hardware",
    [
        {},
        {"clocks_per_sample": 8, "control": "axi-lite", "clock": 100e6},
        {"clocks_per_sample": 24, "channels": 3, "per_channel_tuning": True, "handshake": "none"},
        {"clocks_per_sample": 9, "retune_clocks": 400},
        {"clocks_per_sample": 200},
    ],
    ids=["full rate", "bus", "channels", "words that wait", "serial"],
)
def test_bit_exact_under_stable_and_unstable_words(hardware):
    outcome = iirforge.build(SPEC | {"hardware": hardware}).verify(simulator=QUICK, samples=200)
    assert outcome.passed and outcome.retunes, outcome


@pytest.mark.slow
def test_the_commands_take_it(tmp_path, capsys):
    assert command("build", EXAMPLES / "raw_biquad.toml", "-o", tmp_path) == 0
    assert "may be unstable" in (tmp_path / "report.html").read_text("utf-8")
    np.savetxt(
        own := tmp_path / "own.csv", sos := signal.butter(2, 0.2, output="sos"), delimiter=","
    )
    capsys.readouterr()
    assert command("word", tmp_path, f"file={own}") == 0
    assert int(capsys.readouterr().out) == by_hand(*np.delete(sos[0], 3).tolist())
    np.save(tmp_path / "x.npy", x := noise(example("raw_biquad"), 200) // 2)
    assert (
        command("run", tmp_path, tmp_path / "x.npy", tmp_path / "y.npy", "--tune", f"file={own}")
        == 0
    )
    assert abs(np.load(tmp_path / "y.npy") - signal.sosfilt(sos, x)).max() < 1
    assert command("export", tmp_path, "--as", "testbench", "-o", tmp_path / "bench") == 0


@pytest.mark.slow
def test_the_example_is_near_the_size_of_a_core_written_by_hand(tmp_path):
    core = example("raw_biquad")
    core.save(tmp_path)
    found = core.synthesise(tmp_path, target="ecp5")
    assert found.lut <= 400 and (found.dsp, found.bram) == (2, 0) and found.fmax_mhz >= 100, found
