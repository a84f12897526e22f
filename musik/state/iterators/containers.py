"""The plans of iterators over dicts, sets and deques.

They point into storage that a rollback lays out anew, so they are hooked: each is made again, after its container, from
how many items it has left. One whose container has changed under it is *spoilt*. That does no harm until it is
advanced, so it too is saved, and fails only then.
"""

from __future__ import annotations

import itertools
from collections import OrderedDict, deque
from collections.abc import Iterator
from typing import Any

from musik.state import internals
from musik.state.iterators import known
from musik.state.plan import Parts, Plan, enter

_SPOILT = -1  # in place of how many are left
_BACKWARDS = type(reversed(deque[object]()))
_DICT_KINDS = {
    type(start(getattr({}, aspect)())): (aspect, start is reversed)
    for aspect in ("keys", "values", "items")
    for start in (iter, reversed)
}
_ORDERED_ASPECTS = {2: "keys", 4: "values", 6: "items"}  # by its flags, whose lowest bit is for backwards


def _skipping(count: int, iterator: Iterator[object]) -> Iterator[object]:
    next(itertools.islice(iterator, count, count), None)
    return iterator


def _remaining(iterator: Any) -> list[object] | None:
    """None if it is spoilt."""
    try:
        return list(iterator.__reduce__()[1][0])
    except RuntimeError:
        return None


class DictIterator(Plan):
    """Its head is the dict, its size, what is being run over and in which direction, and how many are left.

    If the dict has changed under it, there follow the size and the number left that it still expects.
    """

    word = "dict iterator"
    flags = ("hooked",)

    def head(self, thing: object) -> Parts:
        layout = known.of(thing)
        if type(thing) not in _DICT_KINDS:
            return self.of_ordered(thing, *layout.read(thing)[:2])
        (mapping, expected, position, left), (aspect, backwards) = layout.read(thing), _DICT_KINDS[type(thing)]
        if mapping is None:
            return {}, 0, aspect, backwards, 0
        size, scout = dict.__len__(mapping), reversed(dict.keys(mapping)) if backwards else iter(dict.keys(mapping))
        layout = known.of(scout)
        layout.write(scout, (mapping, size, min(position, layout.read(scout)[2]) if backwards else position, size))
        ahead = len(list(scout))  # deletions leave gaps, so the position does not tell
        return mapping, size, aspect, backwards, ahead, *(() if (expected, left) == (size, ahead) else (expected, left))

    def of_ordered(self, thing: object, flags: int, mapping: OrderedDict[object, object]) -> Parts:
        way, remaining = (_ORDERED_ASPECTS[flags & 6], bool(flags & 1)), _remaining(thing)
        if remaining:
            return mapping, dict.__len__(mapping), *way, len(remaining)
        return OrderedDict(), 0, *way, _SPOILT if remaining is None else 0

    def make(self, head: tuple[Any, ...]) -> object:
        mapping, size, aspect, backwards, ahead, *expected = head
        if ahead == _SPOILT:
            mapping = OrderedDict(spoilt=True)
        view = internals.view_of(mapping, aspect)
        iterator = reversed(view) if backwards else iter(view)
        if ahead == _SPOILT:
            mapping["spoilt", "further"] = True
            return iterator
        filled = dict.__len__(mapping) == size
        if filled and not expected:
            return _skipping(size - ahead, iterator)
        expected_size, left = expected or (size, ahead)
        if type(iterator) not in _DICT_KINDS or not (filled or (0 <= ahead <= size and not expected)):
            raise TypeError(f"an iterator over a {type(mapping).__name__} is held within it; run over a list of it")
        layout = known.of(iterator)
        if filled:
            position = layout.read(_skipping(size - ahead, iterator))[2]
        else:  # the dict leads back to the iterator, and will be filled without gaps
            position = ahead - 1 if backwards else size - ahead
        layout.fill(iterator, (mapping, expected_size, position, left))
        return iterator


class SetIterator(Plan):
    """A set that is made again may have another order. So this becomes an iterator over the items that are left.

    Its head is whether it is spoilt, and then those.
    """

    word = "set iterator"
    flags = ("hooked",)

    def head(self, thing: object) -> Parts:
        remaining = _remaining(thing)
        return remaining is None, *(remaining or ())

    def make(self, head: Parts) -> object:
        if not head[0]:
            return iter(head[1:])
        items = {0}
        iterator = iter(items)
        items.clear()
        return iterator


class DequeIterator(Plan):
    """Its head is the deque, its size, whether it runs backwards, and how many are left."""

    word = "deque iterator"
    flags = ("hooked",)

    def head(self, thing: object) -> Parts:
        (items, changes, left), backwards = known.of(thing).read(thing), type(thing) is _BACKWARDS
        fresh = deque.__iter__(items)
        _, latest, size = known.of(fresh).read(fresh)
        if changes == latest:
            return items, size, backwards, left
        return deque(), 0, backwards, 0 if backwards and not left else _SPOILT

    def make(self, head: tuple[deque[object], int, bool, int]) -> object:
        items, size, backwards, left = head
        if left == _SPOILT:
            items = deque([None])
        elif deque.__len__(items) != size:
            raise TypeError("an iterator over a deque is held within it; run over a list of it")
        iterator = deque.__reversed__(items) if backwards else deque.__iter__(items)
        if left != _SPOILT:
            return _skipping(size - left, iterator)
        items.append(None)
        return iterator


enter(DictIterator, SetIterator, DequeIterator)
PLANS: dict[str, type[Plan]] = {  # by the name of a layout
    "dict": DictIterator,
    "ordered dict": DictIterator,
    "set": SetIterator,
    "deque": DequeIterator,
}
