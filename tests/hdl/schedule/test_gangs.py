"""Gangs of multipliers: which cores get them, and those cores in the bench."""

import tomllib
from dataclasses import replace

import pytest

import iirforge
from iirforge.hdl.schedule.choice import schedule
from iirforge.hdl.schedule.gangs import suits_gangs
from iirforge.hdl.schedule.pipelines import staging
from support.cores import EXAMPLES, QUICK, example
from support.toy_designs import leaky


def test_one_direct_form_takes_two_multipliers_in_eight_clocks():
    design = example("raw_biquad")._design
    plan = schedule(design.arithmetic, design.hardware)
    assert (plan.multipliers, plan.resources.gang, plan.interval) == (2, 2, 8)
    assert not staging(
        design.arithmetic, replace(design.hardware, clocks_per_sample=7)
    ).resources.gang
    assert not suits_gangs(leaky())


@pytest.mark.slow
@pytest.mark.parametrize("gangs", [1, 2])
def test_two_sums_on_one_gang_or_two_are_bit_exact(gangs, by_budget):
    spec = tomllib.loads((EXAMPLES / "raw_biquad.toml").read_text())
    if gangs == 1:
        spec["tuning"]["loadable"] |= {"sections": 2, "frequency": [1000, 20000]}
        spec["hardware"] = {"clocks_per_sample": 22, "device": "xilinx"}
    else:
        spec["data"]["complex"] = True
    core = iirforge.build(spec)
    plan = schedule(core._design.arithmetic, core._design.hardware)
    assert plan.resources.gang and len(plan.jobs) == gangs
    outcome = core.verify(simulator=QUICK, samples=150)
    assert outcome.passed, outcome
