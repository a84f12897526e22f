"""Marks that show whether an object has changed. Each covers one object and not its parts, and copies little."""

from __future__ import annotations

import functools
import gc
import io
import itertools
import operator
import os
import random
import sys
import zlib
from types import GeneratorType
from typing import Any

from musik.state import definitions, forms, plans, survey
from musik.state.plan import Parts

_MOST_BYTES = 1 << 20  # of a buffer
_MOST_SOURCES = 64  # of an iterator
_GENERATORS = {  # by package and name, of a class or a base
    *(("random", "Random"), ("musik", "Rng"), ("scipy", "QMCEngine")),
    *(("numpy", name) for name in ("RandomState", "Generator", "SeedSequence")),
}


def shared_generators() -> dict[str, object]:
    """Those that the functions of these modules draw from."""
    found: dict[str, object] = {"random": definitions.SHARED_RANDOM}
    if (numpy := sys.modules.get("numpy.random")) is not None and hasattr(numpy, "rand"):
        found["numpy.random"] = numpy.rand.__self__
    return found


def is_generator(thing: object) -> bool:
    """Whether it is a generator of random numbers, other than a process's `rng`."""
    kind: type = type(thing)
    return _generates(kind) and not getattr(thing, "lent", False)


@functools.lru_cache(maxsize=256)
def _generates(kind: type) -> bool:
    return any((str(base.__module__).partition(".")[0], base.__name__) in _GENERATORS for base in kind.__mro__)


def mark(thing: Any) -> Parts | None:
    """None for an object that cannot change, or not visibly."""
    if is_generator(thing):
        return (_position(thing),)
    if hasattr(type(thing), "__next__"):
        return _progress(thing, 3)
    plan = plans.plan_for(thing).saving
    if isinstance(plan, forms.Instance):
        length = survey.length(thing)
        body: tuple[Any, ...] = plan.body(thing) if length <= survey.MOST_PARTS else (length,)
        if body[-1:] and body[-1] is plan:  # a container's attributes go first, so that new items come at the end
            start = len(body) - 2 - max(0, body[-2])
            return body[start:] + body[:start]
        return body
    if plan.opaque and not hasattr(thing, "kernel_mark") and plan.size(thing, True) <= _MOST_BYTES:
        return (zlib.crc32(thing.tobytes() if hasattr(thing, "tobytes") else thing),)
    return None


def same(first: object, second: object) -> bool:
    """Whether two parts of marks are one object, or equal scalars."""
    return first is second or (type(first) in survey.SCALARS and type(first) is type(second) and first == second)


def _position(generator: Any) -> int:
    if isinstance(generator, random.Random):
        return hash(random.Random.getstate(generator)[1])
    if hasattr(generator, "draws"):
        return int(generator.draws)
    if hasattr(generator, "n_children_spawned") or hasattr(generator, "num_generated"):
        return int(getattr(generator, "n_children_spawned", None) or getattr(generator, "num_generated", 0))
    bits = getattr(generator, "bit_generator", None)
    state = generator.get_state(legacy=False) if bits is None else bits.state
    values = [*state["state"].values(), state.get("buffer_pos"), state.get("has_uint32"), state.get("has_gauss")]
    values.append(getattr(getattr(bits, "seed_seq", None), "n_children_spawned", 0))
    return zlib.crc32(b"".join(part.tobytes() if hasattr(part, "tobytes") else repr(part).encode() for part in values))


def _progress(iterator: Any, depth: int) -> Parts:
    """How far an iterator has come, as far as it shows."""
    if isinstance(iterator, io.IOBase):
        try:
            return (os.lseek(iterator.fileno(), 0, os.SEEK_CUR),) if not iterator.writable() else ()
        except (OSError, ValueError):
            return ()
    if type(iterator) is itertools.count:
        return (repr(iterator),)
    parts = gc.get_referents(iterator)
    # The collector opens the tuples too, since those of an iterator may have gaps that only it can step over.
    held = parts + gc.get_referents(*[part for part in parts if type(part) is tuple and len(part) <= _MOST_SOURCES])
    inner = [part for part in held if depth and hasattr(type(part), "__next__")]
    plan = plans.plan_for(iterator)
    fields = plan.saving.body(iterator) if plan.word == "iterator" else (operator.length_hint(iterator),)
    own: list[object] = [
        *(field if type(field) is int else field is None for field in fields),
        *(each for part in inner for each in _progress(part, depth - 1)),
    ]
    if type(iterator) is GeneratorType and iterator.gi_frame is not None:
        own += [iterator.gi_frame.f_lasti, *iterator.gi_frame.f_locals.values()]
    return tuple(own)
