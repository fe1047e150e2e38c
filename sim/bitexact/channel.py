"""One channel of the integer model: its state, its word, and the kernel that advances them."""

import copy
from collections.abc import Iterator
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from iirforge.model.arrays import Integers
from iirforge.model.tuning.register import Codes
from iirforge.sim.bitexact.kernel import Kernel
from iirforge.sim.bitexact.weights import Words, word_array

BLOCK = 1 << 14
"""The coefficients of this many retunes are held at once."""


def blocks(starts: Integers, length: int) -> Iterator[tuple[slice, slice, Integers]]:
    """Yield blocks of the retunes at `starts`, the steps that they govern, and where each ends."""
    for at in range(0, len(starts), BLOCK):
        end = starts[at + BLOCK] if at + BLOCK < len(starts) else length
        ends = np.append(starts[at + 1 : at + BLOCK], end) - starts[at]
        yield slice(at, at + BLOCK), slice(starts[at], end), ends.astype(np.int64, copy=False)


def squeezed(lanes: NDArray[Any]) -> NDArray[Any]:
    """Drop the axis of lanes from an array that has only one lane."""
    return lanes[:, 0] if lanes.shape[1] == 1 else lanes


class Channel:
    """A channel starts as the core does after reset. It trusts arguments, which `Model` checks."""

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
        x, y = self._arrays(samples)

        def advance(table: Integers, rows: Integers, span: slice, ends: Integers) -> None:
            traced = None if trace is None else trace[span]
            self.saturated |= self._kernel(x[span], y[span], table, rows, ends, self._state, traced)

        if first := int(starts[0] if len(starts) else len(x)):
            if self._weights is None:
                self._weights = self._kernel.table(word_array([self.word]))
            advance(self._weights, np.zeros(1, np.int64), slice(first), np.array([first], np.int64))
        for block, span, ends in blocks(starts, len(x)):
            advance(*self._kernel.lookup(words[block]), span, ends)
        if len(words):
            self.tune(int(words[-1]))
        return y

    def follow(self, samples: Integers, codes: Codes) -> Integers:
        """Filter `samples`, each of which has `codes` of its own."""
        x, y = self._arrays(samples)
        if len(x):
            table, rows = self._kernel.lookup_codes(codes)
            self.saturated |= self._kernel(x, y, table, rows, np.arange(1, len(x) + 1), self._state)
        return y

    def forked(self) -> Self:
        """Return a copy whose runs leave this channel as it is."""
        other = copy.copy(self)
        other._state = self._state.copy()
        return other

    def _arrays(self, samples: ArrayLike) -> tuple[Integers, Integers]:
        """Lay `samples` out for the kernel, and make room for its outputs."""
        x, columns = np.ascontiguousarray(samples, np.int64), self._kernel.input_limbs
        if x.size != len(x) * columns:
            raise ValueError(f"the graph has {columns} lanes, and x the shape {x.shape}")
        return x, squeezed(np.empty((len(x), self._kernel.output_limbs), np.int64))
