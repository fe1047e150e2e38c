"""Every way to give a lowpass or highpass reaches 1e-9 of the sample rate."""

import numpy as np
import pytest
from scipy import signal

import iirforge
from iirforge.model.errors import InputError, UnreachableError
from support.cores import QUICK, system

RATE, EDGE = 1e9, 1.0
HZ = np.geomspace(0.1, 4, 9)
TUNED = {"cutoff": [EDGE, 2000], "tolerance": 0.05}
PLACED = {"kind": "lowpass", "passband_edge": EDGE}
NORMALISED = {"analogue": {"numerator": [1], "denominator": [1, 2**0.5, 1], "normalised": True}}
BUTTERWORTH = {"kind": "lowpass", "family": "butterworth", "order": 2, "passband_edge": 1e6}
B, A = (side.tolist() for side in signal.butter(2, 2 * np.pi * EDGE, analog=True))
SOS = signal.butter(2, 1000, fs=RATE, output="sos").tolist()

LOWPASSES = {
    "normalised": {"filter": NORMALISED | PLACED},
    "analogue": {"filter": {"analogue": {"numerator": B, "denominator": A}}},
    "band": {"filter": {"bands": [{"kind": "lowpass", "frequency": EDGE}]}},
    "lp2lp": {"filter": BUTTERWORTH, "transform": {"mapping": "lp2lp", "wt": EDGE}},
    "tuned sos": {"filter": {"sos": SOS, "passband_edge": 1000}, "tuning": TUNED},
    "tuned analogue": {"filter": NORMALISED | PLACED, "tuning": TUNED},
    "tuned band": {
        "filter": {"bands": [{"kind": "lowpass", "frequency": 9, "tune": {"frequency": [1, 20]}}]}
    },
    "bank": {
        "filter": NORMALISED | PLACED,
        "tuning": TUNED | {"prototypes": [BUTTERWORTH | {"passband_edge": 2}]},
    },
}
HIGHPASSES = {
    "normalised highpass": {"filter": NORMALISED | PLACED | {"kind": "highpass"}},
    "lp2hp": {"filter": BUTTERWORTH, "transform": {"mapping": "lp2hp", "wt": EDGE}},
}


def build(tables):
    return iirforge.build({"name": "low", "sample_rate": RATE} | tables)


def response(core, word):
    """Evaluate in z - 1, which keeps its digits so near to z = 1."""
    a, b, c, d = system(core, word)
    step = np.expm1(2j * np.pi * HZ / RATE)[:, None, None]
    return (c @ np.linalg.solve(step * np.eye(len(a)) - (a - np.eye(len(a))), b) + d)[:, 0, 0]


def marked(names):
    slow = ("tuned", "bank")
    return [pytest.param(n, marks=[pytest.mark.slow] * n.startswith(slow)) for n in names]


@pytest.mark.parametrize("name", marked(LOWPASSES | HIGHPASSES))
def test_the_core_is_scipys_analogue_filter(name):
    core = build((LOWPASSES | HIGHPASSES)[name])
    assert core.certificate.holds and core.certificate.retuning.holds
    word, edge = 0, EDGE
    if fields := core._design.arithmetic.register.fields:
        word = core.word(**{fields[0].name: EDGE})
        edge = core.settings(word)[fields[0].name]
        assert edge == pytest.approx(EDGE, rel=0.005)
    kind = "highpass" if name in HIGHPASSES else "lowpass"
    wanted = signal.freqs(*signal.butter(2, edge, kind, analog=True), HZ)[1]
    assert (abs(response(core, word) - wanted) / np.maximum(abs(wanted), 0.03)).max() < 0.003


@pytest.mark.slow
def test_a_crossover_and_an_odd_order_with_zeros_hold_and_are_bit_exact():
    z, p, k = signal.ellipap(3, 1, 40)
    roots = {"zeros": [[r.real, r.imag] for r in z], "poles": [[r.real, r.imag] for r in p]}
    mask = {"ripple_db": 1, "stopband_edge": 2.5, "attenuation_db": 40}
    elliptic = {"analogue": roots | {"gain": k, "normalised": True}} | PLACED | mask
    for own in ({"kind": "crossover", "cutoff": EDGE, "order": 2}, elliptic):
        core = build({"filter": own})
        assert core.certificate.holds and core.verify(samples=100, simulator=QUICK).passed
    wanted = signal.freqs_zpk(z, p, k, HZ)[1]
    assert abs(response(core, 0) - wanted).max() < 0.003


@pytest.mark.parametrize(
    ("keys", "error", "message"),
    [
        ({"passband_edge": 0.9}, InputError, "must keep 1e-09 of the sample rate from 0"),
        ({"discretisation": "impulse"}, InputError, "move it down with tuning.cutoff"),
        ({"kind": "bandpass", "passband_edge": [1, 2]}, InputError, "must keep 1e-07"),
        ({"ripple_db": 1}, UnreachableError, "has 3.01 dB in its passband"),
    ],
)
def test_refusals(keys, error, message):
    with pytest.raises(error, match=message):
        build({"filter": NORMALISED | PLACED | keys})
