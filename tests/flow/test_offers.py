"""What a refusal says is its real cause, and what it offers can be had."""

import re

import numpy as np
import pytest

import iirforge
from iirforge.hdl.schedule.choice import expected_mhz, schedule

ONE_POLE = {"sos": [[0.01, 0, 0, 1, -0.99, 0]]}
TWO = {"q": [0.5, 2], "gain_db": [-6, 6]}
PEAK = {"kind": "peaking", "frequency": 1e6, "q": 1, "gain_db": 0, "tune": {"gain_db": [-6, 6]}}


def spec(wanted, rate=100e6, clock=100e6, **tables):
    keys = {"name": "offer", "sample_rate": rate, "filter": wanted, "data": {"input_bits": 10}}
    return keys | {"hardware": {"clock": clock}} | tables


def drawn(seed):
    """A function from a clock to a specification, in which every frequency follows the clock."""
    rng = np.random.default_rng(seed)
    share = 10 ** rng.uniform(-4, -0.8)
    kind, order = rng.choice(["lowpass", "highpass", "notch"]), int(rng.integers(1, 3))
    tuned, iq = (rng.random(2) < 0.5).tolist()
    pace = [{"clocks_per_sample": 1}, {"clocks_per_sample": 2}, {"samples_per_clock": 2}][seed % 3]
    device = str(rng.choice(["ecp5", "xilinx"]))

    def at(clock):
        rate = clock * pace.get("samples_per_clock", 1) / pace.get("clocks_per_sample", 1)
        wanted = {"kind": str(kind), "family": "butterworth", "order": order}
        wanted |= {"passband_edge": share * rate}
        if kind == "notch":
            wanted = {"kind": "notch", "centre": share * rate, "bandwidth": share * rate / 4}
        tuning = {"cutoff": [0.8 * share * rate, 1.2 * share * rate], "tolerance": 0.05}
        hardware = pace | {"clock": clock, "device": device}
        data = {"input_bits": 10, "complex": iq}
        return spec(wanted, rate, data=data, hardware=hardware, tuning=tuning if tuned else {})

    return at


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(9))
def test_the_rate_on_offer_builds_and_so_does_any_lower_one(seed):
    at = drawn(seed)
    with pytest.raises(iirforge.UnreachableError, match="out of reach") as refusal:
        iirforge.build(at(600e6))
    best = 1e6 * float(re.search(r"best on offer is ([\d.]+) MHz", str(refusal.value))[1])
    assert "lower the clock and the sample rate" in str(refusal.value)
    for share in (1, *np.random.default_rng(seed).uniform([0.9, 0.5, 0.1], [1, 0.9, 0.5])):
        design = iirforge.build(at(share * best))._design
        assert expected_mhz(design.arithmetic, design.hardware) >= share * best / 1e6 - 1e-3


@pytest.mark.slow
def test_a_slow_signal_needs_only_a_lower_clock():
    with pytest.raises(iirforge.UnreachableError, match=r"lower the clock$") as refusal:
        iirforge.build(spec(ONE_POLE, rate=48e3, clock=600e6))
    best = 1e6 * float(re.search(r"best on offer is ([\d.]+) MHz", str(refusal.value))[1])
    assert iirforge.build(spec(ONE_POLE, rate=48e3, clock=best)).certificate.holds


@pytest.mark.slow
def test_a_notch_on_i_and_q_gets_the_delays_that_twice_the_multipliers_need():
    notch = {"kind": "notch", "centre": 10e6, "bandwidth": 2e6}
    core = iirforge.build(spec(notch, tuning={"cutoff": [8e6, 15e6]}, data={"complex": True}))
    assert expected_mhz(core._design.arithmetic, core._design.hardware) >= 100
    x = np.round(20000 * np.exp(-2j * np.pi * 0.12 * np.arange(600)))
    assert abs(core.model().run(x, [(0, core.word(cutoff=12e6))])[500:]).max() < 200


def test_a_one_pole_lowpass_takes_a_range_and_a_gain():
    tables = {"tuning": {"gain_db": [-6, 6]}, "data": {"output_range": [-100, 1000]}}
    core = iirforge.build(spec(ONE_POLE, hardware={}, **tables))
    x = np.repeat([300, 3000], 2000)
    y = core.model().run(x, [(0, core.word(gain_db=6))])
    assert core.certificate.holds and abs(y[1999] - 300 * 10**0.3) < 1 and y[-1] == 1000


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        (spec({"bands": [PEAK | {"tune": TWO}]}), r"\(section 1 depends on both band1_q and"),
        (spec(ONE_POLE, 2e8, data={"output_range": [0, 99]}), "output_range makes its slow pole"),
    ],
)
def test_a_refusal_names_what_has_no_faster_form(keys, cause):
    with pytest.raises(iirforge.UnreachableError, match=cause):
        iirforge.build(keys)


def test_no_clock_is_promised_for_more_multipliers_than_the_largest_part_has():
    lowpass = {"kind": "lowpass", "family": "butterworth", "order": 4, "passband_edge": 1e5}
    keys = spec(lowpass, 1e6, tuning={"cutoff": [5e4, 2e5], "tolerance": 0.1}, data={})
    fits, too_many = (
        iirforge.build(keys | {"hardware": {"clock": 1e6, "device": device}})
        for device in ("ecp5", "ice40")
    )
    needed = schedule(too_many._design.arithmetic, too_many._design.hardware).multipliers
    said = " ".join(str(too_many).split())
    assert "DOES NOT FIT any ice40" in said
    assert f"about {needed} DSP blocks, and the iCE40UP5K has 8" in said
    assert not re.search("estimated to reach|meet the clock", said)
    assert "estimated to reach" in str(fits) and "FIT" not in str(fits)
