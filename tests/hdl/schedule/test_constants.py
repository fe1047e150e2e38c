"""Products by constants: shared adders, logic or a DSP block, and no needless register."""

import random
from dataclasses import replace

import numpy as np
import pytest
from amaranth.sim import Simulator
from hypothesis import given, settings
from hypothesis import strategies as st

import iirforge
from iirforge.hdl.schedule import pipelines
from iirforge.hdl.schedule.adder_graphs import adder_graph
from iirforge.hdl.schedule.choice import schedule
from iirforge.hdl.schedule.limbs import signed_digits
from iirforge.hdl.schedule.lowering import Lowering, multiplications
from iirforge.hdl.schedule.operations import Logic, Product
from iirforge.hdl.schedule.staging import StagingSearch
from iirforge.hdl.synth.synthesis import mapped
from iirforge.model.sfg.graph import Builder
from iirforge.model.tuning.register import Register
from iirforge.quant.design import HardwareSettings
from iirforge.quant.fixed.arithmetic import Arithmetic, Law
from iirforge.quant.fixed.coefficients import Coefficient
from iirforge.quant.fixed.formats import FixedFormat, Overflow, Rounding, signed_bits
from support.cores import QUICK
from support.toy_designs import design_of

pytestmark = pytest.mark.usefixtures("by_budget")
SATURATED = FixedFormat(16, 15, Rounding.NEAREST, Overflow.SATURATE)


def fixed(graph, constants, frac_bits=8, **formats):
    law = {
        n: Coefficient(signed_bits(-abs(c), abs(c)), frac_bits, (c,)) for n, c in constants.items()
    }
    formats = dict.fromkeys(["x", *(node.name for node in graph.sums)], SATURATED) | formats
    return Arithmetic(graph, Register(1.0, ()), Law(law), formats)


def gain(constant, frac_bits):
    builder = Builder()
    return fixed(builder.finish("k" * builder.input), {"k": constant}, frac_bits)


def smoother():
    """`y = s >> 4; s += x - y`, as one would write it."""
    builder = Builder()
    state = builder.state("s")
    output = builder.sum("kept", state)
    builder.update("s", state + (builder.input - output >> 4))
    formats = {"s_next": FixedFormat(20, 19), "kept": FixedFormat(16, 15), "y": FixedFormat(16, 15)}
    return fixed(builder.finish(output), {}, **formats)


def random_fixed(seed):
    """Its sums draw on a few signals and constants, so that products and their factors recur."""
    rng, builder = random.Random(seed), Builder()
    constants = {
        "a": 245,
        "b": -5 * rng.randrange(1, 50),
        "c": rng.randrange(1 << 21),
        "d": 1 << 19,
    }
    constants |= {"d": constants["d"] + rng.randrange(1 << 17), "e": 49 << rng.randrange(3)}
    wires, formats = [builder.input, builder.state("p"), builder.state("q")], {}
    for name in ("u", "p_next", "v", "q_next"):
        terms = [wires[-1]]
        for key in rng.choices([*constants], k=4):
            term = key * rng.choice(wires[:4]) >> 13 * (key in "cd") + rng.randrange(1, 3)
            terms.append(rng.choice([term, -term]))
        wires.append(builder.sum(name, sum(terms[1:], terms[0] >> 2)))
        formats[name] = replace(SATURATED, bits=21, frac_bits=18, rounding=rng.choice([*Rounding]))
    formats["v"] = FixedFormat(28, 18, rng.choice([*Rounding]))
    return fixed(builder.finish(wires[-1] + wires[3] >> 1), constants, **formats)


def adders(lowering):
    return sum(isinstance(each, Logic) and each.carries > 0 for each in lowering.operations)


def played(core, x, clears=()):
    """Offer a sample in every clock, and clear the state as each sample in `clears` is taken."""
    dut, y = core.component(), []

    async def bench(ctx):
        taken = 0
        ctx.set(dut.o.ready, 1)
        while len(y) < len(x):
            ctx.set(dut.i.valid, taken < len(x))
            ctx.set(dut.i.payload, x[taken % len(x)])
            ctx.set(dut.clear, taken in clears)
            *_, ready, valid, value = await ctx.tick().sample(dut.i.ready, dut.o.valid, dut.o.p)
            taken += ready
            y.extend([value] * valid)

    simulator = Simulator(dut)
    simulator.add_clock(1e-6)
    simulator.add_testbench(bench)
    simulator.run()
    return y


@settings(derandomize=True, database=None, deadline=None, max_examples=40)
@given(st.lists(st.integers(1, 2**30).map(lambda n: 2 * n + 1), min_size=1, max_size=4))
def test_a_graph_gives_its_constants_with_no_more_adders_than_signed_digits(constants):
    graph = adder_graph(tuple(constants))
    assert set(graph.sums) == {*constants, *graph.shared}
    for multiple, addends in graph.sums.items():
        assert sum(sign * each << shift for sign, each, shift in addends) == multiple
        assert {each.multiple for each in addends} <= {1, *graph.shared}
    assert graph.adders <= sum(len(signed_digits(c)) - 1 for c in set(constants))


@pytest.mark.parametrize(
    ("constants", "least"),
    [((45,), 2), ((245, 49), 3), ((5, 45, 85), 3), ((7, 7), 1), ((21845,), 3), ((683,), 4)],
)
def test_known_constants_take_the_fewest_adders(constants, least):
    assert adder_graph(constants).adders == least


def test_a_product_that_two_sums_need_is_formed_once():
    builder = Builder()
    first = builder.sum("first", "k" * builder.input)
    graph = builder.finish("k" * builder.input + first)
    arithmetic = fixed(graph, {"k": 21845}, 16, first=FixedFormat(16, 15), y=FixedFormat(17, 15))
    on_blocks = Lowering(arithmetic, HardwareSettings())
    assert sum(isinstance(each, Product) for each in on_blocks.operations) == 1
    assert multiplications(arithmetic, (18, 18)) == 1
    assert adders(Lowering(arithmetic, HardwareSettings(), adders=True)) == 3 + 1


def test_terms_with_one_constant_are_added_before_they_are_multiplied():
    builder = Builder()
    x = builder.sum("copy", builder.input)
    graph = builder.finish("k" * (x + (builder.delayed(x, 1) << 1) + builder.delayed(x, 2)))
    arithmetic = fixed(graph, {"k": 43}, y=FixedFormat(16, 15))
    assert adders(Lowering(arithmetic, HardwareSettings())) == 2 + 3


@pytest.mark.parametrize(("constant", "blocks"), [(0x2D5A5B, 2), (0x20555B, 1), (0x2AAA0000, 1)])
def test_a_limb_that_is_zero_or_a_power_of_two_takes_no_block(constant, blocks):
    arithmetic = gain(constant, 26)
    lowering = Lowering(arithmetic, HardwareSettings())
    assert sum(isinstance(each, Product) for each in lowering.operations) == blocks
    assert multiplications(arithmetic, (18, 18)) == blocks


def test_adders_replace_a_block_unless_luts_are_the_scarcer():
    arithmetic = gain(0x16B53, 17)
    free, short = (iirforge.Core(design_of(arithmetic, max_lut=n)).estimate for n in (None, 90))
    assert (free.dsp, short.dsp) == (0, 1) and short.lut <= 90 < free.lut


@pytest.mark.slow
def test_a_filter_that_fits_with_neither_all_blocks_nor_none_takes_some():
    lowpass = {"kind": "lowpass", "family": "elliptic", "order": 8, "passband_edge": 3000}
    lowpass |= {"ripple_db": 0.05, "attenuation_db": 80}
    spec = {"name": "some", "sample_rate": 48000, "filter": lowpass}
    adders_alone = iirforge.build(spec).estimate
    most = {"max_lut": adders_alone.lut - 50, "max_multipliers": 8}
    assert (adders_alone.dsp, iirforge.build(spec | {"hardware": most}).estimate.dsp) == (0, 8)


def test_no_adder_spans_the_bits_that_can_pass_it_by():
    builder, wide = Builder(), FixedFormat(32, 15)
    graph = builder.finish("k" * builder.input)
    arithmetic = fixed(graph, {"k": 1 - (1 << 5) + (1 << 12)}, 0, y=wide)
    chains = [each.carries for each in Lowering(arithmetic, HardwareSettings()).operations[1:]]
    assert chains == [17, 17]


@pytest.mark.parametrize(
    ("seed", "blocks", "keys"),
    [
        (0, False, {"handshake": "direct"}),
        (1, True, {}),
        (2, True, {"clocks_per_sample": 12}),
        (3, False, {"clock": 60e6, "clocks_per_sample": 8, "max_multipliers": 0}),
    ],
    ids=str,
)
def test_shared_adders_are_bit_exact(seed, blocks, keys, monkeypatch):
    monkeypatch.setattr(pipelines, "is_fixed", lambda _: not blocks)
    core = iirforge.Core(design_of(random_fixed(seed), **keys))
    x = np.random.default_rng(seed).integers(-(2**15), 2**15, 24).tolist()
    assert played(core, x) == core.model().run(x).tolist()
    assert bool(core.estimate.dsp) == blocks


@pytest.mark.parametrize("seed", range(2))
def test_a_node_never_reads_a_shared_adder_of_a_later_stage(seed):
    for only_adders in (False, True):
        plan = StagingSearch(random_fixed(seed), HardwareSettings(), adders=only_adders).by_nodes()
        reads = [
            (o.source, n) for each, n in plan.stages.items() for o in each.operands if o.source
        ]
        assert all(plan.ready[source] <= stage for source, stage in reads)


def test_a_light_handshake_leaves_only_the_state_and_the_output_in_registers():
    core = iirforge.Core(design_of(smoother(), handshake="direct"))
    assert schedule(core._design.arithmetic, core._design.hardware).latency == 1
    assert core.estimate.ff <= 20 + 16 + 6
    x = [30000, -12345, 20000, 777, -32768, 32767, 5, 9000]
    assert played(core, x, clears=[3]) == [*core.model().run(x[:4]), *core.model().run(x[4:])]
    assert "no register at the input" in core.verilog()
    assert not schedule(smoother(), HardwareSettings()).unbuffered


@pytest.mark.slow
@pytest.mark.parametrize("handshake", ["direct", "none"])
def test_a_core_with_no_input_register_takes_stalls_and_resets(handshake):
    for arithmetic in (smoother(), random_fixed(5)):
        core = iirforge.Core(design_of(arithmetic, handshake=handshake))
        outcome = core.verify(simulator=QUICK, samples=300)
        assert outcome.passed and outcome.resets, outcome


@pytest.mark.slow
@pytest.mark.parametrize("keys", [{"handshake": "direct"}, {"max_lut": 1}], ids=str)
def test_the_estimate_follows_synthesis(keys):
    core = iirforge.Core(design_of(random_fixed(6), **keys))
    counts = mapped(core.verilog(), core.name, "ecp5")
    assert core.estimate.dsp == counts["dsp"]
    assert core.estimate.lut == pytest.approx(counts["lut"], rel=0.15)
    assert core.estimate.ff == pytest.approx(counts["ff"], rel=0.25)
