"""Objections to a callback in a payload that would act on a copy, and so change nothing."""

from __future__ import annotations

from collections import Counter
from types import CellType
from typing import Any

from musik.services.errors import warn
from musik.state import forms, plans, survey

_LOOKS = 8  # at the payloads of one shape that one class sends


class Callbacks:
    def __init__(self) -> None:
        self.looks: Counter[tuple[Any, ...]] = Counter()

    def review(self, sender: Any, to_itself: bool, nodes: list[Any]) -> None:
        """Look at the objects of a payload."""
        shape = type(sender), to_itself, *dict.fromkeys(map(type, nodes))
        self.looks[shape] += 1
        if self.looks[shape] <= _LOOKS and (text := _objection(sender, to_itself, nodes)):
            self.looks[shape] = _LOOKS
            warn(f"{type(sender).__name__} {text}")


def _objection(sender: Any, to_itself: bool, nodes: list[Any]) -> str | None:
    for node in nodes:
        plan = plans.plan_for(node)
        method = isinstance(plan, forms.Bound)
        for owner in plan.body(node) if type(node) is CellType else (node.__self__,) if method else ():
            if owner is sender and not to_itself:
                what = f"its method {node.__name__}" if method else "a function that refers to it"
                return f"sent {what} to another process, where it acts on a copy; send plain data and self.id"
            if method and owner is not sender and (path := _path_to(owner, sender)):
                return (
                    f"sent the method {node.__name__} of {path}, which will act on a copy; "
                    "send itself a method of its own that calls it"
                )
    return None


def _path_to(thing: Any, process: Any) -> str | None:
    for name, value in process.kernel_attributes().items():
        for part, path in survey.parts(value, f"self.{name}", survey.MOST_PARTS, lambda module: True):
            if part is thing:
                return path
    return None
