from dataclasses import replace

import numpy as np
import pytest

from iirforge.model.sfg.graph import Builder, Term
from iirforge.sim.bitexact.kernel import Kernel, stages
from iirforge.sim.bitexact.model import Model
from iirforge.sim.bitexact.probe import Probe
from support.apytypes_oracle import Oracle, integer
from support.toy_designs import design_of, leaky, random_arithmetic

# Bits of the data, the nodes and the coefficients: each side of every limb's edge.
WIDTHS = [
    (4, 6, 5),
    (16, 24, 18),
    (16, 40, 18),
    (24, 44, 18),
    (32, 48, 30),
    (32, 63, 12),
    (63, 64, 40),
    (64, 65, 60),
    (64, 100, 50),
    (8, 128, 24),
    (48, 200, 60),
]


def stimulus(seed, bits, length=150):
    rng = np.random.default_rng(seed)
    lowest, highest = -(2 ** (bits - 1)), 2 ** (bits - 1) - 1
    x = rng.integers(lowest, highest, length, endpoint=True)
    x[: length // 3] >>= min(bits - 2, 6)
    x[-40:] = rng.choice([lowest, highest], 40)
    return x, [(int(i), int(rng.integers(64))) for i in np.sort(rng.choice(length, 30))]


@pytest.mark.parametrize("widths", WIDTHS, ids=str)
@pytest.mark.parametrize("seed", range(4))
def test_every_node_agrees_with_apytypes(widths, seed):
    arithmetic = random_arithmetic(seed, *widths)
    x, retunes = stimulus(seed, widths[0])
    nodes = Probe(arithmetic).run(x, retunes)
    model, oracle, words = Model(design_of(arithmetic)), Oracle(arithmetic), dict(retunes)
    for i, sample in enumerate(x):
        if i in words:
            oracle.tune(words[i])
            model.tune(words[i])
        assert model.run([sample]).tolist() == [oracle.step(sample)]
        assert model.saturated == oracle.saturated
        expected = {name: integer(value) for name, value in oracle.unclipped.items()}
        assert {name: values[i] for name, values in nodes.items()} == expected


def test_the_widths_pass_one_two_and_three_limbs():
    arithmetics = [random_arithmetic(0, *widths) for widths in WIDTHS]
    bounds = [a.addition(node).bound for a in arithmetics for node in a.graph.sums]
    assert {bound.bit_length() // 64 for bound in bounds} >= {0, 1, 2, 3}


def test_equal_arithmetics_share_their_machine_code():
    assert Kernel(leaky())._code is Kernel(leaky())._code
    assert Kernel(leaky())._code is not Kernel(cascade(2))._code


def test_the_probe_sees_past_saturation():
    # The state stops at 2047/512, so it is offered 127/128 + 56/64 of that, and y half of it.
    peaks = Probe(leaky()).peaks(np.full(50, 127), [(0, 56)])
    assert peaks == {"s_next": (508 + 2047 * 56 // 64) / 512, "y": 2.0}


def cascade(count, feedback=False):
    """Leaky sections in a row. The output also taps the input and the first section's state."""
    builder = Builder()
    wire, first = builder.input, None
    for i in range(count):
        state = builder.state(f"s{i}")
        first = first or state
        wire = builder.sum(f"v{i}", builder.update(f"s{i}", wire + "k" * state) >> 1, boundary=True)
    graph = builder.finish(wire + (builder.input >> 2) - (first >> 3))
    if feedback:
        head, *rest = graph.sums
        head = replace(head, terms=(*head.terms, Term(f"s{count - 2}", shift=-3)))
        graph = replace(graph, sums=(head, *rest))
    formats = leaky().formats | dict.fromkeys((s.name for s in graph.inner), leaky().format("s"))
    return replace(leaky(), graph=graph, formats=formats)


@pytest.mark.parametrize(
    ("count", "feedback", "sizes"),
    [(1, False, [2, 1]), (3, False, [2, 2, 2, 1]), (8, False, [6, 4, 4, 3]), (4, True, [6, 2, 1])],
)
def test_stages_that_run_steps_apart_give_the_same_output(count, feedback, sizes):
    arithmetic = cascade(count, feedback)
    assert [len(stage.sums) for stage in stages(arithmetic.graph)] == sizes
    x, retunes = stimulus(count, 8)
    model, oracle = Model(design_of(arithmetic)), Oracle(arithmetic)
    assert model.run(x, retunes).tolist() == oracle.run(x, retunes)
    assert model.saturated == oracle.saturated
    for length in range(6):
        assert model.run(x[:length]).tolist() == oracle.run(x[:length])
