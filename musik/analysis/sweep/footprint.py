"""The code and the variables that a sweep's functions can use."""

from __future__ import annotations

import contextlib
import functools
import importlib
import importlib.util
import sys
from collections.abc import Iterable
from types import CodeType, FunctionType

from musik._package import MODELS
from musik.state import survey
from musik.state.constants import Constants
from musik.state.reach import Reach, imports_in


def roots_of(values: Iterable[object]) -> list[object]:
    """Those that may hold code or change, each once, with the functions that partial ones call."""
    roots = {id(value): value for value in values if type(value) not in survey.SCALARS}
    inner = [value.func for value in roots.values() if isinstance(value, functools.partial)]
    return [*roots.values(), *inner]


class Footprint(Reach):
    """A reach that does not depend on the rest of the script, nor on whether the model has been run.

    It imports the user's modules that a function would, and takes no `self.load` for a mention of a global `load`.
    """

    def __init__(self, roots: list[object]) -> None:
        self.attributes: frozenset[str] = frozenset()  # of the function that is being visited
        super().__init__(Constants(roots).survey.is_own, roots)

    def visit_function(self, function: FunctionType) -> None:
        space = function.__globals__
        if not self.is_own(space.get("__name__")):
            return super().visit_function(function)
        for name in imports_in(function.__code__, str(space.get("__package__"))):
            _import_if_own(name)
        self.attributes = _only_attributes(function.__code__)
        super().visit_function(function)
        self.attributes = frozenset()

    def note_all(self, space: dict[str, object], names: Iterable[str], user: str) -> None:
        super().note_all(space, names if names is space else set(names) - self.attributes, user)


def _only_attributes(code: CodeType) -> frozenset[str]:
    steps = [step for step in survey.instructions(code) if isinstance(step.argval, str)]
    variables = {step.argval for step in steps if step.opname.endswith(("_GLOBAL", "_NAME", "_GLOBALS"))}
    others = {step.argval for step in steps if step.opname.endswith(("_ATTR", "_METHOD", "_DEREF"))}
    return frozenset(others - variables)


def _import_if_own(name: str) -> None:
    package = name.partition(".")[0]
    if name in sys.modules or package in sys.stdlib_module_names:
        return
    with contextlib.suppress(Exception):  # the run will say so, if it does import it
        spec = importlib.util.find_spec(package)
        place = "" if spec is None else str(spec.origin or spec.submodule_search_locations)
        if name.startswith(MODELS) or (place and "site-packages" not in place and "dist-packages" not in place):
            importlib.import_module(name)
