"""Cores with mixers and changes of rate, under the bench and clock by clock."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from amaranth.sim import Simulator

from iirforge.hdl.rtl import stations
from iirforge.hdl.rtl.relay_engine import RelayEngine
from iirforge.hdl.schedule import relay_search
from iirforge.hdl.schedule.choice import for_one_engine, schedule
from iirforge.hdl.schedule.microcode import Program
from iirforge.hdl.schedule.relay import Door, Queue, Station
from iirforge.hdl.schedule.relay_timing import _travel
from iirforge.model.errors import InputError
from iirforge.model.sfg.graph import Seam
from support.languages import lint, needs_ghdl
from support.planting import plant
from support.rate_chains import LOWPASS, built, down, mixer, up

SLOW = pytest.mark.slow
CROSSOVER = {"name": "xo", "filter": {"kind": "crossover", "order": 2, "cutoff": 1000}}


def plan_of(core):
    return schedule(core._design.arithmetic, core._design.hardware)


def has_machine(plan):
    return any(isinstance(work.plan, Program) for work in plan.engines)


def has_queue(plan):
    return any(isinstance(station.does, Queue) for station in plan.stations)


def waits(plan):
    return plan.retuning is not None


def in_turns(plan):
    return any(work.span.in_turns for work in plan.engines)


CORES = {
    "words wait, on the bus": (
        [mixer(tune_phase=True), down(4), LOWPASS],
        {"retune_clocks": 600, "control": "axi-lite", "tlast": True, "tuser_bits": 2},
        waits,
    ),
    "up, in two channels": (
        [up(12, passband_edge=3000)],
        {"channels": 2, "tlast": True, "tuser_bits": 2, "handshake": "direct"},
        bool,
    ),
    "channels with words of their own": (
        [mixer(), down(20, passband_edge=950), LOWPASS],
        {"channels": 3, "clocks_per_sample": 6, "per_channel_tuning": True, "retune_clocks": 3000},
        lambda plan: has_queue(plan) and waits(plan),
    ),
    "down on one machine": (
        [down(8, attenuation_db=110)],
        {"clocks_per_sample": 80},
        lambda p: len(p.engines) == 1 and has_machine(p),
    ),
    "up on one machine, whose words wait": (
        [LOWPASS, up(4), mixer()],
        {"clocks_per_sample": 200, "retune_clocks": 5000},
        lambda plan: has_machine(plan) and waits(plan),
    ),
    "a word waits at the full rate": (
        [mixer(), LOWPASS, down(4)],
        {"retune_clocks": 300, "handshake": "none"},
        waits,
    ),
    "many channels": (
        [mixer(), down(2), LOWPASS],
        {"channels": 70, "clocks_per_sample": 70, "per_channel_tuning": True},
        has_queue,
    ),
    "up and down": (
        [up(3), down(2) | {"output_range": [-9000, 20000]}],
        {"ports": "axi", "tlast": True},
        bool,
    ),
    "after a crossover": ([CROSSOVER, down(2), mixer()], {"max_multipliers": 0}, bool),
    "beats": ([mixer(), LOWPASS], {"samples_per_clock": 2}, bool),
    "a fast clock": (
        [mixer(), down(32, passband_edge=400)],
        {"clock": 120e6, "clocks_per_sample": 1},
        bool,
    ),
}
QUICK = ("words wait, on the bus", "up, in two channels")


def core_of(name):
    stages, hardware, shows = CORES[name]
    core = built(*stages, **hardware)
    assert shows(plan_of(core)), f"the core is no longer {name}"
    return core


@pytest.mark.parametrize("name", [pytest.param(n, marks=[SLOW] * (n not in QUICK)) for n in CORES])
def test_it_is_bit_exact(name, tmp_path):
    core = core_of(name)
    if name in QUICK:
        outcome = core.verify(simulator="icarus", samples=500 if "bus" in name else 120)
    else:
        assert lint(core.verilog(), tmp_path) == ""
        outcome = core.verify(simulator="verilator", samples=6000 // plan_of(core).interval + 1500)
    assert outcome.passed and outcome.stalls and outcome.resets, outcome


@SLOW
@needs_ghdl
def test_a_queue_is_bit_exact_in_vhdl():
    assert core_of("channels with words of their own").verify(simulator="ghdl", samples=1500).passed


def played(core, samples, spacing):
    """Offer a sample every `spacing` clocks. Return the clocks of the inputs and of the outputs."""
    component, taken, given = core.component(), [], []
    channels = core._design.hardware.channels

    async def bench(context):
        if not component.o.signature.always_ready:
            context.set(component.o.ready, 1)
        for clock in range(spacing * samples + component.latency + spacing):
            offers = clock % spacing == 0 and len(taken) < samples
            context.set(component.i.valid, offers)
            if channels > 1:
                context.set(component.i.p.channel, len(taken) % channels)
            *_, ready, valid = await context.tick().sample(component.i.ready, component.o.valid)
            assert ready or not offers, f"a sample was refused in clock {clock}"
            taken.extend([clock] * offers)
            given.extend([clock] * valid)

    simulator = Simulator(component)
    simulator.add_clock(1e-8)
    simulator.add_testbench(bench)
    simulator.run()
    return np.array(taken), np.array(given), component.latency


@pytest.mark.parametrize(
    "hardware",
    [
        {},
        *(
            pytest.param(keys, marks=SLOW)
            for keys in [
                {"clock": 100e6, "clocks_per_sample": 1},
                {"channels": 3, "clocks_per_sample": 3},
                {"clocks_per_sample": 24},
                {"channels": 3, "clocks_per_sample": 48, "max_latency": 60},
            ]
        ),
    ],
)
def test_no_sample_at_the_specified_pace_is_refused_and_each_output_is_in_time(hardware):
    core, channels = built(down(8, passband_edge=1000), **hardware), hardware.get("channels", 1)
    taken, given, latency = played(core, 96, core._design.hardware.interval)
    completing = taken.reshape(-1, 8, channels)[:, -1].ravel()
    assert len(given) == 12 and 0 < (given - completing).max() <= latency


@SLOW
def test_a_prompt_relay_that_misses_the_clock_does_not_hide_one_that_meets_it():
    band = {"kind": "bandpass", "family": "butterworth", "attenuation_db": 20}
    band |= {"passband_edge": [42240, 49920], "stopband_edge": [28800, 63360]}
    tuning = {"centre": [42240, 49920], "bandwidth": [5760, 9600], "tolerance": 0.05}
    stop = {"kind": "bandstop", "family": "chebyshev1", "order": 1, "ripple_db": 1}
    stages = (
        up(4, attenuation_db=25, ripple_db=0.5, passband_edge=16800),
        {"name": "bs", "filter": stop | {"passband_edge": [19200, 38400], "structure": "lattice"}},
        {"name": "bp", "filter": band, "tuning": tuning | {"method": "heterodyne"}},
    )
    hardware = {"channels": 3, "clock": 60e6, "clocks_per_sample": 60, "max_multipliers": 0}
    hardware |= {"per_channel_tuning": True, "retune_clocks": 1000, "max_latency": 60}
    plan = plan_of(built(*stages, data={"input_bits": 8, "noise_lsb": 2}, **hardware))
    assert plan.latency <= 60 and plan.mhz >= 60


IQ = {"complex": True, "input_bits": 12}
TURNS = {
    "down": ([down(2), LOWPASS], {"clocks_per_sample": 4}),
    "up and down": ([up(3), down(2)], {"clocks_per_sample": 24, "handshake": "direct"}),
    "with no handshake": ([mixer(), down(4)], {"clocks_per_sample": 2, "handshake": "none"}),
    "up, with a clock": ([LOWPASS, up(4)], {"clocks_per_sample": 16, "clock": 100e6}),
}


@pytest.mark.parametrize("name", [pytest.param(n, marks=[SLOW] * (n != "down")) for n in TURNS])
def test_i_and_q_that_take_turns_are_bit_exact_and_in_time(name):
    stages, hardware = TURNS[name]
    core = built(*stages, data=IQ, **hardware)
    assert in_turns(plan_of(core))
    outcome = core.verify(simulator="icarus", samples=300)
    assert outcome.passed and outcome.resets, outcome
    taken, given, latency = played(core, 24, hardware["clocks_per_sample"])
    counts = core._design.arithmetic.graph.outputs_after(np.arange(25))
    completing = np.flatnonzero(np.diff(counts))
    assert len(given) == counts[-1]
    assert 0 < (given[counts[completing]] - taken[completing]).max() <= latency


def test_taking_turns_saves_luts_and_yields_to_max_latency(monkeypatch):
    stages, hardware = TURNS["down"]
    design = built(*stages, data=IQ, **hardware)._design
    plan = schedule(design.arithmetic, design.hardware)
    prompt = schedule(design.arithmetic, replace(design.hardware, max_latency=plan.latency - 1))
    assert prompt.latency < plan.latency and not in_turns(prompt)
    monkeypatch.setattr(relay_search, "shared", lambda *_: None)
    apart = relay_search.relay(design.arithmetic, design.hardware, for_one_engine)
    assert plan.cost.lut < apart.cost.lut and plan.multipliers <= apart.multipliers


@SLOW
def test_a_word_is_in_time_behind_a_full_queue_and_a_rise_in_rate():
    """The queue for five channels has eight rows, and each holds two steps of the engine."""
    keys = {"channels": 5, "clocks_per_sample": 40, "clock": 50e6, "retune_clocks": 5000}
    core = built(down(2, passband_edge=600), LOWPASS, data=IQ | {"output_bits": 16}, **keys)
    assert in_turns(plan_of(core)) and waits(plan_of(core))
    outcome = core.verify(simulator="verilator", samples=3000)
    assert outcome.passed, outcome


@pytest.mark.parametrize(("channels", "steps"), [(1, 3), (3, 4), (6, 6)])
def test_a_words_wait_counts_the_steps_that_each_channel_has_begun(channels, steps):
    """Six samples are on their way to a fall by two, at which each channel already has one."""
    row = [*[(Door(), 1)] * 5, (Seam(("a",), ("b",), down=2), 1), (Door(), Fraction(1, 2))]
    before = [Station(does, Fraction(rate), {}) for does, rate in row]
    assert _travel(before, 6, channels) == 2 * 6 + 2 * steps


def test_with_no_handshake_an_interpolators_outputs_are_evenly_spaced():
    core = built(up(4), handshake="none", clocks_per_sample=20)
    taken, given, latency = played(core, 10, 20)
    assert len(given) == 40 and set(np.diff(given)) == {5} and given[0] - taken[0] <= latency


def test_a_bench_that_would_compare_nothing_is_refused():
    with pytest.raises(InputError, match="gave no output to compare, at this core's lower rate"):
        built(down(64, passband_edge=20)).verify(simulator="icarus", samples=50)


BUGS = {
    "a word overtakes its samples": (RelayEngine._defer, "(is_new(entering) | ~before)", "1"),
    "a clear leaves the count": (stations.add_gathering, "row.due & ~first", "row.due"),
    "TLAST is forgotten": (stations.add_gathering, "marked[mark] & ~completes", "0"),
}


@SLOW
@pytest.mark.parametrize("bug", BUGS)
def test_the_bench_finds_a_planted_bug(bug, monkeypatch):
    core = core_of("words wait, on the bus")
    plant(monkeypatch, *BUGS[bug])
    assert not core.verify(simulator="icarus", samples=3000).passed
