"""Generators that a snapshot saves without holding them.

The model may drop a generator, as by leaving `for job in self.jobs()`, and Python then closes it at once, unless a
snapshot holds it. So one that only variables and the root's attributes hold is held *loosely*, and is made again if it
is gone by the rollback. So is an `enumerate` or the like through which they hold it.
"""

from __future__ import annotations

import weakref
from collections import Counter
from types import GeneratorType
from typing import Any

from musik.state import attributes, dropping, plans
from musik.state.frames import form
from musik.state.plan import Parts, Plan


class Loose:
    """Stands for a generator, or an iterator that wraps one, in a snapshot."""

    def __init__(self, thing: object) -> None:
        self.plan = plans.plan_for(thing)
        self.head = self.plan.head(thing)
        self.reference = weakref.ref(thing) if self.plan.frame else None

    def itself(self) -> object:
        if self.reference is None:
            return self.plan.make(self.head)
        thing = self.reference()
        if thing is None:
            thing = form.blank(self.head[0])
            self.reference = weakref.ref(thing)
        return thing


def loosen(flat: Parts, records: list[Any], met: list[object]) -> Parts | None:
    """Change a snapshot's records, and return its attributes, or None if nothing is loose.

    `met` has each generator and wrapper as many times as the snapshot does. Only the generators still held stay in it.
    """
    direct = _leading(flat, None, [])
    for place in range(0, len(records), 3):
        plan: Plan = records[place + 1]
        if plan.frame:
            _leading(records[place + 2], records[place], direct)
    loose = _held_only_so(direct, met) if direct else None
    met[:] = [thing for thing in met if dropping.is_frame(thing) and (loose is None or id(thing) not in loose)]
    return _replace(flat, records, loose) if loose else None


def _leading(parts: Parts, holder: Any, found: list[object]) -> list[object]:
    """Add the parts that are or wrap generators, but for one that the `holder` runs and will itself close."""
    for thing in parts:
        if attributes.is_scalar(thing):
            continue
        plan = plans.plan_for(thing).saving
        if plan.frame:
            if holder is None or thing is not (
                holder.gi_yieldfrom if type(holder) is GeneratorType else holder.cr_await
            ):
                found.append(thing)
        elif plan.wraps and _leading(_sources(thing), None, []):
            found.append(thing)
    return found


def _sources(wrapper: object) -> Parts:
    """Its fields. `zip` and `map` keep a tuple of their own."""
    body: tuple[Any, ...] = plans.plan_for(wrapper).saving.body(wrapper)
    return body[0] if type(body[0]) is tuple else body


def _held_only_so(direct: list[object], met: list[object]) -> dict[int, object]:
    holders, loose = Counter(map(id, met)), dict[int, object]()
    while direct:
        thing = direct.pop()
        holders[id(thing)] -= 1
        if holders[id(thing)] == 0 and not dropping.is_frame(thing):
            loose[id(thing)] = Loose(thing)
            _leading(_sources(thing), None, direct)
        elif holders[id(thing)] == 0 and len(plans.plan_for(thing).saving.body(thing)):
            loose[id(thing)] = Loose(thing)
    return loose


def tighten(flat: Parts, records: list[Any]) -> tuple[Parts, list[Any], list[object]]:
    """What `loosen` was given, and the generators that are in it in place of the loose ones."""
    things = {id(thing): thing.itself() for thing in records[::3] if type(thing) is Loose}
    records = list(records)
    return _replace(flat, records, things), records, [thing for thing in things.values() if dropping.is_frame(thing)]


def _replace(flat: Parts, records: list[Any], new: dict[int, object]) -> Parts:
    for place in range(0, len(records), 3):
        plan: Plan = records[place + 1]
        thing, body = new.get(id(records[place])), records[place + 2]
        if thing is not None:
            records[place] = thing
        if plan.frame or thing is not None:
            nested = not plan.frame and type(body[0]) is tuple
            records[place + 2] = (_with(body[0], new), *body[1:]) if nested else _with(body, new)
    return _with(flat, new)


def _with(parts: Parts, new: dict[int, object]) -> Parts:
    return tuple([part if attributes.is_scalar(part) else new.get(id(part), part) for part in parts])
