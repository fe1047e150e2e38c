"""This module compiles the frequency response of each lane of a graph to machine code.

The search for a form's coefficients asks for millions of these. `tones.steady_state` is run once
on numbers that write down what is done to them, and that record is compiled.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from llvmlite import ir

from iirforge.model import effort
from iirforge.model.arrays import Complexes, Floats, Integers
from iirforge.model.forms.tones import steady_state
from iirforge.model.sfg.graph import Graph
from iirforge.model.sfg.machine_code import I64, Function

_WIDTH = 4
"""How many frequencies the code takes at once."""
_VECTOR = ir.VectorType(ir.DoubleType(), _WIDTH)


class ToneKernel:
    """The graph takes `samples` at a step. If each has two lanes, I is a cosine and Q a sine."""

    def __init__(self, graph: Graph, samples: int) -> None:
        self._lanes, self._terms = graph.output_lanes, graph.terms
        effort.spend(1e6 * self._terms)
        self._code = _written(graph, samples).compiled()

    def __call__(self, table: Floats, rows: Integers, omega: Floats) -> Complexes:
        """Compute the response at each `omega`, which is tan(pi f / fs), with a row for each lane.

        `table` has a column for each of the graph's coefficients, and `rows` says which row of it
        goes with each frequency.
        """
        effort.spend(1e5 + len(omega) * (50 + 0.7 * self._terms))
        count, groups = len(omega), -(-len(omega) // _WIDTH)
        starts = np.resize(rows.astype(np.int64) * table.shape[1], groups * _WIDTH)
        found = np.empty((groups, self._lanes, 2, _WIDTH))
        arrays = np.ascontiguousarray(table, float), starts, np.resize(omega, len(starts)), found
        self._code.function(*(array.ctypes.data for array in arrays), groups)
        pairs = np.ascontiguousarray(found.transpose(1, 0, 3, 2))
        return pairs.view(complex).reshape(self._lanes, -1)[:, :count]


def _written(graph: Graph, samples: int) -> Function:
    code = Function(["table", "starts", "omega", "found"], ["groups"])
    builder = code.builder
    with code.loop(I64(0), code["groups"], {}) as group:
        starts, omegas = (code.element(code[name], group, _WIDTH) for name in ("starts", "omega"))
        rows = [code.element(code["table"], code.load(starts, i)) for i in range(_WIDTH)]

        def column(index: int) -> _Number:
            vector = _VECTOR(None)
            for i, row in enumerate(rows):
                value = code.load(row, index, ir.DoubleType())
                vector = builder.insert_element(vector, value, I64(i))
            return _Number(builder, vector)

        values = {name: column(index) for index, name in enumerate(graph.coefficients)}
        rise = _Number(builder, _constant(1), code.load(omegas, 0, _VECTOR))
        z, tone = rise / rise.conjugate(), [_Number(builder, _constant(1))]
        while len(tone) < samples:
            tone.append(tone[-1] * z)
        sine = _Number(builder, _constant(0), _constant(-1))
        inputs = [
            x * sine if part else x for x in tone for part in range(graph.input_lanes // samples)
        ]
        found = steady_state(graph, values, inputs, (tone[-1] * z).conjugate())
        place = code.element(code["found"], group, 2 * _WIDTH * graph.output_lanes)
        for lane, y in enumerate(graph.outputs):
            gain = tone[lane * samples // graph.output_lanes].conjugate() * found[y]
            code.store(gain.real, place, 2 * _WIDTH * lane)
            code.store(gain.imag or _constant(0), place, 2 * _WIDTH * lane + _WIDTH)
    builder.ret(I64(0))
    return code


def _constant(value: float) -> ir.Value:
    return _VECTOR([float(value)] * _WIDTH)


@dataclass(frozen=True, eq=False)
class _Number:
    """A complex number whose arithmetic writes instructions. A real one has no `imag`."""

    builder: ir.IRBuilder
    real: ir.Value
    imag: ir.Value | None = None

    def _like(self, other: _Number | float) -> _Number:
        return other if isinstance(other, _Number) else _Number(self.builder, _constant(other))

    def conjugate(self) -> _Number:
        return _Number(self.builder, self.real, self.imag and self.builder.fneg(self.imag))

    def __add__(self, other: _Number | float) -> _Number:
        b, other = self.builder, self._like(other)
        imag = b.fadd(self.imag, other.imag) if self.imag and other.imag else None
        return _Number(b, b.fadd(self.real, other.real), imag or self.imag or other.imag)

    def __mul__(self, other: _Number | float) -> _Number:
        if other == 1:
            return self
        b, other = self.builder, self._like(other)
        if self.imag and other.imag:
            real = b.fsub(b.fmul(self.real, other.real), b.fmul(self.imag, other.imag))
            imag = b.fadd(b.fmul(self.real, other.imag), b.fmul(self.imag, other.real))
            return _Number(b, real, imag)
        scale, whole = (other, self) if self.imag else (self, other)
        imag = whole.imag and b.fmul(scale.real, whole.imag)
        return _Number(b, b.fmul(scale.real, whole.real), imag)

    __radd__, __rmul__ = __add__, __mul__

    def __rsub__(self, other: float) -> _Number:
        return self * -1 + other

    def __truediv__(self, other: _Number | float) -> _Number:
        return self * (1 / other)

    def __rtruediv__(self, other: float) -> _Number:
        inverse = self.builder.fdiv(_constant(other), (self * self.conjugate()).real)
        return self.conjugate() * _Number(self.builder, inverse)
