"""A hash of a value that is the same in any interpreter, to tell whether two of them have the same setting.

Code counts by its name, and a function by its bytecode too. What cannot be pickled counts by its class alone. A small
value is laid out by its plans, so it may have cycles. A large one streams through pickle, which needs no memory.
"""

from __future__ import annotations

import functools
import io
import pickle
from collections.abc import Iterable
from types import CodeType, FunctionType, ModuleType

from musik.state import definitions, forms, marks, plans, survey
from musik.state.plan import Parts, Plan
from musik.state.tape import Tape, Writer

MOST_PARTS = 20_000  # of a small value
_BYTES_IN_A_PART = 500  # of a buffer, which are hashed in about the time that one object takes
_MOST_BYTES = 1 << 31  # of a large value's pickle that count; parts that are shared go through it again and again


class _TooLarge(Exception):
    pass


def digest(value: object) -> bytes:
    return small_digest(value) or _hashed(_Stream, value)


def small_digest(value: object, most: int = MOST_PARTS) -> bytes | None:
    """None for a value of more than about `most` parts."""
    writer = _Writer(most)
    try:
        writer.write(definitions.function_in(value) or value)
    except _TooLarge:
        return None
    except Exception:
        return _name(type(value)).encode()
    tape = writer.tape()
    return _hashed(_Leaves, (tape.steps, tape.leaves))


def _hashed(kind: type[pickle.Pickler], value: object) -> bytes:
    sink = _Hash()
    pickler = kind(sink, 5)
    pickler.fast = True  # no memo, for one interpreter may share a string where another has two
    try:
        pickler.dump(value)
    except Exception as error:  # what came before a cycle, or the limit, still counts
        sink.hash.update(type(error).__name__.encode())
    return sink.hash.digest()


class _Hash:
    def __init__(self) -> None:
        import hashlib  # which a run on one rank does without

        self.hash, self.size = hashlib.sha256(), 0

    def write(self, data: bytes | pickle.PickleBuffer) -> None:
        raw = data.raw() if isinstance(data, pickle.PickleBuffer) else memoryview(data)
        self.hash.update(raw)
        self.size += raw.nbytes
        if self.size > _MOST_BYTES:
            raise _TooLarge


def _is_sealed(thing: object) -> bool:
    """Whether it is a file, a mock, which invents parts without end, or a generator that all programs seed anew."""
    if marks.is_generator(thing):
        return any(thing is shared for shared in marks.shared_generators().values())
    return issubclass(type(thing), io.IOBase) or is_mock(thing) or type(thing).__name__ == "memmap"


def is_mock(thing: object) -> bool:
    return type(thing).__module__ == "unittest.mock"


class _Writer(Writer):
    def __init__(self, most: int) -> None:
        super().__init__((), True, None)
        self.left = most

    def plan_for(self, thing: object) -> Plan | None:
        plan = plans.plan_for(thing)
        self.left -= 1 + (plan.size(thing, True) // _BYTES_IN_A_PART if plan.opaque else 0)
        if hasattr(type(thing), "__array_interface__") and plan.hooked:
            self.left -= thing.nbytes // _BYTES_IN_A_PART  # type: ignore[attr-defined]
        if isinstance(plan, forms.Container | forms.Tuple):
            self.left -= forms.c_base(type(thing)).__len__(thing)
        if self.left < 0:
            raise _TooLarge
        if plan.atom or _is_sealed(thing):
            return None
        special = _needs_tolerance(thing, plan) or type(plan) in (forms.Set, forms.FrozenSet)
        return _Tolerant(plan) if special else plan


def _needs_tolerance(thing: object, plan: Plan) -> bool:
    return plan.hooked or type(thing) is Tape or type(plan) is forms.Instance


class _Tolerant(Plan):
    """Takes a set in a fixed order and an object without its caches, and leaves whole what will not be pickled."""

    word = "tolerant"

    def __init__(self, plan: Plan) -> None:
        super().__init__(None)
        self.plan, self.hooked = plan, plan.hooked

    def take(self, thing: Iterable[object]) -> tuple[Parts, Parts] | None:  # type: ignore[override]
        kind = type(thing)
        if isinstance(thing, Tape) and not thing.brought:  # it has its sets in the order of one interpreter
            return (kind,), (thing.open(()),)
        if type(self.plan) is forms.Instance:
            body = self.plan.body(thing)
            kept = [at for at in range(0, len(body), 2) if not is_cache(kind, str(body[at]))]
            return (kind,), tuple(part for at in kept for part in body[at : at + 2])
        if not self.hooked:
            return (kind,), _in_order(thing)
        try:
            return self.plan.take(thing)
        except Exception:
            return None


@functools.lru_cache(maxsize=4096)
def is_cache(kind: type, name: object) -> bool:
    """Whether an attribute only keeps what can be worked out again."""
    if not isinstance(name, str):
        return False
    known = name.endswith("cache__") or (kind.__name__, name) == ("vectorize", "_ufunc")  # NetworkX's, and NumPy's
    return known or isinstance(getattr(kind, name, None), functools.cached_property)


def _in_order(items: Iterable[object]) -> Parts:
    return tuple(sorted(items, key=lambda item: repr(item if type(item) in survey.SCALARS else small_digest(item, 32))))


class _Leaves(pickle.Pickler):
    def reducer_override(self, thing: object) -> object:  # type: ignore[override]
        if thing is str:
            return NotImplemented
        if isinstance(thing, Plan):
            return str, (thing.word, thing.kind)
        if type(thing) is FunctionType and not definitions.is_installed(str(thing.__globals__.get("__name__"))):
            return str, (_name(thing), thing.__code__)
        if type(thing) is FunctionType:
            return str, (_name(thing), sorted(map(_name, definitions.overloads(thing))))
        if isinstance(thing, definitions.Source):
            return str, (thing.code,)
        if type(thing) is CodeType:
            constants = [sorted(part, key=repr) if type(part) is frozenset else part for part in thing.co_consts]
            return str, (thing.co_code, thing.co_names, constants)
        if issubclass(type(thing), type | ModuleType):
            return str, (_name(thing),)
        if type(thing).__name__ == "memmap":
            return str, tuple(str(getattr(thing, name, None)) for name in ("filename", "offset", "shape", "dtype"))
        plan = plans.plan_for(thing)
        if plan.atom or (plan.opaque and not _is_sealed(thing)) or type(thing) is pickle.PickleBuffer:
            return NotImplemented
        return self.whole(thing, plan)

    def whole(self, thing: object, plan: Plan) -> object:
        return str, (_name(type(thing)), None if _is_sealed(thing) else getattr(thing, "__qualname__", None))


class _Stream(_Leaves):
    def persistent_id(self, thing: object) -> object:
        return _in_order(thing) if type(thing) is set or type(thing) is frozenset else None

    def whole(self, thing: object, plan: Plan) -> object:
        plan = _Tolerant(plan) if _needs_tolerance(thing, plan) else plan
        taken = None if _is_sealed(thing) else plan.take(thing)
        return super().whole(thing, plan) if taken is None else (str, taken)


def _name(code: object) -> str:
    module = code.__name__ if isinstance(code, ModuleType) else code.__module__
    return f"{'__main__' if module in definitions.SCRIPT else module}:{getattr(code, '__qualname__', '')}"
