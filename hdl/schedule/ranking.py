"""The order of preference among ways to build one thing."""

from iirforge.quant.design import HardwareSettings
from iirforge.quant.prices import Estimate, limits

_IN_LUTS = {"lut": 1, "ff": 0.25, "dsp": 220, "bram": 110}
"""What each resource is worth where none is known to be scarce. A DSP block counts as half of the
logic that would replace it, since a design seldom has other uses for all of them."""
_SMALL_BLOCKS = 0.5
"""An iCE40's block RAM is worth this share of a larger one."""


def rank(estimate: Estimate, hardware: HardwareSettings) -> tuple[float, float]:
    """Rank by the share of the part's scarcest resource, and then by the worth in LUTs.

    With no part, the share counts only if it passes a `max_` key.
    """
    pairs = ((getattr(estimate, name), most) for name, most in limits(hardware).items())
    share = max([0 if hardware.part else 1, *(used / max(most, 0.5) for used, most in pairs)])
    worth = {name: each * getattr(estimate, name) for name, each in _IN_LUTS.items()}
    worth["bram"] *= _SMALL_BLOCKS if hardware.device == "ice40" else 1
    return share, sum(worth.values())
