"""A tracker measures the frequency of the strongest tone in a range, with adders alone.

    v' = v + b (x - v) - w        w' = w + a v'        twice, which is a bandpass over the range

The strongest tone decides where the bandpass's output rises through zero, at any level. Each
crossing is placed between its two samples by bisection, a bit for each later sample. A phase runs
on at the frequency of the code, and its error is what it lacks of a turn at the next crossing:

    pull' = pull - leak + error        position' = position + leak / 2**J        leak = pull / 2**A

So the code is the tone's frequency through two poles, which coincide if J = A + 2. The position is
left as it is whenever a step would take it out of its range, whatever the rest may hold.

It stands still while no crossing comes, and as soon as the input has fallen silent.
"""

from dataclasses import dataclass

from iirforge.model.tuning.register import Field
from iirforge.quant.fixed.formats import FixedFormat
from iirforge.quant.fixed.recurrence import SAMPLE, TARGET, WRITTEN, Number, Recurrence

_FINE = 2
"""A frequency has so many bits below a step of the code."""


@dataclass(frozen=True)
class Listener:
    """This is the bandpass. Its b is `2**-damping`, and its a the sum of `sign * 2**-shift`.

    The input loses so many `dropped` low bits. The formats of `v` and `w` are in steps of the rest.
    An output that stays above `-2**floor` such steps is no tone.
    """

    dropped: int
    damping: int
    digits: tuple[tuple[int, int], ...]
    v: FixedFormat
    w: FixedFormat
    floor: int

    def section(self, own: Recurrence, name: str, x: Number) -> Number:
        """Add a section whose input has the fraction bits of v, and return its last output."""
        v = own.state(f"{name}_v", self.v.bits, signed=True)
        w = own.state(f"{name}_w", self.w.bits, signed=True)
        finer = self.w.frac_bits - self.v.frac_bits
        following, total = own.update(v, (v - (w >> finer)) + (x - v >> self.damping)), w
        for sign, shift in self.digits:
            term = following >> shift - finer
            total = total + term if sign > 0 else total - term
        own.update(w, total)
        return v


@dataclass(frozen=True)
class Tracker:
    """It moves `field`, whose codes are even in frequency. `leak` is A, and `gain` is J.

    One crossing in so many `cycles`, a power of two, is timed to so many `halvings`. If the next
    takes `longest` samples, the tone is lost. An input that stays within twice the listener's floor
    for `still` samples is silence. With a `fading`, a trough counts only if it is half as deep as
    those before, which are forgotten in `2**fading` samples.
    """

    field: str
    listener: Listener
    halvings: int
    longest: int
    still: int
    leak: int
    gain: int
    cycles: int = 1
    fading: int = 0

    def recurrence(self, field: Field, sample_bits: int) -> Recurrence:
        own, listener = Recurrence(), self.listener
        x = Number("given", sample_bits, True, name=SAMPLE) >> listener.dropped
        y = listener.section(own, "first", x << listener.v.frac_bits)
        y = listener.section(own, "second", y)

        count = own.state("count", self.longest.bit_length(), self.longest)
        trusted, silent = own.state("trusted", 1), self._silent(own, x)
        placed = count.reaches(self.halvings).cut("placed")
        lost = count.reaches(self.longest).cut("lost")
        crosses = self._crosses(own, y, placed).cut("crosses")
        own.update(trusted, ~lost, crosses)
        own.update(
            count, silent.choose(self.longest, crosses.choose(0, count + 1)), crosses | ~lost
        )

        fraction = _FINE + self.gain
        position = own.state("position", field.bits + fraction, None)
        step = (field.values[-1] - field.values[0]) / (field.count - 1) / 2**_FINE
        # The whole part of the position is the code, so a code's frequency is half a step up it.
        turn, least = (
            round(self.cycles / step),
            round(field.values[0] / step + 0.5) - (1 << _FINE - 1),
        )
        most = least + (field.count << _FINE)
        rate = ((position >> self.gain) + least).cut("rate", most.bit_length())
        late = self._late(own, y, placed, rate, least)

        due = ~count.differs(self.halvings)
        phase = own.state("phase", (most * (self.longest + 2)).bit_length(), None)
        own.update(phase, due.choose(late, phase) + rate)
        widest = (max(turn // (self.halvings + 2), most) << self.leak) + turn + (1 << phase.bits)
        pull = own.state("pull", widest.bit_length() + 1, signed=True)
        leak, error = pull >> self.leak, (late + turn - phase).cut("error", pull.bits, signed=True)
        own.update(pull, lost.choose(0, pull - leak + (due & trusted).choose(error, 0)))

        moved = (position + leak).cut("moved", max(position.bits, leak.bits) + 2, signed=True)
        inside = moved.reaches(0) & ~moved.reaches(field.count << fraction)
        written, target = Number("given", 1, name=WRITTEN), Number("given", field.bits, name=TARGET)
        start = target << fraction | 1 << fraction - 1
        own.update(position, written.choose(start, moved), written | inside)
        own.code = written.choose(target, position >> fraction)
        return own

    def _crosses(self, own: Recurrence, y: Number, placed: Number) -> Number:
        """Tell whether `y` has just risen through zero from a trough, and is to be timed there."""
        armed, above = own.state("armed", 1), y.reaches(0)
        low = ~y.reaches(-1 << self.listener.floor + self.listener.v.frac_bits)
        if self.fading:
            # Noise can take a slow tone back through zero, but not half way to its last trough.
            trough = own.state("trough", y.bits + self.fading, signed=True)
            faded, depth = trough - (trough >> self.fading), trough >> self.fading
            own.update(trough, (y - depth).reaches(0).choose(faded, y << self.fading))
            low &= ~(y - (depth >> 1)).reaches(0)
        crosses = armed & above
        if self.cycles > 1:
            passed = own.state("passed", self.cycles.bit_length() - 1)
            last = passed.reaches(self.cycles - 1)
            own.update(passed, passed + 1, crosses)
            crosses, placed = crosses & last, placed | ~last
        own.update(armed, ~above & (armed | placed & low))
        return crosses

    def _silent(self, own: Recurrence, x: Number) -> Number:
        """Tell whether the input has stayed near one value, which is where it last `settled`."""
        settled = own.state("settled", x.bits, signed=True)
        calm = own.state("calm", self.still.bit_length())
        away, near = (x - settled).cut("away", x.bits + 1, signed=True), 2 << self.listener.floor
        stirs = (away.reaches(near) | ~away.reaches(-near)).cut("stirs")
        silent = calm.reaches(self.still).cut("silent")
        own.update(settled, x, stirs)
        own.update(calm, stirs.choose(0, calm + 1), stirs | ~silent)
        return silent

    def _late(self, own: Recurrence, y: Number, placed: Number, rate: Number, least: int) -> Number:
        """Find the phase from a crossing to the sample after it, once the crossing is `placed`.

        `below` and `above` are the last two outputs, and then the ends of the half that crosses.
        """
        if not self.halvings:
            return Number.of(0)
        below, above = (
            own.state(name, y.bits + 1, None, signed=True) for name in ("below", "above")
        )
        middle = (below + above).cut("middle", below.bits + 1, signed=True)
        early, coarse = middle.reaches(0), max(least.bit_length() - self.halvings - 3, 0)
        own.update(below, placed.choose(above, early.choose(below << 1, middle)))
        own.update(above, placed.choose(y, early.choose(middle, above << 1)))
        late = own.state("late", rate.bits - coarse + self.halvings, None)
        own.update(late, placed.choose(0, (late << 1) + early.choose(rate >> coarse, 0)))
        return late << coarse - self.halvings
