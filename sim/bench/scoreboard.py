"""Judges the harness's log against the model.

The log says in which clock each sample and word was accepted. That alone fixes every output, so
nothing here assumes a latency.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from iirforge.hdl.rtl.addresses import DATA_BYTES, Control, Status
from iirforge.hdl.schedule.devices import FEW_CHANNELS
from iirforge.model.arrays import Integers
from iirforge.model.sfg.graph import INPUT, OUTPUT, Graph
from iirforge.quant.design import Design
from iirforge.sim.bench.program import (
    Action,
    BenchProgram,
    BenchTarget,
    Event,
    Fault,
    Records,
    jitter,
    latency_limit,
)
from iirforge.sim.bitexact.moving_channel import MovingChannel, OneChannel
from iirforge.sim.bitexact.span_channel import channel_maker
from iirforge.sim.bitexact.weights import Words, word_array

FAULTS = {
    Fault.UNKNOWN: "an output port is X or Z after reset",
    Fault.NOT_HELD: "the output changed or was withdrawn while stalled",
    Fault.EXTRA_OUTPUT: "the core offered an output for which it had no input",
    Fault.NO_OUTPUT: "the core hangs: a sample went in and its output never came",
    Fault.SAMPLE_REFUSED: "the core hangs: it does not accept the next sample",
    Fault.WORD_REFUSED: "the core hangs: it does not accept the tuning word",
    Fault.CONTROL: "the bus gave a wrong response, or gave one in the wrong clock",
    Fault.VALID_IN_RESET: "a valid output is not low during reset",
    Fault.NOT_KEPT: "m_axis_tkeep is not all ones",
    Fault.WORD_LATE: "a tuning word waited longer than the core states",
}
HANGS = (Fault.NO_OUTPUT, Fault.SAMPLE_REFUSED, Fault.WORD_REFUSED)
SIDEBAND = ("last", "user")


@dataclass(frozen=True)
class Failure:
    """What went wrong, and the clocks from its likely cause to its effect, if they are known."""

    message: str
    clocks: tuple[int, int] | None = None


@dataclass
class Score:
    """Totals so far, and the earliest failure."""

    samples: int = 0
    outputs: int = 0
    retunes: int = 0
    resets: int = 0
    stalls: int = 0
    mismatches: int = 0
    failure: Failure | None = None


def judge(design: Design, program: BenchProgram, events: Records, score: Score) -> None:
    """Add one round, which began with a reset, to `score`."""
    log = _Log(design, program, events, score.samples)
    failures = [*log.mismatches(), *log.flags(), *log.faults(), *log.rates()]
    score.samples += len(log.accepted)
    score.outputs += len(log.at(Event.OUTPUT))
    score.retunes += len(log.written(BenchTarget.TUNE))
    # A reset of several clocks is logged in each of them.
    score.resets += int(np.count_nonzero(np.diff(log.clock[log.at(Event.RESET)], prepend=-9) > 1))
    score.stalls += log.stalls()
    score.mismatches += len(log.wrong)
    score.failure = min(failures, key=lambda failure: (failure.clocks or (0, 0))[1], default=None)


def _merged(first: int, words: Words, skipped: Integers) -> Words:
    """List the register's value at `first` and after each write. A skipped byte is unchanged."""
    history = np.append(word_array([first]), words)
    for i in np.flatnonzero(skipped):
        old, new = int(history[i]), int(history[i + 1])
        places = range(max(old, new).bit_length() // 8 + 1)
        kept = sum(255 << 8 * n for n in places if skipped[i] >> n % DATA_BYTES & 1)
        history[i + 1] = old & kept | new & ~kept
    return history


def _lasts(graph: Graph, lasts: Integers) -> Integers:
    """Carry one channel's TLAST over the seams: to a step if any of its samples has it, and to the
    last of the samples that a step gives.
    """
    for seam in graph.seams:
        steps = lasts[: len(lasts) // seam.down * seam.down].reshape(-1, seam.down).max(axis=1)
        lasts = np.pad(steps[:, None], [(0, 0), (seam.up - 1, 0)]).ravel()
    return lasts


def _shown(lanes: Integers) -> str:
    return str(lanes[0] if len(lanes) == 1 else tuple(lanes.tolist()))


class _Log:
    """Replays a log. Arrays of samples have an entry for each accepted; positions index events."""

    def __init__(self, design: Design, program: BenchProgram, events: Records, before: int) -> None:
        self._design, self._program, self._before = design, program, before
        self._kind = events["kind"].copy()
        self._value = events["value"].astype(np.int64)
        self._id = events["channel"].astype(np.int64)
        self._events = events
        self.clock = events["clock"].astype(np.int64)
        self.accepted, self._outputs = self.at(Event.SAMPLE), self.at(Event.OUTPUT)
        self._step = self._value[self.accepted]
        self._channel = self._clamped(program.steps["channel"][self._step])
        lanes = len(design.lanes(OUTPUT))
        self._find_outputs()
        self._expected = np.zeros((len(self._cause), lanes), np.int64)
        self._got = self._value[self._outputs[:, None] + np.arange(lanes)]
        self._word = np.zeros(len(self.accepted), program.words.dtype)
        self._flags: dict[int, bool] = {}
        self._tracked: dict[int, tuple[int, int]] = {}
        self._replay()

        # A reset discards the samples in flight; from there, outputs answer inputs in order.
        resets = self.at(Event.RESET)
        owed = self._firsts[np.searchsorted(self.accepted, resets)]
        lost = owed - np.searchsorted(self._outputs, resets)
        self._rows = (
            np.arange(len(self._outputs)) + lost[np.searchsorted(resets, self._outputs) - 1]
        )
        self._answered = self._cause[self._rows]
        wrong = (self._got != self._expected[self._rows]).any(axis=1)
        wrong |= self._id[self._outputs] != self._channel[self._answered]
        for column, marks in self._marks.items():
            wrong |= events[column][self._outputs] != marks[self._rows]
        self.wrong = np.flatnonzero(wrong)

    def at(self, kind: Event) -> Integers:
        return np.flatnonzero(self._kind == kind)

    def written(self, target: BenchTarget, flag: int = 0) -> Integers:
        """The writes to `target`; with a `flag` of its lowest byte, those that set it."""
        positions = self.at(Event.WORD)
        positions = positions[self._program.steps["target"][self._value[positions]] == target]
        if not flag:
            return positions
        steps = self._value[positions]
        strobed = self._program.steps["skipped"][steps] & 1 == 0
        return positions[strobed & (self._program.words[steps] & int(flag) != 0)]

    def _clamped(self, ids: Integers) -> Integers:
        return np.minimum(ids.astype(np.int64), self._design.hardware.channels - 1)

    def _find_outputs(self) -> None:
        """Find the sample that is the `_cause` of each output, and the `_marks` that it must have.

        `_firsts` has each sample's first output, and then the number of all.
        """
        graph, steps = self._design.arithmetic.graph, self._program.steps[self._step]
        counts = np.ones(len(steps), np.int64)
        runs = self._runs() if graph.seams else []
        for run in runs:
            counts[run] = np.diff(graph.outputs_after(np.arange(len(run) + 1)))
        self._firsts = np.append(0, np.cumsum(counts))
        self._cause = np.repeat(np.arange(len(steps)), counts)
        self._marks = {column: steps[column][self._cause] for column in SIDEBAND}
        for run in runs:
            self._marks["last"][self._owed(run)] = _lasts(graph, steps["last"][run])

    def _runs(self) -> list[Integers]:
        """Group the samples by their channel, and by the reset or the clear that they follow."""
        restarts = np.union1d(
            self.at(Event.RESET), self.written(BenchTarget.CONTROL, Control.CLEAR)
        )
        keys = (
            np.searchsorted(restarts, self.accepted) * self._design.hardware.channels
            + self._channel
        )
        order = np.argsort(keys, kind="stable")
        return np.split(order, np.flatnonzero(np.diff(keys[order])) + 1)

    def _owed(self, samples: Integers) -> Integers:
        """List the outputs that `samples` complete."""
        firsts = self._firsts[samples]
        counts = self._firsts[samples + 1] - firsts
        return np.repeat(firsts - np.cumsum(counts) + counts, counts) + np.arange(counts.sum())

    def _replay(self) -> None:
        """Run the model over the log, stopping at each reset, clear and use of `saturated`.

        The stimuli lower that flag only in an empty core, so its timing does not matter either.
        """
        hardware, program = self._design.hardware, self._program
        given, result = self._design.coding(INPUT), self._design.coding(OUTPUT)
        # The core ignores the bits that pad a sample to whole bytes.
        codes = program.steps["sample"][self._step].astype(np.int64) - given.lowest
        x = given.decode(codes % (1 << given.bits) + given.lowest)
        tuned = self.written(BenchTarget.TUNE)
        words = program.words[self._value[tuned]]
        skipped = program.steps["skipped"][self._value[tuned]]
        targets = self._clamped(program.steps["word_channel"][self._value[tuned]])
        owners = self._channel
        if not hardware.per_channel_tuning:
            owners, targets = 0 * owners, 0 * targets
        clears = set(self.written(BenchTarget.CONTROL, Control.CLEAR))
        lowerings = set(self.written(BenchTarget.STATUS, Status.SATURATED))
        stops = sorted({*self.at(Event.RESET), *self.at(Event.SATURATED), *clears, *lowerings})
        channels = defaultdict[int, OneChannel](channel_maker(self._design.arithmetic))
        registers: dict[int, int] = defaultdict(lambda: self._design.arithmetic.register.reset)
        # A channel is given a word only if one was written, since that restarts a tracker.
        writes, seen = Counter[int](), Counter[int]()
        latest = 0, self._design.arithmetic.register.reset
        for start, end in pairwise([*stops, len(self._kind)]):
            if self._kind[start] == Event.RESET:
                for each in (channels, registers, writes, seen):
                    each.clear()
                latest = 0, self._design.arithmetic.register.reset
            elif start in clears:
                for channel in channels.values():
                    channel.clear()
            elif start in lowerings:
                for channel in channels.values():
                    channel.saturated = False
            else:
                self._flags[start] = any(channel.saturated for channel in channels.values())
                self._tracked[start] = latest
            samples = np.arange(*np.searchsorted(self.accepted, [start, end]))
            retunes = np.arange(*np.searchsorted(tuned, [start, end]))
            for register in np.union1d(owners[samples], targets[retunes]).tolist():
                own, governed = (
                    retunes[targets[retunes] == register],
                    samples[owners[samples] == register],
                )
                history = _merged(registers[register], words[own], skipped[own])
                registers[register] = int(history[-1])
                self._word[governed] = history[np.searchsorted(tuned[own], self.accepted[governed])]
                for number in np.unique(self._channel[governed]).tolist():
                    mine, channel = governed[self._channel[governed] == number], channels[number]
                    if seen[number] != writes[register]:
                        channel.tune(int(history[0]))
                    seen[number] = writes[register] + len(own)
                    y = channel.run(
                        x[mine], np.searchsorted(self.accepted[mine], tuned[own]), history[1:]
                    )
                    channel.saturated |= result.clips(y)
                    rows = result.encode(y).reshape(-1, self._expected.shape[1])
                    self._expected[self._owed(mine)] = rows
                    if isinstance(channel, MovingChannel) and mine[-1] == samples[-1]:
                        latest = number, channel.word
                writes[register] += len(own)

    def stalls(self) -> int:
        """The pauses made on either stream, up to the last sample that the core accepted."""
        steps = self._program.steps[: self._step.max(initial=0)]
        steps = steps[steps["action"] & (Action.RESET | Action.DRAIN | Action.WITHDRAW) == 0]
        holds = 0 if self._design.hardware.handshake == "none" else np.count_nonzero(steps["hold"])
        return int(np.count_nonzero(steps["gap"]) + holds)

    def mismatches(self) -> Iterator[Failure]:
        for output in self.wrong[:1]:
            position, sample = self._outputs[output], self._answered[output]
            row = self._rows[output]
            got, wanted = _shown(self._got[output]), _shown(self._expected[row])
            facts = [self._program.scene(self._step[sample]).name]
            if self._design.hardware.channels > 1:
                facts.append(f"channel {self._channel[sample]}")
                if self._id[position] != self._channel[sample]:
                    got = f"{got} on channel {self._id[position]}"
            for column in SIDEBAND:
                had, sent = self._events[column][position], self._marks[column][row]
                if had != sent:
                    got, wanted = f"{got} with t{column} {had}", f"{wanted} with t{column} {sent}"
            if self._design.arithmetic.register.fields:
                facts.append(f"word {self._word[sample]}")
            yield Failure(
                f"mismatch at sample {self._before + sample} ({', '.join(facts)}): "
                f"the core gave {got}, the model {wanted}",
                (int(self.clock[self.accepted[sample]]), int(self.clock[position])),
            )

    def flags(self) -> Iterator[Failure]:
        for position, wanted in self._flags.items():
            if (got := self._value[position]) != wanted:
                what = f"the saturated port is {got}, but the model says {int(wanted)}"
                yield self._failure(what, position)
        for position in self.at(Event.TRACKED):
            channel, word = self._tracked[position - 1]
            if (self._id[position], self._value[position]) != (channel, word % 2**63):
                what = (
                    f"the tracked port is {self._value[position]} on channel {self._id[position]}, "
                    f"but the model says {word} on channel {channel}"
                )
                yield self._failure(what, position)

    def faults(self) -> Iterator[Failure]:
        for position in self.at(Event.FAULT):
            fault = Fault(self._value[position])
            failure = self._failure(FAULTS[fault], position)
            if fault in HANGS:
                last = int(self.clock[position - 1])
                failure = Failure(failure.message, (last, last + latency_limit(self._design)))
            yield failure

    def rates(self) -> Iterator[Failure]:
        """Check that the quickest half of each paced scene keeps the rate, whatever its start."""
        hardware, program = self._design.hardware, self._program
        steps, graph = self._step[self._answered], self._design.arithmetic.graph
        together, ratio = hardware.channels * math.prod(s.up for s in graph.seams), graph.ratio
        for scene, end in zip(program.scenes, program.ends, strict=True):
            if not scene.paced:
                continue
            ends = [end - len(scene.steps), end]
            clocks = self.clock[self._outputs[slice(*np.searchsorted(steps, ends))]]
            span = len(clocks) // (2 * together) * together
            if hardware.channels > FEW_CHANNELS and ratio == 1:
                span = span or len(clocks) // 2
            first, last = np.searchsorted(self._step, ends)
            if span < 2 or len(clocks) < self._firsts[last] - self._firsts[first]:
                continue
            taken, allowed = (
                int(np.min(clocks[span:] - clocks[:-span])),
                span / ratio * hardware.interval,
            )
            if taken > allowed + jitter(self._design):
                yield Failure(
                    f"the core is too slow ({scene.name}): {span / ratio} samples took {taken} "
                    f"clocks, and {hardware.interval} a sample allows {allowed}",
                    (int(clocks[0]), int(clocks[span])),
                )

    def _failure(self, what: str, position: int) -> Failure:
        clock = int(self.clock[position])
        count = int(np.searchsorted(self.accepted, position))
        if count == 0:
            return Failure(f"before sample {self._before}: {what}", (clock, clock))
        scene = self._program.scene(self._step[count - 1]).name
        since = int(self.clock[self.accepted[count - 1]])
        return Failure(f"after sample {self._before + count - 1} ({scene}): {what}", (since, clock))
