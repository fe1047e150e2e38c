"""What is asked of a mixer's oscillator, and the fields of the register that tune it."""

import math
from dataclasses import dataclass
from fractions import Fraction

from iirforge.model.tuning.register import Field, Register

FREQUENCY, PHASE_DEG = "frequency", "phase_deg"
OFFSET_BITS = 16
"""The setting of the phase has so many bits to a turn, and one more for its sign."""


@dataclass(frozen=True)
class Oscillator:
    """An oscillator runs at `hz` after reset. It has a `span` in Hz if it is tuned."""

    sample_rate: float
    hz: float
    span: tuple[float, float] | None
    resolution: float
    spur_db: float
    tunes_phase: bool = False

    @property
    def step_bits(self) -> int:
        """The fraction bits of the step, which is in turns a sample."""
        return max(2, math.ceil(math.log2(self.sample_rate / self.resolution) - 1e-9))

    def step(self, hz: float) -> int:
        return (Fraction(hz) * (2 << self.step_bits) // Fraction(self.sample_rate) + 1) // 2

    @property
    def register(self) -> Register:
        fields = []
        if self.span:
            first, last = map(self.step, self.span)
            last = max(last, first + 1)
            codes, reset = (0, last - first), self.step(self.hz) - first
            values = math.ldexp(first, -self.step_bits), math.ldexp(last, -self.step_bits)
            fields.append(
                Field(FREQUENCY, "linear", codes, values, self.span, reset, key="mixer.tune")
            )
        if self.tunes_phase:
            turn = 1 << OFFSET_BITS
            codes, values = (0, 2 * turn - 1), (-360.0, 360 - 360 / turn)
            fields.append(Field(PHASE_DEG, "linear", codes, values, (-360, 360), turn, "deg"))
        return Register(self.sample_rate, tuple(fields))
