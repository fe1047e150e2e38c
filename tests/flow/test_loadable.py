"""Loadable cores, against SciPy's response and output for the filters that they are given."""

import json
from functools import cache

import numpy as np
import pytest
from scipy import signal

import iirforge
from iirforge import InputError, UnreachableError
from iirforge.coefficients import read_sos, write_sos
from iirforge.quant.analysis.pumping import worst_pumping
from iirforge.sim.bench.stimuli import programs
from iirforge.sim.bitexact.attacks import Attack, play
from iirforge.sim.bitexact.worst_case import worst_case_input
from support.coefficient_files import PRESETS
from support.cookbook import FS
from support.cores import QUICK, ROOT, example, levels_db, moved, noise, system, with_hardware
from support.loaded_filters import DRAWS
from support.user_files import command, put

HERTZ = np.geomspace(5, 23990, 600)
LIMITS = {"sections": 3, "max_q": 25, "max_gain_db": 12, "frequency": [20, 20000]}


def spec(sos=None, rate=FS, **limits):
    sos = signal.butter(2, 0.1, output="sos") if sos is None else sos
    tables = {"tuning": {"loadable": LIMITS | limits}, "data": {"headroom_bits": 3}}
    return {"name": "any_filter", "sample_rate": rate, "filter": {"sos": sos}} | tables


@cache
def core():
    return iirforge.build(spec())


def assert_close(found_db, sos, hertz, rate=FS):
    wanted = 20 * np.log10(abs(signal.freqz_sos(sos, hertz, fs=rate)[1]) + 1e-30)
    assert abs(found_db - wanted)[wanted > wanted.max() - 30].max() <= 0.02


@pytest.mark.parametrize("draw", DRAWS)
def test_random_filters_within_the_limits_load_and_are_scipys(draw):
    rng, loaded = np.random.default_rng(0), 0
    for _ in range(40):
        sos = draw(rng, 3)
        try:
            word = core().word(sos=sos)
        except UnreachableError as refusal:
            assert "and this core takes" in str(refusal)
            continue
        loaded += 1
        assert_close(levels_db(core(), word, HERTZ), sos, HERTZ)
        x = noise(core(), 1500) // 4
        y, wanted = core().model().run(x, [(0, word)]), signal.sosfilt(sos, x) / 8
        assert abs(y - wanted).max() < 1 + 0.003 * abs(wanted).max()
        back = core().settings(word)["sos"]
        assert_close(
            20 * np.log10(abs(signal.freqz_sos(back, HERTZ, fs=FS)[1]) + 1e-30), sos, HERTZ
        )
    assert loaded >= 25


def test_the_worst_input_passes_no_format_under_a_certified_word():
    sos = signal.ellip(3, 1, 70, [45, 14000], "bandstop", output="sos", fs=FS)
    arithmetic, word = core()._design.arithmetic, core().word(sos=sos)
    for node in ("s1_i1_next", "s2_i2_next", "s3_i1_next", "s2_out"):
        x = worst_case_input(arithmetic, node, word, 6000)
        outcome = play(arithmetic, Attack("", x, np.full(len(x), word, object)))
        assert not outcome.saturated and outcome.error_lsb < 1


def test_no_word_is_unstable_and_no_sequence_of_them_pumps():
    arithmetic, rng = core()._design.arithmetic, np.random.default_rng(0)
    register, worst = arithmetic.register, core().certificate["stability"].worst
    words = [0, (1 << register.bits) - 1]
    words += [int.from_bytes(rng.bytes(register.bits // 8)) for _ in range(60)]
    for word in words:
        a = system(core(), word)[0]
        for start in range(0, len(a), 2):
            assert (
                abs(np.linalg.eigvals(a[start : start + 2, start : start + 2])).max() <= worst < 1
            )
    assert worst_pumping(arithmetic.graph, register, arithmetic.law, rounds=3).growth < 1
    assert core().certificate.holds and not core().certificate["retuning"].holds


def test_the_cutoff_moves_a_loaded_filter_as_scipy_would_redesign_it():
    moving = example("loadable")
    for cutoff in (500, 1000, 1730):
        word = moving.word(sos=signal.cheby1(5, 1, 3000, output="sos", fs=FS), cutoff=cutoff)
        reached = moving.settings(word)["cutoff"]
        assert reached == pytest.approx(cutoff, rel=0.005)
        edge = moved(3000, np.tan(np.pi * reached / FS) / np.tan(np.pi * 1000 / FS), FS)
        sos = signal.cheby1(5, 1, edge, output="sos", fs=FS)
        assert_close(levels_db(moving, word, HERTZ), sos, HERTZ)
    reset = moving._design.arithmetic.register.reset
    assert moving.word(sos=signal.butter(4, 1000, output="sos", fs=FS)) != moving.word(cutoff=600)
    assert_close(
        levels_db(moving, reset, HERTZ), signal.butter(4, 1000, output="sos", fs=FS), HERTZ
    )


def test_cains_forced_stability_cases_load_on_one_core():
    """The magnitudes are recomputed from Cain, Krukowski and Kale's Table 2 and Figure 4."""
    examples = json.loads((ROOT / "tests/data/published.json").read_text())["examples"]
    cases = [
        case for name, case in examples.items() if name.startswith(("cain-table2", "cain-fig"))
    ]
    limits = {"sections": 12, "max_q": 12000, "max_gain_db": 0, "frequency": [0.05, 0.95]}
    wide = iirforge.build(spec(rate=2, **limits))
    assert len(cases) == 5
    for case in cases:
        given = case["inputs"]
        transform = {"mapping": "lp2xn", "wo": given["wo"], "wt": given["wt"]}
        keys = {"filter": {"sos": signal.ellip(4, 3, 16.7279290715, 0.1, output="sos")}}
        keys |= {
            "name": "cain",
            "sample_rate": 2,
            "transform": transform | {"force_stability": True},
        }
        found = levels_db(wide, wide.word(sos=iirforge.design(keys).sos()), given["probe"])
        np.testing.assert_allclose(
            10 ** (found / 20), case["recomputed"]["magnitude_at_probe"], 0.002
        )


@pytest.mark.parametrize(
    "sos", [[[0.5, 0, 0, 1, 0, 0]], [[0.25, 0.5, 0.25, 1, 0, 0]], [[0.1, 0, 0, 1, -0.9, 0]] * 5]
)
def test_a_gain_an_fir_and_first_order_sections_load(sos):
    assert_close(levels_db(core(), core().word(sos=sos), HERTZ), sos, HERTZ)


def test_files_and_presets_load_from_the_command_line(tmp_path, capsys):
    core().save(tmp_path)
    sos = signal.cheby2(4, 50, 0.3, output="sos")
    write_sos(tmp_path / "own = 1.csv", sos)
    preset = put(tmp_path / "ParametricEQ.txt", PRESETS["autoeq.txt"])
    for path, wanted in ((tmp_path / "own = 1.csv", sos), (preset, read_sos(preset, fs=FS))):
        assert command("word", tmp_path, f"file={path}") == 0
        assert int(capsys.readouterr().out) == core().word(sos=wanted) == core().word(file=path)
    x = noise(core(), 200)
    np.save(tmp_path / "x.npy", x)
    files = (tmp_path / "x.npy", tmp_path / "y.npy")
    assert command("run", tmp_path, *files, "--tune", f"file={preset}") == 0
    assert np.array_equal(np.load(files[1]), core().model().run(x, [(0, core().word(file=preset))]))
    assert iirforge.design(spec()).word(sos=sos) == core().word(sos=sos)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"sos": signal.butter(7, 0.1, output="sos")}, "has 4, and this core takes 3; .*sections"),
        ({"sos": [np.concatenate(signal.iirpeak(0.2, 90))]}, "Q of 84.* up to 25; .*max_q"),
        ({"sos": signal.butter(2, 5, output="sos", fs=FS)}, "pole at 5 Hz.* from 20 to 20000"),
        ({"sos": [[5, 0, 0, 1, 0, 0]]}, "peaks at 13.98 dB, and this core takes up to 12"),
        ({"sos": [[1, 0, 0, 1, -2.1, 1.2]]}, "stability: section 1 has a pole of radius 1.09"),
        ({"sos": [[1e-9, 1e-9, 0, 1, -0.5, 0]]}, "deviation: on this core the filter would reach"),
        ({"sos": [[1, 2, 3]]}, r"sos must have shape \(n, 6\)"),
        ({"sos": [[1j, 0, 0, 1, 0, 0]]}, "sos must"),
        ({"sos": [[1, 0, 0, 1, 0, 0]], "file": "a.csv"}, "sos does not go with file"),
        ({"file": "nowhere.csv"}, "nowhere.csv"),
        ({"section1_q": 3}, "this core tunes sos and file, not 'section1_q'"),
    ],
)
def test_a_filter_that_cannot_be_loaded_is_refused_with_the_limit(settings, message):
    with pytest.raises((InputError, UnreachableError), match=message):
        core().word(**settings)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (spec(signal.butter(8, 0.1, output="sos")), "the filter has 4, and this core takes 3"),
        (spec(frequency=[20, 24000]), "tuning.loadable.frequency must lie between 0 and half"),
        (spec(sections=17), "sections must be less than or equal to 16"),
        (spec(frequency=[0.01, 23999.9], max_q=1e5), "size: .* narrow tuning.loadable.frequency"),
        (spec() | {"tuning": {"loadable": LIMITS, "retuning": "any"}}, "one filter at a time"),
    ],
)
def test_limits_that_cannot_be_built_are_refused(keys, message):
    with pytest.raises((InputError, UnreachableError), match=message):
        iirforge.build(keys)


@pytest.mark.parametrize("clocks", [1, pytest.param(2000, marks=pytest.mark.slow)])
def test_bit_exact_under_loaded_and_arbitrary_words(clocks):
    small = iirforge.build(spec(sections=1, max_q=4, frequency=[500, 15000]))
    outcome = with_hardware(small, clocks_per_sample=clocks).verify(simulator=QUICK, samples=100)
    assert outcome.passed and outcome.retunes, outcome


def test_the_benchs_words_mostly_leave_the_output_unsaturated():
    (program,) = programs(core()._design, 400, seed=0)
    words = {int(word) for scene in program.scenes for word in scene.words if word}
    x, top = noise(core(), 40), core()._design.arithmetic.formats["y"].highest
    outputs = abs(np.array([core().model().run(x, [(0, word)]) for word in sorted(words)[::4]]))
    assert 0.6 < np.mean((outputs > 0) & (outputs < top)) < 1
