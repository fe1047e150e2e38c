"""The Verilog around a core that drives its ports, so that Python need not wake on every clock."""

from importlib.resources import files

from jinja2 import DictLoader, Environment, StrictUndefined

from iirforge.hdl.rtl import addresses
from iirforge.hdl.rtl.ports import padded
from iirforge.model.sfg.graph import INPUT, OUTPUT
from iirforge.quant.design import Design
from iirforge.sim.bench import program

CONTROLS = {"stream": "control_stream.v.j2", "axi-lite": "control_axi_lite.v.j2"}
"""The driver of each kind of control port; `harness.v.j2` says what a driver must define."""


def harness(design: Design) -> str:
    hardware, word_clocks = design.hardware, program.word_clocks(design)
    layout = addresses.AddressMap.of(design)
    writing = 2 * layout.access_clocks * layout.parts
    folder = files("iirforge.sim.bench") / "templates"
    names = {"harness": "harness.v.j2", "control": CONTROLS[hardware.control]}
    environment = Environment(
        loader=DictLoader({key: (folder / name).read_text("utf-8") for key, name in names.items()}),
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    return environment.get_template("harness").render(
        program=program,
        bus=addresses,
        layout=layout,
        name=design.name,
        seams=design.arithmetic.graph.seams,
        hardware=hardware,
        register=design.arithmetic.register,
        tracked=design.arithmetic.tracked,
        axi=hardware.ports == "axi",
        input_lane_bits=padded(hardware, design.coding(INPUT).bits),
        output_lane_bits=padded(hardware, design.coding(OUTPUT).bits),
        input_lanes=len(design.lanes(INPUT)),
        output_lanes=len(design.lanes(OUTPUT)),
        output_signed=design.coding(OUTPUT).signed,
        channel_bits=hardware.channel_bits,
        word_bits=program.word_bits(design),
        word_channel_bits=hardware.channel_bits if hardware.per_channel_tuning else 0,
        word_bytes=program.word_bytes(design),
        word_clocks=word_clocks,
        patience=2 * (program.latency_limit(design) + word_clocks - 1) + writing,
    )
