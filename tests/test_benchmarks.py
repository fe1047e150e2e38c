"""Each command of the manual that names a benchmark runs.

Together they take hours, so most run here with their own options but on less work: the tables below
say how much. A benchmark's verdict on a time is not asserted, since the machine may be busy.
"""

import importlib
import re
import shlex
import sys
from functools import cache

import pytest

from support.cores import EXAMPLES, ROOT, small_spec
from support.pages import inline_commands

SCRIPTS = ROOT / "benchmarks"
COMMANDS = inline_commands("python benchmarks/")
TIMED = {"build_speed", "c_model_speed", "chain_speed", "model_speed", "study_speed", "table_speed"}
LAST_OPTIONS = {
    "c_model_speed": "audio_lowpass lockin",
    "chain_speed": "--longest 1e6",
    "clock_estimates": "--first 0 --cases 1",
    "coefficient_search": "--masks 2",
    "model_speed": "--longest 1e6",
    "size_estimates": "--cases 1",
}
"""These follow the manual's options, and so override them."""
CONSTANTS = {
    "c_model_speed.REPEATS": 1,
    "chain_speed.REPEATS": 1,
    "largest.SPECS": {"small": small_spec()},
    "model_speed.REPEATS": 1,
    "study_speed.LARGER": ["--tunings", "10", "--methods", "exact", "--structures", "svf"],
    "study_speed.SPEC": EXAMPLES / "smoother.toml",
    "table_speed.SAMPLES": 2000,
}
PLACED = ("smoother", "dc_blocker", "biquad", "sharp_lowpass")
"""These rows of synthesis.py are placed. The first one's result stands in for any other row's."""


@cache
def placed(place, name):
    return place(sys.modules["synthesis"].ROWS[name], [1])


def shrink(name, monkeypatch, folder):
    """Import a benchmark, and cut down its work."""
    script = importlib.import_module(name)
    for target, value in CONSTANTS.items():
        monkeypatch.setattr(target, value)
    if name == "build_speed":
        (folder / "smoother.toml").write_text((EXAMPLES / "smoother.toml").read_text())
        monkeypatch.setattr(script, "EXAMPLES", folder)
    if name == "synthesis":
        place = script.placed
        monkeypatch.setattr(
            script, "placed", lambda r, _: placed(place, r.name if r.name in PLACED else PLACED[0])
        )
    return script


def table_rows(text):
    return {line for line in text.splitlines() if re.match(r"\| .*\d", line)}


@pytest.mark.slow
@pytest.mark.parametrize("command", COMMANDS)
def test_the_command_runs(command, monkeypatch, tmp_path, capsys):
    _, path, *options = shlex.split(command)
    name = (ROOT / path).stem
    monkeypatch.syspath_prepend(SCRIPTS)
    script = shrink(name, monkeypatch, tmp_path)
    monkeypatch.setattr(sys, "argv", [path, *options, *LAST_OPTIONS.get(name, "").split()])
    code, said = script.main(), capsys.readouterr().out
    assert len(re.findall(r"\d+\.?\d*", said)) > 1 and "refused |" not in said, said
    stood_in = name == "synthesis" and options[-len(PLACED) :] != list(PLACED)
    assert not code or name in TIMED or stood_in, said
    if name == "methods":
        assert table_rows((ROOT / "docs/methods.md").read_text()) <= table_rows(said)


def test_the_manual_gives_a_command_for_every_benchmark():
    named = {(ROOT / shlex.split(command)[1]).name for command in COMMANDS}
    scripts = {path.name for path in SCRIPTS.glob("*.py") if "def main(" in path.read_text()}
    assert named == scripts
