"""Notice a handler that reads the clock or draws from a generator that is not the process's own."""

import datetime
import os
import random
import sys
import time
import types
from collections.abc import Callable
from typing import Any, NamedTuple

_CLOCKS = [
    name + unit for name in ("time", "monotonic", "perf_counter", "process_time", "thread_time") for unit in ("", "_ns")
]
_FUNCTIONS = {id(getattr(time, name)): ("clock", f"time.{name}") for name in _CLOCKS} | {
    id(os.urandom): ("random", "os.urandom")
}
_GLOBAL_GENERATOR = random.random.__self__  # type: ignore[attr-defined]
_PASS_THROUGH = ("random", "secrets", "uuid")  # modules whose callers are to blame for what they do


class Use(NamedTuple):
    """A call that no rerun can repeat: "clock" or "random", the function, and where the model called it, if known."""

    kind: str
    function: str
    where: str = ""


class Listener:
    """Runs handlers under a profile function, which sees each call of a built-in whatever name it was imported by."""

    def __init__(self, is_own: Callable[[str], bool]) -> None:
        self._is_own = is_own
        self._uses: list[Use] = []

    def run(self, call: Callable[[], None]) -> list[Use]:
        self._uses = []
        before, outer = _numpy_position(), sys.getprofile()
        sys.setprofile(self._notice)
        try:
            call()
        finally:
            sys.setprofile(outer if callable(outer) else None)
        if before is not None and _numpy_position() != before:
            self._uses.append(Use("random", "numpy.random"))
        return self._uses

    def _notice(self, frame: types.FrameType, event: str, function: Any) -> None:
        if event != "c_call":
            return
        owner = function.__self__
        if owner is _GLOBAL_GENERATOR:
            kind, name = "random", f"random.{function.__name__}"
        elif id(function) in _FUNCTIONS:
            kind, name = _FUNCTIONS[id(function)]
        elif owner in (datetime.datetime, datetime.date) if type(owner) is type else False:
            if function.__name__ not in ("now", "utcnow", "today"):
                return
            kind, name = "clock", f"{owner.__name__}.{function.__name__}"
        else:
            return
        while frame.f_back is not None and frame.f_globals.get("__name__") in _PASS_THROUGH:
            name, frame = f"{frame.f_globals['__name__']}.{frame.f_code.co_name}", frame.f_back
        # A library may read the clock harmlessly, as logging does; it cannot draw from the global generator so.
        if kind == "random" or self._is_own(frame.f_code.co_filename):
            self._uses.append(Use(kind, name, f"{os.path.basename(frame.f_code.co_filename)}, line {frame.f_lineno}"))


def _numpy_position() -> object:
    """Where NumPy's global generator stands. Its functions are compiled, so a profile function misses them."""
    module = sys.modules.get("numpy.random")
    if module is None:
        return None
    state = module.get_state(legacy=False)
    inner = state["state"]
    return (inner["pos"], inner["key"][0], state["has_gauss"]) if "key" in inner else repr(state)
