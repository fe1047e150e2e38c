"""Runs the shell commands of a page of the manual, on a core that is quick to build."""

import os
import re
import shutil
import subprocess
import sysconfig
from dataclasses import replace

import iirforge
from iirforge.sim.bench.simulators import Verilator
from support.cores import EXAMPLES, ROOT, small, with_hardware

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def inline_commands(start):
    """List the commands within the manual's sentences that hold `start`, from there on."""
    spans = (span for page in PAGES for span in re.findall(r"`([^`\n]+)`", page.read_text()))
    return sorted({span[span.index(start) :] for span in spans if start in span})


def commands(page):
    text = (ROOT / "docs" / page).read_text()
    return "".join(re.findall(r"^```sh\n(.*?)^```", text, flags=re.M | re.S)).splitlines()


def stand_in(folder, **hardware):
    """The small lowpass, saved where and as the manual has the tutorial's core."""
    core = iirforge.Core(replace(with_hardware(small(), **hardware)._design, name="audio_lowpass"))
    core.save(folder / "build")
    shutil.copytree(EXAMPLES, folder / "examples")
    return core


def shell(folder, lines):
    """The exit code and the output, with Verilator on PATH as docs/installing.md puts it there."""
    setup = [line for line in commands("installing.md") if line.startswith("export ")]
    from_wheel = "VERILATOR_ROOT" in Verilator()._environment
    path = os.pathsep.join([sysconfig.get_path("scripts"), os.environ["PATH"]])
    done = subprocess.run(
        ["bash", "-e", "-c", "\n".join([*setup * from_wheel, *lines])],
        cwd=folder,
        env=os.environ | {"PATH": path},
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        timeout=900,
    )
    return done.returncode, done.stdout
