from dataclasses import replace

import pytest

from iirforge.model.sfg.graph import Builder, Term, Wire
from iirforge.model.tuning.register import Register
from iirforge.quant.fixed.arithmetic import Arithmetic, Law
from iirforge.quant.fixed.formats import FixedFormat, Rounding
from iirforge.quant.spans import Route
from iirforge.quant.twins import shared

FORMAT = FixedFormat(8, 4)


def smoothers(second=lambda own, x, _: x + (own >> 1), **formats):
    """Two lanes of s = x + s/2, unless `second` gives the other lane another recurrence."""
    graph, outputs = Builder(2), []
    states = [graph.state(name) for name in "iq"]
    outputs.append(graph.update("i", graph.inputs[0] + (states[0] >> 1)))
    outputs.append(graph.update("q", second(states[1], graph.inputs[1], states[0])))
    return route_of(graph.finish(*outputs), **formats)


def route_of(graph, **formats):
    names = (*graph.inputs, *(node.name for node in graph.sums))
    return Route.of(
        Arithmetic(graph, Register(1.0, ()), Law({}), dict.fromkeys(names, FORMAT) | formats)
    )


def test_like_halves_become_one_with_doubled_delays_between_a_rise_and_a_fall():
    route = shared(smoothers(), 0)
    rise, _, fall = route.legs
    assert (rise.sources, rise.up, fall.taps, fall.down) == (("x", "x1"), 2, ("y", "y1"), 2)
    half = route.standalone(1).arithmetic.graph
    assert (half.input_lanes, half.output_lanes, half.age("i_both")) == (1, 1, 2)


UNLIKE = {
    "another weight": smoothers(lambda own, x, _: x + (own >> 2)),
    "another sign": smoothers(lambda own, x, _: x - (own >> 1)),
    "a shared signal": smoothers(lambda own, x, other: x + (own >> 1) + other),
    "another rounding": smoothers(q_next=replace(FORMAT, rounding=Rounding.NEAREST)),
    "a wider input": smoothers(x1=FixedFormat(9, 4)),
}


@pytest.mark.parametrize("difference", UNLIKE)
def test_halves_that_differ_are_left_apart(difference):
    assert shared(UNLIKE[difference], 0) is None


@pytest.mark.parametrize("starts", [False, True])
def test_halves_that_start_from_their_first_sample_are_left_apart(starts):
    graph, outputs = Builder(2), []
    for name, x in zip("iq", ("x", "x1"), strict=True):
        held = graph.sum(f"{name}_held", graph.state(name) + Wire((Term(x, once=starts),)))
        outputs.append(graph.update(name, held >> 1))
    assert (shared(route_of(graph.finish(*outputs)), 0) is None) == starts
