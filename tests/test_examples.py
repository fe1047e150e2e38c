"""Every specification in examples/ becomes a bit-exact core. Two of them are Cain's tables."""

from itertools import pairwise

import numpy as np
import pytest
from scipy import signal

import iirforge
from support.cores import EXAMPLES, example, interval, levels_db, small_spec, system, tone_db
from support.languages import lint, needs_ghdl

NAMES = sorted(path.stem for path in EXAMPLES.glob("*.toml"))
QUICK_NAMES = {"audio_folded"}
PROBES = np.array([0.15, 0.25, 0.35, 0.45, 0.55, 0.65, 0.85]) / 2


def scipy_db(sos, hertz, sample_rate):
    return 20 * np.log10(np.maximum(abs(signal.freqz_sos(sos, hertz, fs=sample_rate)[1]), 1e-30))


@pytest.mark.parametrize(
    "name",
    [pytest.param(name, marks=[pytest.mark.slow] * (name not in QUICK_NAMES)) for name in NAMES],
)
def test_the_example_builds_is_stored_whole_and_is_bit_exact(name, tmp_path):
    core = example(name)
    assert core.certificate.holds != (name == "equal_sections")
    core.save(tmp_path)
    assert iirforge.load(tmp_path)._design == core._design
    assert lint(core.verilog(), tmp_path) == ""
    outcome = core.verify(tmp_path, simulator="verilator", samples=300_000 // (10 + interval(core)))
    assert outcome.passed and outcome.stalls, outcome
    assert bool(outcome.retunes) == bool(core._design.arithmetic.register.fields)


@pytest.mark.slow
@needs_ghdl
@pytest.mark.parametrize("name", NAMES)
def test_the_examples_vhdl_is_bit_exact(name):
    core = example(name)
    falls = round(core.sample_rate / core.output_rate)
    samples = max(60, 500 // interval(core), 12 * falls)
    outcome = core.verify(simulator="ghdl", samples=samples)
    assert outcome.passed and outcome.stalls, outcome


@pytest.mark.parametrize(
    ("name", "published"),
    [
        ("multiband", {1: 0.957434127261, 2: 0.789352592079, 5: 0.871107308534}),
        ("fixed_cascade", {1: 0.975986112698, 2: 0.744110622397, 4: 0.956139381191}),
    ],
)
@pytest.mark.slow
def test_cains_tables_are_within_005_db_of_the_floating_point_passband(name, published):
    """The published magnitudes are recomputed from Cain, Krukowski and Kale's Tables 1 and 2."""
    core, rate = example(name), example(name).sample_rate
    word, hertz = core._design.arithmetic.register.reset, np.linspace(0, rate / 2, 5001)
    expected = scipy_db(iirforge.design(EXAMPLES / f"{name}.toml").sos(), hertz, rate)
    assert abs(levels_db(core, word, hertz) - expected)[expected > -3].max() < 0.05
    for probe, magnitude in published.items():
        found = tone_db(core, word, PROBES[probe] * rate)
        assert found == pytest.approx(20 * np.log10(magnitude), abs=0.05)


def test_every_multiband_word_is_stable_by_its_leak():
    core = example("multiband")
    for word in (0, (1 << core._design.arithmetic.register.bits) - 1):
        assert 1 - 1e-6 < abs(np.linalg.eigvals(system(core, word)[0])).max() < 1


@pytest.mark.parametrize(("count", "mobility"), [(1, "dc"), (3, "nyquist"), (5, "dc"), (8, "dc")])
def test_multiband_edges_land_where_they_are_asked(count, mobility):
    own = {"kind": "multiband", "mobility": mobility, "order": 3, "stopband_edge": None}
    core = iirforge.build(
        small_spec(
            filter=own | {"passband_edge": np.linspace(60, 430, count)},
            tuning={"cutoff": None, "edges": [30, 470], "spacing": 20, "tolerance": 0.02},
        )
    )
    rng = np.random.default_rng(count)
    for _ in range(10):
        edges = np.sort(rng.uniform(30, 470 - 20 * (count - 1), count)) + 20 * np.arange(count)
        word = core.word(edges=edges)
        np.testing.assert_allclose(core.settings(word)["edges"], edges, rtol=0.005)
        bounds = [0, *edges, 500]
        bands = [np.linspace(low, high, 60) for low, high in pairwise(bounds)]
        passing = mobility == "dc"
        passed = levels_db(core, word, np.concatenate(bands[passing::2]))
        assert np.ptp(passed) <= 1 and abs(passed.max()) < 0.1
        assert all(levels_db(core, word, band).min() < -35 for band in bands[not passing :: 2])


@pytest.mark.parametrize(
    ("edges", "message"),
    [
        ([100, 200], "must be 5 frequencies"),
        ([10, 200, 300, 400, 480], "from 50 to 490 Hz"),
        ([200, 100, 300, 400, 480], "must ascend by at least 20 Hz"),
    ],
)
def test_multiband_requests_that_the_certificate_does_not_cover_are_refused(edges, message):
    with pytest.raises(iirforge.InputError, match=message):
        example("multiband").word(edges=edges)


def test_a_gain_of_1e_14_is_spread_over_the_sections():
    sos = signal.butter(9, 0.015, output="sos")
    assert sos[0, 0] < 1e-14
    core = iirforge.build({"name": "own", "sample_rate": 2, "filter": {"sos": sos}})
    peaks = [bound.peak for name, bound in core.certificate.bounds.items() if name.endswith("_out")]
    assert len(peaks) == 5 and 0.4 < min(peaks) < max(peaks) < 4
    for hz in (0.002, 0.015, 0.025):
        assert tone_db(core, 0, hz) == pytest.approx(scipy_db(sos, [hz], 2)[0], abs=0.1)
    assert "tune_" not in core.verilog()


def test_ones_own_filter_is_tuned_as_scipy_would_redesign_it():
    def own(edge):
        return signal.cheby1(5, 1, edge, output="sos", fs=1000)

    core = iirforge.build(
        {
            "name": "own",
            "sample_rate": 1000,
            "filter": {"sos": own(100), "passband_edge": 100},
            "tuning": {"cutoff": [10, 400], "tolerance": 0.02},
        }
    )
    assert core._design.order == 5
    for cutoff in (10, 100, 400):
        hertz = np.linspace(0, 1.1 * cutoff, 200)
        found = levels_db(core, core.word(cutoff=cutoff), hertz)
        np.testing.assert_allclose(found, scipy_db(own(cutoff), hertz, 1000), atol=0.04)
