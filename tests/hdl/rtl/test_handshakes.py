"""`hardware.handshake`: the same samples through fewer registers, in everything around a core."""

import pytest
from amaranth.sim import Simulator

import iirforge
from support.cores import QUICK
from support.languages import lint, needs_ghdl
from support.toy_designs import design_of, leaky, random_arithmetic

pytestmark = pytest.mark.usefixtures("by_budget")

LIGHT = pytest.mark.parametrize("handshake", ["direct", "none"])
CHANNELS = {"channels": 3, "clocks_per_sample": 3, "per_channel_tuning": True}
PACKETS = {"ports": "axi", "tlast": True, "tuser_bits": 2}
FORMS = {
    "shared, on the bus": {"clocks_per_sample": 5, "control": "axi-lite", **PACKETS},
    "words that wait": {"clocks_per_sample": 3, "retune_clocks": 100},
    "turns in a loop": {"clock": 1e8, **CHANNELS},
    "accumulating": {"clocks_per_sample": 16},
    "block RAM": {"channels": 70, "clocks_per_sample": 70, "per_channel_tuning": True},
    "prompt": {"max_latency": 3},
    "serial": {"clocks_per_sample": 400},
}


def toy(handshake, **keys):
    return iirforge.Core(design_of(leaky(), handshake=handshake, **keys))


@LIGHT
def test_a_light_core_is_bit_exact_and_has_no_skid_buffer(handshake):
    core = toy(handshake)
    result, text = core.verify(simulator=QUICK, samples=200), core.verilog()
    assert result.passed, result
    assert "parked" in toy("registered").verilog() and "parked" not in text
    code = "".join(line for line in text.splitlines() if not line.startswith("//"))
    assert ("m_axis_tready" in code) == (handshake == "direct")
    assert ("no skid buffer" if handshake == "direct" else "no m_axis_tready") in text


@pytest.mark.parametrize(("handshake", "follows"), [("registered", False), ("direct", True)])
def test_only_a_direct_input_follows_the_output_within_a_clock(handshake, follows):
    dut = toy(handshake).component()

    async def bench(ctx):
        ctx.set(dut.i.valid, 1)
        await ctx.tick().repeat(2 * dut.latency)
        assert not ctx.get(dut.i.ready)
        ctx.set(dut.o.ready, 1)
        assert ctx.get(dut.i.ready) == follows

    simulator = Simulator(dut)
    simulator.add_clock(1e-6)
    simulator.add_testbench(bench)
    simulator.run()


@pytest.mark.slow
@LIGHT
@pytest.mark.parametrize("form", FORMS)
def test_every_form_obeys_it(form, handshake):
    design = design_of(random_arithmetic(0, 8, 14, 12), handshake=handshake, **FORMS[form])
    result = iirforge.Core(design).verify(simulator=QUICK, samples=300)
    assert result.passed, result


@pytest.mark.slow
@needs_ghdl
@LIGHT
def test_both_languages_are_clean_and_every_package_has_the_cores_ports(handshake, tmp_path):
    core = toy(handshake, **PACKETS)
    assert core.verify(simulator="ghdl", samples=200).passed
    assert lint(core.verilog(), tmp_path) == lint(toy(handshake).verilog(), tmp_path) == ""
    for kind, file in (("litex", "toy_litex.py"), ("quartus", "toy_hw.tcl"), ("vivado", "toy.v")):
        core.export(kind, tmp_path / kind)
        lines = (tmp_path / kind / file).read_text().splitlines()
        found = any("m_axis_tready" in line for line in lines if not line.startswith("//"))
        assert found == (handshake == "direct")
