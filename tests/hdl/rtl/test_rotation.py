"""Channels that come in turn, with no id at the input."""

import runpy

import numpy as np
import pytest
from amaranth.sim import Simulator
from litex.build.generic_platform import GenericPlatform

import iirforge
from iirforge.hdl.rtl.component import Filter
from iirforge.hdl.rtl.ports import Top
from iirforge.sim.bench import vectors
from iirforge.sim.bench.program import Action
from iirforge.sim.bench.stimuli import programs
from support import rate_chains
from support.cores import QUICK, small, small_spec, with_hardware
from support.languages import lint, needs_ghdl, needs_icarus, run
from support.planting import plant
from support.toy_designs import design_of, leaky

slow = pytest.mark.slow


def toy(channels=3, clocks=1, **keys):
    hardware = {"channels": channels, "clocks_per_sample": channels * clocks, "rotation": True}
    return iirforge.Core(design_of(leaky(), **hardware, **keys))


def ports(core):
    return {port.signal.name for port in Top(core._design).ports}


def test_only_the_inputs_id_goes():
    named = iirforge.Core(design_of(leaky(), channels=3, clocks_per_sample=3, tlast=True))
    assert ports(named) ^ ports(toy(tlast=True)) == {"s_axis_tid"}
    assert Top(toy()._design).core.i.payload.shape().signed


def test_the_component_filters_interleaved_samples_and_a_short_packet_restarts_the_turns():
    core = toy(tlast=True)
    channels = np.array([0, 1, 2, 0, 1, 2, 0, 1, 0, 0, 1, 2, 0, 1, 2, 0])
    lasts, component, heard = (5, 7, 8), core.component(), []
    x = np.random.default_rng(0).integers(-100, 100, len(channels))

    async def source(context):
        for index, sample in enumerate(x.tolist()):
            context.set(component.i.payload, {"data": sample, "last": index in lasts})
            await context.tick().repeat(1 + index % 2)
            context.set(component.i.valid, 1)
            await context.tick().until(component.i.ready)
            context.set(component.i.valid, 0)

    async def sink(context):
        context.set(component.o.ready, 1)
        for _ in x:
            (got,) = await context.tick().sample(component.o.payload).until(component.o.valid)
            heard.append((got.channel, got.data))

    simulator = Simulator(component)
    simulator.add_clock(1e-6)
    simulator.add_testbench(source)
    simulator.add_testbench(sink)
    simulator.run_until(200e-6)
    ids, y = np.array(heard).T
    assert ids.tolist() == channels.tolist()
    alone = iirforge.Core(design_of(leaky()))
    for each in range(3):
        assert y[ids == each].tolist() == alone.model().run(x[ids == each]).tolist()


@pytest.mark.parametrize(
    "keys",
    [
        pytest.param({"tlast": True, "tuser_bits": 3, "ports": "axi"}, id="packets"),
        pytest.param({"channels": 2, "handshake": "none"}, id="stereo", marks=slow),
        pytest.param({"clocks": 100, "tlast": True, "retune_clocks": 400}, id="slow", marks=slow),
        pytest.param({"control": "axi-lite", "per_channel_tuning": True}, id="bus", marks=slow),
        pytest.param(
            {"channels": 70, "tlast": True, "per_channel_tuning": True}, id="many", marks=slow
        ),
    ],
)
def test_the_bench_finds_it_bit_exact(keys):
    outcome = toy(**keys).verify(simulator=QUICK, samples=400 + 20 * keys.get("channels", 0))
    assert outcome.passed and outcome.retunes, outcome


@slow
@pytest.mark.parametrize(
    "keys", [{"clocks_per_sample": 600}, {"clocks_per_sample": 2, "clock": 70e6}], ids=str
)
def test_the_machine_and_a_loop_that_channels_share_are_bit_exact(keys):
    core = with_hardware(small(), channels=2, rotation=True, tlast=True, **keys)
    outcome = core.verify(simulator=QUICK, samples=200)
    assert outcome.passed, outcome


@slow
@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("if hardware.tlast:", "if False:"),
        ("channel == hardware.channels - 1", "channel == hardware.channels - 2"),
        ("self.i.valid & self.i.ready", "self.i.valid"),
        ('name="channel"', 'name="channel", reset_less=True'),
        ("Mux(ends, 0,", "Mux(ends | self.i.p.user, 0,"),
    ],
)
def test_the_bench_finds_a_wrong_count(old, new, monkeypatch, tmp_path):
    plant(monkeypatch, Filter._turn, old, new)
    core = toy(tlast=True, tuser_bits=1)
    core.export("verilog", tmp_path)
    assert "mismatch" in core.verify(tmp_path, simulator=QUICK, samples=400).failure


def test_the_bench_goes_round_many_channels_and_keeps_its_count_of_samples():
    (program,) = programs(toy(channels=300, tlast=True)._design, 1200, seed=0)
    steps = program.steps[program.steps["action"] & (Action.SAMPLE | Action.RESET) == Action.SAMPLE]
    assert len(steps) == 1200 and steps["channel"][:600].tolist() == [*range(300)] * 2
    assert (steps["last"] & (steps["channel"] < 299)).any()


@slow
@pytest.mark.parametrize("stage", [rate_chains.down(4), rate_chains.up(4)], ids=["down", "up"])
def test_a_change_of_rate_is_bit_exact_and_an_interpolator_says_how_its_outputs_come(stage):
    keys = {"channels": 2, "channel_order": "rotation", "tlast": True, "clocks_per_sample": 16}
    core = rate_chains.built(stage, **keys)
    outcome = core.verify(simulator=QUICK, samples=800 if "decimate" in stage else 300)
    assert outcome.passed, outcome
    for text in (str(core), core.verilog().replace("//", "")):
        assert ("NOT in rotation" in " ".join(text.split())) == ("interpolate" in stage)


@slow
@needs_icarus
@needs_ghdl
def test_the_key_reaches_the_stored_core_its_testbenches_and_its_packages(tmp_path, monkeypatch):
    keys = {"channels": 2, "clocks_per_sample": 2, "ports": "axi", "tlast": True}
    iirforge.build(small_spec(hardware=keys | {"channel_order": "rotation"})).save(tmp_path)
    core = iirforge.load(tmp_path)
    assert "from 0 after reset and after TLAST" in " ".join(str(core).split())
    assert lint(core.verilog(), tmp_path) == ""
    monkeypatch.setattr(vectors, "_MOST", 300)
    for kind in ("vhdl", "testbench"):
        core.export(kind, tmp_path)
    for commands in (
        ("iverilog -g2005 -o bench little_tb.v little.v", "vvp -n bench"),
        ("ghdl -a --std=93 little.vhd little_tb.vhd", "ghdl --elab-run --std=93 little_tb"),
    ):
        assert run(tmp_path, *commands) == (0, "PASS: 300 samples are bit-exact\n")
    assert core.verify(simulator="ghdl", samples=60).passed
    for kind in ("fusesoc", "vivado", "quartus", "litex"):
        paths = core.export(kind, tmp_path / kind)
        own = "".join(path.read_text() for path in paths if path.suffix not in (".v", ".vhd"))
        assert "s_axis_tid" not in own
    (script,) = (path for path in paths if path.suffix == ".py")
    made = runpy.run_path(str(script))["IIRFilter"](GenericPlatform("", [], name="none"))
    assert hasattr(made.source, "id") and not hasattr(made.sink, "id")


@slow
def test_one_channel_has_no_turns_to_count():
    core = iirforge.build(small_spec(hardware={"channel_order": "rotation"}))
    assert core._design.hardware == small()._design.hardware
