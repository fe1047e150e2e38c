"""The model's interpreter of a `Recurrence`: a loop in machine code, over a run of samples."""

import numpy as np
from llvmlite import ir

from iirforge.model.arrays import Integers
from iirforge.model.sfg.machine_code import I64, LIMB, Function, Variables
from iirforge.quant.fixed.recurrence import SAMPLE, TARGET, WRITTEN, Number, Recurrence

_GIVEN = (TARGET, SAMPLE, WRITTEN)


class CompiledSource:
    """Runs a recurrence. One that `restarts` does so at every sample that follows a write."""

    def __init__(self, recurrence: Recurrence, *, restarts: bool = False) -> None:
        self._recurrence, f = recurrence, Function([*_GIVEN, "codes", "state"], ["length"])
        held: Variables = {n: f.load(f["state"], i) for i, n in enumerate(recurrence.states)}
        with f.loop(I64(0), f["length"], held) as index:
            given, values = (
                held | {n: f.load(f[n], index) for n in _GIVEN},
                dict[Number, ir.Value](),
            )
            written = f.builder.icmp_signed("!=", given[WRITTEN], I64(0))
            for name, start in recurrence.starts.items() if restarts else ():
                given[name] = f.builder.select(written, I64(start), given[name])
            for number in recurrence.numbers:
                operands = [values[each] for each in number.operands]
                values[number] = _computed(f.builder, number, operands, given)
            f.store(values[recurrence.code], f["codes"], index)
            held |= {name: values[number] for name, number in recurrence.following.items()}
        for place, name in enumerate(recurrence.states):
            f.store(held[name], f["state"], place)
        f.builder.ret(I64(0))
        self._code = f.compiled()

    def state(self) -> Integers:
        """Make the state that follows a reset."""
        own = self._recurrence
        return np.array([own.starts.get(name, 0) for name in own.states], np.int64)

    def restart(self, state: Integers) -> None:
        own = self._recurrence
        state[:] = [own.starts.get(name, old) for name, old in zip(own.states, state, strict=True)]

    def __call__(
        self, state: Integers, targets: Integers, samples: Integers, written: Integers
    ) -> Integers:
        """Advance `state` over the samples, and return the code of each."""
        codes = np.empty(len(samples), np.int64)
        given = [np.ascontiguousarray(each, np.int64) for each in (targets, samples, written)]
        self._code.function(*(each.ctypes.data for each in (*given, codes, state)), len(codes))
        return codes


def _computed(b: ir.IRBuilder, number: Number, of: list[ir.Value], given: Variables) -> ir.Value:
    assert number.bits < LIMB, "a number of a recurrence must fit in one limb"
    amount, spare = I64(number.amount), I64(LIMB - number.bits)
    match number.operator:
        case "constant":
            return amount
        case "given":
            return given[number.name]
        case "cut":
            return (b.ashr if number.signed else b.lshr)(b.shl(of[0], spare), spare)
        case "choice":
            return b.select(b.icmp_signed("!=", of[0], I64(0)), *of[1:])
        case "<<" | ">>":
            return (b.shl if number.operator == "<<" else b.ashr)(of[0], amount)
        case "!=" | ">=":
            return b.zext(b.icmp_signed(number.operator, *[*of, amount][:2]), I64)
    return {"+": b.add, "-": b.sub, "&": b.and_, "|": b.or_}[number.operator](*of)
