"""One channel of the integer model: its state, its word, and the kernel that advances them."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from iirforge.model.arrays import Integers
from iirforge.sim.bitexact.kernel import Kernel, Words

BLOCK = 1 << 16
"""The retunes whose coefficients are held at once."""


def word_array(words: list[int]) -> Words:
    """`words` as machine integers if they all fit."""
    try:
        return np.array(words, np.int64)
    except OverflowError:
        return np.array(words, object)


def squeezed(lanes: NDArray[Any]) -> NDArray[Any]:
    """An array with a column for each lane, less that axis if there is one lane."""
    return lanes[:, 0] if lanes.shape[1] == 1 else lanes


class Channel:
    """Starts as the core does after reset. It trusts its arguments: `Model` checks them."""

    def __init__(self, kernel: Kernel) -> None:
        self._kernel = kernel
        self._state = np.zeros(kernel.state_limbs, np.int64)
        self.saturated = False
        self.tune(kernel.arithmetic.register.reset)

    def tune(self, word: int) -> None:
        self.word = word
        self._weights: Integers | None = None

    def clear(self) -> None:
        self._state[:] = 0

    def run(
        self, samples: ArrayLike, starts: Integers, words: Words, trace: Integers | None = None
    ) -> Integers:
        """Filter `samples`, with `words[i]` from sample `starts[i]` on; `starts` never descends.

        A row is a step of the graph. Where it has several lanes, in or out, each has a column.
        """
        x, graph = np.ascontiguousarray(samples, np.int64), self._kernel.arithmetic.graph
        if x.size != len(x) * graph.input_lanes:
            raise ValueError(f"the graph has {graph.input_lanes} lanes, and x the shape {x.shape}")
        y = squeezed(np.empty((len(x), graph.output_lanes), np.int64))

        def advance(table: Integers, rows: Integers, bounds: Integers) -> None:
            filled = np.flatnonzero(np.diff(bounds))
            if len(filled):
                span = slice(bounds[0], bounds[-1])
                ends = bounds[filled + 1] - bounds[0]
                traced = None if trace is None else trace[span]
                self.saturated |= self._kernel(
                    x[span], y[span], table, rows[filled], ends, self._state, traced
                )

        if first := int(starts[0] if len(starts) else len(x)):
            if self._weights is None:
                self._weights = self._kernel.table(word_array([self.word]))
            advance(self._weights, np.zeros(1, np.int64), np.array([0, first], np.int64))
        for at in range(0, len(starts), BLOCK):
            distinct, rows = np.unique(words[at : at + BLOCK], return_inverse=True)
            end = starts[at + BLOCK] if at + BLOCK < len(starts) else len(x)
            bounds = np.append(starts[at : at + BLOCK], end).astype(np.int64)
            advance(self._kernel.table(distinct), rows.astype(np.int64), bounds)
        if len(words):
            self.tune(int(words[-1]))
        return y
