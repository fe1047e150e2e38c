"""A section's state-space matrices as functions of the word, and their entries as coefficients."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import lru_cache, partial

import numpy as np

from iirforge.model import effort
from iirforge.model.arrays import Floats
from iirforge.model.errors import UnreachableError
from iirforge.model.forms.tones import steady_state
from iirforge.model.sfg.graph import Graph, Wire
from iirforge.model.sfg.statespace import end_to_end
from iirforge.model.transfer.analogue_sections import power_of_two
from iirforge.model.tuning.register import Register
from iirforge.model.tuning.variable import Constant, RealLaw, Smooth, too_many_settings, values_at

_PROBES, _BATCH = 61, 1024
_NOISE = 1e-15
"""An entry that never exceeds this is taken for a zero with a rounding error."""


class System:
    """A system holds the matrices of s' = A s + B x, y = C s + D x, at several tunings.

    The first axis of every matrix runs over the tunings.
    """

    def __init__(self, graph: Graph, values: Mapping[str, Floats]) -> None:
        self.a, self.b, self.c, self.d = end_to_end(graph, values)
        self._identity = np.eye(self.a.shape[1])
        self._changes = {0: 0 * self.a, 1: self.a - self._identity}

    def change(self, steps: int) -> Floats:
        """Compute A^steps - 1, without the cancellation that poles close to z = 1 would cause."""
        if steps not in self._changes:
            half = 1 << (steps - 1).bit_length() - 1
            first, rest = self.change(half), self.change(steps - half)
            self._changes[steps] = first + rest + first @ rest
        return self._changes[steps]

    def power(self, steps: int) -> Floats:
        return self.change(steps) + self._identity

    def drive(self, steps: int) -> Floats:
        """Compute A^steps B: what a sample has added to the state `steps` samples later."""
        return self.power(steps) @ self.b

    def gathered(self, z: int, count: int) -> Floats:
        """Compute the state left by `count` samples of equal or alternating sign, ending in 1.

        It is the sum of z**i times `drive(i)`, for i < `count`.
        """
        if count == 1:
            return self.b
        half = self.gathered(z, steps := count // 2)
        total = half + z**steps * self.power(steps) @ half
        return self.b + z * self.a @ total if count % 2 else total

    def view(self, steps: int) -> Floats:
        """Compute C A^steps: what the state adds to the output `steps` samples later."""
        return self.c @ self.power(steps)

    def impulse(self, steps: int) -> Floats:
        return self.c @ self.drive(steps - 1) if steps else self.d

    def steady_state(self, z: int) -> Floats:
        """The state at n = 0 under the input z**n, where z is 1 or -1."""
        gap = (z - 1) * self._identity - self.change(1)
        try:
            return np.asarray(np.linalg.solve(gap, self.b), float)
        except np.linalg.LinAlgError:
            # A table may look at a code outside its field, where a pole can lie on z itself.
            return np.linalg.pinv(gap) @ self.b

    def steady_gain(self, z: int) -> Floats:
        return self.d + self.c @ self.steady_state(z)


Matrix = Callable[[System], Floats]


def _constant(matrix: Floats) -> Matrix:
    return lambda system: np.broadcast_to(matrix, (len(system.a), *matrix.shape))


class Matrices:
    """This class multiplies wires by functions of a section's matrices.

    It collects in `laws` the coefficients that those products need.

    Entries that are the same at every word, but for their sign, are one coefficient. Sections
    that are given the same `seen` share such coefficients too. The laws may jump between so many
    equal `pieces` of their field.
    """

    def __init__(
        self,
        name: str,
        graph: Graph,
        laws: Mapping[str, RealLaw],
        register: Register,
        pieces: int = 1,
        seen: dict[str, Floats] | None = None,
    ) -> None:
        self.laws: dict[str, RealLaw] = {}
        self.order = len(graph.delays)
        self._name, self._graph = name, graph
        self._own = {coefficient: laws[coefficient] for coefficient in graph.coefficients}
        fields = sorted({law.field for law in self._own.values() if not isinstance(law, Constant)})
        if len(fields) > 1:
            raise UnreachableError(too_many_settings("a section", map(register.field, fields)))
        self._field = fields[0] if fields else None
        self._used: list[Matrix] = []
        self._at = lru_cache(maxsize=2)(self._evaluated)
        probes = register.field(fields[0]).spread(_PROBES) if fields else np.zeros(1)
        self._pieces = pieces if fields else 1
        if self._pieces > 1:
            size = register.field(fields[0]).count // pieces
            probes = np.add.outer(size * np.arange(pieces), np.linspace(0, size - 1, _PROBES) // 1)
        self._probes = probes.astype(float).ravel()
        self._probed = self._system(self._probes.tobytes())
        self._seen = {} if seen is None else seen

    def _system(self, codes: bytes) -> System:
        return System(self._graph, values_at(self._own, {self._field or "": np.frombuffer(codes)}))

    def _evaluated(self, codes: bytes) -> list[Floats]:
        """Evaluate every matrix that a law reads, in batches since a system holds far more."""
        every = np.frombuffer(codes)
        effort.spend(len(self._used) * (2e4 + 300 * len(every)), 32 * len(every) * len(self.laws))
        batches = np.array_split(every, 1 + len(every) // _BATCH)
        systems = (self._system(batch.tobytes()) for batch in batches)
        found = [[np.array(matrix(system)) for matrix in self._used] for system in systems]
        return [np.concatenate(parts) for parts in zip(*found, strict=True)]

    def _entry(self, index: int, row: int, column: int, code: Floats) -> Floats:
        matrix = self._at(np.asarray(code, dtype=float).tobytes())[index]
        return np.array(matrix[:, row, column]).reshape(np.shape(code))

    @property
    def rest(self) -> tuple[int, ...] | None:
        """The rest state is the state under a constant input of 1.

        It is None unless there is one input, and each entry is 0, 1 or -1, the same at every word.
        """
        state = self._whole_state(1) if self._graph.input_lanes == 1 else None
        return None if state is None else tuple(map(int, state[:, 0]))

    def _whole_state(self, z: int) -> Floats | None:
        system, b = self._probed, self._probed.b
        state = np.rint(system.steady_state(z)[-1])
        left = system.change(1) @ state + (1 - z) * state + b
        exact = abs(left) <= _NOISE + 1e-9 * abs(b).max(axis=1, keepdims=True)
        return state if exact.all() and abs(state).max() <= 1 else None

    def tabulates(self, z: int) -> bool:
        """Whether a short table can follow the state under the input z**n.

        That state grows as a pole nears z, so it cannot if a pole comes too near too quickly.
        """
        if self._whole_state(z) is not None:
            return True
        gaps = abs(np.linalg.eigvals(self._probed.change(1)) + 1 - z).min(axis=1)
        gaps = gaps.reshape(self._pieces, -1)
        return bool((abs(np.diff(gaps)) <= np.minimum(gaps[:, 1:], gaps[:, :-1])).all())

    def steady_state(self, z: int) -> Matrix:
        """Return `System.steady_state`, exact where it is the same 0s and ±1s at every word."""
        state = self._whole_state(z)
        return partial(System.steady_state, z=z) if state is None else _constant(state)

    def steady_gain(self, z: int) -> Matrix:
        """Return `System.steady_gain`, exact where it is the same at every word."""
        values = values_at(self._own, {self._field or "": self._probes[:: _PROBES // 3]})
        rows = zip(*np.broadcast_arrays(*values.values()), strict=True)
        exact = (dict(zip(values, map(Fraction, row), strict=True)) for row in rows)
        found = (steady_state(self._graph, each, [Fraction(1)], Fraction(z)) for each in exact)
        first, *others = ([nodes[y] for y in self._graph.outputs] for nodes in found)
        if any(gain != first for gain in others):
            return partial(System.steady_gain, z=z)
        return _constant(np.array(first, float)[:, None])

    def times(self, label: str, matrix: Matrix, vector: Sequence[Wire]) -> list[Wire]:
        """Multiply `vector` by `matrix`, and add a law for each new coefficient.

        A new coefficient is named after the section, `label`, and its row and column.
        """
        probed, known = matrix(self._probed), len(self.laws)
        totals = [Wire()] * probed.shape[1]
        for row, column in np.ndindex(probed.shape[1:]):
            place = f"{row + 1}" * (len(totals) > 1) + f"{column + 1}" * (len(vector) > 1)
            name = f"{self._name}_{label}" + f"_{place}" * bool(place)
            if vector[column].terms and abs(values := probed[:, row, column]).max() > _NOISE:
                law = partial(self._entry, len(self._used), row, column)
                totals[row] += self._product(name, values, law, vector[column])
        self._used += [matrix] * (len(self.laws) > known)
        return totals

    def _product(
        self, name: str, values: Floats, at: Callable[[Floats], Floats], operand: Wire
    ) -> Wire:
        steady = np.allclose(values, values[0], rtol=1e-12, atol=0)
        if steady and (power := power_of_two(float(values[0]), 1e-13)):
            return (operand if power > 0 else -operand) << round(np.log2(abs(power)))
        seen = np.reshape(list(self._seen.values()), (-1, 1, len(values)))
        slack = 1e-11 * abs(seen) + 1e-14 * abs(seen).max(axis=2, keepdims=True)
        for index, negated in np.argwhere((abs([values, -values] - seen) <= slack).all(axis=2)):
            return list(self._seen)[index] * (-operand if negated else operand)
        self._seen[name], self.laws[name] = values, Constant(float(values[0]))
        if self._field and not steady:
            law = Smooth(self._field, at)
            shrinks = 8 * abs(values.reshape(self._pieces, -1)[:, 0]).max() < abs(values).max()
            self.laws[name] = replace(law, scaled=bool(shrinks and self._scales))
        return name * operand

    @property
    def _scales(self) -> bool:
        return any(isinstance(law, Smooth) and law.scaled for law in self._own.values())
