import os
from collections import deque

import pytest

# Tests run in parallel, and their matrices are small: threads inside NumPy only get in the way.
os.environ.setdefault("OMP_NUM_THREADS", "1")


@pytest.fixture
def machine_from(monkeypatch):
    """Give a function after which any budget of that many clocks gets the machine, if one fits.

    A smaller budget gets the pipeline that uses all of it. Left to itself, the choice goes by size,
    and would give most toy designs the same small pipeline.
    """
    from iirforge.hdl.schedule import choice

    sizes = choice.machine_sizes

    def set_to(clocks):
        def some_sizes(arithmetic, hardware):
            return sizes(arithmetic, hardware) * (hardware.interval >= clocks)

        monkeypatch.setattr(choice, "machine_sizes", some_sizes)
        monkeypatch.setattr(choice, "_pipelines", lambda *_: ())
        monkeypatch.setattr(choice, "_RECENT", deque(maxlen=8))

    return set_to


@pytest.fixture
def by_budget(machine_from):
    """A budget of 80 clocks or more gets the machine, and a smaller one a pipeline."""
    machine_from(80)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    """CI has every tool, so there a skip means that something went unchecked."""
    report = yield
    if report.skipped and os.environ.get("CI"):
        report.outcome, report.longrepr = "failed", f"skipped in CI: {report.longrepr}"
    return report
