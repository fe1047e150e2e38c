"""A wheel and a git URL each install outside the checkout, where the tutorial and `init` work."""

import os
import re
import shutil
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import pytest

from support.cores import ROOT

pytestmark = pytest.mark.slow


def run(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, timeout=900, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_the_tutorial_works_from_an_install(source, tmp_path):
    clone, home, work = (tmp_path / name for name in ("the source", "an environment", "my work"))
    for name in run("git", "ls-files", "-z", cwd=ROOT).split("\0")[:-1]:
        (clone / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(ROOT / name, clone / name)
    venv.create(home, with_pip=True)
    pip = (home / "bin" / "python", "-m", "pip")
    if source == "wheel":
        run(*pip, "wheel", "--no-deps", "--wheel-dir", tmp_path, clone)
        (target,) = tmp_path.glob("*.whl")
    else:
        author = ("-c", "user.name=test", "-c", "user.email=test@example.invalid")
        for step in (("init",), ("add", "."), (*author, "commit", "-m", "Test")):
            run("git", *step, cwd=clone)
        target = f"git+{clone.as_uri()}"
    run(*pip, "install", "--no-deps", target)
    examples = contents(clone / "examples")
    shutil.rmtree(clone)
    # The dependencies are borrowed. A directory named in a .pth file brings no editable install.
    packages = Path(sysconfig.get_path("purelib"))
    (home / packages.relative_to(sys.prefix) / "borrowed.pth").write_text(f"{packages}\n")

    work.mkdir()
    environment = os.environ | {"PATH": f"{home / 'bin'}{os.pathsep}{os.environ['PATH']}"}
    environment.pop("PYTHONPATH", None)
    where = run(
        "python", "-c", "import iirforge.sim as s; print(s.__file__)", cwd=work, env=environment
    )
    assert where.startswith(str(home))
    tutorial = (ROOT / "docs" / "tutorial.md").read_text()
    script = "".join(re.findall(r"^```sh\n(.*?)^```", tutorial, flags=re.MULTILINE | re.DOTALL))
    printed = run("bash", "-e", "-c", script, cwd=work, env=environment)
    assert "holds at every word" in printed and printed.count("Verified bit-exact") == 2

    assert contents(Path(where.strip()).parents[1] / "examples") == examples
    script = (
        "iirforge init --list; iirforge init --from own_filter own/mine.toml; "
        "iirforge build own/mine.toml -o own/build"
    )
    printed = run("bash", "-e", "-c", script, cwd=work, env=environment)
    assert "A PID controller" in printed and (work / "own" / "build" / "own_filter.v").exists()
