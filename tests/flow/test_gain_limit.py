"""`data.max_gain_db`: what it saves, what it promises, and what happens beyond it."""

from functools import cache

import numpy as np
import pytest
from scipy import signal

import iirforge
from iirforge.model.tuning.reference import Reference
from iirforge.sim.bitexact.probe import Probe
from support.cores import QUICK, with_hardware

FULL_RANGE = {"kind": "peaking", "frequency": 1000, "q": 1, "gain_db": 0}
FULL_RANGE |= {"tune": {"frequency": [20, 20000], "q": [0.4, 10], "gain_db": [-12, 12]}}
BOOST = {"kind": "peaking", "frequency": 3000, "q": 1, "gain_db": 0, "tune": {"gain_db": [-9, 9]}}


def spec(limit, **tables):
    data = {"max_gain_db": limit, "output_bits": 19, "headroom_bits": 3}
    return {"name": "eq", "sample_rate": 48000, "data": data} | tables


@cache
def equaliser(count):
    return iirforge.build(spec(15, filter={"bands": [FULL_RANGE] * count}))


@cache
def two_stages():
    first = {"name": "a", "filter": {"bands": [BOOST] * 2}}
    second = {"name": "b", "filter": {"bands": [BOOST]}, "tuning": {"gain_db": [-20, 6]}}
    keys = spec(10, stages=[first, second])
    return iirforge.build(keys | {"data": keys["data"] | {"complex": True}})


def state_bits(core):
    arithmetic = core._design.arithmetic
    return max(arithmetic.format(delay.name).bits for delay in arithmetic.graph.delays)


@pytest.mark.slow
def test_twelve_bands_are_no_wider_than_three():
    assert state_bits(equaliser(12)) == state_bits(equaliser(3)) <= 50
    assert equaliser(12).certificate.holds and equaliser(12).certificate.retuning.holds


@pytest.mark.slow
def test_past_the_limit_twelve_bands_clamp_never_wrap_and_fall_silent():
    core, rng = equaliser(12), np.random.default_rng(0)
    arithmetic, register = core._design.arithmetic, core._design.arithmetic.register
    loudest = register.word(**{f"band{n}_gain_db": 12 for n in range(1, 13)})
    ends = ({f.name: f.codes[-rng.integers(2)] for f in register.fields} for _ in range(100))
    retunes = [(0, loudest), *zip(range(600, 1600, 10), map(register.pack, ends), strict=True)]
    x = np.where(np.arange(1600) % 48 < 24, 32767, -32768)
    clamps = {name for cut in core.certificate.gain_limit.cuts for name in cut} | {"y"}
    nodes = Probe(arithmetic).run(x, retunes)
    beyond = {name for name, v in nodes.items() if abs(v).max() > arithmetic.formats[name].highest}
    assert len(beyond) > 6 and beyond <= clamps
    model = core.model()
    model.run(x, retunes)
    assert model.saturated and not model.run(np.zeros(40_000, int), [(0, loudest)])[30_000:].any()


@pytest.mark.slow
def test_within_the_limit_the_error_is_as_promised_and_nothing_clamps():
    core, rng = equaliser(12), np.random.default_rng(1)
    centres = np.geomspace(40, 16000, 12).tolist()
    settings = {f"band{n}_frequency": hz for n, hz in enumerate(centres, 1)}
    settings |= {f"band{n}_gain_db": gain for n, gain in enumerate(rng.uniform(-4, 8, 12), 1)}
    word, arithmetic, model = core.word(**settings), core._design.arithmetic, core.model()
    x = rng.integers(-9000, 9000, 6000)
    exact = Reference(arithmetic.graph, arithmetic.register, arithmetic.law.values)
    error = model.run(x, [(0, word)]) - exact.run(x, [(0, word)])
    noise, bound = (core.certificate[name].worst for name in ("noise", "rms_error"))
    assert 0.28 < np.sqrt(np.mean(error**2)) <= noise < bound < 3.5 and not model.saturated
    assert "replaces the usual bound of 1 LSB" in core.certificate.assurance


@pytest.mark.slow
def test_word_refuses_just_the_settings_in_which_some_run_passes_the_limit():
    core, rng, refused = two_stages(), np.random.default_rng(0), 0
    floating = iirforge.design(core._design.specification)
    for gains in np.round(rng.uniform(-8, 8, (25, 4)) * [1, 1, 1, 0.7], 1).tolist():
        names = "a_band1_gain_db", "a_band2_gain_db", "b_band1_gain_db", "b_gain_db"
        settings = dict(zip(names, gains, strict=True))
        sos = floating.sos(floating.word(**settings | {"b_gain_db": 0}))
        levels = [20 * np.log10(abs(signal.freqz_sos(row[None], 4096)[1])) for row in sos]
        levels.append(np.full(4096, gains[3]))
        most = max(sum(levels[i:j]).max() for i in range(4) for j in range(i + 1, 5))
        if most > 10.15:
            refused += 1
            with pytest.raises(
                iirforge.InputError, match=r"dB through [ab].* to .*max_gain_db is 10"
            ):
                core.word(**settings)
        elif most < 10.05:
            assert core.word(**settings) == floating.word(**settings)
    assert 2 < refused < 20


@pytest.mark.slow
def test_a_core_with_clamps_is_bit_exact():
    for clocks in (1, 900):
        core = with_hardware(two_stages(), clocks_per_sample=clocks)
        assert core.verify(simulator=QUICK, samples=20 + 200 // clocks).passed


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (spec(3, filter={"bands": [BOOST | {"gain_db": 6}]}), "after reset give a gain of 6 dB"),
        (spec(3, filter={"kind": "pid", "kp": 2, "kd": 1e-9}), "after reset give a gain of 6.02"),
        (spec(-1, filter={"bands": [BOOST]}), "max_gain_db must be greater than or equal to 0"),
    ],
)
def test_a_limit_that_cannot_be_kept_is_refused(keys, message):
    with pytest.raises(iirforge.InputError, match=message):
        iirforge.build(keys)
