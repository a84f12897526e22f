"""Small behaviours that run on musik and on the oracle alike, for the tests of strategies."""

import copy
import math

import oracle
from trials import outcome_of

import musik

CHAOS = (1, 2, 5)  # between them: short and long delays, small and large batches


def cast(behaviour, *arguments, base=musik.SimProcess, **attributes):
    """A process to be: a behaviour, its arguments, its base class in musik, and attributes for its class."""
    return behaviour, arguments, base, attributes


def model_of(roles, links=None):
    model = musik.Model(seed=7)
    for behaviour, arguments, base, attributes in roles:
        kind = type(behaviour.__name__, (behaviour, base), attributes)
        model.add_many(1, lambda _, kind=kind, arguments=arguments: kind(*copy.deepcopy(arguments)))
    if links:
        model.declare_links(links)
    return model


def expected(roles, until=math.inf):
    """The oracle's world after its run, and the outcome."""
    processes = [
        type(behaviour.__name__, (behaviour, oracle.Process), attributes)(*copy.deepcopy(arguments))
        for behaviour, arguments, _, attributes in roles
    ]
    world = oracle.World(7, processes)
    return world, world.run(until)


def run(roles, until=math.inf, links=None, **options):
    """Run with process i on rank i, all optimistic and with no window, unless the options say otherwise."""
    usual = {"ranks": len(roles), "chaos": 1, "sync": "optimistic", "window": math.inf, "placement": "round_robin"}
    return musik.run(model_of(roles, links), until, **{"transport": "simulated", **usual, **options})


def checked(roles, until=math.inf, links=None, **options):
    """The statistics of a run whose outcome is the oracle's."""
    _, outcome = expected(roles, until)
    WATCH.clear()
    result = run(roles, until, links, **options)
    assert outcome_of(result) == outcome
    assert outcome.committed > 0
    return result.stats


WATCH = []  # what handlers note outside their state, so that rollback leaves it; simulated ranks share it


class Sink:
    lookahead = math.inf

    def init(self):
        self.log = ()

    def execute(self, event):
        self.log += ((event.time, event.source, event.data),)

    def result(self):
        return self.log


class Runner:
    """Has an event at each of the times 1 to `events`, on which it tells process `to`, if there is one.

    What it tells is the time, or if it is `touchy` the number of stragglers that it has had.
    """

    def __init__(self, events, to=None, touchy=False):
        self.events, self.to, self.touchy = events, to, touchy
        self.digest = self.stragglers = 0

    def init(self):
        for time in range(1, self.events + 1):
            self.send(self.id, time)

    def execute(self, event):
        self.digest = hash((self.digest, self.now, event.source))
        if event.source != self.id:
            self.stragglers += 1
        elif self.to is not None:
            self.send(self.to, 0.25, self.stragglers if self.touchy else self.now)

    def result(self):
        return self.digest


class Crawler:
    """Holds LBTS at each of `times` for many rounds, and then sends the processes `to` a straggler."""

    def __init__(self, times, to, rounds):
        self.times, self.to, self.rounds = times, to, rounds

    def init(self):
        for time in self.times:
            self.send(self.id, time, self.rounds)

    def execute(self, event):
        if event.data:
            self.send(self.id, 0.0, event.data - 1)
        else:
            for to in self.to:
                self.send(to, 0.0)


def crawler(*times, to=(0,), rounds=30):
    return cast(Crawler, times, to, rounds, base=musik.ConservativeProcess)


class Hopper:
    """PHOLD among `count` processes, with a list of `cells` as state, and a record and a print for each event."""

    lookahead = 0.01

    def __init__(self, count, cells=4, remote=0.2):
        self.count, self.cells, self.remote, self.digest = count, [0] * cells, remote, 0

    def init(self):
        for _ in range(3):
            self.send(self.id, self.rng.expovariate(1.0), 0)

    def execute(self, event):
        cell = self.rng.randrange(len(self.cells))
        self.digest = self.cells[cell] = hash((self.digest, self.cells[cell], event.data)) % 1000
        self.record("hop", digest=self.digest)
        self.print(self.id, self.digest)
        to = self.rng.randrange(self.count) if self.rng.random() < self.remote else self.id
        self.send(to, self.lookahead + self.rng.expovariate(1.0), self.digest)

    def result(self):
        return list(self.cells)


def hoppers(count=3, cells=4, remote=0.2, behaviour=Hopper, **attributes):
    return [cast(behaviour, count, cells, remote, **attributes)] * count


class Source:
    """At each of `ticks` times, `period` apart, sends process `to` each of the payloads."""

    lookahead = 1.0

    def __init__(self, to, payloads, ticks=1, period=1.0):
        self.to, self.payloads, self.ticks, self.period = to, tuple(payloads), ticks, period

    def init(self):
        self.send(self.id, self.period)

    def execute(self, event):
        if event.source == self.id:
            WATCH.append(len(self.payloads))
            for payload in self.payloads:
                self.send(self.to, self.lookahead, payload)
            self.ticks -= 1
            if self.ticks:
                self.send(self.id, self.period)


class Plodder:
    """Takes `effort` events of its own over each that it is sent."""

    lookahead = math.inf

    def __init__(self, effort):
        self.effort, self.done = effort, 0

    def execute(self, event):
        left = event.data if event.source == self.id else self.effort
        if left:
            self.send(self.id, 0.0, left - 1)
        else:
            self.done += 1

    def commit(self, event):
        if event.source != self.id:
            WATCH.append(-1)

    def result(self):
        return self.done


def greatest_backlog():
    """The most events that a Source had sent, and a Plodder not yet committed."""
    backlog = greatest = 0
    for change in WATCH:
        backlog += change
        greatest = max(greatest, backlog)
    return greatest
