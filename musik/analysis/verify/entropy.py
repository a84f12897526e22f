"""Notice a handler that reads the clock or draws from a generator that is not the process's own."""

import datetime
import os
import random
import socket
import sys
import time
import types
from collections.abc import Callable

from musik.analysis.verify.verdict import Fault
from musik.state.definitions import SHARED_RANDOM

_CLOCKS = ("time", "monotonic", "perf_counter", "process_time", "thread_time")
_FUNCTIONS = {
    id(os.urandom): ("random", "os.urandom"),
    **{id(getattr(time, name + unit)): ("clock", f"time.{name}{unit}") for name in _CLOCKS for unit in ("", "_ns")},
}
_LOCAL = {
    id(id): "id",
    id(hash): "hash",
    id(os.getpid): "os.getpid",
    id(os.getppid): "os.getppid",
    id(socket.gethostname): "socket.gethostname",
}
_PASS_THROUGH = ("random", "secrets", "uuid")  # modules whose callers are to blame for what they do


class EntropyDetector:
    """Runs handlers under a profile function, which sees each call of a built-in whatever name it was imported by.

    Attributes:
        local_calls: The functions that handlers called whose answers hold in one interpreter alone, each with where.
            That is no fault until the results rest on it.
    """

    def __init__(self, is_own: Callable[[object], bool]) -> None:
        self.local_calls: dict[str, str] = {}
        self._is_own = is_own
        self._faults: list[Fault] = []
        self._has_random = False

    def run(self, call: Callable[[], None], has_random: bool) -> list[Fault]:
        """`has_random`: the functions of `random` draw from the process's own stream."""
        self._faults, self._has_random = [], has_random
        state, before, outer = random.getstate(), _numpy_position(), sys.getprofile()
        sys.setprofile(self._notice)
        try:
            call()
        finally:
            sys.setprofile(outer if callable(outer) else None)
        if not self._faults and random.getstate() != state:  # compiled code calls unseen
            self._report("random", "random")
        if before is not None and _numpy_position() != before:
            self._report("random", "numpy.random")
        return self._faults

    def _notice(self, frame: types.FrameType, event: str, function: object) -> None:
        if event != "c_call" or not isinstance(function, types.BuiltinFunctionType):
            return
        if id(function) in _LOCAL and self._is_own(frame.f_globals.get("__name__")):
            self.local_calls.setdefault(_LOCAL[id(function)], _where(frame))
        if not (use := _classify(function)) or (self._has_random and function.__self__ is SHARED_RANDOM):
            return
        kind, name = use
        while frame.f_back is not None and frame.f_globals.get("__name__") in _PASS_THROUGH:
            name, frame = f"{frame.f_globals['__name__']}.{frame.f_code.co_name}", frame.f_back
        # A library may read the clock harmlessly, as logging does; it cannot draw from the global generator so.
        if function.__self__ is SHARED_RANDOM or self._is_own(frame.f_globals.get("__name__")):
            self._report(kind, name, _where(frame))

    def _report(self, kind: str, function: str, where: str = "") -> None:
        reason = "reads the clock" if kind == "clock" else "draws from a generator that is not its own"
        self._faults.append(Fault(kind, f"It {reason}: `{function}`{where}.", name=function))


def _where(frame: types.FrameType) -> str:
    return f" ({os.path.basename(frame.f_code.co_filename)}, line {frame.f_lineno})"


def _classify(function: types.BuiltinFunctionType) -> tuple[str, str] | None:
    owner, name = function.__self__, function.__name__
    if owner is SHARED_RANDOM and name != "getstate":
        return "random", f"random.{name}"
    if (owner is datetime.datetime or owner is datetime.date) and name in ("now", "utcnow", "today"):
        return "clock", f"{owner.__name__}.{name}"
    return _FUNCTIONS.get(id(function))


def _numpy_position() -> object:
    """Where NumPy's global generator stands. Its functions are compiled, so a profile function misses them."""
    module = sys.modules.get("numpy.random")
    if module is None:
        return None
    state = module.get_state(legacy=False)
    inner = state["state"]
    return (inner["pos"], inner["key"][0], state["has_gauss"]) if "key" in inner else repr(state)
