"""Models of the samples from format 2 on, with each form of value that a tape has. What they do must never change."""

import array
from collections import Counter, OrderedDict, defaultdict, deque
from dataclasses import dataclass
from random import Random

import numpy as np

import musik

UNSET = object()
PRICES = {"lamp": [3], "chair": [5]}


@dataclass(slots=True)
class Box:
    contents: list
    lid: frozenset


class Pile(list):
    pass


class Heirloom:
    def __init__(self, age):
        self.age = age

    def __reduce__(self):
        return Heirloom, (self.age,)


def tally():
    count = 0

    def add():
        nonlocal count
        count += 1

    return add, lambda: count


class Attic(musik.SimProcess):
    def init(self):
        self.box = Box(list(range(40)), frozenset({1}))
        self.box.contents.append(self.box)
        self.pile = Pile([(self.box, 1)])
        self.pile.label = "old"
        self.recent, self.seen, self.counts = deque(maxlen=2), set(), Counter()
        self.order, self.shelves = OrderedDict(a=1, b=2), defaultdict(list)
        self.names, self.turns = self.shelves.keys(), iter(dict.fromkeys("abcdefghij"))
        self.bytes, self.shorts, self.dice = bytearray(), array.array("h"), Random(1)
        self.numbers, self.things = np.zeros(2), np.array([None, []], object)
        self.heirloom, self.choice, self.price = Heirloom(0), UNSET, PRICES["lamp"]
        self.send(self.id, 1.0, (self.tidy, Heirloom(1)))
        self.send(self.id, 7.5, Box([self.id], frozenset()))

    def execute(self, event):
        if isinstance(event.data, Box):
            self.pile.append(event.data.contents)
        else:
            method, heirloom = event.data
            method(heirloom.age)
            self.send(self.id, 1.0, (self.tidy, Heirloom(heirloom.age + 1)))

    def tidy(self, number):
        for holder in (self.recent, self.bytes, self.shorts, self.shelves[next(self.turns)], self.things[1]):
            holder.append(number)
        self.seen.add(number)
        self.counts[self.dice.getrandbits(2)] += 1
        self.order.move_to_end(next(iter(self.order)))
        self.numbers[number % 2] += number
        self.heirloom.age += 1

    def result(self):
        same = [
            self.pile[0][0] is self.box.contents[-1] is self.box,
            self.choice is UNSET,
            self.price is PRICES["lamp"],
        ]
        kept = [self.box.contents[:-1], self.box.lid, self.pile[1:], self.pile.label, self.recent, self.seen]
        kept += [self.counts, self.order, dict(self.shelves), list(self.names), self.heirloom.age]
        return same, [*kept, self.bytes, self.shorts, self.numbers.tolist(), self.things.tolist()]


class Tallier(musik.SimProcess):
    """Its checkpoint holds bytecode, which only the same version of Python reads."""

    def init(self):
        self.add, self.read = tally()
        self.send(self.id, 1.0)

    def execute(self, event):
        self.add()
        self.send(self.id, 1.0)

    def result(self):
        return self.read()


def build(kind: type) -> musik.Model:
    model = musik.Model()
    model.add_many(2, lambda _: kind())
    return model
