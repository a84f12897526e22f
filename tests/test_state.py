"""Rollback restores every sort of state, and what cannot be saved is refused by name."""

import array
import collections
import functools
import io
import itertools
import random
import threading
from dataclasses import dataclass, field
from types import SimpleNamespace

import numpy as np
import pytest
from tiny import failure, overtaken, simulated

import musik

ORDER = [0, 1, 2, 3, 0, 4, 5, 6, 7, 8]  # the payloads of `overtaken`, as they stand


@dataclass
class Account:
    entries: list = field(default_factory=list)


@dataclass(frozen=True, slots=True)
class Vault:
    entries: list


class Slotted:
    __slots__ = ("first", "total")


class Stack(list):
    pass


class Picky:
    """Leaves a lock out of its pickle."""

    def __init__(self, entries=()):
        self.entries, self.lock = list(entries), threading.Lock()

    def __reduce__(self):
        return Picky, (self.entries,)


class Forwarding:
    """Answers for any attribute that it lacks."""

    __slots__ = ("entries", "spare")

    def __init__(self):
        self.entries = []

    def __getattr__(self, name):
        return getattr(self.entries, name)


@dataclass(unsafe_hash=True)
class Key:
    value: int


def ring():
    nodes = [SimpleNamespace(entries=[]) for _ in range(3)]
    for node, following in zip(nodes, nodes[1:] + nodes[:1], strict=True):
        node.next = following
    return nodes[0]


def chain():
    head = None
    for _ in range(3000):
        head = [head, 0]
    return head


def counter():
    total = 0

    def add(x):
        nonlocal total
        total = 3 * total + x
        return total

    return add


def aliased(*more):
    shared = []
    return [shared, {"same": shared}, *more]


def fill_slots(thing, x):
    thing.total = 3 * getattr(thing, "total", 0) + x
    if hasattr(thing, "first"):
        del thing.first
    else:
        thing.first = x
    return thing.total, hasattr(thing, "first")


def rekey(table, x):
    ((key, count),) = table.items()
    found = table.pop(key)
    key.value += x + 1
    table[key] = count + found
    return key.value, count


def grow(cells, x):
    cells.resize(len(cells) + 1, refcheck=False)
    cells[-1] = x
    return cells.tolist()


def after(_, value):
    return value


# For each sort of state: how to make it, and a function that changes it by x and says what it then holds.
SORTS = {
    "list": (list, lambda s, x: after(s.append(x), list(s))),
    "dict in order": (dict, lambda s, x: after(s.pop(x % 3, None) or s.update({x % 3: x + 1}), list(s.items()))),
    "set": (set, lambda s, x: after(s.symmetric_difference_update({x % 3}), sorted(s))),
    "bounded deque": (lambda: collections.deque(maxlen=3), lambda s, x: after(s.append(x), list(s))),
    "defaultdict": (lambda: collections.defaultdict(list), lambda s, x: after(s[x % 2].append(x), repr(s))),
    "Counter": (collections.Counter, lambda s, x: after(s.update([x % 3]), list(s.items()))),
    "OrderedDict": (
        lambda: collections.OrderedDict.fromkeys(range(9)),
        lambda s, x: after(s.move_to_end(x), list(s)),
    ),
    "bytearray": (bytearray, lambda s, x: after(s.append(x), bytes(s))),
    "array": (lambda: array.array("d"), lambda s, x: after(s.append(x), s.tolist())),
    "list in a tuple": (lambda: (1, ([],)), lambda s, x: after(s[1][0].append(x), repr(s))),
    "dataclass": (Account, lambda s, x: after(s.entries.append(x), repr(s))),
    "frozen dataclass with slots": (lambda: Vault([]), lambda s, x: after(s.entries.append(x), repr(s))),
    "slots, set and unset": (Slotted, fill_slots),
    "attributes, set and unset": (SimpleNamespace, fill_slots),
    "subclass of list": (Stack, lambda s, x: after(s.append(x), list(s))),
    "own pickling": (Picky, lambda s, x: after(s.entries.append(x), list(s.entries))),
    "own __getattr__": (Forwarding, lambda s, x: after(s.append(x), list(s.entries))),
    "key that changes": (lambda: {Key(0): 1}, rekey),
    "cycle": (ring, lambda s, x: after(s.next.next.next.entries.append(x), list(s.entries))),
    "long chain": (chain, lambda s, x: after(s[0].append(x), s[0][1:])),
    "aliases": (aliased, lambda s, x: after(s[0].append(x), list(s[1]["same"]))),
    "aliases, pickled": (lambda: aliased(io.StringIO()), lambda s, x: after(s[0].append(x), list(s[1]["same"]))),
    "closure": (counter, lambda s, x: s(x)),
    "closure, pickled": (lambda: (counter(), io.StringIO()), lambda s, x: s[0](x)),
    "bound method": (lambda: [].append, lambda s, x: after(s(x), list(s.__self__))),
    "partial": (lambda: functools.partial(list.append, []), lambda s, x: after(s(x), list(s.args[0]))),
    "iterator": (lambda: iter(range(99)), lambda s, x: next(s)),
    "itertools.count": (itertools.count, lambda s, x: next(s)),
    "StringIO": (io.StringIO, lambda s, x: after(s.write(str(x)), s.getvalue())),
    "random.Random": (lambda: random.Random(1), lambda s, x: s.gauss(0, 1)),
    "musik.Rng": (lambda: musik.Rng(1, 2), lambda s, x: s.random()),
    "NumPy array": (lambda: np.ones((2, 2)), lambda s, x: np.add(s, s * x, out=s).tolist()),
    "NumPy array, resized": (lambda: np.ones(1), grow),
    "NumPy objects": (lambda: np.array([[], None], dtype=object), lambda s, x: after(s[0].append(x), list(s[0]))),
    "NumPy records": (lambda: np.zeros(2, "i4,f8"), lambda s, x: after(s["f0"].__iadd__(x), s.tolist())),
    "NumPy masked array": (lambda: np.ma.ones(2), lambda s, x: s.__iadd__(x).tolist()),
    "NumPy generator": (lambda: np.random.default_rng(1), lambda s, x: s.random()),
    "NumPy array that is a lone view": (lambda: np.ones(4).reshape(2, 2), lambda s, x: s.__iadd__(x).tolist()),
}


class Keeper(musik.OptimisticProcess):
    def __init__(self, sort):
        self.sort, self.state = sort, SORTS[sort][0]()

    def execute(self, event):
        self.record("seen", value=SORTS[self.sort][1](self.state, event.data))


def rolled_back(process, **options):
    result = musik.run(overtaken(process), **simulated(2, sync=None, **options))
    assert result.stats.rolled_back > 0
    return result


def seen(result):
    return [row["value"] for row in result.records("seen")]


@pytest.mark.parametrize("saving", ["auto", "periodic"])
@pytest.mark.parametrize("sort", SORTS)
def test_rollback_restores(sort, saving):
    make, change = SORTS[sort]
    state = make()
    assert seen(rolled_back(lambda: Keeper(sort), saving=saving)) == [change(state, x) for x in ORDER]


class Summer(musik.OptimisticProcess):
    """Its result shows which events it has seen, and in what order."""

    total = 0

    def execute(self, event):
        self.total = 10 * self.total + event.data + 1

    def result(self):
        return self.total


TOTAL = 1234156789


class WithSlots(musik.OptimisticProcess):
    __slots__ = ("__total",)

    def execute(self, event):
        self.__total = 10 * getattr(self, "_WithSlots__total", 0) + event.data + 1

    def result(self):
        return self.__total


@dataclass
class AsDataclass(Summer):
    total: int = 0
    lookahead: float = 0.5


@dataclass(slots=True)
class AsSlottedDataclass(musik.SimProcess):
    total: int = 0
    optimistic: bool = True
    execute, result = Summer.execute, Summer.result


class Circular(Summer):
    def init(self):
        self.handlers = {"add": super().execute, "owner": [self], "draw": self.rng.random}

    def execute(self, event):
        assert self.handlers["owner"][0] is self
        self.handlers["draw"]()
        self.handlers["add"](event)


class CircularPickled(Circular):
    def __init__(self):
        self.text = io.StringIO()


class Hoarder(Summer):
    def init(self):
        self.events = []

    def execute(self, event):
        self.events.append(event)
        self.events[0].memo = 10 * (self.events[0].memo or 0) + event.data + 1
        self.total = self.events[0].memo


class WithGetstate(Summer):
    def __init__(self):
        self.lock = threading.Lock()

    def __getstate__(self):
        return {"total": self.total}

    def __setstate__(self, state):
        self.total, self.lock = state["total"], threading.Lock()


KINDS = [Summer, WithSlots, AsDataclass, AsSlottedDataclass, Circular, CircularPickled, Hoarder]


@pytest.mark.parametrize("kind", KINDS)
def test_every_shape_of_process_is_restored(kind):
    assert rolled_back(kind).values[0] == TOTAL


@pytest.mark.parametrize("kind", [*KINDS, WithGetstate])
def test_every_shape_of_process_survives_a_move(kind):
    with musik.Simulation(overtaken(kind), **simulated(2, sync="conservative")) as simulation:
        simulation.run(3.2)
        simulation.migrate(0, 1)
        result = simulation.run()
    assert (result.values[0], result.stats.migrations) == (TOTAL, 1)


def test_rollback_leaves_no_rollback_alone():
    class Counting(Summer):
        no_rollback = ("calls", "lock")

        def init(self):
            self.calls, self.lock = [], threading.Lock()
            self.same_calls = self.calls

        def execute(self, event):
            super().execute(event)
            self.calls.append(event.data)

        def result(self):
            return self.total, len(self.calls), self.same_calls is self.calls

    result = rolled_back(Counting)
    assert result.values[0] == (TOTAL, len(ORDER) + result.stats.rolled_back, True)


def test_a_process_can_save_itself():
    class Manual(Summer):
        def init(self):
            self.lock = threading.Lock()

        def save_state(self):
            return self.total

        def restore_state(self, saved):
            self.total = saved

    assert rolled_back(Manual).values[0] == TOTAL


def test_nothing_is_saved_before_an_event_that_changes_nothing():
    class Choosy(Summer):
        def changes_state(self, event):
            return event.data == 2

        def execute(self, event):
            self.record("seen", value=self.total)
            if event.data == 2:
                super().execute(event)

    result = rolled_back(Choosy)
    assert seen(result) == [0, 0, 0] + [3] * 7
    assert 0 < result.stats.states_saved <= 2


def test_a_reversible_process_is_undone_latest_first_even_where_it_raised():
    class Reverser(musik.ReversibleProcess):
        def init(self):
            self.stack, self.lock = [], threading.Lock()

        def execute(self, event):
            self.stack.append(event.data)
            event.memo = len(self.stack)
            self.record("seen", value=self.rng.random())
            assert event.data != 5 or self.stack.count(0) == 2

        def undo(self, event):
            assert (event.memo, event.time) == (len(self.stack), self.now)
            assert self.stack.pop() == event.data

        def result(self):
            return self.stack

    result, rng = rolled_back(Reverser), musik.Rng(0, 0)
    assert (result.values[0], result.stats.states_saved) == (ORDER, 0)
    assert seen(result) == [rng.random() for _ in ORDER]


def test_an_exception_in_undo_ends_the_run():
    clumsy = type("Clumsy", (musik.ReversibleProcess, Summer), {"undo": lambda self, event: 1 / 0})
    assert isinstance(failure(overtaken(clumsy), **simulated(2)).__cause__, ZeroDivisionError)


def views():
    cells = np.zeros(4)
    return {"all": cells, "half": cells[:2]}


UNSAVABLE = {
    "lock": (threading.Lock, "cannot pickle"),
    "generator": (lambda: [(x for x in ORDER)], "cannot pickle"),
    "memoryview": (lambda: memoryview(bytearray(1)), "memoryview"),
    "view": (views, "a NumPy view of other state"),
}


@pytest.mark.parametrize("hook", ["init", "execute"])
@pytest.mark.parametrize(("make", "why"), UNSAVABLE.values(), ids=UNSAVABLE)
def test_state_that_cannot_be_saved_is_refused_with_its_name_and_the_cures(make, why, hook):
    def acquire(self, event=None):
        self.fine, self.awkward = [1], make()

    kind = type("Holder", (Summer,), {hook: acquire})
    text = str(failure(overtaken(kind), **simulated(2, sync=None)))
    assert "the attribute 'awkward' of Holder 0 cannot be saved for rollback" in text
    assert why in text
    assert "list it in no_rollback, define save_state and restore_state, or subclass ConservativeProcess" in text


def test_a_conservative_process_may_hold_anything():
    class Holder(musik.ConservativeProcess, Summer):
        def init(self):
            self.things = [make() for make, _ in UNSAVABLE.values()]

    result = musik.run(overtaken(Holder), **simulated(2))
    assert (result.values[0], result.stats.states_saved, result.stats.rolled_back) == (TOTAL, 0, 0)


def test_a_move_does_not_part_a_view_from_its_base():
    class Viewer(musik.SimProcess):
        def init(self):
            self.cells = views()

        def execute(self, event):
            self.cells["half"] += 1

        def result(self):
            return self.cells["all"][0]

    with musik.Simulation(overtaken(Viewer), **simulated(2, sync="conservative")) as simulation:
        with pytest.raises(ValueError, match="NumPy view"):
            simulation.migrate(0, 1)
        assert simulation.run().values[0] == len(ORDER)
