"""What is asked of a filter, in the terms that every tuning method shares."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal, get_args

from iirforge.model.transfer import band_edges
from iirforge.model.tuning.register import warp

MAX_ORDER = 24

Kind = Literal["lowpass", "highpass", "bandpass", "bandstop", "multiband"]
Family = Literal["butterworth", "chebyshev1", "chebyshev2", "elliptic"]
Gentle = Literal["bessel", "rc"]
"""These families are chosen for their step response, so a mask does not decide their order."""
GENTLE = get_args(Gentle)


@dataclass(frozen=True)
class Geometry:
    """A geometry says where the bands lie and how they move, in Hz. `ranges` may be empty.

    A multiband filter's edges can be tuned to within `spacing` of each other. Without
    `exact_gains`, no structure is chosen for its gain at DC or at half the sample rate.
    """

    sample_rate: float
    kind: Kind
    passband: tuple[float, ...]
    ranges: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    tolerance: float = 0.005
    mobility: Literal["dc", "nyquist"] = "dc"
    spacing: float | None = None
    exact_gains: bool = True

    @property
    def inverted(self) -> bool:
        """Whether the sections are highpass ones."""
        if self.kind == "multiband":
            return self.mobility == "dc"
        return self.kind in ("highpass", "bandstop")

    @property
    def banded(self) -> bool:
        return self.kind in ("bandpass", "bandstop")

    @property
    def width_name(self) -> str:
        """The quantity that sets the sections' coefficients."""
        return "bandwidth" if self.banded else "cutoff"

    @property
    def width(self) -> float:
        return self.passband[1] - self.passband[0] if self.banded else self.passband[0]

    @property
    def alpha(self) -> float:
        """The cosine of a band's centre."""
        low, high = (math.pi * hz / self.sample_rate for hz in self.passband)
        return math.cos(high + low) / math.cos(high - low)

    @property
    def centre(self) -> float:
        return math.acos(self.alpha) * self.sample_rate / (2 * math.pi)

    def log_omega(self, hz: float) -> float:
        """ln tan(pi f / fs)."""
        return float(warp("log_tan", hz / self.sample_rate))

    def selectivity(self, stopband: tuple[float, ...]) -> float:
        """The prototype's stopband edge, its passband edge being 1. The tighter side decides."""
        if self.kind == "multiband":
            log_omega, lattice = band_edges.solve([hz / self.sample_rate for hz in self.passband])
            beyond = (
                band_edges.seen_as(lattice, [hz / self.sample_rate for hz in stopband]) - log_omega
            )
            return math.exp(min(-beyond if self.inverted else beyond))
        angles = [2 * math.pi * hz / self.sample_rate for hz in stopband]
        if self.banded:
            tangents = [abs(self.alpha - math.cos(w)) / math.sin(w) for w in angles]
        else:
            tangents = [math.tan(w / 2) for w in angles]
        edge = math.exp(self.log_omega(self.width))
        return edge / max(tangents) if self.inverted else min(tangents) / edge


@dataclass(frozen=True)
class MaskJob:
    """A classical filter. At least one of `selectivity` and `order` is given.

    With `accuracy_db`, the core must also keep the shape and the phase of the prototype.
    """

    geometry: Geometry
    family: Family | Gentle
    ripple_db: float
    attenuation_db: float
    selectivity: float | None = None
    order: int | None = None
    accuracy_db: float | None = None
