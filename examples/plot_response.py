"""Draws the README's plot: the audio example's quantised response at several tunings.

python examples/plot_response.py docs/audio_lowpass.png
"""

import sys
from pathlib import Path

import iirforge

study = iirforge.study(
    Path(__file__).with_name("audio_lowpass.toml"),
    tunings=5,
    trials=1,
    coefficient_bits=[16],
    methods=[],
)
figure = study.figure("response")
figure.set_size_inches(8, 3)
figure.axes[0].set_title("One register, five tunings; dashes are the mask", fontsize=10)
figure.savefig(sys.argv[1] if len(sys.argv) > 1 else "audio_lowpass.png", dpi=100)
