"""The Verilog and the VHDL do, clock by clock, what Amaranth's own simulator does."""

import random

import pytest

import iirforge
from iirforge.hdl.circuit.flatten import flatten
from iirforge.hdl.emit.verilog import module, verilog
from iirforge.hdl.emit.vhdl import entity, vhdl
from iirforge.hdl.rtl.addresses import Address
from iirforge.hdl.rtl.ports import Top
from support.languages import in_amaranth, in_ghdl, in_icarus, needs_ghdl, needs_icarus
from support.random_circuits import RandomCircuit
from support.toy_designs import design_of, random_arithmetic

pytestmark = [needs_ghdl, needs_icarus, pytest.mark.usefixtures("by_budget")]


def differences(outputs, found, wanted):
    assert len(found) == len(wanted)
    pairs = zip(outputs, zip(*found, strict=True), zip(*wanted, strict=True), strict=True)
    return [signal.name for signal, one, other in pairs if one != other]


@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 13))]
)
def test_random_modules(seed, tmp_path):
    made = RandomCircuit(seed, size=60)
    circuit = flatten(made.fragment, "random", made.ports, {})
    job = (made.inputs, made.outputs, made.rows(40))
    wanted = in_amaranth(made.fragment, *job)
    assert sum(len(set(column)) > 1 for column in zip(*wanted, strict=True)) > 15
    for simulate, text in ((in_icarus, module(circuit)), (in_ghdl, entity(circuit))):
        assert differences(made.outputs, simulate(text, made.clock, *job, tmp_path), wanted) == []


BUS = {"control": "axi-lite", "per_channel_tuning": True, "ports": "axi", "tlast": True}
CORES = {
    "full rate, with states of 60 bits": (60, {}),
    "shared, with channels and a bus": (20, {"channels": 3, "clocks_per_sample": 18, **BUS}),
    "serial": (20, {"channels": 2, "clocks_per_sample": 600, "tuser_bits": 3}),
}


def lively(node_bits):
    """The first random filter whose output is neither always clipped nor always zero."""
    graphs = (random_arithmetic(seed, 12, node_bits, 14) for seed in range(50))
    ramp = range(-2000, 2000, 100)
    return next(g for g in graphs if len(set(iirforge.Core(design_of(g)).model().run(ramp))) > 30)


@pytest.mark.parametrize("kind", CORES)
def test_cores_under_random_values_at_every_port(kind, tmp_path):
    node_bits, hardware = CORES[kind]
    design, rng = design_of(lively(node_bits), **hardware), random.Random(0)
    top = Top(design)
    inputs = [port.signal for port in top.ports if not port.output and port is not top.clock]
    outputs = [port.signal for port in top.ports if port.output]
    clocks = 100 + 5 * top.core.latency

    def value(signal, clock):
        if signal is top.reset.signal:
            return top.reset_level ^ (clock not in (0, clocks // 2))
        if signal.name.endswith("addr"):
            return rng.choice([Address.STATUS, Address.CONTROL, *range(Address.TUNE, 0x110, 4)])
        return rng.getrandbits(len(signal))

    job = (inputs, outputs, [[value(s, clock) for s in inputs] for clock in range(clocks)])
    wanted = in_amaranth(top, *job)
    data = [signal.name for signal in outputs].index("m_axis_tdata")
    assert len({row[data] for row in wanted}) > 2
    for simulate, text in ((in_icarus, verilog(design)), (in_ghdl, vhdl(design))):
        assert differences(outputs, simulate(text, top.clock.signal, *job, tmp_path), wanted) == []
