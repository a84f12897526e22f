"""Resuming a generator and opening a bound method. resuming.pxd has them inline, for compiled callers."""

from __future__ import annotations

from types import MethodType
from typing import Any


def send(generator: Any, value: object, ended: list[object]) -> Any:
    """What it yields next. If it returns, `ended`, which is given the value."""
    try:
        return generator.send(value)
    except StopIteration as end:
        ended.append(end.value)
        return ended


def function_of(callback: object) -> object:
    """None if it is not a bound method."""
    return callback.__func__ if type(callback) is MethodType else None


def owner_of(method: Any) -> Any:
    return method.__self__
