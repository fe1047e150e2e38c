"""What a picture of a design needs besides its arithmetic: its sections apart, and its mask."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

from iirforge.model.arrays import Floats
from iirforge.model.structures.heterodyne import Mixers
from iirforge.model.structures.lattice import Allpass
from iirforge.model.structures.mixer import STEP
from iirforge.model.structures.network import Factors
from iirforge.model.structures.shifted import Shifted, Turn
from iirforge.model.structures.taps import Tapped
from iirforge.model.tuning.bank import Bank
from iirforge.model.tuning.fixed_mask import FixedMask, Fold
from iirforge.model.tuning.image import ShiftedMask
from iirforge.model.tuning.mask import AllOf, BandMask, Figure, Mask
from iirforge.model.tuning.register import Codes
from iirforge.model.tuning.variable import VariableFilter
from iirforge.quant.fixed.arithmetic import Arithmetic


@dataclass(frozen=True)
class BlockDiagram:
    """A block diagram holds a design's separate sections and its mask, for drawing.

    `mask` is None if the filter is only held to its floating-point response. If the sections are
    built in another form, `plain` is their own arithmetic. A `turn` shifts them and the mask.
    """

    factors: Factors
    allpass: Allpass
    mask: BandMask | None
    masks: tuple[BandMask | None, ...] = ()
    """A bank has no single `mask`, so this holds one for each prototype."""
    plain: Arithmetic | None = None
    turn: Turn | None = None
    fold: Fold | None = None
    """A band filter with plain delays has its mask on the far side of this."""
    taps: tuple[Factors, ...] = ()
    """A band with several outputs has each of them here, and the last in `factors` too."""
    mixers: Mixers | None = None
    """These shift the sections and the mask, in the place of a `turn`."""

    @classmethod
    def of(cls, variable: VariableFilter) -> "BlockDiagram":
        network = variable.network
        turn = network.turn if isinstance(network, Shifted) else None
        masks = tuple(map(_bands, variable.mask.masks)) if isinstance(variable.mask, Bank) else ()
        fold = variable.mask.fold if isinstance(variable.mask, FixedMask) else None
        bands = _bands(variable.mask)
        found = cls(network.factors, network.allpass, bands, masks, turn=turn, fold=fold)
        alone = network.alone.values() if isinstance(network, Tapped) else ()
        return replace(found, taps=tuple(each.factors for each in alone))

    @property
    def placing(self) -> list[str]:
        """The coefficients that move the sections' response to its band."""
        if self.mixers:
            return [STEP]
        return [*self.turn.coefficients] if self.turn else self.allpass.coefficients

    @property
    def two_sided(self) -> bool:
        shifted = self.turn or (self.mixers and not self.mixers.real)
        return bool(shifted) or self.factors.is_complex

    def with_level(self, level: str | None) -> "BlockDiagram":
        return replace(self, factors=replace(self.factors, level=level))


def _bands(mask: Mask) -> BandMask | None:
    if isinstance(mask, ShiftedMask | FixedMask):
        return mask.bands and _bands(mask.bands)
    if isinstance(mask, AllOf):
        return next(filter(None, map(_bands, mask.masks)), None)
    if not isinstance(mask, BandMask):
        return None
    return BandMask(mask.shape, mask.anchor, mask.tolerance, mask.guard, mask.blur)


def corners(mask: BandMask, codes: Codes) -> tuple[Floats, Floats]:
    """The `log_omega` at which the mask's passband ends, and that at which its stopband begins."""
    sense = -1 if mask.shape.inverted else 1
    near, far = mask.requests(codes)[::sense]
    return far, near + sense * math.log(mask.shape.selectivity)


def peak_db(figures: Mapping[str, Figure]) -> Floats:
    """Recover from `figures` the passband's peak, to which the mask's levels are relative."""
    return figures["gain"].limit - figures["gain"].margins[0]
