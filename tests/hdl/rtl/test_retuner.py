"""`hardware.retune_clocks`: the same law, bit for bit, computed while the word waits."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from amaranth.sim import Simulator

import iirforge
from iirforge.hdl.rtl.retuner import Retuner
from iirforge.hdl.rtl.waiting_word import WaitingWord
from iirforge.hdl.schedule.choice import schedule
from iirforge.hdl.schedule.law_units import least_clocks, retuning
from iirforge.hdl.schedule.scales import scale_names
from iirforge.quant.design import HardwareSettings
from iirforge.quant.fixed.arithmetic import Law
from iirforge.quant.fixed.coefficients import Coefficient
from iirforge.sim.bench.program import word_clocks
from support.cores import QUICK, example, noise, small, small_spec, with_hardware
from support.languages import lint, needs_ghdl
from support.planting import plant
from support.toy_designs import design_of, leaky, on_bus, random_arithmetic, with_derived_law

pytestmark = pytest.mark.usefixtures("by_budget")


def simulate(dut, bench):
    simulator = Simulator(dut)
    simulator.add_clock(1e-6)
    simulator.add_testbench(bench)
    simulator.run()


def check_shadows(arithmetic, words, budget):
    """The retuner alone, against `Law`. Returns its plan."""
    design = design_of(arithmetic, retune_clocks=budget)
    plan, law = retuning(arithmetic, design.hardware, 1, 1), arithmetic.law
    dut, found = Retuner(design, plan), []

    async def bench(ctx):
        ctx.set(dut.offered, 1)
        for word in words:
            ctx.set(dut.word, int(word))
            await ctx.tick().until(dut.ready)
            found.append(ctx.get(dut.shadows.p))

    simulate(dut, bench)
    codes = arithmetic.register.unpack(words)
    for name in plan.sources:
        assert [each[name] for each in found] == law.evaluated(codes)[name].tolist(), name
    for scale, name in scale_names(law).items():
        shifts = [scale.shifts[each[name]] for each in found]
        assert shifts == scale.shift(law.evaluated(codes)[scale.field]).tolist()
    return plan


@pytest.mark.parametrize(("seed", "derived"), list(itertools.product(range(3), (False, True))))
def test_every_kind_of_law_is_computed_exactly_by_one_unit_or_by_several(seed, derived):
    arithmetic = random_arithmetic(seed, 8, 14, 12 + 9 * seed)
    arithmetic = with_derived_law(arithmetic) if derived else arithmetic
    words = np.random.default_rng(seed).integers(1 << arithmetic.register.bits, size=8)
    assert len(check_shadows(arithmetic, words, 10_000).units) == 1
    check_shadows(arithmetic, words, least_clocks(arithmetic, HardwareSettings(), 1))


def test_parabolas_with_long_segments_are_computed_exactly():
    arithmetic = example("tracking_bandpass")._design.arithmetic
    assert any(c.curves for c in arithmetic.law.coefficients.values())
    words = [0, 2**32 - 1, *np.random.default_rng(0).integers(2**32, size=6)]
    assert len(check_shadows(arithmetic, words, 80).units) == 2


@pytest.mark.slow
def test_an_equalisers_law_is_computed_exactly_in_a_few_registers():
    arithmetic = example("parametric_eq")._design.arithmetic
    words = [arithmetic.register.reset, 0, (1 << arithmetic.register.bits) - 1, 3**60]
    tables = [c for c in arithmetic.law.coefficients.values() if not c.is_code]
    values = len(arithmetic.law.derived) + sum(len(c.powers) for c in tables)
    for budget in (5000, least_clocks(arithmetic, HardwareSettings(), 1)):
        plan = check_shadows(arithmetic, words, budget)
        assert len(plan.shapes) < values + len(arithmetic.register.fields)


def test_a_coefficient_that_is_a_field_needs_no_unit():
    assert check_shadows(leaky(), [0, 5, 33, 63], 100).units == ()


def test_a_constant_that_is_scaled_follows_the_word():
    drawn = (random_arithmetic(seed, 8, 14, 12) for seed in range(100))
    arithmetic = next(a for a in drawn if "scaled_constant" in a.graph.coefficients)
    core = iirforge.Core(design_of(with_derived_law(arithmetic), retune_clocks=500))
    assert word_clocks(core._design) > 1
    assert core.verify(simulator=QUICK, samples=100).passed


FORMS = [
    {},
    {"clocks_per_sample": 5, "retune_clocks": 60},
    {"clocks_per_sample": 3, "channels": 3, "ports": "axi"},
    {"clocks_per_sample": 10, "channels": 5, "per_channel_tuning": True},
    {"control": "axi-lite"},
    {"clocks_per_sample": 3, "channels": 3, "per_channel_tuning": True, "control": "axi-lite"},
]


def waiting(**keys):
    core = with_hardware(small(), **{"retune_clocks": 500} | keys)
    assert word_clocks(core._design) > 1
    return core


@pytest.mark.parametrize(
    "keys",
    [*FORMS[::3], *(pytest.param(f, marks=pytest.mark.slow) for f in FORMS if f not in FORMS[::3])],
    ids=lambda keys: "-".join(map(str, keys.values())),
)
def test_bit_exact_through_stalls_resets_and_withdrawn_words(keys):
    outcome = waiting(**keys).verify(simulator=QUICK, samples=250)
    assert outcome.passed and outcome.retunes > 20, outcome


@pytest.mark.slow
@needs_ghdl
def test_the_vhdl_is_bit_exact_and_the_verilog_is_clean(tmp_path):
    core = waiting(**FORMS[-1])
    assert lint(core.verilog(), tmp_path) == ""
    assert core.verify(simulator="ghdl", samples=60).passed


def test_a_word_in_several_registers_waits_only_in_its_last():
    law = Law({"k": Coefficient(7, 6, (0, 20), "cutoff", (3, 4), 5, 2)})
    core = iirforge.Core(on_bus(replace(leaky(spare_fields=1), law=law), retune_clocks=100))
    assert core.verify(simulator=QUICK, samples=200).passed


@pytest.mark.parametrize("clocks", [1, 4])
def test_the_stated_wait_is_reached_but_not_passed_and_no_sample_waits(clocks):
    core = waiting(clocks_per_sample=clocks)
    dut, x = core.component(), noise(core, 400).tolist()
    words = [core.word(cutoff=hz) for hz in (30, 300, 9, 120, 50)]
    waits, accepted, retunes, y = [0], [], [], []

    async def bench(ctx):
        ctx.set(dut.o.ready, 1)
        ctx.set(dut.i.valid, 1)
        for clock in range(400):
            ctx.set(dut.i.payload, x[len(accepted)])
            ctx.set(dut.tune.valid, clock >= clocks and len(retunes) < len(words))
            ctx.set(dut.tune.payload, words[len(retunes) % len(words)])
            waits[-1] += ctx.get(dut.tune.valid)
            accepted.extend([clock] * ctx.get(dut.i.ready))
            y.extend([ctx.get(dut.o.payload)] * ctx.get(dut.o.valid))
            if ctx.get(dut.tune.valid & dut.tune.ready):
                retunes.append((len(accepted), words[len(retunes)]))
                waits.append(0)
            await ctx.tick()

    simulate(dut, bench)
    assert len(retunes) == len(words) and set(np.diff(accepted[2:])) == {dut.interval}
    assert dut.word_clocks - dut.interval < max(waits) <= dut.word_clocks
    assert y == core.model().run(x, retunes)[: len(y)].tolist()


def test_a_smaller_budget_gets_more_units_and_then_the_law_in_every_stage():
    arithmetic = example("audio_lowpass")._design.arithmetic
    least, units = least_clocks(arithmetic, HardwareSettings(), 1), []
    assert schedule(arithmetic, HardwareSettings(retune_clocks=least - 1)).retuning is None
    for budget in range(least, 80, 7):
        plan = schedule(arithmetic, HardwareSettings(retune_clocks=budget)).retuning
        assert plan.clocks <= budget
        units.append(len(plan.units))
    assert units == sorted(units, reverse=True) and units[0] > 2
    assert units[-1] == 1


def test_the_summary_says_what_became_of_the_budget():
    core = iirforge.build(small_spec(hardware={"retune_clocks": 500}))
    assert f"taken within {word_clocks(core._design)} clocks" in str(core)
    assert f"up to {word_clocks(core._design)}" in core.verilog().replace("\n//  ", "")
    least = least_clocks(core._design.arithmetic, HardwareSettings(), 1)
    said = " ".join(str(with_hardware(core, retune_clocks=3)).split())
    assert f"retune_clocks = 3 is too few to share one; the least that does is {least}" in said
    for clocks, said in (500, "between samples"), (3, "taken at once: the machine"):
        machine = with_hardware(core, retune_clocks=clocks, clocks_per_sample=500)
        assert said in " ".join(str(machine).split())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [
        ("(self.word == self._held)", "((self.word == self._held) | ~taken)", "mismatch"),
        ("~locked", "~locked & ~self._computing", "waited longer"),
    ],
)
def test_the_bench_finds_a_planted_bug(old, new, complaint, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)  # A failure leaves its waveform there.
    plant(monkeypatch, WaitingWord._wait, old, new)
    assert complaint in waiting().verify(simulator=QUICK, samples=3000).failure
