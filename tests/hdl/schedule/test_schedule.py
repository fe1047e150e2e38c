"""Every schedule gives the model's output, at the rate and within the latency that it states."""

import math

import pytest
from amaranth.sim import Simulator
from hypothesis import given, settings
from hypothesis import strategies as st

import iirforge
from iirforge.hdl.schedule.choice import schedule
from iirforge.hdl.schedule.limbs import signed_digits, split
from iirforge.hdl.schedule.microcode import Program
from iirforge.quant.design import HardwareSettings
from support.cores import QUICK, example, interval, noise, small, small_spec, with_hardware
from support.toy_designs import design_of, random_arithmetic

pytestmark = pytest.mark.usefixtures("by_budget")


@settings(derandomize=True, database=None, deadline=None)
@given(st.integers(-(2**59), 2**59 - 1), st.integers(8, 27))
def test_limbs_and_digits_add_up(value, port):
    pieces = [(limb.of_integer(value), limb.start) for limb in split(60, port)]
    assert sum(piece << start for piece, start in pieces) == value
    assert all(-(1 << port - 1) <= piece < 1 << port - 1 for piece, _ in pieces)
    assert sum(sign << shift for sign, shift in signed_digits(value)) == value


@pytest.mark.parametrize("clocks", [2, 3, 5, 8, 13, 30, 256])
def test_multipliers_are_as_few_as_the_budget_allows(clocks):
    arithmetic = example("audio_lowpass")._design.arithmetic
    full_rate, plan = (schedule(arithmetic, HardwareSettings(n)) for n in (1, clocks))
    assert plan.multipliers == math.ceil(full_rate.multipliers / clocks)
    assert plan.interval <= clocks
    assert isinstance(plan, Program) == (clocks == 256)


@pytest.mark.parametrize(
    "keys",
    [
        {"clocks_per_sample": 1},
        {"clocks_per_sample": 2},
        {"clocks_per_sample": 7, "multiplier": (9, 9)},
        {"clocks_per_sample": 1, "multiplier": (25, 18)},
        {"clocks_per_sample": 200, "multiplier": (25, 18)},
        {"clocks_per_sample": 400, "multiplier": (8, 8)},
        {"clocks_per_sample": 3, "channels": 3},
        {"clocks_per_sample": 64, "channels": 64, "per_channel_tuning": True},
        {"clocks_per_sample": 40, "channels": 5, "per_channel_tuning": True},
        {"clocks_per_sample": 2048, "channels": 8},
        {"clocks_per_sample": 1000, "channels": 3, "per_channel_tuning": True},
    ],
    ids=lambda keys: "-".join(map(str, keys.values())),
)
@pytest.mark.slow
def test_bit_exact_under_cocotb(keys):
    core = with_hardware(small(), **keys)
    samples = 600 if interval(core) < 20 else 150
    outcome = core.verify(simulator=QUICK, samples=samples)
    assert outcome.passed, outcome


@pytest.mark.parametrize("clocks", [1, 4, 300])
def test_stated_latency_and_clear(clocks):
    core = with_hardware(small(), clocks_per_sample=clocks)
    dut, x = core.component(), noise(core, 6).tolist()
    latencies, y = [], []

    async def bench(ctx):
        ctx.set(dut.o.ready, 1)
        for index, sample in enumerate(x):
            ctx.set(dut.clear, index == 3)
            await ctx.tick().repeat(1 + index)
            ctx.set(dut.clear, 0)
            assert ctx.get(dut.i.ready) and not ctx.get(dut.busy)
            ctx.set(dut.i.payload, sample)
            ctx.set(dut.i.valid, 1)
            await ctx.tick()
            ctx.set(dut.i.valid, 0)
            latencies.append(1)
            while not ctx.get(dut.o.valid):
                assert ctx.get(dut.busy)
                await ctx.tick()
                latencies[-1] += 1
            y.append(ctx.get(dut.o.payload))
            await ctx.tick().repeat(dut.interval)

    simulator = Simulator(dut)
    simulator.add_clock(1e-6)
    simulator.add_testbench(bench)
    simulator.run()
    assert y == [*core.model().run(x[:3]), *core.model().run(x[3:])]
    assert dut.latency - dut.interval - 1 <= max(latencies) <= dut.latency


@pytest.mark.parametrize("clocks", [1, 600])
@pytest.mark.slow
def test_parabolas_of_either_sign_are_bit_exact(clocks):
    def suits(arithmetic):
        """The quantiser never scales a constant."""
        used = {(term.coefficient, term.sign) for term in arithmetic.graph.products}
        plain = "scaled_constant" not in arithmetic.graph.coefficients
        return plain and {("curved", 1), ("curved", -1)} <= used

    drawn = filter(suits, (random_arithmetic(seed, 12, 20, 14) for seed in range(2000)))
    cores = (iirforge.Core(design_of(each, clocks_per_sample=clocks)) for each in drawn)
    core = next(core for core in cores if len(set(core.model().run(range(-2000, 2000, 100)))) > 30)
    outcome = core.verify(simulator=QUICK, samples=150)
    assert outcome.passed and outcome.retunes, outcome


@pytest.mark.slow
def test_six_poles_take_a_new_word_on_every_sample_at_4000_clocks():
    """The bench has a phase with a word before every sample, and checks the rate in it."""
    core = iirforge.build(
        small_spec(
            sample_rate=40960,
            filter={"order": 6, "passband_edge": 1000, "stopband_edge": 1600, "attenuation_db": 60},
            tuning={"cutoff": [20, 16000]},
            data={"input_bits": 16},
            hardware={"clocks_per_sample": 4000},
        )
    )
    outcome = core.verify(simulator="verilator", samples=3000)
    assert outcome.passed and outcome.retunes > 300, outcome
