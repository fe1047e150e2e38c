"""What each piece of logic takes of an FPGA, as `iirforge synth` counts, and what is on offer."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

from iirforge.quant.chips import CHIPS, RESOURCES
from iirforge.quant.design import MULTIPLIERS, HardwareSettings


@dataclass(frozen=True)
class Estimate:
    """An estimate of LUTs, flip-flops, DSP blocks and block RAMs, made with no synthesis.

    Estimates add, and multiply by a number: `2 * Estimate(lut=3) + Estimate(dsp=1)` has 6 LUTs.
    """

    lut: int = 0
    ff: int = 0
    dsp: int = 0
    bram: int = 0

    def __add__(self, other: Estimate) -> Estimate:
        return Estimate(
            self.lut + other.lut, self.ff + other.ff, self.dsp + other.dsp, self.bram + other.bram
        )

    def __radd__(self, zero: int) -> Estimate:
        """Let `sum` start from 0."""
        return self if zero == 0 else NotImplemented

    def __mul__(self, times: float) -> Estimate:
        return Estimate(*(round(times * getattr(self, name)) for name in RESOURCES))

    __rmul__ = __mul__

    def __str__(self) -> str:
        return ", ".join(counted(getattr(self, name), name) for name in RESOURCES)


def counted(number: int, resource: str) -> str:
    """Write an amount of a resource: `counted(1, "dsp")` is "1 DSP block"."""
    return f"{number:,} {RESOURCES[resource].removesuffix('s' * (number == 1))}"


def limits(hardware: HardwareSettings) -> dict[str, int]:
    """Return the limit on each resource that the part or a `max_` key sets, if either does."""
    found = CHIPS[hardware.part].capacity if hardware.part else {}
    asked = {"lut": hardware.max_lut, "dsp": hardware.max_multipliers, "bram": hardware.max_bram}
    return found | {name: min(n, found.get(name, n)) for name, n in asked.items() if n is not None}


@dataclass(frozen=True)
class _Fabric:
    """A device's LUTs have `inputs`, and a multiplexer takes `way` of them for each further way.

    A block RAM has the `shapes` of rows by bits, and so has a RAM of `small_luts` LUTs, if there is
    one. Yosys takes whichever weighs least: a `block`, a `small` RAM, or logic, in which a bit of
    RAM weighs 1 and a bit of ROM weighs `rom_bit`. In logic, a LUT holds `rom_bits`, and a
    program, whose rows repeat, takes the share `sparse` of what another ROM would.
    """

    inputs: int
    way: float
    shapes: tuple[tuple[int, int], ...]
    block: int
    rom_bit: float
    rom_bits: float
    sparse: float
    small_shapes: tuple[tuple[int, int], ...] = ()
    small: int = 0
    small_luts: int = 0


_EMULATION = 18
"""Yosys adds about this weight for the logic that makes a block behave as a RAM is written."""
_BLOCK_18K = ((512, 36), (1024, 18), (2048, 9), (4096, 4), (8192, 2), (16384, 1))
_BLOCK_4K = ((256, 16), (512, 8), (1024, 4), (2048, 2))
_BLOCK_9K = ((256, 36), (512, 18), (1024, 9), (2048, 4), (4096, 2), (8192, 1))
_XILINX = _Fabric(6, 0.4, _BLOCK_18K, 129, 1 / 64, 56, 1, ((32, 6), (64, 3)), 8, 4)
_FABRICS = {
    "ecp5": _Fabric(4, 1.1, _BLOCK_18K, 128, 1 / 16, 14, 0.85, ((16, 4),), 4, 6),
    "ice40": _Fabric(4, 0.8, _BLOCK_4K, 64, 1 / 16, 8, 0.5),
    "gowin": _Fabric(4, 0.8, _BLOCK_18K, 128, 1 / 16, 8, 0.5, ((16, 4),), 4, 6),
    "xilinx": _XILINX,
    "ultrascale": _XILINX,
    # An ASIC has no LUTs, so it is priced as a MAX 10 whose block RAM holds no table.
    "asic": _Fabric(4, 0.8, _BLOCK_9K, 64, 0, 8, 0.5),
}


class Prices:
    """The prices of small pieces of logic on the device of `hardware`, and within its keys."""

    def __init__(self, hardware: HardwareSettings) -> None:
        self._hardware, self._fabric = hardware, _FABRICS[hardware.device]
        if hardware.part and not CHIPS[hardware.part].small_rams:
            self._fabric = replace(self._fabric, small_shapes=())

    def gates(self, bits: float, inputs: int = 2) -> Estimate:
        """Price `bits` functions that each gather this many `inputs`, as an AND does."""
        return Estimate(round(bits * math.ceil((inputs - 1) / (self._fabric.inputs - 1))))

    def gathering(self, bits: int, inputs: int) -> Estimate:
        """Price `bits` sums of products of this many `inputs`, which pack less well than an AND."""
        return Estimate(round(bits * max(1, 1.1 * (inputs - 1) / (self._fabric.inputs - 1))))

    def adder(self, bits: int, *, subtracts: bool = False) -> Estimate:
        """Price a carry chain. An iCE40's only adds, and most of its inverters need a LUT each."""
        if self._hardware.device == "ice40":
            return Estimate(bits + 2 * bits // 3 * subtracts)
        return Estimate(bits + bits % 2 * (self._hardware.device == "ecp5"))

    def multiplexer(self, ways: int, bits: int) -> Estimate:
        each = max(1, self._fabric.way * (ways - 1)) if ways > 2 else max(0, ways - 1)
        return Estimate(round(each * bits))

    def comparator(self, bits: int, *, constant: bool = True) -> Estimate:
        """Price a comparison: with a `constant` it is made of gates, and otherwise it subtracts."""
        return self.gates(1, bits) if constant else self.adder(bits, subtracts=True)

    def register(self, bits: int) -> Estimate:
        return Estimate(ff=bits)

    def tuning(self, bits: int) -> Estimate:
        """Price a register with a value at power-up. An iCE40 inverts each bit that starts at 1."""
        return Estimate(bits // 2 * (self._hardware.device == "ice40"), bits)

    def rom(self, depth: int, width: int, *, in_block: bool = False) -> Estimate:
        """Price a table that gives its row a clock after the address. It may ask for a block."""
        weight, block = self._block(depth, width)
        in_block &= self._hardware.preloaded
        if weight < (math.inf if in_block else depth * width * self._fabric.rom_bit):
            return block
        each = max(1, depth / self._fabric.rom_bits) if depth > 2**self._fabric.inputs else 1
        # A few rows have only so many different columns.
        columns = min(width, 2 ** min(depth, 16) - 2)
        return Estimate(round(columns * each * (depth > 2)), columns)

    def program(self, rows: int, depth: int, width: int, *, in_block: bool = False) -> Estimate:
        """Price a ROM of instructions, in which all but the first `rows` are zero."""
        price = self.rom(depth, width, in_block=in_block)
        lut = max(min(price.lut, width), round(price.lut * self._fabric.sparse * rows / depth))
        return price if price.bram else Estimate(lut, price.ff)

    def ram(
        self,
        depth: int,
        width: int,
        *,
        clocked: bool = True,
        exact: bool = False,
        in_block: bool = False,
    ) -> Estimate:
        """Price a RAM with one port to write and one to read.

        A block RAM serves only if it is `clocked`, so that a row comes a clock after its address.
        Yosys is slower to take one if a row that is read as it is written must be `exact`. It
        takes one of any size for a RAM that asks to be `in_block`.
        """
        fabric, held = self._fabric, self.register(width * clocked)
        cells = self.register(depth * width) + self.multiplexer(depth, width) + self.gates(depth)
        ways = [(float(depth * width), cells + held)]
        for rows, bits in fabric.small_shapes:
            banks = math.ceil(depth / rows)
            count = banks * math.ceil(width / bits)
            joined = self.multiplexer(banks, width) + self.gates(banks - 1) + held
            weight = count * fabric.small + (banks - 1) * width / 2 + banks // 2
            ways.append((weight, Estimate(count * fabric.small_luts) + joined))
        if clocked:
            weight, block = self._block(depth, width)
            if in_block and block.bram:
                return block
            ways.append((weight + _EMULATION * exact, block))
        return min(ways, key=lambda way: way[0])[1]

    def _block(self, depth: int, width: int) -> tuple[float, Estimate]:
        """Return the weight and the price of a memory in block RAM."""
        if self._hardware.in_logic(depth):
            return math.inf, Estimate()
        ways = []
        for rows, bits in self._fabric.shapes:
            banks = math.ceil(depth / rows)
            count = banks * math.ceil(width / bits)
            weight = count * self._fabric.block + (banks - 1) * width / 2
            ways.append((weight, Estimate(bram=count) + self.multiplexer(banks, width)))
        return min(ways, key=lambda way: way[0])

    def product(self, a: int, b: int) -> Estimate:
        """Price a product of signed numbers of `a` and `b` bits, with no register.

        It takes DSP blocks and the adders that join them, or logic if no block is allowed.
        """
        if self._hardware.max_multipliers == 0:
            return self.product_in_logic(a, b)
        (wide, narrow), (a, b) = MULTIPLIERS[self._hardware.device], sorted((a, b), reverse=True)
        if self._hardware.device in ("xilinx", "ultrascale"):
            # Its blocks are signed only, and join their products with adders of their own.
            pieces = [
                1 + max(0, math.ceil((n - port) / 17)) for n, port in ((a, wide), (b, narrow))
            ]
            return Estimate(dsp=math.prod(pieces))
        across, down = math.ceil(a / wide), math.ceil(b / narrow)
        # A last piece of one bit is gated and subtracted in logic.
        thin_a, thin_b = a % wide == 1, b % narrow == 1
        joins = (across - 1) * self.adder(b + a // 2) + across * (down - 1) * self.adder(a + b // 2)
        gated = self.gates(2 * (thin_a * b + thin_b * a))
        return Estimate(dsp=(across - thin_a) * (down - thin_b)) + joins + gated

    def product_in_logic(self, a: int, b: int) -> Estimate:
        """Price the same as a row for every two bits of the narrower, and a tree of adders."""
        a, b = sorted((a, b), reverse=True)
        rows = b // 2 + 1
        return self.gates(rows * (a + 1)) + (rows - 1) * self.adder(a + 3) + self.adder(b)
