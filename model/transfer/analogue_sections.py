"""First- and second-order factors of a filter, in the variable p = (1 - z^-1) / (1 + z^-1).

On the unit circle p = j tan(pi f / fs), so each of them is an analogue section and a digital one
at once. Unlike coefficients in z, they keep their relative precision however narrow the filter is.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from iirforge.model.arrays import Complexes
from iirforge.model.transfer import evaluate


@dataclass(frozen=True)
class AnalogueSection:
    """`num / den` in ascending powers of p, both of the same length: 2 or 3."""

    num: tuple[float, ...]
    den: tuple[float, ...]

    @property
    def order(self) -> int:
        return len(self.den) - 1

    @property
    def frequency(self) -> float:
        """The geometric mean of the poles' magnitudes."""
        return float((self.den[0] / self.den[-1]) ** (1 / self.order))

    @property
    def damping(self) -> float | None:
        """The damping is 1 / Q. A first-order section has none."""
        return self.den[1] / (self.den[2] * self.frequency) if self.order == 2 else None

    @property
    def ends(self) -> tuple[float, float]:
        """The gains at DC and at half the sample rate."""
        return self.num[0] / self.den[0], self.num[-1] / self.den[-1]

    def scaled(self, factor: float) -> "AnalogueSection":
        """Move every feature of the section to `factor` times its frequency."""
        num, den = ([c / factor**i for i, c in enumerate(poly)] for poly in (self.num, self.den))
        return AnalogueSection(tuple(num), tuple(den))

    def inverted(self) -> "AnalogueSection":
        """Replace p with 1 / p, which turns a lowpass into a highpass."""
        return AnalogueSection(self.num[::-1], self.den[::-1])

    def times(self, gain: float) -> "AnalogueSection":
        return AnalogueSection(tuple(gain * c for c in self.num), self.den)

    def at(self, omega: ArrayLike) -> Complexes:
        return response([self], omega)


def power_of_two(gain: float, tolerance: float = 1e-12) -> float | None:
    """Return the signed power of two, 2**-16 to 2**16, within relative `tolerance` of `gain`."""
    if not 2**-16.5 < abs(gain) < 2**16.5:
        return None
    nearest = math.copysign(2.0 ** round(math.log2(abs(gain))), gain)
    return nearest if abs(gain / nearest - 1) <= tolerance else None


def response(sections: Sequence[AnalogueSection], omega: ArrayLike) -> Complexes:
    """Evaluate the cascade of `sections` at p = j `omega`."""
    quadratics = np.array([[(*side, 0.0)[:3] for side in (s.num, s.den)] for s in sections])
    values = evaluate.of_sections(quadratics.reshape(-1, 2, 3), np.ravel(omega))
    return values.reshape(np.shape(omega))


def from_lowpass(zeros: Complexes, poles: Complexes, gain: float) -> list[AnalogueSection]:
    """A classical analogue lowpass, whose zeros are imaginary, as sections of rising Q.

    The sharpest poles take the zeros nearest the passband, which keeps each section's peak low.
    """
    pairs = poles[poles.imag > 1e-9 * abs(poles)]
    notches = sorted(zeros.imag[zeros.imag > 0], reverse=True)
    sections = []
    for pole in sorted(pairs, key=lambda pole: -pole.real / abs(pole)):
        size = float(abs(pole))
        num = (1.0, 0.0, float(notches.pop() ** -2) if notches else 0.0)
        sections.append(AnalogueSection(num, (1.0, float(-2 * pole.real) / size**2, size**-2)))
    if len(poles) % 2:
        real = poles[np.argmin(abs(poles.imag / poles.real))].real
        sections.append(AnalogueSection((1.0, 0.0), (1.0, float(-1 / real))))
    sections.reverse()
    dc = float((gain * np.prod(-zeros) / np.prod(-poles)).real)
    return [sections[0].times(dc), *sections[1:]]
