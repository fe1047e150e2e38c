"""This module lists what `iirforge export` can write.

Each kind of export is one function, in its own file, and one row here.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from pkgutil import resolve_name
from typing import TYPE_CHECKING

from iirforge.model.errors import InputError

if TYPE_CHECKING:
    from iirforge.quant.design import Design


@dataclass(frozen=True)
class ExportKind:
    """A kind of export names the function that makes its files, and has a one-line summary.

    `function` takes a `Design`, and returns the text of each file by its relative path. It is given
    by name, as `module:function`, so that listing the kinds imports none of them.
    """

    function: str
    summary: str


KINDS = {
    "verilog": ExportKind("iirforge.hdl.emit.verilog:files", "the core alone, as NAME.v"),
    "vhdl": ExportKind("iirforge.hdl.emit.vhdl:files", "the core in VHDL-93, as NAME.vhd"),
    "testbench": ExportKind(
        "iirforge.sim.bench.testbench:files", "self-checking, in both languages"
    ),
    "c": ExportKind("iirforge.sim.c_model.c_files:files", "the bit-exact model, in C99"),
    "dpi": ExportKind("iirforge.sim.c_model.c_files:dpi_files", "that model, for SystemVerilog"),
    "fusesoc": ExportKind("iirforge.packages.fusesoc:files", "a core with lint and sim targets"),
    "litex": ExportKind(
        "iirforge.packages.litex:files", "a module with streams, and CSRs or the bus"
    ),
    "vivado": ExportKind("iirforge.packages.vivado:files", "a script that packages it as IP"),
    "quartus": ExportKind("iirforge.packages.quartus:files", "a Platform Designer component"),
}


def files(design: "Design", kind: str) -> Mapping[str, str]:
    if kind not in KINDS:
        raise InputError(f"the kind to export must be one of {', '.join(KINDS)}, not {kind!r:.60}")
    texts: Mapping[str, str] = resolve_name(KINDS[kind].function)(design)
    return texts
