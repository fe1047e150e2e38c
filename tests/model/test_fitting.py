"""The two numerical designs: fitting a magnitude, and equalising a delay."""

import numpy as np
import pytest
from scipy import signal

from iirforge import InputError, UnreachableError
from iirforge.model.equaliser import equalise_delay
from iirforge.model.fitting import fit_magnitude

W = np.linspace(0, 1, 20001)


def magnitude(sos, w=W):
    return abs(signal.sosfreqz(sos, w, fs=2)[1])


def radii(sos):
    return abs(np.concatenate([np.roots(row[3:]) for row in sos]))


def test_minimax_finds_the_elliptic_filter():
    """Which is the known optimum for two flat bands."""
    best = magnitude(signal.ellip(4, 0.5, 40, 0.3, output="sos"))
    stop, floor = W[np.argmax(best < 0.01)], 10 ** (-0.5 / 20)
    weights = np.array([(1 + floor) / (1 - floor), 0, (1 + floor) / 0.02])
    fit = fit_magnitude([0, 0.3, stop, 1], [1, 1, 0, 0], 4, weights=weights)
    assert fit.error == pytest.approx(1, abs=0.005)
    np.testing.assert_allclose(magnitude(fit.sos), best * 2 / (1 + floor), atol=2e-3)


def test_a_filter_is_recovered_from_its_magnitude():
    sos, w = [[3, 1, 0.6, 1, -1.2, 0.7]], np.linspace(0, 1, 400)
    fit = fit_magnitude(w, magnitude(sos, w), 2, norm=2)
    np.testing.assert_allclose(fit.sos, sos, atol=3e-3)


def test_each_norm_wins_by_its_own_measure():
    target = [0, 0.3, 0.5, 1], [1, 1, 0.2, 0.2]
    fits = [fit_magnitude(*target, 2, norm=norm) for norm in (2, 8, np.inf)]
    errors = [magnitude(fit.sos) - np.interp(W, *target) for fit in fits]
    for index, norm in enumerate((2, 8, np.inf)):
        assert np.argmin(np.linalg.norm(errors, norm, axis=1)) == index
        assert fits[index].error == pytest.approx(abs(errors[index]).max(), rel=1e-3)


def test_a_slope_in_decibels_with_limits_on_zeros_and_radius():
    fit = fit_magnitude(
        [100, 10000], [1, 0.1], 3, relative=True, zeros=2, max_radius=0.99, fs=48000
    )
    hz = np.geomspace(100, 10000, 2000)
    error = np.log(magnitude(fit.sos, hz / 24000) * np.sqrt(hz / 100))
    assert abs(error).max() == pytest.approx(fit.error, rel=1e-3) and fit.error < 0.1
    assert radii(fit.sos).max() <= 0.99 + 1e-12
    assert np.count_nonzero(np.concatenate([np.roots(row[:3]) for row in fit.sos])) == 2
    assert magnitude(fit.sos).max() <= 4 * np.exp(fit.error)


@pytest.mark.parametrize(
    ("edges", "kind", "band"),
    [
        (0.002, "lowpass", [0, 0.002]),
        (0.7, "highpass", [0.7, 1]),
        ([0.3, 0.4], "bandpass", [0.31, 0.39]),
    ],
)
def test_the_equaliser_is_a_stable_allpass_with_the_spread_it_reports(edges, kind, band):
    sos, w = signal.ellip(4, 1, 30, edges, kind, output="sos"), np.linspace(*band, 4001)
    found = equalise_delay(sos, band, 4)
    phase = np.unwrap(np.angle(signal.sosfreqz(np.vstack([sos, found.sos]), w, fs=2)[1]))
    delay = -np.diff(phase) / np.diff(np.pi * w)
    assert np.ptp(delay) == pytest.approx(found.ripple, rel=0.02)
    assert found.ripple < found.ripple_before / 4 and radii(found.sos).max() < 1
    np.testing.assert_allclose(magnitude(found.sos), 1, atol=1e-9)


def test_a_flat_delay_stays_flat_and_the_radius_is_kept():
    flat = equalise_delay([[1, 2, 1, 1, 0, 0]], [0, 1], 2)
    assert flat.ripple < 1e-9 and flat.delay == pytest.approx(5)
    limited = equalise_delay(signal.ellip(4, 1, 30, 0.3, output="sos"), [0, 0.3], 4, max_radius=0.7)
    assert radii(limited.sos).max() == pytest.approx(0.7)


def test_errors_name_the_argument():
    good = {"frequencies": [0, 0.5, 1], "gains": [1, 1, 0], "order": 2}
    for name, value in [
        ("frequencies", [0, 0.5, 0.5]),
        ("frequencies", [0, 0.5, 1.1]),
        ("gains", [1, 1]),
        ("gains", [1, np.nan, 0]),
        ("gains", [1, -1, 0]),
        ("weights", [0, 0]),
        ("order", 0),
        ("norm", 1),
        ("max_radius", 1),
    ]:
        with pytest.raises(InputError, match=f"^{name} must"):
            fit_magnitude(**good | {name: value})
    good = {"sos": [[1, 0, 0, 1, -0.5, 0]], "band": [0, 0.5], "sections": 1}
    for name, value in [("band", [0.5, 0.1]), ("band", 0.5), ("sections", 17), ("sos", [1, 2])]:
        with pytest.raises(InputError, match=f"^{name} must"):
            equalise_delay(**good | {name: value})
    with pytest.raises(UnreachableError, match="unstable"):
        equalise_delay(**good | {"sos": [[1, 0, 0, 1, -2, 0]]})
