"""The model of the samples. They store its classes by name, so what it does must never change.

At any pause it holds a little of everything that a checkpoint can: timers, handles, a kept event, tracked state, slots,
the rng, groups, changes of group, publications, births, the dead, pickled payloads, a stop and declared links.
"""

import enum
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

import musik

UNTIL = 30.0


class Mood(enum.Enum):
    CALM = 0
    CROSS = 1


class Greeting(NamedTuple):
    mood: Mood
    number: int


@dataclass
class Parcel:
    contents: list
    receipt: musik.Handle | None


class Visitor(musik.SimProcess):
    __slots__ = ("heard",)
    lookahead = 0.25

    def init(self):
        self.heard = 0
        self.subscribe("news")
        self.send(self.id, 1 + self.rng.random(), "leave")

    def execute(self, event):
        self.heard += 1
        if event.data == "leave":
            self.terminate()

    def result(self):
        return self.heard


class Citizen(musik.SimProcess):
    lookahead = 0.5

    def __init__(self, size):
        self.size, self.digest, self.last, self.offer = size, 0, None, None
        self.diary, self.counts = musik.TrackedList([0, 0]), musik.TrackedDict()
        self.garden = musik.TrackedArray(np.zeros(3))
        self.own = musik.Rng(7, size)

    def init(self):
        self.dice = self.rng
        self.beat = musik.Timer(0.5)
        self.beat.start(self, self.rng.random())

    def execute(self, event):
        number = self.dice.randrange(1000) + self.own.randrange(10)
        self.digest = (self.digest * 31 + number + int(event.time * 1e6) + event.source) % 1_000_000_007
        self.diary[number % 2] += 1
        self.counts[number % 3] = self.digest
        self.garden[number % 3] += 1
        if not self.beat.fired(self, event):
            self.record("mail", what=event.data, since=self.last and self.last.time)
            self.last = event
            return
        to = self.rng.randrange(self.size)
        if self.offer is not None and number % 2:
            self.retract(self.offer)
        self.send(to, 1.5, Parcel([number], self.offer))
        self.offer = self.send(to, 2.0, Greeting(Mood(number % 2), number), priority=number % 3 - 1)
        (self.subscribe if number % 3 else self.unsubscribe)("news")
        if number % 4 == 0:
            self.publish("news", 1.5, [self.id] if number % 8 else self.id)
        if number % 4 == 1:
            self.send(self.spawn(Visitor(), 1.5), 2.0, "welcome")

    def result(self):
        return self.digest, list(self.diary), dict(self.counts), float(self.garden[0])


class Clock(musik.PeriodicProcess):
    lookahead = 0.5
    ticks = 0

    def tick(self):
        self.ticks += 1
        self.record("tick", ticks=self.ticks)
        self.send("mayor", 1.0, self.ticks)

    def handle(self, event):
        self.ticks += 100

    def result(self):
        return self.ticks


class Founder(musik.SimProcess):
    def __init__(self, end):
        self.end = end

    def init(self):
        self.stop(self.end)
        self.terminate()

    def result(self):
        return Mood.CALM


def links(pid):
    return ["mayor"] if pid == 1 else None


def build(size: int = 4, end: float = 20.25) -> musik.Model:
    model = musik.Model(seed=11)
    model.add(Founder(end))
    model.add(Clock())
    model.add(Citizen(1), name="mayor")
    model.add_many(size, lambda _: Citizen(size + 3))
    model.schedule("mayor", 12.0, {"from": "outside"})
    model.declare_links(links)
    return model
