"""Time Warp: a host that runs ahead of LBTS, rolls back when a straggler comes, and commits what LBTS passes.

A delivery never rolls back on the spot, for it happens inside another process's handler. The host asks for the next
turn instead, so the scheduler is the work list of a cascade, however long.
"""

from __future__ import annotations

import heapq
import time
from collections.abc import Callable
from typing import Any

from musik.core import instants
from musik.core.instants import Instant
from musik.core.message import Message
from musik.services import flags, queue
from musik.services.cancellation import Postponed
from musik.services.context import Context
from musik.services.entry import Entry
from musik.services.errors import ModelError
from musik.services.events import Event
from musik.services.host import Host, Site
from musik.services.optimism import Governor, Tolerance
from musik.services.process import SimProcess, exempt_from_rollback
from musik.services.saving import Saver
from musik.state import copier, tape
from musik.state.constants import is_token

_SAMPLED = 64  # one save in this many is timed


class WarpSite(Site):
    """The run's strategies. `sync` gives a process's flag, or is None or "adaptive"."""

    def __init__(
        self, context: Context, sync: Callable[[int], Any] | str | None, saving: str, cancellation: str, risky: bool
    ) -> None:
        Site.__init__(self, context)
        self.sync, self.saving, self.cancellation = sync, saving, cancellation
        self.risky = risky  # whether speculative sends cross to other ranks
        self.parked: list[tuple[float, int]] = []  # those past their own window: when LBTS lets each go on, and its id

    def wake(self) -> None:
        kernel = self.context.kernel
        while self.parked and self.parked[0][0] <= kernel.lbts[0]:
            host: Any = kernel.find(heapq.heappop(self.parked)[1])
            if host is not None:
                host.parked_until = -1.0
                host.refresh()


class WarpHost(Host):
    """Runs one model, ahead of LBTS while its flag is on."""

    def __init__(self, site: WarpSite) -> None:
        Host.__init__(self, site)
        self.history: list[Entry] = []
        self.settled = 0  # entries that are committed, but kept to coast forward through
        self.saver: Saver | None = None
        self.postponed: Any = None
        self.governor: Any = None
        self.tolerance: Any = None
        self.obeys_flag = self.forced = False  # if it ignores the model's flag, `forced` stands for it
        self.window = self.parked_until = -1.0

    def adopt(self, model: SimProcess) -> None:
        Host.adopt(self, model)
        site: WarpSite = self.site  # type: ignore[assignment]
        traits: Any = self.traits
        if traits.conservative:
            return
        self.obeys_flag = site.sync is None
        if site.sync == "adaptive" or (self.obeys_flag and traits.mixed):
            self.governor = Governor()
            self.forced = True
        elif not self.obeys_flag:
            self.forced = bool(site.sync(self.id))  # type: ignore[misc, operator]
        if traits.resilient:
            self.tolerance = Tolerance(model.tolerance)  # type: ignore[attr-defined]
        if model.time_window is not None:
            self.window = model.time_window

    def willing(self) -> bool:
        if self.model is None:
            return False
        return self.model.kernel_optimistic is True if self.obeys_flag else self.forced

    def check(self) -> None:
        traits: Any = self.traits
        if not traits.tried and self.willing() and not traits.reversible:
            traits.tried = True
            self.new_saver().save()

    def new_saver(self) -> Saver:
        site: WarpSite = self.site  # type: ignore[assignment]
        return Saver(self.model, self.traits, site.saving)  # type: ignore[arg-type]

    def last(self) -> Entry | None:
        """The latest step that is not committed."""
        return self.history[len(self.history) - 1] if len(self.history) > self.settled else None

    def overtakes(self, message: Message, entry: Entry | None) -> bool:
        """Whether a message belongs before a step, or in it."""
        if entry is None:
            return False
        if self.traits.bags and entry.alive:  # type: ignore[union-attr]
            return not instants.before(entry.message.at, message.at)
        return queue.compare(message, entry.message) <= 0

    def straggling(self) -> bool:
        return self.inbox.size > 0 and self.overtakes(self.inbox.top(), self.last())

    def deliver(self, message: Message) -> None:
        if self.tolerance is not None:
            late = self.overtakes(message, self.last()) and not self.running
            message = self.tolerance.admit(message, self.last().message if late else None, self.kernel.lbts)  # type: ignore[union-attr]
        if not (message.flags & flags.ECHO and self.overtakes(message, self.last())):
            Host.deliver(self, message)

    def refresh(self) -> None:
        if self.failed:
            Host.refresh(self)
            return
        last = self.last()
        if self.straggling():
            eets = (
                instants.arrival(self.inbox.earliest(), self.lookahead) if self.postponed is None else self.kernel.lbts
            )
            self.announce(instants.at_once(), instants.never(), eets)
            return
        self.tidy()
        first = self.inbox.earliest()
        if self.postponed is not None and self.postponed.oldest < first:
            self.announce(instants.at_once(), instants.never(), self.kernel.lbts)
            return
        epts = first if self.eager(last) and self.within_window(first) else instants.never()
        ects = first
        if last is not None:
            oldest = self.history[self.settled]
            ects = oldest.message.at
        self.announce(ects, epts, instants.arrival(first, self.lookahead))

    def eager(self, last: Entry | None) -> bool:
        return self.willing() and (last is None or last.fault is None)

    def within_window(self, first: Instant) -> bool:
        """Whether the process's own window lets it go on. If not, it is parked until LBTS has moved."""
        if self.window < 0 or first[0] - self.window <= self.kernel.lbts[0]:
            return True
        if self.inbox.size and not 0 <= self.parked_until <= first[0] - self.window:
            site: WarpSite = self.site  # type: ignore[assignment]
            self.parked_until = first[0] - self.window
            heapq.heappush(site.parked, (self.parked_until, self.id))
        return False

    def advance(self, limit: Instant, budget: int) -> int:
        done = 0
        if len(self.history) > self.settled:
            if self.straggling():
                self.roll_back(False)
            self.expire(self.inbox.earliest())
            done = self.commit_before(limit)
        if self.last() is None and instants.before(self.inbox.earliest(), limit):
            self.forget_history()
            safe = self.run_safely(limit, budget)
            done += safe
            if self.governor is not None:
                self.governor.ran_safely(safe)
                self.obey_governor()
        self.expire(self.inbox.earliest())
        self.rest()
        return done

    def speculate(self, limit: Instant, budget: int) -> int:
        counters, meter = self.site.context.counters, self.site.meter
        began = 0.0 if meter is None else meter.clock()
        done = 0
        self.running = True
        while done < budget:
            entry = Entry.__new__(Entry)
            entry.draws, entry.sent, entry.spawned, entry.alive = self.draws, self.sent, self.spawned, self.alive
            entry.flag = self.model.kernel_optimistic  # type: ignore[union-attr]
            self.step(entry)
            self.history.append(entry)
            done += 1
            first = self.inbox.earliest()
            if not (instants.before(first, limit) and self.eager(entry) and self.within_window(first)):
                break
        self.running = False
        if self.saver is not None:
            self.saver.end_turn()
        counters.history += done
        counters.peak_history = max(counters.peak_history, counters.history)
        counters.furthest = max(counters.furthest, entry.message.at[0])
        if meter is not None:
            meter.charge(self.id, began, done)
        self.expire(self.inbox.earliest())
        self.refresh()
        return done

    def plain(self) -> bool:
        return self.postponed is None and self.site.observer is None

    def handle(self, message: Message, taken: list[Message] | None, entry: Entry | None) -> None:
        if self.postponed is None:
            Host.handle(self, message, taken, entry)
            return
        self.expire(message.at)
        self.site.context.postponed = self.postponed
        Host.handle(self, message, taken, entry)
        self.site.context.postponed = None

    def expire(self, upto: Instant) -> None:
        if self.postponed is not None:  # a dead process has no lookahead, so no EETS covers what it held
            self.postponed.expire(instants.never() if self.model is None else upto)

    def prepare(self, entry: Entry, event: Event | None, bag: list[Event] | None) -> None:
        counters, traits = self.site.context.counters, self.traits
        assert traits is not None
        count = 1 if bag is None else len(bag)
        if traits.reversible:
            entry.events = [event] if bag is None else bag
        elif not traits.filters or self.any_changes([event] if bag is None else bag):
            if self.saver is None:
                self.saver = self.new_saver()
            if self.saver.due():
                began = time.perf_counter() if counters.states_saved % _SAMPLED == _SAMPLED - 1 else 0.0
                entry.snapshot = self.saver.save()
                counters.states_saved += 1
                counters.heaviest = max(counters.heaviest, self.saver.weight)
                if began:
                    counters.saving_seconds += (time.perf_counter() - began) * _SAMPLED
            entry.changes = True
        elif self.saver is not None and self.saver.countdown:
            self.saver.countdown -= 1
        entry.executed = count
        counters.executed += count
        counters.speculated += count

    def any_changes(self, due: list[Any]) -> bool:
        return any([self.model.changes_state(event) for event in due])  # type: ignore[union-attr]  # noqa: C419

    def hand_to_commit(self, executed: list[Any], entry: Entry | None) -> None:
        if entry is None:
            Host.hand_to_commit(self, executed, None)
        else:
            entry.to_commit = [as_it_is_now(event, self.model) for event in executed]

    def commit_before(self, limit: Instant) -> int:
        """Commit the steps that LBTS has passed, and collect the fossils."""
        context = self.site.context
        done = 0
        while self.settled < len(self.history) and not self.failed:
            entry = self.history[self.settled]
            if not instants.before(entry.message.at, limit):
                break
            self.settled += 1
            done += 1
            self.commit(entry)
        context.counters.history -= done
        if done:
            self.collect_fossils()
        return done

    def commit(self, entry: Entry) -> None:
        context, at = self.site.context, entry.message.at
        if entry.taken is not None or not entry.alive:
            self.count_unexecuted(entry.message, entry.taken, entry.alive)
        if entry.executed:
            self.count_committed(at, entry.executed)
            if self.governor is not None:
                self.governor.stood(entry.executed)
        if entry.rows is not None:
            context.rows.extend(entry.rows)
        if entry.sent_later is not None or (entry.sent_first is not None and entry.sent_first.flags & flags.RETRACTION):
            self.echo_retractions(entry)
        if entry.fault is not None:
            self.fail(entry.fault)
        elif entry.to_commit is not None:
            self.look_in(at)
            try:
                Host.hand_to_commit(self, entry.to_commit, None)
            except BaseException as error:
                self.fail(self.blame(error))
        if not self.alive and self.ended_by(entry):
            self.bury(at)
            self.saver = None

    def ended_by(self, entry: Entry) -> bool:
        """Whether the step just committed is the one in which the process terminated."""
        return entry.alive and (self.last() is None or not self.history[self.settled].alive)

    def echo_retractions(self, entry: Entry) -> None:
        """Tell receivers that retractions now stand, so that they can free the events."""
        for message in sent_by(entry):
            ahead = not instants.before(message.at, self.kernel.lbts)
            if message.flags & flags.RETRACTION and ahead and self.site.context.beside(message.source):
                echo = message.copy()
                echo.flags |= flags.FINAL | flags.ECHO
                self.kernel.route(echo)

    def collect_fossils(self) -> None:
        """Drop committed steps, but for those between the last save and a step that has none of its own."""
        keep = self.settled
        following = self.first_change(self.settled)
        if self.saver is not None and (self.saver.countdown if following is None else following.snapshot is None):
            keep = self.last_save(self.settled)
        del self.history[:keep]
        self.settled -= keep

    def forget_history(self) -> None:
        """A safe event leaves no entry, so nothing can coast through it."""
        if self.settled:
            del self.history[:]
            self.settled = 0
        if self.saver is not None:
            self.saver.countdown = 0

    def first_change(self, start: int) -> Entry | None:
        for place in range(start, len(self.history)):
            entry = self.history[place]
            if entry.changes:
                return entry
        return None

    def last_save(self, end: int) -> int:
        """The place of the last step before `end` that has a snapshot, or `end`."""
        for place in range(end - 1, -1, -1):
            entry = self.history[place]
            if entry.snapshot is not None:
                return place
        return end

    def roll_back(self, everything: bool) -> None:
        """Undo the steps that the first message overtakes, or all that are not committed."""
        counters, began = self.site.context.counters, time.perf_counter()
        keep = len(self.history)
        cause = None if everything else self.inbox.top()
        while keep > self.settled and (cause is None or self.overtakes(cause, self.history[keep - 1])):
            keep -= 1
        self.running = True
        try:
            self.rewind(keep)
        except BaseException as error:
            self.fail(self.blame(error))
        undone = self.take_back(keep, not everything and self.lazy())
        self.running = False
        counters.rolled_back += undone
        counters.longest_rollback = max(counters.longest_rollback, undone)
        if cause is not None:
            counters.secondary_rollbacks += cause.flags & flags.ANTI != 0
            counters.primary_rollbacks += cause.flags & flags.ANTI == 0
            if self.site.rollback_observer is not None:
                self.site.rollback_observer.rolled_back(self, cause, undone)
        if self.governor is not None:
            self.governor.undone(undone)
            self.obey_governor()
        counters.rollback_seconds += time.perf_counter() - began

    def rewind(self, keep: int) -> None:
        """Put the model back as it was before the step at `keep`."""
        model: Any = self.model
        if self.traits.reversible:  # type: ignore[union-attr]
            for entry in reversed(self.history[keep:]):
                self.look_in(entry.message.at)
                for event in reversed(entry.events or ()):
                    model.undo(event)
            return
        changed = self.first_change(keep)
        if self.saver is not None:
            self.saver.countdown = 0
        if changed is None or self.saver is None:
            return
        self.look_in(changed.message.at)
        if changed.snapshot is not None:
            self.saver.restore(changed.snapshot)
            return
        saved = self.history[self.last_save(keep) : keep]
        self.saver.restore(saved[0].snapshot)
        for entry in saved:
            if entry.changes:
                self.coast(entry)

    def coast(self, entry: Entry) -> None:
        """Execute a step again for its effect on state alone."""
        context = self.site.context
        self.resume_at(entry)
        self.enter(entry.message.at, entry.message if entry.taken is None else None, None)
        context.muted = True
        try:
            if entry.taken is None:
                self.invoke(self.open(entry.message, False), None)
            else:
                self.invoke(None, self.open_all(entry.taken, False))
        finally:
            context.muted = False
            self.leave()
        context.counters.coasted += entry.executed

    def resume_at(self, entry: Entry) -> None:
        self.draws, self.sent, self.spawned, self.alive = entry.draws, entry.sent, entry.spawned, entry.alive
        if self.model is not None:
            self.model.kernel_optimistic = entry.flag

    def take_back(self, keep: int, lazily: bool) -> int:
        """Return undone steps' messages to the inbox, and cancel their sends. Return how many events they ran."""
        context = self.site.context
        undone = self.history[keep:]
        del self.history[keep:]
        self.resume_at(undone[0])
        context.counters.history -= len(undone)
        count = 0
        for entry in undone:
            count += entry.executed
            for message in entry.taken or (entry.message,):
                self.inbox.put(message)
        for entry in undone:
            for message in sent_by(entry):
                if not (lazily and self.postponed.hold(entry.message.at, message)):
                    context.cancel(message)
        self.inbox.annihilate()
        return count

    def lazy(self) -> bool:
        site: WarpSite = self.site  # type: ignore[assignment]
        if site.cancellation == "aggressive":
            return False
        if self.postponed is None:
            self.postponed = Postponed(site.context, site.cancellation == "adaptive", not site.risky)
        return bool(self.postponed.willing())

    def obey_governor(self) -> None:
        self.forced = self.governor.optimistic
        if self.obeys_flag and self.model is not None:
            self.model.kernel_optimistic = self.governor.optimistic

    def retreat(self) -> None:
        if self.last() is None and self.postponed is None:
            return
        if self.last() is not None:
            self.roll_back(True)
        self.expire(instants.never())
        self.refresh()

    def rest(self) -> None:
        if self.last() is None:
            Host.rest(self)
        else:
            self.refresh()

    def close(self) -> None:
        Host.close(self)
        self.history, self.saver = [], None


def sent_by(entry: Entry) -> list[Message]:
    if entry.sent_first is None:
        return []
    return [entry.sent_first] if entry.sent_later is None else [entry.sent_first, *entry.sent_later]


def as_it_is_now(event: Event, model: Any) -> Event:
    """A copy for `commit`, since later events may change the objects that this one holds."""
    data, memo = event.data, event.memo
    if not (copier.is_immutable(data) and copier.is_immutable(memo)):
        try:
            data, memo = tape.copy((data, memo), Lasting(model))
        except Exception as error:
            cure = "keep plain data in them"
            raise ModelError(f"an event's data or memo cannot be pickled ({error}); {cure}") from error
    return Event(event.time, event.source, event.priority, data, memo)


class Lasting:
    """Picks what `commit` must see as itself: the process, what is not rolled back, and the model's constants."""

    def __init__(self, model: Any) -> None:
        self.ids = {id(model), *[id(getattr(model, name, None)) for name in exempt_from_rollback(model)]}
        self.constants = model.kernel_context.constants

    def __call__(self, thing: Any) -> bool:
        return id(thing) in self.ids or self.constants.has(thing) or is_token(thing)
