import re

import pytest
from amaranth.hdl import Fragment

import iirforge
from iirforge.hdl.rtl.ports import Top
from iirforge.hdl.schedule.choice import schedule
from iirforge.hdl.schedule.microcode import Program
from support.cocotb_runner import passes
from support.cores import QUICK, small, with_hardware
from support.toy_designs import coded, design_of, leaky

pytestmark = pytest.mark.usefixtures("by_budget")

FRAMED = {"ports": "axi", "tlast": True, "tuser_bits": 5}
SCHEDULES = {
    "full rate": {},
    "shared": {"clocks_per_sample": 4},
    "serial": {"clocks_per_sample": 300},
    "full rate, three channels": {"clocks_per_sample": 3, "channels": 3},
    "serial, two channels": {"clocks_per_sample": 600, "channels": 2},
}


def ports(**hardware):
    """Each port as name:width, after `>` if it is an output."""
    top = Top(design_of(coded(leaky(), 10, 17), **hardware))
    return " ".join(f"{'>' * p.output}{p.signal.name}:{len(p.signal)}" for p in top.ports)


def test_with_no_new_key_the_ports_are_those_of_the_first_release():
    assert ports(channels=3, clocks_per_sample=3, per_channel_tuning=True) == (
        "clk:1 rst:1 s_axis_tdata:10 s_axis_tid:2 s_axis_tvalid:1 >s_axis_tready:1 "
        ">m_axis_tdata:17 >m_axis_tid:2 >m_axis_tvalid:1 m_axis_tready:1 "
        "tune_data:6 tune_id:2 tune_valid:1 >tune_ready:1 >saturated:1"
    )


def test_axi_ports_are_whole_bytes():
    assert ports(**FRAMED) == (
        "aclk:1 aresetn:1 "
        "s_axis_tdata:16 s_axis_tlast:1 s_axis_tuser:5 s_axis_tvalid:1 >s_axis_tready:1 "
        ">m_axis_tdata:24 >m_axis_tlast:1 >m_axis_tuser:5 >m_axis_tkeep:3 >m_axis_tvalid:1 "
        "m_axis_tready:1 s_axis_tune_tdata:8 s_axis_tune_tvalid:1 >s_axis_tune_tready:1 "
        ">saturated:1"
    )
    assert "tkeep" not in ports(ports="axi") + ports(tlast=True)


def test_the_component_carries_the_sideband_in_its_payload():
    component = with_hardware(small(), **FRAMED).component()
    Fragment.get(component, None)
    for stream in (component.i, component.o):
        fields = {name: field.width for name, field in stream.p.shape()}
        assert fields == {"data": 12, "last": 1, "user": 5}


@pytest.mark.skipif(QUICK != "icarus", reason="needs Icarus Verilog")
@pytest.mark.parametrize(
    "kind", [pytest.param(k, marks=[pytest.mark.slow] * (k != "shared")) for k in SCHEDULES]
)
def test_cocotbext_axi_gets_its_packets_back(kind, tmp_path, monkeypatch):
    core = with_hardware(small(), **FRAMED, **SCHEDULES[kind])
    plan = schedule(core._design.arithmetic, core._design.hardware)
    assert isinstance(plan, Program) == ("serial" in kind)
    assert (plan.interval == 1) == ("full rate" in kind)
    assert passes("packet_bench", core._design, core.verilog(), tmp_path, monkeypatch)


@pytest.mark.slow
def test_a_core_with_every_option_is_built_stored_verified_and_placed(tmp_path):
    """It has more ports than the iCE40 has pins, so it is placed behind shift registers."""
    wanted = {"kind": "lowpass", "family": "butterworth", "passband_edge": 100, "order": 1}
    spec = {
        "name": "everything",
        "sample_rate": 1000,
        "filter": wanted | {"ripple_db": 3, "attenuation_db": 20},
        "tuning": {"cutoff": [50, 200], "tolerance": 0.1},
        "data": {"input_bits": 1, "input_format": "offset", "output_bits": 7},
        "hardware": FRAMED | {"control": "axi-lite", "channels": 2, "clocks_per_sample": 4},
    }
    spec["data"]["output_format"] = "unsigned"
    iirforge.build(spec).save(tmp_path)
    core = iirforge.load(tmp_path)
    assert core.verify(tmp_path, simulator=QUICK, samples=1000).passed
    assert "shift registers" in str(core.synthesise(tmp_path, target="ice40"))
    report = (tmp_path / "report.html").read_text()
    assert "0 is -1, 1 is +1" in report and "aresetn" in report
    assert not re.search(r"<code>(clk|rst)<", report)
