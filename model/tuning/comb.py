"""A comb of notches on the multiples of one frequency, and its mask."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from iirforge.model.arrays import Floats
from iirforge.model.transfer.response import FrequencyResponse
from iirforge.model.tuning.kinds import TrackingNotch
from iirforge.model.tuning.mask import Figure
from iirforge.model.tuning.register import Codes, Field, warp
from iirforge.model.tuning.request import Request, levels_at
from iirforge.model.tuning.variable import VariableFilter, values_at

TABLE_ERROR = 0.9
"""A harmonic's own code may be this far from the place that the comb's code stands for."""


@dataclass(frozen=True)
class HarmonicsMask:
    """This mask checks the whole comb at each multiple of every request that a word serves.

    `anchor` is the field of the fundamental, or its fixed frequency in cycles per sample.
    """

    request: Request
    multiples: tuple[int, ...]
    anchor: Field | float

    def measure(
        self, response: FrequencyResponse, ideal: FrequencyResponse, codes: Codes
    ) -> dict[str, Figure]:
        if isinstance(self.anchor, Field):
            cycles = self.anchor.value(codes[self.anchor.name][:, None] + np.array([-0.5, 0.5]))
        else:
            cycles = np.full((len(response), 1), self.anchor)
        log_omega = warp("log_tan", np.hstack([k * cycles for k in self.multiples]))
        return self.request.figure(levels_at(response, log_omega))


@dataclass(frozen=True)
class Harmonic:
    """A harmonic is a `notch` whose one field is no part of the register, but follows `leader`."""

    multiple: int
    notch: TrackingNotch
    leader: Field

    @property
    def field(self) -> Field:
        return self.notch.register.fields[0]

    @property
    def _steps(self) -> tuple[float, float]:
        """A code of the leader moves the notch by so many cycles, and its own moves t so far."""
        leader, own = (np.ptp(f.values) / (f.count - 1) for f in (self.leader, self.field))
        return self.multiple * leader, own

    def position(self, code: ArrayLike) -> Floats:
        """Find the notch's own code, which is fractional, for a `code` of the leader."""
        cycles = self.multiple * self.leader.values[0] + self._steps[0] * np.asarray(code)
        t = warp(self.field.warp, cycles)
        return self.field.lowest + (t - self.field.values[0]) / self._steps[1]

    @property
    def bend(self) -> float:
        """Bound the second derivative of `position`. That of tan is at most 4 up to tan = 1."""
        cycles, step = self._steps
        return 4 * (np.pi * cycles) ** 2 / step

    def leading(self, code: ArrayLike) -> ArrayLike:
        """Find the leader's code that puts the notch nearest to its own `code`."""
        register, leader = self.notch.register, self.leader
        cycles = register.hertz(self.field.name, code) / register.sample_rate / self.multiple
        return np.rint(np.interp(cycles, leader.values, leader.codes)).astype(np.int64)


@dataclass(frozen=True)
class CombFilter(VariableFilter):
    """A tuned comb has a section for each of its `harmonics`, whose laws read that one's code."""

    harmonics: tuple[Harmonic, ...]
    accuracy_db: float

    def values(self, codes: Mapping[str, ArrayLike]) -> dict[str, Floats]:
        own = {each.field.name: each.position(codes[each.leader.name]) for each in self.harmonics}
        return values_at(self.laws, {**own, **codes})

    def why_only_plain(self) -> str:
        return "each notch of a tuned comb is placed by a lattice with a code of its own"
