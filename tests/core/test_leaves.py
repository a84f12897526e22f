"""The modules that have a compiled twin. Whichever form was imported is held to a plain model, and to the source."""

import importlib.util
import math
import pathlib
import pickle
import sys
from random import Random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import musik
from musik.core import NEVER, Message
from musik.core.heap import Heap
from musik.core.naming import Names
from musik.services import flags
from musik.state import attributes
from musik.state.constants import Constants
from musik.transport import wire


def source_of(module):
    """A module's Python twin, whichever form is in use."""
    path = pathlib.Path(module.__file__).with_name(module.__name__.rpartition(".")[2] + ".py")
    spec = importlib.util.spec_from_file_location(f"{module.__name__}_source", path)
    twin = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(twin)
    return twin


@pytest.mark.parametrize("size", [1, 5, 40, 400])
@pytest.mark.parametrize("burst", [1, 6, 100])  # moves between two readings, which decides how the heap repairs itself
def test_the_heap_agrees_with_a_dict_and_takes_the_same_turns_as_its_twin(size, burst):
    random, keys = Random(size + burst), {}
    heap, twin = Heap(), source_of(sys.modules[Heap.__module__]).Heap()

    def move(index, key):
        keys[index] = key
        heap.move(index, key)
        twin.move(index, key)

    def instant():
        return random.choice([NEVER, (random.random() * 9, 0), (float(random.randrange(9)), random.randrange(3))])

    for _ in range(150):
        for _ in range(random.randint(0, burst)):
            move(random.randrange(size), (-math.inf, 0) if random.random() < 0.01 else instant())
        if random.randrange(2):
            assert heap.least() == min(keys.values(), default=NEVER)
        else:
            limit = instant()
            for _ in range(random.randint(1, burst)):
                index = heap.next_before(limit)
                assert index == twin.next_before(limit)
                if index < 0:
                    assert min(keys.values(), default=NEVER) >= limit
                    break
                assert keys[index] < limit
                move(index, instant())


def order_of(message):
    return message.at, message.priority, message.source, message.number


@pytest.mark.parametrize("size", [3, 60, 1500])
@pytest.mark.parametrize("seed", range(3))
def test_the_inbox_gives_in_order_what_was_neither_cancelled_nor_retracted(size, seed):
    random, inbox, standing = Random(seed), musik.Inbox(), []
    serials = iter(range(1, 10**9))

    def put(message, kind=0):
        message = message.copy()
        message.flags = kind | (message.flags & flags.RETRACTION if kind == flags.ANTI else 0)
        message.serial = message.serial if kind == flags.ANTI else next(serials)
        inbox.put(message)
        return message

    def take():
        while inbox.earliest() < NEVER:
            if (message := inbox.take()) is not None:
                return message.data
        return None

    for phase in range(3):
        for number in range(phase * size, (phase + 1) * size):
            at = (phase + random.choice([0.0, 1.0, random.random()]), random.choice([3, 7]))
            priority, source = random.choice([-(2**31), 0, 2**31 - 1]), random.choice([-1, 0, 2**63 - 1])
            event, fate = put(Message(0, at, source, number, number, priority)), random.randrange(8)
            if fate in (0, 1):
                put(event, flags.ANTI)
            if fate in (2, 3):
                put(event, flags.RETRACTION | (flags.FINAL if fate == 2 else 0))
            if fate == 4:
                put(put(event, flags.RETRACTION), flags.ANTI)
            if fate == 1:
                put(event)
            if fate not in (0, 2, 3):
                standing.append(event)
        standing.sort(key=order_of)
        count = len(standing) // 2 if phase < 2 else len(standing)
        assert [take() for _ in range(count)] == [message.data for message in standing[:count]]
        del standing[:count]
    assert (take(), inbox.earliest()) == (None, NEVER)


def test_the_inbox_neither_leaks_a_message_nor_lets_go_too_soon():
    message, inbox = Message(0, (1.0, 3), 0, 0), musik.Inbox()
    before = sys.getrefcount(message)
    for _ in range(3):
        inbox.put(message)
    inbox.take()
    assert sys.getrefcount(message) == before + 2
    del inbox
    assert sys.getrefcount(message) == before


WIRES = (wire, source_of(wire))
LONG, SHORT = st.integers(-(2**63), 2**63 - 1), st.integers(-(2**31), 2**31 - 1)
PAYLOADS = st.none() | st.integers() | st.binary(max_size=9) | st.tuples(st.text("aµ\0", max_size=3), st.booleans())
MESSAGES = st.builds(
    Message, LONG, st.tuples(st.floats(0), LONG), LONG, LONG, PAYLOADS, SHORT, st.integers(0, 31), LONG
)


@settings(max_examples=40)
@given(st.lists(MESSAGES, max_size=4))
def test_the_wire_loses_nothing_and_both_forms_read_each_other(messages):
    def fields(found):
        return [(m.to, *order_of(m), m.serial, m.flags, repr(m.data)) for m in found]

    for writer in WIRES:
        for reader in WIRES:
            bundle = memoryview(writer.pack(messages, Constants()))
            assert fields(reader.unpack(bundle, Constants())) == fields(messages)
    assert fields([message.copy() for message in messages]) == fields(messages)


def test_an_event_can_be_built_shown_and_pickled():
    event = musik.Event(1.5, 2, priority=-1, data=[3])
    event.memo = event.data
    twin = pickle.loads(pickle.dumps(event))
    assert repr(twin) == "Event(time=1.5, source=2, priority=-1, data=[3])"
    assert twin.memo is twin.data


@given(st.integers(0, 40), st.integers(1, 12), st.sampled_from(["block", "round_robin"]))
def test_every_id_has_one_home_and_ranks_get_even_shares(count, ranks, placement):
    views = [Names(count, rank, ranks, placement) for rank in range(ranks)]
    natives = [list(names.natives()) for names in views]
    assert sorted(pid for ids in natives for pid in ids) == list(range(count))
    assert max(map(len, natives)) - min(map(len, natives)) <= 1
    for rank, (names, ids) in enumerate(zip(views, natives, strict=True)):
        assert {view.home(pid) for view in views for pid in ids} <= {rank}
        for pid in (-3, *range(count + ranks), 2**63 - 1):
            assert names.regular_index(pid) == (ids.index(pid) if pid in ids else -1)


@settings(derandomize=True, deadline=None)
@given(st.lists(st.tuples(st.integers(0, 45), st.booleans()), max_size=80), st.sampled_from([object, musik.SimProcess]))
def test_attributes_are_read_as_vars_has_them(changes, base):
    kind = type("Thing", (base,), {})
    kind().z = kind().a3 = 0  # other instances give the class its shared names in another order
    thing, expected = kind(), {}
    for value, (number, deleting) in enumerate(changes):
        name = f"a{number}"
        if deleting and name in expected:
            delattr(thing, name)
            del expected[name]
        else:
            setattr(thing, name, value)
            expected[name] = value
        assert list(attributes.as_dict(attributes.pairs(thing, (), None)).items()) == list(expected.items())
    assert list(vars(thing).items()) == list(expected.items())
    assert attributes.pairs(thing, (), None) == source_of(attributes).pairs(thing, (), None)
    assert not attributes.is_inline(thing)


def test_a_kept_method_follows_its_class_and_its_instance():
    class Thing:
        def act(self, x):
            return "first", x

    class Other:
        def act(self, x):
            return "other", x

    method, thing, twin, turncoat = attributes.Method("act"), Thing(), Thing(), Thing()
    assert [method.call(thing, x) for x in (1, 2)] == [("first", 1), ("first", 2)]
    Thing.act = lambda self, x: ("second", x)
    assert method.call(thing, 3) == ("second", 3)
    turncoat.__class__ = Other
    assert (method.call(turncoat, 4), method.call(thing, 4)) == (("other", 4), ("second", 4))
    thing.act = lambda x: ("own", x)
    assert (method.call(thing, 5), method.call(twin, 5)) == (("own", 5), ("second", 5))
    Thing.act = staticmethod(lambda x: ("static", x))
    assert method.call(twin, 6) == ("static", 6)


def test_saving_gives_no_process_a_dict():
    class Counter(musik.SimProcess):
        lookahead, seen = 0.0, 0

        def init(self):
            self.send(self.id, 1.0)

        def execute(self, event):
            self.seen += 1
            self.send(self.rng.randrange(8), self.rng.random())

        def result(self):
            return attributes.is_inline(self)

    model = musik.Model()
    model.add_many(8, lambda _: Counter())
    result = musik.run(model, 50, ranks=2, transport="simulated", sync="optimistic")
    assert result.stats.rolled_back > 0
    assert set(result.values.values()) == {musik.COMPILED and sys.version_info < (3, 13)}
