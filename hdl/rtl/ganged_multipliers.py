"""The gangs of a `Staging`: multipliers side by side, each gang with one accumulator."""

from functools import reduce
from operator import add, or_

from amaranth import Mux, Signal, Value, signed

from iirforge.hdl.rtl.multipliers import Multipliers
from iirforge.hdl.schedule.gangs import TO_ACCUMULATOR, GangedSum
from iirforge.hdl.schedule.limbs import split


class GangedMultipliers(Multipliers):
    """Builds a staging whose jobs are each a `GangedSum`."""

    def connect(self) -> None:
        for index, given in enumerate(self._staging.jobs):
            name, jobs = f"gang{index}", [job for job in given if isinstance(job, GangedSum)]
            m = self._pipe.enter(name, f"Gang {index}, at which products take turns")
            a, b = (self._operand(f"{name}_{x}", jobs, side) for side, x in enumerate("ab"))
            parts = (
                self._register(f"{name}_from{limb.start}", limb.of(a) * b).shift_left(limb.start)
                for limb in split(len(a), self._staging.resources.port)
            )
            total = self._sum(name, jobs, self._register(f"{name}_product", reduce(add, parts)))
            m.d.comb += [self._results[job].eq(total) for job in jobs]

    def _operand(self, name: str, jobs: list[GangedSum], side: int) -> Value:
        stages = self._staging.stages
        steps = {n: each for j in jobs for n, each in enumerate(j.operands[side::2], stages[j])}
        return self._register(name, self._chosen(name, steps))

    def _sum(self, name: str, jobs: list[GangedSum], product: Value) -> Value:
        """Add the accumulator. A flip-flop's own reset can start it, so that takes no gates."""
        m, first = self._pipe.m, {j: self._staging.stages[j] + TO_ACCUMULATOR - 1 for j in jobs}
        total = Signal(
            signed(max(j.shape.width for j in jobs)), name=f"{name}_sum", reset_less=True
        )
        self._pipe.noted(total, "A sum that rounds to nearest starts from half a step.")
        offsets = {offset: 1 << n for n, offset in enumerate({j.offset: 0 for j in jobs})}
        starts = self._by_phase(f"{name}_starts", {first[j]: offsets[j.offset] for j in jobs})
        offset = reduce(or_, (Mux(starts[n], each, 0) for n, each in enumerate(offsets)))
        with m.If(self._running & starts.any()):
            m.d.sync += total.eq(offset if len(offsets) > 1 else jobs[0].offset)
        with m.Elif(self._running):
            m.d.sync += total.eq(total + product)
        return total
