import re
from dataclasses import replace

import pytest
from amaranth import ClockDomain, Fragment, Module, Mux, Signal

import iirforge
from iirforge.hdl.circuit.expressions import Const
from iirforge.hdl.circuit.flatten import flatten
from iirforge.hdl.emit.top_circuit import circuit_of
from iirforge.hdl.emit.verilog import module, verilog
from iirforge.hdl.emit.vhdl import entity, vhdl
from iirforge.hdl.emit.vhdl_expressions import bit_string
from iirforge.hdl.rtl.blocks import Block
from iirforge.hdl.rtl.ports import Top
from support.cores import small, with_hardware
from support.languages import STANDARDS, lint, needs_ghdl, run

WARNINGS = "-Werror -Whide -Wbinding -Wothers -Wparenthesis -Wbody -Wspecs"
STRICT = [f"ghdl -a --std={standard} {WARNINGS} core.vhd" for standard in STANDARDS]


@needs_ghdl
@pytest.mark.parametrize("clocks", [1, 4, 300])
def test_it_analyses_with_no_warning_and_has_the_verilogs_names_and_comments(clocks, tmp_path):
    design = with_hardware(small(), clocks_per_sample=clocks)._design
    text, other = vhdl(design), verilog(design)
    (tmp_path / "core.vhd").write_text(text)
    assert run(tmp_path, *STRICT) == (0, "")
    declared = re.findall(r"^  (?:wire|reg)(?: signed)?(?: \[\d+:0\])? (\w+)", other, re.MULTILINE)
    assert len(declared) > 50 and set(declared) <= set(re.findall(r"\w+", text))
    equations = re.findall(r"// (.* s1_\w+ = .*)", other)
    assert len(equations) > 3 and all(f"-- {line}" in text for line in equations)


@pytest.mark.parametrize(
    ("value", "bits", "text"),
    [(5, 4, '"0101"'), (5, 8, 'x"05"'), (0x2F, 6, '"10" & x"f"'), (1, 9, '"0" & x"01"')],
)
def test_a_bit_string_has_exactly_its_bits(value, bits, text):
    assert bit_string(Const(value, bits)) == text


@needs_ghdl
def test_an_output_that_is_read_is_driven_by_a_signal_with_a_name_of_its_own(tmp_path):
    m, total, clash = Module(), Signal(4, name="total"), Signal(4, name="total_inner")
    m.domains.sync = domain = ClockDomain()
    m.d.sync += [clash.eq(clash + 1), total.eq(Mux(total.all(), clash, total + 1))]
    ports = [(domain.clk, False), (domain.rst, False), (total, True)]
    text = entity(flatten(Fragment.get(m, None), "core", ports, {}))
    assert "if and_reduce(unsigned(total_inner1)) = '1' then" in text
    assert "total <= total_inner1;" in text
    (tmp_path / "core.vhd").write_text(text)
    assert run(tmp_path, *STRICT) == (0, "")


@pytest.mark.parametrize("name", ["buffer", "Signal", "low__pass", "_x", "x_", "signed"])
def test_a_name_that_vhdl_forbids_is_refused_and_nothing_is_written(name, tmp_path):
    with pytest.raises(iirforge.InputError, match=r"cannot name a VHDL entity: .* Change `name`"):
        iirforge.Core(replace(small()._design, name=name)).export("vhdl", tmp_path / "out")
    assert list(tmp_path.iterdir()) == []


def test_the_users_text_stays_in_its_comment():
    hostile = {"filter": {"file": "a\nend entity;\r\v\f\x7f b"}}
    text = vhdl(replace(small()._design, specification=hostile))
    assert [line[:3] for line in text.splitlines() if "end entity" in line] == ["-- ", "end"]
    assert text.isascii() and text.replace("\n", "").isprintable()


@needs_ghdl
def test_attributes_and_notes_are_printed_in_both_languages(tmp_path):
    m, block = Module(), Block("A title\nend")
    m.domains.sync = domain = ClockDomain()
    m.submodules.block = block
    domain.clk.attrs["X_INTERFACE_INFO"] = 'say "clk"'
    inner = Signal(4, attrs={"keep": 1})
    result = Signal(4, attrs={"X_INTERFACE_INFO": "m TDATA"})
    block.m.d.sync += inner.eq(inner + 1)
    block.notes.append((inner, "A note\r\nend"))
    m.d.comb += result.eq(~inner)
    ports = [(domain.clk, False), (domain.rst, False), (result, True)]
    circuit = flatten(Fragment.get(m, None), "core", ports, {})
    one, other = module(circuit), entity(circuit)
    assert '(* X_INTERFACE_INFO = "say \\"clk\\"" *)\n  input  wire       clk,' in one
    assert "// A note??end\n  (* keep = 1 *) reg [3:0] inner;" in one
    assert 'attribute X_INTERFACE_INFO of clk : signal is "say ""clk""";' in other
    assert 'attribute X_INTERFACE_INFO of result : signal is "m TDATA";' in other
    assert "attribute keep of inner : signal is 1;" in other
    (tmp_path / "core.vhd").write_text(other)
    assert run(tmp_path, *STRICT) == (0, "") and lint(one, tmp_path) == ""


@needs_ghdl
def test_ghdl_infers_every_memory(tmp_path):
    core = with_hardware(small(), clocks_per_sample=300)
    core.export("vhdl", tmp_path)
    memories = circuit_of(Top(core._design), core.name).memories
    wanted = sorted("RAM" if memory.writable else "ROM" for memory in memories)
    code, said = run(tmp_path, "ghdl --synth --std=93 little.vhd -e little")
    assert code == 0 and sorted(re.findall(r"found (R[AO]M)", said)) == wanted and len(wanted) > 3
