"""Random graphs of objects, random changes to them, and a description that shows their contents and aliasing."""

import array
import dataclasses
import datetime
import enum
from collections import Counter, OrderedDict, defaultdict, deque
from decimal import Decimal
from fractions import Fraction
from random import Random
from types import SimpleNamespace
from typing import Any, NamedTuple

import attrs
import numpy as np
import pydantic


class Colour(enum.Enum):
    RED = 1
    GREEN = (2, 3)


class Pair(NamedTuple):
    a: Any
    b: Any


@dataclasses.dataclass
class Record:
    a: Any
    b: Any


@dataclasses.dataclass(slots=True)
class SlimRecord:
    a: Any
    b: Any


@dataclasses.dataclass(frozen=True)
class Frozen:
    a: Any
    b: Any


@dataclasses.dataclass(frozen=True, slots=True)
class SlimFrozen:
    a: Any
    b: Any


@attrs.define
class Defined:
    a: Any
    b: Any


@attrs.define(slots=False)
class LooselyDefined:
    a: Any
    b: Any


class Validated(pydantic.BaseModel):
    a: Any
    b: Any


class Plain:
    def __init__(self, a, b):
        self.a, self.b = a, b


class Half(Plain):
    """Has a slot and a dict."""

    __slots__ = ("b",)


class Guarded(Plain):
    def __setattr__(self, name, value):
        super().__setattr__(name, value)
        vars(self)["writes"] = vars(self).get("writes", 0) + 1


class Stated(Plain):
    def __getstate__(self):
        return [list(vars(self).items())]

    def __setstate__(self, state):
        vars(self).update(state.pop())


class Reducing(Plain):
    def __reduce__(self):
        return object.__new__, (Reducing,), vars(self)


class Labelled(list):
    pass


class Table(dict):
    pass


ATOMS = [
    *(None, True, 0, -7, 2**70, 0.0, -0.0, float("nan"), 1j, "", "µ", b"b", range(3), (), (1, ("a",)), frozenset({1})),
    *(Colour.RED, Colour.GREEN, Decimal("1.50"), Fraction(1, 3), np.float32(2), np.int64(3), np.datetime64("2020-01")),
    *(datetime.datetime(2020, 1, 2, tzinfo=datetime.UTC), datetime.date(2020, 1, 2), datetime.timedelta(1)),
    *(datetime.time(1), Frozen(1, 2), SlimFrozen("a", None), Pair(1, 2), Plain, len),
]
KEYS = [1, 2, 3, "a", "b", (1, 2), Colour.RED, Frozen(1, 2)]
HOLDERS = (Record, SlimRecord, Defined, LooselyDefined, Plain, Half, Guarded, Stated, Reducing)
HOOKED = (Stated, Reducing, np.random.Generator)


def labelled(thing, label):
    thing.label = label
    return thing


def cells(*items):
    made = np.empty(len(items), object)
    for place, item in enumerate(items):
        made[place] = item
    return made


# deepcopy cannot follow a cycle through a named tuple, a pydantic model or an array, so those hold only a bytearray.
MAKERS = [
    *HOLDERS,
    *(Frozen, SlimFrozen),
    lambda a, b: SimpleNamespace(a=a, b=b),
    lambda a, b: [a, b],
    lambda a, b: (a, b),
    lambda a, b: {"a": a, (1, 2): b},
    lambda a, b: deque([a, b]),
    lambda a, b: deque([a, b], maxlen=3),
    lambda a, b: defaultdict(list, a=a, b=b),
    lambda a, b: OrderedDict(a=a, b=b),
    lambda a, b: labelled(Labelled([a]), b),
    lambda a, b: labelled(Table(a=a), b),
    lambda a, b: Counter("aab"),
    lambda a, b: {1, "a"},
    lambda a, b: bytearray(b"xy"),
    lambda a, b: array.array("h", [1, 2]),
    lambda a, b: np.arange(6.0).reshape(2, 3).copy(),
    lambda a, b: np.asfortranarray(np.ones((2, 2), "i2")),
    lambda a, b: Pair(bytearray(), 1),
    lambda a, b: cells(bytearray(), (1, 2)),
    lambda a, b: Validated(a=bytearray(), b=2),
    lambda a, b: np.random.default_rng(5),
    lambda a, b: Random(5),
]


def build(seed):
    """A list that holds a graph with aliases and cycles. Every other graph has no object with pickling of its own."""
    dice, nodes = Random(seed), [[]]
    for _ in range(dice.randint(2, 25)):
        node = dice.choice(MAKERS)(*(dice.choice(nodes if dice.random() < 0.6 else ATOMS) for _ in "ab"))
        if seed % 2 or not isinstance(node, HOOKED):
            nodes.append(node)
    root = [nodes[-3:], *dice.sample(nodes, min(4, len(nodes)))]
    for _ in range(dice.choice([0, 0, 6])):
        change(root, dice.random())
    return root


def parts_of(thing):
    """What a thing holds, by label."""
    if isinstance(thing, type) or (type(thing) is np.ndarray and thing.dtype != object):
        return []
    found = []
    if isinstance(thing, dict):
        found += [(repr(key), item) for key, item in thing.items()]
    elif isinstance(thing, list | tuple | deque | np.ndarray):
        found += enumerate(thing)
    if type(thing).__module__ in (__name__, "types") and not isinstance(thing, enum.Enum):
        slots = [name for name in getattr(type(thing), "__slots__", ()) if name in ("a", "b") and hasattr(thing, name)]
        found += [*((name, getattr(thing, name)) for name in slots), *getattr(thing, "__dict__", {}).items()]
    return found


def contents_of(thing):
    if isinstance(thing, set | frozenset):
        return sorted(map(repr, thing))
    if isinstance(thing, np.ndarray):
        return thing.shape, thing.dtype.str, None if thing.dtype == object else thing.tolist()
    if isinstance(thing, np.random.Generator):
        return repr(thing.bit_generator.state)
    if isinstance(thing, Random):
        return hash(thing.getstate()[1])
    if isinstance(thing, bytearray | array.array):
        return repr(thing)
    return getattr(thing, "maxlen", None), getattr(thing, "default_factory", None)


def is_constant(thing):
    if isinstance(thing, tuple | Frozen | SlimFrozen):
        return all(is_constant(part) for _, part in parts_of(thing))
    return any(type(thing) is type(atom) for atom in ATOMS) or type(thing) is str


def nodes_of(root):
    """Each object that is not a constant, once, in an order that depends on the graph's shape alone."""
    nodes, seen = [root], {id(root)}
    for node in nodes:
        for _, part in parts_of(node):
            if id(part) not in seen and not is_constant(part):
                seen.add(id(part))
                nodes.append(part)
    return nodes


def describe(root):
    nodes = nodes_of(root)
    numbers = {id(node): number for number, node in enumerate(nodes)}
    return repr(
        [
            (
                type(node),
                contents_of(node),
                [(label, numbers.get(id(p)) or f"{p is root or p!r}") for label, p in parts],
            )
            for node in nodes
            for parts in [parts_of(node)]
        ]
    )


def change(root, seed):
    """Change a few objects, in a way that depends on the seed and the graph's shape alone."""
    dice = Random(seed)
    for _ in range(3):
        nodes = nodes_of(root)
        node, key, removing = dice.choice(nodes), dice.choice(KEYS), dice.random() < 0.3
        new = dice.choice([dice.choice(nodes), dice.choice(ATOMS), [dice.choice(nodes)]])
        if isinstance(node, Counter):
            node[key] += 1
        elif isinstance(node, OrderedDict) and node and removing:
            node.move_to_end(next(iter(node)))
        elif isinstance(node, Labelled | Table) and removing:
            delattr(node, "label") if hasattr(node, "label") else labelled(node, new)
        elif isinstance(node, dict):
            node.pop(key, None) if removing else node.update({key: new})
        elif isinstance(node, list | deque):
            node.pop() if node and removing and node is not root else node.append(new)
        elif isinstance(node, set):
            node ^= {key}
        elif isinstance(node, bytearray | array.array):
            node.append(dice.randrange(99))
        elif isinstance(node, np.ndarray):
            node[0] = dice.randrange(99)
        elif isinstance(node, Random | np.random.Generator):
            node.random()
        elif isinstance(node, Validated):
            node.b += 1
        elif isinstance(node, (*HOLDERS, SimpleNamespace)):
            name = dice.choice("ab")
            optional = isinstance(node, Plain | SimpleNamespace) and hasattr(node, name)
            delattr(node, name) if removing and optional else setattr(node, name, new)
