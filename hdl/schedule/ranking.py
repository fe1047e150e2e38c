"""The order of preference among ways to build one thing."""

from iirforge.quant.chips import RESOURCES
from iirforge.quant.design import HardwareSettings
from iirforge.quant.prices import Estimate, share


def rank(estimate: Estimate, hardware: HardwareSettings) -> tuple[float, float]:
    """Rank by the share of the scarcest resource, and then by the sum of all the shares."""
    parts = (Estimate(**{name: getattr(estimate, name)}) for name in RESOURCES)
    shares = [share(part, hardware) for part in parts]
    return max(shares), sum(shares)
