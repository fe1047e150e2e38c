"""This module runs the bit-exact model from one file to another, in constant memory."""

import copy
import math
from bisect import bisect_left
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import numpy as np

from iirforge.io import files, retunes
from iirforge.io.retunes import Rows
from iirforge.io.samples import file_types, recordings, scaling
from iirforge.io.samples.source import BLOCK, Options, SamplePort, Source, SourceRequest
from iirforge.model import progress
from iirforge.model.arrays import Integers
from iirforge.model.sfg.graph import INPUT, OUTPUT
from iirforge.quant.design import Design

_NO_RETUNES = np.empty((0, 2), np.int64)


def filter_file(
    design: Design,
    source: Path,
    target: Path,
    *,
    word: int | None,
    schedule: Path | None,
    options: Options,
) -> list[str]:
    """Write `target`, starting from the tuning `word`. Returns what the user should be told."""
    writer = file_types.writer(target)
    files.refuse_overwrite(recordings.members(target), recordings.members(source))
    with ExitStack() as stack:
        file = stack.enter_context(files.reading(source))
        request = SourceRequest(file, source, _port(design, INPUT), options)
        signal = _opened(request)
        rows: Iterator[Rows] = iter(())
        if schedule is not None:
            rows = retunes.read(stack.enter_context(files.reading(schedule)), schedule, design)
        scratch = stack.enter_context(files.replacing(target))
        signals = signal.columns // design.given.count
        like = _result(design, signal, signals)
        write = stack.enter_context(writer(scratch, target, _port(design, OUTPUT), like))
        bank = _Bank(design, signals, word, rows)
        for samples, share in scaling.codes(request, signal):
            for output in bank.outputs(samples):
                write(output)
            progress.report("Filtering", share)
        _check_length(request, signal, bank.done)
        notes = [*signal.notes, *_rate_notes(design, request, bank.done), *like.notes]
        if unused := bank.unused():
            notes.append(
                f"warning: {unused} row(s) of {schedule} had no effect, "
                f"since the last sample is {bank.done - 1}"
            )
    if bank.saturated:
        notes.append(
            "warning: the output saturated; scale the input down, or raise data.headroom_bits"
        )
    return notes


def _port(design: Design, node: str) -> SamplePort:
    rate = design.arithmetic.register.sample_rate if node == INPUT else design.output_rate
    return SamplePort(design.coding(node), design.hardware.channels, rate, design.parts(node))


def _result(design: Design, signal: Source, signals: int) -> Source:
    """Describe the output for its writer, which may add notes."""
    graph = design.arithmetic.graph
    shifts = any(stage.is_mixer for stage in design.stages)
    return replace(
        signal,
        columns=signals * design.result.count,
        length=signal.length and graph.outputs_after(signal.length),
        captures=recordings.carried(signal.captures, graph, shifted=shifts),
        notes=[],
    )


def _rate_notes(design: Design, request: SourceRequest, length: int) -> list[str]:
    """Say what the `length` inputs became, if the rate changes. Refuse too few for any output."""
    graph = design.arithmetic.graph
    if not graph.seams:
        return []
    if not (outputs := graph.outputs_after(length)):
        least = bisect_left(range(1 << 62), 1, key=graph.outputs_after)
        raise request.error(
            f"has {length} sample(s), and this core needs {least} for its first output: "
            "give it a longer file"
        )
    return [
        f"{length} samples at {request.port.sample_rate:.12g} Hz gave {outputs} at "
        f"{design.output_rate:.12g} Hz"
    ]


def _opened(request: SourceRequest) -> Source:
    signal = file_types.read(request)
    if not signal.columns or signal.length is not None:
        _check_length(request, signal, signal.length or 0)
    if request.port.parts.iq and not signal.paired:
        if signal.columns % 2:
            raise request.error(
                f"has {signal.columns} column(s) of real samples, but this core takes I/Q samples: "
                "give it a column of I and one of Q, a stereo WAV, a complex .npy or a SigMF "
                "recording; or build it without data.complex"
            )
        signal.flat = signal.columns == 2
        signal.notes.append(f"Took the columns of {request.path} for I and Q, in that order")
    signals = signal.columns // request.port.parts.count
    if (channels := request.port.channels) not in (1, signals):
        raise request.error(
            f"has {signals} channel(s), but the core has {channels}: "
            "give it a column for each, or choose them with --column"
        )
    return signal


def _check_length(request: SourceRequest, signal: Source, length: int) -> None:
    if not length or not signal.columns:
        raise request.error("has no samples")
    if length < signal.columns != request.port.columns and signal.full_scale is None:
        raise request.error(
            f"has {length} row(s) of {signal.columns} columns, and each column is a channel: "
            "transpose it, so that each row is one instant"
        )


class _Bank:
    """Runs a model for each column, or one for many channels, and applies the retunes."""

    def __init__(
        self, design: Design, columns: int, word: int | None, rows: Iterator[Rows]
    ) -> None:
        self._rows, self._pending = rows, next(rows, _NO_RETUNES)
        self._given, self._result = design.given, design.result
        self.done, self._growth = 0, math.ceil(design.arithmetic.graph.ratio)

        from iirforge.sim.bitexact.model import (
            Model,  # Late, so that a refusal does not wait for LLVM.
        )

        compiled = Model(design)
        self._models = [copy.copy(compiled) for _ in range(columns // design.hardware.channels)]
        for model in self._models:
            model.reset()  # Each gets a state of its own, and all share the machine code.
            if word is not None:
                model.tune(word)

    @property
    def saturated(self) -> bool:
        return any(model.saturated for model in self._models)

    def outputs(self, samples: Integers) -> Iterator[Integers]:
        """Yield the outputs of `samples` in blocks, none of them empty or much longer than that."""
        step = max(1, BLOCK // (self._growth * samples.shape[1]))
        for start in range(0, len(samples), step):
            if len(output := self._run(samples[start : start + step])):
                yield output

    def _run(self, samples: Integers) -> Integers:
        samples = self._given.joined(samples.reshape(len(samples), -1, self._given.count))
        parts, first, end = [], self.done, self.done + len(samples)
        while self.done < end:
            due = self._pending[: np.searchsorted(self._pending[:, 0], end)].copy()
            self._pending, stop = self._pending[len(due) :], end
            if len(due) and not len(self._pending):
                # The schedule's next block may begin at the very sample where this one ends.
                self._pending, stop = next(self._rows, _NO_RETUNES), int(due[-1, 0])
            due[:, 0] -= self.done
            shares = np.hsplit(samples[self.done - first : stop - first], len(self._models))
            own = [model.run(x, due) for model, x in zip(self._models, shares, strict=True)]
            parts.append(self._result.split(np.hstack(own)).astype(np.int64, copy=False))
            self.done = stop
        output = np.concatenate(parts)
        return output.reshape(len(output), math.prod(output.shape[1:]))

    def unused(self) -> int:
        """Count the unused retunes, reading them all so that no fault is passed over."""
        return len(self._pending) + sum(map(len, self._rows))
