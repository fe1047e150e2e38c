import gc
import os
import sys
import tempfile
from contextlib import nullcontext
from pathlib import Path
from unittest import mock

import pytest

# Tests run in parallel, and their matrices are small: threads inside NumPy only get in the way.
os.environ.setdefault("OMP_NUM_THREADS", "1")
# The workers keep the memory that NumPy frees, which glibc would return and fault in again.
os.environ.setdefault("MALLOC_MMAP_THRESHOLD_", str(32 << 20))
os.environ.setdefault("MALLOC_TRIM_THRESHOLD_", str(256 << 20))
# At its usual pace, the collector of cycles takes a twentieth of the run.
gc.set_threshold(100_000, 5, 5)

_FOLDER = pytest.StashKey[str]()
_THROUGH_COCOTB = ("sim/bench/test_verify.py", "cli/", "test_manual.py", "test_examples.py")
"""These tests are about the bench itself or a user's commands, so they take no short cut."""


def pytest_configure(config):
    """Make the folder of the cache of builds, or take the one that the workers' parent made."""
    if hasattr(config, "workerinput"):
        config.stash[_FOLDER] = config.workerinput["builds"]
    else:
        folder = tempfile.TemporaryDirectory(prefix="iirforge-builds-")
        config.add_cleanup(folder.cleanup)
        config.stash[_FOLDER] = folder.name


@pytest.hookimpl(optionalhook=True)
def pytest_configure_node(node):
    node.workerinput["builds"] = node.config.stash[_FOLDER]


def pytest_sessionstart(session):
    """Install the cache before any test is imported, in the processes that run tests."""
    if not session.config.pluginmanager.has_plugin("dsession"):
        from support import build_cache

        build_cache.install(session.config.stash[_FOLDER])


@pytest.hookimpl(wrapper=True)
def pytest_collection_modifyitems():
    # Hypothesis looks into every module, and this stub of LiteX's then sleeps for two seconds.
    sys.modules.pop("litex.soc.interconnect.stream_sim", None)
    yield
    gc.freeze()


@pytest.hookimpl(wrapper=True)
def pytest_runtest_protocol(item):
    """Choose a test's short cuts. They also hold for the fixtures that it sets up."""
    from support import build_cache, direct_bench

    uncached = item.get_closest_marker("uncached")
    place = Path(os.path.relpath(item.path, Path(__file__).parent)).as_posix()
    direct = mock.patch("iirforge.sim.bench.verify.launch", direct_bench.launch)
    with build_cache.bypassed() if uncached else nullcontext():
        with nullcontext() if place.startswith(_THROUGH_COCOTB) else direct:
            return (yield)


@pytest.fixture
def by_budget(monkeypatch):
    """A budget of 80 clocks or more gets the machine, and a smaller one a pipeline."""
    from support.planting import prefer_machine

    prefer_machine(monkeypatch, 80)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    """CI has every tool, so there a skip means that something went unchecked."""
    report = yield
    if report.skipped and os.environ.get("CI"):
        report.outcome, report.longrepr = "failed", f"skipped in CI: {report.longrepr}"
    return report
