"""A Linkwitz-Riley crossover on state-variable sections, fixed or tuned exactly."""

import math
from dataclasses import dataclass

import numpy as np

from iirforge.model.arrays import Floats
from iirforge.model.methods.cascade import pole_laws
from iirforge.model.methods.exact import steering
from iirforge.model.prototypes.lowpass import classical
from iirforge.model.structures.crossover import Crossover
from iirforge.model.transfer.analogue_sections import power_of_two
from iirforge.model.transfer.response import FrequencyResponse, with_extrema
from iirforge.model.tuning.deviation import FLOOR_DB, DeviationMask
from iirforge.model.tuning.job import Geometry
from iirforge.model.tuning.mask import Figure
from iirforge.model.tuning.register import Codes, Field, Register
from iirforge.model.tuning.variable import Constant, RealLaw, VariableFilter


@dataclass(frozen=True)
class CrossoverMask:
    """Each band follows its floating-point response, and the level of their sum stays at 0 dB."""

    bands: DeviationMask

    def measure(
        self, response: FrequencyResponse, ideal: FrequencyResponse, codes: Codes
    ) -> dict[str, Figure]:
        lows = (FrequencyResponse(each.branches[1:]) for each in (response, ideal))
        low, high = (
            self.bands.measure(a, b, codes)["deviation"] for a, b in (lows, (response, ideal))
        )
        limit, allpass = self.bands.limit_db, FrequencyResponse(response.branches[:1])
        levels: Floats = with_extrema(allpass.level_db, ideal.grid())[1]
        flatness = abs(levels).max(axis=1)
        margins = np.concatenate([low.margins, high.margins])
        return {
            "deviation": Figure(np.maximum(low.values, high.values), limit, "dB", margins, 0.0),
            "sum": Figure(flatness, limit, "dB", limit - flatness[None], 0.0),
        }


def crossover(order: int, geometry: Geometry, accuracy_db: float) -> VariableFilter:
    """Make a crossover. `geometry` is a lowpass whose edge is where both bands are at -6 dB."""
    anchor, _ = steering(geometry, math.log1p(geometry.tolerance), 1.0)
    sections = classical("butterworth", order // 2, 10 * math.log10(2), math.inf)
    laws: dict[str, RealLaw] = {}
    weights: list[str | float | None] = []
    for index, section in enumerate(sorted(sections, key=lambda s: -(s.damping or math.inf)), 1):
        laws |= {f"s{index}_{letter}": law for letter, law in pole_laws(section, anchor).items()}
        weight: str | float | None = None
        if section.damping is not None and not (weight := power_of_two(-2 * section.damping)):
            weight = f"a{index}_mbp"
            laws[weight] = Constant(-2 * section.damping)
        weights.append(weight)
    fields = (anchor,) if isinstance(anchor, Field) else ()
    return VariableFilter(
        Crossover.of(weights),
        Register(geometry.sample_rate, fields),
        laws,
        CrossoverMask(DeviationMask(accuracy_db, 10 ** (-FLOOR_DB / 20))),
        order,
        {field.name: field.position(geometry.log_omega(geometry.width)) for field in fields},
    )
