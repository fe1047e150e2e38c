"""Imports run one way. Each sub-package's docstring says what it may import, and is held to it."""

import ast
import graphlib
import re
import tomllib
from functools import cache

import pytest

from support.cores import ROOT

STAGES = ("model", "quant", "hdl", "sim")


@cache
def modules():
    """Each source file by its name inside `iirforge`, which itself is the empty name."""
    found = {}
    for top in (*STAGES, "iirforge"):
        for path in (ROOT / top).rglob("*.py"):
            parts = path.relative_to(ROOT).with_suffix("").parts[top == "iirforge" :]
            if top in STAGES or parts[0] not in STAGES:
                found[".".join(parts).removesuffix("__init__").rstrip(".")] = path
    return found


@cache
def packages():
    return [name for name, path in modules().items() if path.name == "__init__.py"]


@cache
def imports(name):
    """Those inside functions, and those for type checking, count too."""
    wanted = set()
    for node in ast.walk(ast.parse(modules()[name].read_text())):
        if isinstance(node, ast.Import):
            wanted |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{name} has a relative import"
            wanted |= {f"{node.module}.{alias.name}" for alias in node.names}
    own = (each.partition(".")[2] for each in wanted if each.split(".")[0] == "iirforge")
    return {each if each in modules() else each.rpartition(".")[0] for each in own}


def package_of(name):
    return name if name in packages() else name.rpartition(".")[0]


@cache
def allowed(package, target):
    """Beside its list, any package may import the array types, errors, effort and progress."""
    text = ast.get_docstring(ast.parse(modules()[package].read_text()))
    listed = re.findall(r"[\w.]*[\w*]", text.partition("May import:")[2])
    assert listed, f"the docstring of {package} must say what it may import"
    stems = [each.removesuffix(".*") for each in listed]
    shared = target in ("", "model.arrays", "model.effort", "model.errors", "model.progress")
    return shared or any(f"{target}.".startswith(f"{stem}.") for stem in (package, *stems))


@pytest.mark.parametrize("package", [name for name in packages() if name])
def test_a_package_imports_only_what_its_docstring_allows(package):
    inside = [name for name in modules() if package_of(name) == package]
    assert [(m, t) for m in inside for t in imports(m) if not allowed(package, t)] == []


def test_the_stages_import_only_earlier_ones():
    def rank(name):
        top = name.partition(".")[0]
        return STAGES.index(top) if top in STAGES else len(STAGES)

    assert [(m, t) for m in modules() for t in imports(m) if rank(t) > rank(m)] == []


def test_no_modules_and_no_sub_packages_form_a_cycle():
    graphlib.TopologicalSorter({m: imports(m) - {m} for m in modules() if m}).prepare()
    nested = [name for name in packages() if name and name not in STAGES]
    needs = {
        package: {package_of(t) for m in modules() if package_of(m) == package for t in imports(m)}
        for package in nested
    }
    graphlib.TopologicalSorter({p: needs[p] - {p} for p in nested}).prepare()


def test_only_one_module_reads_what_is_private_in_amaranth():
    """Beside Amaranth, a private attribute that no class of ours defines is taken to be its."""
    texts = {name: path.read_text() for name, path in modules().items()}
    users = {name: text for name, text in texts.items() if "from amaranth" in text}
    ours = set(re.findall(r"(?:self\.|def )(_\w+)", "".join(users.values())))
    private_import = r"from amaranth\S*(\._| import .*\b_)"
    readers = [
        name
        for name, text in users.items()
        if re.search(private_import, text) or set(re.findall(r"\.(_[a-z]\w*)", text)) - ours
    ]
    assert readers == ["hdl.circuit.internals"]


def test_every_package_is_installed():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    wanted = (*packages(), "examples")
    assert sorted(listed) == sorted(f"iirforge.{name}".rstrip(".") for name in wanted)
