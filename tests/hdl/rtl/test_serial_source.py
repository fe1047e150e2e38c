"""Sources that step a digit at a time give the model's codes, in the clocks that are stated."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from amaranth import Module, Signal, signed
from amaranth.sim import Simulator

from iirforge.hdl.rtl.serial_source import SerialSource
from iirforge.hdl.schedule.serial_step import SerialStep
from iirforge.hdl.synth.synthesis import mapped
from iirforge.quant.design import HardwareSettings
from iirforge.quant.fixed.compiled_source import CompiledSource
from iirforge.quant.fixed.formats import FixedFormat
from iirforge.quant.fixed.glide import Glide
from iirforge.quant.fixed.recurrence import SAMPLE, WRITTEN
from iirforge.quant.fixed.tracker import Listener, Tracker
from support.cores import example

slow = pytest.mark.slow
LISTENER = Listener(1, 1, ((1, 1), (-1, 3)), FixedFormat(14, 3), FixedFormat(15, 4), 1)
TRACKER = Tracker("f", LISTENER, halvings=3, longest=17, still=5, leak=1, gain=2)
FIELD = SimpleNamespace(bits=6, count=50, values=np.linspace(0.08, 0.13, 50))


def stepped(sources, digit, targets, x, written, anew):
    """Simulate the step once for each sample, and return the codes of each field."""
    m, step = Module(), SerialStep(sources, digit)
    waits, starts, given = Signal(), Signal(), {SAMPLE: Signal(signed(10)), WRITTEN: Signal()}
    aims, leaves = {name: Signal(step.recurrence.code.bits) for name in sources}, Signal()
    source = SerialSource(m, "source", step, waits, leaves)
    codes = source.add(HardwareSettings(), Signal(0), starts, aims, given if x.any() else {})
    m.d.comb += leaves.eq(source.done)
    found = {name: [] for name in sources}

    async def bench(context):
        context.set(waits, 1)
        for n, row in enumerate(zip(x, written, anew, *targets.values(), strict=True)):
            for signal, value in zip([*given.values(), starts, *aims.values()], row, strict=True):
                context.set(signal, int(value))
            await context.tick().repeat(step.clocks - 1)
            assert context.get(source.done), n
            for name, code in codes.items():
                found[name].append(context.get(code))
            await context.tick()

    simulator = Simulator(m)
    simulator.add_clock(1e-8)
    simulator.add_testbench(bench)
    simulator.run()
    return found


@pytest.mark.parametrize(
    ("digit", "steps", "bits"),
    [(4, 3, 7), *(pytest.param(*c, marks=slow) for c in [(1, 7, 7), (2, 2, 1), (3, 5, 8)])],
)
def test_fields_that_glide_in_turn(digit, steps, bits):
    rng, glide = np.random.default_rng(digit), Glide(("a", "b", "c"), steps)
    sources = {name: glide.recurrence(bits, int(rng.integers(1 << bits))) for name in "abc"}
    holds = [steps + 2, 1, steps - 1, steps + 1]
    targets = {name: rng.integers(1 << bits, size=4).repeat(holds) for name in sources}
    zeros = np.zeros(sum(holds), int)
    found = stepped(sources, digit, targets, zeros, zeros, np.arange(len(zeros)) == 0)
    for name, recurrence in sources.items():
        model = CompiledSource(recurrence)
        assert found[name] == model(model.state(), targets[name], zeros, zeros).tolist()


@slow
@pytest.mark.parametrize(
    ("digit", "keys"),
    [
        (1, {}),
        (2, {"fading": 4}),
        (3, {"cycles": 2, "longest": 33, "leak": 3, "gain": 4}),
        (4, {"halvings": 0}),
    ],
)
def test_a_tracker_through_tones_silence_and_a_write(digit, keys):
    recurrence, n = replace(TRACKER, **keys).recurrence(FIELD, 10), np.arange(160)
    x = np.rint(400 * np.sin(np.where(n < 80, 0.88, 0.55) * n) * (abs(n - 80) > 8)).astype(int)
    written, target = np.isin(n, (0, 90)), np.where(n < 90, 20, 45)
    model = CompiledSource(recurrence, restarts=True)
    codes = model(model.state(), target, x, written).tolist()
    assert len(set(codes)) > 10
    assert stepped({"f": recurrence}, digit, {"f": target}, x, written, written) == {"f": codes}


@slow
def test_the_hum_example_is_small_and_near_its_estimate():
    core = example("hum")
    counts = mapped(core.verilog(), core.name, "ecp5")
    assert counts["lut"] < 950 and counts["bram"] == core.estimate.bram
    assert core.estimate.lut == pytest.approx(counts["lut"], rel=0.1)
    assert core.estimate.ff == pytest.approx(counts["ff"], rel=0.1)
