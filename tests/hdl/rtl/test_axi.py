from functools import cache

import pytest
from amaranth.hdl import Fragment
from amaranth.lib import wiring

import iirforge
from iirforge.hdl.rtl.addresses import AddressMap
from support.cocotb_runner import passes
from support.cores import QUICK
from support.toy_designs import leaky, on_bus, widened

pytestmark = pytest.mark.usefixtures("by_budget")

DESIGNS = {
    "one register": on_bus(leaky(), channels=2, clocks_per_sample=2),
    "fixed": on_bus(leaky(fixed=True)),
    "a field across two registers, serial": on_bus(widened(29, 0), clocks_per_sample=100),
    "three registers for each channel": on_bus(
        widened(0, 61), channels=3, clocks_per_sample=3, per_channel_tuning=True
    ),
}


@cache
def text(kind):
    return iirforge.Core(DESIGNS[kind]).verilog()


@pytest.mark.skipif(QUICK != "icarus", reason="needs Icarus Verilog")
@pytest.mark.parametrize("kind", DESIGNS)
def test_cocotbext_axi_finds_the_core_true_to_the_model(kind, tmp_path, monkeypatch):
    assert passes("axi_bench", DESIGNS[kind], text(kind), tmp_path, monkeypatch)


@pytest.mark.parametrize("kind", DESIGNS)
def test_verify_drives_the_bus(kind, tmp_path):
    samples = 100 if "serial" in kind else 500
    (tmp_path / "toy.v").write_text(text(kind))
    result = iirforge.Core(DESIGNS[kind]).verify(tmp_path, simulator=QUICK, samples=samples)
    assert result.passed, result
    assert (result.retunes > 10) == (kind != "fixed")


@pytest.mark.slow
def test_verify_finds_a_broken_bus(tmp_path):
    broken = text("one register").replace("s_axil_rdata <=", "s_axil_rdata <= ~")
    (tmp_path / "toy.v").write_text(broken)
    result = iirforge.Core(DESIGNS["one register"]).verify(tmp_path, simulator=QUICK, samples=50)
    assert "the bus gave a wrong response" in result.failure


def test_the_component_has_a_bus_in_place_of_its_tuning_stream():
    component = iirforge.Core(DESIGNS["one register"]).component()
    Fragment.get(component, None)
    assert isinstance(component, wiring.Component)
    assert set(component.signature.members) == {"i", "o", "bus", "saturated"}
    assert (len(component.bus.awaddr), len(component.bus.wdata)) == (12, 32)


def test_the_banner_gives_the_map():
    verilog = text("three registers for each channel")
    for fact in ("0x000 STATUS[1]  SATURATED", "0x100 TUNE", "3 channels, 16 bytes apart"):
        assert fact in verilog
    assert " tune_valid" not in verilog


@pytest.mark.parametrize(("words", "parts", "bits"), [(0, 0, 12), (64, 8, 12), (64, 9, 13)])
def test_the_address_grows_past_a_page_only_when_it_must(words, parts, bits):
    assert AddressMap(words, parts).address_bits == bits
