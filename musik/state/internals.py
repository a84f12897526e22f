"""The plans of the interpreter's own objects that a pickle would part from what they share: closures and views."""

from __future__ import annotations

import gc
import operator
from collections import OrderedDict
from collections.abc import Mapping, Reversible
from types import CellType, CodeType, FunctionType, MappingProxyType

from musik.state import definitions
from musik.state.plan import Parts, Plan, enter

_ATTRIBUTES = ("__defaults__", "__kwdefaults__", "__dict__", "__name__", "__qualname__", "__module__", "__doc__")
_ASPECTS = ("keys", "values", "items")

VIEWS = {type(getattr(kind(), aspect)()): aspect for kind in (dict, OrderedDict) for aspect in _ASPECTS}
VIEWS[MappingProxyType] = "proxy"


class Closure(Plan):
    """A function made within another. Its variables are cells, which other functions may share."""

    word = "function"

    def __init__(self, kind: type | None) -> None:
        super().__init__(None)
        self.callback = True
        self.sources: dict[CodeType, definitions.Source] = {}

    def head(self, thing: FunctionType) -> Parts:
        source = self.sources.get(thing.__code__)
        if source is None or source.space is not thing.__globals__:
            source = self.sources[thing.__code__] = definitions.source_of(thing)
        return source, thing.__closure__

    def body(self, thing: FunctionType) -> Parts:
        return (*operator.attrgetter(*_ATTRIBUTES)(thing), thing.__closure__)  # a rollback follows only the body

    def make(self, head: tuple[definitions.Source, tuple[CellType, ...] | None]) -> object:
        return FunctionType(head[0].code, head[0].space, closure=head[1])

    def fill(self, thing: FunctionType, body: Parts) -> None:
        for name, value in zip(_ATTRIBUTES, body, strict=False):
            setattr(thing, name, value)


class Cell(Plan):
    word = "cell"

    def body(self, thing: CellType) -> Parts:
        try:
            return (thing.cell_contents,)
        except ValueError:  # not yet bound
            return ()

    def make(self, head: Parts) -> object:
        return CellType()

    def fill(self, thing: CellType, body: Parts) -> None:
        if body:
            thing.cell_contents = body[0]
        else:
            del thing.cell_contents


def view_of(mapping: Mapping[object, object], aspect: str) -> Reversible[object]:
    base = OrderedDict if isinstance(mapping, OrderedDict) else dict
    return MappingProxyType(mapping) if aspect == "proxy" else getattr(base, aspect)(mapping)


class View(Plan):
    """The keys, values or items of a dict, or a read-only proxy of a mapping."""

    word = "view"
    flags = ("fixed",)

    def head(self, thing: object) -> Parts:
        return gc.get_referents(thing)[0], VIEWS[type(thing)]

    def make(self, head: tuple[Mapping[object, object], str]) -> object:
        return view_of(*head)


enter(Closure, Cell, View)
