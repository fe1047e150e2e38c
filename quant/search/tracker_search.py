"""Designs a tracker for a field, and measures how soon it locks. Nothing here is proved.

The slower a tracker is, the less noise moves its code. So the search takes the slowest that locks
in the time asked for.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import signal

from iirforge.model.tuning.register import Field
from iirforge.quant.analysis.certificate import Check
from iirforge.quant.fixed.compiled_source import CompiledSource
from iirforge.quant.fixed.formats import FixedFormat
from iirforge.quant.fixed.tracker import Listener, Tracker

MOST_SAMPLES = 1 << 21
"""A tracker may take so many samples to lock, since a build has to simulate them."""
_MOST_BITS = 24
_LEVELS_DB, _NOISE_DB, _LEAST_LSB = (-6, -40), 20, 16
_PLACES = (1, 0, 0.1, 0.9, 0.3, 0.5, 0.7)
"""The tones lie at these shares of the range, and each is sought from the far end."""
_SHARE_OF_WIDTH = 1 / 40
_WIDE = 2.5
"""Over a range of more than this ratio, noise can add crossings to the lowest tones."""
_PLACED_TO, _FEWEST_HALVINGS = 1024, 4
"""A crossing is placed to one part in so many of a cycle, if the cycle has samples enough."""


@dataclass(frozen=True)
class TrackerSearch:
    """The tracker moves `field`, the centre of a filter of that `q`, by samples of so many `bits`.

    The filter gets its codes up to `lag` samples late.
    """

    field: Field
    q: float
    sample_rate: float
    bits: int
    lag: int = 0

    def _tolerance(self, cycles: float) -> float:
        """A code is locked within this much of a tone. Both are in cycles a sample."""
        low, high = self.field.values
        return max(_SHARE_OF_WIDTH * cycles / self.q, 2 * (high - low) / self.field.highest)

    @property
    def _levels(self) -> list[float]:
        """The tones' amplitudes in LSB. No tone is tried that is lost in the input's own steps."""
        return [max(10 ** (db / 20) * 2 ** (self.bits - 1), _LEAST_LSB) for db in _LEVELS_DB]

    def fastest(self) -> Tracker:
        """Design all but the loop, which is left as fast as it can be with one error a crossing."""
        low, high = self.field.values
        wanted = max(math.ceil(math.log2(_PLACED_TO * high)), 0)
        # A crossing takes a sample for each halving, and three more.
        cycles = 1 << max(math.ceil(math.log2((min(wanted, _FEWEST_HALVINGS) + 3) * high)), 0)
        leak = math.ceil(math.log2(cycles / low))
        return Tracker(
            self.field.name,
            self._listener(),
            halvings=min(wanted, math.floor(cycles / high) - 3),
            longest=math.ceil((cycles + 0.5) / low) + 1,
            still=math.ceil(0.6 / low) + 1,
            leak=leak,
            gain=leak + 2,
            cycles=cycles,
            fading=math.ceil(math.log2(4 / low)) * (high > _WIDE * low),
        )

    def slowest(self, seconds: float) -> tuple[Tracker, Check] | None:
        """Find the slowest tracker that is seen to lock in that time, and its check."""
        samples = math.floor(seconds * self.sample_rate)
        for tracker in self._ladder(samples):
            if (taken := self._locking(tracker, samples)) is not None:
                return tracker, self._check(taken / self.sample_rate, seconds)
        return None

    def _ladder(self, samples: int) -> Iterator[Tracker]:
        fastest = self.fastest()
        for leak in range((samples // 8).bit_length() - 1, fastest.leak - 1, -1):
            yield from (replace(fastest, leak=leak, gain=leak + more) for more in (2, 1))

    def _listener(self) -> Listener:
        """Make each section as wide as the range or more, and centre it to a tenth of that."""
        low, high = np.pi * np.array(self.field.values)
        width = math.tan(high - low)
        damping = max(math.floor(-math.log2(0.9 * 2 * width / (1 + width))), 0)
        b, centre = 2.0**-damping, math.acos(math.cos(high + low) / math.cos(high - low))
        rest, digits = (2 - b) * (1 - math.cos(centre)), list[tuple[int, int]]()
        slack = 0.1 * min(b, math.sin(centre)) * (2 - b) * math.sin(centre)
        while abs(rest) > slack or not digits:
            sign, shift = int(math.copysign(1, rest)), -math.floor(math.log2(abs(rest) / 0.75))
            digits.append((sign, shift))
            rest -= sign * 2.0**-shift
        a = sum(sign * 2.0**-shift for sign, shift in digits)

        poles, peaks = [1, a + b - 2, 1 - b], []
        v = signal.unit_impulse(math.ceil(20 / (1 - abs(np.roots(poles)).max())) + 4)
        for _ in range(2):
            w, v = signal.lfilter([a * b], poles, v), signal.lfilter([b, -b], poles, v)
            peaks.append((abs(v).sum(), abs(w).sum()))
        bits = min(self.bits, _MOST_BITS)
        # Truncation then moves the output by a fraction of the input's step.
        fractions = damping + 3, max(math.ceil(-math.log2(a)), damping) + 4
        own, other = (
            FixedFormat(bits + math.ceil(math.log2(1.05 * peak)) + frac_bits, frac_bits)
            for peak, frac_bits in zip(np.max(peaks, axis=0), fractions, strict=True)
        )
        return Listener(self.bits - bits, damping, tuple(digits), own, other, int(bits >= 12))

    def _locking(self, tracker: Tracker, samples: int) -> int | None:
        """Count the samples after which every tone stays locked, unless they are too many."""
        source = CompiledSource(tracker.recurrence(self.field, self.bits), restarts=True)
        rng, times, worst = np.random.default_rng(0), np.arange(3 * samples // 2), 0
        for place in _PLACES:
            cycles = float(self.field.value(place * self.field.highest))
            tone = np.sin(2 * np.pi * (cycles * times + rng.random()))
            tone += rng.normal(0, 10 ** (-_NOISE_DB / 20) / math.sqrt(2), len(times))
            start = np.full(len(times), self.field.highest * (place < 0.5))
            for level in self._levels:
                codes = source(source.state(), start, np.rint(level * tone), times == 0)
                astray = np.flatnonzero(
                    abs(self.field.value(codes) - cycles) > self._tolerance(cycles)
                )
                if (worst := max(worst, int(astray.max(initial=-1)) + 1 + self.lag)) > samples:
                    return None
        return worst

    def _check(self, taken: float, seconds: float) -> Check:
        loud, quiet = (20 * math.log10(level / 2 ** (self.bits - 1)) for level in self._levels)
        least, most = (self._tolerance(end) * self.sample_rate for end in self.field.values)
        coverage = (
            f"to within {least:.3g} Hz at the bottom of the range and {most:.3g} Hz at the top, on "
            f"{len(_PLACES)} tones, each from the far end, at {loud:.0f} and {quiet:.0f} dBFS with "
            f"noise {_NOISE_DB} dB down"
        )
        return Check("locking", taken, seconds, "s", False, 0, False, coverage, unproved=True)
