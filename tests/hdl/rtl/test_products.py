"""Products made of adders."""

import itertools

import pytest
from amaranth import Module, Signal, signed, unsigned
from amaranth.back import rtlil
from amaranth.sim import Simulator

from iirforge.hdl.rtl.products import product
from iirforge.quant.design import HardwareSettings

SHAPES = [
    (signed(1), signed(1)),
    (signed(4), unsigned(1)),
    (signed(2), signed(3)),
    (signed(4), signed(4)),
    (unsigned(4), signed(5)),
    (unsigned(3), unsigned(3)),
    (signed(18), signed(18)),
    (unsigned(17), signed(35)),
]


def values(shape):
    low = -(1 << shape.width - 1) * shape.signed
    high = low + (1 << shape.width) - 1
    if shape.width <= 5:
        return range(low, high + 1)
    return [low, low + 1, low // 3, 0, 1, high // 7, high // 3, high // 3 * 2, high]


@pytest.mark.parametrize("shapes", SHAPES, ids=str)
def test_a_product_in_logic_is_exact_and_has_no_multiplier(shapes):
    m, (a, b) = Module(), map(Signal, shapes)
    result = product(m, a, b, HardwareSettings(max_multipliers=0))
    assert result.shape() == (a * b).shape()

    async def bench(context):
        for x, y in itertools.product(*map(values, shapes)):
            context.set(a, x)
            context.set(b, y)
            assert context.get(result) == x * y

    simulator = Simulator(m)
    simulator.add_testbench(bench)
    simulator.run()
    assert "$mul" not in rtlil.convert(
        m, ports={"a": (a, None), "b": (b, None), "p": (result, None)}
    )
