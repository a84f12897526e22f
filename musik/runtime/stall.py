"""Says which processes hold a run at one simulation time. It only tells: a long chain of zero delays is legal."""

from __future__ import annotations

import contextlib
import functools
import math
import sys
import threading
import time
import traceback
from collections.abc import Callable, Iterator

from musik.core.instants import step_of
from musik.runtime.collective import Collective
from musik.runtime.rank import Rank

PATIENCE = 10.0  # seconds; it doubles with each notice
_NAMED, _NAP = 8, 0.1
_DEBUGGERS = ("bdb", "pdb", "pydevd", "_pydevd")


class StallWatch:
    """Sees a run that makes steps at one time from its breaks, and a handler that never returns from a thread."""

    def __init__(self, collective: Collective, warn: Callable[[str], None]) -> None:
        self.collective, self.warn = collective, warn
        self.patience = PATIENCE
        self.time, self.since = math.nan, 0.0
        self.holders: dict[int, str] = {}
        self.breaks = 0

    def review(self, now: float, clock: float) -> None:
        """At a break, given the time that is committed and rank 0's clock."""
        self.breaks += 1
        if now != self.time:
            self.time, self.since, self.holders = now, clock, {}
        seconds = clock - self.since
        if seconds > self.patience / 2:  # several looks, for a loop is in only one of its processes at a time
            for found in self.collective.each(lambda rank: _holders(rank, now)):
                self.holders |= found
        if seconds > self.patience and self.holders:
            self.patience *= 2
            names = [f"{self.holders[pid]} {pid}" for pid in sorted(self.holders)[:_NAMED]]
            more = " and others" * (len(self.holders) > _NAMED)
            if self.collective.leads:
                self.warn(
                    f"time has stood at {now} for {seconds:.0f} s, held there by {', '.join(names)}{more}; "
                    "if that is not meant, look for a loop of sends with no delay"
                )

    @contextlib.contextmanager
    def watching(self, brief: bool) -> Iterator[None]:
        """A run that is likely to be `brief` shares a thread with those before and after it."""
        over = threading.Event()
        self.time = math.nan
        watch = functools.partial(self.watch, over, threading.get_ident())
        with contextlib.ExitStack() as stack:
            if brief:
                _standby.take(watch)
            else:
                watcher = threading.Thread(target=watch, daemon=True, name="musik stall")
                watcher.start()
                stack.callback(watcher.join)
            stack.callback(over.set)
            yield

    def watch(self, over: threading.Event, thread: int) -> None:
        patience, last, since = self.patience, None, 0.0
        while not over.wait(patience / 4):
            if _is_debugging(thread):
                self.time, last = math.nan, None
                continue
            running = [rank.context for rank in self.collective.ranks if rank.context.acting]
            seen = [(self.breaks, context.who(), context.counters.executed) for context in running]
            if seen != last:
                last, since = seen, time.monotonic()
            elif seen and time.monotonic() - since >= patience:
                self.warn(
                    f"{seen[0][1]} has been in one handler for {time.monotonic() - since:.0f} s, and holds the run "
                    "there; if that is not meant, look for an endless loop in it"
                )
                patience *= 2


class _Standby:
    """A thread that takes up the latest watch now and then, and ends when there has been none."""

    def __init__(self) -> None:
        self.lock, self.thread = threading.Lock(), threading.Thread()
        self.latest: Callable[[], None] | None = None
        self.awake = False

    def take(self, watch: Callable[[], None]) -> None:
        with self.lock:
            self.latest = watch
            if not (self.awake and self.thread.is_alive()):  # it does not survive a fork
                self.awake, self.thread = True, threading.Thread(target=self.serve, daemon=True, name="musik stall")
                self.thread.start()

    def serve(self) -> None:
        while True:
            time.sleep(_NAP)
            with self.lock:
                watch, self.latest, self.awake = self.latest, None, self.latest is not None
            if watch is None:
                return
            watch()


_standby = _Standby()


def _is_debugging(thread: int) -> bool:
    """Whether a thread is stopped in a debugger. One that only started the program is below musik's own frames."""
    for frame, _ in traceback.walk_stack(sys._current_frames().get(thread)):
        module = str(frame.f_globals.get("__name__"))
        if module.startswith(_DEBUGGERS) or module.startswith("musik.runtime."):
            return module.startswith(_DEBUGGERS)
    return False


def _holders(rank: Rank, now: float) -> dict[int, str]:
    """A few of the processes that have an event at this time, or that have just run one."""
    found = {}
    if rank.context.now[0] == now and step_of(rank.context.now) >= 0 and rank.context.process is not None:
        found[rank.context.id] = type(rank.context.process).__name__
    for host in rank.hosts():
        if len(found) > _NAMED:
            break
        if host.inbox.earliest()[0] == now:
            found[host.id] = type(host.process).__name__
    return found
