"""The multipliers of a `Staging`, each with the multiplexers by which its jobs take turns."""

from amaranth import Cat, Signal, Value

from iirforge.hdl.rtl.registers import PipelineRegisters
from iirforge.hdl.schedule.limbs import select
from iirforge.hdl.schedule.operations import Product
from iirforge.hdl.schedule.staging import Staging


class Multipliers:
    """Their own registers move in every clock that is not stalled, as a DSP block's can.

    `phases` has a bit for each clock of the beat, of which one is high.
    """

    def __init__(
        self, pipe: PipelineRegisters, staging: Staging, phases: Value, running: Value
    ) -> None:
        self._pipe, self._staging, self._phases, self._running = pipe, staging, phases, running
        self._shared = [jobs for jobs in staging.jobs() if len(jobs) > 1]
        self._waiting = {job for jobs in self._shared for job in jobs}
        self._wires: dict[Product, tuple[Value, Value, Signal]] = {}

    def product(self, job: Product, a: Value, b: Value) -> Value:
        """It is right in the one clock in which the job is ready."""
        if job not in self._waiting:
            return self._multiplier(job.name, a, b)
        self._wires[job] = a, b, Signal(job.shape, name=job.name)
        return self._wires[job][2]

    def connect(self) -> None:
        for index, jobs in enumerate(self._shared):
            name = f"multiplier{index}"
            m = self._pipe.enter(name, f"Multiplier {index}, at which products take turns")
            a, b = (self._chosen(f"{name}_{x}", jobs, side) for side, x in enumerate("ab"))
            product = self._multiplier(name, a, b)
            m.d.comb += [self._wires[job][2].eq(product) for job in jobs]

    def _chosen(self, name: str, jobs: list[Product], side: int) -> Value:
        """Jobs that read the same bits share an input. The index is ready a clock ahead."""
        places: dict[str, int] = {}
        options: dict[int, Value] = {}
        ahead: list[tuple[int, Value]] = []
        for job in jobs:
            operand = self._wires[job][side]
            place = places.setdefault(repr(operand), len(places))
            options[place] = operand
            ahead.append((place, self._phases[(self._staging.stages[job] - 1) % len(self._phases)]))
        bits = (len(places) - 1).bit_length()
        index = Cat(Cat(on for n, on in ahead if n >> bit & 1).any() for bit in range(bits))
        return select(self._register(f"{name}_choice", index) if bits else index, options)

    def _multiplier(self, name: str, a: Value, b: Value) -> Value:
        resources, pipe = self._staging.resources, self._pipe
        if resources.operand_registers:
            a, b = self._register(f"{name}_a", a), self._register(f"{name}_b", b)
        product = pipe.wire(name, a * b)
        return self._register(f"{name}_held", product) if resources.product_registers else product

    def _register(self, name: str, value: Value) -> Signal:
        register = Signal(value.shape(), name=name, reset_less=True)
        with self._pipe.m.If(self._running):
            self._pipe.m.d.sync += register.eq(value)
        return register
