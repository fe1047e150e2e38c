"""An `Arithmetic` compiled to machine code, in LLVM's integers of any width.

The generated function is this loop, in which a stretch is a run of samples under one word:

    for row, end in stretches:
        weights = table[row]
        while i < end:
            y[i] = every sum in turn, from x[i], the state and the weights

A weight is a tunable coefficient with its term's sign and alignment multiplied in, so that the
inner loop spends one instruction on a product.
"""

import ctypes
import threading
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import llvmlite.binding as llvm
import numpy as np
from llvmlite import ir
from numpy.typing import NDArray

from iirforge.model.arrays import Integers
from iirforge.model.sfg.graph import Sum, Term
from iirforge.quant.fixed.arithmetic import Arithmetic
from iirforge.quant.fixed.formats import Format, Overflow

Words = NDArray[Any]
"""Tuning words: `int64`, or Python integers where they pass 63 bits."""

LIMB = 64
I64 = ir.IntType(LIMB)
_ADDRESS, _COUNT = ctypes.c_void_p, ctypes.c_int64
_ARGUMENTS = {
    "x": _ADDRESS,
    "y": _ADDRESS,
    "table": _ADDRESS,
    "rows": _ADDRESS,
    "ends": _ADDRESS,
    "stretches": _COUNT,
    "state": _ADDRESS,
    "trace": _ADDRESS,
}
_LLVM_LOCK = threading.Lock()  # LLVM's global context is not safe to share between threads


def limbs(bound: int) -> int:
    """The machine words that hold any integer of magnitude up to `bound`."""
    return bound.bit_length() // LIMB + 1


class Weight(NamedTuple):
    """A column of the table: `sign * coefficient << shift`."""

    coefficient: str
    sign: int
    shift: int


class Kernel:
    """The compiled loop. With `probe`, it also records each sum as it is before saturation."""

    def __init__(self, arithmetic: Arithmetic, *, probe: bool = False) -> None:
        self.arithmetic = arithmetic
        writer = _Writer(arithmetic, probe)
        self.state_limbs = writer.state_limbs
        self.trace_limbs = writer.trace_limbs
        self._weights = list(writer.columns)
        self._code = _compile(str(writer.module))

    def table(self, words: Words) -> Integers:
        """The weights, a row for each word."""
        integers = self.arithmetic.law.integers(self.arithmetic.register.unpack(words))
        table = np.empty((len(words), len(self._weights)), np.int64)
        for column, weight in zip(table.T, self._weights, strict=True):
            column[:] = integers[weight.coefficient] * (weight.sign << weight.shift)
        return table

    def __call__(
        self,
        x: Integers,
        y: Integers,
        table: Integers,
        rows: Integers,
        ends: Integers,
        state: Integers,
        trace: Integers | None = None,
    ) -> bool:
        """Fill `y` and advance `state`; tell whether a node clipped.

        The arrays are contiguous, with a column for each lane, and `ends` ascends to `len(x)`.
        """
        arrays = (array.ctypes.data for array in (x, y, table, rows, ends))
        traced = None if trace is None else trace.ctypes.data
        return bool(self._code.function(*arrays, len(ends), state.ctypes.data, traced))


@dataclass(frozen=True)
class _Code:
    function: Callable[..., int]
    engine: llvm.ExecutionEngine
    """Owns the memory that `function` points into."""


@lru_cache(maxsize=64)
def _compile(source: str) -> _Code:
    with _LLVM_LOCK:
        llvm.initialize_native_target()
        llvm.initialize_native_asmprinter()
        machine = llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(
            cpu=llvm.get_host_cpu_name(), features=llvm.get_host_cpu_features().flatten(), opt=3
        )
        module = llvm.parse_assembly(source)
        module.verify()
        engine = llvm.create_mcjit_compiler(module, machine)
        engine.finalize_object()
        prototype = ctypes.CFUNCTYPE(_COUNT, *_ARGUMENTS.values())
        return _Code(prototype(engine.get_function_address("run")), engine)


class _Writer:
    """Writes the function in SSA form. LLVM's optimiser is left out: it makes this loop slower."""

    def __init__(self, arithmetic: Arithmetic, probe: bool) -> None:
        self.arithmetic = arithmetic
        self.columns = self._columns()
        self.state_limbs = 0
        self.trace_limbs: dict[str, int] = {}
        self.module = ir.Module()
        types = [I64 if kind is _COUNT else ir.PointerType() for kind in _ARGUMENTS.values()]
        function = ir.Function(self.module, ir.FunctionType(I64, types), "run")
        self._arguments = dict(zip(_ARGUMENTS, function.args, strict=True))
        self._builder = ir.IRBuilder(function.append_basic_block("entry"))
        self._clipped = self._builder.alloca(I64)
        self._builder.store(I64(0), self._clipped)
        self._values: dict[str, ir.Value] = {}
        self._write_loops(probe)

    def _write_loops(self, probe: bool) -> None:
        b, arguments, delays = self._builder, self._arguments, self.arithmetic.graph.delays
        entry = b.block
        stretch, sample, advance, leave = map(
            b.append_basic_block, ("stretch", "sample", "advance", "leave")
        )
        homes, initial = [], [I64(0)]
        for delay in delays:
            kind = self._type(delay.name)
            homes.append(self._element(arguments["state"], I64(self.state_limbs)))
            initial.append(b.load(homes[-1], typ=kind, align=8))
            self.state_limbs += kind.width // LIMB
        b.branch(stretch)

        b.position_at_end(stretch)
        count, *outer = self._phis([I64(0), *initial], entry)
        row = self._load(arguments["rows"], count)
        self._row = self._element(arguments["table"], b.mul(row, I64(len(self.columns))))
        end = self._load(arguments["ends"], count)
        b.branch(sample)

        b.position_at_end(sample)
        inner = self._phis(outer, stretch)
        index, *state = inner
        self._values = dict(zip((delay.name for delay in delays), state, strict=True))
        graph = self.arithmetic.graph
        for name, place in self._places(graph.inputs, index):
            self._values[name] = self._load(arguments["x"], place)
        unclipped = {node.name: self._sum(node) for node in self.arithmetic.graph.sums}
        for name, place in self._places(graph.outputs, index):
            b.store(self._values[name], self._element(arguments["y"], place))
        if probe:
            self._record(unclipped, index)
        carried = [b.add(index, I64(1)), *(self._values[delay.source] for delay in delays)]
        for phi, value in zip(inner, carried, strict=True):
            phi.add_incoming(value, b.block)
        b.cbranch(b.icmp_signed("<", carried[0], end), sample, advance).set_weights([100, 1])

        b.position_at_end(advance)
        following = b.add(count, I64(1))
        for phi, value in zip([count, *outer], [following, *carried], strict=True):
            phi.add_incoming(value, advance)
        b.cbranch(b.icmp_signed("<", following, arguments["stretches"]), stretch, leave)

        b.position_at_end(leave)
        for home, value in zip(homes, carried[1:], strict=True):
            b.store(value, home, align=8)
        b.ret(b.load(self._clipped))

    def _places(self, lanes: tuple[str, ...], index: ir.Value) -> list[tuple[str, ir.Value]]:
        """Where each of `lanes` lies in its array, at step `index`."""
        first = self._builder.mul(index, I64(len(lanes)))
        return [(name, self._builder.add(first, I64(i))) for i, name in enumerate(lanes)]

    def _parts(self, node: Sum) -> tuple[list[tuple[Term, int]], list[tuple[Term, int]]]:
        """The terms with bits below the result's step, and the rest, aligned on that step.

        `(a + (b << drop)) >> drop` is `(a >> drop) + b`, which often spares a second limb.
        """
        addition = self.arithmetic.addition(node)
        drop = addition.drop
        fine = [(term, shift) for term, shift in addition.terms if shift < drop]
        return fine, [(term, shift - drop) for term, shift in addition.terms if shift >= drop]

    def _weight(self, term: Term, shift: int) -> Weight | None:
        """The column that a term reads, if its coefficient is tunable."""
        law, name = self.arithmetic.law, term.coefficient
        if name is None or (law.coefficients[name].field is None and not law.spread(name)):
            return None
        return Weight(name, term.sign, shift if law.format(name).bits + shift <= LIMB else 0)

    def _columns(self) -> dict[Weight, int]:
        parts = (part for node in self.arithmetic.graph.sums for part in self._parts(node))
        weights = (self._weight(term, shift) for part in parts for term, shift in part)
        return {weight: i for i, weight in enumerate(dict.fromkeys(filter(None, weights)))}

    def _bound(self, terms: list[tuple[Term, int]]) -> int:
        arithmetic = self.arithmetic
        return sum(
            -arithmetic.format(term.source).lowest
            * (arithmetic.law.format(term.coefficient).highest if term.coefficient else 1)
            << shift
            for term, shift in terms
        )

    def _sum(self, node: Sum) -> ir.Value:
        """Compute `node`, and return what it was before saturation."""
        b, addition = self._builder, self.arithmetic.addition(node)
        fine, whole = self._parts(node)
        kind = ir.IntType(LIMB * limbs((addition.bound >> addition.drop) + 1))
        total = kind(0)
        if fine:
            wide = ir.IntType(LIMB * limbs(max(self._bound(fine), 1) + addition.offset))
            total = self._accumulate(wide(addition.offset), fine)
            total = self._resize(b.ashr(total, wide(min(addition.drop, wide.width - 1))), kind)
        total = self._accumulate(total, whole)
        value = total
        result = self.arithmetic.formats[node.name]
        if result.overflow is Overflow.SATURATE and (result.limits or result.bits < kind.width):
            roomy = ir.IntType(max(kind.width, self._type(node.name).width))
            value = self._saturate(self._resize(total, roomy), result)
        self._values[node.name] = self._resize(value, self._type(node.name))
        return total

    def _accumulate(self, total: ir.Value, terms: list[tuple[Term, int]]) -> ir.Value:
        b = self._builder
        for term, shift in terms:
            narrow = ir.IntType(LIMB * limbs(self._bound([(term, shift)])))
            value, sign = self._resize(self._values[term.source], narrow), term.sign
            if weight := self._weight(term, shift):
                factor = self._resize(self._load(self._row, I64(self.columns[weight])), narrow)
                value, sign, shift = b.mul(value, factor), 1, shift - weight.shift
            elif term.coefficient:
                constant = self.arithmetic.law.coefficients[term.coefficient].bases[0]
                value, sign, shift = b.mul(value, narrow(sign * constant << shift)), 1, 0
            value = self._resize(b.shl(value, narrow(shift)), total.type)
            total = b.add(total, value) if sign > 0 else b.sub(total, value)
        return total

    def _saturate(self, value: ir.Value, result: Format) -> ir.Value:
        """Branches that are seldom taken keep the comparisons out of the recurrence's path."""
        b, kind = self._builder, value.type
        for past, limit in zip("<>", map(kind, result.ends), strict=True):
            before = b.block
            with b.if_then(b.icmp_signed(past, value, limit), likely=False):
                b.store(I64(1), self._clipped)
                clipping = b.block
            merged = b.phi(kind)
            merged.add_incoming(value, before)
            merged.add_incoming(limit, clipping)
            value = merged
        return value

    def _record(self, values: dict[str, ir.Value], index: ir.Value) -> None:
        """Store `values` as row `index` of the trace, each with its lowest limb first."""
        b = self._builder
        self.trace_limbs = {name: value.type.width // LIMB for name, value in values.items()}
        place = b.mul(index, I64(sum(self.trace_limbs.values())))
        for value in values.values():
            for low in range(0, value.type.width, LIMB):
                limb = self._resize(b.ashr(value, value.type(low)), I64)
                b.store(limb, self._element(self._arguments["trace"], place))
                place = b.add(place, I64(1))

    def _type(self, node: str) -> ir.IntType:
        return ir.IntType(LIMB * limbs(self.arithmetic.format(node).highest))

    def _resize(self, value: ir.Value, kind: ir.IntType) -> ir.Value:
        grow = kind.width > value.type.width
        return self._builder.sext(value, kind) if grow else self._builder.trunc(value, kind)

    def _element(self, array: ir.Value, index: ir.Value) -> ir.Value:
        return self._builder.gep(array, [index], inbounds=True, source_etype=I64)

    def _load(self, array: ir.Value, index: ir.Value) -> ir.Value:
        return self._builder.load(self._element(array, index), typ=I64)

    def _phis(self, values: list[ir.Value], source: ir.Block) -> list[ir.PhiInstr]:
        phis = [self._builder.phi(value.type) for value in values]
        for phi, value in zip(phis, values, strict=True):
            phi.add_incoming(value, source)
        return phis
