"""`data.max_gain_db` with controllers: an integrator parts two runs, and others count in one."""

from functools import cache

import numpy as np
import pytest
from scipy import signal

import iirforge
from iirforge.sim.bitexact.probe import Probe
from support.cores import QUICK
from support.random_chains import RATE, exact, family

VOLUME = {"filter": family("lowpass", 1, 400), "tuning": {"gain_db": [-12, 12]}}
PI = {"filter": {"kind": "pid", "kp": 1, "ki": 20}, "tuning": {"kp": [0, 30], "ki": [0, 200]}}
PD = {"filter": {"kind": "pid", "kp": 1, "kd": 1e-3}, "tuning": {"kp": [0, 4], "kd": [0, 4e-3]}}
LEAKY = {"filter": {"sos": [[0.51, -0.49, 0, 1, -0.99, 0]]}, "output_range": [-1800, 1900]}
STAGES = {"a": VOLUME, "b": VOLUME, "c": VOLUME, "pi": PI, "pd": PD, "leaky": LEAKY}


def keys(*names, limit=7, **data):
    return {
        "name": "limited",
        "sample_rate": RATE,
        "data": {"input_bits": 12, "max_gain_db": limit} | data,
        "stages": [STAGES[name] | {"name": name} for name in names],
    }


@cache
def parted():
    return iirforge.build(keys("a", "pi", "b", "c", output_bits=14, headroom_bits=2))


def test_a_lone_integrator_is_in_no_run_and_is_built_as_without_the_limit():
    alone = {"name": "pi", "sample_rate": RATE} | PI
    core, free = iirforge.build(alone | {"data": {"max_gain_db": 0}}), iirforge.build(alone)
    assert core._design.arithmetic == free._design.arithmetic
    assert core.word(kp=30, ki=200) == free.word(kp=30, ki=200)
    assert "does not limit this controller" in str(core)


@pytest.mark.slow
def test_an_integrator_ends_one_run_and_begins_another(tmp_path):
    parted().save(tmp_path)
    core = iirforge.load(tmp_path)
    assert core.word(a_gain_db=7, pi_kp=30, pi_ki=200, b_gain_db=4, c_gain_db=3)
    with pytest.raises(iirforge.InputError, match="8 dB through a gain_db, and"):
        core.word(a_gain_db=8, pi_kp=0.01, pi_ki=0)
    with pytest.raises(iirforge.InputError, match="8 dB through b gain_db to c gain_db, and"):
        core.word(a_gain_db=-12, b_gain_db=4, c_gain_db=4)
    assert "LSB, apart from an integrator's drift" in core.certificate.assurance
    assert "silence" not in core.certificate.assurance


@pytest.mark.slow
def test_the_run_after_an_integrator_has_room_for_all_that_it_holds():
    """The integrator stops at 4 times full scale, which 7 dB takes past the usual clamp of 4."""
    core, model = parted(), parted().model()
    word = core.word(pi_kp=0, pi_ki=200, b_gain_db=7, c_gain_db=-12)
    y = model.run(np.full(300, -2048), [(0, word)])
    assert y[-1] == pytest.approx(-8192 * 10 ** (-5 / 20), rel=0.05)


@pytest.mark.slow
def test_errors_before_an_integrator_meet_its_gain_and_both_runs():
    core, rng = parted(), np.random.default_rng(0)
    word = core.word(a_gain_db=-12, pi_kp=30, pi_ki=0, b_gain_db=4, c_gain_db=3)
    x, model = rng.integers(-200, 200, 3000), core.model()
    error = model.run(x, [(0, word)]) - exact(core._design).run(x, [(0, word)])
    noise, bound = (core.certificate[name].worst for name in ("noise", "rms_error"))
    assert 0.28 < np.sqrt(np.mean(error**2)) <= noise < bound < 2.5 and not model.saturated


@pytest.mark.slow
def test_beyond_the_limit_only_the_clamps_are_passed_and_the_hardware_agrees():
    core, rng = parted(), np.random.default_rng(0)
    arithmetic, register = core._design.arithmetic, core._design.arithmetic.register
    ends = ({f.name: f.codes[-(rng.random() < 0.8)] for f in register.fields} for _ in range(60))
    retunes = zip(range(0, 3000, 50), map(register.pack, ends), strict=True)
    nodes = Probe(arithmetic).run(np.repeat(rng.choice([-2048, 2047], 100), 30), retunes)
    beyond = {n for n, v in nodes.items() if abs(v).max() > -arithmetic.formats[n].lowest}
    clamps = {name for cut in core.certificate.gain_limit.cuts for name in cut}
    assert {"pi_y", "b_y"} <= beyond <= clamps | {"pi_pid_sum_next", "y"}
    for name, values in nodes.items():
        step = 2.0 ** -arithmetic.formats[name].frac_bits
        assert abs(values).max() * step <= core.certificate.bounds[name].peak
    assert core.verify(simulator=QUICK, samples=120).passed


@pytest.mark.slow
@pytest.mark.parametrize("name", ["pd", "leaky"])
def test_a_controller_with_a_finite_gain_counts_in_its_run(name):
    core, floating = iirforge.build(keys(name, "a", limit=9)), iirforge.design(keys(name, "a"))
    rng, refused = np.random.default_rng(0), 0
    for kp, kd, gain in rng.uniform([0, 0, -4], [2, 2e-3, 8], (20, 3)).tolist():
        settings = {"a_gain_db": gain} | ({"pd_kp": kp, "pd_kd": kd} if name == "pd" else {})
        sos = floating.sos(floating.word(**settings | {"a_gain_db": 0}))
        levels = [20 * np.log10(abs(signal.freqz_sos(row[None], 4096)[1])) for row in sos]
        levels.append(np.full(4096, gain))
        most = max(sum(levels[i:j]).max() for i in range(3) for j in range(i + 1, 4))
        if most > 9.2:
            refused += 1
            with pytest.raises(iirforge.InputError, match=f"through {name}"):
                core.word(**settings)
        elif most < 9:
            assert core.word(**settings) == floating.word(**settings)
    assert 2 < refused < 18 and "so silence in ends in zero out" in core.certificate.assurance
    model = core.model()
    model.run(rng.integers(-2048, 2048, 300), [(0, 2**core._design.arithmetic.register.bits - 1)])
    assert model.saturated and not model.run(np.zeros(3000, int))[2000:].any()
