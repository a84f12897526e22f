"""The links between the parts of a SimPy model."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

from musik.services.process import SimProcess

if TYPE_CHECKING:
    import simpy


class Parcel(NamedTuple):
    """The payload of an item on its way to a named port."""

    port: str
    item: object


class Outport:
    """The sending end of a link with a delay. It stands where the uncut model had a ``simpy.Store`` to put into."""

    def __init__(self, owner: SimProcess, to: int | str, port: str | None, delay: float, done: simpy.Event) -> None:
        # These names are part of the format of checkpoints.
        self._owner, self._to, self._port, self._delay, self._done = owner, to, port, delay, done

    def put(self, item: object, delay: float | None = None) -> simpy.Event:
        """Send a copy of ``item``, with the port's delay or this one. Yielding the result is allowed, and free."""
        payload = item if self._port is None else tuple.__new__(Parcel, (self._port, item))  # quicker than the class
        self._owner.send(self._to, self._delay if delay is None else delay, payload)
        return self._done
