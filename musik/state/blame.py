"""Finding the variable of a generator that keeps some state from being saved."""

from __future__ import annotations

import io
from collections import deque
from collections.abc import Callable, Iterable
from typing import Any

from musik.state import buffers, plans
from musik.state.frames import form
from musik.state.plan import Parts

CURE = "be done with it before the generator waits, by `del` or by ending the statement, or keep it in an attribute"


def attribute(name: object) -> str:
    return "the state" if str(name).startswith("kernel_") else f"the attribute {name!r}"


def variable_at_fault(parts: Parts, kept: Iterable[object], named: Callable[[object], bool] | None) -> str | None:
    """Words for it, if the shortest way to a thing that cannot be saved, or to a NumPy view, leads through a generator.

    Rollback can save more than a pickle can. For a pickle, `named` says which markers have a name.
    """
    work: deque[tuple[object, tuple[object, int] | None]] = deque((part, None) for part in parts)
    seen = {id(thing): thing for thing in kept}
    holders: dict[int, tuple[object, int] | None] = {}
    while work:
        thing, holder = work.popleft()
        if id(thing) in seen:
            continue
        seen[id(thing)], holders[id(thing)] = thing, holder
        inner = _parts(thing, named)
        if inner is None:
            return None if holder is None else _words(*holder)
        is_frame = plans.plan_for(thing).frame
        work += [(part, (thing, place) if is_frame else holder) for place, part in enumerate(inner)]
    holder = holders.get(id(buffers.view_among(seen.values())))
    return None if holder is None else _words(*holder)


def _parts(thing: object, named: Callable[[object], bool] | None) -> Parts | None:
    """None if it is at fault."""
    plan = plans.plan_for(thing)
    plan = plan.saving if named is None or plan.frame else plan
    if named is not None and (type(thing) is io.TextIOWrapper or (type(thing) is object and not named(thing))):
        return None
    try:
        if plan.atom and not plan.vetted and named is not None:
            plan.vet(thing)
        return () if plan.atom or plan.opaque else sum(plan.take(thing) or (), ())
    except Exception:
        return None


def _words(thing: Any, place: int) -> str:
    names, slot = plans.plan_for(thing).saving.body(thing)[0].variables, place - form.FIRST_SLOT  # type: ignore[attr-defined]
    if slot < 0:
        return f"the {'exception being handled' if slot == -1 else 'code'} in {form.describe(thing)}"
    what = f"the variable {names[slot]!r}" if slot < len(names) else "a value that a statement is using"
    return f"{what} in {form.describe(thing)}"
