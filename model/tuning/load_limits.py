"""The limits of a loadable core, and the names of the fields that hold a filter."""

from dataclasses import dataclass

TAPS = ("x", "bp", "lp")
RAW_PARTS = ("b0", "b1", "b2", "minus_a1", "minus_a2")
SLACK, GAIN_SLACK_DB = 1e-6, 0.001
"""By how much a filter may pass a limit, so that one designed to the limit is within it."""
FILE_OPTIONS = ("layout", "feedback", "gain_file", "file_gain", "frac_bits", "select")
"""The settings that may go with `file`, to say how to read it."""


@dataclass(frozen=True)
class Loadable:
    """These limits say which filters a core can load. `frequency` is the poles' range in Hz.

    A loaded filter is held to `accuracy_db` of what was given. A `raw` core's word holds the
    coefficients of direct forms. In a chain, its fields and settings begin with `prefix`.
    """

    sections: int
    max_q: float
    max_gain_db: float
    frequency: tuple[float, float]
    accuracy_db: float
    raw: bool = False
    prefix: str = ""

    def names(self, section: int) -> list[str]:
        """The fields of a section, counted from 0: its coefficients, or its poles and weights."""
        parts = RAW_PARTS if self.raw else ("frequency", "q", *TAPS)
        return [f"{self.prefix}section{section + 1}_{part}" for part in parts]

    @property
    def settings(self) -> list[str]:
        """A filter is given as one of these two settings."""
        return [f"{self.prefix}sos", f"{self.prefix}file"]

    @property
    def fields(self) -> list[str]:
        return [name for section in range(self.sections) for name in self.names(section)]
