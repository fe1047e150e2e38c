"""Nothing goes wrong however the register moves; and where that is not proved, the core says so."""

from functools import cache

import numpy as np
import pytest
from scipy import signal

import iirforge
from iirforge.hdl.schedule.choice import schedule
from iirforge.report.page import report
from iirforge.sim.bitexact.attacks import Attack, play
from iirforge.sim.bitexact.probe import Probe
from iirforge.sim.bitexact.weights import word_array
from iirforge.sim.bitexact.worst_case import worst_case_input
from support.cores import EXAMPLES, band_edges, example, levels_db, small_spec
from support.random_cores import KINDS, attacked, random_spec

NOT_PROVED = ("equal_sections", "mnr", "loadable", "raw_biquad")
SLOW_TO_BUILD = ("fast_lowpass", "lockin_lowpass", "wide_notch", "bank")


def settled(name):
    keys = iirforge.Spec.load(EXAMPLES / f"{name}.toml").model_dump(exclude_none=True)
    return keys | {"tuning": keys["tuning"] | {"retuning": "settled"}}


def state_bits(core):
    arithmetic = core._design.arithmetic
    return max(arithmetic.format(delay.name).bits for delay in arithmetic.graph.delays)


def multipliers(core):
    return schedule(core._design.arithmetic, core._design.hardware).multipliers


@cache
def bandstop():
    wanted = {"kind": "bandstop", "family": "butterworth", "order": 1}
    return iirforge.build(
        {
            "name": "bandstop",
            "sample_rate": 48000,
            "filter": wanted | {"passband_edge": [2900, 3100]},
            "tuning": {"centre": [1000, 12000], "bandwidth": [50, 800]},
        }
    )


def after_an_impulse(core, words, dwell, size, length=12_000):
    x = np.zeros(length, np.int64)
    x[0] = size
    starts = range(0, length, dwell)
    return core.model().run(x, [(n, words[i % len(words)]) for i, n in enumerate(starts)])


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(path.stem, marks=[pytest.mark.slow] * (path.stem in SLOW_TO_BUILD))
        for path in sorted(EXAMPLES.glob("*.toml"))
    ],
)
@pytest.mark.slow
def test_every_example_is_proved_or_says_that_it_is_not(name):
    core = example(name)
    assert core.certificate["retuning"].holds == (name not in NOT_PROVED)
    assert all(check.every_word for check in core.certificate.checks)
    if name in NOT_PROVED:
        growth = f"{core.certificate['retuning'].worst:.7g}"
        growth = "one loaded filter" if name in ("loadable", "raw_biquad") else growth
        for text in (str(core), report(core._design), core.verilog().partition("module ")[0]):
            assert "NOT PROVED" in text and growth in text


@pytest.mark.parametrize(
    ("centres", "bandwidth"), [((2900, 3100), 200), ((2990, 3010), 50), ((1000, 12000), 50)]
)
@pytest.mark.parametrize("make", [lambda: example("tracking_bandpass"), bandstop])
def test_alternating_centres_do_not_pump_an_impulse(make, centres, bandwidth):
    core = make()
    words = [core.word(centre=centre, bandwidth=bandwidth) for centre in centres]
    assert abs(after_an_impulse(core, words, 4, 1)).max() <= 1
    for dwell in range(1, 13):
        y = after_an_impulse(core, words, dwell, 32767, 40_000)
        assert y.any() and not y[-2000:].any()


def test_a_wobble_at_twice_the_centre_does_not_pump_an_impulse():
    core = example("tracking_bandpass")
    centres = 3000 + 100 * np.sin(2 * np.pi * np.arange(8) / 8)
    y = after_an_impulse(core, [core.word(centre=hz) for hz in centres], 1, 32767)
    assert y.any() and not y[-2000:].any()


@pytest.mark.slow
def test_alternating_multiband_edges_do_not_pump_an_impulse():
    core, rng = example("multiband"), np.random.default_rng(0)
    requests = core._design.arithmetic.register.edges.examples()
    for dwell in (1, 2, 3, 4, 5, 7, 10, 16):
        words = [core.word(edges=edges) for edges in rng.choice(requests, 2, replace=False)]
        assert abs(after_an_impulse(core, words, dwell, 1, 3000)).max() <= 1
        y = after_an_impulse(core, words, dwell, 8000, 6000)
        assert abs(y).max() < 8000 and abs(y[-1000:]).max() < 80


def jump_db(core, old, new, hz, lead):
    """The peak after a jump, over a tone at -12 dBFS, at the worst of several phases."""
    peak = 0
    for phase in np.pi * np.arange(8) / 8:
        x = np.rint(8192 * np.sin(2 * np.pi * hz / core.sample_rate * np.arange(2 * lead) + phase))
        y = Probe(core._design.arithmetic).run(x.astype(int), [(0, old), (lead, new)])["y"]
        peak = max(peak, abs(y[lead:]).max())
    return 20 * np.log10(peak / 8192)


@pytest.mark.parametrize(("old", "new"), [(12000, 1000), (1000, 12000), (3000, 3100)])
def test_a_jump_of_the_centre_peaks_under_3_db(old, new):
    core = example("tracking_bandpass")
    assert -3 < jump_db(core, core.word(centre=old), core.word(centre=new), old, 6000) < 3


@pytest.mark.slow
def test_a_jump_of_every_multiband_edge_releases_only_what_was_stored():
    core = example("multiband")
    own, low, high = [100, 200, 300, 400, 480], [50, 70, 90, 110, 130], [410, 430, 450, 470, 490]
    for old, new, hz in [(own, low, 150), (own, high, 150), (high, low, 420)]:
        assert jump_db(core, core.word(edges=old), core.word(edges=new), hz, 2000) < 3
    # Crowded bands hold a tone for longer, and so hold more of its energy.
    assert jump_db(core, core.word(edges=low), core.word(edges=high), 60, 2000) < 14


def test_the_burst_of_the_mnr_example_is_owned_up_to():
    core = example("mnr")
    assert jump_db(core, core.word(cutoff=2), core.word(cutoff=8), 2, 8000) > 6
    check = core.certificate["retuning"]
    assert check.worst > 1 and not check.holds and "make the state grow" in check.coverage


@pytest.mark.slow
def test_multiband_nodes_stay_within_their_bounds_at_extreme_edges():
    """The first of these settings once saturated a node."""
    core = example("multiband")
    arithmetic, bounds = core._design.arithmetic, core.certificate.bounds
    nodes = [delay.source for delay in arithmetic.graph.delays]
    for edges in ([50, 86, 307, 328, 349], *arithmetic.register.edges.examples()[[0, 2, 5]]):
        word = core.word(edges=edges)
        for node in ("y", *nodes[3::4]):
            x = worst_case_input(arithmetic, node, word, 5000)
            outcome = play(arithmetic, Attack("", x, word_array([word] * len(x))))
            assert not outcome.saturated and outcome.error_lsb < 1
            assert all(outcome.peaks[name] <= bounds[name].peak for name in bounds)


@pytest.mark.parametrize(
    "seed",
    [*range(len(KINDS)), *(pytest.param(n, marks=pytest.mark.slow) for n in range(13, 65))],
    ids=lambda seed: f"{seed} {KINDS[seed % len(KINDS)]}",
)
def test_no_attack_passes_a_bound_of_a_random_core(seed):
    quick = seed < len(KINDS)
    spec = random_spec(seed, 2 if quick else 6, 0.02 if quick else 0.005)
    core, tuning = iirforge.build(spec), spec["tuning"]
    assert core.certificate["overflow"].holds and core.certificate["rounding"].holds
    if "method" not in tuning:
        assert core.certificate["retuning"].holds == ("retuning" not in tuning)
    peak, error = attacked(core, 1500 if quick else 6000, seed)
    assert peak <= 1 and 0.4 < error <= 1
    # The attacks are strong enough to show a bound that is wrong.
    assert peak > 0.5 or core._design.diagram.allpass.lattice


@pytest.mark.slow
def test_the_proof_costs_the_audio_lowpass_no_multiplier_and_at_most_two_bits():
    proved, cheaper = example("audio_lowpass"), iirforge.build(settled("audio_lowpass"))
    assert not cheaper.certificate["retuning"].holds and cheaper.certificate.holds
    assert state_bits(cheaper) == 36 and state_bits(proved) <= 38
    assert (multipliers(proved), multipliers(example("audio_folded"))) == (24, 1)
    peak, error = attacked(proved, 4000)
    assert 0.7 < peak <= 1 and error <= 1


@pytest.mark.slow
def test_a_settled_band_is_cheaper_and_still_bounded_at_every_word():
    core = iirforge.build(settled("tracking_bandpass"))
    assert state_bits(core) < state_bits(example("tracking_bandpass"))
    assert core.certificate.holds and not core.certificate["retuning"].holds
    assert max(attacked(core, 20_000)) <= 1


@pytest.mark.slow
def test_any_is_refused_where_it_is_not_proved():
    spec = settled("mnr")
    spec["tuning"]["retuning"] = "any"
    with pytest.raises(iirforge.UnreachableError, match=r'retuning: .* grow; choose .* "exact"'):
        iirforge.build(spec)


def test_pins_that_suit_a_settled_core_still_build_it():
    spec = small_spec(tuning={"retuning": "settled"})
    formats = iirforge.build(spec)._design.arithmetic.formats
    pins = {n: {"bits": f.bits, "frac_bits": f.frac_bits} for n, f in formats.items() if "_" in n}
    certificate = iirforge.build(small_spec(formats=pins)).certificate
    assert certificate.holds and "pinned" in certificate["retuning"].coverage
    with pytest.raises(iirforge.UnreachableError, match=r"retuning: .* pin more bits"):
        iirforge.build(small_spec(formats=pins, tuning={"retuning": "any"}))


@pytest.mark.parametrize("tuning", [{}, {"centre": [5, 20]}, {"bandwidth": [200, 400]}])
def test_the_pole_radius_of_a_band_is_that_of_the_whole_filter(tuning):
    wanted = {"kind": "bandpass", "family": "butterworth", "order": 2, "passband_edge": [0.1, 300]}
    core = iirforge.build({"name": "wide", "sample_rate": 50e3, "filter": wanted, "tuning": tuning})
    settings = {"centre": np.sqrt(0.1 * 300), "bandwidth": 299.9}
    settings |= {name: span[name == "bandwidth"] for name, span in tuning.items()}
    sos = signal.butter(2, band_edges(*settings.values(), 50e3), "bandpass", fs=50e3, output="sos")
    radius = abs(signal.sos2zpk(sos)[1]).max()
    assert 1 - core.certificate["stability"].worst == pytest.approx(1 - radius, rel=0.02)
    assert tuning or round(core.certificate["stability"].worst, 6) == 0.999991


def test_edges_too_close_for_any_format_are_built_and_said_not_to_be_proved():
    wanted = {"kind": "multiband", "family": "chebyshev1", "order": 1, "ripple_db": 1}
    core = iirforge.build(
        {
            "name": "crowded",
            "sample_rate": 48000,
            "filter": wanted | {"passband_edge": [1000, 2000, 3000, 5000]},
            "tuning": {"edges": [10, 23990], "spacing": 3, "tolerance": 0.1},
        }
    )
    edge = core.certificate["edge"]
    assert edge.unproved and not edge.holds and "Hz apart" in edge.coverage
    assert core.certificate["retuning"].holds and "NOT PROVED in ripple" in str(core)
    crowded = [3000, 3003, 3006, 20000]
    assert levels_db(core, core.word(edges=crowded), crowded) == pytest.approx([-0.9] * 4, abs=0.1)
