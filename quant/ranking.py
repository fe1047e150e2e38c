"""What each resource is worth, for the choice of a schedule and for the search for widths."""

from iirforge.quant.design import HardwareSettings
from iirforge.quant.prices import Estimate, limits

_IN_LUTS = {"lut": 1, "ff": 0.25, "dsp": 220, "bram": 110}
"""What each resource is worth where none is known to be scarce. A DSP block counts as half of the
logic that would replace it, since a design seldom has other uses for all of them."""
_SMALL_BLOCKS = 0.5
"""An iCE40's block RAM is worth this share of a larger one."""
_BIT_IN_LUTS = 3.9
"""A bit of a node or a coefficient takes 3.5 LUTs and 1.7 flip-flops in the audio example."""


def worth(estimate: Estimate, hardware: HardwareSettings) -> float:
    """Add all the resources up, as so many LUTs."""
    each = {name: luts * getattr(estimate, name) for name, luts in _IN_LUTS.items()}
    each["bram"] *= _SMALL_BLOCKS if hardware.device == "ice40" else 1
    return sum(each.values())


def rank(estimate: Estimate, hardware: HardwareSettings) -> tuple[float, float]:
    """Rank by the share of the part's scarcest resource, and then by the worth in LUTs.

    With no part, the share counts only if it passes a `max_` key.
    """
    pairs = ((getattr(estimate, name), most) for name, most in limits(hardware).items())
    share = max([0 if hardware.part else 1, *(used / max(most, 0.5) for used, most in pairs)])
    return share, worth(estimate, hardware)


def block_in_bits(hardware: HardwareSettings) -> int:
    """Say how many more bits in nodes and coefficients it is worth having to save a DSP block.

    On a named part, a block is worth its share of the LUTs. With no blocks there are none to save.
    """
    room, block = limits(hardware), worth(Estimate(dsp=1), hardware)
    if room.get("dsp") == 0:
        return 0
    block = room["lut"] / room["dsp"] if hardware.part else block
    return round(block / _BIT_IN_LUTS)
