"""The manual's examples and commands run as they are written, and its links lead somewhere."""

import re
import runpy
import shutil
import tomllib

import pytest

from support.cores import EXAMPLES, ROOT
from support.pages import PAGES, commands, inline_commands, shell, stand_in

DOCS = ROOT / "docs"
GUIDES = ["audio", "radio", "instruments", "control", "studying"]


def name_of(page):
    return page.relative_to(ROOT).as_posix()


def blocks(page, language="python"):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), flags=re.M | re.S)


def prose(page):
    return re.sub(r"```.*?```", "", page.read_text(), flags=re.DOTALL)


def links(page):
    return re.findall(r"\]\(([^)]+)\)", re.sub(r"`[^`\n]*`", "", prose(page)))


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), flags=re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def save_specification(page, folder):
    """Save a guide's specification under its own name, as its reader would."""
    (text,) = blocks(page, "toml")
    (folder / f"{tomllib.loads(text)['name']}.toml").write_text(text)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=name_of)
def test_examples_run(page, tmp_path, monkeypatch):
    shutil.copytree(EXAMPLES, tmp_path / "examples")
    if page.stem in GUIDES:
        save_specification(page, tmp_path)
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "__manual__"}
    for block in blocks(page):
        exec(compile(block, page.name, "exec"), names)


@pytest.mark.slow
@pytest.mark.parametrize("guide", [guide for guide in GUIDES if commands(f"{guide}.md")])
def test_a_guides_commands_run(guide, tmp_path):
    save_specification(DOCS / f"{guide}.md", tmp_path)
    code, said = shell(tmp_path, commands(f"{guide}.md"))
    assert code == 0, said


@pytest.mark.slow
def test_the_commands_for_synthesis_run(tmp_path):
    """The lines for Yosys that follow them are run by way of support/netlists.py."""
    stand_in(tmp_path, clocks_per_sample=256)
    lines = re.findall(r"^    (iirforge .*)", (DOCS / "hardware.md").read_text(), flags=re.M)
    code, said = shell(tmp_path, [line.replace("DIR", "build") for line in lines])
    assert lines and code == 0, said


@pytest.mark.slow
@pytest.mark.parametrize("command", inline_commands("pytest "))
def test_a_command_of_pytest_selects_tests(command):
    """The tests that it selects then run with all the others."""
    code, said = shell(ROOT, [f"{command} --collect-only -q"])
    assert code == 0 and "::test_" in said, said


def test_the_extras_and_the_targets_of_make_exist():
    text = "".join(page.read_text() for page in PAGES)
    extras = ",".join(re.findall(r'pip install "\.\[(.*?)\]"', text)).split(",")
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    assert set(extras) <= set(project["optional-dependencies"])
    run_by_ci = re.findall(r"^make .*", (ROOT / ".ci/run").read_text(), flags=re.M)
    assert set(inline_commands("make ")) == {*run_by_ci, "make links"} - {"make example"}


@pytest.mark.slow
@pytest.mark.parametrize("name", ["audio_lowpass", *GUIDES])
def test_a_picture_can_be_drawn_again(name, tmp_path):
    runpy.run_path(str(DOCS / "pictures.py"))["draw"](name, tmp_path)
    assert (tmp_path / f"{name}.png").stat().st_size < 60_000


def test_the_readme_shows_the_example_that_make_builds():
    (shown,) = blocks(ROOT / "README.md", "toml")
    example = tomllib.loads((EXAMPLES / "audio_lowpass.toml").read_text())
    assert tomllib.loads(shown) | {"data": {"input_bits": 16}} == example


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links(page):
    for link in links(page):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        assert "://" in link or (target.exists() and (not anchor or anchor in anchors(target))), (
            link
        )


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_the_files_that_a_page_names_exist(page):
    paths = re.findall(r"\b(?:benchmarks|examples|tests)/[\w/]+\.\w+", page.read_text())
    assert [path for path in paths if not (ROOT / path).exists()] == []


def test_the_index_leads_to_every_page():
    listed = {link.partition("#")[0] for link in links(DOCS / "README.md")}
    assert {page.name for page in DOCS.glob("*.md")} - listed == {"README.md"}
