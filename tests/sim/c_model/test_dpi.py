"""The SystemVerilog package, in Verilator."""

import os
import re
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pytest

import iirforge
from iirforge.quant.fixed.glide import Glide
from iirforge.quant.fixed.motion import Motion
from iirforge.sim.bench.simulators import Verilator
from support.c_models import WARNINGS
from support.cores import EXAMPLES, ROOT
from support.toy_designs import design_of, leaky

pytestmark = pytest.mark.slow
GLIDING = replace(leaky(spare_fields=2), motion=Motion(Glide(("cutoff",), 24)))


def test_the_manuals_commands_check_the_verilog_and_find_a_fault(tmp_path):
    commands = re.findall(r"```sh\n(.*?)```", (ROOT / "docs/c_model.md").read_text(), re.DOTALL)[-1]
    shutil.copytree(EXAMPLES, tmp_path / "examples")
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    environment = os.environ | {"PATH": path, "MAKEFLAGS": "OPT_FAST=-O0 OPT_GLOBAL=-O0"}

    def run(script):
        return subprocess.run(
            ["sh", "-ec", script], cwd=tmp_path, env=environment, capture_output=True, text=True
        )

    done = run(commands)
    assert done.returncode == 0 and "PASS: 100000 outputs match" in done.stdout, done.stderr

    model = tmp_path / "model/resonant_lowpass_model.c"
    model.write_text(model.read_text().replace("out[0] = y;", "out[0] = y | (y > 1000);"))
    done = run("ulimit -c 0; make -C obj_dir -f Vdpi_bench.mk; obj_dir/Vdpi_bench")
    assert done.returncode and "but the model gives" in done.stdout + done.stderr


@pytest.mark.parametrize(
    "design",
    [design_of(leaky(fixed=True)), design_of(GLIDING, channels=3, per_channel_tuning=True)],
    ids=["fixed", "every function"],
)
def test_the_c_defines_each_import_as_verilator_declares_it(design, tmp_path):
    iirforge.Core(design).export("dpi", tmp_path)
    name, verilator = f"{design.name}_dpi", Verilator()
    (tmp_path / "top.sv").write_text(f"module top; import {name}::*; endmodule\n")
    command = [verilator._program, "--dpi-hdr-only", "--cc", "--top-module", "top"]
    subprocess.run(
        [*command, f"{name}.sv", "top.sv"], cwd=tmp_path, env=verilator._environment, check=True
    )
    subprocess.run(f"gcc -std=c99 {WARNINGS} -c {name}.c".split(), cwd=tmp_path, check=True)
    # The compiler refuses a definition that differs from an earlier declaration.
    options = f"-x c++ {WARNINGS} -Wmissing-declarations -include obj_dir/Vtop__Dpi.h -c {name}.c"
    include = verilator._root / "include/vltstd"
    subprocess.run(["g++", "-isystem", include, *options.split()], cwd=tmp_path, check=True)
    texts = ((tmp_path / f"{name}.{suffix}").read_text() for suffix in ("sv", "c"))
    imported, defined = (re.findall(rf"\b{name}_\w+\(", text) for text in texts)
    assert imported == defined
