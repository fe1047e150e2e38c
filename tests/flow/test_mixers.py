"""A mixer, measured with tones."""

import numpy as np
import pytest

import iirforge
from support.rate_chains import LOWPASS, RATE, built, down, mixer, spec_of

WIDE = {"input_bits": 20, "output_bits": 24, "headroom_bits": 1}
FULL = 2**19 - 1


def oscillator(core, count, retunes=()):
    """A constant input shows the oscillator itself."""
    return core.model().run(np.full(count, FULL), retunes) / (8 * FULL)


def test_it_multiplies_by_the_tone_that_the_settings_name():
    core = built(mixer(tune_phase=True, spur_db=90), data=WIDE)
    word = core.word(lo_frequency=-3210.7, lo_phase_deg=-123)
    settings = core.settings(word)
    assert abs(settings["lo_frequency"] + 3210.7) <= core.certificate["lo_frequency"].worst <= 0.5
    assert settings["lo_phase_deg"] == pytest.approx(-123, abs=0.003)
    turns = settings["lo_frequency"] * np.arange(5000) / RATE + settings["lo_phase_deg"] / 360
    assert abs(oscillator(core, 5000, [(0, word)]) - np.exp(-2j * np.pi * turns)).max() < 10**-4.4


def test_the_phase_runs_on_through_retunes():
    core, rng = built(mixer(), data=WIDE), np.random.default_rng(1)
    starts, hertz = np.arange(0, 3000, 7), rng.uniform(-5000, 9000, 429)
    words = [core.word(lo_frequency=hz) for hz in hertz]
    steps = np.repeat([core.settings(word)["lo_frequency"] for word in words], 7)[:3000] / RATE
    tone = np.exp(-2j * np.pi * (np.cumsum(steps) - steps))
    assert abs(oscillator(core, 3000, zip(starts.tolist(), words, strict=True)) - tone).max() < 1e-3


@pytest.mark.parametrize("spur_db", [40, 75, pytest.param(100, marks=pytest.mark.slow)])
def test_no_spur_passes_the_certificate_and_the_worst_comes_near_it(spur_db):
    """A whole period is one FFT, so each spur has a bin of its own."""
    core = built(mixer(spur_db=spur_db, resolution=RATE / 2**22, tune=[-24000, 24000]), data=WIDE)
    certified, levels = core.certificate["lo_spurs"].worst, []
    for cycles in (1, 3, 4097, 5461, 8191, -2049):
        for finer in (0, 3):
            period = 2**14 << finer
            word = core.word(lo_frequency=RATE * cycles / period)
            lines = abs(np.fft.fft(oscillator(core, period, [(0, word)])))
            levels.append(20 * np.log10(lines[-cycles] / np.delete(lines, -cycles).max()))
    assert spur_db <= certified <= min(levels) < certified + 20


def test_a_quarter_of_the_rate_is_exact_and_needs_no_multiplier():
    core = built({"name": "lo", "mixer": {"frequency": RATE / 4}})
    assert core.model().run([5, 6, 7, 8, 9]).tolist() == [5, -6j, -7, 8j, 9]
    assert core.estimate.dsp == core.estimate.bram == 0


def test_a_real_output_is_the_real_part():
    data, x = {"complex": True, "headroom_bits": 1}, np.arange(-900, 900) * (20 + 9j)
    both, real = (built(mixer(output=output), data=data) for output in ("complex", "real"))
    assert np.array_equal(both.model().run(x).real, real.model().run(x))


def test_several_samples_a_clock_give_the_same_samples():
    x = np.random.default_rng(2).integers(-30000, 30000, 301)
    one, three = (built(mixer(), samples_per_clock=count) for count in (1, 3))
    retunes, model = [(150, one.word(lo_frequency=-4000))], three.model()
    parts = model.run(x[:100]), model.run(x[100:], [(50, retunes[0][1])])
    assert np.array_equal(np.concatenate(parts), one.model().run(x, retunes))


@pytest.mark.parametrize(
    ("stages", "message"),
    [
        ([down(4), mixer(frequency=7000)], "stage lo: mixer.frequency must lie within half this"),
        ([mixer(tune=[0, 500])], r"stage lo: mixer.tune = \[0, 500\] must include 1000 Hz"),
        ([mixer(resolution=1e-12)], "stage lo: mixer.resolution must be from 1.71e-10 to 12000 Hz"),
        ([mixer() | {"tuning": {"cutoff": [1, 2]}}], "a mixer is tuned by mixer.tune"),
        ([LOWPASS | mixer()], r"stages\[0\].mixer does not go with filter: give it a stage of its"),
        ([{"name": "lo"}], "filter is missing: add it, or add mixer, decimate or interpolate"),
    ],
)
def test_a_wrong_mixer_is_refused_with_its_stage_and_the_mend(stages, message):
    with pytest.raises(iirforge.InputError, match=message):
        iirforge.build(spec_of(*stages))


@pytest.mark.parametrize("noise_lsb", [0.3, 2])
def test_a_coarse_mixer_can_end_a_core_that_has_a_noise_target(noise_lsb):
    core = built(mixer(), mixer(spur_db=30) | {"name": "b"}, data={"noise_lsb": noise_lsb})
    assert core.certificate.holds and core.certificate["noise"].limit == noise_lsb
