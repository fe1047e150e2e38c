"""What every schedule's datapath looks like from outside."""

from amaranth import Value, signed
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from iirforge.model.sfg.graph import INPUT, OUTPUT
from iirforge.quant.design import Design


def codes_layout(design: Design) -> data.StructLayout:
    return data.StructLayout({f.name: f.bits for f in design.arithmetic.register.fields})


def sample_layout(design: Design, node: str) -> data.StructLayout:
    """An engine does not look at `sideband`: it returns each sample's with that sample's output.

    `data` holds every lane, the first in its lowest bits.
    """
    bits, hardware = design.arithmetic.formats[node].bits * len(design.lanes(node)), design.hardware
    sideband = hardware.tlast + hardware.tuser_bits
    return data.StructLayout(
        {"data": signed(bits), "channel": hardware.channel_bits, "sideband": sideband}
    )


def lanes(design: Design, node: str, packed: Value) -> dict[str, Value]:
    """The graph's inputs or its outputs, by name, as parts of a sample's `data`."""
    names, bits = design.lanes(node), design.arithmetic.formats[node].bits
    if len(names) == 1:
        return {node: packed}
    return {name: packed[i * bits : (i + 1) * bits].as_signed() for i, name in enumerate(names)}


class Engine(wiring.Component):
    """Each sample comes with its clamped tuning `codes`, so no sample can see two words.

    A sample marked `first` finds its channel's state at zero. `clipped` is high for a clock after
    a node saturates.
    """

    def __init__(self, design: Design) -> None:
        self.design = design
        members = {
            **sample_layout(design, INPUT).members,
            "codes": codes_layout(design),
            "first": 1,
        }
        super().__init__(
            {
                "i": In(stream.Signature(data.StructLayout(members))),
                "o": Out(stream.Signature(sample_layout(design, OUTPUT))),
                "clipped": Out(1),
                "busy": Out(1),
            }
        )
