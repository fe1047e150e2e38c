"""A stereo equaliser for the ULX3S board, with I2S in and out and a knob.

    python examples/ulx3s_equaliser.py --fpga 85F
    openFPGALoader --board ulx3s build/ulx3s/top.bit

Turn the knob to change a setting, and press it to go on to the next. docs/board.md has the wiring
to a Pmod I2S2 and a rotary encoder. This design is simulated at its pins, and it is placed, routed
and timed, but it has not run on the board.
"""

import argparse
import os
import re
import shutil
import subprocess
import sys
import sysconfig
import tempfile
import warnings
from pathlib import Path

from amaranth import Array, Cat, Const, Elaboratable, Module, Mux, Signal, signed
from amaranth.build import Attrs, Pins, PinsN, Platform, Resource, Subsignal
from amaranth.build.run import BuildPlan
from amaranth.hdl import UnusedElaboratable
from amaranth.lib import cdc, data, io, stream, wiring
from amaranth.lib.wiring import In, Out

import iirforge

try:
    from amaranth_boards import ulx3s
except ImportError:
    sys.exit("error: this example needs the board's description: pip install amaranth-boards")

SPEC = Path(__file__).with_suffix(".toml")
BITS = 24
FRAME = 512  # clocks for one sample of both channels
DEBOUNCE = 1 << 17  # clocks, which is 5 ms
GLOW = 1 << 22  # clocks for which an LED shows that a sample clipped, which is 0.17 s

SETTINGS = {
    "gain_db": range(-48, 1, 2),
    "band1_gain_db": range(-12, 13),
    "band2_gain_db": range(-12, 13),
    "band3_gain_db": range(-12, 13),
}
"""What the knob sets, in the order of the LEDs, with the value at each of its detents."""


def _gpio(name: str, pin: str, direction: str, kind: type = Pins) -> Subsignal:
    return Subsignal(name, kind(pin, dir=direction, conn=("gpio", 0)))


# The pin "3+" is marked GP3 on the board, and "3-" is GN3.
WIRING = [
    Resource(
        "line_out",
        0,
        _gpio("mclk", "3-", "o"),
        _gpio("lrck", "2-", "o"),
        _gpio("sclk", "1-", "o"),
        _gpio("data", "0-", "o"),
        Attrs(IO_TYPE="LVCMOS33"),
    ),
    Resource(
        "line_in",
        0,
        _gpio("mclk", "3+", "o"),
        _gpio("lrck", "2+", "o"),
        _gpio("sclk", "1+", "o"),
        _gpio("data", "0+", "i"),
        Attrs(IO_TYPE="LVCMOS33"),
    ),
    Resource(
        "knob",
        0,
        _gpio("a", "24+", "i", PinsN),
        _gpio("b", "25+", "i", PinsN),
        _gpio("switch", "26+", "i", PinsN),
        Attrs(IO_TYPE="LVCMOS33", PULLMODE="UP"),
    ),
]

SAMPLE = data.StructLayout({"data": signed(BITS), "channel": 1})


class I2S(wiring.Component):
    """The master of an I2S bus, with 256 periods of `mclk` and 64 of `sclk` in a frame.

    Each sample from the ADC is offered at `received` as its half of the frame ends. What `to_send`
    holds at the end of the next half goes to the DAC, so a sample leaves one frame after it came.
    """

    mclk: Out(1)
    lrck: Out(1)
    sclk: Out(1)
    from_adc: In(1)
    to_dac: Out(1)
    received: Out(stream.Signature(SAMPLE))
    to_send: In(signed(BITS))

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        count, bit, incoming, outgoing = Signal(range(FRAME)), Signal(), Signal(BITS), Signal(BITS)
        phase, slot = count[:3], count[3:8]
        m.submodules.synchroniser = cdc.FFSynchronizer(self.from_adc, bit)
        m.d.sync += count.eq(count + 1)
        m.d.comb += [self.mclk.eq(count[0]), self.sclk.eq(count[2]), self.lrck.eq(count[8])]

        # The top bit is in slot 1. `sclk` rises as phase 4 starts, and `bit` is two clocks late.
        with m.If((phase == 5) & (slot >= 1) & (slot <= BITS)):
            m.d.sync += incoming.eq(Cat(bit, incoming))
        with m.If(self.received.ready):
            m.d.sync += self.received.valid.eq(0)
        with m.If(phase == 7):
            m.d.sync += [self.to_dac.eq(outgoing[-1]), outgoing.eq(outgoing << 1)]
            with m.If(slot == 31):
                m.d.sync += [
                    outgoing.eq(self.to_send),
                    self.received.payload.data.eq(incoming),
                    self.received.payload.channel.eq(self.lrck),
                    self.received.valid.eq(1),
                ]
        return m


class Encoder(wiring.Component):
    """A rotary encoder with a push switch, whose inputs are high while their contacts are closed.

    `up` or `down` is high for one clock at each detent, where both contacts are open, and `pressed`
    for one clock at each press. Contact `a` closes first on the way up. A contact that bounces
    steps back and forth, which adds up to nothing, so only the switch needs a timer.
    """

    a: In(1)
    b: In(1)
    switch: In(1)
    up: Out(1)
    down: Out(1)
    pressed: Out(1)

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        a, b, switch = Signal(), Signal(), Signal()
        m.submodules.synchroniser = cdc.FFSynchronizer(
            Cat(self.a, self.b, self.switch), Cat(a, b, switch)
        )

        # The contacts are a Gray code of the quarter, of which there are four to a detent.
        quarter, before, travel = Cat(a ^ b, b), Signal(2), Signal(signed(4))
        step = (quarter - before)[:2]
        m.d.sync += [before.eq(quarter), travel.eq(travel + (step == 1) - (step == 3))]
        with m.If((quarter == 0) & (before == 0)):
            m.d.comb += [self.up.eq(travel > 1), self.down.eq(travel < -1)]
            m.d.sync += travel.eq(0)

        held, timer = Signal(), Signal(range(DEBOUNCE))
        m.d.sync += timer.eq(Mux(switch == held, 0, timer + 1))
        with m.If((switch != held) & (timer == DEBOUNCE - 1)):
            m.d.sync += held.eq(switch)
            m.d.comb += self.pressed.eq(switch)
        return m


class Equaliser(Elaboratable):
    """The whole design: the core between the converters, and the knob that tunes it."""

    def __init__(self, core: iirforge.Core) -> None:
        self._core = core

    def elaborate(self, platform: Platform) -> Module:
        m = Module()
        m.submodules.core = core = self._core.component()
        m.submodules.i2s = i2s = I2S()
        m.submodules.encoder = encoder = Encoder()
        if core.i.payload.shape() != SAMPLE or core.o.payload.shape() != SAMPLE:
            raise iirforge.InputError(
                f"I2S carries two channels of {BITS} signed bits, but the core's samples differ: "
                f"set hardware.channels = 2, and data.input_bits and output_bits to {BITS}"
            )
        if max(core.latency, core.interval) >= FRAME // 2 - 1:
            raise iirforge.InputError(
                f"the core takes {max(core.latency, core.interval)} clocks for a sample, which "
                f"does not fit half an I2S frame: set hardware.max_latency = {FRAME // 2 - 6}"
            )

        wiring.connect(m, i2s.received, core.i)
        m.d.comb += core.o.ready.eq(1)
        with m.If(core.o.valid):
            m.d.sync += i2s.to_send.eq(core.o.payload.data)

        # Each setting has its own field, so the word is that of reset with each field's changes.
        chosen, word = Signal(range(len(SETTINGS))), self._core.word()
        tuning = Const(word, len(core.tune.payload))
        with m.If(encoder.pressed):
            m.d.sync += chosen.eq(Mux(chosen == len(SETTINGS) - 1, 0, chosen + 1))
        for index, (name, values) in enumerate(SETTINGS.items()):
            changes = [self._core.word(**{name: value}) ^ word for value in values]
            if 0 not in changes:
                raise iirforge.InputError(
                    f"no detent of {name} has its value after reset: add that value to SETTINGS"
                )
            detent = Signal(range(len(values)), init=changes.index(0), name=f"{name}_detent")
            with m.If((chosen == index) & encoder.up & (detent != len(values) - 1)):
                m.d.sync += detent.eq(detent + 1)
            with m.If((chosen == index) & encoder.down & (detent != 0)):
                m.d.sync += detent.eq(detent - 1)
            tuning ^= Array(changes)[detent]
        m.d.sync += [core.tune.payload.eq(tuning), core.tune.valid.eq(1)]

        glow = Signal(range(GLOW))
        m.d.comb += core.acknowledge.eq(1)
        m.d.sync += glow.eq(Mux(core.saturated, GLOW - 1, glow - glow.any()))

        def pin(direction: str, port: io.PortLike) -> Signal:
            m.submodules += (buffer := io.Buffer(direction, port))
            return buffer.o if direction == "o" else buffer.i

        dac, adc, knob = (platform.request(each.name, dir="-") for each in WIRING)
        for converter in (dac, adc):
            for clock in ("mclk", "lrck", "sclk"):
                m.d.comb += pin("o", getattr(converter, clock)).eq(getattr(i2s, clock))
        m.d.comb += [pin("o", dac.data).eq(i2s.to_dac), i2s.from_adc.eq(pin("i", adc.data))]
        for contact in ("a", "b", "switch"):
            m.d.comb += getattr(encoder, contact).eq(pin("i", getattr(knob, contact)))
        lights = {index: chosen == index for index in range(len(SETTINGS))} | {7: glow.any()}
        for index, lit in lights.items():
            m.d.comb += pin("o", platform.request("led", index, dir="-")).eq(lit)
        return m


def prepare(core: iirforge.Core, fpga: str) -> BuildPlan:
    """Return the netlist, the pin constraints and the scripts for one size of the board."""
    platform = getattr(ulx3s, f"ULX3S_{fpga}_Platform")()
    platform.add_resources(WIRING)
    return platform.prepare(Equaliser(core), debug_verilog=True)


def find_tools() -> dict[str, str]:
    """Name each tool as Amaranth asks: the one in its variable, else pip's, else one on PATH."""
    tools = {}
    for tool in ("yosys", "nextpnr-ecp5", "ecppack"):
        variable = tool.upper().replace("-", "_")
        from_pip = shutil.which(f"yowasp-{tool}", path=sysconfig.get_path("scripts"))
        if not (found := os.environ.get(variable) or from_pip or shutil.which(tool)):
            raise iirforge.ToolError(f'{tool} is missing: in a clone, run pip install ".[synth]"')
        tools[variable] = found
    return tools


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    sizes = ("12F", "25F", "45F", "85F")
    parser.add_argument("--fpga", choices=sizes, required=True, help="the size of the board's ECP5")
    parser.add_argument("-o", "--output", type=Path, default=Path("build/ulx3s"), metavar="DIR")
    options = parser.parse_args()
    try:
        environment = os.environ | find_tools()
        plan = prepare(iirforge.build(SPEC), options.fpga)
        options.output.mkdir(parents=True, exist_ok=True)
        # nextpnr fails if the clock is missed, and then an earlier bitstream stays as it was.
        with tempfile.TemporaryDirectory(dir=options.output) as scratch:
            plan.execute_local(scratch, env=environment)
            for name in ("top.lpf", "top.debug.v", "top.tim", "top.bit"):
                Path(scratch, name).replace(options.output / name)
    except subprocess.CalledProcessError:
        sys.exit("error: no bitstream was written, for the reason that the tool gives above")
    except (iirforge.IirforgeError, OSError) as error:
        warnings.simplefilter("ignore", UnusedElaboratable)
        sys.exit(f"error: {error}")
    timing = re.findall(r"Max frequency.*: (.*)", (options.output / "top.tim").read_text())[-1]
    print(f"Wrote {options.output / 'top.bit'}. Its clock may reach {timing}.")


if __name__ == "__main__":
    main()
