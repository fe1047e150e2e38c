import pytest
from amaranth import Cat, Module, Shape, Signal
from amaranth.sim import Simulator

from iirforge.hdl.rtl.comparisons import at_least


@pytest.mark.parametrize(
    "shape", [Shape(1, False), Shape(1, True), Shape(5, False), Shape(5, True)]
)
def test_every_value_against_every_constant(shape):
    value, constants = Signal(shape), range(-20, 36)
    m, results = Module(), Signal(len(constants))
    m.d.comb += results.eq(Cat(at_least(value, constant) for constant in constants))
    lowest, seen = -(1 << shape.width - 1) * shape.signed, {}

    async def bench(ctx):
        for n in range(lowest, lowest + (1 << shape.width)):
            ctx.set(value, n)
            seen[n] = [bool(ctx.get(results) >> i & 1) for i in range(len(constants))]

    simulator = Simulator(m)
    simulator.add_testbench(bench)
    simulator.run()
    assert len(seen) == 1 << shape.width
    assert seen == {n: [n >= constant for constant in constants] for n in seen}
