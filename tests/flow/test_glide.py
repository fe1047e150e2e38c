"""`tuning.glide`: its path against a straight line, its click, and its hardware."""

from functools import cache

import numpy as np
import pytest
from scipy import signal

import iirforge
from iirforge.model.errors import InputError, UnreachableError
from iirforge.quant.fixed.compiled_source import CompiledSource
from iirforge.quant.fixed.glide import Glide
from support.moving import SMALL, attacked_while_moving, check_hardware, words_in_force

pytestmark = pytest.mark.usefixtures("by_budget")
slow = pytest.mark.slow
STEPS = 24
BAND = {"kind": "peaking", "frequency": 1000, "q": 1, "gain_db": 0}
KNOBS = {"frequency": [500, 2000], "q": [0.7, 2], "gain_db": [-12, 12]}
LOWPASS = {"filter": {"kind": "lowpass", "family": "rc", "order": 1, "passband_edge": 100}}
RANGE = {"cutoff": [40, 200], "tolerance": 0.05}


def spec(glide=STEPS / 1000, tuning=(), **hardware):
    tables = LOWPASS | {"tuning": RANGE | {"glide": glide} | dict(tuning), "hardware": hardware}
    return SMALL | tables


def chain(*stages, **hardware):
    return SMALL | {"stages": stages, "tuning": {"glide": STEPS / 1000}, "hardware": hardware}


LP = {"name": "lp", **LOWPASS, "tuning": RANGE | {"gain_db": [-6, 0]}}
MIXER = {"name": "lo", "mixer": {"frequency": 100, "tune": [50, 200], "output": "real"}}
DOWN = {"name": "down", "decimate": {"factor": 2, "passband_edge": 50, "attenuation_db": 30}}
STEEP = {"filter": LOWPASS["filter"] | {"family": "butterworth", "order": 4}}
STEEP["tuning"] = {"cutoff": [5, 200], "tolerance": 0.001}
WAITING = SMALL | STEEP | {"hardware": {"retune_clocks": 100, "clocks_per_sample": 2}}
WAITING["tuning"] = STEEP["tuning"] | {"glide": 0.1}
THREE = chain(LP, {"name": "again", **LOWPASS, "tuning": RANGE})


@cache
def small(**hardware):
    return iirforge.build(spec(**hardware))


@pytest.mark.parametrize("steps", [2, 3, 8, 255, 960, 48001])
def test_a_code_keeps_to_a_straight_line_and_lands_on_time(steps):
    rng, top = np.random.default_rng(steps), (1 << 20) - 1
    source = CompiledSource(Glide(("f",), steps).recurrence(20, 0))
    state, code = source.state(), 0
    for target, length in (top, 2 * steps), (0, steps // 2), (7, steps), (top // 3, 2 * steps):
        same = np.full(length, target)
        path = source(state, same, same, rng.integers(2, size=length))
        code = source(state.copy(), *[same[:1]] * 3)[0]
        line = np.interp(np.arange(length + 1), [0, steps], [path[0], target])
        assert abs(np.append(path, code) - line).max() <= 1 + 2 * abs(target - path[0]) / steps
        assert np.all(np.diff(path) * (target - path[0]) >= 0)
        assert (code == target) == (length >= steps)
        assert target not in path[:steps] and np.all(path[steps:] == target)


def test_the_filter_has_the_words_that_the_model_reports_whatever_the_chunks():
    core, x = small(), np.random.default_rng(0).integers(-128, 128, 100)
    top = core.word(cutoff=200)
    retunes = [(3, 1 << 30), (15, 0), (20, 0), (60, top)]
    words = words_in_force(core.model(), x, retunes)
    assert words[3] == core.word() < words[4] < words[15] > words[15 + STEPS // 2]
    assert words[15 + STEPS] == 0 and words[60 + STEPS] == top
    still = iirforge.build(spec(glide=None)).model()
    assert np.array_equal(core.model().run(x, retunes), still.run(x, enumerate(words)))
    assert still.word == top


def test_a_target_that_never_rests_is_followed():
    core = small()
    top, model = core.word(cutoff=200), core.model()
    model.run(np.zeros(200, int), [(n, top - n % 2) for n in range(200)])
    assert model.word >= top - 1


def test_a_clear_leaves_a_glide_alone_and_a_reset_ends_it():
    core, x = small(), np.zeros(STEPS // 2 + 1, int)
    model = core.model()
    model.run(x, [(0, 0)])
    model.clear()
    assert 0 < model.word < core.word()
    model.run(x)
    assert model.word == 0
    model.reset()
    assert model.word == core.word()


def test_each_channel_glides_to_its_own_word_and_the_design_is_stored(tmp_path):
    small(channels=3, clocks_per_sample=3, per_channel_tuning=True).save(tmp_path)
    core = iirforge.load(tmp_path)
    model, top = core.model(), core.word(cutoff=200)
    model.run(np.zeros((STEPS + 1, 3), int), [(0, 0, 0), (STEPS // 2, top, 2)])
    assert model.word[:2] == (0, core.word()) and core.word() < model.word[2] < top
    for name in ("report.html", "mover.v"):
        assert f"glides to its new code in {STEPS}" in (tmp_path / name).read_text()


def test_it_is_bit_exact_at_full_rate():
    check_hardware(small(), 400)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (spec(0), "tuning.glide must be"),
        (spec(0.001), "from 0.002 to 1.67e.04 seconds at this sample rate, not 0.001"),
        (spec() | {"tuning": {"glide": 1}}, "has no setting to move"),
        (spec(tuning={"prototypes": [{"order": 2}]}), "a bank has no filter between two"),
        (spec(tuning={"loadable": {"sections": 1}}), "two loaded ones are not certified"),
        (spec(tuning={"edges": [10, 400]}), "may be illegal, and miss the mask"),
        (chain(LP | {"tuning": {"glide": 1}}), "stage lp: tuning.glide is one time for the whole"),
        (chain(LP) | {"tuning": RANGE | {"glide": 1}}, "tuning does not go with ..stages"),
    ],
)
def test_what_cannot_glide_is_refused(given, message):
    with pytest.raises(InputError, match=message):
        iirforge.build(given)


@slow
def test_what_is_out_of_reach_is_refused_with_its_mend():
    for asked in (2, 3):
        with pytest.raises(UnreachableError, match=r"adds 1 clock.s.: the least on offer is 4"):
            iirforge.build(spec(max_latency=asked))
    assert "latency 4" in str(iirforge.build(spec(max_latency=4)))
    with pytest.raises(UnreachableError, match=r"would be a jump: raise it to"):
        iirforge.build(WAITING | {"tuning": {"cutoff": [5, 400], "glide": 0.002}})


@slow
@pytest.mark.parametrize(
    ("before", "after"),
    [({"gain_db": -12}, {"gain_db": 12}), ({"gain_db": 12}, {"gain_db": 12, "frequency": 2000})],
)
def test_twenty_milliseconds_take_30_db_off_a_click(before, after):
    """The click is the peak of what lies an octave and more above the tone."""
    keys = {"name": "band", "sample_rate": 48000, "filter": {"bands": [BAND | {"tune": KNOBS}]}}
    keys["data"] = {"output_bits": 20, "headroom_bits": 4}
    tone = np.rint(30000 * np.sin(2 * np.pi * np.arange(9600) / 48)).astype(int)
    above, clicks = signal.ellip(10, 0.1, 120, 2000, "high", fs=48000, output="sos"), []
    for core in (iirforge.build(keys), iirforge.build(keys | {"tuning": {"glide": 0.02}})):
        words = [core.word(**{f"band1_{k}": v for k, v in s.items()}) for s in (before, after)]
        peaks = []
        for at in range(6000, 6024, 3):
            y = (model := core.model()).run(tone, [(0, words[0]), (at, words[1])])
            peaks.append(abs(signal.sosfilt(above, y)[5000:]).max())
            assert model.word == words[1]
        clicks.append(20 * np.log10(max(peaks)))
    print(clicks[0] - clicks[1])
    assert clicks[1] <= clicks[0] - 30


@slow
def test_a_slow_law_takes_the_last_codes_of_the_block_before_the_last():
    core, x = iirforge.build(WAITING), np.zeros(200, int)
    stride, retunes = core._design.arithmetic.motion.stride, [(5, 0), (90, 1 << 30)]
    each = words_in_force(iirforge.build(WAITING | {"hardware": {}}).model(), x, retunes)
    held = [each[(n // stride - 1) * stride - 1] for n in range(2 * stride, len(x))]
    assert stride > 1 and f"every {stride} samples" in str(core)
    assert words_in_force(core.model(), x, retunes) == [core.word()] * 2 * stride + held


@slow
def test_a_core_whose_retuning_is_not_proved_says_what_that_means():
    core = iirforge.build(spec(tuning={"retuning": "settled"}))
    assert ("its word moves by itself" in str(core)) != core.certificate.retuning.holds
    assert "NOT PROVED" not in str(small())


@slow
@pytest.mark.parametrize(
    ("given", "has"),
    [
        (spec(channels=3, clocks_per_sample=3, per_channel_tuning=True, control="axi-lite"), ""),
        (spec(channels=65, clocks_per_sample=65, per_channel_tuning=True), "arrived_full"),
        (WAITING, "stride_count"),
        (spec(samples_per_clock=2), ""),
        (THREE | {"hardware": {"channels": 2, "clocks_per_sample": 200}}, "glide_states"),
        (chain(LP, {"name": "steep", **STEEP}, clocks_per_sample=32), "glide_phase"),
        (THREE | {"hardware": {"clocks_per_sample": 8}}, "glide_turn"),
        (spec(clock="100 MHz", channels=2, clocks_per_sample=40), "settling"),
        (
            chain(MIXER, DOWN, {"name": "lp", **STEEP}, retune_clocks=300)
            | {"tuning": {"glide": 0.2}},
            "stride_count",
        ),
    ],
    ids=["bus", "channels", "slow law", "beats", "machine", "paced", "in turn", "clock", "rates"],
)
def test_it_is_bit_exact_in_every_form(given, has):
    core = iirforge.build(given)
    assert has in core.verilog()
    check_hardware(core, 600)


@slow
def test_attacks_pass_no_bound_while_the_word_glides():
    attacked_while_moving(iirforge.build(chain(LP) | {"tuning": {"glide": 0.003}}))
