"""Tones through the bit-exact models of the I/Q, heterodyne, Hilbert and crossover examples.

    python benchmarks/tones.py

Exits with 1 if a figure misses what its specification asks.
"""

import sys
import tomllib
from functools import cache
from itertools import product
from pathlib import Path

import numpy as np

import iirforge

EXAMPLES = Path(__file__).resolve().parents[1] / "examples"
SETTLE, COUNT = 16_000, 20_000
model_of = cache(iirforge.Core.model)
TUNINGS = [
    *((centre, 5e3) for centre in (-450e3, -250e3, -1900, -700, 0, 150, 250e3)),
    *((-100e3, 100e3), (100e3, 20e3), (450e3, 100e3)),
]


def gains(core: iirforge.Core, hz: float, size: float, word: int | None, *, iq: bool) -> np.ndarray:
    """The output's phasors at `hz` and at minus that, for a tone of amplitude `size`, over it."""
    wave = np.exp(2j * np.pi * hz / core.sample_rate * np.arange(SETTLE + COUNT))
    x = np.round(size * wave) if iq else np.rint(size * wave.real).astype(int)
    (model := model_of(core)).reset()
    y = model.run(x, [] if word is None else [(0, word)])
    # At 0 Hz and at half the sample rate, a tone is its own image.
    apart = abs(np.mean(wave**2)) < 0.999
    basis = np.stack([wave, apart * wave.conj()], axis=1)
    return np.linalg.lstsq(basis[SETTLE:], y[SETTLE:])[0] / size


def db(values: object) -> np.ndarray:
    return 20 * np.log10(np.abs(values) + 1e-15)


def channel() -> tuple[float, float, float]:
    """The worst ripple, attenuation and image rejection."""
    core, rows = iirforge.build(EXAMPLES / "iq_channel.toml"), []
    angle = np.pi / core.sample_rate
    selectivity = np.tan(angle * 16e3) / np.tan(angle * 10e3)
    for centre, bandwidth in TUNINGS:
        word, levels = core.word(centre=centre, bandwidth=bandwidth), []
        for ratios in (np.linspace(0.02, 1, 25), selectivity * np.geomspace(1, 8, 25)):
            offsets = np.arctan(ratios * np.tan(angle * bandwidth / 2)) / angle
            tones = centre + np.append(offsets, -offsets)
            levels.append(db([gains(core, hz, 30_000, word, iq=True) for hz in tones]))
        passed, stopped = levels
        peak = passed[:, 0].max()
        image = max(passed[:, 1].max(), stopped[:, 1].max())
        rows.append((-np.ptp(passed[:, 0]), peak - stopped[:, 0].max(), peak - image))
    ripple, attenuation, image = np.min(rows, axis=0)
    return -ripple, attenuation, image


def heterodyne() -> tuple[float, float, float]:
    """The worst ripple and attenuation, and how far down all else is, the rounding included."""
    spec = tomllib.loads((EXAMPLES / "tracking_bandpass.toml").read_text())
    spec["tuning"]["method"] = "heterodyne"
    core, rows, angle = iirforge.build(spec), [], np.pi / spec["sample_rate"]
    selectivity = np.tan(angle * 250) / np.tan(angle * 100)
    for centre, bandwidth in product((1000, 3001, 12_000), (50, 800)):
        word, half = core.word(centre=centre, bandwidth=bandwidth), bandwidth / 2
        away = np.arctan(selectivity * np.geomspace(1, 20, 25) * np.tan(angle * half)) / angle
        stops = [hz for hz in centre + np.append(away, -away) if 20 < hz < 23_980]
        passed, stopped = (
            db([2 * gains(core, hz, 30_000, word, iq=False)[0] for hz in tones])
            for tones in (centre + half * np.linspace(-1, 1, 30), stops)
        )
        wave = np.exp(2j * angle * (centre + 0.3 * half) * np.arange(2 * SETTLE + COUNT))
        y = core.model().run(np.rint(30_000 * wave.real).astype(int), [(0, word)])[-COUNT:]
        basis = np.stack([wave.real, wave.imag], axis=1)[-COUNT:]
        rest = np.std(y - basis @ np.linalg.lstsq(basis, y)[0]) / np.std(y)
        rows.append((-np.ptp(passed), passed.max() - stopped.max(), -db(rest)))
    ripple, attenuation, spurs = np.min(rows, axis=0)
    return -ripple, attenuation, spurs


def hilbert() -> float:
    core, tones = iirforge.build(EXAMPLES / "hilbert.toml"), np.linspace(1000, 23_000, 221)
    kept, image = db([gains(core, hz, 30_000, None, iq=False) for hz in tones]).T
    return float((kept - image).min())


def crossover() -> float:
    """A cosine is two phasors of half its size, and the output has a bit of headroom."""
    core = iirforge.build(EXAMPLES / "crossover.toml")
    sums = [
        4 * gains(core, hz, 2**22, core.word(cutoff=cutoff), iq=False)[0].sum()
        for cutoff in np.geomspace(60, 8000, 15)
        for hz in np.geomspace(20, 20_000, 25)
    ]
    return float(abs(db(sums)).max())


def main() -> int:
    ripple, attenuation, image = channel()
    real_ripple, real_attenuation, spurs = heterodyne()
    figures = [
        ("iq_channel: passband ripple", ripple, "at most", 0.5),
        ("iq_channel: stopband attenuation", attenuation, "at least", 60),
        ("iq_channel: image rejection", image, "at least", 60),
        ("heterodyne: passband ripple", real_ripple, "at most", 1),
        ("heterodyne: stopband attenuation", real_attenuation, "at least", 40),
        ("heterodyne: spurs and noise", spurs, "at least", 40),
        ("hilbert: image rejection", hilbert(), "at least", 70),
        ("crossover: sum of the bands from 0 dB", crossover(), "at most", 0.02),
    ]
    for name, figure, side, limit in figures:
        print(f"{name:<40}{figure:>9.4g} dB   {side} {limit} dB")
    return int(any((figure > limit) == (side == "at most") for _, figure, side, limit in figures))


if __name__ == "__main__":
    sys.exit(main())
