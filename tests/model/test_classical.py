"""Pole placement, analogue conversions and order estimation."""

import mpmath
import numpy as np
import pytest
from scipy import signal

from iirforge import InputError
from iirforge.model import classical

HZ = np.geomspace(1, 23999, 500)


def response(zpk, hz=HZ):
    z = np.exp(2j * np.pi * np.asarray(hz) / 48000)[:, None]
    return zpk[2] * np.prod(z - zpk[0], axis=1) / np.prod(z - zpk[1], axis=1)


@pytest.mark.parametrize("centre", [50, 1000, 23000])
def test_narrow_resonators_and_notches_are_scipys(centre):
    hz = centre + np.linspace(-5, 5, 101)
    for ours, theirs in ((classical.resonator, signal.iirpeak), (classical.notch, signal.iirnotch)):
        found = signal.sosfreqz(ours(centre, 1, fs=48000), hz, fs=48000)[1]
        wanted = signal.freqz(*theirs(centre, centre, fs=48000), hz, fs=48000)[1]
        np.testing.assert_allclose(found, wanted, atol=0.011)
    assert signal.sosfreqz(classical.notch(centre, 20, fs=48000), [0])[1] == pytest.approx(1)


@pytest.mark.parametrize(
    ("kind", "edges"),
    [("lowpass", 9000), ("highpass", 20), ("bandpass", [900, 1000]), ("bandstop", [50, 9000])],
)
def test_a_prototype_through_the_bilinear_transform(kind, edges):
    found = classical.bilinear(*signal.ellipap(5, 1, 60), edges, kind=kind, fs=48000)
    wanted = signal.ellip(5, 1, 60, edges, kind, fs=48000, output="zpk")
    np.testing.assert_allclose(response(found), response(wanted), atol=1e-9)


def test_prewarping_keeps_one_frequency():
    analogue = signal.cheby2(3, 30, 2 * np.pi * 15000, analog=True, output="zpk")
    wanted = signal.freqs_zpk(*analogue, [2 * np.pi * 9000])[1]
    assert response(classical.bilinear(*analogue, prewarp=9000, fs=48000), [9000]) == pytest.approx(
        wanted
    )
    plain = classical.bilinear(*analogue, fs=48000)
    np.testing.assert_allclose(response(plain), response(signal.bilinear_zpk(*analogue, 48000)))


@pytest.mark.parametrize(
    "zpk",
    [
        ([], [-1], 2),
        ([], [-1, -1], 1),
        ([-3], [-1, -1, -1], -1),
        signal.buttap(4),
        signal.ellipap(3, 1, 30),
    ],
)
def test_impulse_invariance_samples_the_impulse_response(zpk):
    z, p, k = classical.impulse_invariance(*zpk, fs=4)
    b = np.pad(k * np.atleast_1d(np.poly(z)), (len(p) - len(z), 0))
    wanted = signal.impulse(zpk, T=np.arange(60) / 4)[1] / 4
    np.testing.assert_allclose(signal.lfilter(b, np.poly(p), np.eye(60)[0]), wanted, atol=1e-10)


@pytest.mark.parametrize(("order", "edge"), [(12, 20), (20, 6000), (24, 5)])
def test_impulse_invariance_at_high_order(order, edge):
    _, poles, _ = prototype = signal.buttap(order)
    hz, wanted = np.geomspace(edge / 10, edge * 3, 20), []
    with mpmath.workdps(50):
        scale, poles = 2 * mpmath.pi * edge / 48000, list(map(mpmath.mpc, poles))
        residues = [scale / mpmath.fprod(p - q for q in poles if q != p) for p in poles]
        for f in hz:
            delay = mpmath.expjpi(-mpmath.mpf(f) / 24000)
            terms = zip(residues, poles, strict=True)
            wanted.append(complex(sum(r / (1 - mpmath.exp(p * scale) * delay) for r, p in terms)))
    found = classical.impulse_invariance(*prototype, edge, fs=48000)
    np.testing.assert_allclose(response(found, hz), wanted, atol=1e-8)


@pytest.mark.parametrize("family", ["butterworth", "chebyshev1", "chebyshev2", "elliptic"])
def test_the_least_order_meets_the_mask(family):
    order, wn = classical.least_order(family, [1000, 2000], [700, 2600], 1, 40, fs=48000)
    ftype = {"butterworth": "butter", "elliptic": "ellip"}.get(family, family.replace("shev", ""))
    zpk = signal.iirfilter(order, wn, 1, 40, ftype=ftype, output="zpk", fs=48000)
    level = 20 * np.log10(abs(response(zpk, [1000, 2000, 700, 2600])))
    assert level[:2].min() > -1.0001 and level[2:].max() < -39.9999


@pytest.mark.parametrize(
    ("function", "arguments", "name"),
    [
        (classical.notch, (0, 0.1), "centre"),
        (classical.resonator, (0.5, 0.7), "bandwidth"),
        (classical.least_order, ("bessel", 0.1, 0.2, 1, 40), "family"),
        (classical.least_order, ("elliptic", 0.1, 0.1, 1, 40), "stopband_edge"),
        (classical.least_order, ("elliptic", [0.1, 0.3], [0.2, 0.4], 1, 40), "stopband_edge"),
        (classical.least_order, ("elliptic", 0.1, 0.2, np.nan, 40), "ripple_db"),
        (classical.bilinear, ([], [-1], 1, 1.0), "edges"),
        (classical.bilinear, ([], [-1 + 1j], 1), "z, p and k"),
        (classical.bilinear, ([0, 0], [-1], 1), "z"),
        (classical.impulse_invariance, ([0], [-1], 1), "z"),
    ],
)
def test_errors_name_the_argument(function, arguments, name):
    with pytest.raises(InputError, match=f"^{name} must"):
        function(*arguments)
