"""Controllers at a sample a clock, whose loops but the integrator's look ahead."""

from functools import cache

import numpy as np
import pytest
from scipy import signal

import iirforge
from iirforge.hdl.schedule.choice import expected_mhz
from iirforge.model.forms.form import Form
from iirforge.model.tuning.reference import Reference
from iirforge.quant.lag import lag
from iirforge.sim.bitexact.probe import Probe
from support.cores import QUICK, noise, system
from support.forms import in_form

RATE, LIMITS = 100e6, (-12000, 20000)
SOS = [[1.01, -0.99, 0, 1, -1, 0], np.hstack(signal.iirnotch(0.2, 2)).tolist()]


def spec(cutoff, **hardware):
    """Describe a PID with that derivative's cutoff, or with None a PI section and a notch."""
    keys = {"name": "loop", "sample_rate": RATE, "data": {"output_range": LIMITS}}
    keys |= {"filter": {"sos": SOS}, "hardware": hardware}
    if cutoff:
        keys["filter"] = {"kind": "pid", "kp": 2, "ki": 1e6, "kd": 0.4 / cutoff}
        keys["filter"]["derivative_cutoff"] = cutoff
        keys["tuning"] = {"kp": [0, 16], "ki": [0, 1e7], "kd": [0, 1 / cutoff]}
    return keys


@cache
def fast(cutoff):
    return iirforge.build(spec(cutoff, clock=RATE))


def response(core, word, hertz):
    a, b, c, d = system(core, word)
    z = np.exp(2j * np.pi * hertz / RATE)[:, None, None]
    return (c @ np.linalg.solve(z * np.eye(len(a)) - a, b) + d)[:, 0, 0]


@pytest.mark.parametrize(
    "cutoff", [7e6, *(pytest.param(f, marks=pytest.mark.slow) for f in (3e4, 45e6))]
)
def test_a_derivative_that_looks_ahead_is_scipys_at_the_images_of_its_pole_too(cutoff):
    core, slow = fast(cutoff), 1 / (2 * np.pi * cutoff)
    design, word = core._design, core.word(kp=0, ki=0)
    assert "look-ahead" in str(core) and lag(design) == 0 and core.certificate.holds
    assert expected_mhz(design.arithmetic, design.hardware) >= 100
    assert design.arithmetic.register == iirforge.build(spec(cutoff))._design.arithmetic.register
    hertz = np.append(np.geomspace(100, 1e6, 50), RATE * np.arange(1, 601) / 1200)
    wanted = signal.bilinear([core.settings(word)["kd"], 0], [slow, 1], RATE)
    error = abs(response(core, word, hertz) / signal.freqz(*wanted, hertz, fs=RATE)[1] - 1).max()
    stated = core.certificate["deviation"].worst
    assert -20 * np.log10(1 - error) == pytest.approx(stated, rel=0.01)


@pytest.mark.slow
def test_sections_behind_an_integrator_look_ahead_and_rest_on_its_limit():
    core, hertz = fast(None), np.geomspace(100, 8e6, 100)
    wanted = signal.freqz_sos(SOS, hertz, fs=RATE)[1]
    assert "look-ahead" in str(core) and abs(response(core, 0, hertz) / wanted - 1).max() < 0.0023
    y = core.model().run([15_000] * 2000 + [-500])
    assert (y[1000:2000] == LIMITS[1]).all() and y[-1] < LIMITS[1]


@pytest.mark.slow
@pytest.mark.parametrize("cutoff", [3e4, 7e6])
def test_a_steady_error_leaves_nothing_of_the_derivative(cutoff):
    core = fast(cutoff)
    x = np.concatenate([noise(core, 100), np.full(20_000, -12345)])
    y = core.model().run(x, [(0, core.word(kp=0, ki=0, kd=1 / cutoff))])
    assert y[:100].any() and not y[-1000:].any()


@pytest.mark.slow
@pytest.mark.parametrize("cutoff", [3e4, 7e6, None])
def test_the_bounds_hold_through_the_limits_and_the_hardware_is_bit_exact(cutoff):
    core, rng = fast(cutoff), np.random.default_rng(1)
    arithmetic = core._design.arithmetic
    levels = rng.choice([-32768, 32767, -40, 3, 700], 150)
    x = np.append(np.repeat(levels, rng.choice([1, 2, 150], 150)), noise(core, 3000) >> 5)
    starts = range(0, len(x), 61) if cutoff else ()
    retunes = [(i, int(rng.integers(1 << arithmetic.register.bits))) for i in starts]
    limits = dict.fromkeys(["y", "pid_sum_next", "pid_out"], LIMITS)
    exact = Reference(arithmetic.graph, arithmetic.register, arithmetic.law.values, limits)
    error = abs(core.model().run(x, retunes) - exact.run(x, retunes)).max()
    assert 0.4 < error <= core.certificate["rounding"].worst < 1
    for node, peak in Probe(arithmetic).peaks(x, retunes).items():
        assert peak <= core.certificate.bounds[node].peak
    assert core.verify(simulator=QUICK, samples=300).passed


def test_a_controller_takes_one_sample_a_clock_at_most():
    with pytest.raises(iirforge.UnreachableError, match="integrator must clamp at every sample"):
        iirforge.build(spec(7e6, samples_per_clock=2))


def leaky(pole, delays, limits):
    """Build a PI section whose integrator has that `pole`, with its leak looking ahead."""
    sos = [[0.5 + 20 * (1 - pole), -0.5 * pole, 0, 1, -pole, 0]]
    keys = {"name": "leak", "sample_rate": RATE, "filter": {"sos": sos}}
    keys["data"] = {"input_bits": 12, "output_range": limits}
    return in_form(keys, Form("look-ahead", delays)), sos


@pytest.mark.slow
@pytest.mark.parametrize(
    ("pole", "delays", "limits"),
    [(0.9, 5, (0, 99)), (0.99, 4, (-900, 1500)), (0.99999, 3, (-9, 9))],
)
def test_a_leak_that_looks_ahead_is_scipys_and_keeps_its_bounds_at_the_limits(pole, delays, limits):
    (core, sos), rng = leaky(pole, delays, limits), np.random.default_rng(2)
    arithmetic, hertz = core._design.arithmetic, np.geomspace(1, RATE / 2, 300)
    error = abs(response(core, 0, hertz) / signal.freqz_sos(sos, hertz, fs=RATE)[1] - 1).max()
    assert -20 * np.log10(1 - error) <= 1.01 * core.certificate["deviation"].worst <= 0.0202
    x = np.repeat(rng.choice([-2048, 2047, -3, 1, 40], 400), rng.choice([1, 2, 3, 40], 400))
    clamps = dict.fromkeys(["y", "pid_sum_next"], limits)
    exact = Reference(arithmetic.graph, arithmetic.register, arithmetic.law.values, clamps)
    assert abs(core.model().run(x) - exact.run(x)).max() <= core.certificate["rounding"].worst < 1
    for node, peak in Probe(arithmetic).peaks(x).items():
        assert peak <= core.certificate.bounds[node].peak
    y = core.model().run([2047] * 2000 + [-2047])
    assert (y[1000:2000] == limits[1]).all() and y[-1] < limits[1]


@pytest.mark.slow
def test_a_leaky_integrator_takes_look_ahead_for_its_clock_and_is_bit_exact():
    keys = {"name": "leak", "sample_rate": 8e7, "filter": {"sos": [[0.01, 0, 0, 1, -0.99, 0]]}}
    data = {"input_bits": 14, "output_range": [-3000, 5000]}
    core = iirforge.build(keys | {"data": data, "hardware": {"clock": 8e7}})
    assert "look-ahead" in str(core) and core.certificate.holds
    assert core.verify(simulator=QUICK, samples=150).passed


def test_a_fast_leak_is_refused_more_delays_than_are_proved():
    with pytest.raises(iirforge.UnreachableError, match="only 5 delays are proved"):
        leaky(0.9, 6, (0, 99))
