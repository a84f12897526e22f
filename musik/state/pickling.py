"""Bytes for another rank. A value is laid out as a tape, by its plans, and pickle is left with the leaves."""

from __future__ import annotations

import contextlib
import importlib
import io
import pickle
import sys
from collections.abc import Iterator
from types import FunctionType, ModuleType
from typing import Any, NoReturn

from musik.state import buffers, copier, definitions, forms, internals, marks, plans
from musik.state.constants import Constants
from musik.state.digest import is_mock
from musik.state.plan import Parts, recall
from musik.state.tape import Tape, Writer

_SAFE_RECURSION = 5000  # a higher limit lets pickle overflow the C stack


class _PlainPickler(pickle.Pickler):
    def reducer_override(self, thing: object) -> NoReturn:
        raise pickle.PicklingError


def plain(value: object) -> bytes | None:
    """The pickle of a value that is not deep and has only built-in types, on which pickle and the plans agree."""
    if sys.getrecursionlimit() > _SAFE_RECURSION:
        return None
    file = io.BytesIO()
    try:
        _PlainPickler(file, 5).dump(value)
    except (pickle.PicklingError, RecursionError):
        return None
    return file.getvalue()


def lay_out(value: object, constants: Constants | None = None, brought: Parts = ()) -> tuple[Tape, list[object]]:
    """A tape to be pickled at once, and the objects that are its nodes."""
    writer = Writer(brought, True, None)
    writer.write(value)
    tape = writer.tape()
    if constants is not None:
        tape.names = constants.among(writer.nodes)
    return tape, writer.nodes


def refuse_parted(nodes: list[object], constants: Constants) -> None:
    """Refuse state that a pickle would part from a marker, or from a class that has some of it in a closure."""
    kinds = set(map(type, nodes))
    if object in kinds and not all(constants.has(node) for node in nodes if type(node) is object):
        raise TypeError("a bare object() that no module or class names loses its identity; name it, or use an Enum")
    local = {base for kind in kinds for base in kind.__mro__ if "<locals>" in base.__qualname__}
    held = set(map(id, nodes)) if local else set()
    for kind in local:
        for name, value in _enclosed_by(kind):
            if id(value) in held and not (constants.has(value) or copier.is_immutable(value)):
                raise TypeError(
                    f"the methods of {kind.__qualname__} use the variable {name!r} of the function around them, and a "
                    "class is stored apart from the state; give its objects that as an attribute"
                )


def _enclosed_by(kind: type) -> Iterator[tuple[str, object]]:
    for function in filter(None, map(definitions.function_in, vars(kind).values())):
        for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
            with contextlib.suppress(ValueError):  # not yet bound
                yield name, cell.cell_contents


def opened(loaded: object, constants: Constants | None = None, brought: Parts = ()) -> object:
    """The value for what a pickle gave, which may be a tape."""
    if type(loaded) is not Tape:
        return loaded
    return loaded.open(brought) if constants is None else constants.read(loaded, brought)


def dumps(value: object, constants: Constants | None = None, brought: Parts = ()) -> bytes:
    """Pickle a value for an interpreter that runs the same model, and has its own objects for those `brought`."""
    pickled = plain(value) if constants is None else None
    return pickled or definitions.dumps(lay_out(value, constants, brought)[0])


def loads(data: bytes | memoryview, constants: Constants | None = None, brought: Parts = ()) -> Any:
    return opened(pickle.loads(data), constants, brought)


def parcel(value: object, constants: Constants, brought: Parts) -> bytes:
    """Pickle a process for a move, unless it would not arrive as it left."""
    tape, nodes = lay_out(value, constants, brought)
    refuse_parted(nodes, constants)
    if buffers.view_among(nodes) is not None:
        raise TypeError("it holds a NumPy view of other state")
    pickled = definitions.dumps(tape)
    loads(pickled, None, brought)
    return pickled


def by_plan(thing: object, constants: Constants) -> Parts | None:
    """For cloudpickle, as it follows code to its globals: the reduction of what it would get wrong, or else None."""
    if is_mock(thing):
        raise TypeError("a mock cannot be pickled; use a plain function or object")
    plan = plans.plan_for(thing)
    modules = [module for module, path in constants.names.get(id(thing), ()) if "<locals>" not in path]
    imported = any(module != "__main__" and module in sys.modules for module in modules)
    if imported and (type(thing) is object or isinstance(plan.saving, forms.Instance | forms.Tuple)):
        return constants.read, (lay_out(thing, constants)[0], ())
    if isinstance(plan, forms.Container | internals.View) or plan.word == "iterator":
        maker = recall(plan.word, plan.kind)  # as the reader will have it: a method is pickled with its function
        return maker.make, (plan.head(thing),), plan.body(thing) or None, None, None, maker.fill
    return None


class _Script:
    """Is pickled as the variables of the reader's `__main__`, so that all the script's functions share them there."""

    def __reduce__(self) -> tuple[object, ...]:
        return _script_variables, (sys.modules["__main__"].__package__,)


def _script_variables(package: str | None) -> dict[str, object]:
    sys.modules["__main__"].__package__ = package
    return vars(sys.modules["__main__"])


def _adopted(token: bytes) -> definitions.Definition:
    return definitions.by_token[token]


def _numpys_own(state: dict[str, object]) -> object:
    """This interpreter's global generator of NumPy's, where that of another had got to."""
    importlib.import_module("numpy.random").set_state(state)
    return marks.shared_generators()["numpy.random"]


def ship(
    value: object,
    constants: Constants,
    code: list[object] | None = None,
    known: set[definitions.Definition] | None = None,
) -> bytes:
    """Pickle a value for a fresh interpreter, which calls `unship` and then knows the classes that came by value.

    All the classes, functions and modules that the pickle holds or names are added to `code`. Those that come by value
    are added to `known`, and are not sent again if they are in it.
    """
    met: list[definitions.Definition] = []
    numpys = marks.shared_generators().get("numpy.random", met)

    class Shipper(definitions.by_value_pickler()):  # type: ignore[misc]
        def reducer_override(self, thing: object) -> object:
            if (planned := by_plan(thing, constants)) is not None:
                return planned
            if thing is numpys:  # which SciPy's distributions hold, and `from numpy.random import` binds
                return _numpys_own, (sys.modules["numpy.random"].get_state(legacy=False),)
            if known and definitions.is_definition(thing) and thing in known:
                return _adopted, (definitions.token(thing),)
            reduced = super().reducer_override(thing)
            if code is not None and issubclass(type(thing), type | FunctionType | ModuleType | definitions.Source):
                code.append(thing)
            if definitions.is_definition(thing) and reduced is not NotImplemented and thing.__module__ != "builtins":
                met.append(thing)
            return reduced

    file, main = io.BytesIO(), sys.modules["__main__"]
    shipper = Shipper(file, pickle.HIGHEST_PROTOCOL)
    shipper.globals_ref[id(vars(main))] = _Script()
    shipper.dump(value)
    shipper.dump([(definitions.token(kind), kind, getattr(main, kind.__qualname__, None) is kind) for kind in met])
    if known is not None:
        known.update(met)
    return file.getvalue()


def unship(data: bytes) -> Any:
    """The script's variables go into this interpreter's `__main__`, which must have no other use."""
    unpickler = pickle.Unpickler(io.BytesIO(data))
    value = unpickler.load()
    for token, kind, in_main in unpickler.load():
        definitions.adopt(token, kind)
        if in_main:
            setattr(sys.modules["__main__"], kind.__name__, kind)
    return value
