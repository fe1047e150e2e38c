"""A change of rate by a whole factor: what is asked for, and what a cascade of pieces achieves."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from iirforge.model import effort
from iirforge.model.arrays import Complexes, Floats
from iirforge.model.rates.piece import Piece

USUAL_PASSBAND = 0.4
"""Unless another is asked for, the passband ends at this share of the lower rate."""
_COARSE, _FINE, _CLOSER_LOOKS = 129, 8193, 12


@dataclass(frozen=True)
class RateChange:
    """The rate goes `up` or down by `factor`. `passband` is in cycles a sample of the higher."""

    factor: int
    passband: float
    attenuation_db: float
    ripple_db: float
    up: bool = False


class Achieved(NamedTuple):
    """The `delay` is the passband's longest, in samples of the higher rate."""

    ripple_db: float
    gain_db: float
    attenuation_db: float
    delay: float


def response(pieces: Sequence[Piece], cycles: Floats, *, up: bool) -> Complexes:
    """Compute the response of `pieces`, which are listed from the higher rate to the lower.

    It is that of one filter at the higher rate, after which samples are dropped, or before which
    zeros are put between them. For the zeros, it is scaled so that 1 keeps a tone's amplitude.
    """
    effort.spend(1e2 * cycles.size * len(pieces))
    total = np.ones(cycles.shape, complex)
    for piece in pieces:
        total *= piece.response(cycles, up=up)
        cycles = cycles * piece.factor
    return total


def achieved(change: RateChange, pieces: Sequence[Piece]) -> Achieved:
    """Measure the passband, and each band that is an alias or an image of it."""

    def level(bands: Floats, points: int) -> Floats:
        # The ripples of an elliptic filter crowd towards its edges.
        offsets = change.passband * np.sin(np.linspace(-np.pi / 2, np.pi / 2, points))
        sizes = abs(response(pieces, bands[:, None] / change.factor + offsets, up=change.up))
        return 20 * np.log10(np.maximum(sizes, 1e-30))

    bands = np.arange(1.0, change.factor // 2 + 1)
    batches = np.array_split(bands, 1 + len(bands) // 512)
    coarse = np.concatenate([level(batch, _COARSE).max(axis=1) for batch in batches])
    closer = np.union1d(bands[:_CLOSER_LOOKS], bands[np.argsort(coarse)[-_CLOSER_LOOKS:]])
    passing = level(np.zeros(1), _FINE)
    cycles, step = np.linspace(0, change.passband, 257), 1e-6 * change.passband
    ahead, behind = (response(pieces, cycles + side * step, up=change.up) for side in (1, -1))
    return Achieved(
        float(np.ptp(passing)),
        float(abs(passing).max()),
        -float(max(coarse.max(), level(closer, _FINE).max())),
        float(np.angle(behind / ahead).max() / (4 * np.pi * step)),
    )
