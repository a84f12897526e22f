"""Sees a queue of runs through: in this interpreter, on a pool of workers, or on the user's executor."""

from __future__ import annotations

import contextlib
import functools
import os
import pickle
import queue
import time
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Executor, Future, ThreadPoolExecutor

from musik.analysis.interpreter import CannotTravel
from musik.analysis.sweep.isolation import shared_generators_kept
from musik.analysis.sweep.job import Failure, Job, Outcome, Run, Runner
from musik.analysis.sweep.station import SLICE, Batch, Report, Station, carry_out
from musik.analysis.sweep.worker import Parcel, Surroundings, Worker, equip
from musik.runtime import ambience
from musik.simulation import mention_slow_path
from musik.transport.base import RunError

Hear = Callable[[list[tuple[Run, Outcome]]], None]
"""Is told of outcomes, and now and then of none. It may add to the queue."""

_FIRST_WIDTH, _WIDEST = 8, 8192  # batches that an executor of unknown size has at once
_TICK = 0.5  # seconds
_SMALL = 1 << 16  # bytes of a parcel that can go with every batch
_MOST_BREAKDOWNS = 10  # of the executor, in a row


class Dispatcher:
    """With no `executor` it has that many `workers`, or none. With one, `workers` limits the batches out at once."""

    def __init__(self, job: Job, executor: Executor | None, workers: int | None) -> None:
        self.job, self.executor, self.workers = job, executor, workers

    @functools.cached_property
    def parcel(self) -> Parcel:
        with self.equipped(1) as (worker,):
            worker.close()
        return self.parcel

    @contextlib.contextmanager
    def equipped(self, count: int) -> Iterator[list[Worker]]:
        """New workers, which are the block's to close unless it fails."""
        surroundings = Surroundings.here()
        with contextlib.ExitStack() as stack:
            workers = [stack.enter_context(Worker(surroundings)) for _ in range(count)]
            try:
                self.parcel = equip(workers, self.job)
            except CannotTravel as error:
                raise RunError(
                    f"the model cannot be sent to the workers ({error}); its modules must be importable, and what "
                    "`build` and `measure` use must be fit to pickle, or else give workers=0 (--workers 0)"
                ) from error
            yield workers
            stack.pop_all()

    def work_through(self, waiting: deque[Run], hear: Hear) -> None:
        if not waiting:
            return
        mention_slow_path()
        if self.executor is None and not self.workers:
            return self.work_here(waiting, hear)
        token, executor = os.urandom(16).hex(), self.executor
        with contextlib.ExitStack() as stack:
            if executor is None:
                assert self.workers is not None
                executor = stack.enter_context(ThreadPoolExecutor(self.workers, "musik"))
                with self.equipped(min(self.workers, len(waiting))) as workers:
                    stack.callback(Station(token, self.parcel, workers).close)
                flow = _Flow(executor, token, None, 2 * self.workers)
            else:
                stack.callback(Station(token, self.parcel, []).close)  # in case its threads are this program's
                flow = _Flow(executor, token, pickle.dumps(self.parcel), self.workers)
            stack.callback(flow.cancel)
            flow.work_through(waiting, hear)

    def work_here(self, waiting: deque[Run], hear: Hear) -> None:
        runner = Runner(self.job)
        with open(os.devnull, "w", encoding="utf-8") as nowhere, shared_generators_kept():
            while waiting:
                with contextlib.redirect_stdout(nowhere):
                    outcome = runner.attempt(run := waiting.popleft())
                hear([(run, outcome)])


class _Flow:
    """Keeps an executor fed. Batches grow to last about a `SLICE`, and shrink towards the end, to end together."""

    def __init__(self, executor: Executor, token: str, parcel: bytes | None, width: int | None) -> None:
        self.executor, self.token, self.parcel = executor, token, parcel
        self.width, self.widens = width or _FIRST_WIDTH, width is None
        self.out: dict[Future[Report], list[Run]] = {}
        self.back: queue.SimpleQueue[Future[Report]] = queue.SimpleQueue()
        self.workers: set[str] = set()
        self.size, self.sent, self.breakdowns = 1, 0, 0
        self.parcels_due = self.width

    def work_through(self, waiting: deque[Run], hear: Hear) -> None:
        heard = time.monotonic()
        while waiting or self.out:
            while waiting and len(self.out) < self.width:
                size = max(1, min(self.size, len(waiting) // (2 * self.width)))
                self.send([waiting.popleft() for _ in range(size)])
            try:
                future = self.back.get(timeout=_TICK)
            except queue.Empty:
                hear([])
                if self.widens and time.monotonic() > heard + 2 * _TICK:  # long runs, and perhaps idle workers
                    self.width, heard = min(2 * self.width, _WIDEST), time.monotonic()
            else:
                self.receive(future, waiting, hear)
                heard = time.monotonic()

    def send(self, runs: list[Run]) -> None:
        carries = self.parcels_due > 0 or len(self.parcel or b"") <= _SMALL
        self.sent, self.parcels_due = self.sent + 1, max(0, self.parcels_due - 1)
        try:
            future = self.executor.submit(
                carry_out, Batch(self.token, self.sent, runs, self.parcel if carries else None)
            )
        except Exception as error:
            raise RunError(f"the executor takes no more runs ({type(error).__name__}: {error})") from error
        self.out[future] = runs
        future.add_done_callback(self.back.put)

    def receive(self, future: Future[Report], waiting: deque[Run], hear: Hear) -> None:
        runs = self.out.pop(future)
        try:
            report = future.result()
        except (Exception, CancelledError) as error:
            said = str(error) if isinstance(error, RunError) else f"the executor failed ({error!r})"
            hear([(run, Failure("executor", said, said)) for run in runs])
            self.breakdowns += 1
            if self.breakdowns >= _MOST_BREAKDOWNS:
                raise RunError(said) from error
            return
        waiting.extendleft(reversed(runs[len(report.outcomes) :]))
        if not report.worker:
            self.parcels_due += 2
            return
        self.breakdowns = 0
        self.workers.add(report.worker)
        if self.widens:
            self.width = max(self.width, min(2 * len(self.workers), _WIDEST))
        self.size = min(4 * self.size, int(SLICE * len(report.outcomes) / max(report.seconds, 1e-6))) or 1
        hear(list(zip(runs, report.outcomes, strict=False)))
        ambience.repeat(report.remarks)

    def cancel(self) -> None:
        for future in self.out:
            future.cancel()
