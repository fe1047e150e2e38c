"""`init` starts a specification from any example. tests/test_install.py runs it from a wheel."""

import re

import pytest

import iirforge
from iirforge.cli.init import init
from support.cores import EXAMPLES

NAMES = sorted(path.stem for path in EXAMPLES.glob("*.toml"))


@pytest.fixture(autouse=True)
def empty_directory(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_every_example_is_written_with_the_files_that_it_reads(tmp_path):
    for name in NAMES:
        init(spec := tmp_path / name / "mine.toml", example=name)
        assert spec.read_text() == (EXAMPLES / f"{name}.toml").read_text()
        iirforge.Spec.load(spec)
    assert iirforge.design(tmp_path / "own_filter" / "mine.toml").sos().shape == (3, 6)


def test_the_list_names_every_example_once_and_writes_nothing(tmp_path, capsys):
    init(listing=True)
    common, others = capsys.readouterr().out.split("\nOthers\n")
    described = dict(re.findall(r"^  (\w+) +(.+)", common, flags=re.MULTILINE))
    assert sorted([*described, *re.findall(r"\w+", others.split("\n\n")[0])]) == NAMES
    assert described["pid"] == "A PID controller for a current loop."
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("spec", "options", "message"),
    [
        ("new.toml", {"example": "pdi"}, "no example named 'pdi': try pid, or see them all"),
        ("new.toml", {"example": "notch"}, "try .*mains_notch or "),
        ("new.toml", {"example": "../pyproject"}, "no example named '../pyproject'"),
        ("new.toml", {"example": ""}, "no example named '': see them all"),
        ("new.toml", {"example": "own_filter"}, r"comes with \S*own_filter.csv, which exists"),
        ("own_filter.csv", {"example": "pid.toml"}, "own_filter.csv exists already"),
        ("new/own_filter.csv", {"example": "own_filter"}, "give SPEC another name"),
        ("new.toml", {"listing": True}, "give it alone"),
    ],
)
def test_a_refusal_writes_nothing(spec, options, message, tmp_path):
    (mine := tmp_path / "own_filter.csv").write_text("mine")
    with pytest.raises(iirforge.InputError, match=message):
        init(tmp_path / spec, **options)
    assert list(tmp_path.iterdir()) == [mine] and mine.read_text() == "mine"
