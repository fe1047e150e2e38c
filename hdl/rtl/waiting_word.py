"""A tuning word that waits at the port while its coefficients are computed."""

from amaranth import Module, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from iirforge.quant.design import Design


class WaitingWord(wiring.Component):
    """A word is taken only once its coefficients are ready, so no sample has to wait for them.

    If the word changes while it waits, the work starts again. One that is offered again after it
    was taken, with no other between, is taken at once and changes nothing.

    A subclass does the work. It begins on `_held` after `_restart`, goes on while `_computing`, and
    raises `_finished`. It applies the word in the clock that `_applies`. While it raises `_locked`,
    no other word is begun.

    Behind other engines, a word is `deferred`: it is `pending` from the clock after it `arrives`,
    and is applied once it is `due`. No other word is begun until then.

    Members
    -------
    word : In
        The word, with its channel above it if each has its own.
    offered : In(1)
        Work on `word`.
    ready : Out(1)
        `word` is offered, and its coefficients are ready.
    take : In(1)
        Take it, if it is ready.
    """

    def __init__(self, design: Design, members: dict[str, wiring.Member], deferred: bool) -> None:
        hardware = design.hardware
        bits = design.arithmetic.register.bits + hardware.channel_bits * hardware.per_channel_tuning
        self._design, self._held = design, Signal(bits, name="held_word", reset_less=True)
        self._restart, self._computing, self._finished, self._applies, self._locked = (
            Signal(name=f"word_{name}")
            for name in ("restart", "computing", "finished", "applies", "locked")
        )
        own = {"word": In(bits), "offered": In(1), "ready": Out(1), "take": In(1)}
        own |= {"arrives": Out(1), "pending": Out(1), "due": In(1)} if deferred else {}
        self._deferred = deferred
        super().__init__(own | members)

    def _wait(self, m: Module) -> None:
        computed, taken, stale, same = (
            Signal(name=f"word_{name}") for name in ("computed", "taken", "stale", "same")
        )
        arrives, locked = self._applies, self._locked
        if self._deferred:
            arrives, locked = self.arrives, locked | self.pending
            m.d.comb += self._applies.eq(self.pending & self.due)
            m.d.sync += self.pending.eq(arrives | self.pending & ~self.due)
        m.d.comb += [
            same.eq(self.word == self._held),
            self._restart.eq(self.offered & stale & ~locked),
            self.ready.eq(self.offered & same & computed & ~stale),
            arrives.eq(self.ready & self.take & ~taken),
        ]
        current = same & (self._computing | computed)
        m.d.sync += stale.eq(self.offered & ~current & ~self._restart)
        with m.If(self._restart):
            m.d.sync += [
                self._held.eq(self.word),
                self._computing.eq(1),
                computed.eq(0),
                taken.eq(0),
            ]
        with m.Elif(self._computing & self._finished):
            m.d.sync += [self._computing.eq(0), computed.eq(1)]
        with m.If(arrives):
            m.d.sync += taken.eq(1)
