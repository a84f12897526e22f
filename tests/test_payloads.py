"""Payloads, records and results travel by value."""

import enum
from collections import namedtuple
from dataclasses import dataclass
from decimal import Decimal

import numpy as np
import pytest
from tiny import Laggard, Script, everywhere, model_of, simulated

import musik

Point = namedtuple("Point", "x y")
Colour = enum.Enum("Colour", "RED GREEN")


@dataclass
class Crate:
    items: list


@dataclass(frozen=True)
class Sealed:
    items: list


class Tagged(tuple):
    """A tuple with attributes."""


class Labelled(int):
    """A number with attributes."""


def holding(thing, items):
    thing.items = items
    return thing


def buried(items, depth):
    return buried((items,), depth - 1) if depth else items


def dig(thing):
    return dig(thing[0]) if isinstance(thing, tuple) else thing


WRAPPERS = {
    "list": (lambda items: items, lambda data: data),
    "in a tuple": (lambda items: (1, items), lambda data: data[1]),
    "in a named tuple": (lambda items: Point(items, 2), lambda data: data.x),
    "in a deep tuple": (lambda items: buried(items, 50), dig),
    "in a dict": (lambda items: {"items": items}, lambda data: data["items"]),
    "in a dataclass": (Crate, lambda data: data.items),
    "in a frozen dataclass": (Sealed, lambda data: data.items),
    "on a tuple": (lambda items: holding(Tagged(), items), lambda data: data.items),
    "on a number": (lambda items: holding(Labelled(3), items), lambda data: data.items),
}


@pytest.mark.parametrize("layout", [{}, simulated()], ids=["alone", "optimistic"])
@pytest.mark.parametrize(("wrap", "unwrap"), WRAPPERS.values(), ids=WRAPPERS)
def test_a_change_after_sending_or_after_receipt_reaches_nobody(wrap, unwrap, layout):
    def start(self):
        items = ["sent"]
        data = wrap(items)
        for to in (0, 1, 1):
            self.send(to, 1.0, data)
        items.append("by the sender")

    def react(self, event):
        self.log[-1] = list(unwrap(event.data))
        unwrap(event.data).append("by a receiver")

    values = musik.run(model_of(Script(start, react), Script(None, react)), **layout).values
    assert values == {0: [["sent"]], 1: [["sent"], ["sent"]]}


def test_a_change_to_a_payload_does_not_survive_a_rollback():
    def react(self, event):
        if event.source == musik.EXTERNAL:
            event.data.append("seen")

    model = model_of(Script(react=react), Laggard(0.5))
    model.schedule(0, 1.0, [])
    result = musik.run(model, **simulated(2))
    assert result.stats.rolled_back > 0
    assert result.values[0][-1] == (1.0, -1, ["seen"])


IMMUTABLE = [2**80, 1.5, "text", b"bytes", (1, ("a", None)), Point(1, 2), frozenset({1}), Colour.RED, Decimal(1)]


@pytest.mark.parametrize("data", [*IMMUTABLE, np.float64(2)], ids=repr)
def test_an_immutable_payload_is_not_copied(data):
    received = []
    model = musik.Model()
    model.add_many(1, lambda _: Script(lambda self: self.send(0, 1.0, data), lambda _, e: received.append(e.data)))
    musik.run(model)
    assert received[0] is data


@everywhere
def test_payloads_arrive_equal_and_of_the_same_type(layout):
    sent = [None, True, 1, 1.0, -0.0, "", "µ\0", [], *IMMUTABLE, Crate([1]), range(3), 2j]
    values = musik.run(model_of(Script(), Script(lambda self: [self.send(0, 1.0, x) for x in sent])), **layout).values
    assert [repr(data) for _, _, data in values[0]] == [repr(data) for data in sent]


@everywhere
def test_aliasing_and_cycles_within_a_payload_survive(layout):
    def start(self):
        ring = []
        ring.append(ring)
        self.send(0, 1.0, (ring, ring))

    ((_, _, (one, other)),) = musik.run(model_of(Script(), Script(start)), **layout).values[0]
    assert one is other is one[0]


@everywhere
def test_a_payload_may_be_of_a_local_class_or_a_lambda(layout):
    class Local:
        pass

    def react(self, event):
        self.log = [isinstance(event.data[0], Local), event.data[1]()]

    model = musik.Model()
    model.add_many(2, lambda i: Script(lambda self: i and self.send(0, 1.0, (Local(), lambda: 7)), react))
    assert musik.run(model, **layout).values[0] == [True, 7]


def test_a_payload_larger_than_any_buffer_crosses():
    def start(self):
        for _ in range(2):
            self.send(0, 1.0, np.arange(1_500_000))

    def react(self, event):
        self.log[-1] = int(event.data.sum())

    result = musik.run(model_of(Script(react=react), Script(start)), **simulated(2))
    assert result.values[0] == [1_500_000 * 1_499_999 // 2] * 2
    assert result.stats.bytes_sent > 24_000_000


@everywhere
def test_an_input_is_copied_when_scheduled_and_for_each_run(layout):
    data, model = ["given"], model_of(Script(react=lambda self, event: event.data.append("seen")))
    model.schedule(0, 1.0, data)
    data.clear()
    for _ in range(2):
        assert musik.run(model, **layout).values[0] == [(1.0, musik.EXTERNAL, ["given", "seen"])]


@everywhere
def test_records_and_results_are_snapshots(layout):
    model = model_of(Script(react=lambda self, event: self.record("log", log=self.log)))
    model.schedule(0, 1.0)
    model.schedule(0, 2.0)
    with musik.Simulation(model, **layout) as simulation:
        early, late = simulation.run(1.5), simulation.run()
    assert (len(early.values[0]), len(early.records("log"))) == (1, 1)
    assert [len(row["log"]) for row in late.records("log")] == [1, 2]
