"""The engine of a schedule, and what brings it the codes or the coefficients of a word."""

from amaranth import Array, Module, Signal, Value
from amaranth.lib import wiring

from iirforge.hdl.rtl.engine import Engine
from iirforge.hdl.rtl.law_banks import AFTER_RESET, LawBanks
from iirforge.hdl.rtl.machine import Machine
from iirforge.hdl.rtl.pipeline import Pipeline
from iirforge.hdl.rtl.retuner import Retuner
from iirforge.hdl.rtl.rows import Port, add_words
from iirforge.hdl.rtl.waiting_word import WaitingWord
from iirforge.hdl.rtl.word_banks import Banks
from iirforge.hdl.schedule.microcode import Program
from iirforge.hdl.schedule.relay import Relay
from iirforge.hdl.schedule.staging import Staging
from iirforge.quant.design import Design


def engine_of(design: Design, plan: Program | Staging, banks: Banks | None, clear: Value) -> Engine:
    if isinstance(plan, Program):
        return Machine(design, plan, banks)
    return Pipeline(design, plan, clear)


def add_waiting_word(
    m: Module, engine: Engine, plan: Program | Staging | Relay, *, deferred: bool = False
) -> WaitingWord | None:
    """Add the place where a word waits while its coefficients are computed, if `plan` has one."""
    if isinstance(engine, Machine) and engine.law:
        m.submodules.retuner = banks = LawBanks(engine.design, engine.law, deferred=deferred)
        add_tunings(m, engine, (banks.channel, banks.applies), banks.bank, AFTER_RESET)
        return banks
    if isinstance(plan, Staging) and plan.retuning:
        m.submodules.retuner = retuner = Retuner(engine.design, plan.retuning, deferred=deferred)
        wiring.connect(m, retuner.shadows, engine.shadows)
        m.d.comb += retuner.copied.eq(engine.copied)
        return retuner
    return None


def add_tunings(m: Module, engine: Engine, change: Port, codes: Value, reset: int) -> None:
    """Add the registers that a `change` sets to `codes`, and give each sample its channel's."""
    hardware, channel, (target, changes) = engine.design.hardware, engine.i.p.channel, change
    if hardware.per_channel_tuning and engine.many_channels:
        read = channel, engine.i.valid & engine.i.ready
        own = add_words(m, "tunings", hardware.channels, read, engine.starts, change, codes, reset)
        m.d.comb += engine.fetched.codes.eq(own)
    elif hardware.per_channel_tuning:
        names = (f"tuning{i}" for i in range(hardware.channels))
        tunings = Array(Signal(len(codes), name=name, init=reset) for name in names)
        with m.If(changes):
            m.d.sync += tunings[target].eq(codes)
        m.d.comb += engine.i.p.codes.eq(tunings[channel])
    else:
        tuning = Signal(len(codes), init=reset)
        with m.If(changes):
            m.d.sync += tuning.eq(codes)
        m.d.comb += engine.i.p.codes.eq(tuning)
