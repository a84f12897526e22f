"""`Driver`: what stands in for `execute` in a process that is written as generators."""

from __future__ import annotations

import copyreg
from typing import Any, ClassVar

from musik.services.events import Event
from musik.state import attributes, forms, plans
from musik.state.plan import Plan


class Driver:
    """It is part of its process's state, and lies outside the attributes, so that a `__getstate__` cannot lose it."""

    __slots__ = ()
    kernel_fields: ClassVar[tuple[str, ...]] = ()  # its state, under names that are part of the format of checkpoints

    def execute(self, owner: Any, event: Event, direct: bool) -> None:
        """`direct`: the process overrides none of the kernel's calls, so there is no need to go through them."""
        raise NotImplementedError

    def __reduce__(self) -> tuple[object, ...]:
        return reduction(self)


def reduction(thing: object) -> tuple[object, ...]:
    """The `__reduce__` of a class that has been given to `register`."""
    own = attributes.as_dict(attributes.pairs(thing, (), None))
    held = {name: getattr(thing, name) for name in thing.kernel_fields}  # type: ignore[attr-defined]
    return copyreg.__newobj__, (type(thing),), (own or None, held)  # type: ignore[attr-defined]


def register(kind: Any) -> None:
    """Have the `kernel_fields` of a class saved, which are slots or, once it is compiled, fields of C."""

    def plan(_: type) -> Plan:
        saving = forms.Instance(kind)
        saving.fields = tuple([getattr(kind, name) for name in kind.kernel_fields])
        return plans.reduced(kind, saving)

    plans.register(kind, plan)
