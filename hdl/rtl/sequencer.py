"""The front of the machine: it takes samples, counts the rows of each frame, and fetches them."""

from amaranth import Cat, Const, Module, Mux, Signal, Value
from amaranth.lib import data, memory

from iirforge.hdl.rtl.engine import Engine
from iirforge.hdl.rtl.law_banks import LawSignals, bank_number
from iirforge.hdl.rtl.registers import PipelineRegisters
from iirforge.hdl.rtl.rows import add_toggles, sampled
from iirforge.hdl.rtl.word_banks import Banks
from iirforge.hdl.schedule.assembler import Assembly
from iirforge.hdl.schedule.frames import ADDRESS, DECODE, FETCHED, ROW
from iirforge.hdl.schedule.instructions import FIELDS, Instruction, widths
from iirforge.hdl.schedule.limbs import select


def _rom(m: Module, name: str, rows: list[Instruction], address: Value) -> dict[str, Value]:
    """Add a ROM, and return the fields of the row addressed a clock ago. Spare rows are zero."""
    layout = data.StructLayout(widths(rows))
    rows = [{key: value for key, value in row.items() if value} for row in rows]
    m.submodules[name] = rom = memory.Memory(shape=layout, depth=1 << len(address), init=rows)
    port = rom.read_port()
    m.d.comb += port.addr.eq(address)
    return {key: port.data[key] for key, _ in layout}


class Sequencer:
    """Adds the control of an `engine`, and puts each field of the instruction in the pipeline.

    `sample` is the newest sample, from the first row of its first frame until the next one starts.
    Each sample in work has a *context*, and an instruction's `turn` says whose it works for. From
    that context come the values `first`, `parity`, `channel` and `bank`; and for the statement that
    is being written, `writes`, `write_parity` and `write_channel`. An output is `done` in the
    clock before it is offered.
    """

    def __init__(
        self, engine: Engine, assembly: Assembly, law: LawSignals | None, banks: Banks | None
    ) -> None:
        self._engine, self._assembly, self._law, self._banks = engine, assembly, law, banks
        self._program, self._hardware = assembly.program, engine.design.hardware
        self.sample = Signal(engine.i.p.shape(), name="sample", reset_less=True)
        self.done, self._turns = Signal(name="done"), Signal(name="frame_starts")
        self._owed, self._issues = Signal(name="owed"), Signal(name="issues")
        self._row = Signal(range(self._program.interval), name="row", reset_less=True)
        self._present = [Signal(name=f"present{turn}") for turn in range(self._program.frames)]

    def add(self, pipe: PipelineRegisters) -> None:
        m = pipe.enter("sequence", "The sequencer, which runs a frame for each sample")
        starts = self._count(pipe)
        pipe.put("valid", 0, self._issues)
        pipe.put("finishes", 0, self._row == self._assembly.finish % self._program.interval)
        address = self._slice(pipe, self._law) if self._law else self._row
        contexts = self._contexts(m, starts)
        self._fetch(pipe, address)
        pipe.enter("sequence", "")
        self._choose(pipe, contexts)
        self._hand_over(pipe, contexts)

    def _count(self, pipe: PipelineRegisters) -> Value:
        """Take samples and count rows. Return whether a sample starts in this clock."""
        m, engine, row, period = pipe.m, self._engine, self._row, self._program.interval
        waiting = Signal(engine.i.p.shape(), name="waiting", reset_less=True)
        held, running, wanted = (Signal(name=name) for name in ("held", "running", "wanted"))
        boundary, claiming = (
            Signal(name="boundary", init=1),
            Signal(name="claiming", reset_less=True),
        )
        pipe.noted(held, "The next sample is waiting.")
        pipe.noted(boundary, "The machine is idle, or at the last row of a frame.")
        pipe.noted(claiming, "This row needs the output's register.")
        pipe.noted(self._owed, "That register is being filled, or waits to be taken.")

        claim = self._assembly.claim % period
        blocked = claiming & self._owed if self._hardware.handshake != "none" else Const(0)
        turns = pipe.wire(
            "turns", boundary & ~(running & blocked) if claim == period - 1 else boundary
        )
        starts, accepts = pipe.wire("starts", turns & held), engine.i.valid & engine.i.ready
        m.d.comb += [
            self._issues.eq(running & ~blocked),
            engine.i.ready.eq(~held | turns),
            wanted.eq(
                Cat(held, *self._present[:-1], self._law.computing if self._law else 0).any()
            ),
        ]
        with m.If(turns):
            m.d.sync += [
                row.eq(0),
                running.eq(wanted),
                boundary.eq(~wanted),
                claiming.eq(claim == 0),
            ]
            m.d.sync += held.eq(0)
        with m.Elif(self._issues):
            m.d.sync += [row.eq(row + 1), boundary.eq(row == period - 2)]
            m.d.sync += claiming.eq(row == claim - 1 if claim else 0)
        with m.If(accepts):
            m.d.sync += [held.eq(1), waiting.eq(engine.i.p)]
        with m.If(starts):
            m.d.sync += self.sample.eq(waiting)
        if self._banks:
            m.d.comb += [self._banks.accepts.eq(accepts), self._banks.starts.eq(starts)]
        if engine.many_channels:
            m.d.comb += engine.starts.eq(starts)
            m.d.sync += self.sample.first.eq(engine.fetched.first)
            if self._hardware.per_channel_tuning:
                m.d.sync += self.sample.codes.eq(engine.fetched.codes)
        pipe.put("claims", 0, claiming)
        m.d.comb += self._turns.eq(turns & wanted)
        return starts

    def _slice(self, pipe: PipelineRegisters, law: LawSignals) -> Value:
        """End each frame with the law's next slice, if a word waits. Return the ROM's address."""
        m, row, own, rows = pipe.m, self._row, self._program.own_rows, len(self._assembly.rows)
        step = Signal(range(rows), name="law_step", reset_less=True)
        late, slicing, sliced = (Signal(name=name) for name in ("late", "slicing", "sliced"))
        pipe.noted(late, "This row is in the law's part of the frame.")
        pipe.noted(sliced, "The law's last slice has been fetched.")
        with m.If(slicing):
            m.d.sync += step.eq(step + 1)
            with m.If(step == rows - 1):
                m.d.sync += sliced.eq(1)
        with m.If(row == self._program.interval - 1):
            m.d.sync += [late.eq(0), slicing.eq(0)]
        with m.If(self._issues & (row == own - 1)):
            m.d.sync += [late.eq(1), slicing.eq(law.computing & ~sliced)]
        with m.If(law.restart):
            m.d.sync += [step.eq(own), slicing.eq(0), sliced.eq(0)]
        # By this row of the next frame, that slice has written all that it will.
        m.d.comb += law.finished.eq(sliced & (row == self._program.depth.write))
        pipe.put("late", 0, late)
        pipe.put("valid", 0, pipe.wire("issues_any", self._issues & (slicing | ~late)))
        return pipe.wire("fetched_row", Mux(late, step, row), range(rows))

    def _contexts(self, m: Module, starts: Value) -> list[dict[str, Value]]:
        """Add the contexts, which move on as a frame's first instruction enters the stage `ROW`."""

        def later(name: str, pulse: Value) -> Value:
            for stage in range(ROW):
                pulse, earlier = Signal(name=f"{name}_at{stage}"), pulse
                m.d.sync += pulse.eq(earlier)
            return pulse

        moves, enters, sample = later("turned", self._turns), later("started", starts), self.sample
        if self._hardware.channels > 1:
            parity, ports = Signal(name="next_parity"), (sample.channel, Const(1))
            last = add_toggles(
                m, "parities", self._hardware, ports, (sample.channel, enters), parity
            )
        else:
            parity, last = Signal(name="next_parity"), Signal(name="last_parity", reset_less=True)
            m.d.sync += last.eq(last ^ enters)
        m.d.comb += parity.eq(~last)
        context = {"first": sample.first, "parity": parity, "channel": sample.channel}
        context |= {"sideband": sample.sideband} | ({"bank": sample.codes} if self._law else {})
        contexts, present = [], enters
        for turn, flag in enumerate(self._present):
            with m.If(moves):
                m.d.sync += flag.eq(present)
            context = {name: sampled(m, f"{name}{turn}", v, moves) for name, v in context.items()}
            contexts.append(context | {"present": (present := flag)})
        return contexts

    def _fetch(self, pipe: PipelineRegisters, address: Value) -> None:
        title = f"Stages 0 to {DECODE}: the program. NAME_atN is NAME in stage N"
        m, assembly = pipe.enter("program", title), self._assembly
        for name in FIELDS:
            pipe.put(name, 0, Const(0), until=self._program.depth.write)
        for name, value in _rom(m, "microcode", assembly.rows, address).items():
            pipe.put(name, FETCHED, value)
        for group, rows in assembly.decoders.items():
            for name, value in _rom(m, f"{group}_decoder", rows, pipe.get(group, DECODE)).items():
                pipe.put(name, ROW, value)

    def _choose(self, pipe: PipelineRegisters, contexts: list[dict[str, Value]]) -> None:
        turn = pipe.get("turn", ROW)
        own = {n: select(turn, dict(enumerate(c[n] for c in contexts))) for n in contexts[0]}
        if self._law:
            own["present"] |= pipe.get("late", ROW)
            pipe.put("bank", ROW, bank_number(own["bank"], own["channel"], self._hardware))
        for name in ("first", "parity", "channel"):
            pipe.put(name, ROW, own[name])
        ends = pipe.get("ends", ROW)
        for name, key in (
            ("writes", "present"),
            ("write_parity", "parity"),
            ("write_channel", "channel"),
        ):
            pipe.put(name, ADDRESS, sampled(pipe.m, name, own[key], ends))

    def _hand_over(self, pipe: PipelineRegisters, contexts: list[dict[str, Value]]) -> None:
        """Claim the output's register for a sample, and offer it once it is full."""
        m, engine, write = pipe.m, self._engine, self._program.depth.write
        own, leaves = contexts[self._assembly.claim // self._program.interval], engine.o.valid
        leaves &= engine.o.ready
        claims = pipe.get("valid", ROW) & pipe.get("claims", ROW) & own["present"]
        m.d.comb += [
            engine.o.p[name].eq(sampled(m, f"output_{name}", own[name], claims))
            for name in ("channel", "sideband")
        ]
        with m.If(claims):
            m.d.sync += self._owed.eq(1)
        m.d.comb += self.done.eq(
            pipe.get("valid", write) & pipe.get("finishes", write) & self._owed
        )
        with m.If(self.done):
            m.d.sync += engine.o.valid.eq(1)
        with m.If(leaves):
            m.d.sync += [self._owed.eq(0), engine.o.valid.eq(0)]
        inside = Signal(range(self._program.frames + 4), name="samples_inside")
        m.d.sync += inside.eq(inside + (engine.i.valid & engine.i.ready) - leaves)
        m.d.comb += engine.busy.eq(inside != 0)
