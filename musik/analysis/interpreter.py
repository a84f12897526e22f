"""A new interpreter, which is set up as a rank that musik starts is, and calls the functions that it is sent."""

from __future__ import annotations

import contextlib
import copyreg
import functools
import gc
import logging
import os
import pickle
import signal
import subprocess
import sys
import time
import types
from collections.abc import Callable, Mapping, Sequence
from typing import IO, Any, Self

from musik.runtime import ambience, settings
from musik.runtime.ambience import Ambience, Remark
from musik.state import pickling
from musik.state.constants import Constants
from musik.state.definitions import Definition

Request = tuple[Callable[..., object], tuple[object, ...]]

_START = (
    "import sys; sys.path[:], line, sys.argv[1:] = sys.argv[2:], int(sys.argv[1]), []; "
    f"from {__name__} import serve; serve(line)"
)
_READY = b"musik is listening\n"  # its answers follow this, and not what it may have printed as it started
_LAST_LINES = 6  # of what an interpreter said before it died
_GRACE = 5.0  # seconds for an idle one to end by itself


class CannotTravel(Exception):
    """The model could not be taken to another interpreter, or that interpreter failed."""


class Died(CannotTravel):
    """The interpreter ended before it answered."""


class Interpreter:
    """Use it in a `with` statement. It ends when this program does, however that ends, and hears no Ctrl-C.

    Attributes:
        set_up: The requests that gave it the model and the script's settings.
    """

    def __init__(self, environment: Mapping[str, str], said: IO[bytes] | None = None, flags: Sequence[str] = ()):
        """`said` is a file for its standard error, which is otherwise this program's."""
        self.set_up, self._said, self._ready = list[Request](), said, False
        line, held = os.pipe()
        self._lifeline = open(held, "wb", buffering=0)  # noqa: SIM115
        with open(line, "rb", buffering=0):
            passed = [line] if os.name == "posix" else []
            self._process = subprocess.Popen(
                [sys.executable, *flags, "-P", "-c", _START, str(line if passed else -1), *search_path()],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=said,
                env=environment,
                pass_fds=passed,
                start_new_session=True,
            )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: object, *_: object) -> None:
        if failure is not None:
            self.kill()
        self.close()

    def kill(self) -> None:
        """From any thread. `close` must follow."""
        self._process.kill()

    def dismiss(self) -> None:
        """Let it begin to end."""
        assert self._process.stdin is not None
        with contextlib.suppress(OSError):
            self._process.stdin.close()

    def close(self) -> None:
        assert self._process.stdout is not None
        self.dismiss()
        with self._lifeline, self._process.stdout, self._said or contextlib.nullcontext():
            end = time.monotonic() + _GRACE
            while self._process.poll() is None and time.monotonic() < end:
                time.sleep(0.002)  # `wait` with a timeout sleeps for ever longer
            self.kill()
            self._process.wait()

    def repeat(self, set_up: Sequence[Request]) -> None:
        """Set it up as another was."""
        for function, arguments in set_up:
            self.set_up.append((function, arguments))
            self.call(function, *arguments)

    def call(self, function: Callable[..., object], *arguments: object) -> Any:
        self.ask(function, *arguments)
        return self.answer()

    def ask(self, function: Callable[..., object], *arguments: object) -> None:
        assert self._process.stdin is not None and self._process.stdout is not None
        if not self._ready:
            self._ready = True
            next((line for line in self._process.stdout if line.endswith(_READY)), None)
            self.prepare()
        with contextlib.suppress(OSError):  # `answer` says why it has gone
            pickle.dump((function, arguments), self._process.stdin)
            self._process.stdin.flush()

    def prepare(self) -> None:
        """Make the requests that come before any other."""

    def answer(self) -> Any:
        """That of the last request."""
        assert self._process.stdout is not None
        try:
            failure, value, remarks = pickle.load(self._process.stdout)
        except (EOFError, pickle.UnpicklingError):
            raise Died(self._last_words()) from None
        self.hear(remarks)
        if failure:
            raise CannotTravel(failure)
        return value

    def hear(self, remarks: list[Remark]) -> None:
        """Give its warnings here."""
        ambience.repeat([remark for remark in remarks if not isinstance(remark, logging.LogRecord)])

    def _last_words(self) -> str:
        status, said = self._process.wait(), []
        if self._said is not None:
            self._said.seek(0)
            said = self._said.read().decode(errors="replace").strip().splitlines()[-_LAST_LINES:]
        cause = "".join(f" ({each.name})" for each in signal.Signals if each == -status)
        return "\n".join([*said, f"The interpreter ended with status {status}{cause}."])


def search_path() -> list[str]:
    return [os.path.abspath(path) for path in sys.path]


def furnish(interpreters: Sequence[Interpreter], value: object, code: list[object]) -> settings.Settings:
    """Give them a value, which `given` then returns, with what the script has set for the code that it holds."""

    def call_all(function: Callable[..., object], *arguments: object) -> list[object]:
        for interpreter in interpreters:
            if function in (settings.assign, _open):
                interpreter.set_up.append((function, arguments))
            interpreter.ask(function, *arguments)
        return [interpreter.answer() for interpreter in interpreters]

    constants, code, known = Constants(code), list(code), set[Definition]()
    try:
        shipped = pickling.ship((value, ambience.reducers()), constants, code, known)
    except Exception as error:
        raise CannotTravel(f"{type(error).__name__}: {error}") from error
    variables = settings.Settings(lambda name, *more: call_all(getattr(settings, name), *more), constants, code)
    variables.send_imported()
    call_all(_open, shipped)
    variables.send_script(known)
    return variables


# The new interpreter's side

_values: list[object] = []
_relay = functools.cache(ambience.Relay)


def serve(line: int) -> None:
    """Carry out requests until there are no more. The model gets neither of the streams that they use."""
    if line >= 0:
        _die_with_parent(line)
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
            answers.write(pickle.dumps((failure, value, _relay().take())))
            answers.flush()
    gc.freeze()  # so that it ends sooner


def _die_with_parent(line: int) -> None:
    """The system signals this process's group when the pipe's other end closes. No thread could stop compiled code."""
    import fcntl

    if hasattr(fcntl, "F_SETSIG"):
        fcntl.fcntl(line, fcntl.F_SETSIG, signal.SIGKILL)
    else:
        signal.signal(signal.SIGIO, lambda *_: os.killpg(0, signal.SIGKILL))
    fcntl.fcntl(line, fcntl.F_SETOWN, -os.getpid())
    fcntl.fcntl(line, fcntl.F_SETFL, os.O_ASYNC)


def adopt(given: Ambience) -> None:
    _relay().adopt(given)


def given() -> Any:
    return _values[-1]


def _open(shipped: bytes) -> None:
    value, reducers = pickling.unship(shipped)
    _values.append(value)
    copyreg.dispatch_table.update(reducers)
