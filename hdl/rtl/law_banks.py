"""Which bank of factors each word has, for a machine that runs the law in slices.

Each channel's word has two banks. Samples read one while the law fills the other, and taking the
word swaps them. A third, which all share and nothing writes, serves until the first word.
"""

from amaranth import Cat, Const, Module, Mux, Signal, Value
from amaranth.lib.wiring import Out

from iirforge.hdl.rtl.engine import clamped_codes, codes_layout, within
from iirforge.hdl.rtl.rows import add_toggles, sampled
from iirforge.hdl.rtl.waiting_word import WaitingWord
from iirforge.quant.design import Design, HardwareSettings

BANK_BITS = 2
AFTER_RESET = 2
"""A word's bank is named by 0 or 1 for one of its own, or by this."""


def bank_number(bank: Value, channel: Value, hardware: HardwareSettings) -> Value:
    """Return the place in RAM of a channel's bank, counted in banks."""
    if not hardware.per_channel_tuning:
        return bank
    return Mux(bank[1], 2 * hardware.channels, Cat(bank[0], channel))


class LawSignals:
    """The machine runs the law on `codes` from each `restart`, while `computing`, until `finished`.

    It writes the factors to the bank with the number `spare`.
    """

    def __init__(self, design: Design) -> None:
        hardware = design.hardware
        self.codes = Signal(codes_layout(design), name="law_codes", reset_less=True)
        self.spare = Signal(
            1 + hardware.channel_bits * hardware.per_channel_tuning, name="spare_bank"
        )
        self.restart, self.computing, self.finished = (
            Signal(name=f"law_{name}") for name in ("restart", "computing", "finished")
        )


class LawBanks(WaitingWord):
    """Gives a waiting word to the machine. When it `applies`, the word's `channel` takes `bank`."""

    def __init__(self, design: Design, law: LawSignals, *, deferred: bool = False) -> None:
        self._law = law
        members = {"applies": Out(1), "bank": Out(BANK_BITS), "channel": Out(len(law.spare) - 1)}
        super().__init__(design, members, deferred)

    def elaborate(self, platform: object) -> Module:
        m, law, hardware = Module(), self._law, self._design.hardware
        self._wait(m)
        bits, side = (
            self._design.arithmetic.register.bits,
            Signal(name="spare_side", reset_less=True),
        )
        m.d.sync += law.codes.eq(clamped_codes(m, self._design, self._held[:bits]))
        if hardware.per_channel_tuning:
            channel = Signal(hardware.channel_bits, name="held_channel")
            m.d.comb += channel.eq(within(self._held[bits:], 0, hardware.channels - 1))
            read, write = (channel, Const(1)), (self.channel, self._applies)
            m.d.comb += side.eq(add_toggles(m, "spare_sides", hardware, read, write, ~side))
            m.d.comb += self.channel.eq(sampled(m, "spare_channel", *read))
        else:
            m.d.sync += side.eq(side ^ self._applies)
        m.d.comb += [
            law.restart.eq(self._restart),
            law.computing.eq(self._computing),
            law.spare.eq(Cat(side, self.channel)),
            self._finished.eq(law.finished),
            self.applies.eq(self._applies),
            self.bank.eq(side),
        ]
        return m
