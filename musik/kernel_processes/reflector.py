"""Multicast. Each rank's reflector knows the local members of each group, so a publication crosses to a rank once."""

from __future__ import annotations

from typing import Any

from musik.core.instants import DELIVERY, NEVER, PUBLICATION, Instant, in_phase
from musik.core.kernel import Process
from musik.core.message import Message
from musik.services import flags
from musik.services.context import Context
from musik.services.inbox import Inbox


class Reflector(Process):
    """It is conservative, so membership is never rolled back. It emits within the step of a publication."""

    def __init__(self, context: Context) -> None:
        self.context, self.inbox = context, Inbox()
        self.members: dict[str, set[int]] = {}
        self.groups: dict[int, set[str]] = {}

    def deliver(self, message: Message) -> None:
        self.inbox.put(message)
        self.refresh()

    def refresh(self) -> None:
        self.inbox.prune()
        first = self.inbox.earliest()
        self.announce(first, NEVER, in_phase(first, DELIVERY) if first < NEVER else NEVER)

    def advance(self, limit: Instant, budget: int) -> int:
        done = 0
        while self.inbox.earliest() < limit:
            message = self.inbox.take_first()
            self.context.reach(message.at)
            group, content = message.data
            if message.at[1] & 3 == PUBLICATION:
                done += self.reflect(message, group, content)
            elif content:
                self.join(message.source, group)
            else:
                self.leave(message.source, group)
        self.refresh()
        return done

    def reflect(self, publication: Message, group: str, payload: Any) -> int:
        members = self.members.get(group, ())
        at = in_phase(publication.at, DELIVERY)
        for member in members:
            event = publication.copy()
            event.to, event.at, event.data = member, at, payload
            event.flags |= flags.SHARED if event.flags & flags.MUTABLE else 0
            self.kernel.route(event)
        return len(members)

    def join(self, pid: int, group: str) -> None:
        if getattr(self.kernel.find(pid), "model", None) is not None:
            self.members.setdefault(group, set()).add(pid)
            self.groups.setdefault(pid, set()).add(group)

    def leave(self, pid: int, group: str) -> None:
        if group in self.groups.get(pid, ()):
            _discard(self.members, group, pid)
            _discard(self.groups, pid, group)

    def forget(self, pid: int) -> list[str]:
        """Take a process out of all its groups, and return them."""
        groups = sorted(self.groups.get(pid, ()))
        for group in groups:
            self.leave(pid, group)
        return groups

    def take_changes(self, pids: set[int]) -> list[Message]:
        """Remove and return these processes' pending changes of membership."""
        taken = []
        for (message,) in self.inbox.drain():
            if message.at[1] & 3 != PUBLICATION and message.source in pids:
                taken.append(message)
            else:
                self.inbox.put(message)
        self.refresh()
        return taken

    def pending(self) -> bool:
        return any(message.at[1] & 3 == PUBLICATION for message in self.inbox.contents())


def _discard(table: dict[Any, set[Any]], key: Any, item: Any) -> None:
    table[key].discard(item)
    if not table[key]:
        del table[key]
