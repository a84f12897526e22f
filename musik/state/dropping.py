"""What happens to a suspended generator when it is dropped.

Python closes it, which runs its `finally` blocks. That is right when the model drops it, and wrong when a rollback, a
move or a discarded copy does, so such a generator is *disarmed* first. A copy is disarmed until it is put in a run.
So is one that a snapshot holds, which would else be closed at some later time. loose.py spares most from that.
"""

from __future__ import annotations

import contextlib
import traceback
from collections.abc import Iterable
from types import CoroutineType, GeneratorType

from musik.state import attributes, identities, plans
from musik.state.frames import access
from musik.state.plan import Parts


def within(parts: Parts, kept: Iterable[object], noted: bool = False) -> list[object]:
    """The generators that these lead to, other than by way of what is `kept` or cannot be taken apart.

    With `noted`, the objects that the kernel rolls back from its notes, in place of the generators.
    """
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
            if plan.noted if noted else plan.frame:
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
    arm(within(tuple([value for call in calls for value in call.f_locals.values() if is_frame(value)]), kept), False)


def is_frame(thing: object) -> bool:
    return type(thing) is GeneratorType or type(thing) is CoroutineType
