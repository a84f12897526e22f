"""Which plan each class gets. It is worked out once, when the first of its objects is met."""

from __future__ import annotations

import abc
import array
import copyreg
import enum
import functools
import operator
import sys
import types
from collections import Counter, OrderedDict, defaultdict, deque
from collections.abc import Callable
from random import Random
from typing import TYPE_CHECKING, Any

from musik.state import buffers, definitions, forms, identities, internals, iterators
from musik.state.frames import form as frames
from musik.state.frames.routine import Routine
from musik.state.plan import Parts, Plan, recalled

if TYPE_CHECKING:
    from datetime import datetime, time

    import numpy as np
    from numpy.typing import NDArray

_ATOMS = {
    *[f"builtins.{name}" for name in ("NoneType", "bool", "int", "float", "complex", "str", "bytes", "range")],
    *("builtins.ellipsis", "builtins.NotImplementedType", "decimal.Decimal", "fractions.Fraction", "re.Pattern"),
    *("datetime.date", "datetime.timedelta", "datetime.timezone", "zoneinfo.ZoneInfo", "uuid.UUID"),
}
_NUMPY_ATOMS = {f"numpy.{name}" for name in ("number", "bool", "bool_", "character", "datetime64", "dtype")}
_CONTAINERS: dict[type, type[forms.Instance]] = {
    object: forms.Instance,
    types.SimpleNamespace: forms.Instance,
    list: forms.List,
    deque: forms.Deque,
    set: forms.Set,
    dict: forms.Dict,
    defaultdict: forms.Dict,
    OrderedDict: forms.Ordered,
}
_C_METHODS = types.MethodDescriptorType | types.WrapperDescriptorType  # unbound, as a call half made has them
_BACK_DOORS = {"__setattr__", "__delattr__", "__dict__", "vars"}  # by which a frozen dataclass can change
_BUILDERS = ("__init__", "__post_init__", "__setstate__", "__setattr__", "__delattr__")  # which may use those
_MAKING_HOOKS = "__new__ __getnewargs__ __getnewargs_ex__"
_TAKING_HOOKS = "__reduce_ex__ __reduce__ __getstate__"

_registered: dict[type, Callable[[type], Plan]] = {}
_plans: identities.IdentityMap[Plan] = identities.empty()


def plan_for(thing: object) -> Plan:
    plan = _plans.get(type(thing))
    if plan is None:
        plan = _work_out(type(thing))
        _plans.put(type(thing), plan)
    return plan.choose(thing) if plan.varies else plan


def register(kind: type, form: Callable[[type], Plan]) -> None:
    """Say how the plan of one of musik's own classes is made."""
    _registered[kind] = form


def forget() -> None:
    """Let go of all classes, which may have changed or be out of use."""
    global _plans
    _plans = identities.empty()
    recalled.clear()


class Either(Plan):
    """For a class whose objects differ: `pick` gives the place of each one's plan among the `choices`."""

    def __init__(self, pick: Callable[[Any], int], *choices: Plan) -> None:
        Plan.__init__(self)
        self.varies, self.pick, self.choices = True, pick, choices

    def choose(self, thing: object) -> Plan:
        return self.choices[self.pick(thing)]


class Members(Plan):
    """For the rollback of an object of which only these attributes change."""

    def __init__(self, names: tuple[str, ...]) -> None:
        Plan.__init__(self)
        self.names = names

    def body(self, thing: object) -> Parts:
        return tuple([getattr(thing, name) for name in self.names])

    def fill(self, thing: object, body: Parts) -> None:
        for name, value in zip(self.names, body, strict=True):
            setattr(thing, name, value)


def reduced(kind: type, saving: Plan) -> Plan:
    """A plan that copies an object as pickle would, and yet rolls it back in place."""
    plan = forms.Reduced(kind)
    plan.saving = saving
    return plan


def _work_out(kind: type) -> Plan:
    name = _name(kind)
    if kind in _registered:
        return _registered[kind](kind)
    if issubclass(kind, Plan):
        return forms.Atom()
    if issubclass(kind, type | types.ModuleType | types.CodeType | definitions.Source | Routine | _C_METHODS):
        return forms.Code()
    if name in _ATOMS or issubclass(kind, enum.Enum):
        return forms.Atom(kind)
    if name.startswith("numpy.") and not _NUMPY_ATOMS.isdisjoint(map(_name, kind.__mro__)):
        return forms.Atom(kind)
    if name in ("datetime.datetime", "datetime.time"):
        return Either(_has_plain_zone, forms.Reduced(kind), forms.Atom(kind))
    if name == "numpy.ndarray":
        return Either(_array_choice, buffers.NumberArray(), buffers.ObjectArray(), forms.Reduced(kind))
    if name in ("numpy.void", "numpy.record"):
        return _StructuredScalar(kind)
    if kind is bytearray or kind is array.array:
        return buffers.Bytes()
    if name == "_abc._abc_data":
        return _AbstractCache(kind)
    if kind is Random:
        return buffers.RandomGenerator()
    if "unittest.mock.MagicMixin" in map(_name, kind.__mro__):
        return _MagicMock(kind)
    if hasattr(kind, "kernel_mark"):
        return reduced(kind, buffers.Logged())
    if hasattr(kind, "kernel_noted"):
        return reduced(kind, _Noted())
    return frames.plan_for(kind) or _of_internal(kind) or _of_class(kind)


def _name(kind: type) -> str:
    return f"{kind.__module__}.{kind.__name__}"


def _has_plain_zone(moment: datetime | time) -> bool:
    return plan_for(moment.tzinfo).atom


def _array_choice(cells: NDArray[np.generic]) -> int:
    return 0 if not cells.dtype.hasobject else 1 if cells.dtype.kind == "O" else 2


def _is_unbound(function: types.BuiltinFunctionType) -> bool:
    return function.__self__ is None or isinstance(function.__self__, types.ModuleType)


def _of_internal(kind: type) -> Plan | None:
    if kind is types.FunctionType:
        return Either(definitions.is_definition, internals.Closure(None), forms.Code())
    if kind is types.MethodType or kind is types.MethodWrapperType:
        return forms.Bound()
    if issubclass(kind, types.BuiltinFunctionType):
        return Either(_is_unbound, forms.Bound(), forms.Code())
    if kind is types.CellType:
        return internals.Cell()
    if kind in internals.VIEWS:
        return internals.View()
    return forms.FrozenSet(kind) if kind is frozenset else iterators.plan_of(kind)


def _of_class(kind: type) -> Plan:
    base = forms.c_base(kind)
    usual = Counter if issubclass(kind, Counter) else base
    takes_apart = kind in copyreg.dispatch_table or forms.overrides(kind, usual, _TAKING_HOOKS)
    makes = forms.overrides(kind, base, _MAKING_HOOKS)
    if issubclass(kind, tuple) and not kind.__dictoffset__:
        plain = base is tuple and not takes_apart and (not makes or _is_named_tuple(kind))
        return forms.Tuple(kind) if plain else _HookedTuple(kind)
    if kind is object:  # a marker: it has nothing to roll back, and a copy of it is another
        return reduced(kind, forms.Atom())
    if issubclass(kind, BaseException) and not (takes_apart or forms.overrides(kind, base, "__setstate__")):
        return _of_exception(kind, base, makes)
    if takes_apart or base not in _CONTAINERS:
        return forms.Reduced(kind)
    plan = _CONTAINERS[base](kind)
    frozen = _is_frozen(kind)
    sets_slots = plan.fields and not frozen and not hasattr(kind, "__setstate__")  # as pickle would, by `setattr`
    if makes or plan.restates or (sets_slots and forms.overrides(kind, base, "__setattr__")):
        plan.restates = False
        return reduced(kind, plan)
    plan.shares = frozen and base is object and _is_value(kind)
    return plan


def _of_exception(kind: type[BaseException], base: type, makes: bool) -> Plan:
    """It is rolled back in place, so it keeps its cause and its traceback."""
    saving = forms.Instance(kind)
    slots = tuple([slot for slot in saving.fields if slot not in forms.slots_of(base)])
    saving.fields = (vars(BaseException)["args"], *slots)
    plain = (base.__basicsize__ == BaseException.__basicsize__ or issubclass(base, OSError)) and not (slots or makes)
    plan = _Raised(kind) if plain and type(kind.__init__) is types.FunctionType else forms.Reduced(kind)
    plan.saving = saving
    return plan


def _is_named_tuple(kind: type) -> bool:
    """Whether it is made as `namedtuple` wrote."""
    for base in kind.__mro__:
        if "_fields" in vars(base) and "_make" in vars(base):
            return not forms.overrides(kind, base, _MAKING_HOOKS)
    return False


def _is_frozen(kind: type) -> bool:
    return bool(getattr(vars(kind).get("__dataclass_params__"), "frozen", False))


def _is_value(kind: type[object]) -> bool:
    """Whether a frozen dataclass is compared by its fields, and has no way of its own to change them."""
    for base in kind.__mro__:
        for name, member in vars(base).items():
            if isinstance(member, functools.cached_property):
                return False
            function = definitions.function_in(member)
            if function is not None and name not in _BUILDERS:
                for code in definitions.nested(function.__code__):
                    if not _BACK_DOORS.isdisjoint(code.co_names):
                        return False
    return kind.__eq__ is not object.__eq__


class _Noted(Plan):
    """For the rollback of an object that the kernel sees to, as its class says by having `kernel_noted`."""

    flags = ("fixed", "noted")


class _HookedTuple(forms.Reduced):
    """A tuple that is made in its own way. It is shared like any other once its pickle is seen to load."""

    def __init__(self, kind: type) -> None:
        forms.Reduced.__init__(self, kind)
        self.saving, self.vetted = forms.Tuple(kind), False

    def vet(self, thing: object) -> None:
        self.vetted = True
        self.shares = definitions.comes_back(thing)


class _Raised(forms.Reduced):
    """An exception that is made without its `__init__`, which pickle would call with `args` whatever it takes."""

    def take(self, thing: Any) -> tuple[Parts, Parts] | None:
        names = ("args", "errno", "strerror", "filename", "filename2") if isinstance(thing, OSError) else ()
        state = {name: value for name in names if (value := getattr(thing, name)) is not None} | vars(thing)
        return (copyreg.__newobj__, type(thing), *thing.args), (state, None, 0)  # type: ignore[attr-defined]


class _AbstractCache(forms.Reduced):
    """What `functools.wraps` takes from an abstract class, such as SimPy's `Request`, and nothing then reads."""

    def __init__(self, kind: type) -> None:
        forms.Reduced.__init__(self, kind)
        self.saving = forms.Atom()

    def take(self, thing: object) -> tuple[Parts, Parts] | None:
        return (getattr, abc.ABC, "_abc_impl"), ()


class _MagicMock(forms.Reduced):
    def __init__(self, kind: type) -> None:
        forms.Reduced.__init__(self, kind)
        self.saving = forms.Atom()

    def take(self, thing: object) -> tuple[Parts, Parts] | None:
        raise TypeError("a MagicMock makes new parts as it is copied; use a plain function or object")


class _StructuredScalar(forms.Reduced):
    """A structured NumPy scalar. One from NumPy's own pickle would ignore assignments."""

    def take(self, thing: object) -> tuple[Parts, Parts] | None:
        return (operator.getitem, sys.modules["numpy"].array(thing).copy(), ()), ()
