"""Many channels of the integer model, in vectors and on several threads."""

import copy
import math
import os
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import pairwise

import numpy as np

from iirforge.model.arrays import Integers
from iirforge.sim.bitexact.channel import blocks
from iirforge.sim.bitexact.vector_kernel import EVERY_CHANNEL, NO_CHANNEL, VectorKernel
from iirforge.sim.bitexact.weights import Words, word_array

CACHE_LINE = 8
"""A cache line has this many limbs. Threads that wrote to one line would wait for each other."""
THREAD_CHANNELS = 32
THREAD_SAMPLES = 1 << 18
"""The fewest channels, and the fewest samples of them all, that are worth a thread."""


def processors() -> int:
    """Count the processors that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _aligned(*shape: int) -> Integers:
    """An empty array that starts a cache line."""
    size = math.prod(shape)
    spare = np.empty(size + CACHE_LINE, np.int64)
    start = -spare.ctypes.data // spare.itemsize % CACHE_LINE
    return spare[start : start + size].reshape(shape)


class Channels:
    """The channels start as the core does after reset. `Model` checks the arguments for them."""

    def __init__(self, kernel: VectorKernel, count: int) -> None:
        self._kernel, self._count = kernel, count
        self._memory = _aligned(-(-count // kernel.width), kernel.group_limbs, kernel.width)
        self._waiting: dict[int, int] = {}
        self.saturated = False
        self.clear()
        self.tune(kernel.arithmetic.register.reset)

    def tune(self, word: int, channel: int = EVERY_CHANNEL) -> None:
        if channel == EVERY_CHANNEL:
            self._waiting.clear()
        self._waiting[channel] = word

    def clear(self) -> None:
        self._memory[:, : self._kernel.state_limbs] = 0

    def forked(self) -> "Channels":
        """Return a copy whose runs leave these channels as they are."""
        other = copy.copy(self)
        other._memory, other._waiting = _aligned(*self._memory.shape), dict(self._waiting)
        other._memory[:] = self._memory
        return other

    def run(
        self, samples: Integers, starts: Integers, words: Words, targets: Integers | None = None
    ) -> Integers:
        """Filter (steps, channels, lanes) `samples`. `starts` never descends.

        `words[i]` governs from step `starts[i]` on, in the channel `targets[i]` or in all.
        """
        x = np.ascontiguousarray(np.swapaxes(samples, 1, 2), np.int64)
        graph = self._kernel.arithmetic.graph
        if x.shape[1:] != (graph.input_lanes, self._count):
            raise ValueError(f"{self._count} channels cannot take the shape {samples.shape}")
        y = _aligned(len(x), graph.output_lanes, self._count)
        if self._waiting:
            waiting = word_array(list(self._waiting.values()))
            aimed, at_once = np.array(list(self._waiting), np.int64), np.zeros(len(waiting), int)
            self._advance(x[:0], y[:0], waiting, aimed, at_once)
            self._waiting.clear()
        if first := int(starts[0] if len(starts) else len(x)):
            self._advance(x[:first], y[:first], None, np.array([NO_CHANNEL]), np.array([first]))
        for block, span, ends in blocks(starts, len(x)):
            aimed = np.full(len(ends), EVERY_CHANNEL) if targets is None else targets[block]
            self._advance(x[span], y[span], words[block], aimed, ends)
        return np.swapaxes(y, 1, 2)

    def _advance(
        self, x: Integers, y: Integers, words: Words | None, targets: Integers, ends: Integers
    ) -> None:
        table = rows = np.zeros(1, np.int64)
        if words is not None:
            table, rows = self._kernel.lookup(words)
        targets, ends = (np.ascontiguousarray(each, np.int64) for each in (targets, ends))
        work = partial(self._kernel, x, y, table, rows, targets, ends, self._memory)
        first, *others = self._shares(x.size)
        if not others:
            self.saturated |= work(first)
            return
        with ThreadPoolExecutor(len(others)) as pool:
            elsewhere = pool.map(work, others)
            self.saturated |= any([work(first), *elsewhere])

    def _shares(self, samples: int) -> list[range]:
        """Share out the groups of channels among threads, as a range for each."""
        width, lines = self._kernel.width, -(-self._count // CACHE_LINE)
        worth = min(self._count // THREAD_CHANNELS, samples // THREAD_SAMPLES)
        threads = min(worth, processors()) if worth > 1 else 1
        starts = [i * lines // threads * CACHE_LINE // width for i in range(threads)]
        return [range(*ends) for ends in pairwise([*starts, len(self._memory)])]
