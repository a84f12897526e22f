"""Ways to make and match records and members of enums. Compiled, `outcomes` must give what it gives as source."""

import abc
import enum
import itertools
from collections import defaultdict, deque
from dataclasses import InitVar, dataclass, field
from typing import NamedTuple


class Level(enum.Enum):
    LOW = 1
    HIGH = 2
    TOP = HIGH
    double = enum.property(lambda self: 2 * self.value)


class Swapped(enum.Enum):
    ONE = 1


First = Swapped
Swapped = enum.Enum("Swapped", {"ONE": "another"})


class Named(NamedTuple):
    a: int
    b: object = Level.LOW


class Empty(NamedTuple):
    pass


@dataclass(frozen=True)
class Frozen:
    a: int
    b: int = 7


@dataclass(slots=True, kw_only=True)
class Slim:
    a: int = 1
    b: int


@dataclass
class Heir(Slim):
    c: int
    d: list = field(default_factory=list)


@dataclass
class Checked:
    a: int

    def __post_init__(self):
        self.a *= 2


@dataclass
class Hidden:
    a: int
    key: InitVar[int] = 0
    b: int = field(init=False, default=5)


@dataclass
class Written:
    a: int

    def __init__(self, a):
        self.a = -a


@dataclass
class Watched:
    a: int

    def __setattr__(self, name, value):
        object.__setattr__(self, name, value + 100)


@dataclass
class Abstract(abc.ABC):
    a: int

    @abc.abstractmethod
    def act(self): ...


@dataclass
class Changing:
    a: int


def changing(a):
    return vars(Changing(a))


def attempt(number):
    try:
        match number:
            case 0:
                return Frozen()
            case 1:
                return Frozen(1, 2, 3)
            case 2:
                return Named(1, a=2)
            case 3:
                return Slim(1, 2)
        return Abstract(1)
    except TypeError as error:
        return str(error)


def shadowed(Level):
    return Level.LOW


def rank(level):
    match level:
        case Level.LOW:
            return "low"
        case {Level.TOP: inner}:
            return inner
    return "other"


def matched(subject):
    n = k = None
    match subject:
        case Frozen(n, 1 | 2 as k):
            return "nested choice", n, k
        case Named(n, b=Level.LOW | Level.HIGH) | [Frozen(n), *_, "end"] if n:
            return "choice that captures", n
        case 1 as k:
            return "value", k
        case [n, *k, 0] | {"n": n, **k}:
            return "rest", n, k
        case [_, *_, k]:
            return "last", k
        case str(k) | Slim(missing=k):
            return "itself", k
        case {} | []:
            match subject:
                case dict():
                    return "inner"
    return "none", n, k


def mistaken(subject):
    try:
        match subject:
            case Frozen(_, _, _) | Named(_, a=_) | {Level.HIGH: _, Level.TOP: _} | matched():
                pass
    except (TypeError, ValueError) as error:
        return type(error)


def in_order():
    x = 1
    return Frozen(b=x, a=(x := 5)), (x, x := 6, x), x + (x := 7)


def restart(self, a):
    self.again = a


def outcomes():
    count = itertools.count()
    made = [Named(1), Named(b=next(count), a=next(count)), Empty(), Frozen(1), Frozen(b=next(count), a=next(count))]
    made += [Slim(b=2), Heir(3, b=2), Heir(3, [1], b=2), Checked(2), Hidden(1, 2), Written(3), Watched(4)]
    made += [
        Heir(3, b=2).d is Heir(3, b=2).d,
        vars(Frozen(b=1, a=2)),
        vars(Hidden(1)),
        hash(Named(1, 2)) == hash((1, 2)),
    ]
    made += [attempt(number) for number in range(5)]
    made += [Level.TOP.double, Swapped.ONE, First.ONE, shadowed(enum.Enum("Other", "LOW"))]
    made += [rank(Level.LOW), rank(Level.HIGH), rank({Level.HIGH: 9}), changing(1)]
    subjects = [Frozen(3, 2.0), Frozen(3), Named(4), Named(0), Named(4, 5), [Frozen(6), 1, "end"], 1.0, True, "text"]
    subjects += [
        [1, 0],
        (1, 2, 3, 0),
        deque([1, 2]),
        range(9),
        b"ab",
        {"n": 1, "m": 2},
        defaultdict(int),
        Slim(b=1),
        [],
    ]
    made += [*map(matched, subjects), *map(mistaken, (Frozen(1), Named(1), {Level.HIGH: 1, 2: 2}, 1)), in_order()]
    for number in range(40):
        Changing.number = number
        made.append(changing(number))
        if number == 2:
            Changing.__init__ = restart
    return [repr(thing) for thing in made]
