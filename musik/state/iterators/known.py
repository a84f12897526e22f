"""The layouts that fit this interpreter. The table is imported, and each layout is tried, when it is first needed."""

from __future__ import annotations

import functools
import sys
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from musik.state.iterators.layout import Layout


@functools.cache
def _layouts() -> list[Layout]:
    """A free-threaded or tracing build has a longer header in each object, and a 32-bit build a shorter one."""
    if sys.version_info >= (3, 15) or object.__basicsize__ != 16 or sys.maxsize != 2**63 - 1:
        return []
    try:
        from musik.state.iterators import table
    except ModuleNotFoundError:  # uncompiled, in a Python without ctypes
        return []
    return table.layouts()


@functools.lru_cache(maxsize=256)
def of_kind(kind: type) -> Layout | None:
    return next((layout for layout in _layouts() if layout.type is kind and layout.fits), None)


def of(iterator: object) -> Layout:
    kind: type = type(iterator)
    return _required(of_kind(kind), kind.__name__)


@functools.cache
def named(name: str) -> Layout:
    return _required(next((layout for layout in _layouts() if layout.name == name and layout.fits), None), name)


def _required(layout: Layout | None, name: str) -> Layout:
    if layout is None:
        raise TypeError(f"musik cannot make a {name} iterator on this Python; use the Python that saved it")
    return layout
