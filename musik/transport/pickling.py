"""Pickles that cross between ranks, for classes that cannot be imported too.

cloudpickle sends such a class by value, and each load rewrites the class that is already there. Here a class is
built once for each interpreter and known by a token from then on, so copying an instance is quick and changes nothing.
A script's top-level functions are treated as its classes are, so that they keep their identity too.
"""

from __future__ import annotations

import array
import functools
import io
import os
import pickle
import sys
import weakref
from collections.abc import Mapping
from types import CodeType, FunctionType, ModuleType
from typing import Any

_tokens: weakref.WeakKeyDictionary[Any, bytes] = weakref.WeakKeyDictionary()
_classes: weakref.WeakValueDictionary[bytes, Any] = weakref.WeakValueDictionary()
_definitions: weakref.WeakKeyDictionary[Any, bytes] = weakref.WeakKeyDictionary()
_adopted: list[Any] = []  # kept alive: they came from elsewhere, so no module holds them

SCRIPT = ("__main__", "__mp_main__")  # its module's name, which is the second in a worker of multiprocessing

SENTINEL = "a bare object() would lose its identity, which a member of an Enum keeps"

loads = pickle.loads


def is_definition(thing: Any) -> bool:
    """Whether it is a class, or a function that is made once, and so must come back as itself."""
    if type(thing) is FunctionType:
        return "<locals>" not in thing.__code__.co_qualname or _importable(thing)
    return isinstance(thing, type)


def is_memory(thing: Any) -> bool:
    """Whether it can be a NumPy view, or the base of one."""
    numpy = sys.modules.get("numpy")
    return numpy is not None and isinstance(thing, (numpy.ndarray, numpy.void, bytearray, array.array))


def dumps(value: Any) -> bytes:
    """Pickle a value for an interpreter that runs the same model."""
    try:
        return pickle.dumps(value, pickle.HIGHEST_PROTOCOL)
    except (pickle.PicklingError, AttributeError, TypeError):
        return dumps_keeping(value, {})


def dumps_keeping(value: Any, kept: Mapping[Any, Any], arrays: dict[int, Any] | None = None) -> bytes:
    """As `dumps`, but each object among the values of `kept` is written as its key.

    Given `arrays`, it is pickling state: it notes there all that `is_memory`, and refuses a sentinel.
    """
    keys = {id(thing): key for key, thing in kept.items()}
    file = io.BytesIO()
    pickler = _pickler_class()(file, pickle.HIGHEST_PROTOCOL)
    pickler.keys, pickler.arrays = keys, arrays
    pickler.dump(value)
    return file.getvalue()


def loads_keeping(data: bytes, kept: Mapping[Any, Any]) -> Any:
    """Undo `dumps_keeping`, putting these objects in the places of those that were kept."""

    class Unpickler(pickle.Unpickler):
        def persistent_load(self, key: Any) -> Any:
            return kept[key]

    return Unpickler(io.BytesIO(data)).load()


def ship(value: Any) -> bytes:
    """Pickle a value for a fresh interpreter, which calls `unship` and then knows the classes that came by value."""
    met: list[Any] = []

    class Shipper(by_value_pickler()):  # type: ignore[misc]
        def reducer_override(self, thing: Any) -> Any:
            reduced = super().reducer_override(thing)
            if is_definition(thing) and reduced is not NotImplemented and thing.__module__ != "builtins":
                met.append(thing)
            return reduced

    file = io.BytesIO()
    shipper = Shipper(file, pickle.HIGHEST_PROTOCOL)
    shipper.dump(value)
    main = sys.modules["__main__"]
    shipper.dump([(_token(kind), kind, getattr(main, kind.__qualname__, None) is kind) for kind in met])
    return file.getvalue()


def unship(data: bytes) -> Any:
    unpickler = pickle.Unpickler(io.BytesIO(data))
    value = unpickler.load()
    for token, kind, in_main in unpickler.load():
        _adopt(token, kind)
        if in_main:
            setattr(sys.modules["__main__"], kind.__name__, kind)
    return value


def _token(kind: Any) -> bytes:
    if kind not in _tokens:
        _tokens[kind] = os.urandom(16)
        _classes[_tokens[kind]] = kind
    return _tokens[kind]


def _adopt(token: bytes, kind: Any) -> None:
    _classes[token] = kind
    _tokens.setdefault(kind, token)
    _adopted.append(kind)


def _known_class(token: bytes, definition: bytes) -> Any:
    if token not in _classes:
        _adopt(token, loads(definition))
    return _classes[token]


def _importable(kind: Any) -> bool:
    found: Any = sys.modules.get(kind.__module__)
    for name in kind.__qualname__.split("."):
        found = getattr(found, name, None)
    return found is kind


@functools.cache
def by_value_pickler() -> Any:
    """cloudpickle's pickler, but that code keeps its file name, so that tracebacks show the model's own lines."""
    import cloudpickle

    for name in SCRIPT:  # cloudpickle takes a class of `__mp_main__` for importable, and that name may be an alias
        if name in sys.modules:
            cloudpickle.register_pickle_by_value(ModuleType(name))

    class Pickler(cloudpickle.Pickler):  # type: ignore[misc]
        def reducer_override(self, thing: Any) -> Any:
            if type(thing) is not CodeType:
                return super().reducer_override(thing)
            make, arguments = self.dispatch_table[CodeType](thing)
            return make, tuple(thing.co_filename if part == "<dynamic-code>" else part for part in arguments)

    return Pickler


@functools.cache
def _pickler_class() -> Any:
    class Pickler(by_value_pickler()):  # type: ignore[misc]
        keys: Mapping[int, Any]
        arrays: dict[int, Any] | None

        def persistent_id(self, thing: Any) -> Any:
            key = self.keys.get(id(thing))
            if key is None and self.arrays is not None:
                if type(thing) is object:
                    raise TypeError(SENTINEL)
                if is_memory(thing):
                    self.arrays[id(thing)] = thing
            return key

        def reducer_override(self, thing: Any) -> Any:
            if type(thing) is memoryview:  # cloudpickle would turn it into bytes
                raise TypeError("cannot pickle a memoryview")
            if not is_definition(thing) or thing.__module__ == "builtins":
                return super().reducer_override(thing)
            if _importable(thing):
                return NotImplemented
            if thing not in _definitions:
                file = io.BytesIO()
                by_value_pickler()(file, pickle.HIGHEST_PROTOCOL).dump(thing)
                _definitions[thing] = file.getvalue()
            return _known_class, (_token(thing), _definitions[thing])

    return Pickler
