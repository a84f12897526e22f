"""Automatic copies of a process's state.

A snapshot holds a shallow copy of each mutable object that the process can reach, and restores each in place, so
identity, aliasing and cycles survive with no bookkeeping. State that holds an object which cannot be restored in
place is pickled whole instead.
"""

from __future__ import annotations

import array
import enum
import sys
import types
from collections import Counter, OrderedDict, defaultdict, deque
from random import Random
from typing import Any

from musik.services import attributes as own
from musik.services import values
from musik.services.errors import ModelError
from musik.services.events import Event
from musik.services.process import SimProcess, fields_of
from musik.services.rng import Rng
from musik.services.tracked import Tracked
from musik.transport import pickling

_MISSING = object()
_CONSTANT, _ITEMS, _MAPPING, _MEMBERS, _BUFFER, _FROZEN, _OBJECT, _ARRAY, _TRACKED, _SPECIAL, _OPAQUE = range(11)
_forms: dict[type, int] = {
    **dict.fromkeys((type, types.ModuleType, types.CodeType), _CONSTANT),
    **dict.fromkeys((list, deque), _ITEMS),
    **dict.fromkeys((dict, defaultdict, OrderedDict, Counter), _MAPPING),
    **dict.fromkeys((bytearray, array.array), _BUFFER),
    **dict.fromkeys((tuple, frozenset), _FROZEN),
    **dict.fromkeys((types.FunctionType, types.MethodType, types.BuiltinFunctionType, types.CellType), _SPECIAL),
    **dict.fromkeys((Random, Rng, Event), _SPECIAL),
    types.SimpleNamespace: _OBJECT,
    set: _MEMBERS,
}
_fields: dict[type, list[Any]] = {types.SimpleNamespace: []}


class Snapshot:
    """The state of one process at one moment. `weight` is roughly how many items were copied."""

    def __init__(
        self, model: SimProcess, attributes: dict[str, Any], fields: list[Any], skipped: tuple[str, ...], whole: bool
    ) -> None:
        self.model, self.fields, self.skipped = model, fields, skipped
        self.attributes = attributes
        self.copies: list[Any] = []  # object, form, copy, object, form, copy...
        self.weight = len(self.attributes)
        self.pickled: bytes | None = None
        self.kept: dict[Any, Any] = {id(model): model}  # what is neither copied nor entered
        for name in skipped:
            self.kept[id(getattr(model, name, None))] = getattr(model, name, None)
        if not self.walk(whole):
            self.fall_back_on_pickle()

    def walk(self, whole: bool) -> bool:
        """Copy all that the attributes reach. Return False if some of it cannot be restored in place."""
        seen, work, complete = set(self.kept), list(self.attributes.values()), True
        arrays = []
        while work:
            thing = work.pop()
            if id(thing) in seen or values.is_immutable(thing):
                continue
            seen.add(id(thing))
            form = _forms.get(type(thing), -1)
            if form < 0:
                form = _forms[type(thing)] = _form_of(type(thing))
            if form in (_ARRAY, _BUFFER, _OPAQUE) and pickling.is_memory(thing):
                arrays.append(thing)
            if form == _OPAQUE:
                complete = False
            elif form == _FROZEN:
                work.extend(thing)
            elif form != _CONSTANT:
                self.copies += (thing, form, self.copy(thing, form, work, whole))
        if len(arrays) > 1 and (view := view_among(arrays)) is not None:
            raise self.refusal(self.holder_of(view), "it is a NumPy view of other state")
        return complete

    def copy(self, thing: Any, form: int, work: list[Any], whole: bool) -> Any:
        """A shallow copy of one object. What it holds goes on `work`."""
        if form == _TRACKED:
            self.kept[id(thing)] = thing
            self.weight += len(thing) // 4 if whole else 1
            return thing.kernel_mark(whole)
        if form == _BUFFER:
            self.weight += len(thing) // 64
            return thing[:]
        if form == _ARRAY:
            self.weight += 8 + thing.nbytes // 64
            if thing.dtype.hasobject:
                work.extend(thing.flat)
            return thing.copy() if thing.flags.writeable else None
        if form == _SPECIAL:
            return _copy_special(thing, work)
        if form == _OBJECT:
            saved: Any = attributes_of(thing, _fields[type(thing)], ())
            _follow(saved.values(), work)
        elif form == _MAPPING:
            saved = dict(thing)
            _follow(saved, work)
            _follow(saved.values(), work)
        else:
            saved = list(thing)
            _follow(saved, work)
        self.weight += 4 + len(saved)
        return saved

    def fall_back_on_pickle(self) -> None:
        copies, self.copies = self.copies, []
        for place in range(0, len(copies), 3):
            if copies[place + 1] == _TRACKED:
                self.copies += copies[place : place + 3]
            elif type(copies[place]) is object:
                self.kept[id(copies[place])] = copies[place]
        self.kept[id(self.model.rng)] = self.model.rng
        self.kept.pop(id(None), None)
        try:
            self.pickled = pickling.dumps_keeping(self.attributes, self.kept)
        except Exception:
            for name, value in self.attributes.items():
                try:
                    pickling.dumps_keeping(value, self.kept)
                except Exception as error:
                    raise self.refusal(name, str(error)) from error
            raise
        self.weight += 64 + len(self.pickled) // 16

    def holder_of(self, thing: Any) -> str:
        """The attribute through which an object is reached."""
        for name, value in self.attributes.items():
            seen, work = set(self.kept), [value]
            while work:
                held = work.pop()
                if held is thing:
                    return name
                form = _forms.get(type(held), _CONSTANT)
                if id(held) not in seen and form not in (_CONSTANT, _TRACKED, _OPAQUE):
                    seen.add(id(held))
                    work.extend(held) if form == _FROZEN else self.copy(held, form, work, False)
        raise AssertionError("the object is not in this state")

    def refusal(self, name: str, why: str) -> ModelError:
        return ModelError(
            f"the attribute {name!r} of {type(self.model).__name__} {self.model.id} cannot be saved for rollback: "
            f"{why}; list it in no_rollback, define save_state and restore_state, or subclass ConservativeProcess"
        )

    def restore(self) -> None:
        attributes = self.attributes if self.pickled is None else pickling.loads_keeping(self.pickled, self.kept)
        set_attributes(self.model, self.fields, self.skipped, attributes)
        hashed = []  # restored last, for the hash of a key may depend on the key's state
        for place in range(0, len(self.copies), 3):
            if self.copies[place + 1] in (_MAPPING, _MEMBERS):
                hashed.append(place)
            else:
                _restore(*self.copies[place : place + 3])
        for place in reversed(hashed):
            _restore(*self.copies[place : place + 3])


def _follow(things: Any, work: list[Any]) -> None:
    for thing in things:
        if not values.is_immutable(thing):
            work.append(thing)


def _form_of(kind: type) -> int:
    if issubclass(kind, (type, enum.Enum)):
        return _CONSTANT
    if issubclass(kind, Tracked):
        return _TRACKED
    if issubclass(kind, tuple) and not kind.__dictoffset__:
        return _FROZEN
    if kind.__module__ == "numpy" and kind.__name__ == "ndarray":
        return _ARRAY
    protocol = ("__reduce__", "__reduce_ex__", "__getstate__")
    plain = all([getattr(kind, name) is getattr(object, name) for name in protocol])  # noqa: C419
    heap_type, immutable_type = 1 << 9, 1 << 8  # flags that tell a class statement from a type written in C
    bases = [base for base in kind.__mro__ if base is not object]
    in_python = {base.__flags__ & (heap_type | immutable_type) for base in bases} <= {heap_type}
    _fields[kind] = fields_of(kind)
    size = object.__basicsize__ + 8 * (len(_fields[kind]) + (kind.__weakrefoffset__ > 0) + (kind.__dictoffset__ > 0))
    return _OBJECT if plain and in_python and kind.__basicsize__ <= size else _OPAQUE


def parcel(value: Any, kept: dict[Any, Any]) -> bytes:
    """Pickle a process for a move, unless it would not arrive as it left."""
    arrays: dict[int, Any] = {}
    pickled = pickling.dumps_keeping(value, kept, arrays)
    if view_among(list(arrays.values())) is not None:
        raise TypeError("it holds a NumPy view of other state")
    pickling.loads_keeping(pickled, kept)
    return pickled


def view_among(arrays: list[Any]) -> Any:
    """One that shares memory with another, or None. A checkpoint or a migration would part the two."""
    owners: dict[int, Any] = {}
    for thing in sorted(arrays, key=lambda thing: getattr(thing, "base", None) is not None):
        root = thing
        while (base := root.obj if type(root) is memoryview else getattr(root, "base", None)) is not None:
            root = base
        for other in owners.setdefault(id(root), []):
            if other is thing:
                continue
            if not hasattr(other, "flags"):  # a plain buffer
                return thing
            if (thing.flags.writeable or other.flags.writeable) and sys.modules["numpy"].may_share_memory(thing, other):
                return thing
        owners[id(root)].append(thing)
    return None


def attributes_of(thing: Any, fields: list[Any], skipped: tuple[str, ...]) -> dict[str, Any]:
    attributes = own.as_dict(own.pairs(thing))
    for field in fields:
        value = getattr(thing, field.__name__, _MISSING)
        if value is not _MISSING:
            attributes[field.__name__] = value
    for name in skipped:
        attributes.pop(name, None)
    return attributes


def set_attributes(thing: Any, fields: list[Any], skipped: tuple[str, ...], saved: dict[str, Any]) -> None:
    if fields:
        saved = dict(saved)
        for field in fields:
            if field.__name__ in saved:
                field.__set__(thing, saved.pop(field.__name__))
            elif field.__name__ not in skipped and hasattr(thing, field.__name__):
                field.__delete__(thing)
    if own.is_inline(thing):
        for name in own.pairs(thing)[::2]:
            if name not in saved and name not in skipped:
                object.__delattr__(thing, name)
        for name, value in saved.items():
            object.__setattr__(thing, name, value)
        return
    current = getattr(thing, "__dict__", {})
    current.update(saved)
    if len(current) > len(saved):
        for name in [name for name in current if name not in saved and name not in skipped]:
            del current[name]


def _copy_special(thing: Any, work: list[Any]) -> Any:
    kind = type(thing)
    if kind is Random:
        return thing.getstate()
    if kind is Rng:
        return None if thing.lent else thing.draws
    if kind is Event:
        work.extend((thing.data, thing.memo))
        return thing.data, thing.memo
    if kind is types.CellType:
        try:
            work.append(thing.cell_contents)
        except ValueError:  # not yet bound
            return None
        return (thing.cell_contents,)
    if kind is types.FunctionType:
        work.extend(thing.__closure__ or ())
        work.append(thing.__defaults__)
    else:
        work.append(thing.__self__)
    return None


def _restore(thing: Any, form: int, saved: Any) -> None:
    if saved is None:
        return
    if form == _ITEMS:
        thing.clear()
        thing.extend(saved)
    elif form == _MAPPING:
        thing.clear()
        for key, value in saved.items():
            thing[key] = value
    elif form == _MEMBERS:
        thing.clear()
        thing.update(saved)
    elif form == _OBJECT:
        set_attributes(thing, _fields[type(thing)], (), saved)
    elif form == _TRACKED:
        thing.kernel_rewind(saved)
    elif form == _BUFFER:
        thing[:] = saved
    elif form == _ARRAY:
        if thing.shape != saved.shape:
            thing.resize(saved.shape, refcheck=False)
        thing[...] = saved
    elif type(thing) is Random:
        thing.setstate(saved)
    elif type(thing) is Rng:
        thing.draws = saved
    elif type(thing) is Event:
        thing.data, thing.memo = saved
    else:
        thing.cell_contents = saved[0]
