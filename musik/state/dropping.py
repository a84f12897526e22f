"""What happens to a suspended generator when it is dropped.

Python closes it, which runs its `finally` blocks. That is right when the model drops it, and wrong when a rollback, a
move or a discarded copy does, so such a generator is *disarmed* first. A copy is disarmed until it is put in a run.

A snapshot that held a generator would put off the model's own dropping of it. So one that only variables and the
root's attributes hold, as in `for job in self.jobs()`, is held *loosely*, and made again if it is gone by the rollback.
Any other is disarmed for good.
"""

from __future__ import annotations

import contextlib
import traceback
import weakref
from collections import Counter
from collections.abc import Iterable
from types import CoroutineType, GeneratorType
from typing import Any

from musik.state import attributes, identities, plans
from musik.state.frames import access, form
from musik.state.plan import Parts, Plan


def within(parts: Parts, kept: Iterable[object]) -> list[object]:
    """The generators that these lead to, other than by way of what is `kept` or cannot be taken apart."""
    seen: identities.IdentityMap[bool] = identities.empty()
    for thing in kept:
        seen.put(thing, True)
    found, work = [], [parts]
    while work:
        parts = work.pop()
        for place in range(len(parts)):
            thing = parts[place]
            if attributes.is_scalar(thing):
                continue
            plan = plans.plan_for(thing).saving
            if plan.atom or plan.opaque or seen.get(thing) is not None:
                continue
            seen.put(thing, True)
            if plan.frame:
                found.append(thing)
            if plan.hooked:
                with contextlib.suppress(Exception):
                    work += plan.take(thing) or ()
            else:
                work.append(plan.head(thing) if plan.fixed else plan.body(thing))
    return found


def arm(generators: Iterable[object], on: bool) -> None:
    for thing in generators:
        access.arm(thing, on)


def forget(error: BaseException, kept: Iterable[object]) -> None:
    """Disarm the generators that are variables of the calls which an exception ended, since it keeps them alive."""
    calls = [frame for frame, _ in traceback.walk_tb(error.__traceback__)]
    arm(within(tuple([value for call in calls for value in call.f_locals.values() if _is_frame(value)]), kept), False)


def _is_frame(thing: object) -> bool:
    return type(thing) is GeneratorType or type(thing) is CoroutineType


class Loose:
    """Stands for a generator in a snapshot."""

    def __init__(self, thing: Any, routine: object) -> None:
        self.reference, self.routine = weakref.ref(thing), routine

    def generator(self) -> object:
        thing = self.reference()
        if thing is None:
            thing = form.blank(self.routine)
            self.reference = weakref.ref(thing)
        return thing


def loosen(flat: Parts, records: list[Any], met: list[object]) -> tuple[Parts, list[object]] | None:
    """Change a snapshot's records, and return its attributes with the generators still held. None if none is loose.

    `met` has each generator as many times as the snapshot does.
    """
    direct = [thing for thing in flat if _is_frame(thing)]
    for place in range(0, len(records), 3):
        plan: Plan = records[place + 1]
        if plan.frame:
            for thing in records[place + 2]:
                if _is_frame(thing) and thing is not _delegate(records[place]):
                    direct.append(thing)
    if not direct:
        return None
    others = Counter(map(id, met))
    others.subtract(map(id, direct))
    loose: dict[int, object] = {}
    for place in range(0, len(records), 3):
        if others.get(id(records[place])) == 0 and records[place + 2]:
            loose[id(records[place])] = Loose(records[place], records[place + 2][0])
    if not loose:
        return None
    return _replace(flat, records, loose), [thing for thing in met if id(thing) not in loose]


def _delegate(thing: Any) -> object:
    """That which it is running with `yield from` or `await`, and will itself close."""
    return thing.gi_yieldfrom if type(thing) is GeneratorType else thing.cr_await


def tighten(flat: Parts, records: list[Any]) -> tuple[Parts, list[Any], list[object]]:
    """What `loosen` was given, and the generators that are in it in place of the loose ones."""
    generators = {id(thing): thing.generator() for thing in records[::3] if type(thing) is Loose}
    records = list(records)
    return _replace(flat, records, generators), records, list(generators.values())


def _replace(flat: Parts, records: list[Any], new: dict[int, object]) -> Parts:
    for place in range(0, len(records), 3):
        plan: Plan = records[place + 1]
        if plan.frame:
            records[place] = new.get(id(records[place]), records[place])
            records[place + 2] = _with(records[place + 2], new)
    return _with(flat, new)


def _with(parts: Parts, new: dict[int, object]) -> Parts:
    return tuple([new.get(id(part), part) if _is_frame(part) or type(part) is Loose else part for part in parts])
