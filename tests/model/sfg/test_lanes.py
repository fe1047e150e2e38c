"""A graph with several inputs and outputs, against SciPy."""

import numpy as np
import pytest
from scipy import signal

from iirforge.model.sfg.graph import Builder, Graph
from iirforge.model.tuning.reference import Reference
from iirforge.model.tuning.register import Register

POLE = 0.9 * np.exp(0.7j)


def complex_pole() -> Graph:
    """Two lanes in, and three out: s' = POLE s + x in I and Q, and then their difference."""
    graph = Builder(2)
    (xi, xq), i, q = graph.inputs, graph.state("i"), graph.state("q")
    i, q = graph.update("i", "re" * i - "im" * q + xi), graph.update("q", "im" * i + "re" * q + xq)
    return graph.finish(i, q, i - q)


def test_two_real_lanes_are_a_complex_filter():
    x = np.random.default_rng(0).normal(size=(300, 2))
    values = {"re": POLE.real, "im": POLE.imag}
    reference = Reference(complex_pole(), Register(1.0, ()), lambda _: values)
    y = np.concatenate([reference.run_lanes(part) for part in (x[:0], x[:1], x[1:])])
    wanted = signal.lfilter([1], [1, -POLE], x @ [1, 1j])
    np.testing.assert_allclose(y.T, [wanted.real, wanted.imag, wanted.real - wanted.imag])


def test_the_outputs_are_the_last_sums():
    graph = complex_pole()
    assert (graph.inputs, graph.outputs) == (("x", "x1"), ("y", "y1", "y2"))
    assert [node.name for node in graph.inner] == ["i_next", "q_next"]
    with pytest.raises(ValueError, match="must be the output, y, y1"):
        Graph(graph.sums, graph.delays, 2, 2)
    with pytest.raises(ValueError, match="from 1 to 256 lanes"):
        Graph(graph.sums, graph.delays, 2, 0)
