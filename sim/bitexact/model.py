"""The bit-exact model of a core."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from iirforge.model.arrays import Integers
from iirforge.model.sfg.graph import INPUT, OUTPUT
from iirforge.model.sfg.machine_code import vector_width
from iirforge.quant.design import Design
from iirforge.quant.fixed.arithmetic import Arithmetic
from iirforge.sim.bitexact.beats import AnyChannels, Beats
from iirforge.sim.bitexact.channels import Channels
from iirforge.sim.bitexact.moving_channel import MovingChannel
from iirforge.sim.bitexact.run_arguments import (
    Retunes,
    Schedule,
    checked_channel,
    checked_retunes,
    checked_samples,
    checked_word,
)
from iirforge.sim.bitexact.span_channel import SeparateChannels, channel_maker
from iirforge.sim.bitexact.vector_kernel import EVERY_CHANNEL, VectorKernel


def _channels(arithmetic: Arithmetic, count: int) -> Callable[[], AnyChannels]:
    """Compile `arithmetic`, and return a function that makes `count` channels as after reset."""
    if count == 1:
        return channel_maker(arithmetic)
    if arithmetic.in_spans or arithmetic.motion:
        return partial(SeparateChannels, channel_maker(arithmetic), count)
    return partial(Channels, VectorKernel(arithmetic, vector_width(count)), count)


class Model:
    """Computes the very integers that the core does, compiled to machine code.

    State and tuning word carry over from one call to the next, so a signal gives the same output
    whole or in chunks. A new model is as the core is after reset.
    """

    def __init__(self, design: Design) -> None:
        self._design = design
        self._fresh = _channels(design.arithmetic, design.hardware.channels)
        self._written: dict[int, int] = {}
        self.reset()

    def __repr__(self) -> str:
        return f"<Model of {self._design.name}>"

    @property
    def saturated(self) -> bool:
        """Whether the output or any node inside has clipped since the last `reset`."""
        return self._channels.saturated

    @property
    def word(self) -> int | tuple[int, ...]:
        """The word in force, clamped; or one for each channel, if theirs can differ.

        It is the word last written. If that moves by itself, it is the word that the channel's last
        sample had.
        """
        design, channels = self._design, self._unbeaten
        register, count = design.arithmetic.register, design.hardware.channels
        if design.arithmetic.motion:
            each = channels.each if isinstance(channels, SeparateChannels) else [channels]
            words = [own.word for own in each if isinstance(own, MovingChannel)]
        else:
            count = count if design.hardware.per_channel_tuning else 1
            written = (self._written.get(n, self._written[EVERY_CHANNEL]) for n in range(count))
            codes = register.unpack(written)
            words = [register.pack({n: c[i] for n, c in codes.items()}) for i in range(count)]
        return tuple(words) if count > 1 else words[0]

    def run(self, samples: ArrayLike, retunes: Retunes = ()) -> NDArray[Any]:
        """Filter integer `samples`, of shape (n,) or (n, channels), into an array of that shape.

        Both are the codes on the core's ports, in its `input_format` and its `output_format`.
        I/Q samples are complex, with whole parts. A crossover's output has one more axis, the last,
        for its bands.

        Each of `retunes` is (sample, word): the word governs from that sample on, counting from 0
        in this call. Of several at one sample the last wins, and one at sample n governs the next
        call. A core with a word for each channel also takes (sample, word, channel). Words out
        of range are clamped, as the core clamps them. A call that raises changes nothing.

        With several samples a clock, a word waits for the next beat. Beats count from the reset,
        and a call may end within one.

        A core that changes the rate gives as many outputs as these samples complete, which may be
        none. Retunes count its input samples.
        """
        design = self._design
        x = checked_samples(design, samples)
        schedule = checked_retunes(design, retunes, len(x))
        x, result = design.coding(INPUT).decode(x), design.coding(OUTPUT)
        y = self._filtered(x, schedule)
        self._note(schedule)
        y = y.reshape(len(y), *x.shape[1:-1], design.result.count)
        self._channels.saturated |= result.clips(y)
        return design.result.joined(result.encode(y))

    def _filtered(self, x: Integers, schedule: Schedule) -> Integers:
        (starts, words, targets), design = schedule, self._design
        if not isinstance(self._channels, Channels | SeparateChannels | Beats):
            return self._channels.run(x.reshape(len(x), design.given.count), starts, words)
        x = x.reshape(len(x), design.hardware.channels, design.given.count)
        return self._channels.run(x, starts, words, targets)

    def _note(self, schedule: Schedule) -> None:
        """Keep the last word that was written to all channels, and each channel's own since."""
        _, words, targets = schedule
        if targets is None:
            words, targets = words[-1:], np.full(len(words[-1:]), EVERY_CHANNEL)
        for last in np.flatnonzero(targets == EVERY_CHANNEL)[-1:]:
            words, targets = words[last:], targets[last:]
            self._written.clear()
        self._written.update(zip(targets.tolist(), words.tolist(), strict=True))

    def tune(self, word: int, channel: int | None = None) -> None:
        """Let `word` govern from the next sample on, in `channel` or in all. State is kept."""
        word = checked_word(self._design, word)
        target = None if channel is None else checked_channel(self._design, channel)
        if isinstance(self._channels, Channels | SeparateChannels | Beats) and target is not None:
            self._channels.tune(word, target)
            self._written[target] = word
        else:
            self._channels.tune(word)
            self._written = {EVERY_CHANNEL: word}

    def reset(self) -> None:
        """As `rst` does: zero the state and `saturated`, and restore the specification's tuning."""
        channels, beat = self._fresh(), self._design.beat
        self._unbeaten = channels
        self._written = {EVERY_CHANNEL: self._design.arithmetic.register.reset}
        self._channels: AnyChannels | Beats = Beats(channels, beat) if beat > 1 else channels

    def clear(self) -> None:
        """Zero the filter's state. The word and `saturated` stay as they are."""
        self._channels.clear()
