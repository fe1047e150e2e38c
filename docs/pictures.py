"""Draws the pictures of the README and the guides, each from the specification on its page.

python docs/pictures.py [PICTURE...]
"""

import re
import sys
import tomllib
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import iirforge

DOCS = Path(__file__).parent


def specification(page):
    return tomllib.loads(re.search(r"```toml\n(.*?)```", (DOCS / page).read_text(), re.DOTALL)[1])


def decibels(gain):
    return 20 * np.log10(np.maximum(abs(gain), 1e-9))


def audio_lowpass(axes):
    core, hz = iirforge.build(specification("../README.md")), np.geomspace(10, 23_990, 2000)
    for cutoff in (20, 200, 2000, 20_000):
        gain = core.response(hz, core.word(cutoff=cutoff))
        axes.semilogx(hz, decibels(gain), label=f"cutoff={cutoff}")
    axes.set(xlabel="Hz", ylabel="dB", ylim=(-90, 5))


def audio(axes):
    core, hz = iirforge.build(specification("audio.md")), np.geomspace(20, 20_000, 400)
    for frequency, gain_db in ((500, 12), (3000, -9), (8000, 6)):
        gain = core.response(hz, core.word(band2_frequency=frequency, band2_gain_db=gain_db))
        axes.semilogx(hz, decibels(gain), label=f"{gain_db} dB at {frequency} Hz")
    axes.set(xlabel="Hz", ylabel="dB")


def radio(axes):
    core, khz = iirforge.build(specification("radio.md")), np.linspace(-500, 500, 2000)
    for centre, cutoff in ((-125, 25), (200, 5)):
        word = core.word(lo_frequency=centre * 1e3, channel_cutoff=cutoff * 1e3)
        axes.plot(khz, decibels(core.response(khz * 1e3, word)), label=f"{centre} ± {cutoff} kHz")
    axes.set(xlabel="kHz at the input", ylabel="dB", ylim=(-110, 5))


def instruments(axes):
    core, t = iirforge.build(specification("instruments.md")), np.arange(100_000) / 1e6
    tone = 1000 * np.cos(2 * np.pi * 77e3 * t) * (t > 0.02)
    x = np.round(tone + np.random.default_rng(0).normal(0, 3000, len(t))).astype(int)
    for cutoff in (300, 30):
        y = core.model().run(x, [(0, core.word(lo_frequency=77e3, lp_cutoff=cutoff))])
        axes.plot(t[::100] * 1e3, 2 * abs(y), label=f"lp_cutoff={cutoff}")
    axes.set(xlabel="ms; a tone of 1000 starts at 20 ms, in noise of 3000 rms", ylabel="amplitude")


def control(axes):
    model, current, rows = iirforge.build(specification("control.md")).model(), 0.0, []
    for setpoint in [25_000] * 1000 + [5000] * 1000:
        drive = model.run([setpoint - round(current)])[0]
        current += (drive - current) / 100
        rows.append((setpoint, drive, current))
    axes.plot(rows, label=["setpoint", "drive", "plant"])
    axes.set(xlabel="sample", ylabel="code")


def studying(axes):
    options = {"structures": ["df1", "direct"], "coefficient_bits": [16], "methods": []}
    study = iirforge.study(specification("studying.md"), trials=1, workers=1, **options)
    table = study.tables["structure_responses"]
    for structure in options["structures"]:
        rows = table[table["structure"] == structure]
        axes.plot(rows["hz"], rows["rounded_db"], label=f"{structure}, 16 bits")
    axes.plot(rows["hz"], rows["ideal_db"], "k:", linewidth=1, label="ideal")
    axes.set(xlabel="Hz", ylabel="dB", xlim=(250, 450), ylim=(-70, 10))


PICTURES = {f.__name__: f for f in (audio_lowpass, audio, radio, instruments, control, studying)}


def draw(name, folder=DOCS):
    figure = Figure(figsize=(8, 2.6), layout="constrained")
    axes = figure.subplots()
    PICTURES[name](axes)
    axes.grid(alpha=0.3)
    axes.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    figure.savefig(folder / f"{name}.png", dpi=80)


if __name__ == "__main__":
    for each in sys.argv[1:] or PICTURES:
        draw(each)
