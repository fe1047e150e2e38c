"""The schedule of a core that is cut into spans: a row of stations, with a stream between each two.

A span has an engine of its own, at its own rate. What later stations need travels with each sample:
signals, the codes of its word, and marks. So a word reaches every span with the same sample.
"""

from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

from iirforge.hdl.schedule.microcode import Program
from iirforge.hdl.schedule.staging import Staging
from iirforge.model.sfg.graph import Seam
from iirforge.quant.design import HardwareSettings
from iirforge.quant.prices import Estimate
from iirforge.quant.spans import Standalone

FIRST, LAST, USER = "first", "last", "user"


def code_of(field: str) -> str:
    return f"{field}_code"


def epoch_of(number: int) -> str:
    """Name the mark that changes with each word for the engine `number`, whose words wait."""
    return f"epoch{number}"


@dataclass(frozen=True)
class Work:
    """The engine `number`, which runs `span`. Its sideband is as wide as `hardware.tuser_bits`.

    One with time to spare works `singly`: it takes a sample only once the last has been taken from
    it. So it never stalls, and has no skid buffer.
    """

    number: int
    span: Standalone
    hardware: HardwareSettings
    plan: Program | Staging
    singly: bool = False

    @property
    def latency(self) -> int:
        return self.plan.latency + self.singly

    @property
    def interval(self) -> int:
        return self.latency + 1 if self.singly else self.plan.interval

    @property
    def fields(self) -> list[str]:
        """The fields of the core's register that it reads."""
        return [
            f.name for f in self.span.arithmetic.register.fields if f.name not in self.span.angles
        ]


@dataclass(frozen=True)
class Door:
    """A register. With a `pace`, its samples are never refused, and leave so many clocks apart.

    A `slow` one takes a sample only while it is empty, so no path leads back through it.
    """

    pace: int = 0
    slow: bool = False


@dataclass(frozen=True)
class Queue:
    """All channels complete a step together. A queue holds those until a slower engine has time."""

    depth: int

    @property
    def rows(self) -> int:
        """The rows of its RAM. It holds one step more, in the register behind that."""
        return 1 << (self.depth - 1).bit_length()


class Station(NamedTuple):
    """Samples enter at `rate` times the core's input rate. Each has the values that are `carried`.

    That maps a name to its width. A channel's id travels too.
    """

    does: Work | Seam | Door | Queue
    rate: Fraction
    carried: dict[str, int]


class WordDelay(NamedTuple):
    clocks: int


@dataclass(frozen=True)
class Relay:
    """`outputs` names the signals that leave the last station, and `leaving` has all that does.

    `interval` is in clocks for each input. `latency` is from the input that completes an output to
    that output, if inputs come no faster than the specification says.
    """

    stations: tuple[Station, ...]
    outputs: tuple[str, ...]
    leaving: dict[str, int]
    interval: int
    latency: int
    retuning: WordDelay | None
    cost: Estimate

    @property
    def engines(self) -> list[Work]:
        return [station.does for station in self.stations if isinstance(station.does, Work)]

    @property
    def multipliers(self) -> int:
        return sum(work.plan.multipliers for work in self.engines)

    @property
    def mhz(self) -> float:
        return min(work.plan.mhz for work in self.engines)

    @property
    def carried_fields(self) -> set[str]:
        """The fields whose codes travel with the samples."""
        return {name for work in self.engines if not work.plan.retuning for name in work.fields}
