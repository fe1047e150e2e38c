"""Checks Verilog or VHDL, as it is on disk, against the model: bit for bit, and clock by clock."""

import math
import os
import pickle
import shlex
import shutil
import tempfile
import time
from dataclasses import dataclass, replace
from importlib.util import find_spec
from pathlib import Path

from iirforge.hdl.emit.vhdl import vhdl
from iirforge.model.errors import InputError, ToolError
from iirforge.model.progress import report
from iirforge.quant.design import Design
from iirforge.sim.bench.ghdl import Ghdl
from iirforge.sim.bench.harness import harness
from iirforge.sim.bench.launch import launch
from iirforge.sim.bench.program import HARNESS, JOB_FILE, WAVEFORM_FILE, word_clocks
from iirforge.sim.bench.rotation import fewest_samples
from iirforge.sim.bench.scoreboard import Failure, Score
from iirforge.sim.bench.simulators import Bench, Icarus, RejectedError, Simulator, Verilator
from iirforge.sim.bench.stimuli import FEWEST_OUTPUTS

WAVEFORM_CLOCKS = 10_000
_SIMULATORS: dict[str, type[Simulator]] = {kind.name: kind for kind in (Verilator, Icarus, Ghdl)}


@dataclass(frozen=True)
class Verification:
    """The outcome of a run of the bench.

    `samples` and `retunes` count what the core accepted, and `stalls` the pauses made on its two
    streams. A run stops soon after a failure; `failure` then describes the first one, and
    `reproduce` is the command that meets it again.
    """

    samples: int
    retunes: int
    resets: int
    stalls: int
    mismatches: int
    simulator: str
    seconds: float
    failure: str | None = None
    waveform: Path | None = None
    reproduce: str = ""

    @property
    def passed(self) -> bool:
        """Whether every output matched and every rule of the ports was kept."""
        return self.failure is None

    def __str__(self) -> str:
        totals = (
            f"{self.mismatches:,} mismatches in {self.samples:,} samples, with "
            f"{self.retunes:,} retunes, {self.resets:,} resets and {self.stalls:,} stalls "
            f"({self.simulator}, {self.seconds:.1f} s)"
        )
        if self.passed:
            return f"Verified bit-exact: {totals}"
        lines = [f"FAILED: {self.failure}"]
        lines += [totals] if self.samples else []
        lines += [f"Waveform: {self.waveform}"] if self.waveform else []
        return "\n".join([*lines, f"Reproduce: {self.reproduce}"])


def verify(
    design: Design,
    source_path: str | Path,
    *,
    simulator: str | None = None,
    samples: int | None = None,
    seed: int = 0,
    waveform: str | Path | None = None,
) -> Verification:
    """Run the cocotb bench on `source_path`; with "ghdl", on the .vhd file of the same name.

    By default it plays as many `samples` as take a few seconds. A failure leaves the clocks around
    it in `waveform`, a VCD file, by default beside the source. A source that does not compile, or
    hangs, fails the verification; only a bad argument or a missing tool raises.
    """
    started, path = time.perf_counter(), Path(source_path)
    if samples is not None and samples < 1:
        raise InputError(f"samples must be at least 1, not {samples}")
    if seed < 0:
        raise InputError(f"seed must be 0 or more, not {seed}")
    if not find_spec("cocotb"):
        raise ToolError(
            "verify needs cocotb, which has no wheel for some platforms: pip install cocotb, which "
            "then compiles it. Or export a testbench, which needs only a simulator"
        )
    tool = find_simulator(simulator)
    path = path.with_suffix(tool.suffix) if isinstance(tool, Ghdl) else path
    source = _source(design, path)
    samples = samples or default_samples(design, tool)
    saved = None
    with tempfile.TemporaryDirectory(prefix="iirforge-") as scratch:
        folder = Path(scratch)
        (folder / f"{HARNESS}.v").write_text(harness(design), encoding="utf-8")
        (folder / f"{design.name}{tool.suffix}").write_bytes(source)
        (folder / JOB_FILE).write_bytes(pickle.dumps((design, samples, seed)))
        report("Compiling the bench")
        try:
            bench = tool.build(folder, design)
        except RejectedError as error:
            said = str(error).splitlines()[:12]
            score = Score(failure=Failure("\n".join([f"{path} does not compile:", *said])))
        else:
            score = launch(bench, folder, f"Simulating {samples:,} samples")
            if score.failure and score.failure.clocks:
                target = Path(waveform or path.with_suffix(".vcd"))
                saved = _record(design, bench, folder, score.failure.clocks, target)
    if not (score.failure or score.outputs):
        raise InputError(
            f"{samples:,} samples gave no output to compare, at this core's lower rate; ask for "
            f"{default_samples(design, tool):,} or more"
        )
    options = f"--simulator {tool.name} --samples {samples} --seed {seed}"
    return Verification(
        samples=score.samples,
        retunes=score.retunes,
        resets=score.resets,
        stalls=score.stalls,
        mismatches=score.mismatches,
        simulator=tool.name,
        seconds=time.perf_counter() - started,
        failure=score.failure.message if score.failure else None,
        waveform=saved,
        reproduce=f"iirforge verify {shlex.quote(str(path.parent))} {options}",
    )


def find_simulator(name: str | None) -> Simulator:
    """The simulator `name`; by default Verilator, or Icarus if only that can run."""
    if name is None:
        try:
            return Verilator()
        except ToolError:
            if not shutil.which("iverilog"):
                raise
            return Icarus()
    if name not in _SIMULATORS:
        raise InputError(f"simulator must be 'verilator', 'icarus' or 'ghdl', not {name!r}")
    return _SIMULATORS[name]()


def _source(design: Design, path: Path) -> bytes:
    """Read the source. A missing VHDL file is generated, as a build has none until exported."""
    if path.suffix == Ghdl.suffix and not os.path.lexists(path):
        report(f"Generating the VHDL, since there is no {path.name} beside {design.name}.v")
        return vhdl(design).encode()
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; build the core again") from None


def default_samples(design: Design, simulator: Simulator) -> int:
    """Choose a run's length. A folded core does less a clock, so it gets up to ten times more."""
    interval = design.hardware.interval
    # About one sample in four comes with a word.
    clocks = interval + int(word_clocks(design) * min(float(design.arithmetic.graph.ratio), 1)) // 4
    ratio = design.arithmetic.graph.ratio
    fewest = 100 if ratio == 1 else max(math.ceil(FEWEST_OUTPUTS / ratio), 20)
    fewest = max(fewest, fewest_samples(design.hardware))
    return max(fewest, simulator.clocks * min(clocks, 10) // (2 * clocks))


def _record(
    design: Design, bench: Bench, folder: Path, clocks: tuple[int, int], target: Path
) -> Path | None:
    """Run again, which repeats the first run clock for clock, and trace around `clocks`."""
    margin = min(4 * design.hardware.interval + 100, WAVEFORM_CLOCKS // 5)
    last = clocks[1] + margin // 2
    first = max(1, clocks[0] - margin, last - WAVEFORM_CLOCKS)
    command = [*bench.command, f"+trace_from={first}", f"+trace_to={last}"]
    launch(replace(bench, command=command), folder, "Recording a waveform")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(folder / WAVEFORM_FILE, target)
    except OSError:
        return None  # the verdict matters more than its waveform
    return target
