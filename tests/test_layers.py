"""Imports point down the layers, the core stays small, and models use the public API alone."""

import ast
import importlib
import re
from importlib.util import resolve_name
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent

# From the top. Those in one row may not import each other. "musik" is the modules directly in that folder.
LAYERS = [
    ["examples"],
    ["cli"],
    ["analysis", "devs"],
    ["musik"],
    ["compiling"],
    ["kernel_processes"],
    ["services"],
    ["transport"],
    ["state"],
    ["core"],
]
DEPTH = {layer: depth for depth, row in enumerate(LAYERS) for layer in row}
DOORS = {"musik.__init__": "analysis", "musik.__main__": "cli"}  # `musik.verify`, and `python -m musik`
PUBLIC = ("musik", "musik.core", "musik.devs", "musik.devs.cdpp")


def sources(folder):
    """Each module's name and text. A Cython file is reduced to its imports."""
    for path in sorted((ROOT / folder).rglob("*")):
        name = ".".join(path.relative_to(ROOT).with_suffix("").parts)
        name = f"musik.{name}" if name.startswith("examples") else name
        if path.suffix == ".py":
            yield name, path.read_text(encoding="utf-8")
        elif path.suffix in (".pxd", ".pyx"):
            lines = re.findall(r"^\s*((?:from \S+ )?c?import (?:\([^)]*\)|.*))", path.read_text(encoding="utf-8"), re.M)
            yield name, "\n".join(lines).replace("cimport ", "import ")


def uses(module, text):
    """The dotted names of musik's that a module imports, or reaches through what it imported."""
    nodes, bound, found = list(ast.walk(ast.parse(text))), {}, set()
    for node in nodes:
        if isinstance(node, ast.Import):
            found.update(alias.name for alias in node.names)
            bound.update({alias.asname or alias.name: alias.name for alias in node.names})
        elif isinstance(node, ast.ImportFrom):
            origin = resolve_name("." * node.level + (node.module or ""), module.rpartition(".")[0])
            found.update(f"{origin}.{alias.name}" for alias in node.names)
            bound.update({alias.asname or alias.name: f"{origin}.{alias.name}" for alias in node.names})
    for node in nodes:
        if isinstance(node, ast.Attribute) and bound.get(ast.unparse(node.value)) in PUBLIC:
            found.add(f"{bound[ast.unparse(node.value)]}.{node.attr}")
    return sorted(name for name in found if name.split(".")[0] == "musik")


def layer_of(name):
    part = [*name.split("."), ""][1]
    return part if part in DEPTH else "musik"


def points_down(module, name):
    own, other = layer_of(module), layer_of(name)
    return own == other or DEPTH[own] < DEPTH[other] or DOORS.get(module) == other


def is_public(module, name):
    if name in PUBLIC or layer_of(name) == layer_of(module):
        return True
    package, _, member = name.rpartition(".")
    return package in PUBLIC and member in [*importlib.import_module(package).__all__, "__version__"]


def breaches(rule, modules):
    return [
        f"{module} uses {name}" for module, text in modules for name in uses(module, text) if not rule(module, name)
    ]


def test_every_package_has_a_layer():
    packages = {path.parent.name for path in ROOT.glob("musik/*/__init__.py")}
    assert packages == set(DEPTH) - {"musik", "examples"}


def test_imports_point_down():
    assert breaches(points_down, sources("musik")) == []


@pytest.mark.parametrize("folder", ["examples", "musik/devs"])
def test_models_use_the_public_api_alone(folder):
    modules = list(sources(folder))
    assert modules
    assert breaches(is_public, modules) == []


def test_the_core_is_under_a_thousand_lines_of_python():
    assert 0 < sum(len(path.read_bytes().splitlines()) for path in ROOT.glob("musik/core/**/*.py")) < 1000


@pytest.mark.parametrize(
    ("rule", "module", "text"),
    [
        (points_down, "musik.core.kernel", "import musik"),
        (points_down, "musik.core.kernel", "def late():\n    from ..transport import wire"),
        (points_down, "musik.devs.cell", "from musik import analysis"),
        (points_down, "musik.runtime.rank", "import musik.cli.main"),
        (is_public, "musik.devs.cell", "from musik.services.process import SimProcess"),
        (is_public, "musik.examples.ping.__init__", "import musik as m\nm.rank.Rank"),
    ],
)
def test_a_breach_is_noticed(rule, module, text):
    assert len(breaches(rule, [(module, text)])) == 1
