"""`tuning.gain_db` on a controller: it multiplies the error, and leaves the limits as they are."""

from functools import cache

import numpy as np
import pytest
from scipy import signal

import iirforge
from iirforge.sim.bitexact.probe import Probe
from support.cores import QUICK, with_hardware
from support.random_chains import RATE, exact, family

LOW, HIGH = -1500, 1800
PID = {"kind": "pid", "kp": 0.5, "ki": 40, "kd": 1e-3, "derivative_cutoff": 100}
OWN = {"sos": [[0.52, -0.48, 0, 1, -1, 0], *signal.butter(2, 200, fs=RATE, output="sos").tolist()]}
TABLES = {
    "pid": {"filter": PID, "tuning": {"kp": [0, 2], "ki": [0, 100], "gain_db": [-20, 12]}},
    "own": {"filter": OWN, "tuning": {"gain_db": [-20, 12]}},
    "pd": {"filter": PID | {"ki": 0}, "tuning": {"gain_db": [-20, 12]}},
}


def keys(kind, **data):
    data |= {"input_bits": 12, "output_range": [LOW, HIGH]}
    return {"name": "loop", "sample_rate": RATE, "data": data} | TABLES[kind]


@cache
def built(kind):
    return iirforge.build(keys(kind))


@pytest.mark.parametrize("gain_db", [-20, 0, 12])
def test_at_any_gain_the_output_reaches_each_limit_and_leaves_it_at_once(gain_db):
    core = built("own")
    model, word = core.model(), core.word(gain_db=gain_db)
    for error, limit in ((2000, HIGH), (-2000, LOW)):
        assert model.run(np.full(3000, error), [(0, word)])[-1] == limit
        assert model.run(np.full(3, -error))[-1] != limit


@pytest.mark.slow
def test_it_scales_scipys_controller_and_its_field_is_the_last():
    core, x = built("pid"), np.random.default_rng(0).integers(-40, 41, 400)
    word = core.word(kp=1, ki=20, gain_db=7.5)
    assert word == iirforge.design(keys("pid")).word(kp=1, ki=20, gain_db=7.5)
    gains, w = core.settings(word), 2 * np.pi * 100
    assert [*gains] == ["kp", "ki", "gain_db"]
    terms = ([gains["kp"]], [1]), ([gains["ki"]], [1, 0]), ([1e-3, 0], [1 / w, 1])
    wanted = sum(signal.lfilter(*signal.bilinear(*term, RATE), x) for term in terms)
    assert abs(core.model().run(x, [(0, word)]) - 10 ** (7.5 / 20) * wanted).max() < 1.5
    assert core.settings(core.certificate.bounds["y"].word)["gain_db"] == 12


@pytest.mark.slow
def test_a_change_of_gain_keeps_what_was_integrated_and_nothing_drifts():
    core, rng = built("pid"), np.random.default_rng(0)
    model = core.model()
    held = model.run(np.repeat([100, 0], 200))[-1]
    retunes = [(at, core.word(gain_db=rng.uniform(-20, 12))) for at in range(100)]
    assert held > 700 and (model.run(np.zeros(100, int), retunes) == held).all()
    x = np.append(np.tile([1, 1, 1, -3], 50_000), np.zeros(200, int))
    assert model.run(x, [(0, core.word(gain_db=-13.7))])[-1] == held
    assert [c.worst for c in core.certificate.checks if c.name == "drift"] == [0]


@pytest.mark.slow
@pytest.mark.parametrize("kind", TABLES)
def test_hostile_words_keep_the_bounds_in_every_model(kind):
    core, rng = built(kind), np.random.default_rng(0)
    design, certificate = core._design, core.certificate
    arithmetic, register = design.arithmetic, design.arithmetic.register
    assert certificate.holds and certificate.retuning.holds
    x = np.repeat(rng.choice([-2048, -90, 3, 90, 2047], 200), rng.integers(1, 30, 200))
    retunes = [
        (at, register.pack({f.name: f.codes[-rng.integers(2)] for f in register.fields}))
        for at in range(0, len(x), 7)
    ]
    for name, peak in Probe(arithmetic).peaks(x, retunes).items():
        assert peak <= certificate.bounds[name].peak
    y = core.model().run(x, retunes)
    assert abs(y - exact(design).run(x, retunes)).max() <= certificate["rounding"].worst < 1
    assert abs(y - iirforge.design(keys(kind)).model().run(x, retunes)).max() < 8
    clocks = 1 if kind == "pid" else 300
    outcome = with_hardware(core, clocks_per_sample=clocks).verify(simulator=QUICK, samples=60)
    assert outcome.passed, outcome


@pytest.mark.slow
def test_the_drift_of_an_earlier_stage_grows_with_the_gain():
    loop = {"name": "loop", "filter": PID, "tuning": {"gain_db": [0, 20]}}
    stages = [{"name": "lp", "filter": family("lowpass", 1, 300)}, loop]
    core = iirforge.build({"name": "late", "sample_rate": RATE, "stages": stages})
    lp = core._design.stages[0]
    step = 2.0 ** (16 - lp.arithmetic.formats["y"].frac_bits)  # In LSB. It keeps half steps.
    error = lp.certificate["rounding"].worst * step
    assert core.certificate["drift"].worst == pytest.approx(error * 10 * 40 / RATE, rel=0.02)


@pytest.mark.slow
def test_a_fast_controller_takes_it_too():
    wanted = PID | {"ki": 1e6, "kd": 1e-8, "derivative_cutoff": 1e7}
    fast = keys("pd") | {"filter": wanted, "sample_rate": 1e8, "hardware": {"clock": 1e8}}
    core, x = iirforge.build(fast), np.random.default_rng(0).integers(-90, 91, 300)
    assert "look-ahead" in str(core).partition("Form:")[2]
    word = core.word(gain_db=6)
    wanted = signal.sosfilt(iirforge.design(fast).sos(word), x)
    assert abs(core.model().run(x, [(0, word)]) - wanted).max() < 4
    assert core.verify(simulator=QUICK, samples=60).passed
