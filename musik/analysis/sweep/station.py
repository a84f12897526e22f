"""What an executor runs: `carry_out` passes a batch of runs to a worker, which it starts if none is free."""

from __future__ import annotations

import atexit
import os
import pickle
import threading
import time
from typing import NamedTuple

from musik.analysis.interpreter import CannotTravel, Died
from musik.analysis.sweep.job import Failure, Outcome, Run
from musik.analysis.sweep.worker import Parcel, Worker
from musik.runtime.ambience import Remark
from musik.transport.base import RunError

SLICE = 0.1  # seconds after which a batch starts no more runs
_LINGER = 10.0  # seconds for which an executor's process keeps idle workers

_stations: dict[str, Station] = {}  # by the token of a sweep
_lock = threading.RLock()


class Batch(NamedTuple):
    """`parcel` is a pickle, which a process needs only once. Dask would not repeat a batch but for its `number`."""

    token: str
    number: int
    runs: list[Run]
    parcel: bytes | None


class Report(NamedTuple):
    """The outcomes of a batch's first runs. `worker` is empty if the batch lacked a parcel that was needed."""

    worker: str
    outcomes: list[Outcome]
    seconds: float
    remarks: list[Remark]


class Station:
    """The workers that one process has for one sweep. One that is `transient` closes when it has been idle a while."""

    def __init__(self, token: str, parcel: Parcel, idle: list[Worker], transient: bool = False) -> None:
        self.token, self.parcel, self.idle, self.busy = token, parcel, idle, set[Worker]()
        self.used, self.closed = time.monotonic(), threading.Event()
        _stations[token] = self
        if transient:
            threading.Thread(target=self.linger, daemon=True).start()

    def linger(self) -> None:
        while not self.closed.wait(_LINGER / 4):
            with _lock:
                if not self.busy and time.monotonic() > self.used + _LINGER:
                    self.close()

    def take(self) -> tuple[Worker, bool]:
        """A worker, and whether it is new."""
        new = not self.idle
        self.busy.add(worker := Worker(self.parcel.surroundings) if new else self.idle.pop())
        return worker, new

    def release(self, worker: Worker, sound: bool) -> None:
        with _lock:
            self.busy.remove(worker)
            self.used = time.monotonic()
            if sound and not self.closed.is_set():
                return self.idle.append(worker)
        worker.kill()
        worker.close()

    def close(self) -> None:
        with _lock:
            self.closed.set()
            _stations.pop(self.token, None)
            idle, self.idle = self.idle, []
            for worker in self.busy:
                worker.kill()
        for worker in idle:
            worker.dismiss()
        for worker in idle:
            worker.close()


def carry_out(batch: Batch) -> Report:
    with _lock:
        station = _stations.get(batch.token)
        if station is None:
            if batch.parcel is None:
                return Report("", [], 0.0, [])
            station = Station(batch.token, pickle.loads(batch.parcel), [], transient=True)
        worker, new = station.take()
    sound, outcomes = False, list[Outcome]()
    try:
        if new:
            try:
                worker.unpack(station.parcel)
            except CannotTravel as error:
                raise RunError(f"a worker could not load the model ({error})") from None
        began = time.perf_counter()
        try:
            while len(outcomes) < len(batch.runs) and (not outcomes or time.perf_counter() < began + SLICE):
                outcomes.append(worker.attempt(batch.runs[len(outcomes)]))
            sound = True
        except Died as error:
            outcomes.append(Failure("run", f"the run died. {error}", str(error)))
        remarks, worker.remarks = worker.remarks, []
        return Report(worker.name, outcomes, time.perf_counter() - began, remarks)
    finally:
        station.release(worker, sound)


@atexit.register
def _close_all() -> None:
    for station in list(_stations.values()):
        station.close()


if hasattr(os, "register_at_fork"):  # a pool's forked process has no threads or workers of its parent's
    os.register_at_fork(before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_lock.release)
    os.register_at_fork(after_in_child=_stations.clear)
