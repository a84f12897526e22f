"""The checks on what a process does, and what they say."""

import math
import re
import threading
from fractions import Fraction

import numpy as np
import pytest
from tiny import Script, at, everywhere, failure, many, model_of

import musik

BROKEN = {
    "short delay": (lambda p: p.send(0, 0.2), "sent to process 0 with delay 0.2, below its lookahead of 1.0; lower"),
    "negative delay": (lambda p: p.send(0, -1), "with delay -1.0; a delay must be a finite number, zero or more"),
    "negative delay to itself": (lambda p: p.send(1, -1e-12), "a delay must be a finite number"),
    "NaN delay": (lambda p: p.send(0, math.nan), "with delay nan; a delay must be a finite number"),
    "infinite delay": (lambda p: p.send(1, math.inf), "with delay inf; a delay must be a finite number"),
    "unknown id": (lambda p: p.send(2, 1), "sent to process 2, which does not exist; ids run from 0 to 1"),
    "negative id": (lambda p: p.send(-2, 1), "sent to process -2, which does not exist"),
    "huge id": (lambda p: p.send(2**70, 1), f"sent to process {2**70}, which does not exist"),
    "unknown name": (lambda p: p.send("sink", 1), "sent to 'sink', but no process has that name"),
    "float id": (lambda p: p.send(0.0, 1), "sent to 0.0; give a process's id"),
    "wide priority": (lambda p: p.send(0, 1, priority=2**31), "an integer that fits in 32 bits"),
    "float priority": (lambda p: p.send(0, 1, priority=0.5), "an integer that fits in 32 bits"),
    "payload": (lambda p: p.send(1, 1, threading.Lock()), "sent a lock that cannot be pickled"),
    "not a handle": (lambda p: p.retract(7), "retracted 7; give the handle that send returned"),
    "new lookahead": (lambda p: setattr(p, "lookahead", 2.0), "assigned to lookahead; set it on the class"),
    "field called time": (lambda p: p.record("row", time=1), "a field called time or process"),
    "field called process": (lambda p: p.record("row", process=1), "a field called time or process"),
    "kind of record": (lambda p: p.record(3), "recorded the kind 3; a kind is a string"),
    "field": (lambda p: p.record("row", guard=threading.Lock()), "recorded guard, which cannot be pickled"),
    "early stop": (lambda p: p.stop(0.5), "stopped the run with delay 0.5, below its lookahead"),
    "NaN stop": (lambda p: p.stop(math.nan), "a delay must be a finite number"),
    "early publication": (lambda p: p.publish("all", 0.5), "published to 'all' with delay 0.5, below its lookahead"),
    "group": (lambda p: p.subscribe(3), "named the group 3; a group's name is a string"),
    "early birth": (lambda p: p.spawn(Script(), 0.5), "spawned a process with delay 0.5, below its lookahead"),
    "class for a child": (lambda p: p.spawn(Script), "spawn takes an instance of a SimProcess subclass"),
    "child": (lambda p: p.spawn(Script(threading.Lock())), "spawned a process that cannot be pickled"),
}


@everywhere
@pytest.mark.parametrize(("deed", "words"), BROKEN.values(), ids=BROKEN)
def test_a_broken_rule_says_who_when_what_and_the_cure(deed, words, layout):
    error = failure(model_of(Script(), at(2.5, deed, lookahead=1.0)), **layout)
    assert (error.process, error.time) == (1, 2.5)
    assert str(error).startswith("Script 1 at time 2.5 ")
    assert words in str(error)


@pytest.mark.parametrize("delay", ["1.5", [1.0], 1j])
@pytest.mark.parametrize(
    "call",
    [lambda p, delay: p.send(0, delay), lambda p, delay: p.publish("all", delay), lambda p, delay: p.stop(delay)],
    ids=["send", "publish", "stop"],
)
def test_a_delay_that_is_no_number_is_refused(call, delay):
    assert failure(model_of(at(2.5, lambda self: call(self, delay))), 3.0).time == 2.5


@everywhere
def test_numpy_scalars_serve_as_ids_delays_and_priorities(layout):
    def start(self):
        self.send(np.int64(0), np.float64(1.5), "a", priority=np.int8(1))
        self.send(np.uint8(0), np.float32(1.5), "b", priority=np.int64(-1))
        self.send(np.arange(2)[0], np.int32(2), "c")
        self.send(0, Fraction(5, 2), "d")

    log = musik.run(model_of(Script(), Script(start, lookahead=np.float32(1))), **layout).values[0]
    assert log == [(1.5, 1, "b"), (1.5, 1, "a"), (2.0, 1, "c"), (2.5, 1, "d")]
    assert {(type(time), type(source)) for time, source, _ in log} == {(float, int)}


@everywhere
def test_lookahead_binds_neither_sends_to_itself_nor_a_founders_init(layout):
    founder = Script(lambda self: self.send(0, 0.0, "hello"), lookahead=5.0)
    values = musik.run(model_of(Script(), founder, at(1.0, lambda self: self.send(2, 0.25), 5.0)), **layout).values
    assert values == {0: [(0.0, 1, "hello")], 1: [], 2: [(1.25, 2, None)]}


@everywhere
def test_a_process_with_endless_lookahead_can_act_on_itself_alone(layout):
    assert musik.run(model_of(at(1.0, lambda self: self.send(0, 1.0), math.inf)), **layout).time == 2.0
    error = failure(model_of(Script(), at(1.0, lambda self: self.send(0, 1e300), math.inf)), **layout)
    assert "a lookahead of inf says" in str(error)


def test_a_lookahead_set_on_a_base_class_between_runs_holds():
    class Base(musik.SimProcess):
        lookahead = 1.0

    class Derived(Base):
        def result(self):
            return self.lookahead

    assert musik.run(many(1, Derived)).values == {0: 1.0}
    Base.lookahead = 2.0
    assert musik.run(many(1, Derived)).values == {0: 2.0}


@everywhere
def test_a_time_that_overflows_is_refused(layout):
    error = failure(model_of(Script(), at(1e308, lambda self: self.send(0, 1e308))), **layout)
    assert (error.process, error.time) == (1, 1e308)


@pytest.mark.parametrize("lookahead", [-1.0, math.nan, "1"])
def test_a_lookahead_must_be_a_number_from_zero(lookahead):
    assert "it must be a number, zero or more" in str(failure(many(1, Script, None, None, lookahead)))


@everywhere
@pytest.mark.parametrize(
    ("attributes", "words"),
    [
        ({"state_saving": "often"}, "has state_saving 'often'; choose one of 'auto'"),
        ({"save_interval": 0}, "has save_interval 0"),
        ({"no_rollback": "table"}, "write ('table',)"),
        ({"time_window": -1.0}, "has time_window -1.0"),
    ],
    ids=lambda value: next(iter(value)) if isinstance(value, dict) else "",
)
def test_a_bad_class_attribute_is_refused_on_any_layout(attributes, words, layout):
    assert words in str(failure(many(1, type("Odd", (musik.SimProcess,), attributes)), **layout))


@pytest.mark.parametrize(
    ("base", "words"),
    [
        (musik.SimProcess, "must define execute(event)"),
        (musik.BagProcess, "must define execute_bag(events)"),
        (musik.ReversibleProcess, "must define undo(event)"),
    ],
)
def test_a_missing_handler_is_named(base, words):
    model = many(1, type("Bare", (base,), {}))
    model.schedule(0, 1.0)
    assert words in str(failure(model))


@pytest.mark.parametrize("name", ["id", "now", "rng"])
def test_id_now_and_rng_are_read_only(name):
    assert isinstance(failure(model_of(at(1.0, lambda self: setattr(self, name, 3)))).__cause__, AttributeError)


@pytest.mark.parametrize("name", ["id", "now", "rng"])
def test_nor_are_they_for_the_constructor(name):
    hasty = type("Hasty", (musik.SimProcess,), {"__init__": lambda self: getattr(self, name)})
    assert re.search(r"init.* not (in )?__init__", str(failure(many(1, hasty))))


CALLS = {
    "send": lambda p: p.send(0, 1.0),
    "retract": lambda p: p.retract(None),
    "record": lambda p: p.record("row"),
    "print": lambda p: p.print(),
    "stop": lambda p: p.stop(),
    "subscribe": lambda p: p.subscribe("all"),
    "unsubscribe": lambda p: p.unsubscribe("all"),
    "publish": lambda p: p.publish("all", 1.0),
    "spawn": lambda p: p.spawn(Script()),
    "terminate": lambda p: p.terminate(),
    "rng": lambda p: p.rng.random(),
}


@everywhere
@pytest.mark.parametrize("hook", ["commit", "result"])
@pytest.mark.parametrize("name", CALLS)
def test_commit_and_result_can_neither_act_nor_draw(name, hook, layout):
    model = many(1, type("Meddler", (Script,), {hook: lambda self, *_: CALLS[name](self)}))
    model.schedule(0, 1.0)
    words = "rng can be used in init and execute only" if name == "rng" else f"called {name} outside its own init"
    assert words in str(failure(model, 5.0, **layout))


def test_a_process_cannot_act_for_another():
    with pytest.raises(musik.ModelError, match="called send outside its own init or execute"):
        Script().send(0, 1.0)
    first = Script()
    model = musik.Model()
    model.add_many(2, lambda i: Script(lambda self: first.send(0, 1.0)) if i else first)
    assert failure(model).process == 1


@everywhere
@pytest.mark.parametrize(
    ("deed", "words"),
    [
        (lambda p: p.send(2, 1.0), "sent to process 2, which is not among its declared links"),
        (lambda p: p.stop(), "declare its links as None"),
        (lambda p: p.publish("all", 1.0), "declare its links as None"),
        (lambda p: p.spawn(Script()), "declare its links as None"),
    ],
)
def test_declared_links_are_held_to(deed, words, layout):
    model = model_of(Script(), at(1.0, lambda self: (self.send(0, 1.0), self.send(1, 1.0), deed(self))), Script())
    model.declare_links(lambda pid: [0])
    assert words in str(failure(model, **layout))


def test_a_model_may_use_the_names_that_a_kernel_might_want():
    class Queue(musik.SimProcess):
        def init(self):
            self.kernel = self.inbox = self.history = self.index = self.time = self.model = "mine"
            self.send(self.id, 1.0)

        def execute(self, event):
            self.advance()

        def advance(self):
            self.enqueue = self.deliver = self.kernel

        def result(self):
            return self.enqueue

    assert musik.run(many(1, Queue)).values == {0: "mine"}


@pytest.mark.parametrize("method", ["init", "execute", "commit"])
def test_a_handler_that_yields_is_refused(method):
    def waits(self, event=None):
        yield

    model = musik.Model()
    model.add(type("Waiter", (musik.SimProcess,), {method: waits})())
    assert f"Waiter.{method}() has a `yield`" in str(failure(model))


@pytest.mark.parametrize(("base", "hook"), [("PeriodicProcess", "tick"), ("SimPyProcess", "setup")])
def test_a_hook_that_yields_is_refused(base, hook):
    def waits(self, env=None):
        yield

    with pytest.raises(TypeError, match=f"Waiter.{hook}.. has a `yield`"):
        type("Waiter", (getattr(musik, base),), {hook: waits})


@pytest.mark.parametrize(
    ("name", "words"), [("rng", "choose another name"), ("id", "choose another name"), ("result", "hides a method")]
)
def test_a_reserved_name_is_explained(name, words):
    model = musik.Model()
    model.add(Script(lambda self: setattr(self, name, 0)))
    assert words in str(failure(model))
