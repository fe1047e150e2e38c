"""A clock to meet changes where the registers are, and never an output."""

import random
from dataclasses import replace

import pytest
from amaranth.sim import Simulator

import iirforge
from iirforge.hdl.schedule.choice import expected_mhz, meets, schedule
from iirforge.hdl.schedule.microcode import Program
from iirforge.hdl.schedule.operations import Recall
from iirforge.model.sfg.graph import INPUT, OUTPUT, Builder
from iirforge.quant.design import HardwareSettings
from iirforge.quant.fixed.arithmetic import Arithmetic, Law
from iirforge.quant.fixed.coefficients import Coefficient
from iirforge.quant.fixed.formats import FixedFormat, Overflow, Rounding
from support.cores import QUICK, example, noise, small, small_spec, with_hardware
from support.languages import lint, needs_ghdl
from support.toy_designs import (
    design_of,
    leaky,
    random_arithmetic,
    with_chains,
    with_derived_law,
    with_lanes,
    with_limits,
)

pytestmark = pytest.mark.usefixtures("by_budget")


def delayed_loop(delays):
    """`s' = s + d[n - delays]` with `d = k (x - s) / 16`, and an output that taps the row too."""
    builder, toy = Builder(), leaky()
    state = builder.state("s")
    step = builder.sum("d", "k" * builder.sum("v", builder.input - state) >> 4)
    updated = builder.update("s", state + builder.delayed(step, delays))
    graph = builder.finish(updated + builder.delayed(step, 1))
    formats = {
        INPUT: FixedFormat(8, 7),
        "v": FixedFormat(18, 14),
        "d": FixedFormat(18, 18, Rounding.NEAREST),
    }
    formats |= {
        "s_next": FixedFormat(21, 18),
        OUTPUT: FixedFormat(8, 7, overflow=Overflow.SATURATE),
    }
    return Arithmetic(graph, toy.register, toy.law, formats)


def verified(core, samples=150):
    outcome = core.verify(simulator=QUICK, samples=samples)
    assert outcome.passed and outcome.retunes and outcome.resets and outcome.stalls, outcome


@pytest.mark.parametrize(
    ("clocks", "channels", "mhz", "turns"),
    [(8, 8, 110, 4), (6, 3, 100, 2), (5, 1, 100, 1), (16, 1, 120, 1)],
)
def test_a_deep_pipeline_is_bit_exact_with_channels_in_any_order(clocks, channels, mhz, turns):
    keys = {"channels": channels, "per_channel_tuning": channels > 1, "clock": mhz * 1e6}
    core = with_hardware(small(), clocks_per_sample=clocks, **keys)
    plan = schedule(core._design.arithmetic, core._design.hardware)
    assert plan.mhz >= mhz and plan.resources.turns >= turns
    verified(core)


@pytest.mark.parametrize(
    ("delays", "clocks", "channels"), [(3, 1, 1), (4, 1, 1), (2, 2, 1), (3, 2, 2)]
)
def test_a_loop_spreads_over_its_row_of_delays_through_gaps_and_stalls(delays, clocks, channels):
    design = design_of(
        delayed_loop(delays), clocks_per_sample=clocks, channels=channels, clock=115e6
    )
    plan = schedule(design.arithmetic, design.hardware)
    spans = [plan.written(r) - stage for r, stage in plan.stages.items() if isinstance(r, Recall)]
    assert meets(plan, design.hardware) and max(spans) >= plan.interval
    verified(iirforge.Core(design))


@pytest.mark.parametrize(
    "limits",
    [[-7000, 7000], *(pytest.param(r, marks=pytest.mark.slow) for r in ([50, 90], [-8192, -1]))],
)
def test_an_integrator_clamps_at_every_sample_of_a_fast_clock(limits):
    keys = {"name": "lock", "sample_rate": 100e6, "filter": {"kind": "pid", "kp": 1, "ki": 1e7}}
    keys |= {"tuning": {"kp": [0, 16], "ki": [0, 1e7]}}
    keys |= {"data": {"input_bits": 14, "output_range": limits}}
    core = iirforge.build(keys | {"hardware": {"clock": 100e6}})
    assert core._design.arithmetic == iirforge.build(keys)._design.arithmetic
    assert expected_mhz(core._design.arithmetic, core._design.hardware) >= 100
    verified(core, 400)


def test_more_delays_in_a_loop_allow_a_faster_clock():
    rates = [expected_mhz(delayed_loop(n), HardwareSettings(clock=1e9)) for n in (1, 2, 3, 6)]
    assert rates == sorted(rates) and rates[0] < 80 and rates[-1] > 120


@pytest.mark.slow
def test_many_multipliers_lower_the_best_clock_on_an_ecp5_alone():
    design = example("audio_lowpass")._design

    def best(device, multiplier):
        keys = {"device": device, "multiplier": multiplier, "clock": 1e9}
        plan = schedule(
            design.arithmetic, HardwareSettings(clocks_per_sample=16, channels=16, **keys)
        )
        return plan.multipliers > 28, round(plan.mhz)

    assert (best("ecp5", (18, 18)), best("ecp5", (12, 12))) == ((False, 125), (True, 111))
    assert best("xilinx", (12, 12)) == (True, best("xilinx", (18, 18))[1])


def test_a_large_core_with_a_long_loop_is_offered_an_audio_clock():
    """nextpnr gives it 14 MHz."""
    design = example("tracking_bandpass")._design
    assert 12.288 < expected_mhz(design.arithmetic, replace(design.hardware, clock=1e9)) < 13


def random_core(seed):
    rng = random.Random(seed)
    arithmetic = random_arithmetic(seed, rng.choice([6, 12]), rng.choice([10, 22]), 12)
    for change in (with_derived_law, with_limits, lambda a: with_lanes(a, 2, 2), with_chains):
        arithmetic = change(arithmetic) if rng.random() < 0.4 else arithmetic
    channels = rng.choice([1, 1, 2, 5, 16])
    design = design_of(
        arithmetic,
        clocks_per_sample=channels * rng.choice([1, 1, 2, 3, 7, 20]),
        channels=channels,
        multiplier=rng.choice([(18, 18), (12, 8)]),
        control=rng.choice(["stream", "stream", "axi-lite"]),
        per_channel_tuning=channels > 1 and rng.random() < 0.5,
        retune_clocks=rng.choice([1, 200]),
        clock=rng.choice([None, 20e6, 60e6, 200e6]),
    )
    return iirforge.Core(design)


@pytest.mark.parametrize(
    "seed", [*range(2), *(pytest.param(n, marks=pytest.mark.slow) for n in range(2, 22))]
)
def test_random_graphs_are_bit_exact_at_any_clock(seed):
    verified(random_core(seed), 150)


@pytest.mark.parametrize("clocks", [8, 16])
def test_a_channel_that_returns_at_once_waits_within_the_stated_latency(clocks):
    core = with_hardware(small(), clocks_per_sample=clocks, channels=8, clock=110e6)
    dut, x = core.component(), noise(core, 8).tolist()
    accepted, answered, y = [], [], []

    async def bench(ctx):
        ctx.set(dut.o.ready, 1)
        for clock in range(300):
            ctx.set(dut.i.valid, offered := len(accepted) < len(x))
            ctx.set(dut.i.p, {"data": x[len(accepted) % len(x)], "channel": 5})
            assert ctx.get(dut.busy) == (len(accepted) > len(answered))
            if offered and ctx.get(dut.i.ready):
                accepted.append(clock)
            if ctx.get(dut.o.valid):
                answered.append(clock)
                y.append(ctx.get(dut.o.p.data))
            await ctx.tick()

    simulator = Simulator(dut)
    simulator.add_clock(1e-6)
    simulator.add_testbench(bench)
    simulator.run()
    assert y == small().model().run(x).tolist()
    assert accepted[-1] - accepted[-2] > dut.interval
    assert max(b - a for a, b in zip(accepted, answered, strict=True)) == dut.latency


def test_the_audio_filter_keeps_its_multipliers_and_its_latency_without_a_clock():
    arithmetic = example("audio_lowpass")._design.arithmetic
    plain, fast = (schedule(arithmetic, HardwareSettings(8, 8, clock=hz)) for hz in (None, 100e6))
    assert (plain.multipliers, plain.latency, plain.resources.turns) == (24, 14, 1)
    assert fast.multipliers == 24 and plain.mhz < 50 and fast.mhz >= 100


def test_a_clock_stands_in_for_the_budget_and_a_device_for_the_multiplier():
    core = iirforge.build(small_spec(hardware={"clock": "50 MHz", "device": "Xilinx"}))
    hardware = core._design.hardware
    plan = schedule(core._design.arithmetic, hardware)
    assert isinstance(plan, Program) and hardware.multiplier == (25, 18)
    assert plan.interval <= hardware.clocks_per_sample < 1000
    assert "50 MHz on xilinx" in str(core)


@pytest.mark.parametrize(
    ("hardware", "message"),
    [
        (
            {"clock": 2500, "channels": 3, "samples_per_clock": 1},
            "too slow for 3 channels.* the least that works is 3000 Hz",
        ),
        ({"clock": 2500, "clocks_per_sample": 4}, "the least that works is 4000 Hz"),
        pytest.param(
            {"clock": 900e6},
            r"900 MHz is out of reach on ecp5: .* best on offer is 1\d\d",
            marks=pytest.mark.slow,
        ),
    ],
)
def test_a_clock_that_cannot_work_is_refused_with_one_that_can(hardware, message):
    with pytest.raises(iirforge.UnreachableError, match=message):
        iirforge.build(small_spec(hardware=hardware))


@pytest.mark.parametrize(("seed", "multiplier"), [(6, (18, 18)), (5, (12, 8))])
def test_accumulators_sum_products_of_either_sign_at_any_shift(seed, multiplier):
    arithmetic = with_chains(random_arithmetic(seed, 12, 22, 14))
    design = design_of(
        arithmetic, clocks_per_sample=160, channels=4, multiplier=multiplier, clock=60e6
    )
    jobs = [job for each in schedule(arithmetic, design.hardware).jobs for job in each]
    assert any(job.gains for job in jobs) and max(len(job.steps) for job in jobs) > 3
    assert {sign for job in jobs for sign, _ in job.steps} == {1, -1}
    verified(iirforge.Core(design), 100)


def with_small_products():
    """`leaky`, whose output also has x times a dense constant, and x times the loop's k."""
    toy, builder = leaky(), Builder()
    state = builder.update("s", builder.input + "k" * builder.state("s"))
    graph = builder.finish((state >> 2) + "dense" * builder.input - "k" * builder.input)
    dense = Coefficient(14, 14, (0b1010010101001,))
    return replace(toy, graph=graph, law=Law(toy.law.coefficients | {"dense": dense}))


@pytest.mark.parametrize(
    ("hardware", "multipliers"),
    [({}, 3), ({"clock": 30e6, "max_latency": 9}, 3), ({"clock": 30e6}, 1)],
)
def test_a_small_product_with_time_to_spare_takes_no_multiplier(hardware, multipliers):
    design = design_of(with_small_products(), **hardware)
    assert schedule(design.arithmetic, design.hardware).multipliers == multipliers
    verified(iirforge.Core(design), 60)


@pytest.mark.parametrize("clocks", [16, 1000])
def test_a_multiplier_wider_than_the_devices_is_expected_to_be_slower(clocks):
    arithmetic = small()._design.arithmetic
    own, wide = (HardwareSettings(clocks, multiplier=m, clock=1e9) for m in ((18, 18), (36, 18)))
    assert expected_mhz(arithmetic, wide) < 100 < expected_mhz(arithmetic, own)


@pytest.mark.slow
@needs_ghdl
@pytest.mark.parametrize("form", ["accumulators", "turns", "ring"])
def test_the_vhdl_is_bit_exact_and_the_verilog_is_clean(form, tmp_path):
    core = {
        "accumulators": with_hardware(small(), clocks_per_sample=20, clock=100e6),
        "turns": with_hardware(small(), clocks_per_sample=6, channels=6, clock=100e6),
        "ring": iirforge.Core(design_of(delayed_loop(4), clock=115e6)),
    }[form]
    assert lint(core.verilog(), tmp_path) == ""
    assert core.verify(simulator="ghdl", samples=60).passed


@pytest.mark.slow
@pytest.mark.parametrize(("clocks", "channels"), [(8, 8), (4, 1), (16, 1), (64, 1)])
def test_the_audio_filter_is_bit_exact_at_100_mhz(clocks, channels):
    keys = {"channels": channels, "clock": 100e6, "retune_clocks": 512 if clocks == 16 else 1}
    verified(with_hardware(example("audio_lowpass"), clocks_per_sample=clocks, **keys), 200)
