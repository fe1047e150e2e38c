"""An estimate of what each station of a relay takes of the FPGA."""

from collections.abc import Mapping

from iirforge.hdl.schedule.core_cost import itemised
from iirforge.hdl.schedule.devices import FEW_CHANNELS
from iirforge.hdl.schedule.relay import Door, Queue, Station, Work
from iirforge.model.sfg.graph import Seam
from iirforge.quant.design import HardwareSettings
from iirforge.quant.fixed.formats import FixedFormat
from iirforge.quant.prices import Estimate, Prices


def engine_cost(work: Work) -> Estimate:
    """Price an engine. Codes that travel with the samples are clamped and kept before the first."""
    parts = itemised(work.span.arithmetic, work.hardware, work.plan)
    own = (name for name in parts if name != "status" and (name != "word" or work.plan.retuning))
    return sum((parts[name] for name in own), Estimate())


def station_cost(
    station: Station, formats: Mapping[str, FixedFormat], hardware: HardwareSettings
) -> Estimate:
    prices, channels = Prices(hardware), hardware.channels
    bits = sum(station.carried.values()) + hardware.channel_bits
    held = prices.register(bits + 1) + prices.gates(2)

    def counter(most: int) -> Estimate:
        width = (most - 1).bit_length()
        return prices.adder(width) + prices.gates(width) + prices.register(width)

    match station.does:
        case Work() as work:
            return engine_cost(work)
        case Queue(rows=rows):
            return prices.ram(rows, bits) + 3 * counter(rows) + prices.gates(6)
        case Door(pace=pace):
            return held + counter(max(pace, 1))
        case Seam(up=1) as seam:
            row = 3 + sum(formats[name].bits for name in seam.taps[: -seam.width])
            if channels == 1:
                return counter(seam.down) + prices.gates(4) + prices.register(row)
            kept = prices.ram(channels, row, clocked=channels > FEW_CHANNELS)
            return held + counter(seam.down) + prices.gates(4) + kept
        case Seam() as seam:
            shifted = sum(formats[name].bits for name in seam.sources[: -seam.width])
            return held + counter(seam.up) + prices.gates(4) + prices.multiplexer(2, shifted)
