"""A variable outside the processes: of a module, a class or a function. Its address finds it in another interpreter."""

from __future__ import annotations

import contextlib
import importlib
import sys
from types import CellType, FunctionType
from typing import NamedTuple

from musik.state import definitions

Holder = dict[str, object] | type | FunctionType  # a module's variables, a class, or a function
GUARDED = ("lookahead", "optimistic")  # which the kernel puts in descriptors, once their class is used


class Absent:
    """Stands for the value of a variable that has none."""


class Address(NamedTuple):
    module: str
    owner: str  # the qualified name of a class or a function, or else empty
    name: str

    def __str__(self) -> str:
        module = "" if self.module == "__main__" else self.module.removeprefix("_musik_model_")
        if "<" in self.owner.rpartition(".")[2]:  # a lambda
            return self.name
        return ".".join(filter(None, (self.owner.rpartition("<locals>.")[2] or module, self.name)))


class Variable:
    """A function's are those of the functions around it, and `__defaults__` and `__kwdefaults__`."""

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
        return self.address.module != "__main__" and definitions.importable(self.holder)

    @property
    def addressable(self) -> bool:
        found = find(self.address)
        return found is not None and found.holder is self.holder

    def read(self) -> object:
        holder = self.holder
        if isinstance(holder, dict):
            return holder.get(self.name, Absent)
        if isinstance(holder, type):
            value = vars(holder).get(self.name, Absent)
            return getattr(holder, self.name) if self.name in GUARDED and value is not Absent else value
        try:
            return cell.cell_contents if (cell := self.cell()) else getattr(holder, self.name)
        except (ValueError, AttributeError):
            return Absent

    def write(self, value: object) -> None:
        holder = self.holder
        if isinstance(holder, dict):
            holder.pop(self.name, None) if value is Absent else holder.update({self.name: value})
        elif cell := self.cell():
            cell.cell_contents = value
        elif value is Absent:
            delattr(holder, self.name)
        else:
            setattr(holder, self.name, value)

    def cell(self) -> CellType | None:
        if not isinstance(self.holder, FunctionType):
            return None
        return dict(zip(self.holder.__code__.co_freevars, self.holder.__closure__ or (), strict=True)).get(self.name)


def find(address: Address) -> Variable | None:
    """The variable at an address. Its module is imported, if it can be."""
    holder: object = sys.modules.get(address.module)
    if holder is None and not address.module.startswith("_musik_model_"):
        with contextlib.suppress(ImportError):
            holder = importlib.import_module(address.module)
    if not address.owner:
        return None if holder is None else Variable(vars(holder), address.name)
    for name in address.owner.split("."):
        holder = getattr(holder, name, None)
    if isinstance(holder, type | FunctionType):
        return Variable(holder, address.name)
    by_value = [Variable(kind, address.name) for kind in definitions.by_token.values()]
    namesakes = [variable for variable in by_value if variable.address == address]
    return namesakes[-1] if namesakes else None
