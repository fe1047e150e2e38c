"""A glide takes a code to its target in a straight line, with no multiplier and no divider.

    on a new target:  distance = target - floor(position)
    at each tick:     position = position + distance / 2**F

After 2**F ticks the position has moved by just that distance, so its whole part is the target. A
timer spreads those ticks over the glide's samples, of which there are fewer than twice as many.
The first falls on the sample that brings the target, so one that never rests is still followed.
"""

from dataclasses import dataclass
from itertools import count

from iirforge.quant.fixed.recurrence import TARGET, Number, Recurrence

MOST_STEPS = 1 << 24


@dataclass(frozen=True)
class Glide:
    """Each of the `fields` reaches a new code so many `steps` of the graph after it is written."""

    fields: tuple[str, ...]
    steps: int

    def recurrence(self, bits: int, reset: int) -> Recurrence:
        """Write the glide of a code of so many `bits`, which starts at `reset`."""
        own, fraction = Recurrence(), self.steps.bit_length() - 1
        fine, rate = self._timer(fraction)
        target, end = Number("given", bits, name=TARGET), 1 << fraction + fine
        aim = own.state("aim", bits, reset)
        position = own.state("position", bits + fraction, 2 * reset + 1 << fraction - 1)
        distance = own.state("distance", bits + 1, None, signed=True)
        timer = own.state("timer", end.bit_length(), end)

        own.code = position >> fraction
        anew, running = target.differs(aim).cut("anew"), ~timer.reaches(end)
        later = (timer + rate).cut("later", timer.bits)
        ticks = (later >> fine).cut("later_tick").differs((timer >> fine).cut("tick"))
        own.update(aim, target)
        own.update(timer, anew.choose(1 << fine, later), anew | running)
        distance = own.update(distance, target - own.code, anew)
        own.update(position, position + distance, anew | running & ticks)
        return own

    def _timer(self, fraction: int) -> tuple[int, int]:
        """Find the fewest bits below a tick, and the rate, that put the last on the last step."""
        for fine in count():
            rest = (1 << fraction) - 1 << fine
            if (rate := -(-rest // (self.steps - 1))) * (self.steps - 2) < rest:
                break
        return fine, rate
