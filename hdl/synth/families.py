"""The FPGA families that `synthesise` knows: their parts, and what each of their cells costs."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from iirforge.quant.chips import CHIPS, RESOURCES, Chip


@dataclass(frozen=True)
class Family:
    """A family says how to synthesise for one line of FPGAs, and how to count the result.

    `costs` gives, for each resource, what a cell whose type starts with a key takes of it.
    `command` is Yosys's script for the module `{top}`. `parts` ascend in size; a family without any
    is counted and not placed. `dsp_note` warns whoever takes a netlist that has DSP blocks.
    `placer` names its nextpnr, which takes the options `placing`. `buffers` are the commands that
    give a design its pins, if that nextpnr does not. It may toil for many minutes on a part of
    which over the share `fullest` is taken, so the next part is preferred. `maps` are the files of
    our own that `command` reads, each made from the template of its name.
    """

    family: str
    command: str
    costs: Mapping[str, Mapping[str, int]]
    counting: str
    parts: tuple[Chip, ...] = ()
    times_dsp: bool = True
    dsp_note: str = ""
    placer: str = ""
    placing: str = ""
    buffers: str = ""
    fullest: float = math.inf
    maps: tuple[str, ...] = ()

    def script(self, top: str, chip: Chip | None = None) -> str:
        """Return the script that maps the module `top` to cells that the `chip` has."""
        return self.command.format(top=top, rams=" -nolutram" * bool(chip and not chip.small_rams))

    def candidates(self, cells: Mapping[str, int]) -> list[Chip]:
        """List the parts to try for a netlist, when none is named. The largest is always one."""
        counts, small = self.count(cells), any(kind.startswith("RAM16S") for kind in cells)
        fewer, more = sorted((counts["lut"], counts["ff"]))
        roomy = [part for part in self.parts[:-1] if more + fewer / 2 <= self.fullest * part.lut]
        return [*(part for part in roomy if part.small_rams or not small), *self.parts[-1:]]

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


def _xilinx(title: str, family: str) -> Family:
    return Family(
        title,
        f"synth_xilinx -family {family} -flatten -noiopad -noclkbuf -top {{top}}",
        {
            "lut": {
                **dict.fromkeys(("LUT", "INV", "SRL", "RAM32X1S", "RAM64X1S"), 1),
                **dict.fromkeys(("RAM32X1D", "RAM64X1D", "RAM128X1S"), 2),
                **dict.fromkeys(("RAM32M", "RAM64M", "RAM128X1D", "RAM256X1S"), 4),
                # These two also match a prefix above, which makes 8 in all.
                **dict.fromkeys(("RAM32M16", "RAM64M8"), 4),
                **dict.fromkeys(("RAM32X16DR8", "RAM64X8SW", "RAM256X1D", "RAM512X1S"), 8),
            },
            "ff": {"FD": 1},
            "dsp": {"DSP48": 1},
            "bram": {"RAMB18": 1, "RAMB36": 2},
        },
        "LUT6 sites, no two sharing one: logic, inverters, shift registers and distributed RAM",
    )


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
        placer="nextpnr-ecp5",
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
        placer="nextpnr-ice40",
        times_dsp=False,
        dsp_note="If you use the netlist, keep it a black box while `synth_ice40 -dsp` runs, "
        "which would strip the registers from its DSP blocks.",
    ),
    "gowin": Family(
        "Gowin",
        # Yosys would give a product of over 18 bits four multipliers, where two often do. Adders
        # are mapped alone as on an ECP5, and wide LUTs would take up to twice the area.
        "synth_gowin -top {top} -run :coarse; proc; flatten; opt -nodffe -nosdff; wreduce; "
        "opt_clean; techmap -map +/mul2dsp.v -D DSP_A_MAXWIDTH=18 -D DSP_B_MAXWIDTH=18 "
        "-D DSP_A_MINWIDTH=2 -D DSP_B_MINWIDTH=2 -D DSP_NAME=$__MUL18X18; "
        "chtype -set $mul t:$__soft_mul; techmap -map +/gowin/dsp_map.v; opt_expr -fine; wreduce; "
        "techmap -max_iter 1 t:$add t:$sub; "
        "synth_gowin -top {top} -nodsp -nowidelut -noiopads{rams} -run coarse:map_luts; "
        # A routed wire takes about 2 ns, and an enable's far longer. So ABC is told, with `-t`, to
        # shorten every path, and not only the one that it takes for the longest.
        "sort; read_verilog -icells -lib -specify +/abc9_model.v; "
        "abc9 -maxlut 4 -W 2000 -script +&scorr;&sweep;&dc2;&dch,-f;&if,-W,2000,-t;&mfs; clean; "
        # The last step is spelt out without `autoname`, whose names grow along a carry chain.
        "techmap -map +/gowin/cells_map.v; opt_lut_ins -tech gowin; techmap -map gowin_luts.v; "
        "setundef -undriven -params -zero; hilomap -singleton -hicell VCC V -locell GND G; clean; "
        "synth_gowin -top {top} -run check:",
        {
            "lut": {"LUT": 1, "ALU": 1, "RAM16S": 6},
            "ff": {"DFF": 1},
            "dsp": {"MULT18X18": 1},
            "bram": {"SP": 1, "DP": 1, "SDP": 1},
        },
        "LUT4 sites: logic, 1 for each bit of a carry chain, 6 for each 16x4 RAM",
        tuple(chip for chip in CHIPS.values() if chip.device == "gowin"),
        placer="nextpnr-himbaechel-gowin",
        fullest=0.6,
        maps=("gowin_luts.v",),
        placing="--sdf routed.sdf",
        buffers="iopadmap -bits -inpad IBUF O:I -outpad OBUF I:O A:top; ",
    ),
    "xilinx": _xilinx("Xilinx 7-series", "xc7"),
    "ultrascale": _xilinx("Xilinx UltraScale", "xcu"),
}
