"""A build that would take too long, or too much memory, is refused before it does."""

import numpy as np
import pytest

import iirforge
from iirforge.io import store
from iirforge.model import effort
from support.cores import small_spec

pytestmark = pytest.mark.uncached

STEEP = {"kind": "lowpass", "family": "butterworth", "order": 24, "passband_edge": 1e8}


def test_work_is_refused_before_it_is_done():
    done = []
    with effort.limited(1) as meter, pytest.raises(effort.ExceededError) as excess:
        for item in effort.each(range(1000), 1000):
            effort.spend(1e9)
            done.append(item)
    assert done == [0] and meter.spent == 1e9 and excess.value.resource == "time"
    with effort.limited(1), pytest.raises(effort.ExceededError, match="memory"):
        effort.spend(1, 1e9)
    with effort.limited(2):
        effort.spend(1e11, 1e9)
        assert effort.within(0.7) and not effort.within(0.6)


def test_a_remembered_call_is_made_once_and_counted_each_time():
    calls = []
    work = effort.remembered(lambda key: calls.append(key) or effort.spend(1e9) or 2 * key)
    with effort.limited(1) as meter:
        assert [work(1), work(2), work(1)] == [2, 4, 2]
    assert calls == [1, 2] and meter.spent == 3e9


@pytest.mark.slow
def test_a_filter_with_hundreds_of_states_is_refused_with_its_size():
    edges = np.linspace(20, 480, 16).tolist()
    wanted = STEEP | {"kind": "multiband", "passband_edge": edges}
    with pytest.raises(iirforge.UnreachableError, match=r"1 GB of memory, .* has 384 states; "):
        iirforge.build({"name": "many", "sample_rate": 1000, "filter": wanted})


def test_the_key_effort_lets_a_refused_build_go_on(monkeypatch):
    usual = iirforge.build(small_spec())._design
    monkeypatch.setattr(effort, "_NANOSECONDS", 1e7)
    with pytest.raises(iirforge.UnreachableError, match=r"2 minutes .* with effort = \d+ or above"):
        iirforge.build(small_spec())
    allowed = iirforge.build(small_spec() | {"effort": 1e4})._design
    assert allowed.arithmetic == usual.arithmetic and '"effort"' in store.dumps(allowed)


@pytest.mark.slow
def test_a_narrow_band_in_blocks_of_eight_is_built_and_proved():
    wanted = {"kind": "bandpass", "family": "elliptic", "ripple_db": 1, "attenuation_db": 40}
    wanted |= {"passband_edge": [197.5e6, 202.5e6], "stopband_edge": [195e6, 205e6]}
    keys = {"name": "narrow", "sample_rate": 1250e6, "filter": wanted, "data": {"input_bits": 8}}
    hardware = {"clock": 156.25e6, "device": "xilinx", "retune_clocks": 4096}
    core = iirforge.build(keys | {"tuning": {"centre": [50e6, 550e6]}, "hardware": hardware})
    assert core.certificate.holds and core.certificate.retuning.holds
    for hz, least, most in ((400e6, 88, 101), (408e6, 0, 2)):
        x = np.rint(100 * np.cos(2 * np.pi * hz / 1250e6 * np.arange(40_000))).astype(int)
        y = core.model().run(x, [(0, core.word(centre=400e6))])
        assert least <= abs(y[30_000:]).max() <= most
