"""The plans of what has contents that are no objects: arrays, generators of random numbers, tracked containers."""

from __future__ import annotations

import array
import sys
from collections.abc import Iterable, Sized
from random import Random
from typing import TYPE_CHECKING, Any, Protocol

from musik.state.plan import Parts, Plan, enter

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

Shape = tuple[int, ...]


class KeepsLog(Sized, Protocol):
    def kernel_mark(self, whole: bool) -> object: ...
    def kernel_rewind(self, token: object) -> None: ...


class Opaque(Plan):
    """Pickle takes such an object as it is."""

    flags = ("opaque", "memory")


class Bytes(Opaque):
    """A `bytearray` or an `array.array`."""

    def clone(self, thing: bytearray) -> object:
        return thing[:]

    def rewind(self, thing: bytearray, token: bytearray) -> None:
        thing[:] = token

    def holds(self, thing: bytearray, token: bytearray) -> bool:
        return getattr(thing, "typecode", "") == getattr(token, "typecode", "") and bytes(thing) == bytes(token)

    def size(self, thing: bytearray, whole: bool) -> int:
        return len(thing) * int(getattr(thing, "itemsize", 1))


class NumberArray(Opaque):
    """A NumPy array that holds no objects."""

    def clone(self, thing: NDArray[np.generic]) -> object:
        twin, flags = thing.copy("A"), thing.flags
        if not flags.writeable and flags.forc:  # as pickle has it
            twin.flags.writeable = False
        return twin

    def mark(self, thing: NDArray[np.generic], whole: bool) -> object:
        return thing.copy() if thing.flags.writeable else thing

    def rewind(self, thing: NDArray[np.generic], token: NDArray[np.generic]) -> None:
        if token is not thing:
            _reshape(thing, token.shape)
            thing[...] = token

    def holds(self, thing: NDArray[np.generic], token: NDArray[np.generic]) -> bool:
        return bool(thing.shape == token.shape and thing.dtype == token.dtype and thing.tobytes() == token.tobytes())

    def size(self, thing: NDArray[np.generic], whole: bool) -> int:
        return int(thing.nbytes)


class RandomGenerator(Opaque):
    """A `random.Random`."""

    def clone(self, thing: Random) -> object:
        twin = Random.__new__(Random)
        twin.setstate(thing.getstate())
        return twin

    def mark(self, thing: Random, whole: bool) -> object:
        return thing.getstate()

    def rewind(self, thing: Random, token: Parts) -> None:
        thing.setstate(token)

    def holds(self, thing: Random, token: Parts) -> bool:
        return bool(thing.getstate() == token)

    def size(self, thing: Random, whole: bool) -> int:
        return 2500


class Logged(Opaque):
    """For the rollback of a container that keeps a log of its own."""

    def mark(self, thing: KeepsLog, whole: bool) -> object:
        return thing.kernel_mark(whole)

    def rewind(self, thing: KeepsLog, token: object) -> None:
        thing.kernel_rewind(token)

    def size(self, thing: KeepsLog, whole: bool) -> int:
        return 16 * len(thing) if whole else 0


class ObjectArray(Plan):
    """A NumPy array of objects. Its body is its shape, and then its items."""

    word = "object array"
    flags = ("memory",)

    def head(self, thing: NDArray[np.object_]) -> Parts:
        return type(thing), thing.shape

    def body(self, thing: NDArray[np.object_]) -> Parts:
        return (thing.shape, *thing.flat)

    def make(self, head: tuple[type, Shape]) -> object:
        return head[0](head[1], object)

    def fill(self, thing: NDArray[np.object_], body: tuple[Shape, *Parts]) -> None:
        if thing.flags.writeable:
            _reshape(thing, body[0])
            thing[...] = sys.modules["numpy"].fromiter(body[1:], object, len(body) - 1).reshape(body[0])


def _reshape(thing: NDArray[np.generic], shape: Shape) -> None:
    if thing.shape != shape:
        thing.resize(shape, refcheck=False)


def view_among(things: Iterable[object]) -> object:
    """An array that shares memory with another of these things, or None. A copy would part the two."""
    numpy = sys.modules.get("numpy")
    if numpy is None:
        return None
    kinds = numpy.ndarray, numpy.void, bytearray, array.array
    owners: dict[int, list[NDArray[np.generic]]] = {}
    memory: list[Any] = [thing for thing in things if isinstance(thing, kinds)]
    for thing in sorted(memory, key=lambda thing: getattr(thing, "base", None) is not None):
        root = thing
        while (base := root.obj if type(root) is memoryview else getattr(root, "base", None)) is not None:
            root = base
        for other in owners.setdefault(id(root), []):
            if not hasattr(other, "flags"):  # a plain buffer
                return thing
            if (thing.flags.writeable or other.flags.writeable) and numpy.may_share_memory(thing, other):
                return thing
        owners[id(root)].append(thing)
    return None


enter(ObjectArray)
