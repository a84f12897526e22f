"""Errors of a model, and how one is held until its event commits."""

from __future__ import annotations

import contextlib
import dis
import functools
import inspect
import itertools
import os
import traceback
import warnings
from types import CodeType, FunctionType, MemberDescriptorType, MethodDescriptorType, TracebackType
from typing import NoReturn

from musik._package import FOLDER, MODELS
from musik.core.instants import Instant, arrival, in_phase
from musik.state import pickling

_ROOTS = (FOLDER, "musik")  # Cython gives a file's path within the package
_MUSIK = tuple(os.path.join(root, "") for root in _ROOTS)
_MODELS = tuple(os.path.join(root, name.rpartition(".")[2], "") for root in _ROOTS for name in MODELS)

NEVER_RUNS = (
    "has a `yield` or is `async`, so its body would never run; to wait, send the process an event, "
    "write the `run` of a CoroutineProcess, or give `env.process` a generator in a SimPyProcess"
)
DEBUG_ALONE = 'MPI ranks have no terminal, so debug on one rank, or on several with transport="simulated"'


def is_suspended(method: object) -> bool:
    """Whether calling it would only make a generator or a coroutine."""
    if method is None or type(method) is MethodDescriptorType:
        return False
    tests = (inspect.isgeneratorfunction, inspect.iscoroutinefunction, inspect.isasyncgenfunction)
    return any(test(method) for test in tests)


def advice_on(error: BaseException) -> str:
    """What to add to the message of a common mistake."""
    if type(error).__name__ == "BdbQuit":
        return f"its debugger ended. {DEBUG_ALONE}"
    if not isinstance(error, AttributeError):
        return ""
    if error.name in ("id", "rng") and hasattr(error.obj, "kernel_context"):
        return "; a process has its id and rng from init on, so use them there and not in __init__"
    said = str(error)
    if said == "readonly attribute" or said.startswith(("property 'id' of", "property 'rng' of")):
        return "; if it is a process's id or rng, the kernel sets that, so use it or choose another name"
    return ""


def explain_clashes(kind: type) -> None:
    """If a class's `__init__` assigns to `id` or `rng`, have that say more than the "readonly attribute" of a slot."""
    makers = [vars(base).get(name) for base in kind.__mro__ for name in ("__init__", "__post_init__")]
    codes = [maker.__code__ for maker in makers if type(maker) is FunctionType]
    for name in ("id", "rng"):
        slot = inspect.getattr_static(kind, name)
        fixed = type(slot) is MemberDescriptorType or (type(slot) is property and slot.fset is None)
        if fixed and any(name in code.co_names and _sets(code, name) for code in codes):
            with contextlib.suppress(TypeError):  # a compiled class cannot be changed
                setattr(kind, name, property(slot.__get__, functools.partial(_refuse_name, name)))


def _sets(code: CodeType, name: str) -> bool:
    steps = itertools.pairwise(dis.get_instructions(code))
    owners = [load.argval for load, step in steps if step.opname == "STORE_ATTR" and step.argval == name]
    return any((owner[-1:] if type(owner) is tuple else (owner,)) == code.co_varnames[:1] for owner in owners)


def _refuse_name(name: str, process: object, value: object) -> NoReturn:
    raise AttributeError(
        f"{type(process).__name__} assigned to its {name} attribute, which the kernel sets, from init on; "
        "use that, or choose another name"
    )


def _is_models(file: str) -> bool:
    return file.startswith(_MODELS) or not file.startswith(_MUSIK)


def _models_frames(entry: TracebackType | None) -> TracebackType | None:
    entries, kept = [], None
    while entry is not None:
        entries.append(entry)
        entry = entry.tb_next
    for entry in reversed(entries):
        if _is_models(entry.tb_frame.f_code.co_filename):
            kept = TracebackType(kept, entry.tb_frame, entry.tb_lasti, entry.tb_lineno)
    return kept


class ModelError(Exception):
    """A process raised an exception or broke a rule, in an event that stands.

    The original is the `__cause__`, and a note (`__notes__`) holds the model's own traceback.

    Attributes:
        process: The id of the process.
        time: The simulation time at which it failed.
    """

    __module__ = "musik"
    process: int | None = None
    time: float | None = None


class ModelWarning(RuntimeWarning):
    """A model does something that will not work as it seems to, or whose results may depend on the layout."""

    __module__ = "musik"


def warn(text: str) -> None:
    warnings.warn(text, ModelWarning, stacklevel=1)  # from one place, so that each text is given once


class Fault:
    """An exception from a model, in a form that can wait and can cross to other ranks."""

    def __init__(self, who: str, process: int, at: Instant, cause: BaseException) -> None:
        self.process, self.at, self.cause = process, in_phase(at, 0), cause
        report = traceback.TracebackException.from_exception(cause)
        report.stack[:] = [frame for frame in report.stack if _is_models(frame.filename)]
        said = str(report)  # which survives a __str__ that raises
        summary = said if isinstance(cause, ModelError) else f"{who} failed: {type(cause).__name__}: {said}"
        if hook := vars(cause).get("kernel_hook"):
            summary = f"In {hook}: {summary}"
        summary += advice_on(cause)
        self.summary, self.traceback = summary, "".join(report.format()).rstrip() if report.stack else ""

    @property
    def order(self) -> tuple[Instant, int]:
        return self.at, self.process

    @property
    def horizon(self) -> Instant:
        """The run goes on to here, so that a fault that comes before this one is found."""
        return arrival(self.at, 0.0)

    def error(self) -> ModelError:
        error = ModelError(self.summary)
        if self.traceback:
            error.add_note(self.traceback)
        error.process, error.time, error.__cause__ = self.process, self.at[0], self.cause
        return error.with_traceback(_models_frames(self.cause.__traceback__))  # where a post-mortem then lands

    def __getstate__(self) -> dict[str, object]:
        return {**vars(self), "cause": portable(self.cause)}


def portable(error: BaseException) -> BaseException:
    """An exception that survives pickling: this one, or else its text in the nearest built-in class."""
    try:
        pickling.loads(pickling.dumps(error))
    except Exception:
        text = f"{type(error).__name__}: {traceback.TracebackException.from_exception(error)}"
        for kind in type(error).__mro__:
            built_in = kind.__module__ == "builtins" and not issubclass(kind, UnicodeError | BaseExceptionGroup)
            if built_in and issubclass(kind, BaseException):
                return kind(text)
    return error
