"""LBTS by a non-blocking reduction, which accounts for messages in transit without waiting for them.

A message carries its epoch: how many reports its sender had made. Each report gives a rank's least EETS, and its
count of messages sent less messages received. If the counts of all epochs sum to zero, nothing is in transit, and LBTS
is the least EETS. If only those of the old epochs do, the earliest message sent since then bounds it too. Otherwise
the round yields nothing.
"""

from __future__ import annotations

import struct
from typing import Protocol

from musik.core import instants
from musik.core.instants import Instant
from musik.core.kernel import Kernel

# The least EETS, recent message, uncommitted instant and horizon; old and all messages in transit; the alarm.
_REPORT = struct.Struct("<dqdqdqdqqqq")
_BATCHES_PER_ROUND = 2  # while speculating
_WORTH_A_ROUND = 16  # safe steps


class Report:
    """What a round says of all ranks."""

    def __init__(self, committed: Instant, horizon: Instant, alarm: bool) -> None:
        self.committed, self.horizon = committed, horizon  # the least of each
        self.alarm = alarm  # some rank wants all to take a break after this round


def combine(one: bytes, other: bytes) -> bytes:
    """The operator of the reduction: the least of each instant, and the sum of each count."""
    a, b = _REPORT.unpack(one), _REPORT.unpack(other)
    least = min(a[0:2], b[0:2]) + min(a[2:4], b[2:4]) + min(a[4:6], b[4:6]) + min(a[6:8], b[6:8])
    return _REPORT.pack(*least, a[8] + b[8], a[9] + b[9], a[10] + b[10])


class Reducer(Protocol):
    """What LBTS needs of a transport."""

    def start_reduction(self, value: bytes) -> None: ...
    def finish_reduction(self) -> bytes | None: ...


class Reduction:
    """Raises one kernel's LBTS, round after round."""

    def __init__(self, kernel: Kernel, reducer: Reducer) -> None:
        self.kernel, self.reducer = kernel, reducer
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
        times = committed if lagging else self.kernel.emittable(), self.sent_recently, committed, self.kernel.horizon
        numbers = [part for instant in times for part in instant]
        self.reducer.start_reduction(_REPORT.pack(*numbers, self.old, self.old + self.recent, alarm))
        self.reducing, self.batches, self.retried = True, 0, self.retry

    def poll(self) -> Report | None:
        """Apply and return the outcome of a round, if one has just ended."""
        packed = self.reducer.finish_reduction() if self.reducing else None
        if packed is None:
            return None
        word = _REPORT.unpack(packed)
        emittable, sent, old_in_transit, in_transit = word[0:2], word[2:4], word[8], word[9]
        report, lbts = Report(word[4:6], word[6:8], word[10] > 0), self.kernel.lbts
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
