"""Runs the manual's Yosys commands, and reads the netlists that go to and from nextpnr."""

import json
import re
import shlex

from iirforge.hdl.synth import yowasp
from support.cores import ROOT


def run(tool, arguments, folder):
    """Run Yosys or nextpnr, which must succeed, and return its log."""
    passed, log = yowasp.run(tool, arguments, folder)
    assert passed, yowasp.complaint(log)
    return log


def arguments_in_the_manual(tool, holding=""):
    """Return the arguments of the one command of `tool` in hardware.md that is `holding` a text."""
    page = (ROOT / "docs/hardware.md").read_text().replace("\\\n", "")
    (arguments,) = re.findall(rf"^    {tool} (.*{re.escape(holding)}.*)", page, re.MULTILINE)
    return shlex.split(arguments)


def join_as_the_manual_does(target, netlist, top, folder):
    """Write `top.json` from a core's `netlist` and the Verilog `top`, as hardware.md says to."""
    (folder / f"core_{target}.v").write_text(netlist)
    (folder / "top.v").write_text(top)
    run("yosys", ["-q", *arguments_in_the_manual("yosys", f"core_{target}.v")], folder)


def top_module(path):
    """Return the top module of a netlist in Yosys's JSON."""
    modules = json.loads(path.read_text())["modules"].values()
    (top,) = (module for module in modules if "top" in module["attributes"])
    return top
