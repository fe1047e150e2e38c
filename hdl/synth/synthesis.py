"""Synthesises a Verilog file with Yosys, and places and routes it with nextpnr."""

import json
import re
import tempfile
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from iirforge.hdl.emit.templating import render
from iirforge.hdl.synth import dsp_registers, gowin_timing, yowasp
from iirforge.hdl.synth.families import TARGETS, Family
from iirforge.model import progress
from iirforge.model.errors import InputError, ToolError, UnreachableError
from iirforge.quant.chips import RESOURCES, Chip

GOAL_MHZ = 100
"""nextpnr aims at this if there is no clock to meet, and reports whatever it reaches."""
_FIRST_RUN = "the first run on a machine prepares it, in a minute or two"
_STATIC = "--placer static"
"""This placer keeps multipliers nearer to their logic than nextpnr's usual one. But those with no
registers can then take many times longer to route, so it is only for pipelined ones.
"""
_AS_VERILOG = "splitnets; opt_clean -purge; write_verilog -noattr netlist.v"
"""Simulators wake every reader of a vector when one bit of it changes, so nets are split."""


class NoRoomError(UnreachableError):
    """A core with these `counts` does not fit the `chip`; or, if there is none, its own limits."""

    def __init__(self, message: str, counts: dict[str, int], chip: Chip | None) -> None:
        needs = ", ".join(f"{counts[name]:,} {title}" for name, title in RESOURCES.items())
        super().__init__(f"{message}. It takes {needs}")
        self.counts, self.chip = counts, chip


@dataclass(frozen=True)
class Synthesis:
    """What a core costs on `part`. `cells` counts the primitives behind the four totals.

    `fmax_mhz` and `critical_path` are those of the slowest path between registers after routing,
    or None where the tools cannot time the core. `netlist` is Verilog made of those primitives.
    `clock_mhz` is what the core was built to meet, if anything.
    """

    target: str
    part: str
    lut: int
    ff: int
    dsp: int
    bram: int
    fmax_mhz: float | None
    cells: dict[str, int] = field(repr=False)
    notes: tuple[str, ...] = field(repr=False)
    critical_path: str | None = field(repr=False)
    netlist: str = field(repr=False)
    clock_mhz: float | None = field(default=None, repr=False)

    @property
    def meets_clock(self) -> bool | None:
        """Tell whether the clock is met, or return None if there is none or no timing."""
        if self.clock_mhz is None or self.fmax_mhz is None:
            return None
        return self.fmax_mhz >= self.clock_mhz

    def __str__(self) -> str:
        rows = {title: f"{getattr(self, name):,}" for name, title in RESOURCES.items()}
        rows["Fmax"] = "untimed" if self.fmax_mhz is None else f"{self.fmax_mhz:.1f} MHz"
        lines = [f"  {title:<12}{figure:>10}" for title, figure in rows.items()]
        if self.clock_mhz is not None:
            verdict = {True: "met", False: "MISSED", None: "not checked"}[self.meets_clock]
            lines.append(f"  {'clock':<12}{f'{self.clock_mhz:g} MHz':>10}  {verdict}")
        return "\n".join([self.part, *lines, *self.notes])


def synthesise(
    verilog_path: str | Path,
    top: str,
    target: str,
    *,
    seed: int = 1,
    clock: float | None = None,
    chip: Chip | None = None,
    limits: Mapping[str, int] | None = None,
) -> Synthesis:
    """Measure the module `top` on `chip`, or else on the smallest part of `target` that fits.

    Its clock is `clk` or `aclk`, which should reach `clock` Hz, and `seed` is the placer's.
    Raises NoRoomError if no part fits, or if a count passes one of the `limits`.
    """
    return placements(verilog_path, top, target, [seed], clock, chip=chip, limits=limits)[0]


def placements(
    verilog_path: str | Path,
    top: str,
    target: str,
    seeds: Sequence[int],
    clock: float | None,
    *,
    chip: Chip | None = None,
    limits: Mapping[str, int] | None = None,
) -> list[Synthesis]:
    """Synthesise as `synthesise` does, and place the one netlist once for each of the `seeds`."""
    if target == "asic":
        raise InputError(
            "an asic core is mapped by the tools of your own library of cells, which iirforge "
            f"does not have; to measure it on an FPGA, give one of the targets {', '.join(TARGETS)}"
        )
    if target not in TARGETS:
        raise InputError(f"target must be one of {', '.join(TARGETS)}, not {target!r}")
    if bad := [seed for seed in seeds if not 1 <= seed < 2**31]:
        raise InputError(f"seed must be from 1 to {2**31 - 1}, not {bad[0]}")
    family, path, mhz = TARGETS[target], Path(verilog_path), clock and clock / 1e6
    try:
        source = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; build the core again") from None
    yowasp.require("yosys", *([family.placer] if family.parts else []))
    with tempfile.TemporaryDirectory(prefix="iirforge-") as scratch:
        folder = Path(scratch)
        (folder / "core.v").write_bytes(source)
        module = _map(folder, family, top, path, chip)
        cells = _cells(module)
        counts, netlist = family.count(cells), (folder / "netlist.v").read_text("utf-8")
        if chip and (reason := _lack(counts, chip.capacity)):
            raise NoRoomError(
                f"{top} does not fit the {chip.title}: that has {reason}", counts, chip
            )
        if reason := _lack(counts, limits or {}):
            raise NoRoomError(f"{top} is too large: its max_ keys allow {reason}", counts, None)
        (lut, ff, dsp, bram), results = counts.values(), []
        registered = dsp_registers.absorbed(module)
        parts = [chip] if chip else family.candidates(cells)
        placers = [_STATIC, ""] if 0 < registered == dsp else [""]
        for seed in seeds:
            notes = [f"LUTs are {family.counting}."]
            notes += [dsp_registers.NOTE] * bool(registered)
            notes += [family.dsp_note] * bool(dsp and family.dsp_note)
            part, fmax, slowest = chip.title if chip else family.family, None, None
            if not family.parts:
                notes.append("These are Yosys's counts: the core is neither placed nor timed.")
            else:
                goal = f"--seed {seed} --freq {mhz or GOAL_MHZ} --timing-allow-fail"
                placing = [f"{goal} {placer}" for placer in placers]
                used, log = _place(folder, parts, top, module["ports"], counts, placing, notes)
                part = used.title
                if target == "gowin":
                    sdf = (folder / "routed.sdf").read_text("utf-8")
                    fmax, slowest = gowin_timing.slowest_path(sdf, used)
                    notes.append(gowin_timing.note(used, multiplies=dsp > 0))
                elif dsp and not family.times_dsp:
                    notes.append(
                        f"It is placed and routed, but nextpnr cannot time the {part}'s DSP."
                    )
                else:
                    fmax, slowest = _timing(folder, log)
            details = cells, tuple(notes), slowest, netlist, mhz
            results.append(Synthesis(target, part, lut, ff, dsp, bram, fmax, *details))
    return results


def mapped(verilog: str, top: str, target: str) -> dict[str, int]:
    """Count each resource that the module `top` takes, with Yosys alone."""
    yowasp.require("yosys")
    with tempfile.TemporaryDirectory(prefix="iirforge-") as scratch:
        (path := Path(scratch, "core.v")).write_text(verilog, "utf-8")
        return TARGETS[target].count(_cells(_map(path.parent, TARGETS[target], top, path)))


def _cells(module: dict[str, Any]) -> dict[str, int]:
    kinds = Counter(cell["type"] for cell in module["cells"].values())
    return {kind: n for kind, n in sorted(kinds.items()) if kind != "$scopeinfo"}


def _map(
    folder: Path, family: Family, top: str, path: Path, chip: Chip | None = None
) -> dict[str, Any]:
    """Write the netlist as Verilog and as JSON, and return the top module of the latter."""
    progress.report(f"Running Yosys for {family.family} ({_FIRST_RUN})")
    for name in family.maps:
        (folder / name).write_text(render(f"{name}.j2"), "utf-8")
    script = f"read_verilog core.v; {family.script(top, chip)}; write_json core.json"
    passed, log = yowasp.run("yosys", ["-q", "-p", f"{script}; {_AS_VERILOG}"], folder)
    if not passed and "ERROR" in log:
        said = yowasp.complaint(log).replace("core.v:", f"{path.name}:")
        raise InputError(f"Yosys rejects {path}; mend it, or build the core again:\n{said}")
    design = json.loads((folder / "core.json").read_text("utf-8")) if passed else {}
    if passed and dsp_registers.absorb(design["modules"][top]):
        (folder / "core.json").write_text(json.dumps(design), "utf-8")
        script = f"read_json core.json; {_AS_VERILOG}"
        passed, log = yowasp.run("yosys", ["-q", "-p", script], folder)
    if not passed:
        raise ToolError(f"Yosys failed:\n{yowasp.complaint(log)}")
    return design["modules"][top]


def _place(
    folder: Path,
    parts: Sequence[Chip],
    top: str,
    ports: dict[str, Any],
    counts: dict[str, int],
    placing: list[str],
    notes: list[str],
) -> tuple[Chip, str]:
    """Route the core on the first part that fits, add to `notes`, and return that and the log.

    Each of the options in `placing` is tried if the one before fails.
    """
    family, pins = TARGETS[parts[0].device], sum(len(port["bits"]) for port in ports.values())
    for part in parts:
        if lack := _lack(counts, part.capacity):
            reason = f"that has {lack}"
            continue
        netlist = _wrap(folder, family, top, ports) if pins > part.pins else "core.json"
        progress.report(f"Running nextpnr for the {part.title} ({_FIRST_RUN})")
        chosen = f"{part.options} {family.placing} {_pinned(folder, part)}"
        for way in placing:
            options = f"{chosen} --json {netlist} --report report.json {way}"
            passed, log = yowasp.run(family.placer, options.split(), folder)
            if not passed:
                continue
            if _STATIC in way:
                notes.append(f"nextpnr placed it with `{_STATIC}`.")
            if part.pads:
                notes.append("It was placed behind shift registers, which are not counted.")
            elif pins > part.pins:
                notes.append(
                    f"Its {pins} port bits exceed the {part.pins} pins, so it was placed behind "
                    "shift registers, which are not counted."
                )
            return part, log
        said = yowasp.complaint(log)
        if not re.search(r"(Unable|Failed) to (place|find|expand|route)", said, re.IGNORECASE):
            raise ToolError(f"nextpnr failed:\n{said}")
        reason = f"nextpnr finds no room ({said.splitlines()[0].removeprefix('ERROR: ')})"
    tried = f", the largest {family.family} part tried" * (len(parts) > 1)
    raise NoRoomError(f"{top} does not fit the {part.title}{tried}: {reason}", counts, part)


def _pinned(folder: Path, part: Chip) -> str:
    """Put the wrapper's ports on the part's pads, if it has any, and return nextpnr's option."""
    if not part.pads:
        return ""
    places = zip(("clk", "load", "serial_in", "serial_out"), part.pads, strict=True)
    (folder / "pins.cst").write_text("".join(f'IO_LOC "{n}" {pad};\n' for n, pad in places))
    return "-o cst=pins.cst"


def _lack(counts: dict[str, int], room: Mapping[str, int]) -> str:
    short = [f"{n:,} {RESOURCES[name]}" for name, n in room.items() if counts[name] > n]
    return f"only {' and '.join(short)}" if short else ""


def _wrap(folder: Path, family: Family, top: str, ports: dict[str, Any]) -> str:
    """Put the netlist, as it was counted, in a top with few pins, and return that JSON's name.

    The core is a black box until the top has been mapped. Mapping a netlist again may change it:
    `synth_ice40 -dsp` strips the registers from the DSP blocks that it finds.
    """
    clock = "aclk" if "aclk" in ports else "clk"
    inputs, outputs = (
        {n: len(p["bits"]) for n, p in ports.items() if p["direction"] == way and n != clock}
        for way in ("input", "output")
    )
    wrapper = f"{top}__few_pins"
    text = render(
        "few_pins.v.j2", top=top, wrapper=wrapper, clock=clock, inputs=inputs, outputs=outputs
    )
    (folder / "wrapper.v").write_text(text, "utf-8")
    script = (
        "read_verilog -lib netlist.v; read_verilog wrapper.v; "
        f"{family.script(wrapper)}; {family.buffers}"
        f"read_verilog netlist.v; hierarchy -top {wrapper}; flatten; write_json wrapped.json"
    )
    passed, log = yowasp.run("yosys", ["-q", "-p", script], folder)
    if not passed:
        raise ToolError(f"Yosys cannot wrap {top}:\n{yowasp.complaint(log)}")
    return "wrapped.json"


def _timing(folder: Path, log: str) -> tuple[float | None, str | None]:
    clocks = json.loads((folder / "report.json").read_text("utf-8"))["fmax"].values()
    found = re.search(r"Critical path report for clock.*?ns routing", log, re.DOTALL)
    if not clocks or not found:
        return None, None
    lines = [line.removeprefix("Info: ") for line in found[0].splitlines()]
    path = [line for line in lines if not re.search(r"Defined in:|\.v:\d", line)]
    return round(min(clock["achieved"] for clock in clocks), 2), "\n".join(path)
