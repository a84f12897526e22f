"""A new interpreter, which is set up as a rank that musik starts is, and hashes strings in its own way."""

import contextlib
import copyreg
import functools
import logging
import os
import pickle
import subprocess
import sys
import tempfile
import types
from collections.abc import Callable, Mapping
from typing import Any, Self

from musik.analysis.verify import compiled
from musik.analysis.verify.divergence import Transcript, transcribe
from musik.analysis.verify.probe import SEQUENTIAL
from musik.model import Model
from musik.runtime import ambience, settings
from musik.runtime.ambience import Ambience
from musik.state import pickling
from musik.state.constants import Constants
from musik.state.definitions import Definition

Request = tuple[Callable[..., object], tuple[object, ...]]

_START = f"import sys; sys.path[:], sys.argv[1:] = sys.argv[1:], []; from {__name__} import serve; serve()"
_READY = b"musik is listening\n"  # its answers follow this, and not what it may have printed as it started
_LAST_LINES = 6  # of what an interpreter said before it died


class CannotTravel(Exception):
    """The model could not be taken to another interpreter, or that interpreter failed."""


class Interpreter:
    """Use it in a `with` statement.

    Attributes:
        set_up: The requests that gave it the model and the script's settings.
    """

    def __init__(self, hash_seed: int, files: Mapping[str, compiled.Substitute] | None = None) -> None:
        """It imports the modules that `files` names from those."""
        self.hash_seed, self.set_up = hash_seed, list[Request]()
        self._said = tempfile.TemporaryFile()  # noqa: SIM115
        self._process = subprocess.Popen(
            [sys.executable, "-B", "-P", "-c", _START, *map(os.path.abspath, sys.path)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._said,
            env=os.environ | {"PYTHONHASHSEED": str(hash_seed)},
        )
        self._files, self._prepared = dict(files or {}), False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: object, *_: object) -> None:
        if failure is not None:
            self._process.kill()
        self._process.communicate()
        self._said.close()

    def take(self, model: Model) -> None:
        """Give it the model, with what the script has set."""
        constants, code, known = Constants(model._code()), model._code(), set[Definition]()
        try:
            shipped = pickling.ship((model, ambience.reducers()), constants, code, known)
        except Exception as error:
            raise CannotTravel(f"{type(error).__name__}: {error}") from error
        variables = settings.Settings(lambda name, *more: [self._settle(name, more)], constants, code)
        variables.send_imported()
        self.repeat([(_open, (shipped,))])
        variables.send_script(known)

    def _settle(self, name: str, arguments: tuple[object, ...]) -> object:
        if name == "assign":
            self.set_up.append((settings.assign, arguments))
        return self.call(getattr(settings, name), *arguments)

    def repeat(self, set_up: list[Request]) -> None:
        """Set it up as another was."""
        for function, arguments in set_up:
            self.set_up.append((function, arguments))
            self.call(function, *arguments)

    def begin_run(self, until: float, focus: int | None) -> None:
        """Start a sequential run of its model. `answer` gives the transcript."""
        self._ask(_run, until, focus)

    def run(self, until: float, focus: int | None) -> Transcript:
        transcript: Transcript = self.call(_run, until, focus)
        return transcript

    def call(self, function: Callable[..., object], *arguments: object) -> Any:
        self._ask(function, *arguments)
        return self.answer()

    def _ask(self, function: Callable[..., object], *arguments: object) -> None:
        assert self._process.stdin is not None and self._process.stdout is not None
        if not self._prepared:
            self._prepared = True
            next((line for line in self._process.stdout if line.endswith(_READY)), None)
            self.call(_prepare, Ambience.of_this_interpreter(), self._files)
        with contextlib.suppress(OSError):  # `answer` says why it has gone
            pickle.dump((function, arguments), self._process.stdin)
            self._process.stdin.flush()

    def answer(self) -> Any:
        """That of the last request. Its warnings are given here."""
        assert self._process.stdout is not None
        try:
            failure, value, warned = pickle.load(self._process.stdout)
        except (EOFError, pickle.UnpicklingError):
            status = self._process.wait()
            self._said.seek(0)
            said = self._said.read().decode(errors="replace").strip().splitlines()[-_LAST_LINES:]
            raise CannotTravel("\n".join([*said, f"The interpreter ended with status {status}."])) from None
        ambience.repeat(warned)
        if failure:
            raise CannotTravel(failure)
        return value


# The new interpreter's side

_models: list[Model] = []


def serve() -> None:
    """Carry out requests until there are no more. The model gets neither of the streams that they use."""
    sys.modules["__main__"] = types.ModuleType("__main__")  # for the script's classes and functions
    with open(os.dup(0), "rb") as requests, open(os.dup(1), "wb") as answers, open(os.devnull, "r+b") as nowhere:
        os.dup2(nowhere.fileno(), 0)
        os.dup2(nowhere.fileno(), 1)
        answers.write(_READY)
        answers.flush()
        while requests.peek(1):
            function, arguments = pickle.load(requests)
            try:
                failure, value = None, function(*arguments)
            except Exception as error:
                failure, value = f"{type(error).__name__}: {error}", None
            warned = [remark for remark in _relay().take() if not isinstance(remark, logging.LogRecord)]
            answers.write(pickle.dumps((failure, value, warned)))
            answers.flush()


_relay = functools.cache(ambience.Relay)


def _prepare(given: Ambience, files: dict[str, compiled.Substitute]) -> None:
    _relay().adopt(given)
    compiled.substitute(files)


def _open(shipped: bytes) -> None:
    model, reducers = pickling.unship(shipped)
    _models.append(model)
    copyreg.dispatch_table.update(reducers)


def _run(until: float, focus: int | None) -> Transcript:
    return transcribe(_models[-1], SEQUENTIAL, until, focus)
