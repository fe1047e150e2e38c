"""The files of a run: above all the steps that the harness reads and the events that it logs."""

import struct
from dataclasses import dataclass
from enum import IntEnum, IntFlag
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from iirforge.hdl.names import BENCH
from iirforge.hdl.rtl.addresses import DATA_BITS, AddressMap
from iirforge.hdl.rtl.ports import padded
from iirforge.hdl.schedule.choice import schedule
from iirforge.hdl.schedule.relay import Relay
from iirforge.hdl.schedule.source_plan import sources_latency
from iirforge.quant.design import Design
from iirforge.sim.bitexact.weights import Words

HARNESS = BENCH
PERIOD_NS = 10
STEPS_FILE = "steps.bin"
EVENTS_FILE = "events.hex"
WAVEFORM_FILE = "waveform.vcd"
JOB_FILE = "job.pickle"
SCORE_FILE = "score.pickle"
CRASH_FILE = "crash.txt"
PULSE_FILE = "pulse.bin"
PULSE = struct.Struct("dq")
"""The share of the run that is done, and a count that rises while simulated time advances."""

Records = NDArray[Any]


class Action(IntFlag):
    """What a step does. It starts once the ports that it needs are free and its gap has passed."""

    SAMPLE = 1
    WORD = 2
    """Offer the step's word to the tuning port or, on a bus, write it to the step's `target`."""
    FENCE = 4
    """Wait until every earlier sample and word has been accepted."""
    DRAIN = 8
    """Wait for every output too, then log the `saturated` port."""
    RESET = 16
    """Hold `rst` for `hold` clocks. The step's sample and word are offered, and must not count."""
    WITHDRAW = 32
    """Offer the step's word for `hold` clocks at most. The output does not stall."""


class BenchTarget(IntEnum):
    """The register that a word is written to. Only a bus has any but the first."""

    TUNE = 0
    STATUS = 1
    CONTROL = 2


class Sink(IntEnum):
    """How `m_axis_tready` behaves once the step's `hold` is over."""

    READY = 0
    RANDOM = 1
    AFTER_VALID = 2


class Event(IntEnum):
    """Events of one clock are logged in this order, so a word follows its own clock's sample."""

    RESET = 0
    SAMPLE = 1
    OUTPUT = 2
    WORD = 3
    SATURATED = 4
    FAULT = 5
    LANE = 6
    """An `OUTPUT` has the value of the first lane. One of these follows it for each other lane."""
    TRACKED = 7
    """In a core with a tracker, this follows `SATURATED`, with the lowest 63 bits of `tracked`."""


class Fault(IntEnum):
    """A broken rule that the harness sees for itself. It ends the run."""

    UNKNOWN = 0
    NOT_HELD = 1
    EXTRA_OUTPUT = 2
    NO_OUTPUT = 3
    SAMPLE_REFUSED = 4
    WORD_REFUSED = 5
    CONTROL = 6
    VALID_IN_RESET = 7
    NOT_KEPT = 8
    WORD_LATE = 9


def step_type(lanes: int) -> np.dtype[Any]:
    """Lay out a step, which its word follows. `skipped` has a bit for each low byte strobe."""
    return np.dtype(
        [
            ("action", "u1"),
            ("sink", "u1"),
            ("gap", ">u4"),
            ("hold", ">u4"),
            ("channel", ">u2"),
            ("word_channel", ">u2"),
            ("sample", ">i8", (lanes,)),
            ("last", "u1"),
            ("user", ">u8"),
            ("target", "u1"),
            ("skipped", "u1"),
        ]
    )


EVENT = np.dtype(
    [
        ("kind", "u1"),
        ("channel", ">u2"),
        ("clock", ">i8"),
        ("value", ">i8"),
        ("last", "u1"),
        ("user", ">u8"),
    ]
)
"""The value of a `SAMPLE` or a `WORD` is the number of its step."""


def latency_limit(design: Design) -> int:
    """The clocks within which any core answers."""
    arithmetic, hardware = design.arithmetic, design.hardware
    stated = schedule(arithmetic, hardware).latency if hardware.clock or arithmetic.in_spans else 0
    return 40 * hardware.interval + 200 + stated


def jitter(design: Design) -> int:
    """The clocks by which a relay's outputs may be uneven, as each engine waits for its beat."""
    plan = schedule(design.arithmetic, design.hardware) if design.arithmetic.in_spans else None
    return sum(work.interval - 1 for work in plan.engines) if isinstance(plan, Relay) else 0


def settling(design: Design) -> int:
    """The clocks after its last output or input in which a core may still update a state.

    Where the rate falls, the last inputs may complete no output, and keep every engine at work.
    """
    if not design.arithmetic.graph.seams:
        return design.hardware.interval + 16
    plan = schedule(design.arithmetic, design.hardware)
    return (
        4 * (plan.latency + sources_latency(design.arithmetic, design.hardware, plan.interval)) + 16
    )


def word_clocks(design: Design) -> int:
    """The clocks within which this core takes a word: 1 unless it computes or copies it."""
    copying = AddressMap.of(design).ram_clocks
    if design.hardware.retune_clocks == 1 or design.arithmetic.motion:
        return 1 + copying
    retuning = schedule(design.arithmetic, design.hardware).retuning
    return (retuning.clocks if retuning else 1) + copying


def word_bits(design: Design) -> int:
    """The width of a word as the core is given it, which may be more than its register's."""
    if design.hardware.control == "axi-lite":
        return DATA_BITS * max(1, AddressMap.of(design).parts)
    return padded(design.hardware, design.arithmetic.register.bits)


def word_bytes(design: Design) -> int:
    return max(1, -(-word_bits(design) // 8))


@dataclass(frozen=True)
class Scene:
    """Steps with one purpose. A `paced` scene never stalls, so it shows the core's full rate."""

    name: str
    steps: Records
    words: Words
    paced: bool = False

    @property
    def samples(self) -> int:
        """Count the samples that the core is to accept, which leaves out any offered in reset."""
        kinds = self.steps["action"] & (Action.SAMPLE | Action.RESET)
        return int(np.count_nonzero(kinds == Action.SAMPLE))


class BenchProgram:
    """A program is a list of scenes, played end to end."""

    def __init__(self, scenes: list[Scene]) -> None:
        self.scenes = scenes
        self.steps = np.concatenate([scene.steps for scene in scenes], dtype=scenes[0].steps.dtype)
        self.words = np.concatenate([scene.words for scene in scenes])
        self.samples = sum(scene.samples for scene in scenes)
        self.ends = np.cumsum([len(scene.steps) for scene in scenes])

    def scene(self, step: int) -> Scene:
        return self.scenes[np.searchsorted(self.ends, step, side="right")]

    def write(self, path: Path, word_bytes: int) -> None:
        size = self.steps.itemsize
        records = np.empty((len(self.steps), size + word_bytes), np.uint8)
        records[:, :size] = self.steps.view(np.uint8).reshape(-1, size)
        for place in range(word_bytes):
            records[:, -1 - place] = self.words >> 8 * place & 255
        records.tofile(path)


def read_events(path: Path) -> Records:
    """The log, which has a line of hexadecimal digits for each event."""
    return np.frombuffer(bytes.fromhex(path.read_text(encoding="ascii")), EVENT)
