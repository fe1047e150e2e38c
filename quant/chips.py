"""The FPGAs that `hardware.part` may name, and what each of them holds."""

from dataclasses import dataclass
from typing import Literal

Device = Literal["ecp5", "ice40", "gowin", "xilinx", "ultrascale", "asic"]
RESOURCES = {"lut": "LUTs", "ff": "flip-flops", "dsp": "DSP blocks", "bram": "block RAMs"}


@dataclass(frozen=True)
class Chip:
    """A chip has its data sheet's figures, in the units that `iirforge synth` counts.

    If nextpnr can place it, the `options` select it there, in a `package` with that many `pins`.
    Where nextpnr chooses no pins itself, `pads` names four, the first of which takes a clock.
    A chip with no `small_rams` cannot make a RAM of LUTs, although others of its device can.
    """

    name: str
    device: Device
    lut: int
    ff: int
    dsp: int
    bram: int
    package: str = ""
    pins: int = 0
    options: str = ""
    pads: tuple[str, ...] = ()
    small_rams: bool = True

    @property
    def title(self) -> str:
        return f"{self.name}-{self.package}" if self.package else self.name

    @property
    def capacity(self) -> dict[str, int]:
        return {resource: getattr(self, resource) for resource in RESOURCES}


def _ecp5(size: int, lut: int, dsp: int, bram: int, pins: int) -> Chip:
    options = f"--{size}k --package CABGA381 --speed 6"
    return Chip(f"LFE5U-{size}F", "ecp5", lut, lut, dsp, bram, "6BG381", pins, options)


def _ice40(kind: str, lut: int, dsp: int, bram: int, package: str, pins: int) -> Chip:
    options = f"--{kind} --package {package}".lower()
    return Chip(f"iCE40{kind}", "ice40", lut, lut, dsp, bram, package, pins, options)


def _gowin(
    name: str, lut: int, dsp: int, bram: int, options: str, pads: str, *, small_rams: bool = True
) -> Chip:
    """Only six of each eight LUTs have a flip-flop."""
    sizes = (lut, lut * 3 // 4, dsp, bram)
    placing = f"--device {options}", tuple(pads.split())
    return Chip(name, "gowin", *sizes, "", 0, *placing, small_rams)


def _xilinx(name: str, lut: int, dsp: int, bram: int, device: Device = "xilinx") -> Chip:
    return Chip(name, device, lut, 2 * lut, dsp, bram)


CHIPS = {
    chip.name: chip
    for chip in (
        _ice40("HX1K", 1280, 0, 16, "TQ144", 96),
        _ice40("HX8K", 7680, 0, 32, "CT256", 206),
        _ice40("UP5K", 5280, 8, 30, "SG48", 39),
        _ecp5(12, 12_144, 28, 32, 197),
        _ecp5(25, 24_288, 28, 56, 197),
        _ecp5(45, 43_848, 72, 108, 203),
        _ecp5(85, 83_640, 156, 208, 205),
        _gowin("GW1NZ-1", 1152, 0, 4, "GW1NZ-LV1QN48C6/I5", "47 9 10 11"),
        _gowin("GW1NSR-4C", 4608, 16, 10, "GW1NSR-LV4CQN48PC6/I5", "45 39 40 41", small_rams=False),
        _gowin("GW1NR-9C", 8640, 20, 26, "GW1NR-LV9QN88PC6/I5 -o family=GW1N-9C", "52 25 26 27"),
        _gowin("GW2AR-18C", 20_736, 48, 46, "GW2AR-LV18QN88C8/I7 -o family=GW2A-18C", "4 15 16 17"),
        _xilinx("XC7A35T", 20_800, 90, 100),
        _xilinx("XC7A100T", 63_400, 240, 270),
        _xilinx("XC7A200T", 134_600, 740, 730),
        _xilinx("XC7Z010", 17_600, 80, 120),
        _xilinx("XC7Z020", 53_200, 220, 280),
        _xilinx("XCZU3EG", 70_560, 360, 432, "ultrascale"),
        _xilinx("XCKU040", 242_400, 1920, 1200, "ultrascale"),
        _xilinx("XCZU28DR", 425_280, 4272, 2160, "ultrascale"),
    )
}
