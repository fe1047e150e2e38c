"""One channel of a core whose word moves by itself: its sources, and the filter that they tune."""

import copy
from collections.abc import Callable, Mapping
from functools import partial
from typing import Protocol, Self

import numpy as np
from numpy.typing import ArrayLike

from iirforge.model.arrays import Integers
from iirforge.quant.fixed.arithmetic import Arithmetic
from iirforge.quant.fixed.compiled_source import CompiledSource
from iirforge.sim.bitexact.weights import Words

_BLOCK = 1 << 14
"""The codes of so many samples are held at once."""


class OneChannel(Protocol):
    """This is what every kind of channel does. `Channel` says what each method means."""

    saturated: bool

    def tune(self, word: int) -> None: ...
    def clear(self) -> None: ...
    def forked(self) -> Self: ...
    def run(self, samples: ArrayLike, starts: Integers, words: Words) -> Integers: ...


class MovingChannel:
    """Takes each word as the target of its sources. `word` is the one that the last sample had."""

    def __init__(
        self,
        arithmetic: Arithmetic,
        sources: Mapping[str, CompiledSource],
        still: Callable[[], OneChannel],
    ) -> None:
        assert arithmetic.motion
        self._motion, self._register = arithmetic.motion, arithmetic.register
        self._sources, self._filter = sources, still()
        self._states = {name: source.state() for name, source in sources.items()}
        self._target, self._written = np.array([f.reset for f in self._register.fields]), True
        self._rested = self._motion.glide.steps if self._motion.glide else 0
        self._phase, self._held = 0, np.column_stack([self._target] * 2)
        self.word, self.saturated = self._register.reset, False

    def tune(self, word: int) -> None:
        self._target = np.concatenate([*self._register.unpack([word]).values()])
        self._written = True

    def clear(self) -> None:
        self._filter.clear()
        if tracker := self._motion.tracker:
            self._sources[tracker.field].restart(self._states[tracker.field])

    def forked(self) -> Self:
        other = copy.copy(self)
        other._filter = self._filter.forked()
        other._states = {name: state.copy() for name, state in self._states.items()}
        return other

    def run(self, samples: ArrayLike, starts: Integers, words: Words) -> Integers:
        """Filter `samples`, with `words[i]` written before the sample `starts[i]`."""
        x, results, done = np.asarray(samples), [], 0
        for first in range(0, max(len(x), 1), _BLOCK):
            block = x[first : first + _BLOCK]
            due = slice(done, done := int(np.searchsorted(starts, first + len(block), "right")))
            codes = self._strided(self._codes(block, starts[due] - first, words[due]))
            results.append(self._filter.run(block, *self._changes(codes)))
        self.saturated |= self._filter.saturated
        self._filter.saturated = False
        return np.concatenate(results)

    def _codes(self, x: Integers, starts: Integers, words: Words) -> Integers:
        """Step the sources. The result has a row for each field, and a column for each sample."""
        targets = np.column_stack([self._target, [*self._register.unpack(words).values()]])
        codes = np.repeat(targets, np.diff(starts, prepend=0, append=len(x)), axis=1)
        written = np.zeros(len(x) + 1, np.int64)
        written[0], written[starts] = self._written, 1
        self._target, self._written = targets[:, -1], bool(written[-1])
        if not len(x):
            return codes
        glide, writes = self._motion.glide, np.flatnonzero(written[:-1])
        resting = glide.fields if glide and self._rested >= glide.steps and not len(writes) else ()
        self._rested = len(x) - int(writes[-1]) if len(writes) else self._rested + len(x)
        for row, name in zip(codes, self._register.offsets, strict=True):
            if name in self._sources and name not in resting:
                row[:] = self._sources[name](self._states[name], row, x.ravel()[: len(x)], written)
        return codes

    def _strided(self, codes: Integers) -> Integers:
        """Hold the codes for a block at a time. Those `_held` are for this block and the next."""
        stride, count = self._motion.stride, codes.shape[1]
        if stride == 1:
            return codes
        held = np.column_stack([self._held, codes[:, stride - 1 - self._phase :: stride]])
        blocks = (self._phase + np.arange(count)) // stride
        self._phase, self._held = (self._phase + count) % stride, held[:, -2:]
        return held[:, blocks]

    def _changes(self, codes: Integers) -> tuple[Integers, Words]:
        """Find the first sample, and each at which the codes change, and pack their words."""
        changed = np.append(True, (codes[:, 1:] != codes[:, :-1]).any(axis=0))
        starts = np.flatnonzero(changed[: codes.shape[1]])
        kind = np.int64 if self._register.bits < 63 else object
        offsets = np.array([*self._register.offsets.values()]).astype(kind)
        words = (codes[:, starts].astype(kind) << offsets[:, None]).sum(axis=0)
        self.word = int(words[-1]) if len(words) else self.word
        return starts, words


def moving_maker(
    arithmetic: Arithmetic, still: Callable[[], OneChannel]
) -> Callable[[], MovingChannel]:
    """Compile the sources, and return a function that puts them ahead of a `still` channel."""
    tracked = arithmetic.tracked and arithmetic.tracked.name
    sources = {n: CompiledSource(r, restarts=n == tracked) for n, r in arithmetic.sources.items()}
    return partial(MovingChannel, arithmetic, sources, still)
