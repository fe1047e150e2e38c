"""Proves the properties in tests/hdl/rtl/proofs about a core, with Yosys and ABC.

They are proved of Amaranth's netlist, whose signals have known names, and the Verilog is proved
equivalent to that netlist.
"""

import re
import shutil
import subprocess
from pathlib import Path

from amaranth.back import rtlil

from iirforge.hdl.emit.verilog import verilog
from iirforge.hdl.rtl.addresses import ACCESS_CLOCKS, AddressMap
from iirforge.hdl.rtl.ports import Top
from iirforge.hdl.schedule.choice import schedule
from iirforge.hdl.schedule.microcode import Program
from iirforge.hdl.synth import yowasp
from support.engine_views import View, port

PROOFS = Path(__file__).parents[1] / "hdl/rtl/proofs"
ABC = shutil.which("berkeley-abc") or shutil.which("yosys-abc")
SECONDS = 900

FLATTEN = "proc; flatten; memory_collect; memory_map"
TO_GATES = "techmap; dffunmap; aigmap; opt_clean"


def _path(netlist, name, bits):
    """Where, in any block of the engine, the signal or the row of a memory has this name."""
    stem, bracket, row = name.partition("[")
    line = rf"^ *{'memory' if row else 'wire'} width {bits} .*\\({stem}(?:\$\d+)?)$"
    for module, body in re.findall(r"^module \\toy\.(\S+)$(.*?)^end$", netlist, re.M | re.S):
        if "engine" in module and (found := re.search(line, body, re.M)):
            return f"{module}.{found[1]}{bracket}{row}"
    raise AssertionError(f"the engine no longer has {name}, of {bits} bits: mend engine_views.py")


class Aiger:
    """Asks ABC about the outputs of `circuit.aig`, which a subclass writes in its `_folder`."""

    def _yosys(self, *lines):
        (self._folder / "job.ys").write_text("\n".join(lines) + "\n")
        passed, log = yowasp.run("yosys", ["-q", "job.ys"], self._folder)
        assert passed, log

    def _abc(self, script):
        options = {"cwd": self._folder, "capture_output": True, "text": True, "timeout": SECONDS}
        self.log = subprocess.run([ABC, "-c", script], **options).stdout
        return self.log

    def _on(self, output, command):
        names = (self._folder / "names.txt").read_text()
        (index,) = re.findall(rf"^output (\d+) 0 {output}$", names, re.MULTILINE)
        return self._abc(f"read circuit.aig; cone -s -O {index}; scleanup -c -e; dc2; {command}")

    def never(self, output):
        """Whether ABC finds an inductive invariant, and checks it, that keeps `output` low."""
        log = self._on(output, "pdr")
        return "Property proved" in log and bool(re.search("invariant .* was successful", log))

    def inductive(self, output, clocks):
        """Whether `output` is low at first, and after any run of up to `clocks` that had it low."""
        log = self._on(output, f"ind -v -F {clocks}")
        if "Networks are equivalent" not in log:
            return False
        frames = int(re.search(r"Completed (\d+) iterations", log)[1]) + 2
        return f"No output asserted in {frames} frames" in self._on(output, f"bmc3 -F {frames}")


class Circuit(Aiger):
    """A core inside its properties. It powers up in any state, but for its constants."""

    def __init__(self, design, folder, written_bits=32):
        self._design, self._folder, hardware = design, folder, design.hardware
        plan, top = schedule(design.arithmetic, hardware), Top(design)
        self.latency, view, bus = plan.latency, View(design, plan), hardware.control == "axi-lite"
        ports = [port.signal for port in top.ports]
        netlist = rtlil.convert(top, "toy", ports=ports, emit_src=False)
        (folder / "toy.il").write_text(netlist)
        (folder / "inside.vh").write_text(view.text)
        shutil.copytree(PROOFS, folder, dirs_exist_ok=True)
        shown = {_path(netlist, *wire): port(*wire) for wire in view.wires}
        kept = [re.sub(r"[][]", "?", _path(netlist, *row)) for row in view.constants]
        # With no `retuning`, the bus keeps a write waiting behind one read at most.
        word_clocks = 2 * (ACCESS_CLOCKS + AddressMap.of(design).lookup_clocks) if bus else 1
        self._waits, self.is_machine = bool(plan.retuning), isinstance(plan, Program)
        self.word_clocks = plan.retuning.clocks if plan.retuning else word_clocks
        sizes = {"CHANNELS": hardware.channels, "LATENCY": plan.latency, "PACE": view.pace}
        sizes |= {"LANES": view.lanes, "LAG": view.lag, "WORD_CLOCKS": self.word_clocks}
        sizes |= {"WRITTEN_BITS": written_bits, "DIRECT": int(hardware.handshake == "direct")}
        sizes["NEVER_WAITS"] = int(hardware.handshake == "none")
        defines = " ".join(f"-D{name}={size}" for name, size in sizes.items()) + " -DBUS" * bus
        self._yosys(
            f"read_rtlil toy.il; hierarchy -top toy; {FLATTEN}; cd toy",
            " ".join(["setattr -unset init *", *(f"w:{path} %d" for path in kept)]),
            *(f"rename {path} {name}; expose {name}" for path, name in shown.items()),
            "cd",
            f"read_verilog -sv {defines} properties.v; hierarchy -top properties; {FLATTEN}",
            f"opt_expr -keepdc; opt_clean; setundef -undriven -anyseq; {TO_GATES}; check -assert",
            "write_aiger -zinit -map names.txt circuit.aig",
        )

    def rises(self, output, clocks):
        """Whether some trace from power-up raises `output` within `clocks`.

        A fault can always be put off. So where words wait, the slow search of early clocks is
        left out.
        """
        start = clocks - 5 if self._waits else 0
        return "was asserted in frame" in self._on(output, f"bmc3 -S {start} -F {clocks}")

    def is_the_verilog(self, text=None):
        """Whether the Verilog's ports do as the netlist's, for any inputs and for all time."""
        (self._folder / "toy.v").write_text(text or verilog(self._design))
        self._yosys(
            *(
                f"design -reset; {read}; hierarchy -top toy; {FLATTEN}; "
                f"setundef -undriven -zero -init; {TO_GATES}; "
                f"write_aiger -zinit -symbols {name}.aig"
                for name, read in (("netlist", "read_rtlil toy.il"), ("text", "read_verilog toy.v"))
            )
        )
        return "Networks are equivalent" in self._abc("dsec netlist.aig text.aig")
