"""The channels of a core that takes several samples at a time, for calls of any length."""

import numpy as np

from iirforge.model.arrays import Integers
from iirforge.sim.bitexact.channels import Channels
from iirforge.sim.bitexact.moving_channel import OneChannel
from iirforge.sim.bitexact.span_channel import SeparateChannels
from iirforge.sim.bitexact.vector_kernel import EVERY_CHANNEL
from iirforge.sim.bitexact.weights import Words, word_array

AnyChannels = OneChannel | Channels | SeparateChannels


class Beats:
    """Runs beats. Part of a beat gets its outputs at once, as if the rest of it were 0.

    Its samples are kept, and the state moves on only when a later call has brought the rest. The
    words that came within that beat wait for the next one. Only a beat's first output can depend on
    a later sample: the second, through the coefficients' rounding, if both end gains are exact.
    """

    def __init__(self, channels: AnyChannels, beat: int) -> None:
        self._channels, self._beat = channels, beat
        self._held: Integers | None = None
        self._waiting: dict[int, int] = {}
        self.saturated = False

    def tune(self, word: int, channel: int = EVERY_CHANNEL) -> None:
        if channel == EVERY_CHANNEL:
            self._waiting.clear()
        self._waiting[channel] = word

    def clear(self) -> None:
        self._channels.clear()
        self._held = None

    def run(
        self, samples: Integers, starts: Integers, words: Words, targets: Integers | None = None
    ) -> Integers:
        """Filter `samples`, of shape (samples, channels, lanes). `starts` never descends.

        `words[i]` governs the beats that start at `starts[i]` or later, in `targets[i]` or in all.
        """
        x = samples if self._held is None else np.concatenate([self._held, samples])
        beat, held, waiting = self._beat, len(x) - len(samples), self._waiting
        aimed = np.full(len(starts), EVERY_CHANNEL) if targets is None else targets
        if waiting:
            starts = np.concatenate([np.zeros(len(waiting), np.int64), starts])
            words = np.concatenate([word_array([*waiting.values()]), words])
            aimed = np.concatenate([[*waiting], aimed])
        starts, whole = -(-(starts + held) // beat), len(x) // beat
        due = int(np.searchsorted(starts, whole, side="right"))
        y = self._beats(self._channels, x[: whole * beat], starts[:due], words[:due], aimed[:due])
        self.saturated |= self._channels.saturated
        self._held, self._waiting = x[whole * beat :].copy(), {}
        if len(self._held):
            padded = np.pad(self._held, [(0, beat - len(self._held)), (0, 0), (0, 0)])
            rest = self._beats(self._channels.forked(), padded, starts[:0], words[:0], aimed[:0])
            y = np.concatenate([y, rest])
        for word, channel in zip(words[due:].tolist(), aimed[due:].tolist(), strict=True):
            self.tune(word, channel)
        return y[held : len(x)]

    def _beats(
        self,
        channels: AnyChannels,
        x: Integers,
        starts: Integers,
        words: Words,
        targets: Integers,
    ) -> Integers:
        """Run whole beats. A step of the graph takes one beat of one channel."""
        beat, steps, (count, lanes) = self._beat, len(x) // self._beat, x.shape[1:]
        x = x.reshape(steps, beat, count, lanes).swapaxes(1, 2).reshape(steps, count, beat * lanes)
        if isinstance(channels, Channels | SeparateChannels):
            y = channels.run(x, starts, words, targets)
        else:
            y = channels.run(x[:, 0], starts, words)[:, None]
        lanes = y.shape[2] // beat
        y = y.reshape(steps, count, beat, lanes).swapaxes(1, 2)
        return y.reshape(steps * beat, count, lanes)
