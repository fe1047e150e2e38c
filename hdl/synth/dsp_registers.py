"""Moves each product's register into its ECP5 DSP block, in a netlist that Yosys has mapped.

Yosys does that for other families, but leaves an ECP5's in logic. One clock must then hold the
wire to a multiplier, the multiplier, and the wire back, which is too long in a large part.
"""

from collections import defaultdict
from typing import Any

from iirforge.hdl.names import PRODUCT_REGISTER

Cell = dict[str, Any]
_PLAIN = {"CLKMUX": "CLK", "LSRMUX": "LSR", "REGSET": "RESET"}
"""A flip-flop that takes the rising edge, and starts at 0."""


def absorb(module: dict[str, Any]) -> int:
    """Change `module`, which is Yosys's JSON, and return the number of blocks that took one."""
    cells, readers = module["cells"], defaultdict[int, list[tuple[str, str]]](list)
    for name, cell in cells.items():
        for port, bits in cell["connections"].items():
            for bit in bits if cell.get("port_directions", {}).get(port) != "output" else ():
                readers[bit].append((name, port))
    pins = {bit for port in module["ports"].values() for bit in port["bits"]}
    nets = (net for name, net in module["netnames"].items() if name.endswith(PRODUCT_REGISTER))
    meant, moved = {bit for net in nets for bit in net["bits"]}, 0
    for block in [cell for cell in cells.values() if cell["type"] == "MULT18X18D"]:
        outputs = {port: bits[0] for port, bits in block["connections"].items() if port[0] == "P"}
        used = {port: readers[bit] for port, bit in outputs.items() if readers[bit]}
        if not pins.isdisjoint(outputs.values()) or block["parameters"]:
            continue
        if any([pin for _, pin in found] != ["DI"] for found in used.values()):
            continue
        flops = {port: cells[found[0][0]] for port, found in used.items()}
        controls = {_controls(flop, meant) for flop in flops.values()}
        if len(controls) != 1 or not (control := controls.pop()):
            continue
        for port, ((name, _),) in used.items():
            block["connections"][port] = cells.pop(name)["connections"]["Q"]
        for port, bit in zip(("CLK0", "CE0", "RST0"), (*control, "0"), strict=True):
            block["connections"][port], block["port_directions"][port] = [bit], "input"
        block["parameters"] = {"REG_OUTPUT_CLK": "CLK0", "GSR": "DISABLED"}
        moved += 1
    return moved


def _controls(flop: Cell, meant: set[int]) -> tuple[int, int | str] | None:
    """Its clock and its enable, if it is `meant` for a block and has no reset."""
    settings, pins = flop["parameters"], flop["connections"]
    if flop["type"] != "TRELLIS_FF" or not _PLAIN.items() <= settings.items():
        return None
    enable = {"CE": pins.get("CE"), "1": ["1"]}.get(settings["CEMUX"].strip())
    plain = pins["LSR"] == ["0"] and pins["Q"][0] in meant
    return (pins["CLK"][0], enable[0]) if enable and plain else None
