"""Multicast. Each rank's reflector knows the local members of each group, so a publication crosses to a rank once."""

from __future__ import annotations

from typing import TypeVar

from musik.core.instants import NEVER, Instant, in_phase, phase_of
from musik.core.kernel import Process
from musik.core.message import Message
from musik.services import flags
from musik.services.context import Context
from musik.services.event_list import EventList
from musik.services.host import Host
from musik.services.phases import DELIVERY, PUBLICATION

K = TypeVar("K")
V = TypeVar("V")


class Reflector(Process):
    """It is conservative, so membership is never rolled back. It emits within the step of a publication."""

    def __init__(self, context: Context) -> None:
        self.context, self.inbox = context, EventList()
        self.members: dict[str, set[int]] = {}
        self.groups: dict[int, set[str]] = {}
        context.on_death = self.forget

    def deliver(self, message: Message) -> None:
        self.inbox.put(message)
        self.refresh()

    def refresh(self) -> None:
        self.inbox.prune()
        first = self.inbox.earliest()
        self.announce(first, NEVER, in_phase(first, DELIVERY) if first < NEVER else NEVER)

    def advance(self, limit: Instant, budget: int) -> int:
        done = 0
        while (message := self.inbox.take_before(limit)) is not None:
            self.context.committed.reach(message.at)
            group, content = message.data
            if phase_of(message.at) == PUBLICATION:
                done += self.reflect(message, group, content)
            elif content:
                self.join(message.source, group)
            else:
                self.leave(message.source, group)
        self.refresh()
        return done

    def reflect(self, publication: Message, group: str, payload: object) -> int:
        members = self.members.get(group, ())
        at = in_phase(publication.at, DELIVERY)
        for member in members:
            event = publication.copy()
            event.to, event.at, event.data = member, at, payload
            event.flags |= flags.SHARED if event.flags & flags.MUTABLE else 0
            self.kernel.route(event)
        return len(members)

    def join(self, pid: int, group: str) -> None:
        if isinstance(self.kernel.find(pid), Host):
            self.members.setdefault(group, set()).add(pid)
            self.groups.setdefault(pid, set()).add(group)

    def leave(self, pid: int, group: str) -> None:
        if group in self.groups.get(pid, ()):
            _discard(self.members, group, pid)
            _discard(self.groups, pid, group)

    def forget(self, pid: int) -> None:
        """Take a process out of all its groups."""
        for group in list(self.groups.get(pid, ())):
            self.leave(pid, group)

    def take_changes(self, pids: set[int]) -> list[Message]:
        """Remove and return these processes' pending changes of membership."""
        taken = []
        for (message,) in self.inbox.drain():
            if phase_of(message.at) != PUBLICATION and message.source in pids:
                taken.append(message)
            else:
                self.inbox.put(message)
        self.refresh()
        return taken

    def pending(self) -> bool:
        return any(phase_of(message.at) == PUBLICATION for message in self.inbox.contents())


def _discard(table: dict[K, set[V]], key: K, item: V) -> None:
    table[key].discard(item)
    if not table[key]:
        del table[key]
