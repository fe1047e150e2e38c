"""An `asic` core has no initial value, and is right whatever it holds at power-up."""

import re
from dataclasses import replace
from functools import cache

import pytest

import iirforge
from iirforge.hdl.circuit.power_up import from_reset
from iirforge.hdl.emit.top_circuit import circuit_of
from iirforge.hdl.emit.vhdl import vhdl
from iirforge.hdl.rtl.ports import Top
from support.cores import small, small_spec, with_hardware
from support.languages import lint, needs_ghdl, needs_icarus
from support.rate_chains import LOWPASS, built, down, mixer, up
from support.toy_designs import design_of, leaky, with_knobs

pytestmark = pytest.mark.usefixtures("by_budget")
slow = pytest.mark.slow


def lowpass(**keys):
    return with_hardware(small(), device="asic", **keys)


def toy(knobs=0, **keys):
    arithmetic = with_knobs(leaky(), knobs) if knobs else leaky()
    return iirforge.Core(design_of(arithmetic, device="asic", **keys))


EACH, BUS = {"per_channel_tuning": True}, {"control": "axi-lite"}
CORES = {
    "small machine": (lambda: toy(clocks_per_sample=80), {"microcode"}),
    "banked word": (lambda: toy(24, clocks_per_sample=200, **BUS), {"banks_constants"}),
    "full rate": (lowpass, set()),
    "shared": (lambda: lowpass(clocks_per_sample=6, retune_clocks=2000, handshake="none"), set()),
    "machine": (lambda: lowpass(clocks_per_sample=300), {"factors_constants"}),
    "machine with banks": (
        lambda: lowpass(clocks_per_sample=240, channels=3, retune_clocks=4000, **EACH),
        {"factors_constants", "parities", "spare_sides"},
    ),
    "many channels": (lambda: toy(clocks_per_sample=70, channels=70, **EACH, **BUS), set()),
    "many on the machine": (lambda: toy(clocks_per_sample=7000, channels=70, **EACH), {"parities"}),
    "wide words": (
        lambda: toy(10, clocks_per_sample=3, channels=3, **EACH, **BUS),
        {"shadow_constants"},
    ),
    "glide": (
        lambda: iirforge.build(small_spec(tuning={"glide": 0.02}, hardware={"device": "asic"})),
        set(),
    ),
    "lock-in": (lambda: built(mixer(tune_phase=True), down(8), LOWPASS, device="asic"), set()),
    "rates on machines": (
        lambda: built(down(2), LOWPASS, up(3), device="asic", channels=2, clocks_per_sample=800),
        {"microcode"},
    ),
}
"""How to make each core, and the names in its Verilog that show it to be of that kind."""


@cache
def core(kind):
    make, names = CORES[kind]
    made = make()
    assert names <= set(re.findall(r"(\w+?)(?:_\d+)?\b", made.verilog()))
    return made


KINDS = [kind if kind == "small machine" else pytest.param(kind, marks=slow) for kind in CORES]


@pytest.mark.parametrize("kind", KINDS)
def test_neither_language_has_an_initial_value(kind):
    assert not re.search(r"^ *(initial\b|reg .*=)", core(kind).verilog(), re.MULTILINE)
    code = re.sub("--.*", "", vhdl(core(kind)._design))
    assert not re.search(r"(\bsignal\b|: out\b)[^;]*:=", code)


@needs_icarus
@pytest.mark.parametrize("kind", KINDS)
def test_it_verifies_from_unknown_values(kind):
    verdict = core(kind).verify(simulator="icarus", samples=100)
    assert verdict.passed, str(verdict)


@slow
@pytest.mark.parametrize("kind", ["banked word", "machine", "lock-in"])
def test_it_verifies_from_random_values(kind, tmp_path):
    assert lint(core(kind).verilog(), tmp_path) == ""
    verdict = core(kind).verify(simulator="verilator", samples=300)
    assert verdict.passed, str(verdict)


@slow
@needs_ghdl
def test_the_vhdl_verifies_from_undefined_values():
    verdict = core("banked word").verify(simulator="ghdl", samples=20)
    assert verdict.passed, str(verdict)


@slow
@pytest.mark.parametrize("simulator", [pytest.param("icarus", marks=needs_icarus), "verilator"])
def test_a_core_that_needs_zeros_at_power_up_fails(simulator, tmp_path):
    """The planted register is harmless if it starts at 0, as it would on an FPGA."""
    sound = toy()
    text, count = re.subn(r"\brst\b(?=\))", "rst || stuck !== 0", sound.verilog())
    planted = "\n);\n  reg [15:0] stuck;\n  always @(posedge clk) stuck <= stuck;\n"
    (tmp_path / f"{sound.name}.v").write_text(text.replace("\n);\n", planted, 1))
    verdict = sound.verify(tmp_path, simulator=simulator, samples=50)
    assert count and not verdict.passed and "the core hangs" in str(verdict)


def test_a_ram_with_contents_is_never_written_without_them():
    design = core("banked word")._design
    design = replace(design, hardware=replace(design.hardware, device="ecp5"))
    with pytest.raises(NotImplementedError, match="has contents at power-up"):
        from_reset(circuit_of(Top(design), design.name))
