"""Payloads travel by value: one that cannot change goes as it is, and any other as a pickle."""

from __future__ import annotations

import enum
import pickle
from typing import Any

from musik.core.message import Message
from musik.services import flags
from musik.services.events import Handle
from musik.transport import pickling

_DEEPEST = 32  # tuples nested deeper than this are pickled
_MUTABLE, _ATOM, _COMPOUND = range(3)
_ATOM_NAMES = {"decimal.Decimal", "fractions.Fraction", "datetime.date", "datetime.timedelta"}
_natures: dict[type, int] = dict.fromkeys((complex, bytes, range, Handle), _ATOM)


def is_immutable(value: Any) -> bool:
    """Whether a value, and all that it holds, can never change."""
    return _immutable(value, _DEEPEST)


def _immutable(value: Any, depth: int) -> bool:
    kind = type(value)
    if value is None or kind is int or kind is float or kind is str or kind is bool:
        return True
    if kind is not tuple:
        nature = _natures.get(kind)
        if nature is None:
            nature = _nature(kind)
            if nature != _MUTABLE and kind is not frozenset and not _comes_back(value):
                nature = _MUTABLE
            _natures[kind] = nature
        if nature != _COMPOUND:
            return nature == _ATOM
    if depth == 0:
        return False
    for item in value:  # noqa: SIM110  # a generator would not compile to a plain loop
        if not _immutable(item, depth - 1):
            return False
    return True


def _nature(kind: type) -> int:
    if issubclass(kind, enum.Enum) or f"{kind.__module__}.{kind.__name__}" in _ATOM_NAMES:
        return _ATOM
    if kind is frozenset or (issubclass(kind, tuple) and not kind.__dictoffset__):
        return _COMPOUND
    bases = {f"{base.__module__}.{base.__name__}" for base in kind.__mro__}
    return _ATOM if kind.__module__ == "numpy" and bases & {"numpy.number", "numpy.bool", "numpy.bool_"} else _MUTABLE


def _comes_back(value: Any) -> bool:
    """Whether its pickle loads. If not, its class is pickled at every send, and so fails on one rank as on many."""
    try:
        pickle.loads(pickling.dumps(value))
    except Exception:
        return False
    return True


def copy_of(value: Any) -> Any:
    return value if is_immutable(value) else pickle.loads(pickling.dumps(value))


def load(message: Message, data: Any) -> None:
    """Give a message its payload."""
    if is_immutable(data):
        message.data = data
    else:
        message.data = pickling.dumps(data)
        message.flags |= flags.PICKLED


def payload(message: Message) -> Any:
    """A message's payload, as a copy if it could be changed."""
    return pickle.loads(message.data) if message.flags & flags.PICKLED else message.data
