"""The iterators whose fields depend on each other, differ between versions of Python, or lie outside their struct."""

from __future__ import annotations

import array
import functools
import itertools
import sys

from musik.state.iterators.layout import Layout, Sample, Values, is_iterator
from musik.state.iterators.raw import Struct
from musik.state.plan import Parts, Plan

_LONG = sys.maxsize  # in place of a number, says that another field has it as an object
_TEE_BLOCK = 57


class Indexing(Layout):
    """Over a sequence. Versions show the end by the index, by the sequence or by both, so a tape has both: -1, None."""

    def allows(self, thing: object, values: Values) -> bool:
        return bool(values[1] is None or values[0] >= 0 or self.name.startswith("reversed"))

    def export(self, thing: object, values: Values) -> Parts:
        return (-1, None) if values[0] < 0 or values[1] is None else values[:2]

    def accept(self, thing: object, body: Values) -> Values:
        index, items = body
        return -1 if items is None else index, items


class OverAscii(Indexing):
    def allows(self, thing: object, values: Values) -> bool:
        return super().allows(thing, values) and (values[1] is None or type(str.__iter__(values[1])) is self.type)


class OverArray(Indexing):
    """It keeps the address of the C function that reads its type of item."""

    def reader(self, items: array.array[int]) -> int:
        return int(self.read(array.array.__iter__(items))[2])

    def allows(self, thing: object, values: Values) -> bool:
        return super().allows(thing, values) and (values[1] is None or values[2] == self.reader(values[1]))

    def accept(self, thing: object, body: Values) -> Values:
        return *super().accept(thing, body), 0 if body[1] is None else self.reader(body[1])


class OverRange(Layout):
    """On a tape it is the range that is left, as its head."""

    def for_rollback(self) -> Plan:
        """Only the fields that change, since each costs a new int. No number in them can do harm."""
        return Struct(tuple(self.fields[:1] if len(self.fields) == 4 else self.fields[::2]))

    def head(self, thing: object) -> Parts:
        index, start, step, length = (0, *self.read(thing))[-4:]  # since 3.12 the start moves instead
        return self.name, range(start + index * step, start + length * step, step) if index < length else range(0)

    def body(self, thing: object) -> Parts:
        return ()

    def make(self, head: Values) -> object:
        return range.__iter__(head[1])


class Calling(Layout):
    def allows(self, thing: object, values: Values) -> bool:
        return values[0] is None or len(values[1]) == 1


def _is_short(number: object) -> bool:
    return type(number) is int and -_LONG <= number < _LONG


class Enumerate(Layout):
    """On a tape: the next number, and the source."""

    def export(self, thing: object, values: Values) -> Parts:
        short, source, long = values
        return short if long is None else long, source

    def accept(self, thing: object, body: Values) -> Values:
        number, source = body
        return (number, source, None) if _is_short(number) else (_LONG, source, number)


class Count(Layout):
    """On a tape: the next number, and the step."""

    def export(self, thing: object, values: Values) -> Parts:
        short, long, step = values
        return short if long is None else long, step

    def accept(self, thing: object, body: Values) -> Values:
        number, step = body
        return (number, None, step) if _is_short(number) and _is_short(step) and step == 1 else (_LONG, number, step)


class Zip(Layout):
    def sizes(self, values: Values) -> tuple[int, ...]:
        return (len(values[0]),)

    def allows(self, thing: object, values: Values) -> bool:
        return self.sizes(values) == self.sizes(self.read(thing))


class Batched(Layout):
    """Versions show the end by the source, by the size or by both, so a tape has both: None, -1."""

    def allows(self, thing: object, values: Values) -> bool:
        return bool(values[0] is None or values[1] > 0)

    def export(self, thing: object, values: Values) -> Parts:
        return (None, -1, 0) if values[0] is None or values[1] < 0 else values

    def accept(self, thing: object, body: Values) -> Values:
        source, size, strict = body
        return source, -1 if source is None else size, strict


class Cycle(Layout):
    """On its first lap its index is `first`, which a tape has as 0."""

    def __init__(self, name: str, declaration: str, sample: Sample) -> None:
        super().__init__(name, declaration, sample)
        self.first = sample()[3]

    def allows(self, thing: object, values: Values) -> bool:
        source, seen, index = values[:3]
        return bool(index == self.first if source is not None else 0 <= index < max(1, list.__len__(seen)))

    def export(self, thing: object, values: Values) -> Parts:
        source, seen, index, unpickled = values
        return (None, seen, index, 0) if source is None else (source, seen, 0, unpickled)

    def accept(self, thing: object, body: Values) -> Values:
        source, seen, index, unpickled = body
        return source, seen, index if source is None else self.first, unpickled


class GroupBy(Layout):
    """It knows its current group by address alone, and that may be gone. On a tape it is the group that tells."""

    def allows(self, thing: object, values: Values) -> bool:
        return len(values[3]) >= len(values[4])

    def export(self, thing: object, values: Values) -> Parts:
        return values[:-1]

    def accept(self, thing: object, body: Values) -> Values:
        return *body, self.read(thing)[-1]

    def make(self, head: Values) -> object:
        return itertools.groupby(())


class _Dependent(Layout):
    """Its first field is an object of another layout."""

    def __init__(self, name: str, declaration: str, sample: Sample, other: Layout) -> None:
        super().__init__(name, declaration, sample)
        self.other = other

    def probe(self) -> bool:
        return self.other.fits and super().probe()

    def allows(self, thing: object, values: Values) -> bool:
        return issubclass(type(values[0]), self.other.type)


class Group(_Dependent):
    """On a tape: the `groupby`, the key, and whether this is its current group."""

    def export(self, thing: object, values: Values) -> Parts:
        return *values, self.other.read(values[0])[-1] == id(thing)

    def fill(self, thing: object, body: Parts) -> None:
        parent, key, current = body
        super().fill(thing, (parent, key))
        if current:
            self.other.write(parent, (*self.other.read(parent)[:-1], id(thing)))


class Tee(_Dependent):
    def allows(self, thing: object, values: Values) -> bool:
        return super().allows(thing, values) and 0 <= values[1] <= self.other.sizes(self.other.read(values[0]))[0]


@functools.lru_cache(maxsize=256)
def _row(code: str, count: int) -> Struct:
    return Struct(tuple([(8 * place, code) for place in range(count)]))


class _Saving(Plan):
    def __init__(self, layout: Layout) -> None:
        Plan.__init__(self)
        self.layout = layout

    def body(self, thing: object) -> Parts:
        return self.layout.read(thing)

    def mend(self, thing: object, body: Parts) -> bool:
        self.layout.write(thing, body)
        return True

    def fill(self, thing: object, body: Parts) -> None:
        self.layout.check(thing, body)
        self.layout.write(thing, body)


class _Extended(Layout):
    """The items of its arrays follow its fields. `sizes` gives the length of each array."""

    code = "q"  # of an item
    lead = 0  # bytes before the first

    def for_rollback(self) -> Plan:
        return _Saving(self)

    def rows(self, thing: object) -> list[tuple[int, int]]:
        """The address and the length of each array."""
        addresses, sizes = self.arrays.read(id(thing)), self.sizes(self.struct.read(id(thing)))
        return [(address + self.lead, size) for address, size in zip(addresses, sizes, strict=True)]

    def read(self, thing: object) -> Values:
        rows = [_row(self.code, size).read(address) for address, size in self.rows(thing)]
        return sum(rows, self.struct.read(id(thing)))

    def write(self, thing: object, values: Values) -> None:
        old, start = self.read(thing), len(self.fields)
        self.struct.write(id(thing), values[:start])
        for address, size in self.rows(thing):
            _row(self.code, size).write(address, values[start : start + size])
            start += size
        del old  # only now may finalizers run

    def count(self, thing: object, values: Values) -> int:
        return len(self.fields) + sum(self.sizes(values))

    def allows(self, thing: object, values: Values) -> bool:
        return self.sizes(values) == self.sizes(self.struct.read(id(thing)))


class ZipLongest(_Extended):
    """It puts NULL in its tuple for a source that has ended, so that tuple must never be handed out."""

    code, lead = "N", tuple.__basicsize__

    def sizes(self, values: Values) -> tuple[int, ...]:
        return values[:1]

    def allows(self, thing: object, values: Values) -> bool:
        return super().allows(thing, values) and all(part is None or is_iterator(part) for part in values[3:])


class _Choosing(_Extended):
    """Its fields start with its pool and its last result, and end with whether it has stopped.

    It works out each result from the last, in place only if nothing else holds that. A snapshot does.
    """

    def read(self, thing: object) -> Values:
        """A product that stops at once, for an empty pool, leaves NULL in its result. That must not be handed out."""
        values = super().read(thing)
        return (values[0], None, *values[2:]) if values[len(self.fields) - 1] else values

    def bounds(self, values: Values) -> list[range]:
        """Of each number in its arrays."""
        raise NotImplementedError

    def allows(self, thing: object, values: Values) -> bool:
        result, stopped, numbers = values[1], values[len(self.fields) - 1], values[len(self.fields) :]
        if type(values[0]) is not tuple or not super().allows(thing, values):
            return False
        if not all(map(_is_short, numbers)):
            return False
        if result is not None and (type(result) is not tuple or len(result) != self.sizes(values)[-1]):
            return False
        return bool(stopped) or all(map(range.__contains__, self.bounds(values), numbers))


class Product(_Choosing):
    def sizes(self, values: Values) -> tuple[int, ...]:
        return (len(values[0]),)

    def bounds(self, values: Values) -> list[range]:
        return [range(1 if values[1] is None else len(pool)) for pool in values[0]]

    def allows(self, thing: object, values: Values) -> bool:
        return all(type(pool) is tuple for pool in values[0]) and super().allows(thing, values)


class Combinations(_Choosing):
    def sizes(self, values: Values) -> tuple[int, ...]:
        return (values[2],)

    def bounds(self, values: Values) -> list[range]:
        return [range(len(values[0]) - values[2] + place + 1) for place in range(values[2])]


class WithReplacement(Combinations):
    def bounds(self, values: Values) -> list[range]:
        return [range(len(values[0]))] * int(values[2])


class Permutations(_Choosing):
    def sizes(self, values: Values) -> tuple[int, ...]:
        return len(values[0]), values[2]

    def bounds(self, values: Values) -> list[range]:
        size, chosen = self.sizes(values)
        return [range(size)] * size + [range(1, size - place + 1) for place in range(chosen)]


class TeeBlock(_Extended):
    """The items that some copies of a `tee` have yet to read. Its array is its own end, and is set only up to `count`.

    It is made with as many items as it will have, so that a tee which one of them leads to can be checked against it.
    """

    code, more_bytes = "O", 8 * _TEE_BLOCK

    def sizes(self, values: Values) -> tuple[int, ...]:
        return (values[1],)

    def rows(self, thing: object) -> list[tuple[int, int]]:
        return [(id(thing) + self.type.__basicsize__ - self.more_bytes, self.struct.read(id(thing))[1])]

    def write(self, thing: object, values: Values) -> None:
        """A tee outside the state may be beyond the new count, and make the block claim places that it had given up.

        So those are left with a reference to None, of which any number can be spared.
        """
        old, ((address, count),), items = self.read(thing), self.rows(thing), values[len(self.fields) :]
        unset, vacated = max(0, len(items) - count), max(0, count - len(items))
        _row("q", unset).write(address + 8 * count, (0,) * unset)
        _row("O", len(items) + vacated).write(address, items + (None,) * vacated)
        self.struct.write(id(thing), values[: len(self.fields)])
        del old  # only now may finalizers run

    def allows(self, thing: object, values: Values) -> bool:
        _, count, _, following = values[:4]
        linked = following is None or (type(following) is self.type and count == _TEE_BLOCK)
        return linked and 0 <= count <= _TEE_BLOCK
