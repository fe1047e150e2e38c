"""Linkwitz-Riley crossovers, against SciPy's Butterworth filters."""

import json
import re

import numpy as np
import pytest
from scipy import signal

import iirforge
from iirforge.model.errors import InputError
from iirforge.model.sfg.statespace import end_to_end
from support.cores import EXAMPLES, QUICK, noise, with_hardware
from support.radio import RATE, crossover, crossover_spec, iq_noise
from support.random_cores import attacked
from support.user_files import command

HZ = np.geomspace(0.5, 499, 400)


def linkwitz_riley(order, cutoff):
    """The responses of the low and the high band, in the polarity that adds up."""
    low, high = (
        signal.freqz_sos(
            signal.butter(order // 2, cutoff, kind, fs=RATE, output="sos"), HZ, fs=RATE
        )[1]
        for kind in ("low", "high")
    )
    return np.stack([low**2, (-1) ** (order // 2) * high**2], axis=1)


def bands(core, words):
    arithmetic = core._design.arithmetic
    values = arithmetic.law.values(arithmetic.register.unpack(words))
    a, b, c, d = (matrix[:, None] for matrix in end_to_end(arithmetic.graph, values))
    z = np.exp(2j * np.pi * HZ / RATE)[:, None, None]
    return (c @ np.linalg.solve(z * np.eye(a.shape[-1]) - a, b) + d)[..., 0]


@pytest.mark.parametrize(
    "order", [2, 4, *(pytest.param(n, marks=pytest.mark.slow) for n in (6, 8))]
)
def test_the_bands_are_scipys_and_add_up_to_an_allpass_at_every_word(order):
    core = crossover() if order == 4 else iirforge.build(crossover_spec(order))
    words = range(core._design.arithmetic.register.count)
    built = bands(core, words)
    flatness = abs(20 * np.log10(abs(built.sum(axis=2)))).max()
    assert core.certificate.holds and core.certificate.retuning.holds
    assert flatness <= 1.001 * core.certificate["sum"].worst + 1e-9 <= 1.02 * flatness + 2e-9
    designed = iirforge.design(crossover_spec(order))
    for word in words[::17]:
        wanted = linkwitz_riley(order, core.settings(word)["cutoff"])
        assert (abs(built[word] - wanted) / np.maximum(abs(wanted), 10**-1.5)).max() < 0.0023
        for name, each in zip(designed.bands, wanted.T, strict=True):
            found = signal.freqz_sos(designed.sos(word, band=name), HZ, fs=RATE)[1]
            np.testing.assert_allclose(found, each, atol=1e-9)


def test_the_integer_bands_add_up_to_the_inputs_energy():
    x = np.append(noise(crossover(), 500) // 4, np.zeros(500, int))
    for cutoff in (20, 100, 400):
        y = crossover().model().run(x, [(0, crossover().word(cutoff=cutoff))])
        assert y.shape == (1000, 2) and min((y**2).sum(axis=0)) > 0.01 * (x**2).sum()
        assert (y.sum(axis=1) ** 2).sum() == pytest.approx((x**2).sum(), rel=2e-3)


def test_dc_goes_wholly_to_the_low_band():
    assert crossover().model().run(np.full(300, 12345))[-1].tolist() == [12345, 0]


def test_no_attack_passes_a_bound():
    peak, error = attacked(crossover(), 400)
    assert 0.6 < peak <= 1 and 0.4 < error <= 1


@pytest.mark.slow
def test_both_bands_are_bit_exact():
    assert crossover().verify(simulator=QUICK, samples=150).passed
    assert (
        with_hardware(crossover(), clocks_per_sample=400).verify(simulator=QUICK, samples=40).passed
    )


def test_on_iq_data_each_band_is_complex():
    core, x = iirforge.build(crossover_spec(data={"complex": True})), iq_noise(crossover(), 200)
    i, q = (crossover().model().run(part.astype(int)) for part in (x.real, x.imag))
    assert np.array_equal(core.model().run(x), i + 1j * q)
    assert "in: I, Q; out: low I, low Q, high I, high Q" in str(core)


def test_the_plot_has_both_bands_and_their_sum():
    designed = iirforge.design(crossover_spec(tuning={}))
    low, high, total = (line.get_ydata() for line in designed.plot().axes[0].lines)
    assert low[0] > -0.01 and high[-1] > -0.01 and abs(total).max() < 1e-6
    with pytest.raises(InputError, match="band must be 'low' or 'high', not 'mid'"):
        designed.sos(band="mid")


def test_the_command_prints_both_bands_and_exports_neither(tmp_path, capsys):
    assert command("design", EXAMPLES / "crossover.toml", "--json") == 0
    assert list(json.loads(capsys.readouterr().out)["bands"]) == ["low", "high"]
    assert command("design", EXAMPLES / "crossover.toml", "--export", tmp_path / "x.csv") == 2
    assert "this one has two bands" in capsys.readouterr().err and not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        (crossover_spec(3), "filter.order must be even for a crossover, not 3"),
        (crossover_spec(tuning={"centre": [9, 200]}), "tuning.centre does not go with a crossover"),
        (crossover_spec(tuning={"cutoff": [200, 300]}), "must include 100 Hz"),
        (crossover_spec(transform={"mapping": "lp2lp", "wo": 9, "wt": 8}), "[transform] or"),
    ],
)
def test_refusals(spec, message):
    with pytest.raises(InputError, match=re.escape(message)):
        iirforge.build(spec)
