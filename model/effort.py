"""The time and the memory that a build may take, counted in steps and not by the clock.

Each of the inner computations says what it is about to take, in nanoseconds of a present-day
processor. So one specification gives the same core, or the same refusal, on every machine. Outside
`limited`, nothing is counted.
"""

from collections.abc import Callable, Hashable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import TypeVar

Item = TypeVar("Item")
Key = TypeVar("Key", bound=Hashable)

_NANOSECONDS = 80e9
"""A build may count this much. The rest of its two minutes is for error and uncounted work."""
_BYTES = 5e8
"""One computation may hold this much. The rest of a build's gigabyte is for what is kept."""


class ExceededError(Exception):
    """A build would need at least `times` the usual effort, for its `resource`.

    It is no `UnreachableError`, so that a search does not take it for a dead end and go on.
    """

    def __init__(self, resource: str, times: float) -> None:
        super().__init__(resource, times)
        self.resource, self.times = resource, times


@dataclass
class Meter:
    """A build may take `times` the usual effort. It has `spent` so many nanoseconds."""

    times: float
    spent: float = 0.0

    def has(self, nanoseconds: float) -> bool:
        """Tell whether this much more work would stay within the limit."""
        return self.spent + nanoseconds <= self.times * _NANOSECONDS


_meter: ContextVar[Meter | None] = ContextVar("meter", default=None)


@contextmanager
def limited(times: float) -> Iterator[Meter]:
    """Inside the block, raise `ExceededError` before any work beyond `times` the usual effort.

    What it spends also counts in any such block around it, once it ends.
    """
    token = _meter.set(meter := Meter(times))
    try:
        yield meter
    finally:
        _meter.reset(token)
        if outer := _meter.get():
            outer.spent += meter.spent


def expect(nanoseconds: float) -> None:
    """Refuse now, if so much work still to come would pass the limit."""
    if (meter := _meter.get()) and not meter.has(nanoseconds):
        raise ExceededError("time", (meter.spent + nanoseconds) / _NANOSECONDS)


def spend(nanoseconds: float, memory: float = 0) -> None:
    """Count work that is about to be done, and that holds `memory` bytes while it runs."""
    if meter := _meter.get():
        if memory > meter.times * _BYTES:
            raise ExceededError("memory", memory / _BYTES)
        expect(nanoseconds)
        meter.spent += nanoseconds


def each(items: Iterable[Item], count: float) -> Iterator[Item]:
    """Yield about `count` items of equal work. If all would pass the limit, refuse after one."""
    meter = _meter.get() or Meter(0)
    before = meter.spent
    for done, item in enumerate(items):
        if done == 1:
            expect((meter.spent - before) * (count - 1))
        yield item


def remembered(function: Callable[[Key], Item]) -> Callable[[Key], Item]:
    """Cache `function`. A repeated call counts its work again, so the cache changes no result."""
    known: dict[Key, tuple[Item, float]] = {}

    def call(key: Key) -> Item:
        if key in known:
            spend(known[key][1])
        else:
            meter = _meter.get() or Meter(0)
            before = meter.spent
            known[key] = function(key), meter.spent - before
        return known[key][0]

    return call


def within(share: float, nanoseconds: float = 0) -> bool:
    """Tell whether the time spent would stay below `share` of the limit after this much more."""
    meter = _meter.get()
    return meter is None or meter.spent + nanoseconds < share * meter.times * _NANOSECONDS
