"""Processes for the tests of `musik.verify`: most have one mistake each.

New interpreters import this module, so it imports nothing heavy.
"""

import datetime
import itertools
import random
import threading
from time import perf_counter

import musik

N, UNTIL = 6, 8.0


class Node(musik.SimProcess):
    """A sound process. A subclass plants its mistake in `work`, whose value travels on as the payload."""

    lookahead = 0.25

    def __init__(self):
        self.seen = 0

    def init(self):
        self.send(self.id, 1.0)
        self.send((self.id + 1) % N, 0.0)

    def execute(self, event):
        self.seen += 1
        self.send(self.rng.randrange(N), 0.5 + self.rng.random(), self.work(event))

    def work(self, event):
        return None

    def result(self):
        return self.seen


def many(factory):
    model = musik.Model(seed=3)
    model.add_many(N, lambda _: factory())
    return model


class Forgetful(Node, musik.ReversibleProcess):
    def work(self, event):
        if self.id == 4 and self.seen == 3:
            self.record("slip")
            self.late = getattr(self, "late", 0) + 1

    def undo(self, event):
        self.seen -= 1


class Rounding(Node, musik.ReversibleProcess):
    def __init__(self):
        self.seen, self.totals = 0, {"wait": [0.1]}

    def work(self, event):
        self.totals["wait"][0] += event.time

    def undo(self, event):
        self.seen -= 1
        self.totals["wait"][0] -= event.time


class Resending(Node, musik.ReversibleProcess):
    def undo(self, event):
        self.seen -= 1
        self.rng.random()


class HalfRestored(Node):
    def __init__(self):
        self.seen, self.queue = 0, []

    def work(self, event):
        self.queue.append(event.time)

    def save_state(self):
        return self.seen, self.queue

    def restore_state(self, saved):
        self.seen, self.queue = saved


class NotReadOnly(Node):
    def changes_state(self, event):
        return event.source == self.id


class Uncounted(Node):
    no_rollback = ("seen",)


class Peak(Node):
    no_rollback, peak = ("peak",), 0.0

    def work(self, event):
        self.peak = max(self.peak, self.rng.random())

    def result(self):
        return self.peak


class Previous(Node):
    no_rollback, last = ("last",), 0.0

    def work(self, event):
        gap, self.last = self.now - self.last, self.now
        return gap


class ReadsCommitted(Node):
    no_rollback, done = ("done",), 0

    def work(self, event):
        return self.done

    def commit(self, event):
        self.done += 1


class CommitsState(Node):
    def commit(self, event):
        self.seen += 1


class GlobalRandom(Node):
    def work(self, event):
        return random.expovariate(1.0)


class RandomStart(Node):
    def init(self):
        self.send(self.id, random.random())


class Stopwatch(Node):
    def work(self, event):
        return perf_counter() > 0  # the same every time, so that only the call itself shows


class Calendar(Node, musik.ConservativeProcess):
    def work(self, event):
        return datetime.datetime.now().year


class ClassList(Node):
    arrivals = []  # noqa: RUF012

    def work(self, event):
        self.arrivals.append(event.time)


class ClassCounter(Node):
    total = 0

    def work(self, event):
        type(self).total += 1


TICKETS = itertools.count()
BOARD = {}
TABLE = list(range(50_000))


def next_ticket():
    return next(TICKETS)


class Ticketed(Node):
    def work(self, event):
        return next_ticket()


class Registered(Node):
    def init(self):
        super().init()
        BOARD[self.id] = len(BOARD)


EVERYONE = []


class Peeking(Node):
    def __init__(self):
        self.seen = 0
        EVERYONE.append(self)

    def work(self, event):
        return EVERYONE[-1].seen


class RareWrite(Node):
    def work(self, event):
        if self.id == 2 and self.seen == 4:
            TABLE[777] += 1


class MutableDefault(Node):
    def work(self, event, history=[]):  # noqa: B006
        history.append(event.time)


class IntSet(Node):
    def __init__(self):
        self.seen, self.peers = 0, {"near": {1, 2, 3}}

    def work(self, event):
        return next(iter(self.peers["near"] - {self.id}))


class StringSet(Node):
    def work(self, event):
        return list({f"port {k}" for k in range(12)})


class Addressed(Node):
    def work(self, event):
        return threading.Thread().name  # a count that is kept inside a library


class Locked(Node):
    def __init__(self):
        self.seen, self.lock = 0, threading.Lock()


SETTING = 1


class Configured(Node):
    def work(self, event):
        return SETTING
