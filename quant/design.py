"""The immutable result of a build: enough to make the model and the Verilog again, bit for bit."""

from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any, Literal

from iirforge.model.sfg.graph import INPUT
from iirforge.model.sfg.parts import REAL, Parts
from iirforge.quant.analysis.certificate import Certificate
from iirforge.quant.chips import Device
from iirforge.quant.coding import Coding, Kind
from iirforge.quant.diagram import BlockDiagram
from iirforge.quant.fixed.arithmetic import Arithmetic

MULTIPLIERS = {
    "ecp5": (18, 18),
    "ice40": (16, 16),
    "gowin": (18, 18),
    "xilinx": (25, 18),
    "ultrascale": (27, 18),
    "asic": (18, 18),
}
"""The widths of each device's own signed multiplier."""


@dataclass(frozen=True)
class HardwareSettings:
    """These settings constrain the schedule and ports. `multiplier` has its two signed widths.

    The two formats say how the ports code the arithmetic's input and output: see `Coding`.
    With a `clock`, in Hz, the pipeline is cut until it is expected to reach that on the `device`.
    The core must fit the `part` and the `max_` limits. To that end, a memory of up to `logic_rows`
    rows is kept out of block RAM, and a pipeline that `spills` makes products of adders once it has
    used its DSP blocks. A `relayed` engine is one of several in a row. Its channels are
    `interleaved` but after an interpolator, where each has several samples in a row.
    Channels that come in `rotation` have no id at the input.
    """

    clocks_per_sample: int = 1
    channels: int = 1
    multiplier: tuple[int, int] = (18, 18)
    control: Literal["stream", "axi-lite"] = "stream"
    per_channel_tuning: bool = False
    ports: Literal["plain", "axi"] = "plain"
    tlast: bool = False
    tuser_bits: int = 0
    input_format: Kind = "signed"
    output_format: Kind = "signed"
    retune_clocks: int = 1
    max_latency: int | None = None
    clock: float | None = None
    device: Device = "ecp5"
    handshake: Literal["registered", "direct", "none"] = "registered"
    part: str | None = None
    max_lut: int | None = None
    max_multipliers: int | None = None
    max_bram: int | None = None
    logic_rows: int = 0
    spills: bool = False
    relayed: bool = False
    interleaved: bool = True
    rotation: bool = False

    def at_rate(self, rate: Fraction) -> "HardwareSettings":
        """Return the settings for a part of the core that runs at `rate` times the input's."""
        return replace(self, clocks_per_sample=int(self.clocks_per_sample / rate))

    @property
    def turns(self) -> int:
        """The samples of all channels over which a loop may be spread, to meet a clock."""
        return self.channels if self.clock and self.interleaved else 1

    @property
    def preloaded(self) -> bool:
        """Whether the device gives registers and memories their contents at power-up."""
        return self.device != "asic"

    def in_logic(self, rows: int) -> bool:
        """Tell whether a memory of this many rows must stay out of block RAM."""
        return self.max_bram == 0 or rows <= self.logic_rows

    @property
    def interval(self) -> int:
        """The clocks that one sample of one channel may take."""
        return self.clocks_per_sample // self.channels

    @property
    def channel_bits(self) -> int:
        """The width of a channel id; 0 for a single channel."""
        return (self.channels - 1).bit_length()


@dataclass(frozen=True)
class Design:
    """A design is a finished core: its arithmetic, its hardware settings and its certificate.

    `specification` is the user's own, as plain data, and `order` the prototype's. Neither they nor
    `diagram` or `notes` affect the model or the hardware. `given` and `result` say what a sample
    holds on its way in and out. A chain has no `diagram`. Its `stages` each have their own, and
    their part of the arithmetic under its own names, with the formats that they have in the chain.
    """

    name: str
    specification: dict[str, Any]
    arithmetic: Arithmetic
    hardware: HardwareSettings
    certificate: Certificate
    order: int = 0
    diagram: BlockDiagram | None = None
    notes: tuple[str, ...] = ()
    given: Parts = REAL
    result: Parts = REAL
    stages: tuple["Design", ...] = ()

    @property
    def beat(self) -> int:
        """The samples that one step of the graph takes."""
        return self.arithmetic.graph.input_lanes // self.given.count

    @property
    def output_rate(self) -> float:
        return float(Fraction(self.arithmetic.register.sample_rate) * self.arithmetic.graph.ratio)

    @property
    def is_mixer(self) -> bool:
        """Whether it has an oscillator, and remembers nothing but that oscillator's phase."""
        own = self.arithmetic
        return bool(own.angles) and all(own.format(d.name).wraps for d in own.graph.delays)

    @property
    def intake(self) -> str:
        """Describe what one step of the graph takes: a sample, or a beat of several."""
        return f"a beat of {self.beat} samples" if self.beat > 1 else "a sample"

    def parts(self, node: str) -> Parts:
        return self.given if node == INPUT else self.result

    def lanes(self, node: str) -> tuple[str, ...]:
        """List the graph's inputs if `node` is `INPUT`, and otherwise its outputs."""
        graph = self.arithmetic.graph
        return graph.inputs if node == INPUT else graph.outputs

    def coding(self, node: str) -> Coding:
        """Return the coding of the inputs if `node` is `INPUT`, and otherwise of the outputs."""
        kind = self.hardware.input_format if node == INPUT else self.hardware.output_format
        return Coding(kind, self.arithmetic.formats[node])
