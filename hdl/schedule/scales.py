"""The hardware knows each scale of a law by a name, and applies it as a shift to the left.

A scale's *index* counts the thresholds that its code has reached, and selects one of its gains.
"""

from iirforge.quant.fixed.arithmetic import Law
from iirforge.quant.fixed.coefficients import Scale


def scale_names(law: Law) -> dict[Scale, str]:
    """Name the index of each scale: `scale` if there is one, or else `scale1`, `scale2`..."""
    several = len(law.scales) > 1
    return {scale: f"scale{n}" if several else "scale" for n, scale in enumerate(law.scales, 1)}


def scale_of(law: Law, coefficient: str | None) -> Scale | None:
    """Return the scale that shifts a term with this coefficient, if any does."""
    return law.coefficients[coefficient].scale if coefficient and law.spread(coefficient) else None


def scale_gains(scale: Scale) -> list[int]:
    """List the left shift at each index. Right shifts of (3, 1, 0) become [0, 2, 3]."""
    return [scale.shifts[0] - shift for shift in scale.shifts]
