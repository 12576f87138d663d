"""Imports point one way, as docs/architecture.md says."""

import ast
import re
from importlib.util import resolve_name
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
TOP = "reservoir_model"

MAY_IMPORT = {
    "system": set(),
    "cext": set(),
    "files": {"system"},
    "report": {"system", "files"},
    "formulation": {"system"},
    "solvers": {"system", "cext", "files", "report", "formulation"},
}
MAY_IMPORT["analysis"] = MAY_IMPORT["solvers"] | {"solvers"}
# The top level's names come from every layer up to `cases`, so none below may use them.
MAY_IMPORT["cases"] = MAY_IMPORT["analysis"] | {"analysis", TOP}
MAY_IMPORT["cli"] = MAY_IMPORT["cases"] | {"cases"}


def imported(source, package):
    """The full name of all that is imported, wherever in the source that happens."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{module}.{alias.name}" for alias in node.names)


def breaches(source, package):
    layer, found = package.split(".")[1], []
    for name in imported(source, package):
        first, second = [*name.split("."), ""][:2]
        if first == TOP and second not in (layer, "__version__"):
            allowed = (second if second in MAY_IMPORT else TOP) in MAY_IMPORT[layer]
        else:
            # A top-level folder by its bare name is found only from the root of the repository.
            allowed = first not in MAY_IMPORT
            allowed &= layer != "system" or first not in ("pyomo", "highspy")
        if not allowed:
            found.append(name)
    return found


@pytest.mark.parametrize("layer", MAY_IMPORT)
def test_a_layer_imports_only_those_below_it(layer):
    (folder,) = (path for path in (ROOT / layer, ROOT / TOP / layer) if path.is_dir())
    found = {}
    for path in [*folder.rglob("*.py"), *folder.rglob("*.pyi")]:
        package = ".".join([TOP, *path.parent.relative_to(folder.parent).parts])
        found[str(path.relative_to(ROOT))] = breaches(path.read_text(encoding="utf-8"), package)
    assert found
    assert {path: names for path, names in found.items() if names} == {}


def test_every_package_has_its_place_in_the_order():
    packages = [*ROOT.glob("*/__init__.py"), *ROOT.glob(f"{TOP}/*/__init__.py")]
    assert {path.parent.name for path in packages} == {TOP, *MAY_IMPORT}


def test_the_cython_sources_import_nothing_of_ours():
    ours = re.compile(rf"^\s*(from|c?import)\s+({TOP}\b(?!\.cext)|\.\.)", re.MULTILINE)
    sources = [*ROOT.glob("cext/*.pyx"), *ROOT.glob("cext/*.pxi")]
    assert sources
    assert [path.name for path in sources if ours.search(path.read_text(encoding="utf-8"))] == []


@pytest.mark.parametrize(
    ("package", "source"),
    [
        ("files.tables", "from ...solvers.run import Run"),
        ("report", "from .. import formulation"),
        ("formulation", "def late():\n    from reservoir_model.solvers import run"),
        ("solvers", "import reservoir_model as rm"),
        ("analysis", "from reservoir_model import load"),
        ("analysis", "import solvers.run"),
        ("cases.studies", "import reservoir_model.cli.display"),
        ("cext", "from reservoir_model.system.arrays import Floats"),
        ("system", "import pyomo.environ as pyo"),
        ("system", "from highspy import Highs"),
    ],
)
def test_a_breach_is_seen(package, source):
    assert breaches(source, f"{TOP}.{package}")
