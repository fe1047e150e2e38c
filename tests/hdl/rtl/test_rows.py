"""More than 64 channels: what the core keeps for each is in block RAM, and nothing else changes."""

import random

import pytest
from amaranth import Module, Signal
from amaranth.sim import Simulator

import iirforge
from iirforge.hdl.rtl import rows
from iirforge.hdl.schedule.choice import schedule
from iirforge.hdl.schedule.microcode import Program
from support.cores import QUICK, small, small_spec, with_hardware
from support.languages import lint, needs_ghdl
from support.planting import plant
from support.toy_designs import design_of, leaky, on_bus, random_arithmetic, with_chains

pytestmark = pytest.mark.usefixtures("by_budget")


def test_flags_in_rows_behave_as_a_set_whatever_coincides():
    m, rng = Module(), random.Random(0)
    sought, marked = Signal(7), Signal(7)
    reads, then, marks, clear = (Signal() for _ in range(4))
    found = rows.add_flags(m, "flags", 100, (sought, reads), then, (marked, marks), clear)
    answers = []

    async def bench(ctx):
        flags, read, due = set(), False, False
        for _ in range(1500):
            a, b = rng.choices([0, 1, 15, 16, 17, 99], k=2)
            r, t, k, c = (rng.random() < share for share in (0.7, 0.7, 0.5, 0.1))
            for signal, value in zip(
                (sought, marked, reads, then, marks, clear), (a, b, r, t, k, c), strict=True
            ):
                ctx.set(signal, value)
            due, read = read if t else due, a in flags if r else read
            flags = set() if c else flags | {b} if k else flags
            await ctx.tick()
            answers.append((ctx.get(found), due))

    simulator = Simulator(m)
    simulator.add_clock(1e-6)
    simulator.add_testbench(bench)
    simulator.run()
    assert set(answers) == {(0, False), (1, True)}


def many(channels, clocks, **keys):
    return with_hardware(small(), channels=channels, clocks_per_sample=channels * clocks, **keys)


OWN = {"per_channel_tuning": True}
SLOW = [
    (1024, 1, {}),
    (65, 4, OWN),
    (200, 1, OWN | {"clock": 100e6}),
    (1000, 3, OWN | {"clock": 100e6, "retune_clocks": 200}),
    (100, 1, {"retune_clocks": 200, "max_latency": 5}),
    (1024, 1, OWN | {"control": "axi-lite"}),
    (70, 1, OWN | {"control": "axi-lite", "retune_clocks": 200}),
    (1024, 300, {"control": "axi-lite"}),
    (1024, 300, OWN),
]


@pytest.mark.parametrize(
    ("channels", "clocks", "keys"),
    [(1024, 1, OWN), *(pytest.param(*case, marks=pytest.mark.slow) for case in SLOW)],
    ids=lambda value: "-".join(value) if isinstance(value, dict) else None,
)
def test_many_channels_are_bit_exact(channels, clocks, keys):
    core = many(channels, clocks, **keys)
    plan = schedule(core._design.arithmetic, core._design.hardware)
    assert isinstance(plan, Program) == (clocks == 300)
    assert bool(plan.retuning) == ("retune_clocks" in keys)
    outcome = core.verify(simulator=QUICK, samples=150 if clocks == 300 else 400)
    assert outcome.passed and outcome.retunes and outcome.resets, outcome


def test_a_serial_core_with_a_wide_word_for_each_of_many_channels_on_the_bus():
    design = on_bus(leaky(spare_fields=1), channels=300, clocks_per_sample=30000, **OWN)
    outcome = iirforge.Core(design).verify(simulator=QUICK, samples=200)
    assert outcome.passed, outcome


@pytest.mark.slow
def test_rows_of_delays_in_many_channels():
    arithmetic = with_chains(random_arithmetic(1, 8, 14, 12))
    design = design_of(arithmetic, channels=128, clocks_per_sample=128, clock=80e6)
    assert iirforge.Core(design).verify(simulator=QUICK, samples=400).passed


@pytest.mark.slow
@needs_ghdl
def test_the_vhdl_is_bit_exact_and_the_verilog_is_clean(tmp_path):
    core = many(1000, 1, control="axi-lite", **OWN)
    assert lint(core.verilog(), tmp_path) == ""
    assert core.verify(simulator="ghdl", samples=100).passed


@pytest.mark.slow
@pytest.mark.parametrize(
    ("function", "old", "new"),
    [
        (rows._block, "writes & (target == address)", "Const(0)"),
        (rows._block, "(target == address)", "(target[:-1] == address[:-1])"),
        (rows.add_flags, "Mux(kept, old, 0)", "old"),
    ],
    ids=["no bypass", "an address bit is ignored", "a row outlives a reset"],
)
def test_the_bench_finds_a_planted_bug(function, old, new, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)  # A failure leaves its waveform there.
    plant(monkeypatch, function, old, new)
    design = design_of(leaky(), channels=1024, clocks_per_sample=1024, **OWN)
    assert "mismatch" in iirforge.Core(design).verify(simulator=QUICK, samples=5000).failure


def test_the_limit_is_1024():
    with pytest.raises(iirforge.InputError, match=r"hardware\.channels .*1024"):
        iirforge.Spec(**small_spec(hardware={"channels": 1025, "clocks_per_sample": 1025}))
