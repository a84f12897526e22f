"""Pickles that outlive their run, for checkpoints and run folders.

A value is written as a tape, unless it is quite plain. Format 1 had no tapes, and is read by the same calls.
They name nothing private in musik. A public class is written as a persistent id with its public name, and the few
private things that a model can hold as words of the format. A class or a top-level function that cannot be imported,
as from a notebook, is written as a key into a glossary, which defines it once for all the pickles of all ranks.
"""

from __future__ import annotations

import enum
import importlib.machinery
import importlib.util
import io
import os
import pickle
import pkgutil
import site
import sys
import types
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Protocol

from musik._package import MODELS, PUBLIC
from musik.services.process import SimProcess, set_portable_state
from musik.services.views.timers import Expiry
from musik.state import definitions, pickling
from musik.state.constants import Constants
from musik.state.frames import routine
from musik.state.plan import Parts, recall
from musik.state.tape import Tape
from musik.storage import files
from musik.transport.environment import this_script

_PROTOCOL = 5
# A word is for ever, wherever its thing moves.
_WORDS = {
    "tape": Tape,
    "plan": recall,
    "function source": definitions.Source,
    "constants": Constants,
    "set process state": set_portable_state,
    "timer expiry": Expiry,
    "function of a frame": routine.find,
}
_LATER_WORDS = {  # for what is imported only if a model uses it
    "coroutine driver": "musik.services.views.coroutine_driver:CoroutineDriver",
    "coroutine wait": "musik.services.views.waits:Wait",
    "monitor series": "musik.services.monitors.series:Series",
    "named stream": "musik.services.named_stream:NamedStream",
    "simpy driver": "musik.services.views.simpy_driver:SimPyDriver",
    "simpy environment": "musik.services.views.simpy_environment:Environment",
    "simpy outport": "musik.services.views.simpy_ports:Outport",
    "simpy parcel": "musik.services.views.simpy_ports:Parcel",
    "simpy watch": "musik.services.views.simpy_watch:Watch",
    "simpy watched queue": "musik.services.views.simpy_watch:WatchedQueue",
    "simpy watched sorted queue": "musik.services.views.simpy_watch:WatchedSortedQueue",
}
_BASES = {"Waiting": "musik:CoroutineProcess", "Schedule": "simpy environment"}  # private, and who has their methods
_PLAIN = frozenset({int, float, str, bool, bytes, tuple, list, dict, type(None)})
_HEAP_TYPE = 1 << 9


class Sink(Protocol):
    def write(self, data: bytes | memoryview, /) -> object: ...


@dataclass
class Needs:
    """What the reader of some pickles must have."""

    classes: dict[str, Any] = field(default_factory=dict)  # and functions: those that cannot be imported, by key
    modules: set[str] = field(default_factory=set)
    code: set[object] = field(default_factory=set)  # all that is not a library's, or is a process's
    bytecode: bool = False
    generators: set[str] = field(default_factory=set)  # the names of the functions in which any is suspended
    doubtful: bool = False  # whether they hold an object of a kind that may be written and yet not be read

    @classmethod
    def of_all(cls, parts: Iterable[Needs]) -> Needs:
        union = cls()
        for part in parts:
            union.classes |= part.classes
            union.modules |= part.modules
            union.code |= part.code
            union.generators |= part.generators
            union.bytecode |= part.bytecode
        return union


class _Pickler(definitions.by_value_pickler()):  # type: ignore[misc]
    def __init__(self, sink: Sink, needs: Needs, defining: Constants | None = None) -> None:
        """The writer of a glossary is given the constants of the classes that it is `defining`."""
        self.needs, self.defining = needs, defining
        self.names = {id(thing): word for word, thing in _WORDS.items()}
        for word, path in _LATER_WORDS.items():
            if path.partition(":")[0] in sys.modules:
                self.names[id(pkgutil.resolve_name(path))] = word
        self.kinds: dict[object, str | None] = {}
        super().__init__(sink, _PROTOCOL)

    def persistent_id(self, thing: object) -> str | None:
        if type(thing) is types.MethodDescriptorType:
            return _method_name(thing, thing.__objclass__.__module__)
        if type(thing) in _PLAIN or not definitions.is_definition(thing):
            return self.names.get(id(thing))
        if thing not in self.kinds:
            self.needs.doubtful |= _is_doubtful(thing)
            if _is_process(thing) or not (
                definitions.is_installed(str(thing.__module__)) or _is_private(str(thing.__module__))
            ):
                self.needs.code.add(thing)
            self.kinds[thing] = self.names.get(id(thing)) or _public_name(thing) or self.key(thing)
        return self.kinds[thing]

    def key(self, kind: Any) -> str | None:
        is_class = isinstance(kind, type)
        if kind.__module__ == "builtins" or (is_class and not kind.__flags__ & _HEAP_TYPE) or self.defining:
            return None
        if definitions.importable(kind) and kind.__module__ not in definitions.SCRIPT:
            return None
        # Under mpiexec each rank has made its own copy of a script's class, and they have only the name in common.
        name = kind.__qualname__ if definitions.importable(kind) else definitions.token(kind).hex()
        key = f"{'class' if is_class else 'def'} {name}"
        self.needs.classes[key] = kind
        return key

    def reducer_override(self, thing: object) -> object:
        if self.defining and (planned := pickling.by_plan(thing, self.defining)) is not None:
            return planned
        if isinstance(thing, type | types.FunctionType):
            self.needs.modules.add(str(thing.__module__))
        elif isinstance(thing, types.ModuleType):
            self.needs.modules.add(thing.__name__)
        elif isinstance(thing, definitions.Source):
            self.needs.code.add(thing)
        elif isinstance(thing, routine.Routine):
            self.needs.generators.add(thing.code.co_qualname)
        elif isinstance(thing, types.CodeType):
            self.needs.bytecode = True
        elif isinstance(thing, types.MethodType) and getattr(thing.__self__, thing.__name__, None) == thing:
            if thing.__self__ is not definitions.SHARED_RANDOM:
                return getattr, (thing.__self__, thing.__name__)
        elif isinstance(thing, io.TextIOWrapper | memoryview):  # among the globals of a class that is stored by value
            _refuse_loose([thing])
        reduced = super().reducer_override(thing)
        if isinstance(thing, types.FunctionType) and reduced is not NotImplemented and not definitions.overloads(thing):
            # cloudpickle guesses that a function which says `musik` and `result` needs the module `musik.result`.
            guessed = reduced[2][1].get("_cloudpickle_submodules", [])
            guessed[:] = [module for module in guessed if not _is_private(module.__name__)]
        return reduced


def _is_process(kind: object) -> bool:
    return isinstance(kind, type) and issubclass(kind, SimProcess)


def _is_doubtful(kind: object) -> bool:
    """Unpickling may hash an object before it has its state, or call its class with other arguments than it takes."""
    if not isinstance(kind, type) or issubclass(kind, enum.Enum) or str(kind.__module__).startswith("musik."):
        return False
    makers = [kind.__hash__]
    makers += [] if hasattr(kind, "__getnewargs__") else [kind.__new__]  # type: ignore[list-item]
    own = [maker for maker in makers if isinstance(maker, types.FunctionType)]
    return issubclass(kind, BaseException) or any(not str(maker.__module__).startswith("musik.") for maker in own)


def _is_private(module: str) -> bool:
    return module.startswith("musik.") and module not in PUBLIC and not module.startswith(MODELS)


def _public_name(kind: Any) -> str | None:
    if str(kind.__module__).partition(".")[0] == "musik":
        for package in filter(None, map(sys.modules.get, PUBLIC)):
            if kind.__name__ in package.__all__ and getattr(package, kind.__name__) is kind:
                return f"{package.__name__}:{kind.__name__}"
    return None if isinstance(kind, type) else _method_name(kind, str(kind.__module__))


def _method_name(method: Any, module: str) -> str | None:
    """That of a method of musik's, compiled or not. A generator holds one in `self.record("x", y=(yield ...))`."""
    owner, _, name = method.__qualname__.rpartition(".")
    if not _is_private(module) or not isinstance(kind := getattr(sys.modules[module], owner, None), type):
        return None
    words = {path: word for word, path in _LATER_WORDS.items()}
    holder = _BASES.get(owner) or words.get(f"{module}:{owner}") or _public_name(kind)
    return holder and f"{holder}/{name}"


def _resolve(name: str) -> object:
    holder, _, method = name.partition("/")
    found = pkgutil.resolve_name(_LATER_WORDS.get(holder, holder))
    return getattr(found, method) if method else found


def _refuse_loose(things: Iterable[object]) -> None:
    """cloudpickle would store the text of a file, and the bytes of a memoryview."""
    for thing in things:
        if isinstance(thing, io.TextIOWrapper) and thing is not sys.stdout and thing is not sys.stderr:
            raise TypeError(f"cannot pickle the open file {thing.name!r}")
        if type(thing) is memoryview:
            raise TypeError("cannot pickle a memoryview")


def dump(
    value: object, sink: Sink, needs: Needs, constants: Constants | None = None, brought: Parts = ()
) -> list[object]:
    """Write a value, and add what its reader will need to `needs`. Return the objects that it holds.

    With `constants` it is state, and may hold the objects `brought`, for which its reader has others.
    """
    tape, nodes = pickling.lay_out(value, constants, brought)
    if io.TextIOWrapper in map(type, nodes):
        _refuse_loose(nodes)
    if constants is not None:
        pickling.refuse_parted(nodes, constants)
        needs.modules.update(module for _, names in tape.names for module, _ in names)
    _Pickler(sink, needs).dump(tape)
    return nodes


def dumps(value: object, needs: Needs) -> bytes:
    """As `dump`, and quick for built-in types."""
    if (pickled := pickling.plain(value)) is not None:
        return pickled
    file = io.BytesIO()
    dump(value, file, needs)
    return file.getvalue()


def loads(data: bytes, classes: dict[str, object], constants: Constants | None = None, brought: Parts = ()) -> Any:
    """Undo `dump`, given the classes of the glossary."""
    known = {**_WORDS, **classes, "rng": brought[0] if brought else None}  # a word of format 1

    class Unpickler(pickle.Unpickler):
        def persistent_load(self, name: str) -> object:
            if name not in known:
                known[name] = _resolve(name)
            return known[name]

    try:
        return pickling.opened(Unpickler(io.BytesIO(data)).load(), constants, brought)
    except (Warning, routine.Mismatch):
        raise
    except Exception as error:
        raise ValueError(
            f"what was saved cannot be rebuilt ({type(error).__name__}: {error}); "
            "the model's classes must be as they were, and their modules on PYTHONPATH"
        ) from error


def glossary(needs: Needs, script: str | None, beside: Path) -> bytes:
    """Definitions of the classes that cannot be imported, and the folders of modules that are not installed."""
    needs, file = Needs.of_all([needs]), io.BytesIO()
    try:
        _Pickler(file, needs, Constants(needs.classes.values())).dump(needs.classes)
    except Exception as error:
        names = ", ".join(sorted(kind.__name__ for kind in needs.classes.values()))
        raise ValueError(
            f"the definitions of {names} cannot be saved ({error}); move them to a module that can be imported, "
            "or keep what cannot be pickled out of the globals that they use"
        ) from error
    roots = {name: root for name in {module.partition(".")[0] for module in needs.modules} if (root := _root(name))}
    entries = {
        "script": script,
        "tokens": {key: definitions.token(kind) for key, kind in needs.classes.items()},
        "definitions": file.getvalue(),
        "python": sys.version_info[:2] if needs.bytecode or needs.generators else None,
        "generators": sorted(needs.generators),
        "folders": {name: [root, files.relative(root, beside)] for name, root in roots.items()},
    }
    return pickle.dumps(entries, _PROTOCOL)


def read_glossary(data: bytes, beside: Path) -> dict[str, object]:
    """Make the model's modules importable, and return the classes by key."""
    entries = pickle.loads(data)
    if entries["python"] not in (None, sys.version_info[:2]):
        version = ".".join(map(str, entries["python"]))
        names = ", ".join(entries.get("generators", ()))
        what = f"generators that Python {version} suspended in {names}" if names else None
        what = what or f"code of Python {version}, from a script or notebook"
        raise ValueError(f"{beside} holds {what}; use that Python")
    for name, folders in entries["folders"].items():
        _make_importable(name, [os.path.normpath(beside / folder) for folder in folders])
    same_script = entries["script"] is not None and entries["script"] == this_script()
    live: dict[str, object] = {key: definitions.by_token.get(token) for key, token in entries["tokens"].items()}
    for key, kind in live.items():
        if kind is None and same_script:
            live[key] = _in_main(key.partition(" ")[2])
    # All or none, for the definitions refer to each other.
    return live if None not in live.values() else loads(entries["definitions"], {})


def has_generators(glossary: bytes) -> bool:
    return bool(pickle.loads(glossary).get("generators"))


def _in_main(qualified_name: str) -> object:
    found: object = sys.modules["__main__"]
    for name in qualified_name.split("."):
        found = getattr(found, name, None)
    return found if definitions.is_definition(found) else None


def _root(name: str) -> str | None:
    """The folder from which a module or package was imported, unless it came with Python or was installed."""
    module = sys.modules.get(name)
    if module is None or name in (*definitions.SCRIPT, "musik") or name in sys.stdlib_module_names:
        return None
    place = next(iter(getattr(module, "__path__", ())), None) or getattr(module, "__file__", None)
    root = os.path.dirname(os.path.abspath(place)) if place else None
    return None if root in site.getsitepackages() else root


def _make_importable(name: str, folders: Sequence[str]) -> None:
    if name in sys.modules or importlib.util.find_spec(name) is not None:
        return
    for folder in folders:
        if importlib.machinery.PathFinder.find_spec(name, [folder]) is not None:
            sys.path.append(folder)
            return
