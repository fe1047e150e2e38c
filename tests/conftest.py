import os

import pytest

# Tests run in parallel, and their matrices are small: threads inside NumPy only get in the way.
os.environ.setdefault("OMP_NUM_THREADS", "1")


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
