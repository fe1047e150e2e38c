"""A wide word on the bus: its shadow copy in RAM, and the banks that the machine reads."""

import inspect
import textwrap
from dataclasses import replace
from itertools import pairwise

import pytest
from amaranth.sim import Simulator

import iirforge
from iirforge.hdl.emit.top_circuit import circuit_of
from iirforge.hdl.rtl.addresses import AddressMap
from iirforge.hdl.rtl.ports import Top
from iirforge.hdl.rtl.shadow import Shadow
from iirforge.hdl.rtl.word_banks import Banks
from iirforge.hdl.schedule.choice import schedule
from iirforge.hdl.schedule.microcode import programs
from iirforge.hdl.schedule.placement import MachineSize
from iirforge.model.tuning.register import EdgeTuning
from support.cocotb_runner import passes
from support.cores import QUICK
from support.toy_designs import design_of, leaky, with_knobs

pytestmark = pytest.mark.usefixtures("by_budget")

slow = pytest.mark.slow


def wide(knobs=10, **hardware):
    return design_of(with_knobs(leaky(), knobs), control="axi-lite", **hardware)


DESIGNS = {
    "banked": wide(clocks_per_sample=100),
    "full rate": wide(),
    "banked, on narrow ports": wide(clocks_per_sample=600, channels=2, multiplier=(8, 8)),
    "a word for each channel": wide(clocks_per_sample=3, channels=3, per_channel_tuning=True),
    "serial, a word for each": wide(clocks_per_sample=200, channels=2, per_channel_tuning=True),
    "coefficients that wait": wide(clocks_per_sample=2, retune_clocks=400),
}
KINDS = [k if i < 2 else pytest.param(k, marks=slow) for i, k in enumerate(DESIGNS)]


def memories(design):
    return {memory.name for memory in circuit_of(Top(design), design.name).memories}


@pytest.mark.skipif(QUICK != "icarus", reason="needs Icarus Verilog")
@pytest.mark.parametrize("kind", KINDS)
def test_cocotbext_axi_turns_one_knob_at_a_time(kind, tmp_path, monkeypatch):
    design = DESIGNS[kind]
    assert "shadow" in memories(design) and ("banks" in memories(design)) == ("banked" in kind)
    assert passes("axi_bench", design, iirforge.Core(design).verilog(), tmp_path, monkeypatch)


@pytest.mark.parametrize("kind", KINDS)
def test_verify_writes_wide_words(kind):
    outcome = iirforge.Core(DESIGNS[kind]).verify(simulator=QUICK, samples=100)
    assert outcome.passed and outcome.retunes > 10, outcome


@slow
def test_a_wide_word_for_each_of_many_channels():
    design = wide(clocks_per_sample=70, channels=70, per_channel_tuning=True)
    outcome = iirforge.Core(design).verify(simulator=QUICK, samples=300)
    assert outcome.passed and outcome.retunes > 10, outcome


@slow
@pytest.mark.parametrize("clocks", [1, 700])
def test_a_word_of_a_thousand_bits(clocks):
    design = wide(92, clocks_per_sample=clocks)
    assert design.arithmetic.register.bits > 1000
    assert ("banks" in memories(design)) == (clocks > 1)
    outcome = iirforge.Core(design).verify(simulator=QUICK, samples=50)
    assert outcome.passed and outcome.retunes > 10, outcome


def test_a_banked_core_keeps_no_copy_of_its_word_in_flip_flops():
    def flip_flops(design):
        sections = circuit_of(Top(design), design.name).sections
        return sum(net.bits for section in sections for net in section.registers)

    narrow, broad = (wide(knobs, clocks_per_sample=700) for knobs in (9, 50))
    more = broad.arithmetic.register.bits - narrow.arithmetic.register.bits
    assert flip_flops(broad) - flip_flops(narrow) < more / 2


@pytest.mark.parametrize(
    ("way", "address", "clocks"), [("aw", 0x100, 10), ("ar", 0x110, 10), ("aw", 0x110, 9 + 5)]
)
def test_accesses_take_the_clocks_that_the_manual_states(way, address, clocks):
    assert AddressMap.of(DESIGNS["banked"]).parts == 5
    dut, taken = iirforge.Core(DESIGNS["banked"]).component(), []

    async def bench(ctx):
        for name in (f"{way}valid", "wvalid", "bready", "rready"):
            ctx.set(getattr(dut.bus, name), 1)
        ctx.set(getattr(dut.bus, f"{way}addr"), address)
        for clock in range(40):
            taken.extend([clock] * ctx.get(getattr(dut.bus, f"{way}ready")))
            await ctx.tick()

    simulator = Simulator(dut)
    simulator.add_clock(1e-6)
    simulator.add_testbench(bench)
    simulator.run()
    assert {later - earlier for earlier, later in pairwise(taken)} == {clocks}


def test_a_budget_too_tight_for_banks_on_one_multiplier_does_without_them():
    design = wide(40, clocks_per_sample=999)
    _, banked = programs(design.arithmetic, design.hardware, MachineSize(18, 18))
    budgets = sum(len(each.steps) for each in banked.statements) - 1, banked.interval
    limited = (wide(clocks_per_sample=n, max_multipliers=1).hardware for n in budgets)
    plans = [schedule(design.arithmetic, hardware) for hardware in limited]
    assert [(plan.banked, plan.multipliers) for plan in plans] == [(False, 1), (True, 1)]


def test_a_word_of_edges_stays_in_registers():
    design = DESIGNS["banked"]
    register = replace(design.arithmetic.register, edges=EdgeTuning(4, (0.1, 0.4), 0.01, 1))
    edged = replace(design, arithmetic=replace(design.arithmetic, register=register))
    assert AddressMap.of(design).in_ram and not AddressMap.of(edged).in_ram


BUGS = {
    "the bank of the sample in work is reused": (Banks, " & (working != bank)", ""),
    "the bank of the waiting sample is reused": (Banks, " & (waiting != bank)", ""),
    "a sample takes the word of its start": (Banks, "working, waiting)", "working, live)"),
    "the strobes reach every register": (Shadow, "last[_MERGE] & ", ""),
    "only the last register is copied": (Shadow, "Mux(self.copies, 0, self.part)", "self.part"),
}


@slow
@pytest.mark.parametrize("bug", BUGS)
def test_verify_finds_a_planted_bug(bug, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)  # for the failure's waveform
    owner, old, new = BUGS[bug]
    source, planted = textwrap.dedent(inspect.getsource(owner.elaborate)), {}
    assert source.count(old) == 1
    exec(source.replace(old, new), owner.elaborate.__globals__, planted)
    monkeypatch.setattr(owner, "elaborate", planted["elaborate"])
    core = iirforge.Core(wide(clocks_per_sample=600, channels=2, multiplier=(5, 5)))
    assert core.verify(simulator=QUICK, samples=100).mismatches
