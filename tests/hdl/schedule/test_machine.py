"""The machine: its law at every code, its size, and odd ones in hardware."""

import random
from collections import defaultdict
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from amaranth.sim import Simulator

import iirforge
from iirforge.hdl.schedule.assembler import Assembly
from iirforge.hdl.schedule.choice import schedule
from iirforge.hdl.schedule.formulas import Column, Entry, Store
from iirforge.hdl.schedule.instructions import widths
from iirforge.hdl.schedule.machine_sizes import machine_sizes
from iirforge.hdl.schedule.microcode import Program, programs
from iirforge.hdl.schedule.placement import MachineSize
from iirforge.hdl.schedule.statements import Cell
from iirforge.quant.design import HardwareSettings
from iirforge.quant.fixed.arithmetic import Law
from iirforge.quant.fixed.coefficients import Scale
from support.cores import QUICK, example, noise, small, with_hardware
from support.languages import lint, needs_ghdl
from support.machine_steps import factors_of
from support.planting import prefer_machine
from support.toy_designs import (
    design_of,
    in_chain,
    random_arithmetic,
    with_chains,
    with_derived_law,
    with_lanes,
    with_limits,
    with_packed_table,
)

AMPLE = HardwareSettings(10_000)
OWN_WORDS = {"channels": 3, "per_channel_tuning": True}
slow = pytest.mark.slow


@pytest.mark.parametrize("size", [(18, 18), (36, 18), (25, 18), (40, 30), (8, 8)], ids=str)
@pytest.mark.parametrize("name", ["audio_folded", pytest.param("parametric_eq", marks=slow)])
def test_the_law_gives_the_coefficients_at_every_code_of_each_field(name, size):
    arithmetic, rng = example(name)._design.arithmetic, np.random.default_rng(0)
    fields, law = arithmetic.register.fields, arithmetic.law
    count = max(f.count for f in fields)
    codes = {f.name: f.lowest + rng.permutation(count) % f.count for f in fields}
    plan = next(programs(arithmetic, AMPLE, MachineSize(*size)))
    cells, found = factors_of(arithmetic, plan, codes), defaultdict(int)
    steps = (
        s for each in plan.statements if each.formula.name in arithmetic.formats for s in each.steps
    )
    for cell in {step.factor for step in steps if isinstance(step.factor, Cell)}:
        found[cell.name, cell.pad] += cells[cell] << cell.limb.start
    integers = law.integers(codes)
    tuned = (term for term in arithmetic.graph.products if law.coefficients[term.coefficient].field)
    wanted = {tuple(term.sign * integers[term.coefficient]) for term in tuned}
    assert len(wanted) >= 9 and {tuple(n >> pad) for (_, pad), n in found.items()} == wanted


def test_the_audio_filter_fits_its_memories():
    """They are what three blocks of an ECP5 hold."""
    design = example("audio_folded")._design
    assembly = Assembly(schedule(design.arithmetic, design.hardware), design.hardware)
    assert len(assembly.contents) <= 2048 and assembly.widths[Store.FACTORS] <= 18
    assert len(assembly.rows) <= 256 and sum(widths(assembly.rows).values()) <= 36
    assert assembly.node_rows <= 32 and len(assembly.tiles) == 1


def test_bands_with_the_same_table_share_it():
    arithmetic = example("parametric_eq")._design.arithmetic
    plan = next(programs(arithmetic, AMPLE, MachineSize(18, 18)))
    read = {
        (s.formula.name, step.factor.values)
        for s in plan.statements
        for step in s.steps
        if step.row
    }
    assert len(Assembly(plan, AMPLE).contents) < 0.8 * sum(len(column) for _, column in read)


def test_a_smaller_budget_gets_a_wider_machine_and_then_a_pipeline():
    arithmetic = example("audio_folded")._design.arithmetic
    plans = [schedule(arithmetic, HardwareSettings(n, retune_clocks=4000)) for n in (256, 80, 16)]
    assert [(isinstance(plan, Program), plan.multipliers) for plan in plans[:2]] == [
        (True, 1),
        (True, 2),
    ]
    assert not isinstance(plans[2], Program)


def verified(arithmetic, samples, **hardware):
    design = design_of(arithmetic, **hardware)
    plan = schedule(arithmetic, design.hardware)
    assert isinstance(plan, Program)
    outcome = iirforge.Core(design).verify(simulator=QUICK, samples=samples)
    assert outcome.passed and outcome.retunes, outcome
    return plan


def test_a_packed_table_is_bit_exact(monkeypatch):
    prefer_machine(monkeypatch)
    plan = verified(with_packed_table(0), 400, clocks_per_sample=80)
    factors = (step.factor for each in plan.statements for step in each.steps)
    assert {factor.entry for factor in factors if isinstance(factor, Column)} == set(Entry)


@slow
@pytest.mark.parametrize("thresholds", [(16, 48), (5, 41)], ids=str)
def test_an_exponent_may_follow_a_derived_code(thresholds, monkeypatch):
    prefer_machine(monkeypatch)
    arithmetic = with_derived_law(random_arithmetic(3, 10, 16, 12))
    scale = Scale("both", thresholds, (3, 1, 0))
    moved = {n: replace(c, scale=c.scale and scale) for n, c in arithmetic.law.coefficients.items()}
    assert {"scaled", "scaled_constant"} & {*arithmetic.graph.coefficients}
    verified(
        replace(arithmetic, law=Law(moved, arithmetic.law.derived)), 150, clocks_per_sample=200
    )


@pytest.mark.parametrize("channels", [1, pytest.param(3, marks=slow)])
def test_a_step_adds_a_node_too_where_the_budget_has_no_clock_for_that(channels, monkeypatch):
    prefer_machine(monkeypatch)
    bands = [
        {"kind": "peaking", "frequency": f, "q": 2, "gain_db": 3} for f in (90, 300, 2000, 7000)
    ]
    hardware = {"clocks_per_sample": 47 * channels, "channels": channels}
    spec = {
        "name": "preset",
        "sample_rate": 48000,
        "filter": {"bands": bands},
        "hardware": hardware,
    }
    core = iirforge.build(spec)
    plan = schedule(core._design.arithmetic, core._design.hardware)
    assert any(step.addend for statement in plan.statements for step in statement.steps)
    assert core.verify(simulator=QUICK, samples=100).passed


def test_with_no_handshake_an_output_of_several_limbs_changes_only_as_a_whole(monkeypatch):
    prefer_machine(monkeypatch)
    arithmetic = with_lanes(random_arithmetic(0, 24, 30, 12), 1, 2)
    dut = iirforge.Core(design_of(arithmetic, clocks_per_sample=300, handshake="none")).component()
    seen = []

    async def bench(ctx):
        ctx.set(dut.i.valid, 1)
        for clock in range(3 * dut.interval + dut.latency):
            ctx.set(dut.i.p, 9973 * clock)
            await ctx.tick()
            seen.append((ctx.get(dut.o.valid), ctx.get(dut.o.p.as_value())))

    simulator = Simulator(dut)
    simulator.add_clock(1e-6)
    simulator.add_testbench(bench)
    simulator.run()
    changes = [valid for (_, before), (valid, now) in pairwise(seen) if now != before]
    assert len(changes) >= 2 and all(changes)


def two_lanes(arithmetic):
    return with_lanes(arithmetic, 2, 2)


def two_stages(arithmetic):
    return in_chain(arithmetic, random_arithmetic(99, arithmetic.formats["y"].bits, 20, 12))


def drawn(seed):
    """Draw a graph and a law, and about the fewest clocks that one size of machine needs."""
    rng = random.Random(seed)
    widths = rng.randint(6, 20), rng.randint(8, 40), rng.choice([12, 22])
    arithmetic, last = random_arithmetic(seed, *widths), rng.choice([two_lanes, two_stages])
    for change in (with_derived_law, with_limits, with_chains, last):
        arithmetic = change(arithmetic) if rng.random() < 0.35 else arithmetic
    channels = rng.choice([1, 1, 2, 3, 70])
    keys = {
        "multiplier": rng.choice(
            [(18, 18), (18, 18), (25, 18), (rng.randint(9, 20), rng.randint(5, 9))]
        ),
        "channels": channels,
        "per_channel_tuning": channels > 1 and rng.random() < 0.6,
        "retune_clocks": rng.choice([1, 3000]),
        "control": rng.choice(["stream", "stream", "axi-lite"]),
        "handshake": rng.choice(["registered", "direct", "none"]),
        "clock": rng.choice([None, 30e6, 80e6]),
        "tlast": True,
    }
    size = rng.choice(machine_sizes(arithmetic, HardwareSettings(999 * channels, **keys)))
    for clocks in range(10, 999, 5):
        if any(programs(arithmetic, HardwareSettings(clocks * channels, **keys), size)):
            return arithmetic, keys | {"clocks_per_sample": clocks * channels}
    raise AssertionError("no budget is enough")


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=slow) for seed in range(1, 20))])
def test_random_graphs_and_laws_on_random_machines(seed, monkeypatch):
    prefer_machine(monkeypatch)
    arithmetic, keys = drawn(seed)
    verified(arithmetic, 60, **keys)


@pytest.mark.parametrize("keys", [{}, pytest.param(OWN_WORDS, marks=slow)], ids=str)
def test_no_sample_waits_for_a_word_and_the_stated_times_are_kept(keys, monkeypatch):
    """Samples come at the full rate and cannot wait. Words come one straight after another."""
    prefer_machine(monkeypatch)
    channels = keys.get("channels", 1)
    core = with_hardware(small(), clocks_per_sample=40 * channels, retune_clocks=900, **keys)
    plan, dut = schedule(core._design.arithmetic, core._design.hardware), core.component()
    assert plan.retuning and plan.frames > 1
    x, words = noise(core, 30).tolist(), [core.word(cutoff=hz) for hz in (30, 300, 9, 120)]
    entered, left, y, waits, retunes = [], [], [], [0], []

    async def bench(ctx):
        ctx.set(dut.o.ready, 1)
        for clock in range(len(x) * dut.interval + dut.latency):
            due = clock % dut.interval == 0 and len(entered) < len(x)
            ctx.set(dut.i.valid, due)
            if due:
                ctx.set(dut.i.p.data if keys else dut.i.p, x[len(entered)])
                assert ctx.get(dut.i.ready)
                entered.append(clock)
            ctx.set(dut.tune.valid, 1)
            ctx.set(
                dut.tune.p.data if keys else dut.tune.p, word := words[len(retunes) % len(words)]
            )
            waits[-1] += 1
            if ctx.get(dut.tune.ready):
                retunes.append((len(entered), word))
                waits.append(0)
            if ctx.get(dut.o.valid):
                left.append(clock)
                y.append(ctx.get(dut.o.p.data if keys else dut.o.p))
            await ctx.tick()

    simulator = Simulator(dut)
    simulator.add_clock(1e-6)
    simulator.add_testbench(bench)
    simulator.run()
    model = with_hardware(core, channels=1, per_channel_tuning=False).model()
    assert (
        len(retunes) > 1
        and y == model.run(x, retunes=[r for r in retunes if r[0] < len(x)]).tolist()
    )
    assert dut.latency - dut.interval < max(np.subtract(left, entered)) <= dut.latency
    assert dut.word_clocks - dut.interval < max(waits) <= dut.word_clocks <= 900


@slow
@needs_ghdl
@pytest.mark.parametrize("keys", [{}, {"max_multipliers": 0}], ids=str)
def test_the_vhdl_is_bit_exact_and_the_verilog_is_clean(keys, tmp_path, monkeypatch):
    prefer_machine(monkeypatch)
    core = with_hardware(small(), clocks_per_sample=150, retune_clocks=900, **OWN_WORDS | keys)
    assert schedule(core._design.arithmetic, core._design.hardware).retuning.slots
    assert lint(core.verilog(), tmp_path) == ""
    assert core.verify(simulator="ghdl", samples=60).passed
