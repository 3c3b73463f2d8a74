import configparser
import re
import shutil
import subprocess
import sys
import zipfile

import networkx as nx
import pytest
from support import ROOT

import symtn
import symtn.algorithms

LAYERS = {
    "symtn": ["symmetry", "tensor", "network", "lattice", "models", "io"],
    "algorithms": ["plots", "boundary", "variational", "chain", "scaling", "scan", "cli"],
}


def sources():
    return {
        path.relative_to(ROOT).as_posix().replace("algorithms/", "symtn/algorithms/")
        for top in LAYERS
        for path in (ROOT / top).rglob("*")
        if path.suffix in (".py", ".pyi")
    }


def test_every_subpackage_is_listed():
    (config := configparser.ConfigParser()).read(ROOT / "setup.cfg")
    packages = {name.rpartition("/")[0].replace("/", ".") for name in sources()}
    assert set(config["options"]["packages"].split()) == packages


@pytest.mark.slow
def test_the_wheel_holds_every_file(tmp_path):
    copy = shutil.copytree(
        ROOT, tmp_path / "copy", ignore=shutil.ignore_patterns(".*", "build", "*.so", "runs")
    )
    subprocess.run(
        [sys.executable, "-m", "pip", "wheel", "--no-deps", "-w", tmp_path, copy], check=True
    )
    assert sources() <= set(zipfile.ZipFile(next(tmp_path.glob("*.whl"))).namelist())


@pytest.mark.parametrize("top", LAYERS)
def test_each_folder_imports_only_from_those_before_it(top):
    for index, folder in enumerate(LAYERS[top]):
        for path in (ROOT / top / folder).glob("*.py"):
            imported = re.findall(r"from (?:\.\.|symtn\.(?=algorithms))(\w+)", path.read_text())
            assert not set(imported) & {*LAYERS[top][index + 1 :], "algorithms"}, path


def test_no_modules_import_each_other_in_a_circle():
    """Imports inside functions, and those for type checking, count too."""
    graph = nx.DiGraph()
    for path in (ROOT / "algorithms").glob("*/[!_]*.py"):
        for dots, name in re.findall(r"from (\.+)([\w.]+) import", path.read_text()):
            graph.add_edge(path, path.parents[len(dots) - 1] / f"{name.replace('.', '/')}.py")
    assert graph.size() > 50 and not list(nx.simple_cycles(graph))


@pytest.mark.parametrize("module", [symtn, symtn.algorithms, symtn.models])
def test_every_public_name_exists_and_is_documented(module):
    manual = (ROOT / "docs" / "interface.md").read_text()
    for name in module.__all__:
        assert getattr(module, name) is not None
        assert re.search(rf"`(symtn\.)?{name}\b", manual), name
