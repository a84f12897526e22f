"""Tracked containers behave as the plain ones do, and rewind to any mark."""

import copy
import operator
import pickle
import tracemalloc
import weakref

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import musik
from musik import TrackedArray, TrackedDict, TrackedList

seeded = settings(derandomize=True, deadline=None, max_examples=100, database=None)
small = st.integers(-6, 6)
several = st.lists(small, max_size=4)
slices = st.builds(slice, st.none() | small, st.none() | small, st.sampled_from([None, 1, -1, 2, -3]))
keys = st.sampled_from([0, 1, 1.0, True, 2, "a", "b", (1, 2)])  # three of them are equal, yet tell apart


def call(name, *arguments):
    return st.tuples(st.just(name), *arguments)


def scripts(*writes):
    marks = st.one_of(call("mark", st.booleans()), call("rewind", small), call("drop", small), call("look"))
    return st.lists(st.booleans().flatmap(lambda write: st.one_of(writes) if write else marks), min_size=8, max_size=30)


def outcome(container, name, arguments):
    try:
        return getattr(container, name)(*arguments)
    except (IndexError, KeyError, ValueError, OverflowError) as error:
        # A write to an array with both a bad index and a bad value may be refused for either.
        return "refused" if hasattr(container, "shape") else type(error)


def play(script, tracked, plain, show):
    """Do the same to both, with whole copies of the plain one for marks, then rewind through every mark left."""
    marks = []
    for name, *arguments in script:
        if name == "mark":
            marks.append((tracked.kernel_mark(*arguments), plain.copy()))
        elif name == "look":
            assert show(tracked) == show(plain)
        elif name not in ("rewind", "drop"):
            np.testing.assert_equal(outcome(tracked, name, arguments), outcome(plain, name, arguments))
        elif marks and name == "drop":
            del marks[arguments[0] % len(marks)]
        elif marks:
            del marks[arguments[0] % len(marks) + 1 :]
            tracked.kernel_rewind(marks[-1][0])
            plain = marks[-1][1].copy()
    assert show(tracked) == show(plain)
    for token, expected in reversed(marks):
        tracked.kernel_rewind(token)
        assert show(tracked) == show(expected)


@seeded
@given(
    scripts(
        call("__getitem__", small | slices),
        call("__setitem__", small, small),
        call("__setitem__", slices, several),
        call("__delitem__", small | slices),
        call("insert", small, small),
        call("extend", several),
        *(call(name, small) for name in ("append", "pop", "remove", "index", "count", "__contains__")),
        *(call(name) for name in ("pop", "sort", "reverse", "clear", "__len__")),
    )
)
def test_list_follows_a_plain_list(script):
    play(script, TrackedList(range(5)), list(range(5)), list)


@seeded
@given(
    scripts(
        *(call(name, keys, small) for name in ("__setitem__", "setdefault", "pop")),
        *(call(name, keys) for name in ("__getitem__", "__delitem__", "get", "__contains__")),
        call("update", st.dictionaries(keys, small, max_size=3)),
        *(call(name) for name in ("popitem", "clear", "__len__")),
    )
)
def test_dict_follows_a_plain_dict_in_order_too(script):
    start = {1: 1, "a": 2, 0: 3, "b": 4}
    play(script, TrackedDict(start), start, lambda items: repr([*items.values(), *items.items()]))


@pytest.mark.parametrize(("shape", "dtype"), [((6,), "int8"), ((4, 5), "float64"), ((3, 4, 2), "complex64")])
@settings(seeded, max_examples=40)
@given(data=st.data())
def test_array_follows_a_plain_array(shape, dtype, data):
    cell = st.tuples(*[st.integers(-3, 3)] * len(shape))
    index = st.one_of(cell, small, slices, several, st.just(...), st.tuples(slices, small))
    values = st.one_of(small, st.sampled_from([2.5, 300]), several)
    writes = call("__getitem__", index), call("__setitem__", cell, small), call("fill", small)
    script = data.draw(scripts(*writes, call("__setitem__", slices | several, values)))
    plain = np.arange(np.prod(shape)).reshape(shape).astype(dtype)
    play(script, TrackedArray(plain), plain, operator.methodcaller("tolist"))


@pytest.fixture(params=[lambda: TrackedList([5, 6]), lambda: TrackedDict({1: 6, 0: 5}), lambda: TrackedArray([5, 6])])
def pair(request):
    return request.param()


def test_dropping_tokens_frees_the_log_and_stops_the_logging(pair):
    old, new = pair.kernel_mark(False), pair.kernel_mark(False)
    whole = pair.kernel_mark(True)
    watch = weakref.ref(old)
    del old
    assert watch() is None
    del new
    tracemalloc.start()
    for i in range(5000):
        pair[0] = i
    held, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert held < 5000
    pair.kernel_rewind(whole)
    assert pair[0] == 5


@pytest.mark.parametrize("rewind", [False, True])
def test_a_long_chain_of_marks_is_freed(rewind):
    items = TrackedList([-1])
    first = items.kernel_mark(False)
    for i in range(200_000):
        items[0] = i
        last = weakref.ref(items.kernel_mark(False))
    assert last() is not None
    if rewind:
        items.kernel_rewind(first)
        assert items == [-1]
    else:
        del first
    assert last() is None


@pytest.mark.parametrize(
    "clone", [copy.copy, copy.deepcopy, operator.methodcaller("copy"), lambda x: pickle.loads(pickle.dumps(x))]
)
def test_a_copy_has_the_contents_and_no_history(pair, clone):
    before = pickle.dumps(pair)
    token = pair.kernel_mark(False)
    pair[0] = 5
    assert pickle.dumps(pair) == before
    twin = clone(pair)
    assert (type(twin), repr(twin)) == (type(pair), repr(pair))
    twin[0] = 7
    assert pair[0] == 5
    pair.kernel_rewind(token)
    assert twin[0] == 7


@pytest.mark.parametrize(
    "write",
    [
        lambda items, _: items.append([]),
        lambda items, _: items.insert(0, {}),
        lambda items, _: items.extend([2, (3, [])]),
        lambda items, _: items.__setitem__(0, set()),
        lambda items, _: items.__setitem__(slice(None), [[]]),
        lambda _, table: table.__setitem__(1, []),
        lambda _, table: table.__setitem__(musik.Model(), 1),
        lambda *_: TrackedList([[]]),
        lambda *_: TrackedDict(a=[]),
    ],
)
def test_a_mutable_element_is_refused_and_nothing_changes(write):
    items, table = TrackedList([1]), TrackedDict({1: 2})
    with pytest.raises(TypeError, match="store numbers, strings or tuples"):
        write(items, table)
    assert (items, table) == ([1], {1: 2})


def test_an_array_of_objects_and_a_subclass_with_attributes_are_refused():
    with pytest.raises(TypeError, match="use a TrackedList"):
        TrackedArray([[], None], dtype=object)
    with pytest.raises(TypeError, match="__slots__"):
        type("Queue", (TrackedList,), {})


def test_an_array_shares_its_memory_with_nobody():
    source = np.zeros((2, 2))
    array = TrackedArray(source)
    source[0, 0] = 1
    for part in (array[0], array[:, 1], array[...], np.asarray(array), next(iter(array)), TrackedArray([1, 2])[:]):
        with pytest.raises(ValueError, match="read-only"):
            part[0] = 1
        part.flags.writeable = True
        part[0] = 1
    assert array.tolist() == [[0, 0], [0, 0]]
    assert type(array[0, 0]) is float


def test_arithmetic_in_place_and_reused_indices_are_undone():
    array = same = TrackedArray([1, 2, 3])
    token = array.kernel_mark(False)
    for index in (np.array(0), np.array([1])):
        array[index] = 9
        index += 1
    array += 1
    np.add.at(array, [0, 0], 5)
    array[array < 5] = 0
    assert array is same
    assert (array.tolist(), np.sum(array), (array * 2).tolist()) == ([20, 10, 0], 30, [40, 20, 0])
    array.kernel_rewind(token)
    assert array.tolist() == [1, 2, 3]


class Scribbler(musik.OptimisticProcess):
    """Mixes tracked state with ordinary state. What it sends depends on all of it, and on the order of the dict."""

    def init(self):
        self.cells, self.queue = TrackedArray(np.zeros((4, 4), int)), TrackedList()
        self.nested = {"recent": TrackedDict(), "same cells": self.cells, "count": 0}
        self.send(self.id, self.rng.random(), self.id)

    def execute(self, event):
        cell, recent = (event.data % 4, self.rng.randrange(4)), self.nested["recent"]
        self.nested["count"] += 1
        self.cells[cell] += 1
        self.queue.append(self.nested["same cells"][cell])
        if len(self.queue) > 3:
            self.queue.pop(0)
        recent[cell] = recent.pop(cell, 0) + sum(self.queue)
        if self.nested["count"] % 7 == 0:
            self.queue = TrackedList(self.queue[1:])
        self.send(self.rng.randrange(6), self.rng.expovariate(1.0), next(iter(recent.values())))

    def result(self):
        return self.cells.tolist(), list(self.queue), list(self.nested["recent"].items())


@pytest.mark.parametrize("saving", ["auto", "copy", "periodic", "incremental"])
def test_the_kernel_rolls_tracked_state_back(saving):
    model = musik.Model()
    model.add_many(6, lambda _: Scribbler())
    result = musik.run(model, until=100, ranks=3, transport="simulated", chaos=1, saving=saving)
    assert result.values == musik.run(model, until=100).values
    assert result.stats.rolled_back > 0


def test_a_subclass_with_slots_of_its_own_is_refused():
    with pytest.raises(TypeError, match="rollback would miss the attributes of Tagged"):
        type("Tagged", (TrackedList,), {"__slots__": ("tag",)})
