"""The kernel's side of a `SimProcess`: its future events, and their conservative execution."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable
from typing import Any

from musik.core import instants
from musik.core.instants import Instant
from musik.core.kernel import Process
from musik.core.message import Message
from musik.services import events, flags, inbox, payloads, process
from musik.services.context import Context
from musik.services.entry import Entry
from musik.services.errors import Fault, ModelError
from musik.services.events import Event
from musik.services.inbox import Inbox
from musik.services.process import SimProcess
from musik.services.traits import Traits
from musik.state import copier

_NO_INLINE_VALUES = sys.version_info >= (3, 13)  # for a class with a compiled base


class Site:
    """What the hosts of one rank share."""

    def __init__(self, context: Context) -> None:
        self.context = context
        self.traits: dict[type, Traits] = {}
        self.links: Callable[[int], frozenset[int] | None] | None = None
        self.meter: Any = None  # is told of each turn, if the run balances its load
        self.rollback_observer: Any = None  # is told of each rollback, if the run is sampled
        self.observer: Any = None  # runs each handler, if the run is traced


class Host(Process):
    """Runs one model, and only on events that are safe.

    A host without a model stands for a process that has terminated or is not born yet. It drops its events.
    """

    def __init__(self, site: Site) -> None:
        self.site, self.inbox = site, Inbox()
        self.model: SimProcess | None = None
        self.traits: Traits | None = None
        self.links: frozenset[int] | None = None
        self.lookahead = math.inf
        self.draws = self.sent = self.spawned = 0
        self.alive = self.running = self.failed = False

    def adopt(self, model: SimProcess) -> None:
        """Take on a model, new or from elsewhere."""
        if model.kernel_context is not None:
            raise ModelError(f"this {type(model).__name__} has been in a run; a factory must return a fresh object")
        self.traits = self.site.traits.get(type(model))
        if self.traits is None:
            self.traits = self.site.traits[type(model)] = Traits(type(model))
            self.site.context.constants.meet(type(model))
        self.lookahead = process.lookahead_of(model)
        if model.time_window is not None and not model.time_window >= 0:
            raise ModelError(f"{type(model).__name__} has time_window {model.time_window}; it must be zero or more")
        if model.kernel_optimistic is None:
            model.kernel_optimistic = bool(model.optimistic)
        model.kernel_context = self.site.context
        model.kernel_bind(self.id, self.site.context.rng)
        if _NO_INLINE_VALUES and self.traits.has_dict:
            process.spread_out(model)
        if self.site.links is not None and self.id < self.kernel.names.count:
            self.links = self.site.links(self.id)
        self.model, self.alive = model, True

    def start(self) -> None:
        self.begin((0.0, -1))
        self.refresh()

    def begin(self, now: Instant) -> None:
        self.enter(now, None, None)
        try:
            self.model.init()  # type: ignore[union-attr]
            self.check()
        except BaseException as error:
            self.fail(self.blame(error))
        self.leave()
        if not self.alive:
            self.bury(now)

    def check(self) -> None:
        """Refuse now, after `init`, what would otherwise fail only on some layouts."""

    def deliver(self, message: Message) -> None:
        first = self.inbox.put(message)
        if message.at[1] & 3 == instants.BIRTH and not message.flags and self.model is None:
            self.lookahead = min(self.lookahead, message.data[0])
        elif self.running or not first:
            return
        self.rest()

    def refresh(self) -> None:
        """Announce the three timestamps."""
        if self.failed:
            self.announce(instants.never(), instants.never(), instants.never())
            return
        self.tidy()
        first = self.inbox.earliest()
        self.announce(first, instants.never(), instants.arrival(first, self.lookahead))

    def tidy(self) -> None:
        if self.inbox.fresh:
            self.site.context.counters.retracted += self.inbox.prune()

    def advance(self, limit: Instant, budget: int) -> int:
        done = self.run_safely(limit, budget)
        self.rest()
        return done

    def run_safely(self, limit: Instant, budget: int) -> int:
        done = 0
        meter = self.site.meter
        began = 0.0 if meter is None else meter.clock()
        self.running = True
        if self.alive and not (self.failed or self.traits.bags or self.traits.commits) and self.plain():  # type: ignore[union-attr]
            done = self.run_plainly(limit, budget)
        while done < budget and not self.failed and instants.before(self.inbox.earliest(), limit):
            self.step(None)
            done += 1
        self.running = False
        if meter is not None:
            meter.charge(self.id, began, done)
        return done

    def plain(self) -> bool:
        return self.site.observer is None

    def run_plainly(self, limit: Instant, budget: int) -> int:
        """`step` for the usual case, with the context loaded once: single events, none of them cancelled."""
        context, mail = self.site.context, self.inbox
        done = 0
        mail.warm(limit)
        self.enter(limit, None, None)
        try:
            while done < budget and context.alive and not mail.marks:
                message = mail.pop_before(limit)
                if message is None:
                    break
                context.now, context.position = message.at, message
                done += 1
                self.call(self.open(message, True))
        except BaseException as error:
            self.fail(self.blame(error))
        self.leave()
        if done:
            self.conclude(context.now, done)
        return done

    def rest(self) -> None:
        """End a turn. The host of a spawned id lasts only while it has a model or mail."""
        if self.model is None and not self.inbox.size and self.id >= self.kernel.names.count:
            self.kernel.remove(self)
        else:
            self.refresh()

    def step(self, entry: Entry | None) -> None:
        """Take the next event or bag, and run it: speculatively if there is an entry to fill, else for good."""
        taken = None
        if self.inbox.top().flags & flags.RETRACTION or (self.alive and self.traits.bags):  # type: ignore[union-attr]
            taken = self.take_several()
            message = taken[len(taken) - 1]
        else:
            message = self.inbox.take_first()
        if entry is not None:
            entry.message, entry.taken = message, taken
        elif message.at[1] & 3 == instants.BIRTH:
            self.be_born(message)
            return
        elif taken is not None or not self.alive:
            self.count_unexecuted(message, taken, self.alive)
        if self.alive:
            self.handle(message, taken, entry)

    def take_several(self) -> list[Message]:
        """A retracted event with its retractions, or all the messages of a bag's instant."""
        if not (self.alive and self.traits.bags):  # type: ignore[union-attr]
            return self.inbox.take_retracted()
        first = self.inbox.take_first()
        taken = [first]
        while not instants.before(first.at, self.inbox.earliest()):
            taken.append(self.inbox.take_first())
        return taken

    def count_unexecuted(self, message: Message, taken: list[Message] | None, alive: bool) -> None:
        counters = self.site.context.counters
        self.site.context.reach(message.at)
        if taken is None:
            counters.dropped += not alive
            return
        retraction = None
        for message in taken:
            if message.flags & flags.RETRACTION:
                retraction = message
            elif retraction is not None and message.source == retraction.source and message.number == retraction.number:
                counters.retracted += 1

    def handle(self, message: Message, taken: list[Message] | None, entry: Entry | None) -> None:
        bag = event = None
        self.enter(message.at, message if taken is None else None, entry)
        try:
            if taken is None:
                event = self.open(message, entry is None)
            else:
                bag = self.open_all(taken, entry is None)
                if not bag:
                    return
            if entry is not None:
                self.prepare(entry, event, bag)
            if self.site.observer is None:
                self.invoke(event, bag)
            else:
                self.site.observer.invoke(self, message, taken, event, bag)
            if self.traits.commits:  # type: ignore[union-attr]
                self.hand_to_commit([event] if bag is None else bag, entry)
        except BaseException as error:
            if entry is None:
                self.fail(self.blame(error))
            else:
                entry.fault = self.blame(error)
        finally:
            self.leave()
        if entry is None:
            self.conclude(message.at, 1 if bag is None else len(bag))

    def conclude(self, at: Instant, count: int) -> None:
        """After events that were safe."""
        self.site.context.counters.executed += count
        self.count_committed(at, count)
        if not self.alive:
            self.bury(at)

    def open(self, message: Message, safe: bool) -> Event:
        return events.event_of(message, payloads.unload(message, self.model, safe) if message.flags else message.data)

    def open_all(self, taken: list[Message], safe: bool) -> list[Event]:
        return [self.open(message, safe) for message in inbox.standing(taken)]

    def invoke(self, event: Event | None, bag: list[Event] | None) -> None:
        if bag is None:
            self.call(event)  # type: ignore[arg-type]
        else:
            self.model.execute_bag(list(bag))  # type: ignore[union-attr]

    def call(self, event: Event) -> None:
        if self.traits.compiled:  # type: ignore[union-attr]
            self.model.execute(event)  # type: ignore[union-attr]  # a C call
        else:
            self.traits.execute.call(self.model, event)  # type: ignore[union-attr]

    def prepare(self, entry: Entry, event: Event | None, bag: list[Event] | None) -> None:
        """Note what it takes to undo the events about to run. Only a host that speculates has an entry."""
        raise NotImplementedError

    def hand_to_commit(self, executed: list[Any], entry: Entry | None) -> None:
        self.site.context.rng.closed = True
        for event in executed:
            self.model.commit(event)  # type: ignore[union-attr]

    def count_committed(self, at: Instant, count: int) -> None:
        context = self.site.context
        context.counters.committed += count
        if instants.before(context.latest, at):
            context.latest = at

    def enter(self, now: Instant, position: Message | None, entry: Entry | None) -> None:
        context = self.site.context
        context.host, context.model, context.id = self, self.model, self.id
        context.now, context.position = now, position
        context.lookahead, context.links, context.entry = self.lookahead, self.links, entry
        context.sent, context.spawned, context.alive = self.sent, self.spawned, self.alive
        context.rng.stream, context.rng.draws, context.rng.closed = self.id, self.draws, False

    def leave(self) -> None:
        context = self.site.context
        self.draws, self.sent, self.spawned, self.alive = (
            context.rng.draws,
            context.sent,
            context.spawned,
            context.alive,
        )
        context.rng.closed, context.entry = True, None

    def look_in(self, now: Instant) -> None:
        """Let the model read the clock, and nothing more, for `commit`, `undo` or `result`."""
        context = self.site.context
        context.model, context.id, context.now = self.model, self.id, now

    def blame(self, error: BaseException) -> Fault:
        if isinstance(error, KeyboardInterrupt):
            raise error
        fault = Fault(self.site.context.who(), self.id, self.site.context.now, error)
        if isinstance(error, TypeError) and self.model is not None:
            for name in process.hidden_methods(self.model):
                fault.summary += f"; its attribute {name!r} hides a method of SimProcess, so rename it"
        return fault

    def fail(self, fault: Fault) -> None:
        self.failed = True
        self.site.context.fail(fault)

    def be_born(self, birth: Message) -> None:
        try:
            self.adopt(birth.data[1].open(()))
        except Exception as error:
            self.fail(Fault(f"The process spawned by {birth.source} at time {birth.at[0]}", self.id, birth.at, error))
            return
        self.site.context.reach(birth.at)
        self.begin(birth.at)

    def bury(self, now: Instant) -> None:
        """Keep the result of a process whose termination stands, and let go of the rest."""
        value = self.result_at(now)
        if value is not None:
            self.site.context.results[self.id] = value
        if self.kernel.find(flags.REFLECTOR) is not None:
            reflector: Any = self.kernel.find(flags.REFLECTOR)
            reflector.forget(self.id)
        self.model, self.lookahead = None, math.inf

    def result_at(self, now: Instant) -> Any:
        if self.model is None or self.failed:
            return None
        self.look_in(now)
        try:
            return copier.copy_of(self.model.result())
        except BaseException as error:
            self.fail(self.blame(error))
            return None

    def pending(self) -> bool:
        first = self.inbox.first_event()
        if first is None or self.model is not None:
            return first is not None
        return any([message.at[1] & 3 == instants.BIRTH for message in self.inbox.contents()])  # noqa: C419

    def retreat(self) -> None:
        """Undo all speculation, so that only committed state is left."""

    def close(self) -> None:
        self.model = None
