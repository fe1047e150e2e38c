import re
import subprocess
from dataclasses import replace

import pytest
from amaranth import ClockDomain, Fragment, Module, Signal
from amaranth.lib import memory

import iirforge
from iirforge.hdl.circuit.flatten import flatten
from iirforge.hdl.emit.verilog import module
from iirforge.hdl.names import check_module_name
from support.cores import QUICK, ROOT, small, with_hardware
from support.languages import lint
from support.toy_designs import design_of, leaky


@pytest.mark.skipif(QUICK != "icarus", reason="needs Icarus Verilog")
@pytest.mark.parametrize("clocks", [1, 300])
def test_the_file_is_plain_verilog_2005_with_the_graphs_names(clocks, tmp_path):
    text = with_hardware(small(), clocks_per_sample=clocks).verilog()
    (tmp_path / "small.v").write_text(text)
    done = subprocess.run(
        ["iverilog", "-g2005", "-Wall", "-Wno-sensitivity-entire-array", "-tnull", "small.v"],
        cwd=tmp_path,
        capture_output=True,
        text=True,
    )
    assert (done.returncode, done.stderr) == (0, "")
    assert re.findall(r"^module (\w+)", text, re.MULTILINE) == ["little"]
    assert "\\" not in text and ".py" not in text and str(ROOT) not in text
    assert not re.search(r"\bn__\d|\b_\d+_\b|\[-1:0\]", text)
    assert ("s1_i1_next" if clocks == 1 else "accumulator") in text


def test_the_formula_in_the_banner_gives_the_word():
    from math import log, pi, tan

    slope, offset = re.search(r"round\((\S+) \* ln.*\) ?(\S+)\)", small().verilog()).groups()
    for hz in (5, 33, 100, 400):
        assert round(float(slope) * log(tan(pi * hz / 1000)) + float(offset)) == small().word(
            cutoff=hz
        )


def test_the_users_text_stays_in_its_comment():
    hostile = {"filter": {"file": "a\nendmodule\r`define X */ \u2028 b"}}
    text = iirforge.Core(replace(small()._design, specification=hostile)).verilog()
    assert all(line.startswith("// ") for line in text.splitlines() if "define X" in line)
    assert text.isascii() and len(re.findall(r"^endmodule", text, re.MULTILINE)) == 1


@pytest.mark.parametrize("name", ["clk", "advance", "_1_", "n__1", "x_at0"])
def test_a_core_may_share_its_name_with_a_signal(name):
    core = iirforge.Core(replace(small()._design, name=name))
    assert core.verify(simulator=QUICK, samples=50).passed


@pytest.mark.parametrize(
    "name", ["", "1st", "a-b", "a b", "é", "a\n", "module", "logic", "a" * 101]
)
def test_bad_names_are_refused(name):
    with pytest.raises(ValueError, match="must"):
        check_module_name(name)


@pytest.mark.parametrize("clocks", [3, 12, 900])
@pytest.mark.parametrize("control", ["stream", "axi-lite"])
def test_every_schedule_lints_clean_with_channels_and_the_bus(clocks, control, tmp_path):
    keys = {"channels": 3, "per_channel_tuning": True, "ports": "axi", "tlast": True}
    core = with_hardware(small(), clocks_per_sample=clocks, control=control, **keys)
    assert lint(core.verilog(), tmp_path) == ""


def test_the_one_waiver_is_for_unused_bits_and_the_linter_is_awake(tmp_path):
    text = small().verilog()
    assert re.findall(r"lint_off (\w+)", text) == ["UNUSEDSIGNAL"]
    assert "WIDTH" in lint(text.replace("saturated <= 1'b0", "saturated <= 2'd3"), tmp_path)


def test_each_node_stands_under_its_equation_in_its_sections_block():
    core = small()
    text, graph = core.verilog(), core._design.arithmetic.graph
    titled = re.split(r"^  // =+\n  // (.*)\n  // =+\n", text, flags=re.MULTILINE)
    blocks = dict(zip(titled[1::2], titled[2::2], strict=True))
    for node in graph.sums[:-1]:
        block = blocks[f"Section {node.name.partition('_')[0]}"]
        bits = core._design.arithmetic.format(node.name).bits
        equation = re.search(rf"// Stage \d+\. {node.name} = .*", block)
        assert equation and node.terms[0].source in equation[0]
        assert f"wire signed [{bits - 1}:0] {node.name} =" in block[equation.end() :]
    assert re.findall("^`.*", text, re.MULTILINE) == [
        "`default_nettype none",
        "`default_nettype wire",
    ]


def test_writing_it_starts_no_other_program(monkeypatch):
    core = with_hardware(small(), clocks_per_sample=300)
    monkeypatch.setattr(subprocess, "Popen", None)
    assert "endmodule" in core.verilog()


def test_no_loop_is_too_long_for_quartus():
    made = memory.Memory(shape=8, depth=10_000, init=[5])
    m, read = Module(), made.read_port()
    m.domains.sync, m.submodules.table = ClockDomain("sync"), made
    top = Fragment.get(m, None)
    ports = [(top.domains["sync"].clk, False), (read.addr, False), (result := Signal(8), True)]
    top.add_statements("comb", result.eq(read.data))
    loops = re.findall(r"for \(\w+ = (\d+); \w+ < (\d+);", module(flatten(top, "rom", ports, {})))
    assert loops == [("1", "4097"), ("4097", "8193"), ("8193", "10000")]


def test_a_long_ram_is_zeroed_in_short_blocks(by_budget):
    core = iirforge.Core(design_of(leaky(), channels=1024, clocks_per_sample=102_400))
    text = core.verilog()
    depth = int(re.search(r"nodes \[0:(\d+)\]", text)[1]) + 1
    loops = re.findall(r"for \(\w+ = (\d+); \w+ < (\d+);[^;]*?nodes\[", text)
    spans = [range(int(start), int(stop)) for start, stop in loops]
    assert [row for span in spans for row in span] == list(range(depth)) and depth > 2000
    assert max(map(len, spans)) == 1024
