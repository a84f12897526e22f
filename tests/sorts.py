"""Sorts of state: how to make each, and how to change it."""

import array
import collections
import functools
import io
import itertools
import random
import threading
from dataclasses import dataclass, field
from types import MappingProxyType, SimpleNamespace

import numpy as np

import musik


@dataclass
class Account:
    entries: list = field(default_factory=list)


@dataclass(frozen=True, slots=True)
class Vault:
    entries: list


class Slotted:
    __slots__ = ("first", "total")


class Dotted(dict):
    def __init__(self):
        self.__dict__ = self


def dot(dotted, x):
    dotted.total = dotted.get("total", 0) + x
    return dict(dotted)


def add_to_row(row, x):
    row["f0"] += x
    return row.tolist()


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


class Recent(collections.OrderedDict):
    """Its own methods must not run while it is put back."""

    def __init__(self, room):
        super().__init__()
        self.room = room

    def __setitem__(self, key, value):
        super().__setitem__(key, value + 1)
        if len(self) > self.room:
            self.popitem(last=False)


class Doubling(collections.deque):
    def append(self, x):
        super().append(2 * x)

    def extend(self, xs):
        raise AssertionError("nobody asked")


class Tally(collections.Counter):
    """Pickle would leave its attribute out."""

    calls = 0


class Cached:
    """Leaves out of its pickle a sum that it keeps up to date."""

    def __init__(self):
        self.entries, self.total = [], 0

    def add(self, x):
        self.entries.append(x)
        self.total += x + 1
        return self.total

    def __getstate__(self):
        return (self.entries,)

    def __setstate__(self, state):
        self.entries, self.total = state[0], sum(state[0]) + len(state[0])


class Asleep:
    def act(self, x):
        self.__class__ = Awake
        return "woken"


class Awake:
    def act(self, x):
        self.__class__ = Asleep if x % 2 else Awake
        return x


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


def viewed(view, kind=dict):
    """A dict with a hole in its table, and a view of it."""
    table = kind.fromkeys(range(-1, 12), 0)
    del table[-1]
    return table, view(table)


def look(seeing):
    return lambda s, x: after(s[0].update({key: x + key for key in s[0]}), seeing(s[1]))


def purse():
    total = 0

    def add(x):
        nonlocal total
        total = 3 * total + x

    return add, lambda: total, itertools.count()


def repeated(state, x):
    entries = next(state[1], [])
    entries.append(x)
    return next(state[0])(x), list(entries)


def held_twice():
    generator = np.random.default_rng(1)
    return (generator,), {"draw": generator.random}


def tally(counts, x):
    counts.calls += 1
    counts[x % 2] += 1
    return counts.calls, dict(counts)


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
    "dict that is its own __dict__": (Dotted, dot),
    "subclass of OrderedDict": (lambda: Recent(5), lambda s, x: after(s.__setitem__(x, x), list(s.items()))),
    "subclass of deque": (lambda: Doubling(maxlen=4), lambda s, x: after(s.append(x), list(s))),
    "subclass of Counter": (Tally, tally),
    "factory that counts": (lambda: collections.defaultdict(itertools.count().__next__), lambda s, x: s[x]),
    "factory that is a closure": (lambda: collections.defaultdict(functools.partial(counter(), 1)), lambda s, x: s[x]),
    "values of a dict": (lambda: viewed(dict.values), look(sum)),
    "items of an OrderedDict": (lambda: viewed(lambda d: d.items(), collections.OrderedDict), look(list)),
    "keys of a dict": (lambda: viewed(dict.keys), lambda s, x: after(s[0].pop(x, None), list(s[1]))),
    "proxy of a dict": (lambda: viewed(MappingProxyType), look(dict)),
    "iterator over a dict": (lambda: viewed(lambda d: iter(d.items())), look(next)),
    "iterator within another": (lambda: viewed(lambda d: enumerate(reversed(d.values()))), look(next)),
    "iterator over an OrderedDict": (lambda: viewed(lambda d: iter(d.values()), collections.OrderedDict), look(next)),
    "closures that share a variable": (purse, lambda s, x: after(s[0](x), (s[1](), next(s[2])))),
    "own pickling, with a cache": (Cached, Cached.add),
    "own pickling, held twice": (held_twice, lambda s, x: s[x % 2]["draw"]() if x % 2 else s[0][0].random()),
    "class that changes": (Asleep, lambda s, x: s.act(x)),
    "own pickling": (Picky, lambda s, x: after(s.entries.append(x), list(s.entries))),
    "own __getattr__": (Forwarding, lambda s, x: after(s.append(x), list(s.entries))),
    "key that changes": (lambda: {Key(0): 1}, rekey),
    "cycle": (ring, lambda s, x: after(s.next.next.next.entries.append(x), list(s.entries))),
    "long chain": (chain, lambda s, x: after(s[0].append(x), s[0][1:])),
    "aliases": (aliased, lambda s, x: after(s[0].append(x), list(s[1]["same"]))),
    "aliases and StringIO": (
        lambda: aliased(io.StringIO()),
        lambda s, x: after(s[0].append(x), list(s[1]["same"])),
    ),
    "closure": (counter, lambda s, x: s(x)),
    "closure and StringIO": (lambda: (counter(), io.StringIO()), lambda s, x: s[0](x)),
    "bound method": (lambda: [].append, lambda s, x: after(s(x), list(s.__self__))),
    "partial": (lambda: functools.partial(list.append, []), lambda s, x: after(s(x), list(s.args[0]))),
    "iterator": (lambda: iter(range(99)), lambda s, x: next(s)),
    "itertools.count": (itertools.count, lambda s, x: next(s)),
    "itertools.count, by fractions": (lambda: itertools.count(0.5, 0.1), lambda s, x: next(s)),
    "itertools.count, of a long number": (lambda: itertools.count(2**70), lambda s, x: next(s)),
    "itertools.repeat": (lambda: (itertools.repeat(int), itertools.repeat([], 4)), repeated),
    "itertools.cycle": (lambda: itertools.cycle([[], [], []]), lambda s, x: after(next(s).append(x), list(next(s)))),
    "itertools.cycle, on its first lap": (lambda: itertools.cycle(range(9)), lambda s, x: next(s)),
    "StringIO": (io.StringIO, lambda s, x: after(s.write(str(x)), s.getvalue())),
    "random.Random": (lambda: random.Random(1), lambda s, x: s.gauss(0, 1)),
    "musik.Rng": (lambda: musik.Rng(1, 2), lambda s, x: s.random()),
    "NumPy array": (lambda: np.ones((2, 2)), lambda s, x: np.add(s, s * x, out=s).tolist()),
    "NumPy array, resized": (lambda: np.ones(1), grow),
    "NumPy objects": (lambda: np.array([[], None], dtype=object), lambda s, x: after(s[0].append(x), list(s[0]))),
    "NumPy records": (lambda: np.zeros(2, "i4,f8"), lambda s, x: after(s["f0"].__iadd__(x), s.tolist())),
    "NumPy row": (lambda: np.zeros(2, "i4,f8")[0].copy(), add_to_row),
    "NumPy masked array": (lambda: np.ma.ones(2), lambda s, x: s.__iadd__(x).tolist()),
    "NumPy generator": (lambda: np.random.default_rng(1), lambda s, x: s.random()),
    "NumPy array that is a lone view": (lambda: np.ones(4).reshape(2, 2), lambda s, x: s.__iadd__(x).tolist()),
}
