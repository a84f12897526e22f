"""The plans of everyday values. None runs a method that a subclass could override, but for `Reduced`."""

from __future__ import annotations

import copyreg
import pickle
from collections import OrderedDict, deque
from collections.abc import Iterable
from types import MemberDescriptorType, MethodType
from typing import Any

from musik.state import attributes, definitions, identities
from musik.state.plan import Parts, Plan, enter

_HEAP_TYPE, _IMMUTABLE_TYPE = 1 << 9, 1 << 8  # flags that tell a class statement from a type written in C
_NEW = copyreg.__newobj__  # type: ignore[attr-defined]
_ALL = slice(None)
# Cython would check that an object given to a method of one of these is not of a subclass.
_LIST, _SET, _DICT = list, set, dict


def slots_of(kind: type) -> attributes.Fields:
    members = [member for base in kind.__mro__ for member in vars(base).values()]
    slots = [member for member in members if type(member) is MemberDescriptorType]
    return tuple([slot for slot in slots if slot.__name__ not in ("__dict__", "__weakref__")])


def c_base(kind: type) -> Any:
    """The type written in C to which a class adds nothing but attributes."""
    while (parent := kind.__base__) is not None and kind.__flags__ & (_HEAP_TYPE | _IMMUTABLE_TYPE) == _HEAP_TYPE:
        slots = [member for member in vars(kind).values() if type(member) is MemberDescriptorType]
        words = len(slots) + (kind.__weakrefoffset__ > parent.__weakrefoffset__)
        words += kind.__dictoffset__ > max(0, parent.__dictoffset__)
        if kind.__basicsize__ > parent.__basicsize__ + 8 * words:
            break
        kind = parent
    return object if kind.__basicsize__ == object.__basicsize__ else kind


def overrides(kind: type, base: type, names: str) -> bool:
    """Whether a class overrides, to any purpose, one of these methods of its base."""
    own = [name for name in names.split() if getattr(kind, name, None) is not getattr(base, name, None)]
    return any(name not in ("__getstate__", "__setstate__") or not _only_lists_fields(kind, name) for name in own)


def _only_lists_fields(kind: type, name: str) -> bool:
    """Whether a hook is one that a library gives to every class of records that it makes, by decorator or metaclass."""
    owner = next((base for base in kind.__mro__ if name in vars(base)), object)
    module = str(getattr(vars(owner).get(name), "__module__", None))
    writer, user, maker = (str(path).partition(".")[0] for path in (module, owner.__module__, type(owner).__module__))
    if hasattr(type(owner), "__dataclass_transform__"):
        return writer == maker and definitions.is_installed(module)
    decorated = "__match_args__" in vars(owner) or "__dataclass_fields__" in vars(owner)
    return decorated and writer != user and definitions.is_installed(module)


class Atom(Plan):
    """Numbers, strings, members of enums and the like."""

    flags = ("atom",)

    def vet(self, thing: object) -> None:
        pickle.loads(definitions.dumps(thing))
        self.vetted = True


class Code(Plan):
    """Classes, modules and top-level functions: atoms of which each must be vetted."""

    def __init__(self) -> None:
        Plan.__init__(self)
        self.atom, self.vetted = True, False
        self.fit: identities.IdentityMap[bool] = identities.empty()

    def vet(self, thing: object) -> None:
        if self.fit.get(thing) is None:
            definitions.dumps(thing)
            self.fit.put(thing, True)


class Tuple(Plan):
    word = "tuple"
    flags = ("fixed", "shares")

    def head(self, thing: Parts) -> Parts:
        return thing if type(thing) is tuple else tuple.__getitem__(thing, _ALL)

    def make(self, head: Parts) -> object:
        return head if self.kind is tuple else tuple.__new__(self.kind, head)


class FrozenSet(Tuple):
    word = "frozenset"

    def head(self, thing: Iterable[object]) -> Parts:
        return tuple(thing)

    def make(self, head: Parts) -> object:
        return frozenset(head)


class Bound(Plan):
    """A bound method: its object, and its name or else its function."""

    word = "method"
    flags = ("fixed", "shares", "callback")

    def head(self, thing: MethodType) -> Parts:
        owner, name = thing.__self__, getattr(thing, "__name__", "")
        if type(thing) is MethodType and name.startswith("__") and not name.endswith("__"):  # so it is mangled
            name = "_" + getattr(thing, "__qualname__", "").rpartition(".")[0].rpartition(".")[2].lstrip("_") + name
        if type(thing) is not MethodType or getattr(type(owner), name, None) is thing.__func__:
            return owner, name
        return owner, name if isinstance(owner, type) and getattr(owner, name, None) == thing else thing.__func__

    def make(self, head: tuple[Any, ...]) -> object:
        owner, method = head
        if type(method) is not str:
            return MethodType(method, owner)
        member: object = None if isinstance(owner, type) else getattr(type(owner), method, None)
        return member.__get__(owner) if hasattr(member, "__get__") else getattr(owner, method)


class Instance(Plan):
    """An object that is its attributes. Its body is name, value, name, value..."""

    word = "object"

    def __init__(self, kind: type) -> None:
        Plan.__init__(self, kind)
        self.base, self.fields = c_base(kind), slots_of(kind)
        self.restates = overrides(kind, self.base, "__setstate__")  # which it has gained since a checkpoint

    def body(self, thing: object) -> Parts:
        return attributes.pairs(thing, self.fields, None)

    def make(self, head: tuple[Any, ...]) -> object:
        return attributes.blank(self.kind) if self.base is object else self.base.__new__(self.kind)

    def fill(self, thing: Any, body: Parts) -> None:
        if self.restates:
            thing.__setstate__(attributes.as_dict(body))
        else:
            attributes.assign(thing, self.fields, None, body)


class Container(Instance):
    """Its body is its items. If it has attributes too they follow, and then their count and the plan, as a sign.

    The count is -1 for a dict that is its own `__dict__`.
    """

    def __init__(self, kind: type) -> None:
        Instance.__init__(self, kind)
        self.bare = not (kind.__dictoffset__ or self.fields)

    def items(self, thing: Any) -> Parts:
        raise NotImplementedError

    def refill(self, thing: Any, items: Parts) -> None:
        raise NotImplementedError

    def body(self, thing: object) -> Parts:
        if self.bare:
            return self.items(thing)
        if self.base is dict and type(thing).__dictoffset__ and object.__getattribute__(thing, "__dict__") is thing:
            return (*self.items(thing), -1, self)
        own = attributes.pairs(thing, self.fields, None)
        return (*self.items(thing), *own, len(own), self) if len(own) else self.items(thing)

    def fill(self, thing: object, body: tuple[Any, ...]) -> None:
        end = len(body) - 2
        if end >= 0 and isinstance(body[end + 1], Container):
            start = end - max(0, body[end])
            if body[end] < 0:
                object.__setattr__(thing, "__dict__", thing)
            else:
                Instance.fill(self, thing, body[start:end])
            body = body[:start]
        elif not self.bare:
            attributes.assign(thing, self.fields, None, ())
        self.refill(thing, body)


class List(Container):
    word = "list"

    def items(self, thing: list[object]) -> Parts:
        return tuple(thing if type(thing) is list else _LIST.__iter__(thing))

    def make(self, head: Parts) -> object:
        return [] if self.kind is list else _LIST.__new__(self.kind)

    def mend(self, thing: list[object], body: Parts) -> bool:
        if type(thing) is not list or len(thing) != len(body):
            return False
        row = thing
        for place in range(len(body)):
            if place >= len(row):  # a finalizer has shortened it
                return False
            if row[place] is not body[place]:
                row[place] = body[place]
        return True

    def refill(self, thing: list[object], items: Parts) -> None:
        if type(thing) is list:
            thing[:] = items
        else:
            _LIST.__setitem__(thing, _ALL, items)


class Deque(Container):
    word = "deque"

    def head(self, thing: deque[object]) -> Parts:
        return (deque.maxlen.__get__(thing),)

    def items(self, thing: deque[object]) -> Parts:
        if type(thing) is not deque:
            return tuple(deque.__iter__(thing))
        return tuple(thing) if len(thing) else ()

    def make(self, head: tuple[int | None]) -> object:
        thing = deque.__new__(self.kind)
        if head[0] is not None:
            deque.__init__(thing, (), head[0])
        return thing

    def refill(self, thing: deque[object], items: Parts) -> None:
        deque.clear(thing)
        deque.extend(thing, items)


class Set(Container):
    word = "set"
    flags = ("hashed",)

    def items(self, thing: set[object]) -> Parts:
        return tuple(thing if type(thing) is set else _SET.__iter__(thing))

    def refill(self, thing: set[object], items: Parts) -> None:
        _SET.__init__(thing, items)


class Dict(Container):
    word = "dict"
    flags = ("hashed",)

    def items(self, thing: dict[object, object]) -> Parts:
        return attributes.items(thing)

    def make(self, head: Parts) -> object:
        return {} if self.kind is dict else _DICT.__new__(self.kind)

    def mend(self, thing: dict[object, object], body: Parts) -> bool:
        if type(thing) is not dict or 2 * len(thing) != len(body):
            return False
        table, place = thing, 0
        for key, value in table.items():
            if place >= len(body) or key is not body[place]:
                return False
            if value is not body[place + 1]:
                table[key] = body[place + 1]
            place += 2
        return True

    def refill(self, thing: dict[object, object], items: Parts) -> None:
        if type(thing) is dict:
            table = thing
            table.clear()
            for place in range(0, len(items), 2):
                table[items[place]] = items[place + 1]
        else:
            _DICT.clear(thing)
            _DICT.update(thing, attributes.as_dict(items))


class Ordered(Dict):
    word = "ordered dict"

    def items(self, thing: dict[object, object]) -> Parts:
        return tuple([part for pair in OrderedDict.items(thing) for part in pair])  # type: ignore[arg-type, var-annotated]

    def refill(self, thing: dict[object, object], items: Parts) -> None:
        OrderedDict.clear(thing)
        for place in range(0, len(items), 2):
            OrderedDict.__setitem__(thing, items[place], items[place + 1])


class Reduced(Plan):
    """Every other object, by the protocol of pickle.

    Its head is a function and its arguments. Its body is the state, what sets that, the count of items to append,
    those items, and keys with their values.
    """

    word = "reduced"

    def __init__(self, kind: type | None) -> None:
        Plan.__init__(self, None)
        self.hooked = self.memory = True
        self.reducer = None if kind is None else copyreg.dispatch_table.get(kind)
        hooks = "__reduce_ex__ __reduce__ __getnewargs__ __getnewargs_ex__"
        reduces_plainly = kind is not None and c_base(kind) is object and not overrides(kind, object, hooks)
        self.only_state = reduces_plainly and self.reducer is None

    def take(self, thing: object) -> tuple[Parts, Parts] | None:
        if self.only_state:
            state = thing.__getstate__()
            return (_NEW, type(thing)), () if state is None else (state, None, 0)
        reduced = self.reduce(thing)
        if isinstance(reduced, str):
            definitions.dumps(thing)
            return None
        padded: tuple[Any, ...] = (*reduced, None, None, None, None)
        make, arguments, state, items, pairs, setter = padded[:6]
        if state is None and items is None and pairs is None:
            return (make, *arguments), ()
        appended = () if items is None else tuple(items)
        flat = [] if pairs is None else [part for pair in pairs for part in pair]
        return (make, *arguments), (state, setter, len(appended), *appended, *flat)

    def reduce(self, thing: Any) -> str | Parts:
        try:
            return thing.__reduce_ex__(4) if self.reducer is None else self.reducer(thing)
        except TypeError:
            reducer = definitions.by_value_pickler().dispatch_table.get(type(thing))
            if reducer is None or type(thing) is memoryview:  # cloudpickle would turn that into bytes
                raise
        try:
            return reducer(thing)
        except pickle.PicklingError as error:
            raise TypeError(f"cannot pickle the open file {thing.name!r}") from error

    def make(self, head: tuple[Any, ...]) -> object:
        if head[0] is _NEW and len(head) == 2:
            return head[1].__new__(head[1])
        return head[0](*head[1:])

    def fill(self, thing: Any, body: tuple[Any, ...]) -> None:
        state, setter, end = body[0], body[1], 3 + body[2]
        if end > 3 and hasattr(thing, "extend"):
            thing.extend(list(body[3:end]))
        else:
            for place in range(3, end):
                thing.append(body[place])
        for place in range(end, len(body), 2):
            thing[body[place]] = body[place + 1]
        if state is None:
            return
        if setter is not None:
            setter(thing, state)
        elif hasattr(type(thing), "__setstate__"):
            thing.__setstate__(state)
        else:
            own, slots = state if isinstance(state, tuple) and len(state) == 2 else (state, None)
            for name, value in (own or {}).items():
                attributes.put(thing, name, value)
            for name, value in (slots or {}).items():
                setattr(thing, name, value)


enter(Tuple, FrozenSet, Bound, Instance, List, Deque, Set, Dict, Ordered, Reduced)
