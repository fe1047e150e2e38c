"""`hardware.max_latency` is met at the ports, or refused with the least that can be."""

import random
import re
from dataclasses import replace

import pytest
from amaranth.sim import Simulator

import iirforge
from iirforge.hdl.schedule.choice import check_latency, schedule
from iirforge.hdl.schedule.latency import least_latency
from iirforge.hdl.schedule.microcode import Program
from iirforge.quant.design import HardwareSettings
from support.cores import QUICK, example, noise, small, small_spec, with_hardware
from support.toy_designs import design_of, random_arithmetic, with_chains, with_lanes

pytestmark = pytest.mark.usefixtures("by_budget")


def measured(core):
    """The most clocks from a handshake to its output, over every phase of the beat."""
    dut, x = core.component(), noise(core, 12).tolist()
    waits, y = [], []

    async def bench(ctx):
        ctx.set(dut.o.ready, 1)
        for index, sample in enumerate(x):
            await ctx.tick().repeat(1 + index % 5)
            assert ctx.get(dut.i.ready) and not ctx.get(dut.busy)
            ctx.set(dut.i.payload, sample)
            ctx.set(dut.i.valid, 1)
            waits.append(0)
            while not ctx.get(dut.o.valid):
                await ctx.tick()
                ctx.set(dut.i.valid, 0)
                assert ctx.get(dut.busy)
                waits[-1] += 1
            y.append(ctx.get(dut.o.payload))

    simulator = Simulator(dut)
    simulator.add_clock(1e-6)
    simulator.add_testbench(bench)
    simulator.run()
    assert y == core.model().run(x).tolist()
    return max(waits)


def test_one_fixed_section_answers_in_three_clocks():
    core = example("low_latency")
    assert len(core._design.arithmetic.graph.delays) == 2
    assert measured(core) == 3 and "latency 3" in str(core)
    assert core.verify(simulator=QUICK, samples=300).passed


@pytest.mark.parametrize(("clocks", "most"), [(1, 3), (1, 5), (8, 9), (500, 20)])
def test_a_tuned_core_keeps_the_limit_at_any_budget(clocks, most):
    core = with_hardware(small(), clocks_per_sample=clocks, max_latency=most)
    assert schedule(core._design.arithmetic, HardwareSettings(clocks)).latency > most
    assert measured(core) <= most


def test_more_latency_buys_speed_or_saves_multipliers_and_enough_changes_nothing():
    arithmetic = small()._design.arithmetic
    rates = [schedule(arithmetic, HardwareSettings(max_latency=n)).mhz for n in (3, 4, 6)]
    assert rates[0] < rates[1] < rates[2]
    counts = [
        schedule(arithmetic, HardwareSettings(500, max_latency=n)).multipliers for n in (3, 9, 60)
    ]
    assert counts[0] > counts[1] > counts[2] == 1
    assert isinstance(schedule(arithmetic, HardwareSettings(500, max_latency=500)), Program)
    usual = schedule(arithmetic, HardwareSettings())
    same = schedule(arithmetic, HardwareSettings(max_latency=usual.latency))
    assert (same.latency, same.mhz, same.resources) == (usual.latency, usual.mhz, usual.resources)


@pytest.mark.parametrize(
    "keys",
    [{}, {"clock": 60e6, "clocks_per_sample": 20}, {"channels": 99, "clocks_per_sample": 99}],
)
def test_a_refusal_names_the_least_that_works(keys):
    arithmetic, hardware = small()._design.arithmetic, HardwareSettings(max_latency=2, **keys)
    with pytest.raises(iirforge.UnreachableError, match="max_latency = 2 is out of reach") as said:
        check_latency(arithmetic, hardware)
    least = int(re.search(r"least on offer is (\d+) clocks", str(said.value))[1])
    check_latency(arithmetic, replace(hardware, max_latency=least))
    with pytest.raises(iirforge.UnreachableError, match=f"least on offer is {least} clocks"):
        check_latency(arithmetic, replace(hardware, max_latency=least - 1))


@pytest.mark.slow
def test_a_build_that_is_refused_is_offered_a_slower_clock_too():
    with pytest.raises(iirforge.UnreachableError, match="at 90 MHz on ecp5: the least") as said:
        iirforge.build(small_spec(hardware={"clock": 90e6, "max_latency": 5}))
    slower = float(re.search(r"or lower the clock to ([\d.]+) MHz", str(said.value))[1])
    core = iirforge.build(small_spec(hardware={"clock": slower * 1e6, "max_latency": 5}))
    assert measured(core) <= 5


@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(n, marks=pytest.mark.slow) for n in range(1, 16))]
)
def test_random_graphs_are_bit_exact_near_their_least_latency(seed):
    rng = random.Random(seed)
    arithmetic = random_arithmetic(seed, 8, 14, 12)
    for change in (lambda a: with_lanes(a, 2, 2), with_chains):
        arithmetic = change(arithmetic) if rng.random() < 0.4 else arithmetic
    channels = rng.choice([1, 1, 1, 3, 70])
    design = design_of(
        arithmetic,
        clocks_per_sample=channels * rng.choice([1, 1, 3, 20]),
        channels=channels,
        per_channel_tuning=channels > 1 and rng.random() < 0.5,
        retune_clocks=rng.choice([1, 200]),
        control=rng.choice(["stream", "axi-lite"]),
    )
    most = least_latency(arithmetic, design.hardware, 99) + rng.choice([0, 0, 1, 3])
    design = replace(design, hardware=replace(design.hardware, max_latency=most))
    assert schedule(arithmetic, design.hardware).latency <= most
    outcome = iirforge.Core(design).verify(simulator=QUICK, samples=150)
    assert outcome.passed, outcome
