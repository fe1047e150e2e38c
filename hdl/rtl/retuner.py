"""Computes a word's coefficients while that word waits, for a core with `retune_clocks`."""

from amaranth import Module, Signal, Value
from amaranth.lib import stream
from amaranth.lib.wiring import In, Out

from iirforge.hdl.rtl.comparisons import at_least
from iirforge.hdl.rtl.engine import clamped_codes, shadow_layout, within
from iirforge.hdl.rtl.law_unit import add_unit
from iirforge.hdl.rtl.waiting_word import WaitingWord
from iirforge.hdl.schedule.law_units import Retuning
from iirforge.hdl.schedule.scales import scale_names
from iirforge.quant.design import Design


class Retuner(WaitingWord):
    """Computes the coefficients of a waiting word on a few adders, for a pipeline.

    Members
    -------
    shadows : Out(stream)
        The coefficients, offered from the clock after their word was taken. They do not change,
        and no other word is begun, until `copied`.
    """

    def __init__(self, design: Design, plan: Retuning, *, deferred: bool = False) -> None:
        self._plan, shadows = plan, stream.Signature(shadow_layout(design, plan))
        super().__init__(design, {"shadows": Out(shadows), "copied": In(1)}, deferred)

    def elaborate(self, platform: object) -> Module:
        m, plan = Module(), self._plan
        self._wait(m)
        counter = Signal(range(plan.length + 2), name="law_step", reset_less=True)
        m.d.comb += self._finished.eq(counter == plan.length)
        with m.If(self._restart):
            m.d.sync += counter.eq(0)
        with m.Elif(self._computing):
            m.d.sync += counter.eq(counter + 1)
        with m.If(self.shadows.ready):
            m.d.sync += self.shadows.valid.eq(0)
        with m.If(self.copied):
            m.d.sync += self._locked.eq(0)
        with m.If(self._applies):
            m.d.sync += [self._locked.eq(1), self.shadows.valid.eq(1)]
        self._compute(m, self._held, counter)
        return m

    def _compute(self, m: Module, word: Value, counter: Value) -> None:
        design, plan, shadows = self._design, self._plan, self.shadows.p
        register, law = design.arithmetic.register, design.arithmetic.law
        values = {
            name: Signal(shape, name=f"{name}_shadow", reset_less=True)
            for name, shape in plan.shapes.items()
        }
        codes = clamped_codes(m, design, word[: register.bits])
        m.d.sync += [values[field.name].eq(codes[field.name]) for field in register.fields]
        for index, steps in enumerate(plan.units):
            add_unit(m, f"unit{index}", steps, counter, values)
        m.d.comb += [shadows[name].eq(values[source]) for name, source in plan.sources.items()]

        def registered(name: str, value: Value) -> Signal:
            signal = Signal(len(value), name=f"{name}_shadow", reset_less=True)
            m.d.sync += signal.eq(value)
            return signal

        for scale, name in scale_names(law).items():
            prefix = f"{name}_" if len(law.scales) > 1 else ""
            reached = [
                registered(f"{prefix}threshold{i}", at_least(values[scale.field], threshold))
                for i, threshold in enumerate(scale.thresholds)
            ]
            m.d.comb += shadows[name].eq(registered(name, Value.cast(sum(reached))))
        if design.hardware.per_channel_tuning:
            channel = within(word[register.bits :], 0, design.hardware.channels - 1)
            m.d.comb += shadows.channel.eq(registered("channel", channel))
