"""Processes for the tests of `musik.verify`: most have one mistake each.

New interpreters import this module, so it imports nothing heavy.
"""

import datetime
import functools
import itertools
import os
import random
import string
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


class GoneBack(Node):
    class Host(musik.OptimisticHost):
        def save(self, events):
            return self.process.seen, events[0].time

        def go_back(self, saved):
            self.process.seen, time = saved[-1]
            self.set_clock(time)


class HalfGoneBack(GoneBack):
    def __init__(self):
        self.seen, self.last = 0, 0.0

    def work(self, event):
        gap, self.last = self.now - self.last, self.now
        return gap


class Choosy(HalfGoneBack):
    class Host(GoneBack.Host):
        def may_speculate(self, time):
            return self.flag()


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


class NewGlobal(Node):
    def work(self, event):
        global LATEST
        LATEST = self.rng.random()


STRUCK = []
ACTIONS = {"strike": lambda time: STRUCK.append(time)}


class Dispatching(Node):
    def work(self, event):
        ACTIONS["strike"](self.now)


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


# Mistakes that show only in a pause, a move, a resume or another interpreter


class Draining(Node):
    def __init__(self):
        self.seen, self.times = 0, []

    def work(self, event):
        self.times.append(self.now)

    def result(self):
        times, self.times = self.times, []
        return times


class Dropping(Node):
    def __getstate__(self):
        return {**vars(self), "seen": 0}


class Remade(Node):
    def __reduce__(self):
        return Remade, ()


class LosesConstant(Node):
    no_rollback, weight = ("weight",), 1

    def init(self):
        super().init()
        self.weight = self.id + 2

    def work(self, event):
        return self.weight

    def __getstate__(self):
        return {"seen": self.seen}


class Tariff:
    rate = 1

    def __getstate__(self):
        return {}


class LosesPart(Node):
    no_rollback = ("tariff",)

    def __init__(self):
        self.seen, self.tariff = 0, Tariff()
        self.tariff.rate = 3

    def work(self, event):
        return self.tariff.rate


class KeyedById(Node):
    def init(self):
        super().init()
        self.prices = {id(self): 5}

    def work(self, event):
        return self.prices[id(self)]


class Restarting(Dropping):
    """With no end time, it ends only if it is not moved."""

    def init(self):
        self.send(self.id, 1.0)

    def execute(self, event):
        self.seen += 1
        if self.seen != 4 or self.now > 4:
            self.send(self.id, 1.0)


class SpoiltBySaving(Node):
    def __getstate__(self):
        state = dict(vars(self))
        self.seen = 0
        return state


class Unloadable(Node):
    def __setstate__(self, state):
        self.seen = state["count"]


class KeyedByHash(Node):
    def init(self):
        super().init()
        self.prices = {hash("bread"): 5}

    def work(self, event):
        return self.prices.get(hash("bread"))


@functools.cache
def directory(name):
    return {}


class Listed(Node):
    def init(self):
        super().init()
        directory("nodes")[self.id] = self.id + 10

    def work(self, event):
        return directory("nodes").get(self.id)


class ByPid(Node):
    def work(self, event):
        return os.getpid()


class Lettered(Node):
    def work(self, event):
        return string.digits


CAPACITIES = {}


class Enlisted(Node):
    def __init__(self, index):
        self.seen, CAPACITIES[index] = 0, 10 + index

    def work(self, event):
        return CAPACITIES.get(event.source)


def enlisted_by_a_closure():
    def make(index):
        CAPACITIES[index] = 10 + index
        return Enlisted(-1)

    model = musik.Model(seed=3)
    model.add_many(N, make)
    return model


class Sleeper(musik.CoroutineProcess):
    def run(self):
        lock = threading.Lock()
        while lock:
            yield self.wait(1.0)


IDLE = object()


class Portable(Node):
    """Sound, though it drops a cache from its pickle, names its own class, and has no result at first."""

    def __init__(self):
        self.seen, self.cache, self.job, self.kind = 0, {}, IDLE, None

    def work(self, event):
        print("noise")
        self.kind = type(self)
        return self.cache.setdefault(event.source, event.source**2), self.job is IDLE, SETTING

    def __reduce__(self):
        return Portable, (), {**vars(self), "cache": {}}

    def result(self):
        return self.seen / (self.now >= UNTIL)
