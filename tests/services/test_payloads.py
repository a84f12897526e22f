"""Payloads, records and results travel by value."""

import datetime
import enum
import functools
import threading
from collections import namedtuple
from dataclasses import dataclass
from decimal import Decimal

import numpy as np
import pytest
from tiny import Laggard, Script, everywhere, failure, model_of, overtaken, simulated

import musik

Point = namedtuple("Point", "x y")
Colour = enum.Enum("Colour", "RED GREEN")


@dataclass
class Crate:
    items: list


@dataclass(frozen=True)
class Sealed:
    items: list


@dataclass(frozen=True, slots=True)
class Ticket:
    number: int
    note: object = None


@dataclass(frozen=True)
class Lazy:
    number: int = 0

    @functools.cached_property
    def items(self):
        return []


@dataclass(frozen=True)
class Thawing:
    kept: tuple = ()

    def append(self, item):
        object.__setattr__(self, "kept", (*self.kept, item))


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


IMMUTABLE += [Ticket(1, (Sealed("a"), Colour.RED)), datetime.datetime(2020, 1, 1, tzinfo=datetime.UTC), Crate]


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


@pytest.mark.parametrize(
    ("data", "change"), [(Lazy(), lambda data: data.items.append(1)), (Thawing(), lambda data: data.append(1))]
)
def test_a_frozen_dataclass_that_can_change_is_copied(data, change):
    before = dict(vars(data))
    model = musik.Model()
    model.add_many(1, lambda _: Script(lambda self: self.send(0, 1.0, data), lambda _, event: change(event.data)))
    assert vars(musik.run(model).values[0][0][2]) != before == vars(data)


@everywhere
def test_each_member_of_a_group_gets_its_own_copy(layout):
    def start(self):
        self.subscribe("all")
        if self.id == 0:
            self.publish("all", 1.0, Crate([]))

    model = model_of(*[Script(start, lambda self, event: event.data.items.append(self.id)) for _ in range(7)])
    assert [log[0][2].items for log in musik.run(model, **layout).values.values()] == [[n] for n in range(7)]


def test_no_result_shares_anything_with_the_next():
    def start(self):
        self.log.append(1)
        self.record("row", items=[1])
        self.terminate()

    with musik.Simulation(model_of(Script(start))) as simulation:
        first = simulation.run(1)
        first.values[0].clear()
        first.records("row")[0]["items"].clear()
        second = simulation.run(2)
    assert (second.values[0], second.records("row")[0]["items"]) == ([1], [1])


class Bottomless:
    def __reduce__(self):
        return Bottomless, (self,)


def of_a_class_that_cannot_travel():
    return type("Locked", (), {"lock": threading.Lock()})()


@pytest.mark.parametrize(
    "make",
    [threading.Lock, lambda: (n for n in ()), lambda: memoryview(b""), Bottomless, of_a_class_that_cannot_travel],
)
def test_what_could_not_cross_is_refused_on_one_rank(make):
    model = model_of(Script(lambda self: self.send(0, 1.0, {"deep": [Crate([make()])]})))
    assert "Script 0 at time 0.0 sent a dict that cannot be pickled" in str(failure(model))


def test_a_bundle_names_a_class_once():
    def crossing(count):
        script = Script(lambda self: [self.send(0, 1.0, Crate([Colour.RED, n])) for n in range(count)])
        return musik.run(model_of(Script(), script), **simulated(2)).stats.bytes_sent

    assert (crossing(201) - crossing(1)) / 200 < 56 + len("test_payloads Crate items")


CALLBACKS = {
    "method": lambda self, n: (self.count, n),
    "private method": lambda self, n: (self._Caller__count, n),
    "partial": lambda self, n: (functools.partial(self.count, n),),
    "lambda": lambda self, n: (lambda: self.count(n),),
    "function and self": lambda self, n: (Caller.count, self, n),
}


class Caller(musik.OptimisticProcess):
    def __init__(self, sort):
        self.sort, self.counted = sort, []

    def count(self, n):
        self.counted.append(n)

    def __count(self, n):
        self.count(n)

    def execute(self, event):
        if event.source == self.id:
            event.data[0](*event.data[1:])
        else:
            self.send(self.id, 1.75, CALLBACKS[self.sort](self, event.data))

    def commit(self, event):
        assert event.source != self.id or getattr(event.data[0], "__self__", self) is self

    def result(self):
        return self.counted


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("sort", CALLBACKS)
def test_a_callback_to_itself_stays_bound_through_a_rollback_a_move_and_a_resume(sort, tmp_path):
    with musik.Simulation(overtaken(lambda: Caller(sort)), **simulated(2, sync=None)) as simulation:
        assert simulation.run(4.5).stats.rolled_back > 0
        simulation.migrate(0, 1)
        simulation.run(6.5)
        simulation.save(tmp_path / "saved")
    with musik.Simulation.load(tmp_path / "saved", **simulated(2)) as simulation:
        assert simulation.run().values[0] == [0, 1, 2, 3, 0, 4, 5, 6, 7, 8]


@pytest.mark.parametrize(
    ("start", "words"),
    [
        (lambda self: self.send(1, 1.0, self.result), "sent its method result to another process"),
        (lambda self: self.send(1, 1.0, [lambda: self.log]), "sent a function that refers to it to another"),
        (lambda self: self.send(0, 1.0, (self.log.append, 1)), "sent the method append of self.log, which will act"),
    ],
)
def test_a_callback_that_would_act_on_a_copy_is_objected_to(start, words):
    with pytest.warns(musik.ModelWarning, match=f"Script {words}"):
        musik.run(model_of(Script(start), Script()))


@pytest.mark.filterwarnings("error")
def test_a_method_of_a_payload_is_not_objected_to():
    def start(self):
        items = []
        self.send(0, 1.0, (items.append, items))

    assert musik.run(model_of(Script(start, lambda _, event: event.data[0](7)))).values[0][0][2][1] == [7]
