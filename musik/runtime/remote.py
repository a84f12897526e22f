"""An engine on MPI ranks that this interpreter starts. server.py is their side."""

from __future__ import annotations

import dataclasses
import functools
import os
import sys
from typing import Any

from musik.model import Input
from musik.result import Result
from musik.runtime import ambience
from musik.runtime.ambience import Ambience
from musik.runtime.breaks import Listener
from musik.runtime.gathering import Gathering
from musik.runtime.settings import Settings
from musik.runtime.spec import RunSpec
from musik.state import pickling
from musik.state.constants import Constants
from musik.state.definitions import Definition
from musik.transport.launcher import Launch

_POLL = 0.05  # seconds


class RemoteEngine:
    """Passes each call to the ranks, and their output, progress and errors back."""

    def __init__(self, spec: RunSpec, listener: Listener) -> None:
        self.listener, self.sound = listener, False
        self.gathering = Gathering(spec.model._names)
        self.ambience = Ambience.of_this_interpreter()
        constants, code, known = Constants(spec.code()), spec.code(), set[Definition]()
        try:
            shipped = pickling.ship(
                (dataclasses.replace(spec, served=True), ambience.reducers()), constants, code, known
            )
        except Exception as error:
            raise ValueError(
                f"the model cannot be sent to the ranks ({error}); keep what cannot be pickled out of its factories "
                "and of the globals that its classes use, or start the script with mpiexec"
            ) from error
        self.settings = Settings(functools.partial(self.call, "settle"), constants, code)
        self.settings.include(spec.checkpoint.variables if spec.checkpoint else ())
        self.launch = Launch("musik.runtime.server", spec.ranks)
        try:
            self.call("prepare", [os.path.abspath(path) for path in sys.path], self.ambience)
            self.settings.send_imported()
            self.call("open", shipped)
            self.settings.send_script(known)
        except BaseException:
            self.close()
            raise

    def listen(self, listener: Listener) -> None:
        self.listener = listener

    def start(self) -> None:
        self.call("start")

    def run(self, until: float) -> Result:
        self.catch_up()
        return self.gathering.add(self.call("run", until))

    def result(self) -> Result:
        self.catch_up()
        return self.gathering.add(self.call("result"))

    def catch_up(self) -> None:
        """Pass on what the script has set since the last call."""
        if (now := Ambience.of_this_interpreter()) != self.ambience:
            self.ambience = now
            self.call("prepare", [os.path.abspath(path) for path in sys.path], now)
        self.settings.send_changes()

    def schedule(self, given: Input) -> None:
        self.call("schedule", pickling.ship(given, self.settings.constants, known=self.settings.known))

    def migrate(self, process: int | str, destination: int) -> None:
        self.call("migrate", process, destination)

    def save(self, path: str) -> None:
        self.catch_up()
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
            hearer = {**listener._asdict(), "heard": listener.signals.heard, "remarks": ambience.repeat}[kind]
            if hearer is not None:
                hearer(content)

    def close(self) -> None:
        self.launch.close(idle=self.sound)
