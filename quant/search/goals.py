"""What the quantiser is asked for, besides the mask."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from typing import Literal

import numpy as np

from iirforge.model.errors import InputError
from iirforge.model.tuning.register import Field
from iirforge.quant.analysis.certificate import Bound
from iirforge.quant.analysis.coverage import MOST_WORDS
from iirforge.quant.analysis.prover import FULL_SCALE
from iirforge.quant.design import HardwareSettings
from iirforge.quant.fixed.coefficients import Coefficient
from iirforge.quant.fixed.formats import FixedFormat, Overflow, Rounding
from iirforge.quant.ranking import block_in_bits
from iirforge.quant.search.tables import MOST_BITS, Lines


@dataclass(frozen=True)
class Pin:
    """A user's own choice for a node or a coefficient. What it leaves open, the search chooses."""

    bits: int | None = None
    frac_bits: int | None = None

    def fraction(self, int_bits: int, name: str) -> int:
        """The fraction bits of the coefficient `name`, whose values need `int_bits`."""
        frac_bits = (self.bits or 0) - int_bits if self.frac_bits is None else self.frac_bits
        if frac_bits + int_bits > min(self.bits or MOST_BITS, MOST_BITS):
            raise InputError(
                f"the coefficient {name} is pinned to {frac_bits} fraction bits, which makes it "
                f"{frac_bits + int_bits} bits wide, more than {min(self.bits or 99, MOST_BITS)}; "
                "pin fewer"
            )
        return frac_bits

    def rounded(self, line: Lines, name: str) -> Coefficient:
        """Round `line` to this pin's format, as the coefficient `name`."""
        coefficient = line.rounded(self.fraction(line.int_bits, name))
        if self.bits and coefficient.bits > self.bits:
            # Its largest value has rounded up to a power of two, which takes one more bit.
            return line.rounded(self.fraction(line.int_bits + 1, name))
        return coefficient


@dataclass(frozen=True)
class Goals:
    """The goals are what the quantiser must meet. Without `noise_lsb` the output is faithful.

    `pins` is keyed by name or glob pattern. Without `retuning`, the bounds cover any sequence of
    words where that can be proved. A check of over `most_words` samples them: it is "not proved".
    """

    input_bits: int = 16
    output_bits: int = 16
    headroom_bits: int = 0
    noise_lsb: float | None = None
    multiplier: tuple[int, int] = (18, 18)
    allow_misses: bool = False
    pins: Mapping[str, Pin] = field(default_factory=dict)
    retuning: Literal["any", "settled"] | None = None
    most_words: int = MOST_WORDS
    output_range: tuple[int, int] | None = None
    gain: Field | None = None
    """The field of an overall gain, which follows the filter."""
    unsigned: bool = False
    """Whether the port shows a negative output as 0."""
    max_gain_db: float | None = None
    block_in_bits: int = block_in_bits(HardwareSettings())
    """A DSP block costs as much as this many bits of datapath."""
    """The most gain that will be asked of any run of stages or bands."""
    given: FixedFormat | None = None
    signal: Bound = FULL_SCALE
    """Inside a chain, the format of the input and its bound."""
    share: float = 1.0
    """The share of an LSB that the stages before leave for this one's error."""
    coefficient_bits: int | None = None
    """No coefficient whose width is searched for may be wider than this."""
    steady: bool = False
    """Whether a channel starts as if its first sample had always been there."""
    least: Mapping[str, int] = field(default_factory=dict)
    """These sums must have at least so many fraction bits."""

    @property
    def most_gain(self) -> float:
        """The most gain of any run of stages, with room for the error in measuring it."""
        return math.inf if self.max_gain_db is None else 10 ** ((self.max_gain_db + 0.25) / 20)

    @property
    def clamp(self) -> float:
        """Signals between stages clamp at this power of two, 2 dB or more above `most_gain`."""
        return 2.0 ** float(np.ceil(np.log2(1.26 * self.most_gain)))

    @property
    def budget(self) -> float:
        """The error that a faithful output stays below, full scale being 1."""
        return self.share * 2.0**-self.output.frac_bits

    @property
    def input(self) -> FixedFormat:
        """Return the input's format. A 1-bit input stands for -1 or +1, which takes two bits."""
        return self.given or FixedFormat(max(self.input_bits, 2), self.input_bits - 1)

    @property
    def output(self) -> FixedFormat:
        frac_bits = self.output_bits - 1 - self.headroom_bits
        modes = Rounding.NEAREST, Overflow.SATURATE
        return FixedFormat(self.output_bits, frac_bits, *modes, self.output_range)

    def pin(self, name: str) -> Pin | None:
        """The pin that names `name`, or else the last whose pattern matches it."""
        matches = [pin for pattern, pin in self.pins.items() if fnmatchcase(name, pattern)]
        return self.pins.get(name) or (matches[-1] if matches else None)
