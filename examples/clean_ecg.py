"""Cleans a simulated ECG with the core of ecg.toml, and plots it.

python examples/clean_ecg.py docs/ecg.png
"""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import iirforge

SECONDS, MAINS_HZ, LSB_PER_MV = 8, 59.9, 2000
WAVES = [(0.15, 0.2, 0.025), (-0.12, 0.335, 0.01), (1.1, 0.36, 0.011), (-0.25, 0.39, 0.01)]
WAVES += [(0.3, 0.6, 0.045)]
"""Each of the waves P, Q, R, S and T has a height in mV, and a time and a width in seconds."""

core = iirforge.build(Path(__file__).with_name("ecg.toml"))
t = np.arange(round(SECONDS * core.sample_rate)) / core.sample_rate
heart = sum(mv * np.exp(-0.5 * ((t % 0.85 - at) / width) ** 2) for mv, at, width in WAVES)
baseline = 9 + 0.8 * np.sin(2 * np.pi * 0.08 * t)
hum = sum(mv * np.sin(2 * np.pi * k * MAINS_HZ * t) for k, mv in [(1, 0.4), (3, 0.15), (5, 0.08)])
rest = heart + baseline + np.random.default_rng(0).normal(0, 0.005, len(t))


def cleaned(millivolts):
    """Run the core's model. Return its output in mV, and the tracked frequency every 20 samples."""
    model, output, found = core.model(), [], []
    for block in np.rint(millivolts * LSB_PER_MV).astype(int).reshape(-1, 20):
        output.append(model.run(block))
        found.append(core.settings(model.word)["mains_cutoff"])
    return np.concatenate(output) / LSB_PER_MV, found


output, found = cleaned(rest + hum)
late = t > 4
left = abs(np.mean((output * np.exp(-2j * np.pi * MAINS_HZ * t))[late])) * 2
print(f"The core found {found[-1]:.2f} Hz, and left {1000 * left:.1f} of 400 microvolts of it.")

figure = Figure(figsize=(8, 5), layout="constrained")
rows = [(t, rest + hum, "input, mV"), (t, output, "output, mV"), (t[19::20], found, "tracked, Hz")]
for axes, (times, values, label) in zip(figure.subplots(3, sharex=True), rows, strict=True):
    axes.plot(times, values, linewidth=0.7)
    axes.set(ylabel=label, xlim=(0, SECONDS))
axes.set_xlabel("seconds since reset")
figure.savefig(sys.argv[1] if len(sys.argv) > 1 else "ecg.png", dpi=100)
