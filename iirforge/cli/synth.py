import json
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

import iirforge
from iirforge.cli.shared_options import AsJson, Built
from iirforge.cli.terminal import result
from iirforge.io.files import write_together
from iirforge.model.errors import UnreachableError

_KEYS = ("target", "part", "lut", "ff", "dsp", "bram", "fmax_mhz", "cells", "notes")


class TargetChoice(StrEnum):
    ECP5 = "ecp5"
    ICE40 = "ice40"
    GOWIN = "gowin"
    XILINX = "xilinx"
    ULTRASCALE = "ultrascale"


def synth(
    directory: Built,
    target: Annotated[
        TargetChoice | None, typer.Option(help="The FPGA family; by default, hardware.device.")
    ] = None,
    as_json: AsJson = False,
    critical_path: Annotated[
        bool, typer.Option("--critical-path", help="Print the slowest path too.")
    ] = False,
    netlist: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the netlist there, as Verilog.")
    ] = None,
    seed: Annotated[int, typer.Option(metavar="N", help="Seed of the placer.")] = 1,
) -> None:
    """Synthesise the Verilog, as it is on disk, and print its size and speed."""
    family = target.value if target else None
    measured = iirforge.load(directory).synthesise(directory, target=family, seed=seed)
    if as_json:
        keys = [*_KEYS, *["critical_path"] * critical_path]
        keys += ["clock_mhz", "meets_clock"] if measured.clock_mhz else []
        result(json.dumps({key: getattr(measured, key) for key in keys}))
    elif critical_path and measured.critical_path:
        result(f"{measured}\n\n{measured.critical_path}")
    else:
        result(measured)
    if netlist:
        write_together(netlist.parent, {netlist.name: measured.netlist})
    if measured.meets_clock is False:
        raise UnreachableError(
            f"the core reaches {measured.fmax_mhz:g} MHz, and hardware.clock is "
            f"{measured.clock_mhz:g} MHz; try another --seed, or build it for a faster clock, "
            "which makes the pipeline deeper"
        )
