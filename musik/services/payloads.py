"""Payloads travel by value. A message holds one that cannot change as it is, and any other as a copy or a tape.

The receiver is handed that copy itself, unless the message may be opened again or its payload is another's too.
A tape is opened once for each receipt and crosses ranks unopened, so a class's own pickling runs alike on any layout.
"""

from __future__ import annotations

from collections.abc import Callable

from musik.core.message import Message
from musik.services import flags
from musik.services.errors import ModelError
from musik.services.events import Event, Handle
from musik.services.rng import Rng
from musik.state import attributes, copier, forms, plans, tape
from musik.state.constants import is_token
from musik.state.tape import Tape

_UNSEALED = object()
_SAMPLE = 8  # parts of a container from which its size is guessed

plans.register(Handle, forms.Atom)
plans.register(Event, lambda kind: plans.reduced(kind, plans.Members(("data", "memo"))))
plans.register(Rng, lambda kind: plans.reduced(kind, plans.Members(("draws",))))


def load(message: Message, data: object) -> bool:
    """Give a message its payload, which may be a tape. Return False, and give it none, if that should have been."""
    sealed = data if type(data) is Tape else copier.quick_copy(data, message)
    if sealed is message:
        return False
    message.data = sealed
    if sealed is not data or type(data) is Tape:
        message.flags |= flags.MUTABLE
    return True


def seal(data: object) -> object:
    """What `load` takes at once, for a payload that no process is sending."""
    sealed = data if type(data) is Tape else copier.quick_copy(data, _UNSEALED)
    return tape.write(data, (), is_token).tape() if sealed is _UNSEALED else sealed


def unload(message: Message, receiver: object, last: bool) -> object:
    """A message's payload, for a receiver to do with as it likes. `last`: it will not be opened again."""
    if not message.flags & flags.MUTABLE:
        return message.data
    if type(message.data) is Tape:
        sealed: Tape = message.data
        try:
            return sealed.open((receiver,))
        except Exception as error:
            raise ValueError(
                f"the payload from {message.source} cannot be rebuilt ({error!r}); give its class a __reduce__"
            ) from error
    return message.data if last and not message.flags & flags.SHARED else copier.copy_of(message.data)


def as_it_is_now(event: Event, lasting: Callable[[], Callable[[object], bool]]) -> Event:
    """A copy for `commit`, since later events may change what this one holds. `lasting()` picks what is not copied."""
    data, memo = event.data, event.memo
    if not (copier.is_immutable(data) and copier.is_immutable(memo)):
        try:
            data, memo = tape.copy((data, memo), lasting())
        except Exception as error:
            cure = "keep plain data in them"
            raise ModelError(f"an event's data or memo cannot be pickled ({error}); {cure}") from error
    return Event(event.time, event.source, event.priority, data, memo)


def bytes_in(data: object, depth: int) -> int:
    """Roughly what a payload adds to a bundle, judging by the first few parts at each of `depth` levels."""
    if type(data) is bytes or type(data) is str:
        return len(data)
    if attributes.is_scalar(data):
        return 8
    plan = plans.plan_for(data)
    if plan.opaque:
        return plan.size(data, True)
    if plan.atom or plan.hooked or not depth:
        return 8
    parts = plan.head(data) if plan.fixed else plan.body(data)
    size, sampled = 0, min(len(parts), _SAMPLE)
    for place in range(sampled):
        size += bytes_in(parts[place], depth - 1)
    return 8 + size * len(parts) // max(1, sampled)
