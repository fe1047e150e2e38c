"""How long samples and words take on their way through the stations of a relay."""

import math
from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import NamedTuple

from iirforge.hdl.schedule.relay import Door, Queue, Station, Work
from iirforge.hdl.schedule.staging import Staging
from iirforge.model.sfg.graph import Seam


class WordWait(NamedTuple):
    """The engine `work` takes `own` clocks over a word while nothing stalls it.

    Later stations may `stretch` those, and the word before may need `more` clocks to arrive.
    """

    work: Work
    own: int
    stretch: Fraction
    more: int

    @property
    def clocks(self) -> int:
        return math.ceil(self.own * self.stretch) + self.more


def interval_of(stations: Sequence[Station]) -> int:
    """Count the clocks that the busiest station needs for each input, if channels take turns."""
    return math.ceil(max(station.rate * _clocks(station) for station in stations))


def latency_of(stations: Sequence[Station], channels: int) -> int:
    """Add the latencies up. A queue's last step waits for those of all the other channels."""
    total, interval = 0, interval_of(stations)
    for does, rate, _ in stations:
        match does:
            case Work() as work:
                total += work.latency
            case Queue(depth=depth):
                total += 2 + math.ceil((depth - 1) * interval / rate)
            case Door(pace=pace):
                total += max(pace, 1)
            case Seam(up=up):
                total += up > 1 or channels > 1
    return total + _later_steps(stations)


def _later_steps(stations: Sequence[Station]) -> int:
    """Count the clocks for which an output waits where the rate rises and later falls.

    A rise gives its steps one by one, and the fall may need several before it gives an output.
    """
    total, needed, busiest = 0, 1, Fraction(0)
    for station in reversed(stations):
        if isinstance(seam := station.does, Seam):
            needed *= seam.down
            total += math.ceil((min(needed, seam.up) - 1) * busiest / (station.rate * seam.up))
            needed = math.ceil(needed / seam.up)
        busiest = max(busiest, station.rate * _clocks(station))
    return total


def word_waits(stations: Sequence[Station], channels: int) -> Iterator[WordWait]:
    """Yield the wait for each engine whose words wait. It holds however fast samples come."""
    for place, (work, rate, _) in enumerate(stations):
        if isinstance(work, Work) and work.plan.retuning:
            later = [(each.rate, _clocks(each) * _turns(each)) for each in stations[place + 1 :]]
            busiest = max((own * clocks for own, clocks in later), default=Fraction(0))
            stretch = max(busiest / (rate * work.interval) * (not work.singly), Fraction(1))
            more = max((clocks for _, clocks in later), default=0)
            more += _travel(stations, place, channels) if place else 0
            yield WordWait(work, work.plan.retuning.clocks, stretch, more)


def _travel(stations: Sequence[Station], place: int, channels: int) -> int:
    """Bound the clocks in which the samples before a word all enter the station `place`.

    Every station before it may be full, and they then go at the core's own pace.
    """
    rate, steps, clocks = stations[place].rate, 0, 0
    for does, _, _ in stations[:place]:
        room = does.rows + 1 if isinstance(does, Queue) else 1
        if isinstance(does, Work):
            room = 1 if does.singly else math.ceil(does.latency / does.interval) + 2
        steps += room
        if isinstance(does, Seam):
            # Each channel may have been one sample short of a step.
            steps = min(steps, (steps + channels * (does.down - 1)) // does.down) * does.up
        clocks += 2 + (does.latency if isinstance(does, Work) else 0)
    return clocks + math.ceil(max(map(_turns, stations)) * interval_of(stations) * steps / rate)


def _clocks(station: Station) -> int:
    """Count the clocks that a station takes for each sample that enters it."""
    match station.does:
        case Work() as work:
            return work.interval
        case Door(pace=pace, slow=slow):
            return max(pace, 1 + slow)
        case Seam(up=up):
            return up
    return 1


def _turns(station: Station) -> int:
    """A channel whose samples come in a row may take this many times as long."""
    plan = station.does.plan if isinstance(station.does, Work) else None
    return plan.resources.turns if isinstance(plan, Staging) else 1
