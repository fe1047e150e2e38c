"""The cache of builds and the direct bench give what the long way round would give."""

import shutil
from dataclasses import replace
from unittest import mock

import pytest

import iirforge
from iirforge.flow import planning
from iirforge.model import effort, progress
from iirforge.quant.search import law_search
from iirforge.quant.stages.cascade_stage import CascadeStage
from iirforge.sim.bench import launch, verify
from support import build_cache
from support.cores import small, small_spec
from support.user_files import SOS, table


def observed(spec):
    """Build `spec`, and return its design, its effort and its reports of progress."""
    reports = []
    with effort.limited(1) as meter, progress.listening(lambda *report: reports.append(report)):
        return iirforge.build(spec)._design, meter.spent, reports


def test_a_stored_build_has_the_design_the_effort_and_the_progress_of_a_fresh_one():
    small()
    with mock.patch("numpy.linalg.eigvals", side_effect=AssertionError("built again")):
        stored = observed(small_spec())
        with build_cache.bypassed(), pytest.raises(AssertionError, match="built again"):
            observed(small_spec())
    with build_cache.bypassed():
        design, spent, reports = observed(small_spec())
    assert stored == (design, pytest.approx(spent, rel=0.01), reports)


@pytest.mark.parametrize(
    ("owner", "name"), [(law_search, "measure"), (CascadeStage, "fit"), (CascadeStage, "pieces")]
)
def test_a_patch_of_the_product_is_never_hidden(owner, name):
    small()
    with mock.patch.object(owner, name, side_effect=RuntimeError("patched")):
        with pytest.raises(RuntimeError, match="patched"):
            iirforge.build(small_spec())


def test_a_key_is_the_content_of_a_specification_and_of_nothing_outside_it(tmp_path):
    def key(spec):
        return build_cache.digest((planning.plan.__wrapped__, iirforge.Spec(**spec)))

    assert key(small_spec()) == key(small_spec()) is not None
    assert key(small_spec(data={"input_bits": 13})) != key(small_spec())
    assert key(small_spec(hardware={"channels": 1})) != key(small_spec())
    (path := tmp_path / "sos.csv").write_text(table(SOS))
    assert key({"name": "own", "sample_rate": 8, "filter": {"file": str(path)}}) is None


@pytest.mark.skipif(not shutil.which("iverilog"), reason="needs Icarus Verilog")
def test_the_direct_bench_plays_what_cocotb_plays(monkeypatch):
    def run():
        return replace(small().verify(simulator="icarus", samples=300), seconds=0, reproduce="")

    with mock.patch.object(launch, "launch", side_effect=AssertionError("cocotb was started")):
        direct = run()
    monkeypatch.setattr(verify, "launch", launch.launch)
    assert direct.passed and direct == run()
