"""What every schedule's datapath looks like from outside."""

from collections.abc import Mapping
from itertools import accumulate, pairwise

from amaranth import Module, Mux, Signal, Value, signed
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from iirforge.hdl.rtl.comparisons import at_least
from iirforge.hdl.schedule.devices import FEW_CHANNELS
from iirforge.hdl.schedule.law_units import Retuning
from iirforge.hdl.schedule.scales import scale_names
from iirforge.model.sfg.graph import INPUT, OUTPUT
from iirforge.quant.design import Design


def codes_layout(design: Design) -> data.StructLayout:
    return data.StructLayout({f.name: f.bits for f in design.arithmetic.register.fields})


def clamped_codes(m: Module, design: Design, word: Value) -> data.View:
    """Clamp each field of `word` to its range."""
    layout = codes_layout(design)
    offered, clamped = layout(word), Signal(layout, name="clamped_word")
    for field in design.arithmetic.register.fields:
        m.d.comb += clamped[field.name].eq(within(offered[field.name], field.lowest, field.highest))
    return clamped


def within(value: Value, lowest: int, highest: int) -> Value:
    """`value` clamped, with no comparison that its width already settles."""
    full = highest >= (1 << len(value)) - 1
    result = value if full else Mux(at_least(value, highest + 1), highest, value)
    return Mux(at_least(value, lowest), result, lowest) if lowest else result


def shadow_layout(design: Design, plan: Retuning) -> data.StructLayout:
    """Lay out a word's tuned mantissas, the index of each scale, and the word's channel."""
    law, hardware = design.arithmetic.law, design.hardware
    members = {name: signed(law.coefficients[name].bits) for name in plan.sources}
    members |= {name: len(s.thresholds).bit_length() for s, name in scale_names(law).items()}
    channel = hardware.channel_bits if hardware.per_channel_tuning else 0
    return data.StructLayout(members | {"channel": channel})


def sample_layout(design: Design, node: str) -> data.StructLayout:
    """Lay out a sample. An engine returns its `sideband` with its output, and never reads it.

    `data` holds every lane, the first in its lowest bits.
    """
    hardware = design.hardware
    bits = sum(design.arithmetic.formats[name].bits for name in design.lanes(node))
    sideband = hardware.tlast + hardware.tuser_bits
    return data.StructLayout(
        {"data": signed(bits), "channel": hardware.channel_bits, "sideband": sideband}
    )


def lanes(design: Design, node: str, packed: Value) -> dict[str, Value]:
    """The graph's inputs or its outputs, by name, as parts of a sample's `data`."""
    names = design.lanes(node)
    if len(names) == 1:
        return {node: packed}
    ends = pairwise(accumulate((design.arithmetic.formats[n].bits for n in names), initial=0))
    return {n: packed[low:high].as_signed() for n, (low, high) in zip(names, ends, strict=True)}


class Engine(wiring.Component):
    """An engine is a datapath. Each sample brings its clamped `codes`, so none can see two words.

    A sample marked `first` finds its channel's state at zero. `clipped` is high for a clock after
    a node saturates.

    With a `retuning`, `codes` are ignored. The `shadows` that it accepts govern the samples of that
    clock and later ones, and must stay as they are until it has `copied` them. An engine that keeps
    its coefficients in banks gives the width of `codes`, which then name a bank.

    With many channels, `first` and `codes` come out of block RAM, too late for the input. They are
    `fetched` from the clock after the engine `starts` on the sample that it last accepted.
    """

    def __init__(
        self,
        design: Design,
        retuning: Retuning | None = None,
        codes: int | None = None,
        more: Mapping[str, wiring.Member] = {},
    ) -> None:
        self.design = design
        members = {
            **sample_layout(design, INPUT).members,
            "codes": codes or codes_layout(design),
            "first": 1,
        }
        optional = {}
        if retuning:
            shadows = stream.Signature(shadow_layout(design, retuning))
            optional = {"shadows": In(shadows), "copied": Out(1)}
        self.many_channels = design.hardware.channels > FEW_CHANNELS
        if self.many_channels:
            fetched = data.StructLayout({name: members[name] for name in ("codes", "first")})
            optional |= {"fetched": In(fetched), "starts": Out(1)}
        super().__init__(
            {
                "i": In(stream.Signature(data.StructLayout(members))),
                "o": Out(stream.Signature(sample_layout(design, OUTPUT))),
                "clipped": Out(1),
                "busy": Out(1),
                **optional,
                **more,
            }
        )
