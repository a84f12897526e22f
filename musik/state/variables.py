"""A variable outside the processes: of a module, a class or a function. Its address finds it in another interpreter."""

from __future__ import annotations

import contextlib
import functools
import importlib
import inspect
import pkgutil
import sys
from collections.abc import Callable
from types import CellType, FunctionType
from typing import NamedTuple

from musik.state import definitions, forms, plans

Holder = dict[str, object] | type | FunctionType  # a module's variables, a class, or a function
GUARDED = ("lookahead", "optimistic")  # which the kernel puts in descriptors, once their class is used
CACHED = "<cached>"  # the name of what a function with a cache and no arguments has returned
OVERLOADS = "<overloads>"  # of those that other modules have registered with a `singledispatch` function
SUBCLASSES = "<subclasses>"  # of a class's subclasses, which another interpreter has once it has unpickled them

_subclasses: list[object] = []  # kept alive, since a base refers to them weakly


class Absent:
    """Stands for the value of a variable that has none."""


class Address(NamedTuple):
    module: str
    owner: str  # the qualified name of a class or a function, or else empty
    name: str

    def __str__(self) -> str:
        module = "" if self.module == "__main__" else self.module.removeprefix("_musik_model_")
        if self.name == CACHED:
            return f"{self.owner}()"
        if self.name in (OVERLOADS, SUBCLASSES):
            return f"the list of {self.name.strip('<>')} of {self.owner}"
        if "<" in self.owner.rpartition(".")[2]:  # a lambda
            return self.name
        return ".".join(filter(None, (self.owner.rpartition("<locals>.")[2] or module, self.name)))


class Variable:
    """A function's are those of the functions around it, its attributes and defaults, `CACHED` and `OVERLOADS`."""

    def __init__(self, holder: Holder, name: str) -> None:
        self.holder, self.name = holder, name
        module = holder.get("__name__") if isinstance(holder, dict) else holder.__module__
        owner = "" if isinstance(holder, dict) else holder.__qualname__
        self.address = Address("__main__" if module in definitions.SCRIPT else str(module), owner, name)

    @property
    def imported(self) -> bool:
        """Whether another interpreter gets it by an import, with the value that the module's code gives it."""
        if isinstance(self.holder, dict):
            return definitions.module_with(self.holder) is not None
        wrapped = self.name == CACHED or (self.name == OVERLOADS and self.addressable)
        return self.address.module != "__main__" and (wrapped or definitions.importable(self.holder))

    @property
    def addressable(self) -> bool:
        found = find(self.address)
        return found is not None and found.holder is self.holder

    def read(self) -> object:
        holder = self.holder
        if isinstance(holder, dict):
            return holder.get(self.name, Absent)
        if isinstance(holder, type):
            if self.name == SUBCLASSES:
                return type.__subclasses__(holder)
            value = vars(holder).get(self.name, Absent)
            return getattr(holder, self.name, Absent) if self.name in GUARDED else value
        if self.name == CACHED:
            return self.cached()()
        if self.name == OVERLOADS:
            registered = definitions.overloads(holder).items()
            return {kind: each for kind, each in registered if getattr(each, "__module__", None) != holder.__module__}
        try:
            return cell.cell_contents if (cell := self.cell()) else getattr(holder, self.name)
        except (ValueError, AttributeError):
            return Absent

    def write(self, value: object) -> None:
        holder = self.holder
        if isinstance(holder, dict):
            holder.pop(self.name, None) if value is Absent else holder.update({self.name: value})
        elif self.name == CACHED:
            if not refill(self.read(), value):
                raise TypeError("a cache holds it")
        elif self.name == OVERLOADS:
            for kind, implementation in value.items():  # type: ignore[attr-defined]
                vars(holder)["register"](kind, implementation)
        elif self.name == SUBCLASSES:
            _subclasses.append(value)
        elif cell := self.cell():
            cell.cell_contents = value
        elif value is Absent:
            delattr(holder, self.name)
        else:
            setattr(holder, self.name, value)

    def cached(self) -> Callable[[], object]:
        return pkgutil.resolve_name(f"{self.holder.__module__}:{self.address.owner}")  # type: ignore[no-any-return]

    def cell(self) -> CellType | None:
        if not isinstance(self.holder, FunctionType):
            return None
        return dict(zip(self.holder.__code__.co_freevars, self.holder.__closure__ or (), strict=True)).get(self.name)


def refill(old: object, new: object) -> bool:
    """Give an object the contents of another, if it can take them."""
    plan = plans.plan_for(new).saving
    if type(old) is not type(new) or not (plan.opaque or isinstance(plan, forms.Instance)):
        return False
    plan.rewind(old, plan.mark(new, True)) if plan.opaque else plan.fill(old, plan.body(new))
    return True


def find(address: Address) -> Variable | None:
    """The variable at an address. Its module is imported, if it can be."""
    holder: object = sys.modules.get(address.module)
    if holder is None and not address.module.startswith("_musik_model_"):
        with contextlib.suppress(ImportError):
            holder = importlib.import_module(address.module)
    if not address.owner:
        return None if holder is None else Variable(vars(holder), address.name)
    for name in address.owner.split("."):
        method = inspect.getattr_static(holder, name, None)
        holder = method.dispatcher if type(method) is functools.singledispatchmethod else getattr(holder, name, None)
    holder = definitions.function_in(holder) if address.name == CACHED else holder
    if isinstance(holder, type | FunctionType):
        return Variable(holder, address.name)
    by_value = [Variable(kind, address.name) for kind in definitions.by_token.values()]
    namesakes = [variable for variable in by_value if variable.address == address]
    return namesakes[-1] if namesakes else None
