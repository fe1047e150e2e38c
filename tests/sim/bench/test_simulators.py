import shutil
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from iirforge.sim.bench import simulators

RUNTIME = '#include "verilated.cpp"\n#include "verilated_vpi.cpp"\n'


@pytest.fixture
def runtime(tmp_path, monkeypatch):
    """Asks for the runtime in a new folder, with a compiler that only calls `compiling`."""

    def ask(name, cache, compiling=lambda: None):
        def compile_units(folder, units):
            for source in units:
                compiling()
                shutil.copy(folder / source, (folder / source).with_suffix(".o"))

        monkeypatch.setattr(simulators.platformdirs, "user_cache_path", lambda _: cache)
        folder = tmp_path / name
        (folder / "cpp").mkdir(parents=True)
        (folder / "cpp/Vtop_classes.mk").write_text(
            "VM += \\\n  verilated \\\n  verilated_vpi \\\n"
        )
        verilator = simulators.Verilator()
        verilator._compile = compile_units
        return verilator._objects(folder, []).read_text()

    return ask


def test_runs_that_fill_the_cache_at_once_leave_it_whole(runtime, tmp_path):
    cache, together = tmp_path / "my cache", threading.Barrier(3, timeout=30)
    with ThreadPoolExecutor(3) as pool:
        found = list(pool.map(lambda name: runtime(name, cache, together.wait), "abc"))
    found.append(runtime("d", cache, lambda: pytest.fail("compiled again")))
    assert found == [RUNTIME] * 4
    assert [path.suffix for path in cache.iterdir()] == [".o"]


def test_a_cache_that_cannot_be_written_is_done_without(runtime, tmp_path):
    (tmp_path / "file").touch()
    assert runtime("a", tmp_path / "file") == RUNTIME
