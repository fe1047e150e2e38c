"""A faster form is held to the mask of the plain filter that it was made from."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from iirforge.model.arrays import Complexes, Floats
from iirforge.model.forms.form import Form
from iirforge.model.forms.formed_network import FormedResponse, Imaged
from iirforge.model.methods.crossover_method import CrossoverMask
from iirforge.model.transfer.response import ALL, FrequencyResponse, Rows, with_extrema
from iirforge.model.tuning.bank import Bank
from iirforge.model.tuning.deviation import DeviationMask
from iirforge.model.tuning.mask import AllOf, BandMask, Figure, Mask
from iirforge.model.tuning.mixed_mask import MixedMask
from iirforge.model.tuning.register import Codes
from iirforge.model.tuning.request import FORM_FLOOR, OffsetMask
from iirforge.model.tuning.variable import VariableFilter

ALIASING_DB = 60.0
"""How far below the signal a block's aliases must be, where the mask has no stopband."""
_LOW, _ALLPASS = 1, 0
"""These are the branches of a crossover's plain response. `_LOW` is minus the low band."""


@dataclass(frozen=True)
class Within(FrequencyResponse):
    """This response stands for any that is within `radius` of the sections' own."""

    radius: float = 0.0

    @property
    def sharp(self) -> bool:
        return False

    @property
    def sides(self) -> tuple[FrequencyResponse, ...]:
        return tuple(replace(self, branches=side.branches) for side in super().sides)

    def disc(self, log_omega: Floats, rows: Rows = ALL) -> tuple[Complexes, Floats]:
        centre = self.at(log_omega, rows)
        return centre, np.full(centre.shape, self.radius)


@dataclass(frozen=True)
class FormMask:
    """A form is held to the mask of `plain`, whose floating-point response is also its ideal.

    A block's aliases must lie as far below the signal as the stopband does, or `aliasing_db` below
    it if there is no stopband.
    """

    plain: VariableFilter
    form: Form
    aliasing_db: float = ALIASING_DB

    def ideal(self, codes: Codes, rows: int = 1) -> FrequencyResponse:
        values = self.plain.values(codes)
        rows = max([rows, *map(np.size, codes.values())])
        return self.plain.network.response({n: np.broadcast_to(v, rows) for n, v in values.items()})

    def measure(
        self, response: FrequencyResponse, ideal: FrequencyResponse, codes: Codes
    ) -> dict[str, Figure]:
        """Measure a form's own response against the mask, and what it leaves at other frequencies.

        The sections must have plain delays, so that their frequencies are the filter's.
        """
        assert isinstance(response, FormedResponse)
        ideal = Imaged(self.ideal(codes, len(response)).branches, self.form.period)
        near, mask = replace(response, branches=ideal.branches), self.plain.mask
        figures = _measured(mask, near, ideal, codes)
        if self.form.lanes == 1:
            return figures
        outputs = (near, low_band(near)) if isinstance(mask, CrossoverMask) else near.sides
        return figures | self._leaving(np.max([_spread(each, ideal) for each in outputs], axis=0))

    def within(self, radius: float, codes: Codes) -> dict[str, Figure]:
        """Give the worst figures of any filter whose lanes all stay within `radius` of the ideal.

        That distance must hold at all frequencies.
        """
        ideal = self.ideal(codes)
        figures = _measured(_floored(self.plain.mask), Within(ideal.branches, radius), ideal, codes)
        return figures | self._leaving(np.full(len(ideal), radius))

    def _leaving(self, aliases: Floats) -> dict[str, Figure]:
        mask = self.plain.mask
        aliases = aliases * (mask.copies if isinstance(mask, MixedMask) else 1)
        limit = max(_attenuations(mask), default=self.aliasing_db)
        margin = 1 - aliases * 10 ** (limit / 20)
        depth = -20 * np.log10(np.maximum(aliases, 1e-12))
        figure = Figure(depth, limit, "dB", margin[None], 0.0)
        return {"aliasing": figure} if self.form.lanes > 1 else {}


def _spread(response: FrequencyResponse, ideal: FrequencyResponse) -> Floats:
    """Find the largest radius of the discs of `response`, at each tuning."""

    def radius(log_omega: Floats, rows: Rows) -> Floats:
        return np.asarray(response.disc(log_omega, rows)[1]) + 1e-12

    return with_extrema(radius, ideal.grid())[1].max(axis=1)


def _measured(
    mask: Mask, response: FrequencyResponse, ideal: FrequencyResponse, codes: Codes
) -> dict[str, Figure]:
    """Measure `response`, whose `branches` are only the ideal's.

    A crossover's and a bank's masks take such branches apart, so they are handed the parts.
    """
    if isinstance(mask, CrossoverMask):
        return _of_crossover(mask.bands, response, ideal, codes)
    if isinstance(mask, Bank):
        prototypes = codes[mask.joint.name] // mask.size
        own = (
            _Prototype(each, response, ideal, np.flatnonzero(prototypes == index))
            for index, each in enumerate(mask.masks)
        )
        return replace(mask, masks=tuple(own)).measure(ideal, ideal, codes)
    return mask.measure(response, ideal, codes)


def _of_crossover(
    bands: DeviationMask, response: FrequencyResponse, ideal: FrequencyResponse, codes: Codes
) -> dict[str, Figure]:
    """Hold each band to its ideal, and their sum to 0 dB in every lane."""
    lows, allpass = (low_band(response), low_band(ideal)), _branch(response, _ALLPASS)
    low, high = (bands.measure(*pair, codes)["deviation"] for pair in (lows, (response, ideal)))
    curves = (partial(allpass.level_db, side=side) for side in ((0,) if allpass.sharp else (1, -1)))
    flatness = np.max([abs(with_extrema(c, ideal.grid())[1]).max(axis=1) for c in curves], axis=0)
    limit, margins = bands.limit_db, np.concatenate([low.margins, high.margins])
    return {
        "deviation": Figure(np.maximum(low.values, high.values), limit, "dB", margins, 0.0),
        "sum": Figure(flatness, limit, "dB", limit - flatness[None], 0.0),
    }


def low_band(response: FrequencyResponse) -> FrequencyResponse:
    """Return minus the low band of a crossover's `response`, in any form."""
    return _branch(response, _LOW)


def _branch(response: FrequencyResponse, index: int) -> FrequencyResponse:
    """Return one branch of a crossover's `response`, from the two bands that it gives."""
    own = replace(response, branches=response.branches[index : index + 1])
    weights = {_ALLPASS: (1, 1), _LOW: (-1, 0)}[index]
    if isinstance(own, Within):
        return replace(own, radius=own.radius * sum(map(abs, weights)))
    return replace(own, weights=weights) if isinstance(own, FormedResponse) else own


@dataclass(frozen=True)
class _Prototype:
    """This mask of one prototype measures its own `rows` of a bank's response, or else row 0."""

    mask: Mask
    response: FrequencyResponse
    ideal: FrequencyResponse
    rows: NDArray[np.intp]

    def measure(
        self, response: FrequencyResponse, ideal: FrequencyResponse, codes: Codes
    ) -> dict[str, Figure]:
        rows = self.rows if len(self.rows) else np.zeros(1, np.intp)
        own, wanted = (replace(r, branches=ideal.branches) for r in (self.response, self.ideal))
        if isinstance(own, FormedResponse):
            own = replace(own, values={n: column[rows] for n, column in (own.values or {}).items()})
        return self.mask.measure(own, wanted, codes)


def _attenuations(mask: Mask) -> list[float]:
    if isinstance(mask, Bank):
        return [max(_attenuations(each), default=ALIASING_DB) for each in mask.masks]
    if isinstance(mask, AllOf):
        return [level for each in mask.masks for level in _attenuations(each)]
    bands = mask.bands if isinstance(mask, MixedMask) else mask
    return [bands.shape.attenuation_db] if isinstance(bands, BandMask) else []


def _floored(mask: Mask) -> Mask:
    """Raise the floor of a lattice notch's deviation to `FORM_FLOOR`, and leave other masks alone.

    Beside a lattice, a notch's section is held in proportion all the way down its null. Any error
    at all would fail that. With the floor, the `attenuation` figure still checks the depth.
    """
    if not (isinstance(mask, AllOf) and any(isinstance(m, OffsetMask) for m in mask.masks)):
        return mask
    return AllOf(
        *(
            replace(m, floor=max(m.floor, FORM_FLOOR)) if isinstance(m, DeviationMask) else m
            for m in mask.masks
        )
    )
