"""`Layout`: the plan of an iterator whose C struct is declared."""

from __future__ import annotations

import functools
import gc
import struct
from collections.abc import Callable
from typing import Any

from musik.state.iterators.raw import Struct
from musik.state.plan import Parts, Plan

Values = tuple[Any, ...]
Sample = Callable[..., Values]
Test = Callable[[Any], bool]


def is_iterator(part: object) -> bool:
    return hasattr(type(part), "__next__")


def _is_a(base: type) -> Test:
    """Unlike `isinstance`, it does not believe `__class__`."""
    return lambda part: issubclass(type(part), base)


def _number(code: str) -> tuple[str, Test]:
    limit = 1 << 8 * struct.calcsize(code) - 1
    return code, lambda part: type(part) is int and -limit <= part < limit


# For each sort of field, its code in raw.py and what it may hold.
_SORTS: dict[str, tuple[str, Test]] = {
    "size": _number("q"),
    "long": _number("q" if struct.calcsize("l") == 8 else "i"),
    "int": _number("i"),
    "bool": _number("b"),
    "object": ("O", lambda part: True),
    "maybe": ("M", lambda part: type(part) is tuple and len(part) <= 1),
    "iterator": ("O", is_iterator),
    "iterators": ("O", lambda part: type(part) is tuple and all(map(is_iterator, part))),
    **{base.__name__: ("O", _is_a(base)) for base in (list, tuple, str, bytes, bytearray)},
}


class Layout(Plan):
    """Its head is its name and any sizes that it is made with. Its body is its fields, as `export` gives them.

    A tape must mean the same on every Python, so those are for ever. A rollback has no such need, and goes by `saving`.

    Args:
        name: The name of this kind of iterator in a checkpoint.
        declaration: The fields in order, each a sort and a name. With `?` after its sort a reference may be NULL, which
            shows as None. One that is `unsaved` is scratch or never changes, and an `array` is the address of more. A
            last field in brackets is one that some versions lack, and counts as 0 in those.
        sample: Given the sizes, if any, it returns a new iterator and then what its fields hold: `...` for one that
            cannot be known. Such an iterator proves the declaration, and stands in for a copy until that is filled.
    """

    word = "iterator"
    more_bytes = 0  # after the last field

    def __init__(self, name: str, declaration: str, sample: Sample) -> None:
        Plan.__init__(self)
        self.name, self.declaration, self.sample = name, declaration, sample
        self.type = type(sample()[0])

    @functools.cached_property
    def fits(self) -> bool:
        """Whether the declaration is true of this interpreter. Nothing else may be used until this has said so."""
        sorts = [field.split()[0] for field in self.declaration.split(", ")]
        last = sorts.pop()
        if self.lay_out([*sorts, last.lstrip("[")]):
            self.lacking: tuple[int, ...] = ()
        elif last.startswith("[") and self.lay_out(sorts):
            self.lacking = () if last == "[unsaved" else (0,)
        else:
            return False
        return self.probe()

    def lay_out(self, sorts: list[str]) -> bool:
        """Place the fields as a C compiler would, if they make up an object of the right size."""
        offset, fields, arrays, tests = object.__basicsize__, [], [], []
        for sort in sorts:
            code, test = _SORTS["size" if sort in ("unsaved", "array") else sort.rstrip("?")]
            width = struct.calcsize(code) if code.islower() else 8
            offset += -offset % width
            if sort == "array":
                arrays.append((offset, code))
            elif sort != "unsaved":
                fields.append((offset, "N" if sort.endswith("?") else code))
                tests.append(test)
            offset += width
        if offset + -offset % 8 + self.more_bytes != self.type.__basicsize__:
            return False
        self.fields, self.tests = fields, tests
        self.struct, self.arrays = Struct(tuple(fields), self.check), Struct(tuple(arrays))
        self.saving = self.for_rollback()
        return True

    def for_rollback(self) -> Plan:
        return self.struct

    def probe(self) -> bool:
        """No reference is followed before it is seen to be the address of an object."""
        thing, *expected = self.sample()
        objects = [*gc.get_referents(thing), *expected]
        references = Struct(tuple([(offset, "q") for offset, code in self.fields if code.isupper()]))
        if not {0, *map(id, objects)}.issuperset(references.read(id(thing))):
            return False
        found = self.struct.read(id(thing)) + self.lacking
        return _agree(found, expected[: len(found)]) and _agree(self.read(thing) + self.lacking, expected)

    def read(self, thing: object) -> Values:
        return self.struct.read(id(thing))

    def write(self, thing: object, values: Values) -> None:
        self.struct.write(id(thing), values)

    def check(self, thing: object, values: Values) -> None:
        """Refuse values with which the iterator could crash the interpreter."""
        sound = len(values) >= len(self.fields) and all(
            test(value) or (value is None and code == "N")
            for (_, code), test, value in zip(self.fields, self.tests, values, strict=False)
        )
        if not (sound and len(values) == self.count(thing, values) and self.allows(thing, values)):
            raise ValueError(f"these are not the parts of a {self.name} iterator")

    def count(self, thing: object, values: Values) -> int:
        return len(self.fields)

    def allows(self, thing: object, values: Values) -> bool:
        """Whether values that are each of the right sort go together."""
        return True

    def sizes(self, values: Values) -> tuple[int, ...]:
        return ()

    def export(self, thing: object, values: Values) -> Parts:
        return values

    def accept(self, thing: object, body: Values) -> Values:
        """The reverse of `export`."""
        return body

    def head(self, thing: object) -> Parts:
        return self.name, *self.sizes(self.struct.read(id(thing)))

    def body(self, thing: object) -> Parts:
        return self.export(thing, self.read(thing) + self.lacking)

    def make(self, head: Values) -> object:
        return self.sample(*head[1:])[0]

    def fill(self, thing: object, body: Parts) -> None:
        values = self.accept(thing, body)
        end = len(values) - len(self.lacking)
        if values[end:] != self.lacking:
            raise TypeError(f"this Python has no such {self.name} iterator as was saved; use the Python that saved it")
        self.check(thing, values[:end])
        self.write(thing, values[:end])


def _agree(found: Values, expected: list[object]) -> bool:
    pairs = zip(found, expected, strict=False)
    return len(found) == len(expected) and all(other is ... or one == other for one, other in pairs)
