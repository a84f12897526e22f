"""Bytes for another rank. A value is laid out as a tape, by its plans, and pickle is left with the leaves."""

from __future__ import annotations

import io
import pickle
import sys
from typing import Any

from musik.state import buffers, definitions, forms, internals, plans
from musik.state.constants import Constants
from musik.state.plan import Parts, Plan
from musik.state.tape import Tape, Writer

_SAFE_RECURSION = 5000  # a higher limit lets pickle overflow the C stack


class _PlainPickler(pickle.Pickler):
    def reducer_override(self, thing: Any) -> Any:
        raise pickle.PicklingError


def plain(value: Any) -> bytes | None:
    """The pickle of a value that is not deep and has only built-in types, on which pickle and the plans agree."""
    if sys.getrecursionlimit() > _SAFE_RECURSION:
        return None
    file = io.BytesIO()
    try:
        _PlainPickler(file, 5).dump(value)
    except (pickle.PicklingError, RecursionError):
        return None
    return file.getvalue()


def lay_out(value: Any, constants: Constants | None = None, brought: Parts = ()) -> tuple[Tape, list[Any]]:
    """A tape to be pickled at once, and the objects that are its nodes."""
    writer = Writer(brought, True, None)
    writer.write(value)
    tape = writer.tape()
    if constants is not None:
        tape.names = constants.among(writer.nodes)
    return tape, writer.nodes


def refuse_nameless(nodes: list[Any], constants: Constants) -> None:
    """Refuse state that holds a marker which could not be found again."""
    if object in map(type, nodes) and not all(constants.has(node) for node in nodes if type(node) is object):
        raise TypeError("a bare object() that no module or class names loses its identity; name it, or use an Enum")


def opened(loaded: Any, constants: Constants | None = None, brought: Parts = ()) -> Any:
    """The value for what a pickle gave, which may be a tape."""
    if type(loaded) is not Tape:
        return loaded
    if constants is not None:
        return constants.read(loaded, brought)
    return loaded.read(list(brought[: loaded.brought]), False, None)


def dumps(value: Any, constants: Constants | None = None, brought: Parts = ()) -> bytes:
    """Pickle a value for an interpreter that runs the same model, and has its own objects for those `brought`."""
    pickled = plain(value) if constants is None else None
    return pickled or definitions.dumps(lay_out(value, constants, brought)[0])


def loads(data: bytes | memoryview, constants: Constants | None = None, brought: Parts = ()) -> Any:
    return opened(pickle.loads(data), constants, brought)


def parcel(value: Any, constants: Constants, brought: Parts) -> bytes:
    """Pickle a process for a move, unless it would not arrive as it left."""
    tape, nodes = lay_out(value, constants, brought)
    refuse_nameless(nodes, constants)
    if buffers.view_among(nodes) is not None:
        raise TypeError("it holds a NumPy view of other state")
    pickled = definitions.dumps(tape)
    loads(pickled, None, brought)
    return pickled


def ship(value: Any, constants: Constants | None = None) -> bytes:
    """Pickle a value for a fresh interpreter, which calls `unship` and then knows the classes that came by value."""
    met: list[Any] = []

    class Shipper(definitions.by_value_pickler()):  # type: ignore[misc]
        def reducer_override(self, thing: Any) -> Any:
            if constants is not None and _is_imported(thing, constants):
                return opened, (lay_out(thing, constants)[0], constants)
            plan = plans.plan_for(thing)
            if isinstance(plan, forms.Container | internals.View):
                body = plan.body(thing)
                return _made, (plan, plan.head(thing)), (plan, body) if body else None, None, None, _fill
            reduced = super().reducer_override(thing)
            if definitions.is_definition(thing) and reduced is not NotImplemented and thing.__module__ != "builtins":
                met.append(thing)
            return reduced

    file = io.BytesIO()
    shipper = Shipper(file, pickle.HIGHEST_PROTOCOL)
    shipper.dump(value)
    main = sys.modules["__main__"]
    shipper.dump([(definitions.token(kind), kind, getattr(main, kind.__qualname__, None) is kind) for kind in met])
    return file.getvalue()


def _is_imported(thing: Any, constants: Constants) -> bool:
    """Whether it is an object that the other interpreter will make for itself, by importing a module."""
    names = constants.names.get(id(thing), ())
    plan = plans.plan_for(thing)
    if not (type(thing) is object or isinstance(plan.saving, forms.Instance | forms.Tuple)):
        return False
    return any(name[0] != "__main__" and name[0] in sys.modules and "<locals>" not in name[1] for name in names)


def _made(plan: Plan, head: Parts) -> Any:
    return plan.make(head)


def _fill(thing: Any, state: tuple[Plan, Parts]) -> None:
    state[0].fill(thing, state[1])


def unship(data: bytes) -> Any:
    unpickler = pickle.Unpickler(io.BytesIO(data))
    value = unpickler.load()
    for token, kind, in_main in unpickler.load():
        definitions.adopt(token, kind)
        if in_main:
            setattr(sys.modules["__main__"], kind.__name__, kind)
    return value
