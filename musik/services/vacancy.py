"""What stands for an id whose process is not born yet, or has terminated."""

from __future__ import annotations

import math
from collections.abc import Callable

from musik.core import instants
from musik.core.instants import Instant
from musik.core.kernel import Process
from musik.core.message import Message
from musik.services import event_list, flags, phases
from musik.services.context import Context
from musik.services.errors import Fault
from musik.services.event_list import EventList
from musik.services.host import Host
from musik.services.monitors import series
from musik.services.process import SimProcess


class Vacancy(Process):
    """Drops events once they are safe, and makes way for a host at a birth. It lasts only while it has messages."""

    def __init__(self, context: Context, install: Callable[[int, SimProcess], Host]) -> None:
        self.context, self.install, self.inbox = context, install, EventList()
        self.kernel_lookahead = math.inf  # the least of the processes that may be born
        self.births = 0  # that have not been cancelled

    def deliver(self, message: Message) -> None:
        self.inbox.put(message)
        if is_birth(message):
            self.kernel_lookahead = min(self.kernel_lookahead, message.data[0])
            self.births += 1
        elif instants.phase_of(message.at) == phases.BIRTH:
            self.births -= 1
        self.refresh()

    def refresh(self) -> None:
        self.context.counters.retracted += self.inbox.prune()
        first = self.inbox.earliest()
        if self.inbox.size:
            self.announce(first, instants.never(), instants.arrival(first, self.kernel_lookahead))
        else:
            self.kernel.remove(self)

    def advance(self, limit: Instant, budget: int) -> int:
        done, counters = 0, self.context.counters
        while done < budget and (message := self.inbox.take_before(limit)) is not None:
            done += 1
            self.context.committed.reach(message.at)
            if is_birth(message):
                self.give_way(message)
                return done
            if message.flags & flags.RETRACTION:
                counters.retracted += event_list.count_events(self.inbox.complete([message]))
            else:
                counters.dropped += not message.flags & flags.ANTI
        self.refresh()
        return done

    def give_way(self, birth: Message) -> None:
        self.kernel.remove(self)
        try:
            self.context.nursery = []
            host = self.install(self.id, birth.data[1].open(()))
            series.adopt(self.context, self.id, birth.at[0])
        except Exception as error:
            who = f"The process spawned by {birth.source} at time {birth.at[0]}"
            self.context.committed.fail(Fault(who, self.id, birth.at, error))
            return
        finally:
            self.context.nursery = None
        host.inbox = self.inbox
        host.kernel_init(birth.at)

    def pending(self) -> bool:
        return self.births > 0


def is_birth(message: Message) -> bool:
    return instants.phase_of(message.at) == phases.BIRTH and not message.flags
