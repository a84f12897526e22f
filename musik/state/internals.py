"""The plans of the interpreter's own objects that a pickle would part from what they share: closures and views."""

from __future__ import annotations

import gc
import itertools
import operator
from collections import OrderedDict
from collections.abc import Iterator, Mapping, Reversible
from types import CellType, CodeType, FunctionType, MappingProxyType

from musik.state import definitions
from musik.state.plan import Parts, Plan, enter

_ATTRIBUTES = ("__defaults__", "__kwdefaults__", "__dict__", "__name__", "__qualname__", "__module__", "__doc__")
_ASPECTS = ("keys", "values", "items")

VIEWS = {type(getattr(kind(), aspect)()): aspect for kind in (dict, OrderedDict) for aspect in _ASPECTS}
VIEWS[MappingProxyType] = "proxy"
ITERATORS: dict[type, list[tuple[str, bool]]] = {}  # what each may run over, and whether backwards
for _kind, _aspect, _backwards in itertools.product((dict, OrderedDict), _ASPECTS, (False, True)):
    _view = getattr(_kind(), _aspect)()
    ITERATORS.setdefault(type(reversed(_view) if _backwards else iter(_view)), []).append((_aspect, _backwards))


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


def _view_of(mapping: Mapping[object, object], aspect: str) -> Reversible[object]:
    base = OrderedDict if isinstance(mapping, OrderedDict) else dict
    return MappingProxyType(mapping) if aspect == "proxy" else getattr(base, aspect)(mapping)


class View(Plan):
    """The keys, values or items of a dict, or a read-only proxy of a mapping."""

    word = "view"
    flags = ("fixed",)

    def head(self, thing: object) -> Parts:
        return gc.get_referents(thing)[0], VIEWS[type(thing)]

    def make(self, head: tuple[Mapping[object, object], str]) -> object:
        return _view_of(*head)


class DictIterator(Plan):
    """Its head is the dict, its size, what is being run over and in which direction, and how many are left."""

    word = "dict iterator"
    flags = ("hooked",)

    def head(self, thing: object) -> Parts:
        left = thing.__reduce__()[1][0]
        for mapping in gc.get_referents(thing) if left else ():
            for aspect, backwards in ITERATORS[type(thing)] if isinstance(mapping, dict) else ():
                head = mapping, dict.__len__(mapping), aspect, backwards, len(left)
                if all(_identical(*pair) for pair in zip(self.make(head), left, strict=False)):
                    return head
        return {}, 0, "keys", False, 0

    def make(self, head: tuple[dict[object, object], int, str, bool, int]) -> Iterator[object]:
        mapping, size, aspect, backwards, left = head
        if dict.__len__(mapping) != size:
            raise TypeError("an iterator over a dict is held within that dict")
        view = _view_of(mapping, aspect)
        iterator = reversed(view) if backwards else iter(view)
        next(itertools.islice(iterator, size - left, size - left), None)
        return iterator


def _identical(one: object, other: object) -> bool:
    if one is not other and type(one) is tuple and type(other) is tuple and len(one) == len(other) == 2:
        return one[0] is other[0] and one[1] is other[1]
    return one is other


enter(Closure, Cell, View, DictIterator)
