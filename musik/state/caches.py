"""Empties the caches of `functools` whose entries may have been worked out from a setting's earlier value."""

from __future__ import annotations

import sys
from collections.abc import Callable, Collection, Iterator
from typing import Any

from musik.state import definitions
from musik.state.reach import Reach
from musik.state.survey import Survey
from musik.state.variables import CACHED, Address


def clear_those_that_read(changed: Collection[Address]) -> None:
    """A program that changes a setting clears such caches, but only in its own interpreter."""
    survey = Survey(lambda thing, module, path: None)
    survey.packages = {address.module.partition(".")[0] for address in changed}
    for cache in list(_filled(survey.is_own)):
        read = Reach(survey.is_own, [cache]).variables
        is_setting = any(each.name == CACHED and each.holder is cache.__wrapped__ for each in read)
        if not is_setting and any(each.address in changed for each in read):
            cache.cache_clear()


def _filled(is_own: Callable[[object], bool]) -> Iterator[Any]:
    for name, module in list(sys.modules.items()):
        if module is not None and is_own(name):
            things = list(object.__getattribute__(module, "__dict__").values())
            classes = [each for each in things if issubclass(type(each), type) and is_own(each.__module__)]
            members = [member for kind in classes for member in vars(kind).values()]
            things += [each.__func__ if type(each) in (staticmethod, classmethod) else each for each in members]
            yield from (each for each in things if type(each) is definitions.CACHE and each.cache_info().currsize)
