"""What the bench plays: scenes that share a budget of samples, all drawn from one seed.

- Impulses, steps, tones, full-scale noise, and silence after a burst.
- For each node, the worst input at a fixed word.
- Attacks by retuning: words that repeat at a resonance, a jump under a tone, a greedy choice of
  word at each sample, and for each node that can saturate, the worst input and words found
  together. The core must match the model through them. Whether they pass a bound is a question for
  `iirforge study`.
- Words in every segment of the tuning law, words out of range, and a new word on every sample.
- Where words wait: samples all through the wait, and words that are repeated, changed, withdrawn or
  cut short by a reset.
- Random stalls on both streams, channels in any order, and resets with samples in flight. With
  `handshake = "none"`, only the input pauses.
- Random TLAST and TUSER, random bits in the padding of a sample, and words too wide for the
  register.
- On the bus: clears with samples in flight, writes with any byte strobes, and reads all the while.
  It saturates the output if it can, makes the writes that must leave `saturated` high, then lowers
  it.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from iirforge.hdl.rtl.addresses import AddressMap
from iirforge.model.arrays import Integers
from iirforge.model.sfg.graph import INPUT, OUTPUT
from iirforge.model.tuning.register import Field
from iirforge.quant.design import Design
from iirforge.quant.fixed.formats import Overflow
from iirforge.sim.bench.ids import Ids
from iirforge.sim.bench.loaded_words import tamed
from iirforge.sim.bench.port_stimuli import (
    flag_writes,
    for_the_ports,
    with_odd_writes,
    with_strobes_and_clears,
)
from iirforge.sim.bench.program import (
    Action,
    BenchProgram,
    Scene,
    Sink,
    latency_limit,
    settling,
    step_type,
    word_clocks,
)
from iirforge.sim.bench.retuning_attacks import attacks
from iirforge.sim.bench.rotation import on_every_channel
from iirforge.sim.bench.slow_words import with_slow_words
from iirforge.sim.bitexact.weights import Words
from iirforge.sim.bitexact.worst_case import full_scale, influences, worst_case_input

Scenes = Iterator[Scene]

ROUND = 500_000
"""The samples of one program. A longer run plays several, which keeps its memory flat."""
FEWEST_OUTPUTS = 200
"""Where the rate falls, a program needs inputs for so many outputs, or no scene would give any."""


def programs(design: Design, samples: int, seed: int) -> Iterator[BenchProgram]:
    """Programs that between them have the core accept exactly `samples` samples."""
    rng = np.random.default_rng(seed)
    ratio = float(design.arithmetic.graph.ratio)
    rounds = math.ceil(samples / max(ROUND / max(ratio, 1), FEWEST_OUTPUTS / ratio))
    for index in range(rounds):
        yield for_the_ports(_Author(design, rng).program((samples + index) // rounds), design, rng)


def _split(total: int, parts: int) -> list[int]:
    """`total` in nearly equal parts, none of them empty."""
    return [size for i in range(parts) if (size := (total + parts - 1 - i) // parts)]


class _Author:
    """Writes scenes. Each public method but `program` stays within the samples it is given."""

    def __init__(self, design: Design, rng: np.random.Generator) -> None:
        self._design, self._rng = design, rng
        self._arithmetic, self._hardware = design.arithmetic, design.hardware
        self._register = design.arithmetic.register
        self._data = design.arithmetic.formats[INPUT]
        self._lanes = design.arithmetic.graph.input_lanes
        self._step = step_type(self._lanes)
        self._word_type = np.int64 if self._register.bits < 63 else object
        self._word_clocks, self._ids = word_clocks(design), Ids(design.hardware, rng)
        self._settling = settling(design)
        self._stride = math.ceil(1 / design.arithmetic.graph.ratio)
        """So many inputs give an output."""

    def program(self, samples: int) -> BenchProgram:
        shares: list[tuple[Callable[[int], Scenes], float]] = [
            (self.impulses_and_steps, 0.06),
            (self.full_rate, 0.12),
            (self.tones, 0.06),
            (self.silence, 0.06),
            (self.worst_cases, 0.16),
            (self.retuning, 0.13),
            (self.every_segment, 0.20),
            (self.resets, 0.06),
            (self.lowered_flag, 0.04),
            (self.bus_writes, 0.05),
        ]
        if self._arithmetic.in_spans:
            # The attacks are made for a graph that has one rate, and is linear.
            shares[4:6] = [(self.square_waves, 0.16), (self.long_traffic, 0.13)]
        if self._word_clocks > 1:
            shares = [*((write, 0.6 * share) for write, share in shares), (self.slow_words, 0.35)]
        if self._arithmetic.motion:
            shares = [*((write, 0.6 * share) for write, share in shares), (self.moving_words, 0.35)]
        scenes = [self._reset(), self._drain()]
        rotation, channels = self._hardware.rotation, self._hardware.channels
        if turns := rotation * min(2 * channels + 1, samples // 2):
            scenes += [self._samples("every channel in turn", self._noise(turns)), self._drain()]
        mixed = (self.full_rate, self.resets, self.long_traffic, self.slow_words)
        for write, share in shares:
            count = int(share * (samples - turns))
            spread = rotation and write not in mixed
            scenes += on_every_channel(write, count, channels) if spread else write(count)
        scenes += self.traffic(samples - sum(scene.samples for scene in scenes))
        # The long wait at the end gives an output that has no input the time to appear.
        return BenchProgram([*scenes, self._drain(latency_limit(self._design))])

    def impulses_and_steps(self, samples: int) -> Scenes:
        """Yield impulses and steps. The first has no word, so it shows the tuning after reset."""
        for i, length in enumerate(_split(samples, 8 if samples > 200 else 2)):
            level = self._data.lowest if i & 2 else self._data.highest
            x = np.full(length, level >> (i >> 2))
            x[1:] *= i & 1
            yield from self._directed(
                "a step" if i & 1 else "an impulse", x, self._words(min(i, 1))
            )

    def tones(self, samples: int) -> Scenes:
        for length in _split(samples, 1 + min(samples // 100, 7)):
            cycles = np.geomspace(min(2 / length, 0.01), 0.5, 1000)[self._rng.integers(1000)]
            phases = np.arange(length)[:, None] * cycles + np.arange(self._lanes) / 4
            x = np.sin(2 * np.pi * phases) * 0.99 * self._data.highest
            yield from self._directed("a tone", x.astype(np.int64), self._words(1))

    def silence(self, samples: int) -> Scenes:
        for length in _split(samples, 2 if samples > 200 else 1):
            x = self._noise(length)
            x[length // 8 + 1 :] = 0
            yield from self._directed("silence after a burst", x, self._words(1))

    def worst_cases(self, samples: int) -> Scenes:
        """Yield worst-case inputs, in both signs, for the output and as many nodes as fit."""
        bounds = self._design.certificate.bounds
        others = [name for name in self._rng.permutation(list(bounds)) if name != OUTPUT]
        others.sort(key=lambda n: self._arithmetic.formats[n].overflow is not Overflow.SATURATE)
        nodes = [OUTPUT, *others[: samples // 64]]
        for i, node in enumerate(nodes):
            if (longest := samples // (2 * min(len(nodes) - i, 8 if i else 3))) == 0:
                continue
            word = bounds[node].word
            x = worst_case_input(self._arithmetic, node, word, longest, shortfall=0.01)
            words = np.array([word], self._word_type)
            for signed in (x, ~x):
                yield from self._directed(f"the worst case for {node}", signed, words)
            samples -= 2 * len(x)

    def square_waves(self, samples: int) -> Scenes:
        """Yield full-scale square waves, of periods that fill the nodes at each of the rates."""
        for length in _split(samples, 1 + min(samples // (40 * self._stride), 11)):
            half = 2.0 ** self._rng.uniform(0, math.log2(8 * self._stride))
            high = (np.arange(length) / half).astype(np.int64) % 2
            x = np.where(high, self._data.highest, self._data.lowest)
            yield from self._directed("a square wave", x, self._words(1))

    def long_traffic(self, samples: int) -> Scenes:
        """Yield traffic in which each channel has samples enough for several outputs."""
        for length in _split(samples, 1 + min(samples // (40 * self._stride), 7)):
            yield self._traffic("a long run of stalls and retunes", length, 4 * self._stride)

    def retuning(self, samples: int) -> Scenes:
        for attack in attacks(self._arithmetic, samples, self._rng):
            yield from self._directed(attack.name, attack.samples, attack.words)

    def every_segment(self, samples: int) -> Scenes:
        """Yield noise under each part of the law, shuffled so that a slow filter too has state."""
        if not self._register.fields or samples < 2:
            return
        most = max(samples // (2 * self._stride), 1)
        codes = {field.name: self._cover(field, most) for field in self._register.fields}
        count = max(map(len, codes.values()))
        words = self._pack(
            {n: self._rng.permutation(np.resize(c, count)) for n, c in codes.items()}
        )
        dwell = min(samples // count, 8 * self._stride)
        stops = samples // dwell
        scene = self._retuned(
            "a sweep of the tuning law",
            self._noise(stops * dwell),
            np.arange(stops) * dwell,
            np.resize(words, stops),
        )
        yield from (self._reset(), scene, self._drain())

    def full_rate(self, samples: int) -> Scenes:
        """Yield noise at full rate. Channels take turns, as the rate is promised for that."""
        for retuned, length in enumerate(_split(samples, 2)):
            busy = retuned and bool(self._register.fields)
            every = self._word_spacing()
            words = " with a new word on every sample" if every == 1 else " with a busy bus"
            words = " with words that wait" if self._word_clocks > 1 else words
            name = "full-scale noise" + words * busy
            scene = self._samples(name, self._noise(length))
            scene.steps["channel"] = np.arange(length) % self._hardware.channels
            if busy:
                scene.steps["action"][::every] = Action.SAMPLE | Action.WORD
                scene.steps["word_channel"] = scene.steps["channel"]
                scene.words[:] = self._words(length)
            yield from (replace(scene, paced=True), self._drain())

    def resets(self, samples: int) -> Scenes:
        """Resets with samples in flight and words half prepared; what follows shows any remnant."""
        for length in _split(samples, min(samples // (21 + 3 * self._stride) + 2, 200)):
            yield self._traffic("reset in mid-stream", length)
            yield self._reset()
            if self._rng.random() < 0.25:
                yield self._drain()

    def lowered_flag(self, samples: int) -> Scenes:
        """Saturate the output under the best of a few words, then lower the flag over the bus."""
        if self._hardware.control != "axi-lite" or samples < 1:
            return
        if self._arithmetic.in_spans:
            yield from self.square_waves(samples)
        else:
            yield from self._loudest(samples)
        for write in flag_writes(self._word_type, self._lanes):
            yield from (write, self._drain())

    def _loudest(self, samples: int) -> Scenes:
        tried = {self._design.certificate.bounds[OUTPUT].word, *self._words(16, wild=0.5).tolist()}
        schedules = [np.full(min(samples, 128), word, self._word_type) for word in sorted(tried)]
        weights = np.array([influences(self._arithmetic, words, OUTPUT) for words in schedules])
        best = np.abs(weights).reshape(len(weights), -1).sum(axis=1).argmax()
        x = ~full_scale(self._arithmetic, weights[best])
        yield from self._directed("lowering the saturated flag", x, schedules[best])

    def bus_writes(self, samples: int) -> Scenes:
        """Noise under each pattern of byte strobes, and around writes that clear or must not."""
        if self._hardware.control != "axi-lite" or samples < 2:
            return
        starts = np.arange(0, samples - 1 if self._register.fields else 0, 2)
        scene = self._retuned("", self._noise(samples), starts, self._words(len(starts)))
        yield from (self._reset(), with_strobes_and_clears(scene), self._drain())

    def slow_words(self, samples: int) -> Scenes:
        """Noise that goes on while words wait, and resets that fall in the wait."""
        span = -(-self._word_clocks // self._hardware.interval)
        for length in _split(samples, 1 + samples // (8 * span + 20 + 4 * self._stride)):
            scene = self._samples("words that wait", self._noise(length))
            yield with_slow_words(scene, self._design, self._ids.some(), self._words, self._rng)
            yield self._reset() if self._rng.random() < 0.5 else self._drain()

    def moving_words(self, samples: int) -> Scenes:
        """Yield whole glides from end to end of the law, and some that a new word cuts short.

        A tracker gets a tone to follow, which then stops; and one that is out of its range.
        """
        motion = self._arithmetic.motion
        assert motion
        if field := self._arithmetic.tracked:
            low, high = field.values
            for cycles, share in (self._rng.uniform(low, high), 0.7), (min(1.3 * high, 0.49), 0.3):
                length = int(share * samples) // (1 + bool(motion.glide))
                x = np.sin(2 * np.pi * cycles * np.arange(length)) * self._data.highest
                x[3 * length // 4 : 7 * length // 8] = 0
                if length:
                    yield from self._directed("a tone to track", x.astype(np.int64), self._words(1))
            samples //= 2
        if motion.glide and samples > 1:
            whole = motion.glide.steps + 3 * motion.stride
            lengths = np.resize([whole, whole, whole // 3 + 1, whole], samples)
            starts = np.append(0, np.cumsum(lengths))
            starts, words = starts[starts < samples], self._words(samples)
            ends = {f.name: np.array([f.highest, f.lowest]) for f in self._register.fields}
            words[:2] = self._pack(ends)
            scene = self._retuned("glides", self._noise(samples), starts, words[: len(starts)])
            yield from (self._reset(), scene, self._drain())

    def traffic(self, samples: int) -> Scenes:
        steps = samples // math.isqrt(self._stride)
        for length in _split(samples, min(steps // 40 + 1, 2 + steps // 200, 400)):
            yield self._traffic("random stalls and retunes", length)
            if self._rng.random() < 0.3:
                yield self._drain()
                if self._rng.random() < 0.5:
                    yield self._reset()

    def _word_spacing(self) -> int:
        """The samples that pass at full rate while one word is written."""
        clocks = self._word_clocks
        if self._hardware.control == "axi-lite":
            # Each write may wait for a read, and takes a clock more if words wait.
            layout = AddressMap.of(self._design)
            clocks += (2 * layout.access_clocks + (clocks > 1)) * layout.parts - 1
        return math.ceil(clocks / self._hardware.interval)

    def _traffic(self, name: str, length: int, calm: int = 1) -> Scene:
        """Noise on any channel, with words before, beside and between samples, and stalls.

        Words come `calm` times less often than usual, and long stalls last so many times longer.
        """
        rng = self._rng
        x = self._noise(length) >> rng.choice([0, 0, 1, 3, self._data.bits // 2])
        scene = self._samples(name, x)
        if self._register.fields:
            count = 2 + rng.binomial(length, rng.choice([0.01, 0.1, 0.5]) / max(calm, self._stride))
            places = np.repeat(rng.integers(1, length + 1, count), rng.choice([1, 1, 2, 3], count))
            steps = np.insert(scene.steps, places, np.zeros(1, self._step))
            alone = steps["action"] == 0
            steps["action"][alone] = Action.WORD
            beside = rng.integers(len(steps) // 2, len(steps), count)
            steps["action"][beside] |= np.uint8(Action.WORD)
            scene = Scene(name, steps, self._words(len(steps), wild=0.25))
        steps, ids = scene.steps, self._ids.some()
        for column in ("channel", "word_channel"):
            steps[column] = ids[rng.integers(len(ids), size=len(steps))]
        steps["gap"] = self._pauses(len(steps), rng.choice([0, 0.1, 0.5]))
        steps["hold"] = self._pauses(len(steps), rng.choice([0.05, 0.2, 0.5]))
        steps["sink"] = rng.choice(list(Sink))
        # One stall outlasts the pipeline, so that it backs up all the way to the input.
        if rng.random() < 0.5:
            stall = min(length, 32 * calm) * self._hardware.interval + 40
            steps["hold"][rng.integers(len(steps))] = stall
        return with_odd_writes(scene, self._design, rng)

    def _pauses(self, count: int, share: float) -> Integers:
        """Short and long pauses, ending at every phase of a folded core's schedule."""
        longest = self._rng.choice([3, 2 * self._hardware.interval + 3], count)
        return self._rng.integers(1, longest, endpoint=True) * (self._rng.random(count) < share)

    def _directed(self, name: str, x: Integers, words: Words) -> Scenes:
        """Play `x` from reset, with `words[i]` at sample i, so `saturated` reflects only `x`."""
        words = words if self._register.fields else words[:0]
        changes = np.flatnonzero(np.append(True, words[1:] != words[:-1])[: len(words)])
        yield from (self._reset(), self._retuned(name, x, changes, words[changes]), self._drain())

    def _retuned(self, name: str, x: Integers, starts: Integers, words: Words) -> Scene:
        """Make a scene on one channel, where each word is accepted before its first sample."""
        scene = self._samples(name, x)
        scene.steps["action"][starts] |= np.uint8(Action.FENCE)
        tune = np.zeros(1, self._step)
        tune["action"] = Action.WORD | Action.FENCE
        steps = np.insert(scene.steps, starts, tune)
        steps["channel"] = steps["word_channel"] = self._ids.one()
        return Scene(name, steps, np.insert(scene.words, starts, words))

    def _samples(self, name: str, x: Integers) -> Scene:
        """Make a scene of the samples `x`, which has a column for each lane or one for all."""
        steps = np.zeros(len(x), self._step)
        steps["action"], steps["sample"] = Action.SAMPLE, x if x.ndim > 1 else x[:, None]
        return Scene(name, steps, np.zeros(len(steps), self._word_type))

    def _reset(self) -> Scene:
        steps = self._samples("", self._noise(1)).steps
        offers = self._rng.integers(4 if self._register.fields else 2)
        steps["action"] = Action.RESET | (Action.SAMPLE | Action.WORD) & int(offers)
        steps["hold"] = self._rng.choice([1, 1, 1, 2, 5])
        steps["gap"] = self._pauses(1, 0.6)
        return Scene("reset", steps, self._words(1))

    def _drain(self, wait: int = 0) -> Scene:
        """Wait for every output, and longer: a folded core may update a state after that."""
        scene = self._samples("draining", np.zeros(1, np.int64))
        scene.steps["action"] = Action.DRAIN
        scene.steps["gap"] = max(wait, self._settling)
        return scene

    def _noise(self, count: int) -> Integers:
        shape = (count, self._lanes)
        return self._rng.integers(self._data.lowest, self._data.highest, shape, endpoint=True)

    def _words(self, count: int, wild: float = 0) -> Words:
        """Draw words, with the share `wild` of their codes at or past an end of their range."""
        codes = {}
        for field in self._register.fields:
            low, high, top = field.lowest, field.highest, (1 << field.bits) - 1
            ends = np.clip([0, low - 1, low, high, min(high + 1, top), top], 0, top)
            below = self._rng.integers(0, low, count, endpoint=True)
            above = self._rng.integers(high, top, count, endpoint=True)
            outside = self._rng.integers(3, size=count).choose(
                [below, above, self._rng.choice(ends, count)]
            )
            inside = self._rng.integers(low, high, count, endpoint=True)
            codes[field.name] = np.where(self._rng.random(count) < wild, outside, inside)
        return self._pack(codes) if codes else np.zeros(count, np.int64)

    def _cover(self, field: Field, most: int) -> Integers:
        """Pick up to `most` codes: one in each segment, both sides of each threshold, then any."""
        law, rng = self._arithmetic.law, self._rng
        sizes = [c.segment_bits for c in law.coefficients.values() if c.field == field.name]
        size = 1 << min(sizes, default=field.bits)
        segments = np.arange(field.lowest // size, field.highest // size + 1) * size
        # Far into a segment, its slope counts as well as its base.
        far = segments + rng.integers(size // 2, size, len(segments))
        edges = [field.lowest, field.highest]
        for scale in (scale for scale in law.scales if scale.field == field.name):
            edges += [code - side for code in scale.thresholds for side in (0, 1)]
        rest = field.lowest + rng.choice(field.count, min(field.count, most), replace=False)
        codes = np.concatenate([rng.permutation(far), edges, rest])
        codes = np.clip(codes, field.lowest, field.highest)
        return codes[np.sort(np.unique(codes, return_index=True)[1])][:most]

    def _pack(self, codes: dict[str, Integers]) -> Words:
        offsets, codes = self._register.offsets, tamed(self._register, codes, self._rng)
        shifted = [code.astype(self._word_type) << offsets[name] for name, code in codes.items()]
        return np.sum(shifted, axis=0)
