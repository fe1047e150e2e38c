"""The floating-point filter as a stream that can be retuned at any sample."""

from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import linalg

from iirforge.model.arrays import Floats
from iirforge.model.errors import InputError
from iirforge.model.sfg.graph import Graph
from iirforge.model.sfg.parts import REAL, Parts
from iirforge.model.sfg.statespace import Values, end_to_end, state_space
from iirforge.model.transfer.conditioning import conditioned
from iirforge.model.tuning.register import Codes, Register

_BLOCK = 128


class Reference:
    """One channel in double precision, with the core's own structure and so its own transients.

    Nothing is rounded, and nothing saturates but the sums that have `limits`.
    State and word are kept from call to call. With `steady`, it starts at rest under its first
    sample, but for any of those sums that are `integrators`.
    """

    def __init__(
        self,
        graph: Graph,
        register: Register,
        law: Callable[[Codes], Values],
        limits: Mapping[str, tuple[float, float]] | None = None,
        given: Parts = REAL,
        result: Parts = REAL,
        *,
        steady: bool = False,
        integrators: Collection[str] = (),
    ) -> None:
        self._given, self._result = given, result
        self._graph, self._register, self._law = graph, register, law
        self._limits = dict(limits or {})
        self._starts, self._integrators = steady, integrators
        clamps = any(node.name in self._limits for node in graph.inner)
        self._linear = not (clamps or (steady and integrators))
        self.reset()

    def reset(self) -> None:
        """Clear the state and restore the specification's own tuning."""
        self._state = np.zeros(len(self._graph.delays))
        self._word, self._waiting = self._register.reset, self._starts

    def run(self, samples: ArrayLike, retunes: Iterable[tuple[int, int]] = ()) -> NDArray[Any]:
        """Filter `samples`. Each retune is (index within this call, word from that sample on).

        I/Q samples are complex, and a crossover's output has a column for each band.
        """
        x = np.asarray(samples)
        if x.size:
            self._given.require(np.iscomplexobj(x), f"the samples, which are {x.dtype},")
        if x.ndim != 1:
            raise InputError(f"samples must have one dimension, not the shape {x.shape}")
        return self._result.joined(self.run_lanes(self._given.split(x).astype(float), retunes))

    def run_lanes(self, x: Floats, retunes: Iterable[tuple[int, int]] = ()) -> Floats:
        """Filter as `run` does, with a row for each step of the graph and a column a lane."""
        words = {0: self._word} | {int(index): int(word) for index, word in retunes}
        if not 0 <= min(words) <= max(words) <= len(x):
            raise InputError(f"a retune's index must be from 0 to the {len(x)} samples given")
        y, starts = np.empty((len(x), self._graph.output_lanes)), sorted(words)
        for start, end in zip(starts, [*starts[1:], len(x)], strict=True):
            self._word = words[start]
            y[start:end] = self._steady(x[start:end])
        ends = [self._limits.get(name, (-np.inf, np.inf)) for name in self._graph.outputs]
        return np.asarray(np.clip(y, *np.transpose(ends)))

    def _steady(self, x: Floats) -> Floats:
        values = self._law(self._register.unpack([self._word]))
        if self._waiting and len(x) and not self._linear:
            self._state, self._waiting = self._at_rest(x[0], values), False
        if not self._linear:
            return self._clamped(x, values)
        system = end_to_end(self._graph, values)
        # A fixed filter's state may be kept in any basis, and a direct form needs a better one.
        a, b, c, d = (m[0] for m in (system if self._register.fields else conditioned(system)))
        if self._waiting and len(x):
            self._state, self._waiting = np.linalg.solve(np.eye(len(a)) - a, b @ x[0]), False
        powers = [np.eye(len(a))]
        for _ in range(min(len(x), _BLOCK)):
            powers.append(a @ powers[-1])
        observe, drive = (c @ powers)[:-1], (np.array(powers) @ b)[:-1]
        impulse = np.concatenate([d[None], c @ drive[:-1], 0 * d[None]])
        lags = linalg.toeplitz(np.arange(len(impulse) - 1), np.full(len(impulse) - 1, -1))
        outputs, inputs = d.shape
        convolve = impulse[lags].swapaxes(1, 2).reshape(-1, len(lags) * inputs)
        y = np.empty((len(x), outputs))
        for start in range(0, len(x), _BLOCK):
            block = x[start : start + _BLOCK]
            n = len(block)
            forced = convolve[: n * outputs, : n * inputs] @ block.ravel()
            y[start : start + n] = observe[:n] @ self._state + forced.reshape(n, outputs)
            self._state = powers[n] @ self._state + np.einsum("nsi,ni->s", drive[:n], block[::-1])
        return y

    def _at_rest(self, x: Floats, values: Values) -> Floats:
        """Solve for the state that the input `x` holds still. A clamp acts as a constant error."""
        graph = self._graph
        a, b, c, d = (matrix[0] for matrix in state_space(graph, values))
        free = np.array([[delay.source not in self._integrators] for delay in graph.delays])
        to_state = np.linalg.solve(np.eye(len(a)) - free * a, free * b)
        inputs = np.append(x, np.zeros(len(graph.sums)))
        for row, node in enumerate(graph.inner):
            if node.name in self._limits:
                value = (c[row] @ to_state + d[row]) @ inputs
                inputs[len(x) + row] = np.clip(value, *self._limits[node.name]) - value
        return np.asarray(to_state @ inputs)

    def _clamped(self, x: Floats, values: Values) -> Floats:
        """Compute each sum in turn, since a clamp inside the graph rules out using matrices."""
        graph, y = self._graph, np.empty((len(x), self._graph.output_lanes))
        factors = {name: float(np.ravel(value)[0]) for name, value in values.items()}
        for given, result in zip(x.tolist(), y, strict=True):
            known = dict(zip((d.name for d in graph.delays), self._state.tolist(), strict=True))
            known |= zip(graph.inputs, given, strict=True)
            for node in graph.sums:
                total = sum(
                    t.sign * 2.0**t.shift * factors.get(t.coefficient or "", 1) * known[t.source]
                    for t in node.terms
                )
                low, high = self._limits.get(node.name, (total, total))
                known[node.name] = min(max(total, low), high)
            result[:] = [known[name] for name in graph.outputs]
            self._state = np.array([known[delay.source] for delay in graph.delays])
        return y
