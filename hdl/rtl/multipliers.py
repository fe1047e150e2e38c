"""The multipliers of a `Staging`, with their multiplexers, registers and accumulators."""

from collections.abc import Callable
from functools import reduce
from itertools import pairwise
from operator import or_

from amaranth import Cat, Const, Mux, Signal, Value, signed

from iirforge.hdl.rtl.products import in_logic
from iirforge.hdl.rtl.registers import PipelineRegisters
from iirforge.hdl.schedule.devices import hard_multipliers
from iirforge.hdl.schedule.limbs import select
from iirforge.hdl.schedule.operations import Operand, Product
from iirforge.hdl.schedule.staging import Staging

_TO_ADDER = 2
"""The clocks from reading two operands to accumulating their product."""


class Multipliers:
    """Builds the multipliers, whose registers move in every unstalled clock, as a DSP block's can.

    `phases` has a bit for each clock of the beat, of which one is high. `read` gives an operand as
    it is in a stage.
    """

    def __init__(
        self,
        pipe: PipelineRegisters,
        staging: Staging,
        phases: Value,
        running: Value,
        read: Callable[[Operand, int], Value],
    ) -> None:
        self._pipe, self._staging, self._phases = pipe, staging, phases
        self._running, self._read = running, read
        accumulates = staging.lowering.accumulates
        hard = hard_multipliers(staging.lowering.hardware)
        self._soft = {jobs[0] for index, jobs in enumerate(staging.jobs) if index >= hard}
        self._shared = [jobs for jobs in staging.jobs if len(jobs) > 1 or accumulates]
        self._results = {
            job: Signal(job.shape, name=job.name) for jobs in self._shared for job in jobs
        }

    def product(self, job: Product) -> Value:
        """Return a job's result, which is valid only in the clock in which the job is ready."""
        if job in self._results:
            return self._results[job]
        stage = self._staging.stages[job]
        a, b = (self._read(each, stage) for each in job.operands)
        return self._multiplier(job.name, a, b, soft=job in self._soft)

    def connect(self) -> None:
        """Add the shared multipliers, once every operand is in the pipeline."""
        for index, jobs in enumerate(self._shared):
            name = f"multiplier{index}"
            m = self._pipe.enter(name, f"Multiplier {index}, at which products take turns")
            sides: tuple[dict[int, Operand], ...] = ({}, {})
            for job in jobs:
                for place, operand in enumerate(job.operands[: 2 * len(job.steps)]):
                    stage = self._staging.stages[job] + place // 2
                    sides[place % 2][stage] = operand
            a, b = (self._chosen(f"{name}_{x}", sides[side]) for side, x in enumerate("ab"))
            product = self._multiplier(name, a, b, soft=jobs[0] in self._soft)
            if self._staging.lowering.accumulates:
                self._accumulate(name, jobs, product)
            else:
                m.d.comb += [self._results[job].eq(product) for job in jobs]

    def _multiplier(self, name: str, a: Value, b: Value, *, soft: bool) -> Value:
        resources, pipe = self._staging.resources, self._pipe
        if resources.operand_registers:
            a, b = self._register(f"{name}_a", a), self._register(f"{name}_b", b)
        product = pipe.wire(name, in_logic(pipe.m, a, b, name) if soft else a * b)
        return self._register(f"{name}_held", product) if resources.product_registers else product

    def _accumulate(self, name: str, jobs: list[Product], product: Value) -> None:
        """Add an accumulator that sums from the lowest weight up, so bits shifted out are final."""
        m, stages = self._pipe.m, self._staging.stages
        shifts, signs = dict[int, int | None](), dict[int, int]()
        for job in jobs:
            rises = [None, *(b - a for (_, a), (_, b) in pairwise(job.steps))]
            shifts |= enumerate(rises, stages[job] + _TO_ADDER)
            signs |= enumerate((sign < 0 for sign, _ in job.steps), stages[job] + _TO_ADDER)
        below = max(job.steps[-1][1] for job in jobs)
        bits = len(product) + max(len(job.steps) for job in jobs).bit_length()
        high = Signal(signed(bits), name=f"{name}_high", reset_less=True)
        low = Signal(below, name=f"{name}_low", reset_less=True)
        whole = Cat(low, high).as_signed()
        moves = sorted({shift for shift in shifts.values() if shift})
        codes = {None: 0, 0: 1} | {shift: 2 + i for i, shift in enumerate(moves)}
        step = self._by_phase(f"{name}_step", {stage: codes[n] for stage, n in shifts.items()})
        self._pipe.noted(
            step, f"0 starts a sum, 1 adds to it, and the rest first shift by {moves}."
        )
        options = {code: high.shift_right(n) for n, code in codes.items() if n is not None}
        kept = select(Cat(step, 0), {0: Const(0), **options})
        # To subtract is to add the inverse and 1, which enters as a bit below both operands.
        minus = self._by_phase(f"{name}_minus", signs).any()
        term = self._pipe.wire(f"{name}_term", product, signed(bits))
        addend = Cat(minus, Mux(minus, ~term, term))
        total = Cat(minus, self._pipe.wire(f"{name}_kept", kept, signed(bits))) + addend
        with m.If(self._running):
            m.d.sync += high.eq(total.shift_right(1))
            with m.If(step == 0):
                m.d.sync += low.eq(0)
            for shift in moves:
                with m.Elif(step == codes[shift]):
                    m.d.sync += low.eq(whole.shift_right(shift))

        scaled = self._scaled(name, jobs, whole)
        for job in jobs:
            result = scaled.get(job.gains, whole).shift_right(below - job.steps[-1][1])
            m.d.comb += self._results[job].eq(result)

    def _scaled(self, name: str, jobs: list[Product], whole: Value) -> dict[tuple[int, ...], Value]:
        """Shift the accumulator once for each set of gains, whichever scales have that set.

        One multiplexer for all sets would be deeper than the timetable allows for.
        """
        sets = dict.fromkeys(job.gains for job in jobs if job.gains)
        scaled: dict[tuple[int, ...], Value] = {}
        for number, gains in enumerate(sets):
            own = f"{name}_gains{number}" if len(sets) > 1 else name
            indices = {self._staging.ready[j] - 1: j.operands[-1] for j in jobs if j.gains == gains}
            index = self._register(f"{own}_scale", self._chosen(f"{own}_scale", indices))
            options = {i: whole.shift_left(gain) for i, gain in enumerate(gains)}
            scaled[gains] = self._pipe.wire(f"{own}_scaled", select(index, options))
        return scaled

    def _chosen(self, name: str, operands: dict[int, Operand]) -> Value:
        """Select the present stage's operand. Stages that read the same bits share an input."""
        options = {stage: self._read(operand, stage) for stage, operand in operands.items()}
        # Two signals can have one name, as the ports of two tables do, so the source counts too.
        places: dict[tuple[object, str], int] = {}
        codes = {
            stage: places.setdefault((operands[stage].source, repr(value)), len(places))
            for stage, value in options.items()
        }
        inputs = {codes[stage]: value for stage, value in options.items()}
        if len(inputs) == 1:
            return inputs[0]
        choice = self._by_phase(f"{name}_choice", {n: 1 << code for n, code in codes.items()})
        return reduce(or_, (Mux(choice[code], value, 0) for code, value in inputs.items()))

    def _by_phase(self, name: str, codes: dict[int, int]) -> Signal:
        """Add a register that holds each code in the phase of its stage, and otherwise 0."""
        ahead = [(code, self._phases[(n - 1) % len(self._phases)]) for n, code in codes.items()]
        bits = range(max(codes.values()).bit_length())
        return self._register(
            name, Cat(Cat(on for code, on in ahead if code >> bit & 1).any() for bit in bits)
        )

    def _register(self, name: str, value: Value) -> Signal:
        register = Signal(value.shape(), name=name, reset_less=True)
        with self._pipe.m.If(self._running):
            self._pipe.m.d.sync += register.eq(value)
        return register
