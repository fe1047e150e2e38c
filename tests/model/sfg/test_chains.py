import numpy as np
import pytest
from scipy import signal

import iirforge
from iirforge.model.sfg.graph import OUTPUT, Builder, Delay, Graph, Sum, Term
from iirforge.model.tuning.reference import Reference
from iirforge.model.tuning.register import Register
from support.cores import QUICK
from support.toy_designs import design_of, random_arithmetic, with_chains


def test_taps_share_one_chain_and_give_the_difference_equation():
    builder = Builder()
    s = builder.state("s")
    new = builder.update("s", builder.input + "k" * builder.delayed(s, 3))
    graph = builder.finish(new - builder.delayed(new, 2))
    assert [graph.age(delay.name) for delay in graph.delays] == [1, 2, 3, 4]
    assert {graph.origin(delay.name) for delay in graph.delays} == {"s_next"}
    x = np.random.default_rng(0).standard_normal(300)
    y = Reference(graph, Register(1.0), lambda codes: {"k": 0.7}).run(x)
    np.testing.assert_allclose(y, signal.lfilter([1, 0, -1], [1, 0, 0, 0, -0.7], x), atol=1e-12)


def test_a_ring_of_delays_is_refused():
    with pytest.raises(ValueError, match="by a sum, or by an earlier delay"):
        Graph((Sum(OUTPUT, (Term("a"),)),), (Delay("a", "b"), Delay("b", "a")))


@pytest.mark.parametrize(("clocks", "channels"), [(1, 1), (1000, 3)])
def test_chains_are_bit_exact(clocks, channels):
    arithmetic = with_chains(random_arithmetic(3, 8, 14, 12))
    assert max(arithmetic.graph.age(term.source) for term in arithmetic.graph.products) > 1
    core = iirforge.Core(design_of(arithmetic, clocks_per_sample=clocks, channels=channels))
    assert core.verify(simulator=QUICK, samples=150).passed
