"""Copies of values. The usual ones are copied on the spot, and the rest by way of a tape.

copier.pyx is the compiled twin.
"""

from __future__ import annotations

from typing import Any, TypeVar

from musik.state import attributes, identities, plans, tape
from musik.state.plan import Parts, Plan

T = TypeVar("T")
U = TypeVar("U")

_DEEPEST = 48  # which the C stack of any thread can take
_SHALLOW = 3  # above this depth, it is quicker to look twice at an immutable part than to remember it
_STOP = object()


class Copier:
    """One copy. `checking`, it only finds out whether one is needed."""

    def __init__(self, checking: bool) -> None:
        self.checking = checking
        # The twin of each part that has been met; _STOP while that is being made.
        self.memo: identities.IdentityMap[object] = identities.empty()

    def copy(self, thing: object, depth: int) -> Any:
        """The twin, or _STOP for a value that is deep, has a cycle, or holds an object with pickling of its own."""
        plan = plans.plan_for(thing)
        if self.checking:
            plan = plan.saving
        elif not plan.vetted:
            plan.vet(thing)
        if plan.atom:
            return thing
        if plan.hooked:
            return thing if plan.shares and is_immutable(thing) else _STOP
        if depth > _DEEPEST or (self.checking and not plan.shares):
            return _STOP
        if depth == 0:
            return self.build(thing, plan, 1)
        twin = self.memo.get(thing)
        if twin is None:
            lightly = plan.shares and depth < _SHALLOW
            if not lightly:
                self.memo.put(thing, _STOP)
            twin = self.build(thing, plan, depth + 1)
            if not (lightly and twin is thing):
                self.memo.put(thing, twin)
        return twin

    def build(self, thing: object, plan: Plan, depth: int) -> object:
        if plan.opaque:
            return plan.clone(thing)
        head, body = plan.head(thing), plan.body(thing)
        new_head = self.each(head, depth)
        new_body = None if new_head is None else self.each(body, depth)
        if new_head is head and new_body is body and plan.shares:
            return thing
        if new_head is None or new_body is None or (plan.callback and plan.fixed):
            return _STOP
        twin = plan.make(new_head)
        if len(body):
            plan.fill(twin, new_body)
        return twin

    def each(self, parts: Parts, depth: int) -> Parts | None:
        """The twins of some parts: the very same tuple if none needs a copy, and None for _STOP."""
        twins = None
        for place in range(len(parts)):
            if attributes.is_scalar(parts[place]):
                continue
            twin = self.copy(parts[place], depth)
            if twin is _STOP:
                return None
            if twin is not parts[place]:
                if twins is None:
                    twins = list(parts)
                twins[place] = twin
        return parts if twins is None else tuple(twins)


def is_immutable(value: object) -> bool:
    """Whether a value, and all that it holds, can never change."""
    if attributes.is_scalar(value):
        return True
    return Copier(True).copy(value, 0) is value


def quick_copy(value: T, otherwise: U) -> T | U:
    """A copy, or the value itself if that cannot change; but `otherwise` for one that needs a tape."""
    if attributes.is_scalar(value):
        return value
    twin = Copier(False).copy(value, 0)
    return otherwise if twin is _STOP else twin


def copy_of(value: T) -> T:
    """A copy, or the value itself if that cannot change. What could not be pickled raises an error."""
    twin: Any = quick_copy(value, _STOP)
    return tape.copy(value, None) if twin is _STOP else twin
