"""How the errors of an equaliser's bands add up in a faster form, and what each band may have.

Let m be a band's magnitude, or the mask's floor if that is more, and s its error as a share of m.
At a sample a step, such shares multiply as the responses do.

In blocks of L samples, part of a band's error is aliases, and a later band weighs those by its gain
at their own frequencies. A band whose greatest m is G has an rms gain of at most
N = G (1 + sqrt(L) s), and no lane of a signal is more than sqrt(L) times its rms. So, with a for
the aliases of one band:

    the whole share <= sum of s_i sqrt(L) (product of N_j / least m_j),  j > i
    its aliases     <= sum of a_i sqrt(L) (product of N_j),              j != i

The last band's share needs no sqrt(L), and nor do the aliases of a lone band.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from iirforge.model.arrays import Floats
from iirforge.model.forms.form import Form
from iirforge.model.forms.form_mask import ALIASING_DB
from iirforge.model.forms.formed_filter import FormedFilter, formed
from iirforge.model.transfer.response import with_extrema
from iirforge.model.tuning.deviation import DeviationMask, as_error
from iirforge.model.tuning.kinds import EqualiserFilter
from iirforge.model.tuning.variable import VariableFilter

_BATCH = 2048


class BandShares:
    """This class divides the mask of `plain` among its bands, and adds up their errors."""

    def __init__(self, plain: EqualiserFilter, form: Form) -> None:
        assert isinstance(plain.mask, DeviationMask)
        self._mask, self._form, self._bands = plain.mask, form, plain.bands
        self._aliased = form.lanes > 1 and len(self._bands) > 1
        extremes = [_extremes(band, plain.mask.floor) for band in self._bands * self._aliased]
        self._peaks, self._swings = np.reshape(extremes, (-1, 2)).T

    def bands(self) -> list[FormedFilter]:
        """Rewrite each band, with a mask under which it adds an equal part to the whole."""
        count, whole = len(self._bands), as_error(self._mask.limit_db)
        shares = np.full(count, math.expm1(math.log1p(whole) / count))
        by_share, by_alias = self._weights(shares)
        depths = ALIASING_DB + 20 * np.log10(count * by_alias)
        found = []
        for band, share, depth in zip(self._bands, shares / by_share, depths, strict=True):
            mask = replace(self._mask, limit_db=_decibels(share))
            own = formed(replace(band, mask=mask), self._form)
            found.append(replace(own, mask=replace(own.mask, aliasing_db=float(depth))))
        return found

    def deviation(self, deviations: Sequence[float]) -> float:
        """Bound the whole's deviation from each band's, all in dB."""
        shares = np.array([as_error(each) for each in deviations])
        if self._aliased:
            return _decibels(shares @ self._weights(shares)[0])
        return _decibels((1 + shares).prod() - 1)

    def aliasing(self, deviations: Sequence[float], depths: Sequence[float]) -> float:
        """Bound how far below the signal the whole's aliases are, from each band's dB."""
        by_alias = self._weights(np.array([as_error(each) for each in deviations]))[1]
        return -20 * math.log10(by_alias @ 10 ** (-np.array(depths) / 20))

    def _weights(self, shares: Floats) -> tuple[Floats, Floats]:
        """Return what each band's share, and what its aliases, are multiplied by in the whole."""
        if not self._aliased:
            return np.ones(len(shares)), np.ones(len(shares))
        root = math.sqrt(self._form.lanes)
        gains, swings = (each * (1 + root * shares) for each in (self._peaks, self._swings))
        return np.append(root * np.cumprod(swings[:0:-1])[::-1], 1), root * gains.prod() / gains


def _decibels(share: float) -> float:
    return -20 / math.log(10) * math.log1p(-min(share, 1 - 1e-10))


def _extremes(band: VariableFilter, floor: float) -> tuple[float, float]:
    """Find a band's greatest m at any code, and the most that it is of the least m at one code."""
    peak = swing = 0.0
    fields = band.register.fields
    codes = np.array(fields[0].spread(fields[0].count) if fields else [0])
    for batch in np.array_split(codes, 1 + len(codes) // _BATCH):
        response = band.network.response(band.values({field.name: batch for field in fields}))
        sizes = np.maximum(10 ** (with_extrema(response.level_db, response.grid())[1] / 20), floor)
        peak, swing = max(peak, sizes.max()), max(swing, (sizes.max(1) / sizes.min(1)).max())
    return peak, swing
