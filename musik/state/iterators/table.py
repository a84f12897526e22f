"""The C struct of each iterator in CPython 3.11 to 3.14, with a sample that proves it. layout.py has the notation.

A checkpoint has the names of the layouts, and their fields in this order, unless quirks.py says otherwise.
"""

from __future__ import annotations

import array
import functools
import gc
import itertools
import sys
from collections import OrderedDict, deque
from collections.abc import Callable, Iterator
from typing import Any

from musik.state.iterators import quirks
from musik.state.iterators.layout import Layout, Sample, Values

_MINOR = sys.version_info.minor
_HUGE = 1 << 70


def layouts() -> list[Layout]:
    """Where two have one name, the first that fits is used."""
    return [*_over_sequences(), *_built_in(), *_of_itertools(), *_combinatoric(), *_over_containers()]


def _after(count: int, iterator: Iterator[object]) -> Iterator[object]:
    for _ in range(count):
        next(iterator)
    return iterator


def _over(start: Callable[[Any], Iterator[object]], items: object, *more: object) -> Sample:
    """Two steps into five items, from either end."""
    return lambda: (_after(2, start(items)), 2, items, *more)


def _reading(sample: Sample) -> Sample:
    """A sample that is given a source of numbers."""
    return lambda *sizes: sample(iter(range(5, 99)), *sizes)


class _Squares:
    def __getitem__(self, index: int) -> int:
        return index * index


def _over_sequences() -> Iterator[Layout]:
    five, text = [1, 2, 3, 4, 5], "abcde"
    yield quirks.Indexing("list", "size index, list? items", _over(iter, five))
    yield quirks.Indexing("reversed list", "size index, list? items", _over(reversed, five))
    yield quirks.Indexing("tuple", "size index, tuple? items", _over(iter, tuple(five)))
    yield quirks.Indexing("str", "size index, str? items", _over(iter, "µusik"))
    yield quirks.OverAscii("ascii str", "size index, str? items", _over(iter, text))
    yield quirks.Indexing("bytes", "size index, bytes? items", _over(iter, bytes(five)))
    yield quirks.Indexing("bytearray", "size index, bytearray? items", _over(iter, bytearray(five)))
    yield quirks.Indexing("sequence", "size index, object? items", _over(iter, _Squares()))
    yield quirks.Indexing("reversed", "size index, object? items", _over(reversed, text))
    yield quirks.OverArray("array", "size index, object? items, size reader", _over(iter, array.array("b", five), ...))
    for name, sort, start in ("range", "long", 9), ("long range", "object", _HUGE):
        yield _over_range(name, sort, range(start, start + 21, 7))


def _over_range(name: str, sort: str, numbers: range) -> Layout:
    declaration, fields = f"{sort} start, {sort} step, {sort} length", (numbers.start, numbers.step, len(numbers))
    if _MINOR == 11:
        return quirks.OverRange(name, f"{sort} index, {declaration}", lambda: (iter(numbers), 0, *fields))
    return quirks.OverRange(name, declaration, lambda: (iter(numbers), *fields))


def _zip(size: int = 2) -> Values:
    sources = tuple([iter(()) for _ in range(size)])
    return zip(*sources, strict=True), sources, 1


def _built_in() -> Iterator[Layout]:
    strict = {"strict": True} if _MINOR >= 14 else {}
    yield quirks.Calling("callable", "object? function, maybe sentinel", lambda: (iter(int, 0), int, (0,)))
    yield quirks.Enumerate(
        "enumerate",
        "size number, iterator source, unsaved result, object? long_number, unsaved one",
        _reading(lambda source: (enumerate(source, _HUGE), sys.maxsize, source, _HUGE)),
    )
    yield quirks.Zip("zip", "unsaved size, iterators sources, unsaved result, int strict", _zip)
    yield Layout(
        "map",
        "iterators sources, object function, [int strict]",
        _reading(lambda source: (map(abs, source, **strict), (source,), abs, len(strict))),
    )
    yield _applying(filter, "")


def _applying(kind: Callable[..., object], more: str) -> Layout:
    sample = _reading(lambda source: (kind(abs, source), abs, source, *[0] * bool(more)))
    return Layout(kind.__name__, f"object function, iterator source{more}", sample)


def _chain(source: Iterator[int]) -> Values:
    sources = iter([source])
    return _after(1, itertools.chain.from_iterable(sources)), sources, source


def _accumulate(source: Iterator[int]) -> Values:
    totals = itertools.accumulate(source, int.__mul__, initial=3)
    return _after(1, totals), (3,), source, int.__mul__, None


def _compress(source: Iterator[int]) -> Values:
    selectors = iter(())
    return itertools.compress(source, selectors), source, selectors


def _zip_longest(size: int = 2) -> Values:
    sources = [iter(()) for _ in range(size)]
    return itertools.zip_longest(*sources, fillvalue=abs), size, size, abs, *sources


def _cycle(first: int, source: Iterator[int]) -> Values:
    return _after(2, itertools.cycle(source)), source, [5, 6], first, 0


def _groupby(source: Iterator[int]) -> Values:
    groups = itertools.groupby(source, str)
    _, group = next(groups)
    address, _, _ = id(group), next(group), next(group, None)
    return groups, source, str, ("5",), ("6",), (6,), address


def _group(source: Iterator[int]) -> Values:
    groups = itertools.groupby(source)
    return next(groups)[1], groups, 5


def _tee(source: Iterator[int], count: int = 3) -> Values:
    tee = _after(count, itertools.tee(source, 1)[0])
    return tee, gc.get_referents(tee)[-1], count


def _tee_block(source: Iterator[int], count: int = 3) -> Values:
    return _tee(source, count)[1], source, count, 0, None, *range(5, 5 + count)


def _of_itertools() -> Iterator[Layout]:
    yield quirks.Count(
        "count",
        "size number, object? long_number, object step",
        lambda: (itertools.count(_HUGE, 3), sys.maxsize, _HUGE, 3),
    )
    yield Layout("repeat", "object item, size left", lambda: (itertools.repeat(None, 3), None, 3))
    for first in 0, -1:  # which changed within 3.14
        sample = _reading(functools.partial(_cycle, first))
        yield quirks.Cycle("cycle", "iterator? source, list seen, size index, [int unpickled]", sample)
    yield Layout("chain", "iterator? sources, iterator? source", _reading(_chain))
    yield Layout(
        "islice",
        "iterator? source, size next, size stop, size step, size count",
        _reading(lambda source: (_after(1, itertools.islice(source, 1, 9, 4)), source, 5, 9, 4, 2)),
    )
    yield Layout(
        "accumulate",
        "maybe total, iterator source, object? function, object initial, [unsaved module]",
        _reading(_accumulate),
    )
    yield Layout("compress", "iterator source, iterator selectors", _reading(_compress))
    yield _applying(itertools.dropwhile, ", long started")
    yield _applying(itertools.takewhile, ", long stopped")
    yield _applying(itertools.filterfalse, "")
    yield _applying(itertools.starmap, "")
    yield quirks.ZipLongest(
        "zip_longest", "size size, size active, array sources, unsaved result, object filler", _zip_longest
    )
    yield Layout(
        "pairwise",
        "iterator? source, maybe last, [unsaved result]",
        _reading(lambda source: (_after(1, itertools.pairwise(source)), source, (6,))),
    )
    if sys.version_info >= (3, 12):
        strict = {"strict": True} if _MINOR >= 13 else {}
        sample = _reading(lambda source: (itertools.batched(source, 3, **strict), source, 3, len(strict)))
        yield quirks.Batched("batched", "iterator? source, size size, [bool strict]", sample)
    groupby = quirks.GroupBy(
        "groupby",
        "iterator source, object function, maybe wanted, maybe key, maybe item, size group, [unsaved module]",
        _reading(_groupby),
    )
    yield groupby
    yield quirks.Group("group", "object groupby, object key", _reading(_group), groupby)
    block = quirks.TeeBlock("tee block", "iterator source, int count, int running, object? next", _reading(_tee_block))
    yield block
    yield quirks.Tee("tee", "object block, int index, unsaved weak, [unsaved module]", _reading(_tee), block)


def _product(size: int = 2) -> Values:
    return _after(1, itertools.product("a", repeat=size)), (("a",),) * size, ("a",) * size, 0, *[0] * size


def _combinations(size: int = 2) -> Values:
    pool = tuple(range(size + 1))
    return _after(1, itertools.combinations(pool, size)), pool, pool[:size], size, 0, *range(size)


def _with_replacement(size: int = 2) -> Values:
    return _after(1, itertools.combinations_with_replacement("a", size)), ("a",), ("a",) * size, size, 0, *[0] * size


def _permutations(size: int = 3, chosen: int = 2) -> Values:
    pool = tuple(range(size))
    return itertools.permutations(pool, chosen), pool, None, chosen, 0, *pool, *range(size, size - chosen, -1)


def _combinatoric() -> Iterator[Layout]:
    choosing = "tuple pool, array indices, tuple? result, size chosen, int stopped"
    yield quirks.Product("product", "tuple pools, array indices, tuple? result, int stopped", _product)
    yield quirks.Combinations("combinations", choosing, _combinations)
    yield quirks.WithReplacement("combinations_with_replacement", choosing, _with_replacement)
    yield quirks.Permutations(
        "permutations",
        "tuple pool, array indices, array cycles, tuple? result, size chosen, int stopped",
        _permutations,
    )


def _over_dict(aspect: str, backwards: bool) -> Values:
    mapping = dict.fromkeys("abcdefg")
    view = getattr(mapping, aspect)()
    return _after(2, reversed(view) if backwards else iter(view)), mapping, 7, 4 if backwards else 2, 5


def _over_ordered() -> Values:
    mapping = OrderedDict.fromkeys("abc")
    return _after(1, reversed(mapping.values())), 5, mapping, 3, ("b",)


def _over_set() -> Values:
    items = {0, 1, 5}
    return _after(1, iter(items)), items, 3, 2


def _over_deque(start: Callable[[deque[int]], Iterator[int]]) -> Values:
    items = deque(range(5))
    return _after(2, start(items)), items, 5, 3


def _over_containers() -> Iterator[Layout]:
    """For containers.py, which has their plans."""
    for aspect, backwards in itertools.product(("keys", "values", "items"), (False, True)):
        sample = functools.partial(_over_dict, aspect, backwards)
        yield Layout("dict", "object? mapping, size size, size position, unsaved result, size left", sample)
    ordered = "int flags, object? mapping, size size, unsaved changes, maybe key, unsaved result"
    yield Layout("ordered dict", ordered, _over_ordered)
    yield Layout("set", "object? items, size size, unsaved position, size left", _over_set)
    for start in iter, reversed:
        sample = functools.partial(_over_deque, start)
        yield Layout("deque", "unsaved block, unsaved index, object items, size changes, size left", sample)
