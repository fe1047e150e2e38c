"""Several channels at several samples a clock, where each beat is of one channel."""

from functools import cache
from itertools import pairwise

import numpy as np
import pytest
from scipy import signal

import iirforge
from iirforge.flow.hardware_settings import hardware
from iirforge.flow.pace import samples_per_clock
from iirforge.hdl.schedule.choice import expected_mhz
from support.cores import QUICK, noise, small_spec, with_hardware

FIRST = {"family": "butterworth", "order": 1, "stopband_edge": None, "ripple_db": 3}
SPEC = small_spec(filter=FIRST, tuning={"cutoff": [50, 300], "tolerance": 0.1})


@cache
def three():
    keys = {"channels": 3, "samples_per_clock": 4, "per_channel_tuning": True}
    return iirforge.build(SPEC | {"hardware": keys})


def test_each_channel_is_the_core_of_one_however_the_calls_and_the_words_fall():
    core, rng = three(), np.random.default_rng(0)
    x, count = noise(core, (203, 3)), core._design.arithmetic.register.count
    starts = np.sort(rng.integers(203, size=60)).tolist()
    retunes = [
        (at, int(rng.integers(count)), *[at % 3] * (i % 5 > 0)) for i, at in enumerate(starts)
    ]
    model, parts = core.model(), []
    for start, end in pairwise([0, 2, 2, 3, 10, 16, 78, 79, 82, 160, 203]):
        due = [(at - start, *rest) for at, *rest in retunes if start <= at < end]
        while due and due[0][0] == 0:
            model.tune(*due.pop(0)[1:])
        parts.append(model.run(x[start:end], due))
    for channel, y in enumerate(np.concatenate(parts).T):
        own = [(-(-at // 4) * 4, word) for at, word, *aim in retunes if aim in ([], [channel])]
        whole = with_hardware(core).model().run(np.append(x[:, channel], 0), own)
        assert np.array_equal(y, whole[:203])


def test_each_channel_follows_scipy_at_its_own_word():
    core = three()
    x, words = noise(core, (301, 3)) // 2, [core.word(cutoff=hz) for hz in (50, 120, 300)]
    y = core.model().run(x, [(0, word, channel) for channel, word in enumerate(words)])
    for channel, word in enumerate(words):
        wanted = signal.sosfilt(iirforge.design(SPEC).sos(word), x[:, channel])
        assert abs(y[:, channel] - wanted).max() < 0.02 * abs(wanted).max()


@pytest.mark.parametrize(("channels", "clock", "pace"), [(4, 4000, (1, 4)), (4, 1500, (3, 4))])
def test_a_beat_holds_as_many_samples_as_all_channels_bring(channels, clock, pace):
    spec = iirforge.Spec(**SPEC, hardware={"channels": channels, "clock": clock})
    assert (samples_per_clock(spec), hardware(spec).clocks_per_sample) == pace


@pytest.mark.slow
def test_channels_in_beats_meet_their_clock_and_are_bit_exact():
    keys = {"name": "beats", "sample_rate": 5e7, "filter": SPEC["filter"] | {"passband_edge": 5e6}}
    keys |= {"tuning": {"cutoff": [2e6, 9e6], "tolerance": 0.1}, "data": {"input_bits": 10}}
    pace = {"clock": 1e8, "channels": 6, "per_channel_tuning": True}
    core = iirforge.build(keys | {"hardware": pace})
    design = core._design
    assert design.notes[0].startswith("Form: blocks of 3 samples, because")
    assert expected_mhz(design.arithmetic, design.hardware) >= 100
    outcome = core.verify(simulator=QUICK, samples=150)
    assert outcome.passed and outcome.stalls and outcome.retunes, outcome
