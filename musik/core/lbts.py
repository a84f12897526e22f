"""LBTS by a non-blocking reduction, which accounts for messages in transit without waiting for them.

A message carries its epoch: how many reports its sender had made. Each report gives a rank's least EETS, and its
count of messages sent less messages received. If the counts of all epochs sum to zero, nothing is in transit, and LBTS
is the least EETS. If only those of the old epochs do, the earliest message sent since then bounds it too. Otherwise
the round yields nothing.
"""

from __future__ import annotations

import struct
from collections import defaultdict
from typing import NamedTuple, Protocol

from musik.core.instants import NEVER, Instant
from musik.core.kernel import Kernel

_REPORT = struct.Struct("<dqdqdqdqqqq")
_BATCHES_PER_ROUND = 4  # while speculating; more rounds would commit sooner, but cost more than they save
_WORTH_A_ROUND = 16  # safe steps


class Report(NamedTuple):
    """One rank's word in a round, or all ranks' combined."""

    emittable: Instant
    sent: Instant  # the earliest message of the recent epochs
    committed: Instant
    horizon: Instant
    old_in_transit: int
    in_transit: int
    alarm: int  # some rank wants all to take a break after this round

    def pack(self) -> bytes:
        return _REPORT.pack(*self[0], *self[1], *self[2], *self[3], *self[4:])

    @classmethod
    def unpack(cls, packed: bytes) -> Report:
        v = _REPORT.unpack(packed)
        return cls(v[0:2], v[2:4], v[4:6], v[6:8], v[8], v[9], v[10])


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
        self.old_balance = 0
        self.balances: defaultdict[int, int] = defaultdict(int)  # sent less received, for each recent epoch
        self.sent_recently = self.sent_this_epoch = NEVER
        self.reducing = self.retry = self.retried = False
        self.batches = 0

    def sent(self, earliest: Instant) -> int:
        """Count a message on its way out, and return the epoch that it must carry."""
        self.balances[self.epoch] += 1
        if earliest < self.sent_this_epoch:
            self.sent_this_epoch = earliest
        return self.epoch

    def received(self, epoch: int) -> None:
        if epoch < self.first_recent:
            self.old_balance -= 1
        else:
            self.balances[epoch] -= 1

    def due(self, safe_steps: int, idle: bool) -> bool:
        """Whether to report, now that safe work has run out after `safe_steps` since the last report."""
        self.batches += 1
        return idle or self.retry or safe_steps >= _WORTH_A_ROUND or self.batches > _BATCHES_PER_ROUND

    def report(self, alarm: bool) -> None:
        """Start a round. All that was emitted must have been sent, or be covered by an EETS."""
        kernel = self.kernel
        self.epoch += 1
        self.sent_recently, self.sent_this_epoch = min(self.sent_recently, self.sent_this_epoch), NEVER
        balance = self.old_balance + sum(count for epoch, count in self.balances.items() if epoch < self.epoch)
        times = kernel.emittable(), self.sent_recently, kernel.committed(), kernel.horizon
        self.reducer.start_reduction(Report(*times, self.old_balance, balance, alarm).pack())
        self.reducing, self.batches, self.retried = True, 0, self.retry

    def poll(self) -> Report | None:
        """Apply and return the outcome of a round, if one has just ended."""
        packed = self.reducer.finish_reduction() if self.reducing else None
        if packed is None:
            return None
        report, lbts = Report.unpack(packed), self.kernel.lbts
        self.reducing = False
        self.rounds += 1
        self.retry = report.in_transit != 0 and not self.retried
        if report.old_in_transit == 0:
            lbts = max(lbts, min(report.emittable, report.sent) if report.in_transit else report.emittable)
            self.first_recent, self.sent_recently = self.epoch, NEVER
            for epoch in [epoch for epoch in self.balances if epoch < self.epoch]:
                self.old_balance += self.balances.pop(epoch)
        self.kernel.lbts = min(lbts, report.horizon, self.kernel.horizon)
        return report
