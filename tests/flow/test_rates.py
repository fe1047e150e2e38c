"""Changes of rate and whole chains, measured with tones and against exact arithmetic."""

import tracemalloc
from fractions import Fraction
from itertools import pairwise

import numpy as np
import pytest

import iirforge
from support.cores import example
from support.rate_chains import (
    LOWPASS,
    RATE,
    amplitudes,
    built,
    down,
    exact,
    mixer,
    small_lockin,
    spec_of,
    up,
)

WIDE = {"input_bits": 22, "output_bits": 24, "headroom_bits": 1, "complex": True}
SIZE = 2**21 - 2
SLOW = pytest.mark.slow


def quick_first(first, *others):
    return [pytest.param(*first), *(pytest.param(*each, marks=SLOW) for each in others)]


def tone(cycles, count):
    return np.round(SIZE * np.exp(2j * np.pi * cycles * np.arange(count)))


def db(sizes):
    return 20 * np.log10(abs(np.asarray(sizes)) / (2 * SIZE) + 1e-12)


def down_tone(core, factor, cycles, settling=400, count=40):
    """The output's tone for an input of so many `cycles`, with the phase of its last input."""
    y = core.model().run(tone(cycles, factor * (settling + count)))[settling:]
    (size,) = amplitudes(y, [cycles * factor])
    return size * np.exp(-2j * np.pi * cycles * (factor * (settling + 1) - 1))


@pytest.mark.parametrize(
    ("factor", "edge"), quick_first((2, 0.4), (3, 0.3), (20, 0.1), (64, 0.4), (75, 0.35), (11, 0.2))
)
def test_a_decimators_tones_agree_with_its_certificate(factor, edge):
    core = built(down(factor, passband_edge=edge * RATE / factor, attenuation_db=60), data=WIDE)
    certificate, offsets = core.certificate, edge * np.sin(np.linspace(-np.pi / 2, np.pi / 2, 41))
    passing = db([down_tone(core, factor, offset / factor) for offset in offsets[20:]])
    assert np.ptp(passing) == pytest.approx(certificate["down_ripple"].worst, rel=0.05, abs=1e-4)
    assert np.ptp(passing) <= certificate["down_ripple"].worst + 1e-4 <= 0.1001
    assert abs(passing).max() <= certificate["down_gain"].worst + 1e-4 <= 0.1001
    bands = {1, 2, 3, 4, 5, 8, 15, 16, factor // 2} & set(range(1, factor // 2 + 1))
    aliases = db(
        [down_tone(core, factor, (k + offset) / factor) for k in bands for offset in offsets]
    )
    assert 60 <= certificate["down_aliasing"].worst <= 0.01 - aliases.max()
    assert -aliases.max() < certificate["down_aliasing"].worst + 0.5
    near, at = (down_tone(core, factor, cycles / factor) for cycles in (edge - 1e-3, edge))
    delay = np.angle(near / at) * factor / (2 * np.pi * 1e-3) / RATE
    assert delay == pytest.approx(certificate["down_delay"].worst, rel=0.03)


@pytest.mark.parametrize(("factor", "edge"), quick_first((2, 0.4), (3, 0.3), (24, 0.1), (40, 0.4)))
def test_an_interpolators_images_agree_with_its_certificate(factor, edge):
    core = built(up(factor, passband_edge=edge * RATE, attenuation_db=60), data=WIDE)
    images, passing = [], []
    for cycles in edge * np.sin(np.linspace(0, np.pi / 2, 21)):
        y = core.model().run(tone(cycles, 410))[400 * factor :]
        wanted, *others = db(amplitudes(y, (cycles + np.arange(factor)) / factor))
        images, passing = images + others, [*passing, wanted]
    assert abs(np.array(passing)).max() <= core.certificate["up_gain"].worst + 1e-4 <= 0.1001
    assert 60 <= core.certificate["up_image"].worst <= 0.01 - max(images)
    assert -max(images) < core.certificate["up_image"].worst + 0.5


CHAINS = {
    "lock-in": lambda: small_lockin(),
    "through a CIC filter": lambda: built(mixer(), down(20, passband_edge=300)),
    "up, and onto a carrier": lambda: built(
        LOWPASS, up(12, passband_edge=3000), mixer(output="real")
    ),
    "by three halves": lambda: built(up(3), down(2), LOWPASS),
}


def stimulus(core, count, seed):
    """Runs of full scale either way, which fill the nodes, under words that keep changing."""
    rng, register = np.random.default_rng(seed), core._design.arithmetic.register
    x = np.repeat(rng.choice([-16384, 16383], count), rng.choice([1, 1, 5, 60], count))[:count]
    words = np.repeat(rng.integers(1 << register.bits, size=count), rng.choice([1, 3, 50], count))
    return x, words[:count]


@pytest.mark.parametrize("name", quick_first(*((name,) for name in CHAINS)))
def test_the_output_is_within_the_proved_bound_of_exact_arithmetic_through_retunes(name):
    core = CHAINS[name]()
    x, words = stimulus(core, int(min(800, 1200 / core._design.arithmetic.graph.ratio)), 3)
    y = core.model().run(x, np.column_stack([np.arange(len(x)), words]))
    error = abs(core._design.result.split(y) - exact(core, x, words.tolist())).max()
    assert core.certificate.holds and core.certificate.retuning.holds and abs(y).max() > 300
    assert 0.4 < error <= core.certificate["rounding"].worst < 1


@pytest.mark.parametrize("name", quick_first(*((name,) for name in CHAINS)))
def test_the_output_does_not_depend_on_how_the_input_is_cut_into_calls(name):
    core, rng = CHAINS[name](), np.random.default_rng(4)
    x, words = stimulus(core, 70_000 if name == "lock-in" else 3000, 5)
    retunes = np.column_stack([np.arange(len(x)), words])[:: len(x) // 50]
    cuts = np.sort([0, 0, 1, *rng.integers(len(x), size=40), *retunes[5:9, 0], len(x)])
    model, parts = core.model(), []
    for low, high in pairwise(cuts):
        own = retunes[(retunes[:, 0] >= low) & (retunes[:, 0] < high)] - [low, 0]
        parts.append(model.run(x[low:high], own))
    whole = core.model().run(x, retunes)
    assert len(whole) == int(len(x) * core._design.arithmetic.graph.ratio)
    assert np.array_equal(np.concatenate(parts), whole)


def test_a_clear_starts_the_count_and_the_phase_again_and_silence_ends_in_zero():
    model, x = small_lockin().model(), np.arange(83) * 300
    first = model.run(x)
    model.clear()
    assert len(first) == 10 and np.array_equal(model.run(x), first)
    assert not model.run(np.zeros(4000, int))[-20:].any()


def test_a_slow_stage_has_the_word_of_the_last_input_of_its_step():
    core, x = small_lockin(), np.full(160, 20000)
    word = core.word(lp_cutoff=900)
    runs = [core.model().run(x, [(start, word)]) for start in (79, 80, 87, 88)]
    assert [np.array_equal(run, runs[1]) for run in runs] == [False, True, True, False]


def test_each_channel_has_its_own_word_and_is_as_a_core_of_its_own():
    keys = {"channels": 3, "clocks_per_sample": 3, "per_channel_tuning": True}
    alone, three = (built(mixer(), down(2), **own) for own in ({}, keys))
    x, word = np.random.default_rng(6).integers(-9000, 9000, (101, 3)), alone.word(lo_frequency=-77)
    y = three.model().run(x, [(31, word, 1)])
    for channel, retunes in enumerate([(), [(31, word)], ()]):
        assert np.array_equal(y[:, channel], alone.model().run(x[:, channel], retunes))


@SLOW
def test_one_bit_from_a_modulator_becomes_its_tone():
    data = {"input_bits": 1, "input_format": "offset"}
    core = built(down(64, passband_edge=300, attenuation_db=80), data=data, clocks_per_sample=8)
    cycles, bits, first, second = 100 / RATE, [], 0.0, 0.0
    for level in 0.5 * np.sin(2 * np.pi * cycles * np.arange(64 * 400)):
        bits.append(int(second >= 0))
        first += level - (2 * bits[-1] - 1)
        second += first - (2 * bits[-1] - 1)
    y = core.model().run(bits)[100:]
    sizes = amplitudes(y, [64 * cycles, -64 * cycles])
    rest = y - np.exp(2j * np.pi * np.outer(np.arange(len(y)), [64 * cycles, -64 * cycles])) @ sizes
    assert 2 * abs(sizes[0]) == pytest.approx(0.5 * 2**15, rel=0.01)
    assert 20 * np.log10(y.std() / rest.std()) > 65


@SLOW
@pytest.mark.parametrize(("factor", "edge"), [(65536, 0.4), (65521, 0.1), (1000, 0.4), (2187, 0.3)])
def test_any_factor_is_built_and_passes_a_constant(factor, edge):
    core = built(down(factor, passband_edge=edge * RATE / factor, attenuation_db=80))
    y = core.model().run(np.full(factor * 150, -30000, np.int16))
    assert core.certificate.holds and len(y) == 150
    assert 20 * np.log10(y[-1] / -30000) == pytest.approx(0, abs=0.1)


@SLOW
def test_signals_of_over_64_bits_cross_a_seam():
    core = built(down(256, passband_edge=20, attenuation_db=120), data={"input_bits": 48})
    arithmetic = core._design.arithmetic
    assert max(arithmetic.formats[tap].bits for tap in arithmetic.graph.taps) > 64
    assert core.model().run(np.full(256 * 200, -(2**47)))[-1] == pytest.approx(-(2**47), rel=1e-4)
    assert core.verify(simulator="verilator").passed


@SLOW
def test_the_lock_in_recovers_a_tone_60_db_below_an_interferer():
    core, rng = example("lockin"), np.random.default_rng(7)
    word = core.word(lo_frequency=7.3e6, lo_phase_deg=10, lp_cutoff=300)
    cycles, steps = core.settings(word)["lo_frequency"] / 125e6, np.arange(2_500_000)
    # The interferer lies where the decimator would fold it right onto the tone.
    x = 8 * np.cos(2 * np.pi * cycles * steps + 0.7) + 8000 * np.cos(
        2 * np.pi * (cycles + 1 / 256) * steps
    )
    x += rng.triangular(-1, 0, 1, len(x))
    found = core.model().run(np.round(x).astype(int), [(0, word)])[-1] / 2**10
    assert abs(found) == pytest.approx(8 / 2, rel=0.04)
    assert np.angle(found) == pytest.approx(0.7 - np.radians(10), abs=0.04)


def test_memory_stays_flat_over_many_calls():
    model, x, peaks = small_lockin().model(), np.zeros(100_000, np.int16), []
    for calls in (2, 20):
        tracemalloc.start()
        for _ in range(calls):
            model.run(x)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.1 * peaks[0]


def test_a_later_stages_frequencies_are_at_its_own_rate():
    core = small_lockin()
    assert core._design.arithmetic.graph.ratio == Fraction(1, 8)
    word = core.word(lo_frequency=0, lp_cutoff=800)
    y = core.model().run(
        np.round(30000 * np.cos(2 * np.pi * 800 / RATE * np.arange(8000))).astype(int), [(0, word)]
    )
    (size, _) = amplitudes(y[200:], [800 / 6000, -800 / 6000])
    assert 2 * abs(size) == pytest.approx(30000 / np.sqrt(2), rel=0.05)


@pytest.mark.parametrize(
    ("stages", "hardware", "message"),
    [
        (
            [down(8, passband_edge=5000)],
            {},
            "stage down: decimate.passband_edge = 5000 Hz does not fit the lower rate, 6000 Hz, "
            "which holds less than 3000 Hz; lower the edge, or decimate.factor to 4 or less",
        ),
        (
            [down(64), LOWPASS],
            {},
            "stage lp: .* must lie between 0 and half the sample rate, 375 Hz",
        ),
        (
            [up(8)],
            {"clock": 200e3},
            "stage up: its output rate of 384000 Hz needs 8 clocks for each input sample, and "
            "there are 4; raise hardware.clock to 384000 Hz, or lower interpolate.factor",
        ),
        (
            [
                mixer(),
                LOWPASS
                | {
                    "filter": {
                        "kind": "bandpass",
                        "family": "butterworth",
                        "order": 2,
                        "passband_edge": [-900, -300],
                    },
                    "tuning": {},
                },
            ],
            {},
            "stage lp: .* a band on one side of 0 Hz needs filter.complex = true",
        ),
        ([up(8)], {"clocks_per_sample": 2}, "raise hardware.clocks_per_sample to 8"),
        (
            [down(2)],
            {"samples_per_clock": 2},
            "stage down: decimate takes one sample a clock at most",
        ),
        (
            [down(2, passband_edge=11999.9999, attenuation_db=160)],
            {},
            "stage down: no cascade stops",
        ),
        ([down(1)], {}, r"stages\[0\].decimate.factor must be greater than or equal to 2, not 1"),
    ],
)
def test_what_cannot_be_built_is_refused_with_its_stage_and_the_mend(stages, hardware, message):
    with pytest.raises(iirforge.IirforgeError, match=message):
        iirforge.build(spec_of(*stages, **hardware))


@SLOW
def test_a_lowpass_in_a_faster_form_is_measured_as_it_is_built():
    core = built(
        down(3), data={"complex": True, "output_bits": 20}, clock=90e6, clocks_per_sample=1
    )
    assert any("look-ahead" in note for note in core._design.notes)
    aliases = []
    for cycles in (1 + 0.4 * np.sin(np.linspace(-np.pi / 2, np.pi / 2, 81))) / 3:
        y = core.model().run(np.round(tone(cycles, 1500) / 65))[400:]
        aliases.append(abs(amplitudes(y, [3 * cycles])[0]) / 16 / (SIZE / 65))
    found = -20 * np.log10(max(aliases))
    assert found == pytest.approx(core.certificate["down_aliasing"].worst, abs=0.3)
