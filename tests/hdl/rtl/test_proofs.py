"""Proofs for all time about small cores. docs/hardware.md says what each of them covers."""

from dataclasses import replace

import pytest

from iirforge.hdl.emit.verilog import verilog
from iirforge.hdl.rtl.axi import AxiLiteFilter
from iirforge.hdl.rtl.component import Filter
from iirforge.hdl.rtl.pipeline import Pipeline
from iirforge.hdl.rtl.serial import Serial
from iirforge.hdl.schedule.choice import schedule
from iirforge.hdl.schedule.microcode import Program
from iirforge.model.sfg.graph import INPUT, OUTPUT, Builder
from iirforge.model.tuning.register import Register
from iirforge.quant.fixed.arithmetic import Arithmetic, Law
from iirforge.quant.fixed.coefficients import Coefficient
from iirforge.quant.fixed.formats import Format, Overflow, Rounding
from support.formal import Circuit
from support.planting import plant
from support.toy_designs import design_of, field

pytestmark = pytest.mark.slow

BUDGETS = {"full_rate": 1, "shared": 2, "serial": 200}
FORMS = {"stream": (1, "stream"), "channels": (2, "stream"), "bus": (2, "axi-lite")}


def small_filter(reset=2):
    """`v = k x` and `y = s' = v + k s`, in 3 bits. The word, from 1 to 3, is 4 k.

    The two products are formed in different clocks, so a mixture of words would show.
    """
    builder = Builder()
    state = builder.state("s")
    state = builder.update("s", builder.sum("v", "k" * builder.input) + "k" * state)
    saturating = Format(3, 2, Rounding.FLOOR, Overflow.SATURATE)
    return Arithmetic(
        builder.finish(state),
        Register(1.0, (field("cutoff", 1, 3, reset),)),
        Law({"k": Coefficient(3, 2, (0,), "cutoff", (1,), 2)}),
        {INPUT: Format(3, 2), "v": Format(3, 2), "s_next": saturating, OUTPUT: saturating},
    )


def core(kind, form):
    channels, control = FORMS[form]
    design = design_of(
        small_filter(),
        clocks_per_sample=BUDGETS[kind] * channels,
        channels=channels,
        multiplier=(3, 3),
        control=control,
        per_channel_tuning=channels > 1,
        tlast=True,
        tuser_bits=6,
    )
    plan = schedule(design.arithmetic, design.hardware)
    assert isinstance(plan, Program) == (kind == "serial")
    assert plan.multipliers == (2 if kind == "full_rate" else 1)
    return design


@pytest.mark.parametrize(
    ("kind", "form"),
    [*((kind, form) for kind in BUDGETS for form in ("stream", "bus")), ("full_rate", "channels")],
)
def test_every_property_holds_for_all_time(kind, form, tmp_path):
    circuit = Circuit(core(kind, form), tmp_path)
    for fault in ("dropped", "misanswered", "lemma_fails"):
        assert circuit.never(fault), (fault, circuit.log)
    # No sample is `lost`, has `strayed` from its sideband, or has `mixed` two words.
    assert circuit.inductive("invariant_fails", circuit.latency + 10), circuit.log
    for case in ("reaches_empty", "reaches_stall", "reaches_retune"):
        assert circuit.rises(case, 3 * circuit.latency), (case, circuit.log)
    assert circuit.is_the_verilog(), circuit.log


def test_the_verilog_of_another_core_is_not_equivalent(tmp_path):
    design = core("full_rate", "stream")
    circuit = Circuit(design, tmp_path)
    assert not circuit.is_the_verilog(verilog(replace(design, arithmetic=small_filter(reset=3))))
    assert "NOT EQUIVALENT" in circuit.log


READY, TAKEN = "engine.o.ready.eq(self.o.ready", "engine.i.valid.eq(self.i.valid"
OPERAND = "pipe.get(operand.source.name, stage)"
LATEST = "Cat(pipe.get('cutoff', 0), 0) if operand.source.name == 'k' and stage > 1 else "
NEXT_WORD = (Pipeline._read, OPERAND, f"({LATEST}{OPERAND})")
BUGS = {
    "a word makes it lose a sample": (
        ("shared", "stream", "lost"),
        (Filter.elaborate, TAKEN, TAKEN + " & ~self.tune.valid"),
    ),
    "it repeats an output": (
        ("serial", "stream", "lost"),
        (Filter.elaborate, READY, READY + " & ~self.tune.valid"),
    ),
    "it ignores a stall": (
        ("full_rate", "stream", "dropped"),
        (Filter.elaborate, READY, READY + " | self.tune.valid"),
    ),
    "TVALID is high in reset": (
        ("full_rate", "stream", "dropped"),
        (Filter.elaborate, "engine.o.valid & running", "engine.o.valid"),
    ),
    "the next word reaches a sample": (("full_rate", "stream", "mixed"), NEXT_WORD),
    "the next word reaches a shared multiplier": (("shared", "stream", "mixed"), NEXT_WORD),
    "a later word reaches the serial machine": (
        ("serial", "stream", "mixed"),
        (Serial._codes, "sample.codes[", "self.i.p.codes["),
    ),
    "a later sideband comes out": (
        ("serial", "stream", "strayed"),
        (Serial._deliver, "sample.sideband", "self.i.p.sideband"),
    ),
    "a sample takes the other channel's word": (
        ("full_rate", "channels", "mixed"),
        (Filter._tuning, "return tunings[channel]", "return tunings[~channel]"),
    ),
    "a clear needs no strobe": (
        ("full_rate", "bus", "mixed"),
        (AxiLiteFilter.elaborate, " & bus.wstrb[bit // 8]", ""),
    ),
    "a word needs no strobe": (
        ("full_rate", "bus", "misanswered"),
        (AxiLiteFilter._tuning, " & bus.wstrb[lane]", ""),
    ),
}
"""The core and the fault that must show; then a method, and a change to its source."""


@pytest.mark.parametrize("bug", BUGS)
def test_a_planted_bug_is_found(bug, tmp_path, monkeypatch):
    (kind, form, fault), (method, old, new) = BUGS[bug]
    plant(monkeypatch, method, old, new)
    circuit = Circuit(core(kind, form), tmp_path)
    depth = 2 * circuit.latency + 10
    assert circuit.rises(fault, depth), circuit.log
    if fault in ("lost", "strayed", "mixed"):
        assert circuit.rises("lemma_fails", 30) or circuit.rises("invariant_fails", depth)
