"""Ctrl-C and SIGTERM. A run notes the signal, and ends at its next break, where all ranks can save together."""

from __future__ import annotations

import contextlib
import signal
import sys
import threading
import time
import traceback
from collections.abc import Iterator
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

PATIENCE = 5.0  # seconds that a signal waits for a break
BRIEF_PATIENCE = 2.0  # where nothing is to be saved, and no other interpreter told
_ECHO = 1.0  # seconds in which another Ctrl-C is taken for a launcher's repeat of the first
_DEFAULTS: dict[int, signal._HANDLER] = {signal.SIGINT: signal.default_int_handler, signal.SIGTERM: signal.SIG_DFL}


class Interrupted(KeyboardInterrupt):
    """Its one argument is the signal. It is a KeyboardInterrupt so that no model is blamed for it."""

    where = ""  # the process whose handler it cut short, if any

    @property
    def status(self) -> int:
        """The exit status that a shell gives for the signal."""
        return 128 + int(self.args[0])

    def __str__(self) -> str:
        return f"ended by {signal.Signals(self.args[0]).name}{self.where}"


def abandon(communicator: Intracomm, error: BaseException) -> None:
    """End every rank, for something that only this one has met."""
    if isinstance(error, Interrupted):
        print(f"musik: rank {communicator.rank} was {error}", file=sys.stderr, flush=True)
    else:
        traceback.print_exception(error)
    time.sleep(0.1)  # a launcher drops the output that it has not read yet
    communicator.Abort(error.status if isinstance(error, Interrupted) else 1)


class Signals:
    """One interpreter's view. `caught` is the signal that waits for a break, or 0."""

    def __init__(self) -> None:
        self.caught = 0
        self.caught_at = self.patience = 0.0
        self.overdue = False
        self.timer: threading.Timer | None = None

    @contextlib.contextmanager
    def catching(self, patience: float) -> Iterator[None]:
        """Raise `Interrupted` for a signal that no break has `heard` in time. The program's own handlers stay."""
        main = threading.current_thread() is threading.main_thread()
        taken = [number for number, default in _DEFAULTS.items() if main and signal.getsignal(number) == default]
        self.patience = patience
        for number in taken:
            signal.signal(number, self.handle)
        try:
            yield
            if self.caught:  # after the last break
                raise Interrupted(self.caught)
        finally:
            self.cancel()
            for number in taken:
                signal.signal(number, _DEFAULTS[number])

    def handle(self, number: int, frame: object) -> None:
        again = self.caught and number == signal.SIGINT and time.monotonic() > self.caught_at + _ECHO
        if again or self.overdue or not self.patience:
            raise Interrupted(self.caught or number)
        if not self.caught:
            self.caught, self.caught_at = number, time.monotonic()
            self.timer = threading.Timer(self.patience, self.insist, (threading.get_ident(), number))
            self.timer.daemon = True
            self.timer.start()

    def insist(self, thread: int, number: int) -> None:
        self.overdue = True
        if hasattr(signal, "pthread_kill"):
            signal.pthread_kill(thread, number)  # this also wakes a handler that sleeps
        else:
            signal.raise_signal(number)

    def heard(self, number: int) -> None:
        """The run is ending in order, for a signal to any of its ranks, and may take its time to save."""
        if not self.caught:
            self.caught, self.caught_at = number, time.monotonic()
        self.cancel()

    def forget(self) -> None:
        """After a signal that the simulation outlives."""
        self.caught, self.overdue = 0, False

    def cancel(self) -> None:
        if self.timer is not None:
            self.timer.cancel()
