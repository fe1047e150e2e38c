"""The `bessel` and `rc` families, against SciPy."""

import numpy as np
import pytest
from scipy import optimize, signal

import iirforge
from iirforge.model.errors import InputError, UnreachableError
from support.cores import QUICK, levels_db, moved, system, tangent_ratio, with_hardware
from support.random_cores import attacked

RATE = 1000
HZ = np.geomspace(0.5, 499, 300)
HALF_POWER_DB = -10 * np.log10(2)


def spec(family, order=4, kind="lowpass", edge=50, keys=(), **tables):
    own = {"kind": kind, "family": family, "order": order, "passband_edge": edge} | dict(keys)
    own = {key: value for key, value in own.items() if value is not None}
    return {"name": "gentle", "sample_rate": RATE, "filter": own} | tables


def scipys(family, order, edges, kind):
    if family == "bessel":
        zpk = signal.bessel(order, edges, kind, norm="mag", fs=RATE, output="zpk")
    else:
        pole, at = (2 ** (1 / order) - 1) ** -0.5, np.tan(np.pi * np.array(edges) / RATE)
        move = signal.lp2lp_zpk if kind == "lowpass" else signal.lp2hp_zpk
        zpk = signal.bilinear_zpk(*move([], [-pole] * order, pole**order, at), 0.5)
    return signal.freqz_zpk(*zpk, HZ, fs=RATE)[1]


def built(core, word):
    a, b, c, d = system(core, word)
    z = np.exp(2j * np.pi * HZ / RATE)[:, None, None]
    return (c @ np.linalg.solve(z * np.eye(len(a)) - a, b) + d)[:, 0, 0]


def half_power(core, word, low, high):
    return optimize.brentq(lambda hz: levels_db(core, word, [hz])[0] - HALF_POWER_DB, low, high)


@pytest.mark.parametrize("kind", ["lowpass", "highpass"])
@pytest.mark.parametrize("family", ["bessel", "rc"])
def test_every_order_is_scipys_filter_in_floating_point(family, kind):
    # A fixed filter's edge has a margin of 0.025 % for the coefficients' rounding.
    edge = moved(50, np.exp(2.5e-4 if kind == "lowpass" else -2.5e-4), RATE)
    for order in (1, 2, 5, 24):
        sos = iirforge.design(spec(family, order, kind)).sos()
        found = signal.freqz_sos(sos, HZ, fs=RATE)[1]
        assert abs(found - scipys(family, order, edge, kind)).max() < 1e-9


@pytest.mark.parametrize(("family", "kind"), [("bessel", "lowpass"), ("rc", "highpass")])
def test_a_tuned_core_keeps_the_edge_the_shape_and_the_phase(family, kind):
    core = iirforge.build(spec(family, 3, kind, tuning={"cutoff": [10, 300], "tolerance": 0.02}))
    assert core.certificate.holds and core.certificate.retuning.holds
    assert core.certificate["deviation"].limit == 0.02
    for hz in (10, 33.3, 300):
        edge = half_power(core, word := core.word(cutoff=hz), 1, 450)
        assert 1 <= tangent_ratio(edge, hz, RATE) ** (1 if kind == "lowpass" else -1) <= 1.02
        wanted = scipys(family, 3, edge, kind)
        assert (abs(built(core, word) - wanted) / np.maximum(abs(wanted), 10**-1.5)).max() < 0.005


@pytest.mark.parametrize(("family", "most"), [("bessel", 0.01), ("rc", 0)])
def test_a_step_hardly_overshoots(family, most):
    y = iirforge.build(spec(family, edge=5)).model().run(np.full(1000, 20000))
    assert y[-1] == 20000 and y.max() <= 20000 * (1 + most)


@pytest.mark.parametrize(
    ("given", "error", "message"),
    [
        (spec("rc", None), InputError, "filter.order is missing: add it, since"),
        (spec("bessel", 3, tuning={"method": "mnr"}), InputError, "would not keep its shape"),
        (
            spec("bessel", 2, keys={"stopband_edge": 200, "attenuation_db": 30}),
            UnreachableError,
            "order 2 of the bessel family reaches 22.6 dB .* set filter.order = 3",
        ),
    ],
)
def test_refusals(given, error, message):
    with pytest.raises(error, match=message):
        iirforge.build(given)


BAND = {"centre": [100, 200], "bandwidth": [20, 60], "tolerance": 0.02}
TUNED = {"cutoff": [10, 100], "tolerance": 0.02}
OTHERS = {
    "mask": spec("bessel", 3, keys={"stopband_edge": 200, "attenuation_db": 30}, tuning=TUNED),
    "bandpass": spec("bessel", 2, "bandpass", [130, 170], tuning=BAND),
    "bandstop": spec("rc", 2, "bandstop", [130, 170]),
    "one-sided": spec("bessel", 2, "bandpass", [130, 170], {"complex": True}, tuning=BAND),
    "multiband": spec("rc", 2, "multiband", [100, 200, 300]),
    "blocks": spec("rc", 2, tuning=TUNED, hardware={"samples_per_clock": 2}),
    "fast": spec("bessel", 2, edge=2e4, tuning={"cutoff": [1e4, 4e4]}, hardware={"clock": 1e8})
    | {"sample_rate": 1e8},
    "bank": spec(
        "bessel", tuning=TUNED | {"prototypes": [{"family": "rc"}, {"family": "rc", "order": 1}]}
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", OTHERS)
def test_the_other_kinds_of_core_hold_and_are_bit_exact(name):
    core = iirforge.build(OTHERS[name])
    assert core.certificate.holds and core.certificate.retuning.holds
    assert core.certificate["deviation"].worst <= 0.02
    assert core.verify(samples=200, simulator=QUICK).passed


@pytest.mark.slow
def test_equal_poles_run_on_one_multiplier_and_withstand_the_attacks():
    core = iirforge.build(spec("rc", tuning=TUNED))
    assert max(attacked(core, 400)) <= 1
    machine = with_hardware(core, clocks_per_sample=400, channels=2)
    assert machine.verify(samples=60, simulator=QUICK).passed
