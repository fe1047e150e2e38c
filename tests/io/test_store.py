import json
from contextlib import nullcontext

import numpy as np
import pytest

import iirforge
from iirforge import InputError
from iirforge.io import store
from support.cores import QUICK, ROOT
from support.user_files import command, plain_core, put


@pytest.fixture
def text():
    return store.dumps(plain_core()._design)


def test_a_design_survives_an_editor(tmp_path, text):
    edited = json.dumps(json.loads(text), indent=4).replace("\n", "\r\n").encode("utf-16")
    put(tmp_path / "design.json", edited)
    assert store.dumps(store.read(tmp_path)) == text


def test_the_order_of_keys_does_not_change_the_filter(tmp_path, text):
    put(tmp_path / "design.json", json.dumps(json.loads(text), sort_keys=True))
    x, retunes = np.arange(-900, 900, 7) * 30, [(100, 3)]
    y = iirforge.load(tmp_path).model().run(x, retunes)
    assert np.array_equal(y, plain_core().model().run(x, retunes))


def replayed(version, name, tmp_path):
    """These files stand for users' own. When a format changes, keep them and add new ones."""
    old = ROOT / f"tests/files/version_{version}" / name
    assert json.loads((old / "design.json").read_text())["format_version"] == version
    options = ("--schedule", old / "schedule.csv")
    assert command("run", old, old / "input.csv", tmp_path / "y.csv", *options) == 0
    assert (tmp_path / "y.csv").read_text() == (old / "output.csv").read_text()
    return old


def test_a_design_of_format_version_5_gives_what_it_always_gave(tmp_path):
    old = replayed(5, "chain", tmp_path)
    core = iirforge.load(old)
    assert iirforge.Spec(**core._design.specification) == iirforge.Spec.load(old / "spec.toml")
    assert len(core._design.arithmetic.law.scales) == 2 and core.certificate["lp_ripple"].holds
    assert core.certificate.gain_limit.db == 6
    assert f"16,{core.word(hp_cutoff=80, lp_gain_db=3)}" in (old / "schedule.csv").read_text()
    core.save(tmp_path)
    assert iirforge.load(tmp_path)._design == core._design


def test_a_design_of_format_version_5_with_two_rates_gives_what_it_always_gave(tmp_path):
    old = replayed(5, "lockin", tmp_path)
    core = iirforge.load(old)
    assert iirforge.Spec(**core._design.specification) == iirforge.Spec.load(old / "spec.toml")
    assert core.certificate["lo_spurs"].holds and core.output_rate == pytest.approx(1000 / 12)
    core.save(tmp_path)
    assert iirforge.load(tmp_path)._design == core._design


def test_a_design_of_format_version_4_gives_what_it_always_gave(tmp_path):
    old = replayed(4, "cubics", tmp_path)
    core = iirforge.load(old)
    assert iirforge.Spec(**core._design.specification) == iirforge.Spec.load(old / "spec.toml")
    assert any(c.cubes for c in core._design.arithmetic.law.coefficients.values())
    assert core.certificate.holds and core.certificate["retuning"].holds
    core.save(tmp_path)
    assert iirforge.load(tmp_path)._design == core._design


@pytest.mark.parametrize(
    "name", ["equaliser", "loadable", "bank", "pid", "one_sided", "crossover", "block"]
)
def test_a_design_of_format_version_3_gives_what_it_always_gave(name, tmp_path):
    old = replayed(3, name, tmp_path)
    core = iirforge.load(old)
    assert iirforge.Spec(**core._design.specification) == iirforge.Spec.load(old / "spec.toml")
    assert core.certificate.holds and core.certificate["retuning"].holds == (name != "loadable")
    core.save(tmp_path)
    assert iirforge.load(tmp_path)._design == core._design
    if name == "loadable":
        assert (
            f"16,{core.word(sos=[[0.1, 0.1, 0, 1, -0.5, 0]])}" in (old / "schedule.csv").read_text()
        )


@pytest.mark.parametrize("name", ["lowpass", "bandstop", "targets", "notch"])
def test_a_design_of_format_version_2_gives_what_it_always_gave(name, tmp_path):
    old = replayed(2, name, tmp_path)
    core = iirforge.load(old)
    assert iirforge.Spec(**core._design.specification) == iirforge.Spec.load(old / "spec.toml")
    assert core.certificate.holds and core.certificate["retuning"].holds == (name != "bandstop")
    core.save(tmp_path)
    assert iirforge.load(tmp_path)._design == core._design
    assert core.verify(tmp_path, simulator=QUICK, samples=60).passed


@pytest.mark.parametrize("name", ["lowpass", "multiband", "mnr_bandpass"])
def test_a_design_of_format_version_1_gives_what_it_always_gave(name, tmp_path, capsys):
    old = replayed(1, name, tmp_path)
    warned = "warning: " in capsys.readouterr().err
    assert warned == (name != "lowpass")

    with pytest.warns(match="old one-multiplier lattice.*Rebuild") if warned else nullcontext():
        core, spec = iirforge.load(old), iirforge.Spec.load(old / "spec.toml")
    assert not core.certificate["retuning"].holds and "rebuild it" in core.certificate.assurance
    assert all(check.every_word for check in core.certificate.checks if check.holds)
    assert core.certificate.holds != warned
    assert iirforge.Spec(**core._design.specification) == spec
    core.save(tmp_path)
    assert core.verify(tmp_path, simulator=QUICK, samples=100).passed


def test_a_design_that_could_not_be_read_back_is_not_written(tmp_path, monkeypatch):
    monkeypatch.setattr(store, "_MOST_VALUES", 100)
    with pytest.raises(iirforge.UnreachableError, match="could not be read back"):
        plain_core().save(tmp_path)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: text[:-20], "is damaged: it is not JSON"),
        (lambda text: "[" * 100_000, "is damaged: it is not JSON"),
        (lambda text: "9" * 5000, "is damaged: it is not JSON"),
        (lambda text: "[]," * 600_000, "is damaged: it has over 1000000 values"),
        (lambda text: "[]", "is damaged: it has no format_version"),
        (lambda text: text.replace('"bits": 16', '"bits": 17', 1), "is damaged: .* sha256"),
        (lambda text: '{"format_version": 99}', "has format_version 99, .* upgrade iirforge"),
    ],
)
def test_a_damaged_or_newer_design_is_refused_by_name(tmp_path, text, change, message):
    put(tmp_path / "design.json", change(text))
    with pytest.raises(InputError, match=f"design.json {message}"):
        iirforge.load(tmp_path)


@pytest.mark.parametrize("name", ["absent", "absent.v2", "x" * 5000], ids=len)
def test_a_missing_build(tmp_path, name):
    with pytest.raises(InputError, match=r"design\.json does not exist"):
        iirforge.load(tmp_path / name)
