"""An engine on MPI ranks that this interpreter starts. Each of those ranks runs `main`.

A request is a pickle, or one byte that is the number of a signal.
"""

from __future__ import annotations

import contextlib
import dataclasses
import functools
import os
import queue
import signal
import sys
import threading
import time
from collections.abc import Callable
from typing import Any

from musik.result import Result
from musik.runtime.breaks import Listener
from musik.runtime.engine import Engine
from musik.runtime.gathering import Gathering
from musik.runtime.signals import PATIENCE, Interrupted, Signals, abandon
from musik.runtime.spec import RunSpec
from musik.services.errors import portable
from musik.state import pickling
from musik.state.constants import Constants
from musik.transport.base import RunError
from musik.transport.launcher import FAREWELL, ORDERLY_GRACE, Launch, connect
from musik.transport.lifeline import end_soon

_POLL = 0.05  # seconds
_LAST_WORDS = 1.0  # seconds that busy ranks get to end in order, once nobody waits for them


class RemoteEngine:
    """Passes each call to the ranks, and their output, progress and errors back."""

    def __init__(self, spec: RunSpec, listener: Listener) -> None:
        self.listener, self.sound = listener, False
        self.gathering = Gathering(spec.model._names)
        try:
            shipped = pickling.ship(dataclasses.replace(spec, served=True), Constants(spec.code()))
        except Exception as error:
            raise ValueError(
                f"the model cannot be sent to the ranks ({error}); keep what cannot be pickled out of its factories "
                "and of the globals that its classes use, or start the script with mpiexec"
            ) from error
        self.launch = Launch(__name__, spec.ranks)
        try:
            self.call("open", [os.path.abspath(path) for path in sys.path], shipped)
        except BaseException:
            self.close()
            raise

    def listen(self, listener: Listener) -> None:
        self.listener = listener

    def start(self) -> None:
        self.call("start")

    def run(self, until: float) -> Result:
        return self.gathering.add(self.call("run", until))

    def migrate(self, process: int | str, destination: int) -> None:
        self.call("migrate", process, destination)

    def save(self, path: str) -> None:
        self.call("save", path)

    def call(self, *request: object) -> Any:
        listener, message, told = self.listener, pickling.dumps(request), False
        self.sound = False
        self.launch.send(message)
        while True:
            if listener.signals.caught and not told:
                self.launch.send(bytes([listener.signals.caught]))
                told = True
            reply = self.launch.receive(_POLL)
            if reply is None:
                continue
            kind, content = pickling.loads(reply)
            if kind == "value":
                self.sound = True
                return content
            if kind == "error":
                error, cause, self.sound = content
                raise error from cause
            hearer = listener.signals.heard if kind == "heard" else getattr(listener, kind)
            if hearer is not None:
                hearer(content)

    def close(self) -> None:
        self.launch.close(idle=self.sound)


class _Relay(Signals):
    def __init__(self, tell: Callable[[int], None]) -> None:
        super().__init__()
        self.tell = tell

    def heard(self, number: int) -> None:
        super().heard(number)
        self.tell(number)


class _Server:
    """One rank's side. Rank 0 reads each request, and all ranks carry it out."""

    def __init__(self, path: str) -> None:
        from musik.transport.mpi import MpiWorld, world_communicator

        self.communicator = world_communicator()
        self.world = MpiWorld(self.communicator)
        self.connection = connect(path) if self.world.rank == 0 else None
        self.requests: queue.SimpleQueue[bytes | None] = queue.SimpleQueue()
        self.speaking = threading.Lock()
        self.signals = _Relay(lambda number: self.reply("heard", number))
        self.engine: Engine | None = None
        self.ending = False
        if self.connection is not None:
            threading.Thread(target=self.listen, daemon=True).start()

    def listen(self) -> None:
        assert self.connection is not None
        try:
            while (request := self.connection.recv_bytes()) != FAREWELL:
                if len(request) == 1:
                    self.signals.caught = request[0]
                else:
                    self.requests.put(request)
        except (EOFError, OSError):
            with contextlib.suppress(OSError):
                print("musik: the program that started these ranks has gone, so they end", file=sys.stderr, flush=True)
        self.requests.put(None)
        self.signals.caught = self.signals.caught or signal.SIGHUP
        time.sleep(_LAST_WORDS)
        if not self.ending:
            os._exit(1)  # mpiexec ends the others when this rank dies

    def reply(self, kind: str, content: object) -> None:
        if self.connection is not None:
            message = pickling.dumps((kind, content))
            with self.speaking, contextlib.suppress(OSError):  # `listen` sees to a parent that has gone
                self.connection.send_bytes(message)

    def serve(self) -> None:
        while (request := self.world.gather([self.requests.get() if self.connection else None])[0]) is not None:
            name, *arguments = pickling.loads(request)
            answer = self.open(*arguments) if self.engine is None else self.carry_out(self.engine, name, arguments)
            with contextlib.suppress(OSError):
                sys.stdout.flush()
            self.reply(*answer)
        self.ending = True
        if self.engine is not None:
            self.engine.close()
        end_soon(ORDERLY_GRACE)

    def carry_out(self, engine: Engine, name: str, arguments: list[object]) -> tuple[str, object]:
        try:
            with self.signals.catching(PATIENCE if name == "run" else 0.0):
                value = getattr(engine, name)(*arguments)
                if self.signals.timer is None:  # a signal that came too late from the parent is the parent's to raise
                    self.signals.caught = 0
                return "value", value
        except (Exception, Interrupted) as error:
            if not engine.in_step(error):
                raise
            return "error", (portable(error), error.__cause__ and portable(error.__cause__), engine.sound)

    def open(self, path: list[str], shipped: bytes) -> tuple[str, object]:
        sys.path[:] = path
        failure = None
        try:
            spec = pickling.unship(shipped)
        except Exception as error:
            failure = f"{type(error).__name__}: {error}"
        for failure in filter(None, self.world.gather([failure])):  # noqa: B020
            refusal = RunError(f"the ranks could not load the model ({failure}); its modules must be importable")
            return "error", (refusal, None, False)
        write, warn, progress = (functools.partial(self.reply, kind) for kind in ("write", "warn", "progress"))
        if self.world.notice:
            warn(self.world.notice)
        self.engine = Engine(spec, self.world, Listener(write, warn, self.signals, progress))
        return "value", None


def main(path: str) -> None:
    """Serve the parent that listens at this socket."""
    try:
        server = _Server(path)
    except RunError as error:
        # Each rank thinks that it is the first, and the parent listens to only one.
        with contextlib.suppress(OSError, EOFError), connect(path) as connection:
            connection.recv_bytes()
            connection.send_bytes(pickling.dumps(("error", (error, None, False))))
            connection.recv_bytes()
        return
    except OSError as error:
        print(f"musik: rank 0 cannot reach the program that started it ({error})", file=sys.stderr, flush=True)
        os._exit(1)
    try:
        server.serve()
    except BaseException as error:
        abandon(server.communicator, error)
