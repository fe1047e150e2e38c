"""The small cores of the formal proofs: one filter in every form of hardware."""

import sys
from dataclasses import dataclass, field

from iirforge.hdl.rtl import rows
from iirforge.hdl.schedule import staging
from iirforge.hdl.schedule.choice import schedule
from iirforge.hdl.schedule.microcode import Program
from iirforge.hdl.schedule.operations import Recall
from iirforge.model.sfg.graph import Builder
from iirforge.model.tuning.register import Register
from iirforge.quant.fixed.arithmetic import Arithmetic, Law
from iirforge.quant.fixed.coefficients import Coefficient
from iirforge.quant.fixed.formats import FixedFormat, Overflow, Rounding
from support import toy_designs
from support.planting import prefer_machine


def small_filter(reset=2, *, lanes=1, lag=1, tabled=False, split=False):
    """`v = k x` and `y = s' = v + k s`, in 3 bits. The word, from 1 to 3, is 4 k.

    The two products are formed in different clocks, so a mixture of words would show. With two
    `lanes`, a beat holds two samples; with a `lag` of two, `s` is the `s'` of two samples ago.
    A `tabled` law takes k from two segments of a table.
    A `split` filter has `2 k s - k s` in the place of `k s`.
    """
    builder = Builder(lanes)
    state, outputs = builder.delayed(builder.state("s"), lag - 1), []
    for lane, x in enumerate(builder.inputs):
        total = builder.sum(f"v{lane or ''}", "k" * x)
        total += ("k" * state << 1) - "k" * state if split else "k" * state
        state = builder.update("s", total) if lane == lanes - 1 else builder.sum("between", total)
        outputs.append(state)
    graph = builder.finish(*outputs)
    formats = dict.fromkeys([*graph.inputs, *(node.name for node in graph.sums)], FixedFormat(3, 2))
    for name in formats.keys() & {"between", "s_next"}:
        formats[name] = FixedFormat(3, 2, Rounding.FLOOR, Overflow.SATURATE)
    table = ((0, 2), "cutoff", (1, 1), 1) if tabled else ((0,), "cutoff", (1,), 2)
    register = Register(1.0, (toy_designs.field("cutoff", 1, 3, reset),))
    return Arithmetic(graph, register, Law({"k": Coefficient(3, 2, *table)}), formats)


@dataclass(frozen=True)
class Form:
    """`shows` says whether a plan is of this form. `clocks` is the budget for each channel.

    With `column_bits`, two channels count as many, and their flags are in rows of that size.
    Unless a form `merges` nodes, each keeps its own stage, so that a mixture of words would show.
    One that does is cut to a `period` of so many ns.
    """

    shows: object
    clocks: int = 1
    keys: dict = field(default_factory=dict)
    shape: dict = field(default_factory=dict)
    column_bits: int | None = None
    merges: bool = False
    period: float = staging.USUAL_PERIOD


def _spread(plan):
    """Whether the loop has a register in it."""
    return any(plan.written(r) > stage for r, stage in plan.stages.items() if isinstance(r, Recall))


def _accumulates(plan):
    return any(len(job.steps) > 1 for jobs in plan.jobs for job in jobs)


def _deep(plan):
    return _spread(plan) and plan.resources.product_registers


def _machine(plan):
    return isinstance(plan, Program) and plan.frames == 1 and not plan.retuning


def _sliced(plan):
    return isinstance(plan, Program) and plan.frames == 1 and plan.retuning


def _overlaps(plan):
    return isinstance(plan, Program) and plan.frames > 1 and plan.retuning


def _waits(plan):
    return plan.retuning and plan.retuning.units


_FAST, _WAITING, _TABLED = {"clock": 1e9}, {"retune_clocks": 99}, {"tabled": True}
FORMS = {
    "full_rate": Form(lambda plan: plan.multipliers == 2 and not _spread(plan)),
    "lean": Form(lambda plan: plan.resources.prompt and plan.end > 0, merges=True),
    "unbuffered": Form(lambda plan: plan.unbuffered and plan.end > 0, merges=True),
    "one_clock": Form(lambda plan: plan.latency == 1, merges=True, period=100),
    "shared": Form(lambda plan: plan.multipliers == 1 and not isinstance(plan, Program), 2),
    "machine": Form(_machine, 200),
    "shallow_machine": Form(_machine, 200, {"clock": 1e6}),
    "sliced": Form(_sliced, 20, {"clock": 1e6, **_WAITING}),
    "overlapping": Form(_overlaps, 13, _WAITING),
    "deep": Form(_deep, 6, {"clock": 120e6}),
    "accumulating": Form(_accumulates, 9, {"clock": 90e6}, {"split": True}),
    "interleaved": Form(lambda plan: plan.resources.turns == 2, 1, _FAST),
    "delayed_loop": Form(_spread, 1, _FAST, {"lag": 2}),
    "block": Form(lambda plan: plan.multipliers == 4, 1, {}, {"lanes": 2}),
    "prompt": Form(lambda plan: plan.latency == 2, 1, {"max_latency": 2}),
    "waiting": Form(_waits, 1, _WAITING, _TABLED),
    "waiting_shared": Form(lambda plan: _waits(plan) and plan.interval == 2, 2, _WAITING, _TABLED),
    "block_ram": Form(lambda plan: plan.multipliers == 2, column_bits=0),
    "block_ram_one_row": Form(lambda plan: plan.multipliers == 2, column_bits=1),
    "block_ram_machine": Form(_machine, 200, {"clock": 1e6}, column_bits=0),
}
CONTROLS = {
    "stream": (1, "stream"),
    "channels": (2, "stream"),
    "bus": (2, "axi-lite"),
    "one_on_bus": (1, "axi-lite"),
}


def core(name, control, monkeypatch):
    """`name` is that of a form. A handshake may follow it, as in `shared/direct`."""
    name, _, handshake = name.partition("/")
    form, (channels, port) = FORMS[name], CONTROLS[control]
    if form.column_bits is not None:
        monkeypatch.setattr(rows, "_COLUMN_BITS", form.column_bits)
        for title, module in list(sys.modules.items()):
            if title.startswith("iirforge.") and "FEW_CHANNELS" in vars(module):
                monkeypatch.setattr(module, "FEW_CHANNELS", 1)
    if not form.merges:
        monkeypatch.setattr(staging.StagingSearch, "lean", staging.StagingSearch.by_nodes)
    monkeypatch.setattr(staging, "USUAL_PERIOD", form.period)
    prefer_machine(monkeypatch, 10)
    if form.shows is _accumulates:
        monkeypatch.setattr(staging, "_ACCUMULATED", 3)
    arithmetic = small_filter(**form.shape)
    design = toy_designs.design_of(
        arithmetic,
        clocks_per_sample=form.clocks * channels,
        channels=channels,
        multiplier=(3, 3),
        control=port,
        per_channel_tuning=channels > 1,
        tlast=True,
        handshake=handshake or "registered",
        tuser_bits=3 + 3 * arithmetic.graph.input_lanes,
        **form.keys,
    )
    assert form.shows(schedule(arithmetic, design.hardware)), f"the core is no longer {name}"
    return design
