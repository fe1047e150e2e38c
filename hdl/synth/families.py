"""The FPGA families that `synthesise` knows: their parts, and what each of their cells costs."""

from collections.abc import Mapping
from dataclasses import dataclass

from iirforge.quant.chips import CHIPS, RESOURCES, Chip


@dataclass(frozen=True)
class Family:
    """A family says how to synthesise for one line of FPGAs, and how to count the result.

    `costs` gives, for each resource, what a cell whose type starts with a key takes of it.
    `command` is Yosys's script for the module `{top}`. `parts` ascend in size; a family without any
    is counted and not placed. `dsp_note` warns whoever takes a netlist that has DSP blocks.
    """

    family: str
    command: str
    costs: Mapping[str, Mapping[str, int]]
    counting: str
    parts: tuple[Chip, ...] = ()
    times_dsp: bool = True
    dsp_note: str = ""

    def count(self, cells: Mapping[str, int]) -> dict[str, int]:
        return {
            resource: sum(
                number * cost
                for cell, number in cells.items()
                for prefix, cost in self.costs[resource].items()
                if cell.startswith(prefix)
            )
            for resource in RESOURCES
        }


TARGETS = {
    "ecp5": Family(
        "ECP5",
        # Yosys would merge adders in series into rows of full adders, which here take twice the
        # LUTs of a carry chain, and a longer path than was scheduled. So each is mapped alone.
        "synth_ecp5 -top {top} -run :coarse; proc; flatten; opt -nodffe -nosdff; wreduce; "
        "opt_clean; techmap -max_iter 1 t:$add t:$sub; synth_ecp5 -top {top} -run coarse:",
        {
            "lut": {"LUT4": 1, "CCU2C": 2, "TRELLIS_DPR16X4": 6},
            "ff": {"TRELLIS_FF": 1},
            "dsp": {"MULT18X18D": 1},
            "bram": {"DP16KD": 1, "PDPW16KD": 1},
        },
        "LUT4s as nextpnr totals them: logic, 2 for each carry cell, 6 for each 16x4 RAM",
        tuple(chip for chip in CHIPS.values() if chip.device == "ecp5"),
    ),
    "ice40": Family(
        "iCE40",
        # Yosys 0.71 permutes a block RAM's contents with XORs, through which the undefined bits of
        # a partly filled block spread to the real ones. So they are zeroed before that step.
        "synth_ice40 -dsp -top {top} -run :map_ram; memory_libmap -lib +/ice40/brams.txt; "
        "setundef -zero -params t:$__ICE40_RAM4K_; synth_ice40 -dsp -top {top} -run map_ram:",
        {
            "lut": {"SB_LUT4": 1},
            "ff": {"SB_DFF": 1},
            "dsp": {"SB_MAC16": 1},
            "bram": {"SB_RAM40_4K": 1},
        },
        "SB_LUT4 cells; a flip-flop or a carry that shares with none takes a logic cell too",
        (CHIPS["iCE40UP5K"],),
        times_dsp=False,
        dsp_note="If you use the netlist, keep it a black box while `synth_ice40 -dsp` runs, "
        "which would strip the registers from its DSP blocks.",
    ),
    "xilinx": Family(
        "Xilinx 7-series",
        "synth_xilinx -family xc7 -flatten -noiopad -noclkbuf -top {top}",
        {
            "lut": {
                **dict.fromkeys(("LUT", "INV", "SRL", "RAM32X1S", "RAM64X1S"), 1),
                **dict.fromkeys(("RAM32X1D", "RAM64X1D", "RAM128X1S"), 2),
                **dict.fromkeys(("RAM32M", "RAM64M", "RAM128X1D", "RAM256X1S"), 4),
            },
            "ff": {"FD": 1},
            "dsp": {"DSP48": 1},
            "bram": {"RAMB18": 1, "RAMB36": 2},
        },
        "LUT6 sites, no two sharing one: logic, inverters, shift registers and distributed RAM",
    ),
}
