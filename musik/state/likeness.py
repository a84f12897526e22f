"""Whether one value could stand for another: the same types, contents, order and aliasing. No `__eq__` is asked."""

from __future__ import annotations

from musik.state import attributes, plans
from musik.state.plan import Parts, Plan

Pairs = dict[int, tuple[object, object]]  # by the id of the first
Entry = tuple[object, object, "Entry | None"]  # two objects to compare, and the entry that led to them


class Likeness:
    """Compares values side by side, and remembers what it found from one pair to the next.

    Attributes:
        matches: For each object of a first value that has its like, by id: the two of them.
    """

    def __init__(self) -> None:
        self.matches: Pairs = {}
        self.taken: dict[int, object] = {}  # the mutable objects of second values that have their like
        self.misfits: Pairs = {}

    def plan_for(self, thing: object) -> Plan | None:
        """None for an object that is like itself alone."""
        return plans.plan_for(thing)

    def parts(self, first: object, second: object, plan: Plan) -> tuple[Parts, Parts] | None:
        """What is left to compare of two objects of one class, or None if they are already known to differ."""
        if first is second:
            return (), ()
        if plan.opaque:
            return ((), ()) if plan.holds(second, plan.mark(first, True)) else None
        return side_by_side(plan.take(first), plan.take(second))

    def same(self, first: object, second: object) -> bool:
        matches: Pairs = {}
        taken: dict[int, object] = {}
        work: list[Entry] = [(first, second, None)]
        entry: Entry | None
        while work:
            entry = work.pop()
            if not self.visit(entry, matches, taken, work):
                while entry is not None:
                    self.misfits[id(entry[0])] = entry[:2]
                    entry = entry[2]
                return False
        self.matches.update(matches)
        self.taken.update(taken)
        return True

    def visit(self, entry: Entry, matches: Pairs, taken: dict[int, object], work: list[Entry]) -> bool:
        first, second = entry[0], entry[1]
        if type(first) is not type(second):
            return False
        plan = self.plan_for(first)
        if plan is None or plan.atom:
            return first is second or (plan is not None and _equal_atoms(first, second))
        key = id(first)
        earlier = matches.get(key) or self.matches.get(key)
        if earlier is not None and earlier[1] is second:
            return True
        if plan is not self.plan_for(second) or (key in self.misfits and self.misfits[key][1] is second):
            return False
        if not (plan.fixed or plan.shares):
            if earlier is not None or id(second) in taken or id(second) in self.taken:
                return False
            taken[id(second)] = second
        matches[key] = first, second
        both = self.parts(first, second, plan)
        if both is None:
            return False
        ones, others = both
        if len(ones) != len(others):
            return False
        for place in range(len(ones)):
            if not attributes.is_scalar(ones[place]):
                work.append((ones[place], others[place], entry))
            elif type(ones[place]) is not type(others[place]) or not _equal_atoms(ones[place], others[place]):
                return False
        return True


def side_by_side(one: tuple[Parts, Parts] | None, other: tuple[Parts, Parts] | None) -> tuple[Parts, Parts] | None:
    """The parts of two objects, each given as a head and a body."""
    if one is None or other is None or len(one[0]) != len(other[0]):
        return None
    return one[0] + one[1], other[0] + other[1]


def _equal_atoms(first: object, second: object) -> bool:
    if first is second:
        return True
    if type(first) is int or type(first) is str or type(first) is bytes:
        return bool(first == second)
    return bool(first == second or first != first) and repr(first) == repr(second)  # 0.0 is not -0.0, and NaN is NaN
