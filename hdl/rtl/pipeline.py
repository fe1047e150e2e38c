"""The datapath of a `Staging`: adders and registers for every node, multipliers shared or not."""

from collections import Counter

from amaranth import Cat, Const, Module, Mux, Signal, Value, signed
from amaranth.lib import memory

from iirforge.hdl.rtl import remarks
from iirforge.hdl.rtl.engine import Engine, lanes
from iirforge.hdl.rtl.pipeline_law import add_law
from iirforge.hdl.rtl.registers import PipelineRegisters
from iirforge.hdl.rtl.swapping import add_swapping
from iirforge.hdl.schedule.limbs import Part, by_constant, by_few_bits, select, total, with_bit
from iirforge.hdl.schedule.retuning import SCALE
from iirforge.hdl.schedule.staging import Staging, Tile, first_uses, tiles
from iirforge.model.sfg.graph import INPUT, OUTPUT, Delay, Sum, Term
from iirforge.quant.design import Design


class _Multipliers:
    """Gives each tile its product, on the multiplier and at the clock that the schedule says."""

    def __init__(self, pipe: PipelineRegisters, staging: Staging, phase: Value) -> None:
        self._pipe, self._staging, self._phase = pipe, staging, phase
        self._loads = Counter(multiplier for multiplier, _ in staging.slots.values())
        self._jobs: dict[int, dict[int, tuple[Value, Value, Signal]]] = {}

    def product(self, name: str, tile: Tile, a: Value, b: Value) -> Value:
        multiplier, clock = self._staging.slots[tile]
        if self._staging.interval == self._loads[multiplier] == 1:
            return self._pipe.wire(name, a * b)
        result = Signal((a * b).shape(), name=name, reset_less=True)
        self._jobs.setdefault(multiplier, {})[clock] = (a, b, result)
        return result

    def connect(self) -> None:
        staging = self._staging
        for index, jobs in sorted(self._jobs.items()):
            title = f"Multiplier {index}, at which products take turns by the phase"
            m = self._pipe.enter(f"multiplier{index}", title)
            operands = []
            for side, letter in enumerate("ab"):
                chosen = select(self._phase, {clock: job[side] for clock, job in jobs.items()})
                operand = Signal(
                    chosen.shape(), name=f"multiplier{index}_{letter}", reset_less=True
                )
                m.d["sync" if staging.registered else "comb"] += operand.eq(chosen)
                operands.append(operand)
            product = self._pipe.wire(f"multiplier{index}", operands[0] * operands[1])
            for clock, (_, _, result) in jobs.items():
                if clock == staging.interval - 1:
                    m.d.comb += result.eq(product)
                else:
                    with m.If(self._phase == clock + staging.registered):
                        m.d.sync += result.eq(product)


class Pipeline(Engine):
    def __init__(self, design: Design, staging: Staging) -> None:
        super().__init__(design, staging.retuning)
        self._staging = staging
        self._sections = remarks.sections(design.arithmetic.graph)

    def elaborate(self, platform: object) -> Module:
        top, arithmetic, staging = Module(), self.design.arithmetic, self._staging
        phase, advance = Signal(range(staging.interval), name="phase"), Signal(name="advance")
        pipe = PipelineRegisters(top, advance)
        m = pipe.enter("input", "The pipeline and its input. NAME_atN is NAME in stage N")
        pipe.noted(phase, f"Which of the {staging.interval} clocks of a beat this is.")
        pipe.noted(advance, "Every stage moves on at the end of this clock.")
        parked = pipe.noted(Signal(name="parked"), "A sample waits behind a stalled output.")
        m.d.comb += advance.eq((phase == staging.interval - 1) & ~parked)
        if staging.interval > 1:
            with m.If(advance):
                m.d.sync += phase.eq(0)
            with m.Elif(phase != staging.interval - 1):
                m.d.sync += phase.eq(phase + 1)
        self._accept(pipe)
        pipe.enter("law", "The tuning law: from the word to the coefficients")
        if staging.retuning:
            add_swapping(self, pipe, staging.retuning, first_uses(arithmetic, staging.stages))
        else:
            add_law(pipe, arithmetic, staging.stages)
        for name in arithmetic.law.coefficients:
            pipe.describe(name, remarks.coefficient(arithmetic.law, name))
        if scale := arithmetic.law.scale:
            pipe.describe(SCALE, f"Selects a shift to the right by one of {list(scale.shifts)}.")

        multipliers = _Multipliers(pipe, staging, phase)
        for node in arithmetic.graph.sums:
            self._enter_section(pipe, node.name)
        feeds = [self._state(pipe, delay) for delay in arithmetic.graph.delays]
        clips = [self._sum(pipe, multipliers, node) for node in arithmetic.graph.sums]
        for delay, feed in zip(arithmetic.graph.delays, feeds, strict=True):
            top.d.comb += feed.eq(pipe.get(delay.source, staging.stages[delay.source]))
        multipliers.connect()

        m, end = pipe.enter("output", "The output"), staging.stages[OUTPUT] + 1
        m.d.comb += self.clipped.eq(Cat(clips).any())
        self._deliver(pipe, end, parked)
        inside = Cat(pipe.get("valid", stage) for stage in range(end + 1))
        m.d.comb += self.busy.eq(inside.any() | self.o.valid)
        return top

    def _enter_section(self, pipe: PipelineRegisters, node: str) -> Module:
        name = self._sections[node]
        title = (
            "The sum that is the output" if name in self.design.lanes(OUTPUT) else f"Section {name}"
        )
        return pipe.enter(f"section_{name}", title)

    def _deliver(self, pipe: PipelineRegisters, stage: int, parked: Signal) -> None:
        """A sample that finds the output stalled is parked, and only then does the pipeline stop.

        So no combinational path leads from the output's `ready` to the rest of the core.
        """
        m, spare = pipe.m, Signal(self.o.p.shape(), name="parked", reset_less=True)
        arrives = pipe.wire("arrives", pipe.advance & pipe.get("valid", stage))
        sample = Cat(
            pipe.get(name, stage) for name in (*self.design.lanes(OUTPUT), "channel", "sideband")
        )
        with m.If(self.o.ready | ~self.o.valid):
            m.d.sync += [self.o.valid.eq(parked | arrives), parked.eq(0)]
            with m.If(parked | arrives):
                m.d.sync += self.o.p.eq(Mux(parked, spare, sample))
        with m.Elif(arrives):
            m.d.sync += [parked.eq(1), spare.eq(sample)]

    def _accept(self, pipe: PipelineRegisters) -> None:
        """Stage 0 computes nothing, so it may take a sample at any clock of the beat."""
        m, valid, given = pipe.m, Signal(name="valid_at0"), self.i.p
        values = lanes(self.design, INPUT, given.data)
        values |= {n: given[n] for n in ("channel", "sideband", "first")}
        values |= {f.name: given.codes[f.name] for f in self.design.arithmetic.register.fields}
        pipe.put("valid", 0, valid)
        m.d.comb += self.i.ready.eq(~valid | pipe.advance)
        with m.If(self.i.ready):
            m.d.sync += valid.eq(self.i.valid)
        for name, value in values.items():
            held = Signal(value.shape(), name=f"{name}_at0", reset_less=True)
            with m.If(self.i.ready & self.i.valid):
                m.d.sync += held.eq(value)
            pipe.put(name, 0, held)

    def _state(self, pipe: PipelineRegisters, delay: Delay) -> Signal:
        """Put the delay's output in the pipeline, and return its input."""
        m, stage = self._enter_section(pipe, delay.name), self._staging.stages[delay.name]
        shape = signed(self.design.arithmetic.format(delay.name).bits)
        state = Signal(shape, name=delay.name, reset_less=True)
        pipe.noted(state, f"The state: {delay.source} of the sample before, in stage {stage}.")
        feed = Signal(shape, name=f"{delay.name}_feed")
        step = pipe.advance & pipe.get("valid", stage)
        pipe.put(delay.name, stage, state)
        if (channels := self.design.hardware.channels) == 1:
            # Cleared while the first sample is a stage away, which keeps a gate out of the loop.
            clear = pipe.advance & pipe.get("valid", stage - 1) & pipe.get("first", stage - 1)
            with m.If(clear):
                m.d.sync += state.eq(0)
            with m.Elif(step):
                m.d.sync += state.eq(feed)
            return feed
        m.submodules[f"{delay.name}_ram"] = ram = memory.Memory(
            shape=shape, depth=channels, init=[]
        )
        read, write, channel = (
            ram.read_port(domain="comb"),
            ram.write_port(),
            pipe.get("channel", stage),
        )
        m.d.comb += [read.addr.eq(channel), state.eq(Mux(pipe.get("first", stage), 0, read.data))]
        m.d.comb += [write.addr.eq(channel), write.data.eq(feed), write.en.eq(step)]
        return feed

    def _sum(self, pipe: PipelineRegisters, multipliers: _Multipliers, node: Sum) -> Value:
        """Put the node in the pipeline, and return whether it saturated a clock ago."""
        arithmetic, stage = self.design.arithmetic, self._staging.stages[node.name]
        result, clipped = arithmetic.format(node.name), Const(0)
        self._enter_section(pipe, node.name)
        pipe.remark(f"Stage {stage}. {remarks.equation(arithmetic, node)}")
        value = self._rounded(pipe, multipliers, node)
        if result.saturates:
            addition = arithmetic.addition(node)
            bits = max(result.bits, (addition.bound >> addition.drop).bit_length()) + 1
            wide = pipe.wire(f"{node.name}_wide", value, signed(bits))
            (low, high), above = result.ends, wide[result.bits - 1 :]
            under = pipe.wire(f"{node.name}_under", wide < low) if result.limits else wide[-1]
            outside = under | (wide > high) if result.limits else above.any() & ~above.all()
            clips, limit = pipe.wire(f"{node.name}_clips", outside), Mux(under, low, high)
            value = Mux(clips, limit, wide[: result.bits].as_signed())
            clipped = Signal(name=f"{node.name}_clipped")
            pipe.m.d.sync += clipped.eq(clips & pipe.advance & pipe.get("valid", stage))
        pipe.put(node.name, stage, pipe.wire(node.name, value, signed(result.bits)))
        return clipped

    def _rounded(self, pipe: PipelineRegisters, multipliers: _Multipliers, node: Sum) -> Value:
        addition, law = self.design.arithmetic.addition(node), self.design.arithmetic.law
        plain: list[Part] = []
        scaled: list[Part] = []
        for index, (term, shift) in enumerate(addition.terms):
            parts = self._term(pipe, multipliers, node, index, term)
            group = scaled if term.coefficient and law.spread(term.coefficient) else plain
            group += [(term.sign * sign, value, shift + more) for sign, value, more in parts]
        drop = addition.drop
        if addition.offset:
            plain = with_bit(plain, drop - 1)
        if scaled and law.scale:
            # Bits below every other part cannot carry, so they go before the multiplexer.
            cut = min([drop, *(shift for _, _, shift in plain)])
            mantissas = pipe.wire(f"{node.name}_products", total(scaled))
            options = {
                i: mantissas.shift_left(law.scale.shifts[0] - shift - cut)
                for i, shift in enumerate(law.scale.shifts)
            }
            plain = [(sign, value, shift - cut) for sign, value, shift in plain]
            scale = pipe.get(SCALE, self._staging.stages[node.name])
            plain.append((1, pipe.wire(f"{node.name}_scaled", select(scale, options)), 0))
            drop -= cut
        return total(plain).shift_right(drop)

    def _term(
        self, pipe: PipelineRegisters, multipliers: _Multipliers, node: Sum, index: int, term: Term
    ) -> list[Part]:
        """The operand times the mantissa of the term's coefficient."""
        arithmetic, stage = self.design.arithmetic, self._staging.stages[node.name]
        operand = pipe.get(term.source, stage)
        if term.coefficient is None:
            return [(1, operand, 0)]
        coefficient = arithmetic.law.coefficients[term.coefficient]
        pieces = tiles(arithmetic, self.design.hardware.multiplier, node.name, index, term)
        if not pieces:
            return by_constant(operand, coefficient.bases[0])
        if coefficient.field:
            factor = pipe.get(term.coefficient, stage)
        else:
            factor = Const(coefficient.bases[0], signed(coefficient.bits))
        parts: list[Part] = []
        for tile in pieces:
            a, b = tile.operand.of(operand), tile.factor.of(factor)
            if tile.thin:
                found = by_few_bits(a, b) if len(b) <= len(a) else by_few_bits(b, a)
            else:
                name = f"{term.coefficient}_times_{term.source}"
                name += f"_{tile.factor.start}_{tile.operand.start}" * (len(pieces) > 1)
                found = [(1, multipliers.product(name, tile, a, b), 0)]
            weight = tile.operand.start + tile.factor.start
            parts += [(sign, value, shift + weight) for sign, value, shift in found]
        return parts
