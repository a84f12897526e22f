"""One turn of a rank's event loop: the order in which it polls, works, reports and speculates."""

from __future__ import annotations

import math
from collections.abc import Callable
from time import perf_counter

from musik.core import instants
from musik.core.instants import Instant
from musik.core.lbts import Reduction, Report
from musik.kernel_processes.post import Post
from musik.services.optimism import Throttle
from musik.services.warp import WarpSite
from musik.transport.base import Status

_LONGEST_SILENCE = 0.05  # seconds without a report, even while there is safe work
_BUSY, _IDLE = Status.BUSY, Status.IDLE


class Loop:
    """`warp` is None where nothing can speculate."""

    def __init__(self, post: Post, throttle: Throttle, warp: WarpSite | None) -> None:
        self.kernel, self.post, self.transport, self.throttle, self.warp = (
            post.kernel,
            post,
            post.transport,
            throttle,
            warp,
        )
        self.lbts: Reduction = post.lbts
        self.budget = 16  # steps in a batch of safe work
        self.safe_steps = 0  # since the last report
        self.fruitful = False  # whether LBTS has lately brought safe work
        self.alarm_at = self.reported_at = self.working_seconds = 0.0
        self.outcome: Report | None = None  # of the round that ended the leg
        self.sampler: Callable[[], None] | None = None  # is called between batches, once it is `sample_at`
        self.sample_at = math.inf

    def set_alarm(self, seconds: float) -> None:
        self.reported_at = self.transport.clock()
        self.alarm_at, self.outcome = self.reported_at + seconds, None

    def step(self) -> Status:
        """Poll, do a batch of safe work, report to LBTS if it is time, and speculate if safe work has run out."""
        kernel, lbts = self.kernel, self.lbts
        arrived = self.post.receive()
        self.post.flush()
        was = kernel.lbts
        report = lbts.poll()
        if report is not None:
            self.throttle.review()
            if report.alarm or not instants.before(report.committed, report.horizon):
                self.outcome = report
                return Status.DONE
        if self.warp is not None and self.warp.parked:
            self.warp.wake()
        budget = 0 if self.transport.congested() else self.budget
        executed = self.throttle.counters.executed
        done = self.work(budget, 0, instants.never())
        self.safe_steps += self.throttle.counters.executed - executed
        allowance, bound = 0, instants.never()
        if self.warp is not None and done < budget and instants.before(kernel.by_epts.least(), kernel.horizon):
            bound = self.throttle.bound()
            allowance = self.throttle.allowance() if instants.before(kernel.by_epts.least(), bound) else 0
        if not lbts.reducing:
            now = self.transport.clock()
            overdue = now > min(self.alarm_at, self.reported_at + _LONGEST_SILENCE)
            if overdue or (done < budget and lbts.due(self.safe_steps, allowance == 0)):
                lbts.report(now > self.alarm_at)
                self.fruitful = self.safe_steps > 16 or (self.fruitful and lbts.retried)
                self.safe_steps, self.reported_at = 0, now
        if allowance:  # briefly if the round under way is likely to bring safe work
            done += self.work(4 + budget // (24 if lbts.reducing and self.fruitful else 4), allowance, bound)
        return _BUSY if done or arrived or instants.before(was, kernel.lbts) else _IDLE

    def work(self, budget: int, allowance: int, bound: Instant) -> int:
        began = perf_counter()
        if began >= self.sample_at and self.sampler is not None:
            self.sampler()
            began = perf_counter()
        done = self.kernel.schedule(budget, allowance, bound)
        if done:
            seconds = perf_counter() - began
            self.working_seconds += seconds
            if done >= budget or 4 * done > self.budget:
                self.budget = self.transport.batch(self.budget, seconds * self.budget / done)
            self.post.flush()
        return done
