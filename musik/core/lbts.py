"""LBTS by a non-blocking reduction, which accounts for messages in transit without waiting for them.

A message carries its epoch: how many reports its sender had made. Each report gives a rank's least EETS, and its
count of messages sent less messages received. If the counts of all epochs sum to zero, nothing is in transit, and LBTS
is the least EETS. If only those of the old epochs do, the earliest message sent since then bounds it too. Otherwise
the round yields nothing.
"""

from __future__ import annotations

from musik.core import instants
from musik.core.instants import Instant
from musik.core.kernel import Kernel

_BATCHES_PER_ROUND = 2  # while speculating
_WORTH_A_ROUND = 16  # safe steps


class Report:
    """What a rank says in a round, or what all say: the least of each instant, and the sum of each count."""

    def __init__(self) -> None:
        self.emittable = self.sent = instants.never()  # the least EETS, and the earliest recent message
        self.committed = self.horizon = instants.never()
        self.old_in_transit = self.in_transit = 0
        self.alarm = False  # some rank wants all to take a break after this round


class Reducer:
    """What LBTS needs of a transport."""

    def start_reduction(self, report: Report) -> None:
        raise NotImplementedError

    def finish_reduction(self, outcome: Report) -> bool:
        """Whether all ranks' reports have been combined. If so, `outcome` holds what they say."""
        raise NotImplementedError


class Reduction:
    """Raises one kernel's LBTS, round after round."""

    def __init__(self, kernel: Kernel, reducer: Reducer) -> None:
        self.kernel, self.reducer = kernel, reducer
        self.own, self.outcome = Report(), Report()  # filled anew in each round
        self.epoch = self.rounds = 0
        self.first_recent = 0  # epochs before this are old
        self.old = self.recent = self.current = self.next = 0  # messages sent less received, by their epoch
        self.sent_recently = self.sent_currently = instants.never()  # the earliest
        self.reducing = self.retried = False
        self.retry = False  # whether messages in transit held the last round back, so that another is due at once
        self.batches = 0
        self.former = kernel.lbts  # before it last rose

    def sent(self, earliest: Instant) -> int:
        """Count a message on its way out, and return the epoch that it must carry."""
        self.current += 1
        self.sent_currently = instants.earlier(self.sent_currently, earliest)
        return self.epoch

    def received(self, epoch: int) -> None:
        if epoch < self.first_recent:
            self.old -= 1
        elif epoch < self.epoch:
            self.recent -= 1
        elif epoch == self.epoch:
            self.current -= 1
        else:
            self.next -= 1

    def due(self, safe_steps: int, idle: bool) -> bool:
        """Whether to report, now that safe work has run out after `safe_steps` since the last report."""
        self.batches += 1
        return idle or safe_steps >= _WORTH_A_ROUND or self.batches >= _BATCHES_PER_ROUND

    def report(self, alarm: bool) -> None:
        """Start a round. All that was emitted must have been sent, or be covered by an EETS."""
        self.epoch += 1
        self.recent, self.current, self.next = self.recent + self.current, self.next, 0
        self.sent_recently = instants.earlier(self.sent_recently, self.sent_currently)
        self.sent_currently = instants.never()
        committed = self.kernel.committed()
        # LBTS waits for a rank that is more than one rise behind, or faster ranks would flood it.
        lagging = instants.before(committed, instants.earlier(self.former, self.kernel.lbts))
        own = self.own
        own.emittable = committed if lagging else self.kernel.emittable()
        own.sent, own.committed, own.horizon = self.sent_recently, committed, self.kernel.horizon
        own.old_in_transit, own.in_transit, own.alarm = self.old, self.old + self.recent, alarm
        self.reducer.start_reduction(own)
        self.reducing, self.batches, self.retried = True, 0, self.retry

    def poll(self) -> Report | None:
        """Apply and return the outcome of a round, if one has just ended. It holds until the next round starts."""
        if not (self.reducing and self.reducer.finish_reduction(self.outcome)):
            return None
        report, lbts = self.outcome, self.kernel.lbts
        emittable, sent = report.emittable, report.sent
        old_in_transit, in_transit = report.old_in_transit, report.in_transit
        self.reducing = False
        self.rounds += 1
        self.retry = old_in_transit != 0 or (in_transit != 0 and instants.before(sent, emittable) and not self.retried)
        if old_in_transit == 0:
            bound = instants.earlier(emittable, sent) if in_transit else emittable
            if instants.before(lbts, bound):
                self.former, lbts = lbts, bound
            self.first_recent, self.sent_recently = self.epoch, instants.never()
            self.old, self.recent = self.old + self.recent, 0
        self.kernel.lbts = instants.earlier(lbts, instants.earlier(report.horizon, self.kernel.horizon))
        return report
