"""The smallest tables of a cosine and a sine whose spurs are far enough down.

At any word, the oscillator is a pure tone plus an error that is never larger than the tables'
greatest. That bounds all its spurs together, and so each one, whatever the frequency.
"""

import math
from dataclasses import replace
from functools import lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np

from iirforge.model import effort
from iirforge.model.arrays import Floats
from iirforge.model.errors import UnreachableError
from iirforge.model.structures.mixer import ANGLE
from iirforge.model.tuning.register import Field
from iirforge.quant.fixed.coefficients import Coefficient
from iirforge.quant.search import tables

_MOST_UNINTERPOLATED = 9
"""An angle of up to so many bits has a row for each of its values."""


class OscillatorTables(NamedTuple):
    """The tables are within `error` of a tone of this `amplitude`, at every phase.

    `most` is the largest size of either, and `most_of_both` that of their sizes added.
    """

    cosine: Coefficient
    sine: Coefficient
    angle_bits: int
    amplitude: float
    error: float
    most: float
    most_of_both: float

    @property
    def spur_db(self) -> float:
        """How far below the tone all spurs are. The error may also take from the tone."""
        return 20 * math.log10((self.amplitude - self.error) / max(self.error, 1e-15))

    def of(self, angle: str) -> tuple[Coefficient, Coefficient]:
        return replace(self.cosine, field=angle), replace(self.sine, field=angle)


@lru_cache(maxsize=16)
def oscillator_tables(spur_db: float, phase_bits: int, port: int) -> OscillatorTables:
    """Find tables for a phase of `phase_bits`, and a multiplier whose narrower side is `port`."""
    allowed = 10 ** (-spur_db / 20)
    least_angle = math.ceil(math.log2(math.pi / allowed))
    least_fraction = 0 if phase_bits == 2 else math.ceil(-math.log2(allowed))
    # More bits of angle cost least, and then more of the result. More rows may take another RAM.
    for share, finer, longer in product((0.6, 0.15), range(4), range(3)):
        bits, frac_bits = min(least_angle + longer, phase_bits), least_fraction + finer
        # An amplitude of 1 needs a bit of its own, which must not cost a second multiplier.
        amplitude = 1 - 2.0 ** (1 - frac_bits) * (frac_bits + 2 == port + 1)
        found = _fitted(bits, frac_bits, amplitude, share * allowed, truncated=bits < phase_bits)
        if found and found.spur_db >= spur_db:
            return found
    raise UnreachableError(f"no table keeps the spurs {spur_db:g} dB down; lower mixer.spur_db")


def _fitted(
    bits: int, frac_bits: int, amplitude: float, allowed: float, *, truncated: bool
) -> OscillatorTables | None:
    """If the angle is `truncated`, a code stands for all phases up to the next, at their middle."""
    effort.spend(1e2 * 2**bits)
    field, codes = Field.of_angle(ANGLE, bits), np.arange(1 << bits)

    def table(wave: np.ufunc) -> Coefficient | None:
        def at(code: Floats) -> Floats:
            return np.asarray(amplitude * wave(2 * np.pi * (code + truncated / 2) / (1 << bits)))

        if bits <= _MOST_UNINTERPOLATED:
            return tables.Lines(at(codes.astype(float)), np.zeros(len(codes)), field).rounded(
                frac_bits
            )
        lines = tables.following(at, field, lambda _: allowed)
        return lines.rounded(frac_bits) if lines else None

    if not ((cosine := table(np.cos)) and (sine := table(np.sin))):
        return None
    c, s = (np.ldexp(each.mantissa({ANGLE: codes}), -frac_bits) for each in (cosine, sine))
    tone = amplitude * np.exp(2j * np.pi * codes / (1 << bits))
    error = max(abs(c + 1j * s - np.roll(tone, -end)).max() for end in range(1 + truncated))
    most = float(max(abs(c).max(), abs(s).max())), float((abs(c) + abs(s)).max())
    return OscillatorTables(cosine, sine, bits, amplitude, float(error), *most)
