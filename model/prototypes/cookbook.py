"""The eight biquads of Robert Bristow-Johnson's Audio EQ Cookbook.

Each is an analogue section in s, with its corner at s = j, through the bilinear transform that
puts the corner at `frequency`. With A = 10^(gain_db/40):

    peaking    (s^2 + s A/Q + 1) / (s^2 + s/(A Q) + 1)
    lowshelf   A (s^2 + s sqrt(A)/Q + A) / (A s^2 + s sqrt(A)/Q + 1)
    highshelf  the lowshelf with 1/s for s

The lowpass, highpass, bandpass, notch and allpass put 1, s^2, s/Q, s^2 + 1 and s^2 - s/Q + 1 over
s^2 + s/Q + 1.
"""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from iirforge.model.arrays import Floats
from iirforge.model.errors import InputError

Kind = Literal[
    "peaking", "lowshelf", "highshelf", "lowpass", "highpass", "bandpass", "notch", "allpass"
]
WITH_GAIN = ("peaking", "lowshelf", "highshelf")
MAX_GAIN_DB = 200


@dataclass(frozen=True)
class CookbookBand:
    """One section of an equaliser. `frequency` is in Hz; a shelf has half its gain there."""

    kind: Kind
    frequency: float
    q: float
    gain_db: float = 0.0

    def __post_init__(self) -> None:
        for name, value in (("frequency", self.frequency), ("q", self.q)):
            if not 0 < value < math.inf:
                raise InputError(f"{name} must be above 0, not {value:g}")
        if not abs(self.gain_db) <= MAX_GAIN_DB:
            raise InputError(f"gain_db must be within {MAX_GAIN_DB} dB of 0, not {self.gain_db:g}")
        if self.gain_db and self.kind not in WITH_GAIN:
            raise InputError(f"gain_db has no meaning for a {self.kind}: remove it")

    @property
    def analogue(self) -> tuple[tuple[float, ...], tuple[float, ...]]:
        """The numerator and the denominator in s, from s^2 down."""
        d, a = 1 / self.q, 10 ** (self.gain_db / 40)
        shelf, poles = d * math.sqrt(a), (1, d, 1)
        return {
            "peaking": ((1, d * a, 1), (1, d / a, 1)),
            "lowshelf": ((a, a * shelf, a * a), (a, shelf, 1)),
            "highshelf": ((a * a, a * shelf, a), (1, shelf, a)),
            "lowpass": ((0, 0, 1), poles),
            "highpass": ((1, 0, 0), poles),
            "bandpass": ((0, d, 0), poles),
            "notch": ((1, 0, 1), poles),
            "allpass": ((1, -d, 1), poles),
        }[self.kind]

    def section(self, fs: float) -> Floats:
        """Return the band's b0, b1, b2, a0, a1 and a2 at the sample rate `fs`, with a0 = 1."""
        g = math.tan(_angle(self.frequency, fs) / 2)
        bilinear = np.array([[1, -2, 1], [g, 0, -g], [g * g, 2 * g * g, g * g]])
        row = (np.array(self.analogue) @ bilinear).ravel()
        return row / row[3]


def q_of_slope(slope: float, gain_db: float) -> float:
    """Convert a shelf's `slope` to Q. The steepest with no overshoot, 1, gives sqrt(1/2)."""
    a = 10 ** (min(abs(gain_db), MAX_GAIN_DB) / 40)
    if not slope > 0 or not (square := (a + 1 / a) * (1 / slope - 1) + 2) > 0:
        raise InputError(f"no shelf of {gain_db:g} dB has that slope")
    return square**-0.5


def q_of_octaves(octaves: float, frequency: float, fs: float) -> float:
    """The Q of a band that is `octaves` wide, allowing for the bilinear transform's warping."""
    angle = _angle(frequency, fs)
    if not 0 < (x := math.log(2) / 2 * octaves * angle / math.sin(angle)) < 100:
        raise InputError(f"no band at {frequency:g} Hz is {octaves:g} octaves wide")
    return 1 / (2 * math.sinh(x))


def _angle(frequency: float, fs: float) -> float:
    if not 0 < frequency / fs < 0.5:
        raise InputError(
            f"frequency must be between 0 and half the sample rate, {fs / 2:g} Hz, "
            f"not {frequency:g}"
        )
    return 2 * math.pi * frequency / fs
