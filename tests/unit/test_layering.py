"""Each package imports only from those above it on the architecture page."""

import ast
import graphlib
import re
import subprocess
import sys

import pytest
from manual import ROOT

ARCHITECTURE = (ROOT / "docs" / "architecture.md").read_text()
PAGE = ARCHITECTURE.partition("## Packages")[2]
LAYERS = re.findall(r"^\| `(\w+)` \|", PAGE.partition("\n## ")[0], re.MULTILINE)
FILES = sorted((ROOT / "pazz").rglob("*.py"))


def packages_imported(path):
    """Also inside functions, and by name in a string."""
    names = []
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            names += [f"{node.module}.{alias.name}" for alias in node.names]
        elif isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.Constant) and isinstance(node.value, str):
            names.append(node.value)
    return {found[1] for name in names if (found := re.match(r"pazz\.(\w+)", name))} & set(LAYERS)


def module_name(path):
    return ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")


def modules_imported(path):
    """Also those that only a function or the type checker imports."""
    modules, names = set(map(module_name, FILES)), set()
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom):
            for alias in node.names:
                whole = f"{node.module}.{alias.name}"
                names.add(whole if whole in modules else node.module)
        elif isinstance(node, ast.Import):
            names.update(alias.name for alias in node.names)
    return names & modules


def test_no_modules_import_each_other_in_a_cycle():
    graph = {module_name(path): modules_imported(path) for path in FILES}
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(FILES)


def test_the_algorithms_of_the_paper_import_no_extension_of_it():
    files = list((ROOT / "pazz" / "paper").glob("algorithm*.py"))
    assert len(files) == 3
    assert set().union(*map(packages_imported, files)) <= {"network", "controlplane"}


def test_every_file_that_the_page_names_exists():
    named = set(re.findall(r"`(\w+/\w+\.py)`", ARCHITECTURE))
    assert len(named) > 20
    missing = (name for name in named if not (ROOT / "pazz" / name).exists())
    assert [name for name in missing if not (ROOT / name).exists()] == []


def test_the_page_lists_every_package():
    assert sorted(LAYERS) == sorted(path.parent.name for path in ROOT.glob("pazz/*/__init__.py"))


@pytest.mark.parametrize("package", LAYERS)
def test_a_package_imports_only_from_those_above_it(package):
    allowed = set(LAYERS[: LAYERS.index(package) + 1])
    for path in (ROOT / "pazz" / package).rglob("*.py"):
        assert packages_imported(path) <= allowed, path


def test_only_the_command_line_imports_the_evaluation():
    users = (path for path in FILES if "evaluation" in packages_imported(path))
    assert {path.relative_to(ROOT).parts[1] for path in users} == {"cli", "evaluation"}


def test_the_evaluation_has_no_loose_files():
    assert [path.name for path in ROOT.glob("pazz/evaluation/*.py")] == ["__init__.py"]


def test_monitor_importer_and_locator_load_no_test_rig():
    modules = "sys, pazz.monitor.monitor, pazz.api.importing, pazz.probing.locator"
    command = [sys.executable, "-c", f"import {modules}; print(*sys.modules)"]
    loaded = subprocess.check_output(command, text=True).split()
    assert "pazz.switches.controller" in loaded
    assert not [name for name in loaded if name.startswith(("pazz.testbed", "pazz.evaluation"))]
