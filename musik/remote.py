"""An engine on MPI ranks that this interpreter starts. `python -m musik.remote` is what each of those ranks runs."""

from __future__ import annotations

import os
import queue
import sys
import threading
import traceback
from typing import Any

from musik.core.lbts import combine
from musik.engine import SHARED_ERRORS, Engine, Listener
from musik.model import Model
from musik.options import Options
from musik.services.errors import portable
from musik.transport import pickling
from musik.transport.base import RunError
from musik.transport.launcher import Launch, connect


class RemoteEngine:
    """Passes each call to the ranks, and their output, progress and errors back."""

    def __init__(self, model: Model, options: Options, ranks: int, listener: Listener) -> None:
        self.listener = listener
        try:
            job = pickling.ship((model, options))
        except Exception as error:
            raise ValueError(
                f"the model cannot be sent to the ranks ({error}); keep what cannot be pickled out of its factories "
                "and of the globals that its classes use, or start the script with mpiexec"
            ) from error
        self.launch = Launch(__name__, ranks)
        try:
            self.call("open", [os.path.abspath(path) for path in sys.path], job)
        except BaseException:
            self.close()
            raise

    def start(self) -> None:
        self.call("start")

    def run(self, until: float) -> Any:
        return self.call("run", until)

    def migrate(self, process: int | str, destination: int) -> None:
        self.call("migrate", process, destination)

    def call(self, *request: Any) -> Any:
        self.launch.send(pickling.dumps(request))
        while True:
            kind, content = pickling.loads(self.launch.receive())
            if kind == "write":
                self.listener.write(content)
            elif kind == "progress":
                if self.listener.progress is not None:
                    self.listener.progress(content)
            elif kind == "error":
                raise content[0] from content[1]
            else:
                return content

    def close(self) -> None:
        self.launch.close()


class _Server:
    """One rank's side. Rank 0 reads each request, and all ranks carry it out."""

    def __init__(self, path: str) -> None:
        from musik.transport.mpi import MPI, MpiWorld, world_communicator

        self.mpi = MPI
        self.world = MpiWorld(world_communicator(), combine)
        self.connection = connect(path) if self.world.rank == 0 else None
        self.requests: queue.SimpleQueue[bytes | None] = queue.SimpleQueue()
        self.busy = False
        if self.connection is not None:
            threading.Thread(target=self.listen, daemon=True).start()

    def listen(self) -> None:
        assert self.connection is not None
        try:
            while True:
                self.requests.put(self.connection.recv_bytes())
        except (EOFError, OSError):
            if self.busy:  # the parent is gone or has given up; mpiexec ends the others when this rank dies
                os._exit(1)
            self.requests.put(None)

    def reply(self, kind: str, content: Any) -> None:
        if self.connection is not None:
            self.connection.send_bytes(pickling.dumps((kind, content)))

    def serve(self) -> None:
        while (request := self.world.gather([self.requests.get() if self.connection else None])[0]) is not None:
            self.busy = True
            name, *arguments = pickling.loads(request)
            answer: tuple[str, Any]
            try:
                answer = "value", getattr(self if name == "open" else self.engine, name)(*arguments)
            except SHARED_ERRORS as error:
                answer = "error", (portable(error), error.__cause__ and portable(error.__cause__))
            sys.stdout.flush()
            self.busy = False
            self.reply(*answer)

    def open(self, path: list[str], job: bytes) -> None:
        sys.path[:] = path
        failure = None
        try:
            model, options = pickling.unship(job)
        except Exception as error:
            failure = f"{type(error).__name__}: {error}"
        for failure in filter(None, self.world.gather([failure])):  # noqa: B020
            raise RunError(f"the ranks could not load the model ({failure}); its modules must be importable")
        listener = Listener(lambda text: self.reply("write", text), lambda progress: self.reply("progress", progress))
        self.engine = Engine(model, options, self.world, listener)


def _main(path: str, ranks: str) -> None:
    try:
        server = _Server(path)
    except RunError as error:
        with connect(path) as connection:
            connection.recv_bytes()
            connection.send_bytes(pickling.dumps(("error", (error, None))))
        raise SystemExit(1) from None
    try:
        server.serve()
    except BaseException:
        traceback.print_exc()
        server.mpi.COMM_WORLD.Abort(1)


if __name__ == "__main__":
    _main(*sys.argv[1:])
