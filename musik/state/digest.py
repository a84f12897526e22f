"""A hash of a value that is the same in any interpreter, to tell whether two of them have the same setting.

Code counts by its name, and a function by its bytecode too. What cannot be pickled counts by its class alone.
"""

from __future__ import annotations

import io
import math
import pickle
from collections.abc import Iterable
from types import CodeType, FunctionType, ModuleType

from musik.state import definitions, forms, plans, survey
from musik.state.plan import Parts, Plan
from musik.state.tape import Writer

_BYTES_IN_A_PART = 500  # of a buffer, which are hashed in about the time that one object takes


class _TooLarge(Exception):
    pass


def digest(value: object, most: float = math.inf) -> bytes | None:
    """None for a value of more than about `most` parts."""
    value, sink = definitions.function_in(value) or value, _Hash()
    try:
        writer = _Writer(most)
        writer.write(value)
        tape = writer.tape()
        sink.write(tape.steps)
        pickler = _Leaves(sink, 5)
        pickler.fast = True  # no memo, for one interpreter may share a string where another has two
        pickler.dump(tape.leaves)
    except _TooLarge:
        return None
    except Exception:
        return _name(type(value)).encode()
    return sink.hash.digest()


class _Hash:
    def __init__(self) -> None:
        import hashlib  # which a run on one rank does without

        self.hash = hashlib.sha256()

    def write(self, data: bytes | pickle.PickleBuffer) -> None:
        self.hash.update(data.raw() if isinstance(data, pickle.PickleBuffer) else data)


class _Writer(Writer):
    def __init__(self, most: float) -> None:
        super().__init__((), True, None)
        self.left = most

    def plan_for(self, thing: object) -> Plan | None:
        plan = plans.plan_for(thing)
        self.left -= 1 + (plan.size(thing, True) // _BYTES_IN_A_PART if plan.opaque else 0)
        if isinstance(plan, forms.Container | forms.Tuple):
            self.left -= forms.c_base(type(thing)).__len__(thing)
        if self.left < 0:
            raise _TooLarge
        if plan.atom or issubclass(type(thing), io.IOBase):
            return None
        return _Tolerant(plan) if plan.hooked or isinstance(plan, forms.Set | forms.FrozenSet) else plan


class _Tolerant(Plan):
    """Takes a set in a fixed order, and leaves whole an object that will not be pickled."""

    word = "tolerant"

    def __init__(self, plan: Plan) -> None:
        super().__init__(None)
        self.plan, self.hooked = plan, plan.hooked

    def take(self, thing: Iterable[object]) -> tuple[Parts, Parts] | None:  # type: ignore[override]
        if not self.hooked:
            return (type(thing),), tuple(sorted(thing, key=_order))
        try:
            return self.plan.take(thing)
        except Exception:
            return None


def _order(item: object) -> str:
    return repr(item) if type(item) in survey.SCALARS else (digest(item, 32) or b"").hex()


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
        if isinstance(thing, type | ModuleType):
            return str, (_name(thing),)
        plan = plans.plan_for(thing)
        if plan.atom or plan.opaque or type(thing) is pickle.PickleBuffer:
            return NotImplemented
        return str, (_name(type(thing)), getattr(thing, "__qualname__", None))


def _name(code: object) -> str:
    module = code.__name__ if isinstance(code, ModuleType) else code.__module__
    return f"{'__main__' if module in definitions.SCRIPT else module}:{getattr(code, '__qualname__', '')}"
