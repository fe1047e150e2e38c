"""The vectors of the exported testbench: the bench's scenes, with the model's answers.

Words and samples take turns, so the answers do not depend on when the core accepts them.
"""

import math
from collections.abc import Iterator
from enum import IntEnum

import numpy as np

from iirforge.hdl.rtl.addresses import DATA_BITS, DATA_BYTES, Address, AddressMap
from iirforge.hdl.rtl.interfaces import Interface, Port
from iirforge.hdl.rtl.ports import Top, padded
from iirforge.model.arrays import Integers
from iirforge.model.sfg.graph import INPUT, OUTPUT, Graph
from iirforge.quant.design import Design
from iirforge.sim.bench.program import Action, BenchProgram, BenchTarget, Records
from iirforge.sim.bench.rotation import fewest_samples
from iirforge.sim.bench.stimuli import programs
from iirforge.sim.bitexact.moving_channel import OneChannel
from iirforge.sim.bitexact.span_channel import channel_maker
from iirforge.sim.bitexact.weights import word_array

_CLOCKS, _FEWEST, _MOST = 30_000, 200, 2000
"""A run takes about so many clocks, within these numbers of samples."""
_FEWEST_OUTPUTS, _MOST_INPUTS = 100, 1 << 18
"""Where the rate falls, a run has inputs for so many outputs, as far as that limit allows."""


class Line(IntEnum):
    """The first number of a line of the file."""

    RESET = 0
    SAMPLE = 1
    WORD = 2
    DRAIN = 3
    STALLS = 4
    END = 5
    INPUT = 6
    OUTPUT = 7
    """Where the rate changes, these two take the place of `SAMPLE`."""


def payload(interface: Interface) -> dict[str, Port]:
    """The ports whose values a line gives, in its order."""
    if interface.kind == "bus":
        return {role: interface.ports[role] for role in ("awaddr", "wdata")}
    return {role: p for role, p in interface.ports.items() if role not in ("tvalid", "tready")}


def control(top: Top) -> Interface | None:
    """The interface that takes tuning words."""
    found = (i for i in top.interfaces.values() if i.kind == "bus" or i.name.endswith("tune"))
    return next(found, None)


def vectors(design: Design, top: Top) -> str:
    clocks = top.core.interval + top.core.word_clocks // 4
    samples, graph = min(max(_CLOCKS // clocks, _FEWEST), _MOST), design.arithmetic.graph
    if graph.seams:
        inputs = design.hardware.channels * math.ceil(1 / graph.ratio)
        fewest = max(min(_FEWEST_OUTPUTS * inputs, _MOST_INPUTS), 8 * inputs, 32)
        samples = max(samples // math.ceil(graph.ratio), fewest if inputs > 1 else 32)
    samples = max(samples, fewest_samples(design.hardware))
    return "".join(f"{line}\n" for line in _Script(design, top).lines(samples))


class _Marks:
    """Carries one channel's TLAST over the seams of a graph."""

    def __init__(self, graph: Graph) -> None:
        self._seams, self._gathered = graph.seams, [list[int]() for _ in graph.seams]

    def of(self, last: int) -> list[int]:
        """List the TLAST of each output that the next input completes, given the input's own."""
        marks = [last]
        for seam, gathered in zip(self._seams, self._gathered, strict=True):
            gathered += marks
            marks = []
            while len(gathered) >= seam.down:
                marks += [0] * (seam.up - 1) + [max(gathered[: seam.down])]
                del gathered[: seam.down]
        return marks


class _Script:
    def __init__(self, design: Design, top: Top) -> None:
        self._design, self._top, self._fresh = design, top, channel_maker(design.arithmetic)
        self._channels: list[OneChannel] = []
        self._marks: list[_Marks] = []
        self._stalls = False

    def lines(self, samples: int) -> Iterator[str]:
        for program in programs(self._design, samples, seed=0):
            yield from self._played(program)
        yield f"{Line.END}"

    def _played(self, program: BenchProgram) -> Iterator[str]:
        busy, tunable = False, bool(self._design.arithmetic.register.fields)
        for place, (step, word) in enumerate(zip(program.steps, program.words, strict=True)):
            action = Action(int(step["action"]))
            if action & (Action.DRAIN | Action.RESET) and busy:
                busy = False
                yield f"{Line.DRAIN} {int(any(each.saturated for each in self._channels))}"
            if Action.RESET in action:
                self._channels = [self._fresh() for _ in range(self._count)]
                self._marks = [_Marks(self._design.arithmetic.graph) for _ in self._channels]
                yield f"{Line.RESET}"
                continue
            if Action.SAMPLE in action:
                if self._stalls == program.scene(place).paced:
                    self._stalls = not self._stalls
                    yield f"{Line.STALLS} {int(self._stalls)}"
                busy = True
                yield from self._sample(step)
            if Action.WORD in action and tunable and step["target"] == BenchTarget.TUNE:
                yield from self._word(int(word), int(step["word_channel"]))

    @property
    def _count(self) -> int:
        return self._design.hardware.channels

    def _sample(self, step: Records) -> Iterator[str]:
        given, result = self._design.coding(INPUT), self._design.coding(OUTPUT)
        number = min(int(step["channel"]), self._count - 1)
        # The bits of the port above the code are random, and the core must ignore them.
        codes = (step["sample"] - given.lowest) % (1 << given.bits) + given.lowest
        channel, width = self._channels[number], len(self._design.lanes(OUTPUT))
        y = channel.run(given.decode(codes[None]), np.zeros(0, np.int64), word_array([]))
        channel.saturated |= result.clips(y)
        beside = {"tlast": int(step["last"]), "tuser": int(step["user"])}
        sent = beside | {"tdata": self._packed(step["sample"], INPUT), "tid": int(step["channel"])}
        source, sink = (self._top.interfaces[name] for name in ("s_axis", "m_axis"))
        same, lasts = beside | {"tid": number, "tkeep": -1}, self._marks[number].of(beside["tlast"])
        answers = [
            _digits(sink, same | {"tdata": self._packed(lanes, OUTPUT), "tlast": last})
            for lanes, last in zip(result.encode(y).reshape(len(y), width), lasts, strict=True)
        ]
        if self._design.arithmetic.graph.seams:
            yield from (f"{Line.OUTPUT} {answer}" for answer in answers)
            yield f"{Line.INPUT} {_digits(source, sent)}"
        else:
            yield f"{Line.SAMPLE} {_digits(source, sent)} {answers[0]}"

    def _packed(self, lanes: Integers, node: str) -> int:
        bits = padded(self._design.hardware, self._design.coding(node).bits)
        return sum(int(code) % (1 << bits) << i * bits for i, code in enumerate(lanes.flat))

    def _word(self, word: int, id_: int) -> Iterator[str]:
        design, interface = self._design, control(self._top)
        assert interface
        word %= 1 << design.arithmetic.register.bits
        number = min(id_, self._count - 1) if design.hardware.per_channel_tuning else 0
        for channel in (
            [self._channels[number]] if design.hardware.per_channel_tuning else self._channels
        ):
            channel.tune(word)
        if interface.kind == "stream":
            yield f"{Line.WORD} {_digits(interface, {'tdata': word, 'tid': id_})}"
            return
        layout = AddressMap.of(design)
        for part in range(layout.parts):
            address = Address.TUNE + number * layout.stride + part * DATA_BYTES
            values = {"awaddr": address, "wdata": word >> part * DATA_BITS}
            yield f"{Line.WORD} {_digits(interface, values)}"


def _digits(interface: Interface, values: dict[str, int]) -> str:
    """Spell `values` in hex, with exactly the digits that each port needs, as VHDL requires."""
    widths = {role: len(port.signal) for role, port in payload(interface).items()}
    return " ".join(f"{values[r] % (1 << bits):0{-(-bits // 4)}x}" for r, bits in widths.items())
