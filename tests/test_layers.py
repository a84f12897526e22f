"""What import-linter cannot see: Cython's imports, a package's `__init__`, the examples, and the house's size."""

import ast
import functools
import graphlib
import importlib
import re
import tomllib
from importlib.util import resolve_name
from pathlib import Path

import pytest

from musik._package import PUBLIC

ROOT = Path(__file__).parent.parent
LAYERS = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["tool"]["importlinter"]["contracts"][0]["layers"]
DEPTH = {layer: depth for depth, row in enumerate(LAYERS) for layer in row.split(" | ")}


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


@functools.cache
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
    return [*name.split("."), ""][1]


def points_down(module, name):
    own, other = layer_of(module), layer_of(name)
    return own in ("__init__", other) or DEPTH[own] < DEPTH.get(
        other, DEPTH["devs"] + 0.5
    )  # `musik` itself offers `verify`


def is_public(module, name):
    if name in PUBLIC or layer_of(name) == layer_of(module):
        return True
    package, _, member = name.rpartition(".")
    return package in PUBLIC and member in [*importlib.import_module(package).__all__, "__version__"]


def breaches(rule, modules):
    return [
        f"{module} uses {name}" for module, text in modules for name in uses(module, text) if not rule(module, name)
    ]


def circle(modules):
    graph = {module.removesuffix(".__init__"): set() for module, _ in modules}
    for module, text in modules:
        own = module.removesuffix(".__init__")
        for name in uses(module, text):
            while name not in graph and "." in name:
                name = name.rpartition(".")[0]
            graph[own] |= {name} - {own}
    try:
        graphlib.TopologicalSorter(graph).prepare()
    except graphlib.CycleError as error:
        return error.args[1]
    return None


def test_imports_point_down_and_make_no_circle():
    modules = list(sources("musik"))
    assert breaches(points_down, modules) == []
    assert circle(modules) is None


@pytest.mark.parametrize("folder", ["examples", "musik/devs"])
def test_models_use_the_public_api_alone(folder):
    modules = list(sources(folder))
    assert modules
    assert breaches(is_public, modules) == []


def lines_of(pattern):
    paths = [path for path in ROOT.glob(pattern) if path.suffix in (".py", ".pyx", ".pxd")]
    return [line for path in paths for line in path.read_text("utf-8").splitlines()]


def test_the_house_stays_small_and_typed():
    assert 0 < len(lines_of("musik/core/*")) < 1000
    assert 0 < len(list(ROOT.glob("musik/*.py"))) <= 10
    source = lines_of("musik/**/*.py")
    assert 0 < sum(len(re.findall(r"\bAny\b", line)) for line in source) < 15 * len(source) / 1000


@pytest.mark.parametrize(
    ("rule", "module", "text"),
    [
        (points_down, "musik.core.kernel", "import musik"),
        (points_down, "musik.analysis.compare", "from musik import run"),
        (points_down, "musik.core.kernel", "def late():\n    from ..transport import wire"),
        (points_down, "musik.runtime.rank", "import musik.cli.main"),
        (is_public, "musik.devs.cell", "from musik.services.process import SimProcess"),
        (is_public, "musik.examples.ping", "import musik as m\nm.runtime.Rank"),
    ],
)
def test_a_breach_is_noticed(rule, module, text):
    assert len(breaches(rule, [(module, text)])) == 1


def test_a_circle_through_a_package_is_noticed():
    assert circle([("musik.devs", "from musik.devs.cell import Cell"), ("musik.devs.cell", "import musik.devs")])
