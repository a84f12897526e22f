"""The rollback of objects with pickling of their own, which can be made but not filled twice.

One that is as it was stays. One that has changed is made again from its saved parts, and whatever held it is given the
new one. All else keeps its identity.
"""

from __future__ import annotations

from typing import Any

from musik.state import likeness, plans
from musik.state.likeness import Likeness
from musik.state.plan import Parts, Plan
from musik.state.tape import Writer


def identical(ones: Parts, others: Parts) -> bool:
    if len(ones) != len(others):
        return False
    for place in range(len(ones)):  # noqa: SIM110  # a generator would not compile to a plain loop
        if ones[place] is not others[place]:
            return False
    return True


class Past(Likeness):
    """Compares the contents of a `Snapshot` with the present. Make it before anything is restored.

    Attributes:
        changed: The objects to be replaced, by id.
    """

    def __init__(
        self, records: list[Any], hooked: list[object], kept: Parts, aliased: list[object], era: list[Any]
    ) -> None:
        Likeness.__init__(self)
        records = records + hooked
        self.saved = {id(records[at]): records[at + 1 : at + 3] for at in range(0, len(records), 3)}
        self.kept, self.aliased = set(map(id, kept)), set(map(id, aliased))
        self.retired: set[int] = set()  # replaced since: the parts of one may have gone back, but not all that it hides
        while era:
            self.retired.update(map(id, era[0]))
            era = era[1]
        self.changed = {id(thing): thing for thing in hooked[::3] if not self.same(thing, thing)}

    def plan_for(self, thing: object) -> Plan | None:
        plan = None if id(thing) in self.kept else plans.plan_for(thing).saving
        return None if plan is None or plan.noted else plan

    def parts(self, first: object, second: object, plan: Plan) -> tuple[Parts, Parts] | None:
        if plan.fixed:
            return plan.head(first), plan.head(second)
        if first is not second and (id(first) in self.aliased or id(second) in self.saved):
            return None
        earlier, saved = self.saved[id(first)]
        if earlier.kind is not plan.kind:
            return None
        if plan.opaque:
            return ((), ()) if plan.holds(second, saved) else None
        if not plan.hooked:
            return saved, plan.body(second)
        if saved is None:
            return ((), ()) if first is second else None
        if id(first) in self.retired or hasattr(type(first), "__next__"):  # an iterator hides its place
            return None
        try:
            return likeness.side_by_side(saved, plan.take(second))
        except Exception:
            return None

    def replace(self, value: Parts) -> Parts:
        """A part of the snapshot, with new objects in the places of those that have changed."""
        writer = _Replacer(self)
        writer.write(value)
        replaced: Parts = writer.tape().open(())
        return replaced


class _Replacer(Writer):
    def __init__(self, past: Past) -> None:
        Writer.__init__(self, (), True, None)
        self.past = past

    def plan_for(self, thing: object) -> Plan | None:
        past = self.past
        plan = past.saved[id(thing)][0] if id(thing) in past.saved else past.plan_for(thing)
        if plan is None or plan.atom or plan.opaque or (plan.hooked and id(thing) not in past.changed):
            return None
        if plan.fixed:
            return _Again(plan, thing, plan.head(thing), ())
        saved = past.saved[id(thing)][1]
        return _Again(plan, thing, saved[0], saved[1]) if plan.hooked else _Again(plan, thing, (), saved)


class _Again(Plan):
    """One object as it was saved. It is made anew only if it is hooked, or its head holds something new."""

    def __init__(self, plan: Plan, thing: object, head: Parts, body: Parts) -> None:
        self.plan, self.thing, self.old_head, self.old_body = plan, thing, head, body
        self.hooked = self.opaque = self.callback = False
        self.frame = plan.frame

    def take(self, thing: object) -> tuple[Parts, Parts] | None:
        return self.old_head, self.old_body

    def make(self, head: Parts) -> object:
        return self.thing if not self.plan.hooked and identical(head, self.old_head) else self.plan.make(head)

    def fill(self, thing: object, body: Parts) -> None:
        # A dict that is mended keeps its order in memory, by which an iterator that was made again goes.
        if self.plan.hooked or not (identical(body, self.old_body) or self.plan.mend(thing, body)):
            self.plan.fill(thing, body)
