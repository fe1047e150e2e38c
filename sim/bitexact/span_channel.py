"""The integer model of a core with a mixer or a change of rate: its spans, one after the other."""

import copy
import math
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from itertools import accumulate, pairwise
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from iirforge.model.arrays import Integers
from iirforge.model.sfg.graph import Seam
from iirforge.model.sfg.machine_code import limbs
from iirforge.model.tuning.register import Codes, Register
from iirforge.quant.fixed.arithmetic import Arithmetic
from iirforge.quant.spans import Route, Standalone
from iirforge.sim.bitexact.channel import Channel, squeezed
from iirforge.sim.bitexact.kernel import Kernel
from iirforge.sim.bitexact.moving_channel import OneChannel, moving_maker
from iirforge.sim.bitexact.vector_kernel import EVERY_CHANNEL
from iirforge.sim.bitexact.weights import Words

_BLOCK = 1 << 15
"""So many samples at the highest rate go through the spans at a time, to stay in the cache."""
Signals = dict[str, Integers]
"""Each signal has a row for each step, and a column for each of its limbs."""


class _Compiled(NamedTuple):
    span: Standalone
    kernel: Kernel


class _Engine:
    """Runs one span."""

    def __init__(self, compiled: _Compiled) -> None:
        self._span, self.channel = compiled.span, Channel(compiled.kernel)
        arithmetic = self._span.arithmetic
        sizes = (limbs(arithmetic.formats[y].highest) for y in arithmetic.graph.outputs)
        self._columns = [slice(*ends) for ends in pairwise(accumulate(sizes, initial=0))]

    def run(self, signals: Signals, starts: Integers, codes: Codes) -> tuple[Signals, Integers]:
        span, register = self._span, self._span.arithmetic.register
        x = _side_by_side(signals, span.reads)
        if span.angles:
            angles = {f.name: signals[f.name][:, 0] & f.highest for f in register.fields}
            y = self.channel.follow(x, angles)
        else:
            words = _packed(register, codes)
            y = self.channel.run(x, starts[: len(words)], words)
        y = y.reshape(len(x), self._columns[-1].stop)
        written = {name: y[:, own] for name, own in zip(span.writes, self._columns, strict=True)}
        return signals | written | {_together(span.writes): y}, starts

    def clear(self) -> None:
        self.channel.clear()


class _Changer:
    """Carries signals over a seam, and finds the step after it at which each word starts."""

    def __init__(self, seam: Seam) -> None:
        self._seam = seam
        self.clear()

    def clear(self) -> None:
        self._phase, self._recent = 0, dict[str, Integers]()

    def run(self, signals: Signals, starts: Integers, _: Codes) -> tuple[Signals, Integers]:
        seam, phase, taps = self._seam, self._phase, {}
        steps = len(signals[seam.sources[0]])
        if seam.up > 1:
            for lane, tap in enumerate(seam.taps):
                taps[tap] = np.zeros(
                    (steps * seam.up, signals[seam.sources[lane]].shape[1]), np.int64
                )
                for step, source in enumerate(seam.sources[lane :: seam.width]):
                    taps[tap][step :: seam.up] = signals[source]
            return taps, starts * seam.up
        earlier, count = len(seam.taps) // seam.width - 1, (steps + phase) // seam.down
        recent = {}
        for lane, source in enumerate(seam.sources):
            rows = signals[source]
            if earlier:
                before = self._recent.get(source, np.zeros((earlier, rows.shape[1]), np.int64))
                rows = np.concatenate([before, rows])
                recent[source] = rows[-earlier:].copy()
            for step, tap in enumerate(seam.taps[lane :: seam.width]):
                taps[tap] = rows[seam.down - 1 - phase + step :: seam.down][:count]
        self._phase, self._recent = (steps + phase) % seam.down, recent
        return taps, (starts + phase) // seam.down


def _together(names: Sequence[str]) -> str:
    """Name the array in which these signals lie side by side, which spares a copy of them."""
    return " ".join(names)


def _side_by_side(signals: Mapping[str, Integers], names: Sequence[str]) -> Integers:
    if (rows := signals.get(_together(names))) is not None:
        return rows
    return np.concatenate([signals[name] for name in names], axis=1)


def _packed(register: Register, codes: Codes) -> Words:
    """Pack the words of `register` from the `codes` of a register that has more fields."""
    kind = np.int64 if register.bits < 63 else object
    parts = [codes[name].astype(kind) << offset for name, offset in register.offsets.items()]
    return np.sum(parts, axis=0) if parts else np.zeros(0, np.int64)


class SpanChannel:
    """Does what a `Channel` does. A span's step has the word of the last input that it needs."""

    def __init__(self, route: Route, legs: Sequence[_Compiled | Seam]) -> None:
        self._route, self._register = route, route.whole.register
        self._legs = [_Changer(leg) if isinstance(leg, Seam) else _Engine(leg) for leg in legs]
        highest = max(route.rate(index) for index in range(len(legs) + 1))
        self._block, self.saturated = math.ceil(_BLOCK / highest), False

    def tune(self, word: int) -> None:
        x = np.zeros((0, self._route.whole.graph.input_lanes), np.int64)
        self._through(x, np.zeros(1, np.int64), self._register.unpack([word]))

    def clear(self) -> None:
        for leg in self._legs:
            leg.clear()

    def forked(self) -> Self:
        """Return a copy whose runs leave this channel as it is."""
        other = copy.copy(self)
        other._legs = [copy.copy(leg) for leg in self._legs]
        for leg in other._legs:
            if isinstance(leg, _Engine):
                leg.channel = leg.channel.forked()
        return other

    def run(self, samples: ArrayLike, starts: Integers, words: Words) -> Integers:
        """Filter `samples`, with `words[i]` from sample `starts[i]` on; `starts` never descends."""
        graph, x = self._route.whole.graph, np.asarray(samples)
        x, results, done = x.reshape(len(x), graph.input_lanes), [], 0
        for first in range(0, max(len(x), 1), self._block):
            block = x[first : first + self._block].astype(np.int64, copy=False)
            due = slice(done, done := int(np.searchsorted(starts, first + len(block), "right")))
            results.append(
                self._through(block, starts[due] - first, self._register.unpack(words[due]))
            )
        return squeezed(np.concatenate(results))

    def _through(self, x: Integers, starts: Integers, codes: Codes) -> Integers:
        inputs = self._route.whole.graph.inputs
        signals = {name: x[:, lane : lane + 1] for lane, name in enumerate(inputs)}
        signals[_together(inputs)] = x
        for leg in self._legs:
            signals, starts = leg.run(signals, starts, codes)
            if isinstance(leg, _Engine):
                self.saturated |= leg.channel.saturated
                leg.channel.saturated = False
        return _side_by_side(signals, self._route.outputs)


def channel_maker(arithmetic: Arithmetic) -> Callable[[], OneChannel]:
    """Compile any `arithmetic`, and return a function that makes one channel as after reset."""
    still = _still_maker(arithmetic)
    return moving_maker(arithmetic, still) if arithmetic.motion else still


def _still_maker(arithmetic: Arithmetic) -> Callable[[], OneChannel]:
    if not arithmetic.in_spans:
        return partial(Channel, Kernel(arithmetic))
    for known, maker in tuple(_RECENT):
        if known is arithmetic:
            return maker
    route, legs = Route.of(arithmetic), list[_Compiled | Seam]()
    for index, leg in enumerate(route.legs):
        if isinstance(leg, Seam):
            legs.append(leg)
        else:
            legs.append(_Compiled(span := route.standalone(index), Kernel(span.arithmetic)))
    _RECENT.append((arithmetic, maker := partial(SpanChannel, route, legs)))
    return maker


_RECENT = deque[tuple[Arithmetic, Callable[[], SpanChannel]]](maxlen=4)
"""This caches the latest spans' loops, which take longer to write than most runs of a model."""


class SeparateChannels:
    """Does what `Channels` does, one channel at a time."""

    def __init__(self, fresh: Callable[[], OneChannel], count: int) -> None:
        self.each, self.saturated = [fresh() for _ in range(count)], False

    def tune(self, word: int, channel: int = EVERY_CHANNEL) -> None:
        for each in self.each if channel == EVERY_CHANNEL else [self.each[channel]]:
            each.tune(word)

    def clear(self) -> None:
        for each in self.each:
            each.clear()

    def forked(self) -> Self:
        other = copy.copy(self)
        other.each = [each.forked() for each in self.each]
        return other

    def run(
        self, samples: Integers, starts: Integers, words: Words, targets: Integers | None = None
    ) -> Integers:
        results = []
        for number, each in enumerate(self.each):
            own = slice(None) if targets is None else np.isin(targets, (number, EVERY_CHANNEL))
            y = each.run(samples[:, number], starts[own], words[own])
            results.append(y if y.ndim > 1 else y[:, None])
            self.saturated |= each.saturated
        return np.stack(results, axis=1)
