"""The plans of the interpreter's own iterators, and of those of `itertools`.

They have no public way back, so `table` declares the C struct of each, and a rollback writes its fields in place.
`layout` tries a declaration before it is trusted, `quirks` has the iterators that need more than a declaration, and
`raw` touches the memory. Those that point into a container's own storage are replaced instead, as `containers` says.
Where a declaration does not fit the interpreter, the iterator is left to its own pickling.
"""

from __future__ import annotations

from musik.state.iterators import containers, known
from musik.state.plan import Parts, Plan, enter

_MODULES = ("builtins", "itertools", "collections", "_collections", "array")
_WRAPPERS = ("enumerate", "zip", "map", "filter", "islice", "takewhile", "dropwhile", "filterfalse", "starmap")


def plan_of(kind: type) -> Plan | None:
    """None for any other class, and for one whose layout is not known."""
    if kind.__module__ not in _MODULES or not (hasattr(kind, "__next__") or kind.__module__ == "itertools"):
        return None
    layout = known.of_kind(kind)
    if layout is not None and layout.name in containers.PLANS:
        return containers.PLANS[layout.name]()
    if layout is not None:
        layout.saving.wraps = layout.name in _WRAPPERS
    return layout


class _Recalled(Plan):
    """Puts together an iterator of any kind. Its head starts with its name in the table."""

    word = "iterator"

    def make(self, head: Parts) -> object:
        return known.named(str(head[0])).make(head)

    def fill(self, thing: object, body: Parts) -> None:
        known.of(thing).fill(thing, body)


enter(_Recalled)
