"""With no clock to meet, a pipeline has registers only where its loops leave a need for them."""

import pytest

import iirforge
from iirforge.hdl.schedule.staging import USUAL_PERIOD, StagingSearch
from support.cores import QUICK
from support.toy_designs import design_of, random_arithmetic


def both(design):
    search = StagingSearch(design.arithmetic, design.hardware)
    return search.best(), search.by_nodes()


def test_a_dc_blocker_is_sooner_with_fewer_flip_flops_and_still_bit_exact():
    sos = [[1, -1, 0, 1, -0.96875, 0]]
    core = iirforge.build({"name": "blocker", "sample_rate": 48000, "filter": {"sos": sos}})
    lean, by_nodes = both(core._design)
    assert lean.latency < by_nodes.latency and lean.carried_bits < 0.75 * by_nodes.carried_bits
    assert core.verify(simulator=QUICK, samples=100).passed


@pytest.mark.parametrize("seed", range(6))
def test_no_core_is_later_slower_or_larger_than_with_a_stage_for_each_node(seed):
    lean, by_nodes = both(design_of(random_arithmetic(seed, 12, 20, 14)))
    assert lean.latency <= by_nodes.latency and lean.carried_bits <= by_nodes.carried_bits
    assert lean.mhz >= min(by_nodes.mhz, 1e3 / USUAL_PERIOD) * (1 - 1e-9)
