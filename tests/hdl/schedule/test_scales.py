"""Stages in series each have an exponent of their own, in every schedule."""

from dataclasses import replace

import pytest

import iirforge
from iirforge.hdl.schedule.choice import schedule
from iirforge.hdl.schedule.formulas import Column, Entry
from iirforge.hdl.schedule.microcode import Program
from iirforge.hdl.schedule.scales import scale_gains, scale_names
from iirforge.model.sfg.graph import Term
from iirforge.quant.design import HardwareSettings
from iirforge.quant.fixed.arithmetic import Law
from iirforge.quant.fixed.coefficients import Scale
from support.cores import QUICK
from support.languages import lint
from support.toy_designs import SCALE, design_of, in_chain, scaled_stage, with_packed_table

pytestmark = pytest.mark.usefixtures("by_budget")

# The first and the last have the same gains, which a multiplier's accumulator shares.
SCALES = [SCALE, Scale("cutoff", (9, 22, 50), (6, 4, 2, 0)), replace(SCALE, thresholds=(30, 45))]
CHAIN = in_chain(*map(scaled_stage, SCALES))
OWN_WORDS = {"channels": 3, "per_channel_tuning": True}


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


def verified(arithmetic, samples, **hardware):
    """Compare the core with the model under cocotb, and return its schedule."""
    design = design_of(arithmetic, **hardware)
    outcome = iirforge.Core(design).verify(simulator=QUICK, samples=samples)
    assert outcome.passed and outcome.retunes, outcome
    return schedule(arithmetic, design.hardware)


def test_scales_are_numbered_only_if_there_are_several():
    assert list(scale_names(scaled_stage(SCALE).law).values()) == ["scale"]
    assert list(scale_names(CHAIN.law).values()) == ["scale1", "scale2", "scale3"]
    assert scale_gains(SCALE) == [0, 2, 3]


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"clocks_per_sample": 6, **OWN_WORDS},
        {"clocks_per_sample": 6, "retune_clocks": 500, **OWN_WORDS},
    ],
    ids=str,
)
def test_a_pipeline_is_bit_exact(keys):
    plan = verified(CHAIN, 100, **keys)
    assert not isinstance(plan, Program) and bool(plan.retuning) == ("retune_clocks" in keys)


@pytest.mark.parametrize("keys", [{}, slow({"retune_clocks": 900})], ids=str)
def test_one_accumulator_serves_scales_with_equal_gains_and_with_others(keys):
    plan = verified(CHAIN, 100, clocks_per_sample=24, clock=60e6, **keys)
    (jobs,) = plan.jobs
    indices = {job.operands[-1].source.name: job.gains for job in jobs if job.gains}
    assert indices == {"scale1": (0, 2, 3), "scale2": (0, 2, 4, 6), "scale3": (0, 2, 3)}


@pytest.mark.parametrize("keys", [{}, slow(OWN_WORDS)], ids=str)
def test_the_machine_is_bit_exact(keys):
    assert isinstance(verified(CHAIN, 60, clocks_per_sample=300, **keys), Program)


@pytest.mark.slow
def test_each_packed_table_finds_its_rows_by_its_own_scale():
    arithmetic = in_chain(with_packed_table(0), with_packed_table(1, jumps=(20, 41)))
    plan = verified(arithmetic, 300, clocks_per_sample=120)
    factors = [step.factor for statement in plan.statements for step in statement.steps]
    assert len({f.row for f in factors if isinstance(f, Column) and f.entry is Entry.KNOT}) == 2


@pytest.mark.slow
@pytest.mark.parametrize("keys", [{"retune_clocks": 500}, {"clocks_per_sample": 200}], ids=str)
def test_scales_may_share_a_field_and_the_graph_may_leave_one_unused(keys):
    law = CHAIN.law.coefficients
    moved = {n: replace(c, scale=replace(c.scale, field="a_cutoff")) for n, c in law.items()}
    unused = replace(law["a_k"], scale=Scale("b_cutoff", (7,), (5, 0)))
    arithmetic = replace(CHAIN, law=Law({"unused": unused} | moved))
    assert len(arithmetic.law.scales) == 4
    verified(arithmetic, 60, **keys)


@pytest.mark.slow
@pytest.mark.parametrize("keys", [{"retune_clocks": 500}, {"clocks_per_sample": 200}], ids=str)
def test_the_verilog_is_clean(keys, tmp_path):
    assert lint(iirforge.Core(design_of(CHAIN, **keys)).verilog(), tmp_path) == ""


def test_a_coefficients_comment_names_its_own_scale():
    text = " ".join(iirforge.Core(design_of(CHAIN)).verilog().replace("//", "").split())
    assert "b_k, from b_cutoff: 12 bits in steps of 2^-11, before the shift that scale2" in text


def test_a_pipeline_refuses_a_sum_of_two_scales():
    *inner, y = CHAIN.graph.sums
    mixed = replace(y, terms=(Term("a_s", "a_k"), Term("b_s", "b_k")))
    arithmetic = replace(CHAIN, graph=replace(CHAIN.graph, sums=(*inner, mixed)))
    with pytest.raises(AssertionError, match="the scaled terms of y do not share one scale"):
        schedule(arithmetic, HardwareSettings())
