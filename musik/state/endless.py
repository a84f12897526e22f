"""The plans of `count`, `repeat` and `cycle`, which Python 3.14 no longer pickles. The collector shows their parts."""

from __future__ import annotations

import gc
import itertools
import operator
import sys
from collections.abc import Iterable, Iterator

from musik.state.plan import Parts, Plan, enter


def _held(thing: object) -> Parts:
    parts = gc.get_referents(thing)
    return tuple(parts[1:] if parts[0] is type(thing) else parts)


class Count(Plan):
    word = "count"
    flags = ("hooked",)

    def head(self, thing: object) -> Parts:
        held = _held(thing)  # while it goes up by one, its number is no object
        return held if len(held) == 2 else (int(repr(thing).removeprefix("count(").removesuffix(")")), 1)

    def make(self, head: tuple[float, float]) -> object:
        return itertools.count(*head)


class Repeat(Plan):
    word = "repeat"
    flags = ("hooked",)

    def head(self, thing: object) -> Parts:
        return *_held(thing), operator.length_hint(thing, -1)

    def make(self, head: tuple[object, int]) -> object:
        return itertools.repeat(head[0]) if head[1] < 0 else itertools.repeat(*head)


class Cycle(Plan):
    """Its head is the iterator that it reads on its first lap, if it is on that. Its body is what will come after."""

    word = "cycle"
    flags = ("hooked",)

    def head(self, thing: object) -> Parts:
        return _held(thing)[:-1]

    def body(self, thing: Iterator[object]) -> Parts:
        seen = gc.get_referents(thing)[-1]
        return tuple(seen if self.head(thing) else itertools.islice(thing, len(seen)))  # a lap leaves it where it was

    def make(self, head: tuple[Iterable[object], ...]) -> object:
        return itertools.cycle(head[0] if head else ())

    def fill(self, thing: object, body: Parts) -> None:
        gc.get_referents(thing)[-1].extend(body)


enter(Count, Repeat, Cycle)
PLANS: dict[type, type[Plan]] = {}
if sys.version_info >= (3, 14):
    PLANS = {itertools.count: Count, itertools.repeat: Repeat, itertools.cycle: Cycle}
