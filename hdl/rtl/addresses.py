"""The AXI4-Lite register map. Hardware, header, banner and bench all read it here."""

from dataclasses import dataclass
from enum import IntEnum, IntFlag

from iirforge.hdl.schedule.devices import FEW_CHANNELS
from iirforge.hdl.schedule.law_formulas import PART_BITS
from iirforge.hdl.schedule.law_units import BUS_LOOKUP
from iirforge.quant.design import Design

DATA_BITS = PART_BITS
DATA_BYTES = DATA_BITS // 8
ACCESS_CLOCKS = 3
"""One access follows another after this many clocks, when nothing else waits."""
RAM_ACCESS_CLOCKS = 10
"""An access takes this many clocks if the words are in RAM."""


class Address(IntEnum):
    STATUS = 0x000
    CONTROL = 0x004
    TUNE = 0x100


class Status(IntFlag):
    BUSY = 1
    SATURATED = 2


class Control(IntFlag):
    CLEAR = 1


class BusResponse(IntEnum):
    OKAY = 0
    SLVERR = 2


FLAGS = (
    (Address.STATUS, Status.BUSY, "a sample that was accepted has not yet left"),
    (Address.STATUS, Status.SATURATED, "a state or the output has clipped; write 1 to lower it"),
    (Address.CONTROL, Control.CLEAR, "write 1 to zero the state of every channel; reads as 0"),
)


@dataclass(frozen=True)
class AddressMap:
    """From `Address.TUNE` on lie `words` tuning words, each in `parts` registers, lowest first.

    That they are kept `in_ram` changes no address, but only how long an access takes.
    After the words, each of the `trackers` has a register, from which its code is read.
    """

    words: int
    parts: int
    in_ram: bool = False
    trackers: int = 0

    @classmethod
    def of(cls, design: Design) -> "AddressMap":
        hardware, bits = design.hardware, design.arithmetic.register.bits
        words = hardware.channels if hardware.per_channel_tuning else 1
        in_ram = hardware.control == "axi-lite" and design.arithmetic.register.wide
        trackers = hardware.channels if design.arithmetic.tracked else 0
        return cls(words if bits else 0, -(-bits // DATA_BITS), in_ram, trackers)

    def split(self, word: int) -> list[int]:
        """Split `word` into its registers, lowest first."""
        return [(word >> part * DATA_BITS) % (1 << DATA_BITS) for part in range(self.parts)]

    @property
    def access_clocks(self) -> int:
        return RAM_ACCESS_CLOCKS if self.in_ram else ACCESS_CLOCKS + self.lookup_clocks

    @property
    def ram_clocks(self) -> int:
        """The most that RAM adds to a write's wait: a read ahead of it, its own, and the copy."""
        return 2 * RAM_ACCESS_CLOCKS + self.parts - 3 if self.in_ram else 0

    @property
    def lookup_clocks(self) -> int:
        """What an access takes beyond `ACCESS_CLOCKS`, if many narrow words are in block RAM."""
        return BUS_LOOKUP * (self.words > FEW_CHANNELS and not self.in_ram)

    @property
    def part_bits(self) -> int:
        return max(self.parts - 1, 0).bit_length()

    @property
    def stride(self) -> int:
        """The bytes from one channel's word to the next: a power of two."""
        return DATA_BYTES << self.part_bits

    @property
    def tracked(self) -> int:
        """The address that follows the words."""
        return Address.TUNE + self.words * self.stride

    @property
    def address_bits(self) -> int:
        """A 4 KiB page, the least that an AXI interconnect gives a slave, or more if need be."""
        return max(12, (self.tracked + self.trackers * DATA_BYTES - 1).bit_length())
