"""Some examples on real FPGAs, beside plain direct-form cascades built in the same run.

    python benchmarks/synthesis.py [--seeds 1 2 3] [--only NAME ...]

Prints a Markdown table, with the tuning logic counted and the median clock rate over the seeds.
Takes about two hours, and needs the `synth` extra. Exits with 1 if a target is missed.
"""

import argparse
import math
import re
import sys
import tempfile
import tomllib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path

from amaranth.back import verilog
from direct_form import DirectForm, Parallel, Serial, error_lsb

import iirforge
from iirforge.hdl.synth.synthesis import Synthesis, placements

EXAMPLES = Path(__file__).resolve().parents[1] / "examples"
COLUMNS = ("design", "part", "LUT4", "FF", "DSP", "BRAM", "MHz", "each seed", "target", "met")
BASELINE_LSB = 2.0
"""A baseline further than this from SciPy, rms, is not the filter that it is meant to be."""

Measure = Callable[[str], Synthesis]
"""Gives the result of another row, by its name."""


@dataclass(frozen=True)
class Row:
    """A specification or a baseline. One with no `meets` is there for comparison."""

    name: str
    design: dict | type[DirectForm]
    goal: str = "baseline"
    meets: Callable[[Synthesis, Measure], bool] | None = None
    target: str = "ecp5"


def example(name: str, **hardware: object) -> dict:
    spec = tomllib.loads((EXAMPLES / f"{name}.toml").read_text())
    return spec | {"hardware": spec.get("hardware", {}) | hardware}


def limited(name: str, spec: dict, *, mhz: float = 0, target: str = "ecp5", **most: int) -> Row:
    """A row that must reach `mhz` with at `most` so many of `lut`, `ff`, `dsp` or `bram`."""
    units = {"lut": "LUT4", "ff": "FF", "dsp": "DSP", "bram": "BRAM"}
    goals = [f"{mhz:g} MHz"] * bool(mhz) + [f"{n} {units[key]}" for key, n in most.items()]

    def meets(result: Synthesis, _: Measure) -> bool:
        small = all(getattr(result, key) <= n for key, n in most.items())
        return small and (result.fmax_mhz or 0) >= mhz

    return Row(name, spec, ", ".join(goals) or "it places", meets, target)


def has_own_registers(result: Synthesis, _: Measure) -> bool:
    """Whether every DSP48E1 holds both operands, and the product, in its own registers."""
    blocks = re.findall(r"DSP48E1 #\((.*?)\n  \)", result.netlist, re.DOTALL)
    stages = ("AREG", "BREG", "[MP]REG")
    used = (re.search(rf"\.{stage}\(\d+'s?[dh][12]\)", b) for b in blocks for stage in stages)
    return len(blocks) == result.dsp > 0 and all(used)


def fast_with_own_register(result: Synthesis, _: Measure) -> bool:
    inside = result.netlist.count('.REG_OUTPUT_CLK("CLK0")')
    return inside == result.dsp > 0 and (result.fmax_mhz or 0) >= 100


RESONANT = {
    "name": "resonant",
    "sample_rate": 48000,
    "filter": {
        "accuracy_db": 0.5,
        "bands": [
            {"kind": "lowpass", "frequency": 1000, "q": 0.707}
            | {"tune": {"frequency": [20, 12000], "q": [0.5, 20]}}
        ],
    },
    "tuning": {"tolerance": 0.02},
    "data": {"noise_lsb": 2},
    "hardware": {"clocks_per_sample": 24, "retune_clocks": 1000, "handshake": "direct"},
}
"""One synthesiser's filter, about as accurate as those that are written by hand."""
_PRESET_BANDS = (
    *(("lowshelf", 105, 0.7, 6.4), ("peaking", 180, 0.55, -3.1), ("peaking", 1300, 1.6, -2.2)),
    *(("peaking", 2100, 2.3, 3.5), ("peaking", 3300, 3.1, -2.4), ("peaking", 4400, 4, 2.9)),
    *(("peaking", 5800, 4.5, -4.3), ("peaking", 7900, 2.7, 2.1), ("peaking", 62, 1.3, -0.7)),
    ("highshelf", 10000, 0.7, -2.6),
)
_BAND_KEYS = ("kind", "frequency", "q", "gain_db")
PRESET = {
    "name": "preset",
    "sample_rate": 48000,
    "filter": {"bands": [dict(zip(_BAND_KEYS, band, strict=True)) for band in _PRESET_BANDS]},
    "data": {"input_bits": 24},
    "hardware": {"clocks_per_sample": 120},
}
"""Made-up values in the shape of a headphone's preset: two shelves and eight peaks."""


def fixed_rows() -> Iterator[Row]:
    yield limited("smoother", example("smoother"), lut=80, ff=45)
    yield limited("dc_blocker", example("dc_blocker"), lut=90, ff=60)
    yield limited("biquad", example("biquad"), lut=280, dsp=2)
    yield limited("sharp_lowpass", example("sharp_lowpass"), lut=1400, dsp=0)


def small_rows() -> Iterator[Row]:
    yield limited("resonant", RESONANT, lut=500, dsp=2, bram=2)
    yield limited("raw_biquad", example("raw_biquad"), lut=400, dsp=2)
    yield limited("graphic_eq", example("graphic_eq"), target="ice40", lut=2500)
    yield limited("voices", example("voices"), target="ice40", lut=2000, bram=20)
    sooner = example("audio_folded", clocks_per_sample=80, retune_clocks=2000)
    yield limited("audio_folded in 80 clocks", sooner, lut=600)
    yield limited("ten-band preset in 120 clocks", PRESET, dsp=4)


def machine_rows() -> Iterator[Row]:
    yield Row("direct form, serial", Serial)
    yield limited("audio_folded", example("audio_folded"), mhz=115, dsp=1, lut=700, bram=3)
    yield Row(
        "audio_folded, 8 channels",
        example("audio_folded", channels=8, clocks_per_sample=2048),
        "1 DSP, 1.5 times the LUT4 of one",
        lambda r, other: r.dsp == 1 and r.lut <= 1.5 * other("audio_folded").lut,
    )
    yield limited("audio_folded on iCE40", example("audio_folded"), target="ice40", bram=12)
    folded = example("tracking_bandpass", clocks_per_sample=256)
    yield limited("tracking_bandpass, folded", folded, dsp=1)
    yield limited("parametric_eq", example("parametric_eq"), mhz=99, dsp=1, lut=1500)
    yield limited("parametric_eq on the bus", example("parametric_eq", control="axi-lite"), dsp=1)
    yield limited("hum", example("hum"), dsp=1)
    yield limited("loadable", example("loadable"), dsp=1)
    yield limited("iq_channel, folded", example("iq_channel", clocks_per_sample=512), dsp=1)
    yield limited("crossover, folded", example("crossover", clocks_per_sample=256), dsp=1)


def full_rate_rows() -> Iterator[Row]:
    yield Row("direct form, parallel", Parallel)
    yield limited("audio_lowpass", example("audio_lowpass"), mhz=38, dsp=36)
    yield limited("tracking_bandpass", example("tracking_bandpass"))
    yield limited("iq_channel", example("iq_channel"), mhz=40, dsp=64)
    radio = example("iq_channel", clock=61.44e6, retune_clocks=2048) | {"sample_rate": 61.44e6}
    yield limited("iq_channel at 61.44 MS/s", radio, mhz=61.44)
    mixed = example("tracking_bandpass")
    mixed["tuning"]["method"] = "heterodyne"
    yield limited("tracking_bandpass, heterodyne", mixed, mhz=40, dsp=32)


def pipelined_rows() -> Iterator[Row]:
    def audio(clocks: int, **more: object) -> dict:
        return example("audio_lowpass", clocks_per_sample=clocks, **{"clock": 100e6} | more)

    yield Row("8 channels in 8 clocks, no clock stated", audio(8, channels=8, clock=None))
    yield limited("8 channels in 8 clocks", audio(8, channels=8), mhz=100, dsp=24)
    for clocks in (4, 16, 64):
        goal = "100 MHz, a register inside each DSP"
        yield Row(f"{clocks} clocks a sample", audio(clocks), goal, fast_with_own_register)
        name, xilinx = f"{clocks} clocks a sample on Xilinx", audio(clocks, device="xilinx")
        yield Row(name, xilinx, "registers inside each DSP", has_own_registers, "xilinx")
    for clocks, lut in ((16, 2000), (64, 900)):
        waiting = audio(clocks, retune_clocks=512)
        yield limited(f"{clocks} clocks a sample, retune_clocks", waiting, mhz=100, lut=lut)


def converter_rows() -> Iterator[Row]:
    def fast(result: Synthesis, other: Measure) -> bool:
        least = max(100, 2.2 * (other("direct form, parallel").fmax_mhz or math.inf))
        return result.dsp <= 72 and (result.fmax_mhz or 0) >= least

    goal = "100 MHz and 2.2 times the parallel direct form, 72 DSP"
    yield Row("fast_lowpass", example("fast_lowpass"), goal, fast)
    yield limited("lockin_lowpass", example("lockin_lowpass"), mhz=125)
    yield limited("wide_notch", example("wide_notch"), mhz=100, dsp=110)
    yield limited("servo", example("servo"), mhz=100, dsp=28)


def rate_rows() -> Iterator[Row]:
    yield limited("lockin", example("lockin"), mhz=125, dsp=6, lut=3500)
    yield limited("receiver", example("receiver"), mhz=61.44, dsp=16)
    yield limited("transmitter", example("transmitter"), mhz=61.44)
    yield limited("pdm_microphone", example("pdm_microphone"), mhz=49.152)


def latency_rows() -> Iterator[Row]:
    yield limited("low_latency", example("low_latency"))
    section = {"kind": "lowpass", "family": "elliptic", "order": 2, "passband_edge": 2e6}
    section |= {"ripple_db": 0.5, "attenuation_db": 40}
    elliptic = example("low_latency") | {"filter": section, "data": {"input_bits": 16}}
    yield Row("one elliptic section, no limit on latency", elliptic | {"hardware": {}})
    yield limited("one elliptic section in 3 clocks", elliptic)
    many = {"channels": 1024, "per_channel_tuning": True}
    yield limited("1024 channels", example("audio_lowpass", clock=100e6, **many), mhz=100)


ROWS = {
    row.name: row
    for rows in (
        *(fixed_rows, small_rows, machine_rows, full_rate_rows),
        *(pipelined_rows, converter_rows, rate_rows, latency_rows),
    )
    for row in rows()
}


def placed(row: Row, seeds: list[int]) -> list[Synthesis]:
    if isinstance(row.design, dict):
        core = iirforge.build(row.design)
        top, text, clock = core.name, core.verilog(), core._design.hardware.clock
    else:
        if (error := error_lsb(row.design())) > BASELINE_LSB:
            sys.exit(f"{row.name} does not filter: it is {error:.3g} LSB rms from SciPy")
        top, clock = "baseline", None
        text = verilog.convert(row.design(), name=top, emit_src=False)
    with tempfile.TemporaryDirectory() as scratch:
        Path(scratch, "core.v").write_text(text)
        timed = seeds if row.target == "ecp5" else seeds[:1]
        return placements(Path(scratch, "core.v"), top, row.target, timed, clock)


def show(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def main() -> int:
    parser = argparse.ArgumentParser(description="Synthesise the examples and the baselines.")
    parser.add_argument("--seeds", type=int, nargs="+", default=[1, 2, 3], help="of the placer")
    parser.add_argument("--only", nargs="+", choices=ROWS, default=ROWS, metavar="NAME")
    arguments, results, missed = parser.parse_args(), dict[str, list[Synthesis]](), False

    def median(name: str) -> Synthesis:
        if name not in results:
            results[name] = placed(ROWS[name], arguments.seeds)
        return sorted(results[name], key=lambda r: r.fmax_mhz or 0)[(len(results[name]) - 1) // 2]

    show(*COLUMNS)
    show(*["---"] * len(COLUMNS))
    for row in map(ROWS.get, arguments.only):
        try:
            r = median(row.name)
        except iirforge.UnreachableError as refusal:
            print(refusal, file=sys.stderr)
            cells, verdict = ["refused", *[""] * 6], "NO"
        else:
            rates = [f"{each.fmax_mhz:.1f}" for each in results[row.name] if each.fmax_mhz]
            mhz = f"{r.fmax_mhz:.1f}" if r.fmax_mhz else "untimed"
            cells = [r.part, r.lut, r.ff, r.dsp, r.bram, mhz, ", ".join(rates)]
            verdict = "" if row.meets is None else "yes" if row.meets(r, median) else "NO"
        missed |= verdict == "NO"
        show(row.name, *cells, row.goal, verdict)
    tools = (f"{name} {version(f'yowasp-{name}')}" for name in ("yosys", "nextpnr-ecp5"))
    print(f"\n{', '.join(tools)}. LUT4 includes carry chains and distributed RAM.")
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
