"""The running process's line to the kernel: it checks each request, and turns it into messages.

A rank has one context. A host loads it before calling its model and reads the counters back afterwards.
"""

from __future__ import annotations

import math
import operator
from typing import Any

from musik.core import instants, naming
from musik.core import message as envelope
from musik.core.instants import Instant
from musik.core.kernel import Kernel, Process
from musik.core.message import Message
from musik.services import events, flags, objections, payloads, queue
from musik.services.counters import Counters
from musik.services.entry import Entry
from musik.services.errors import Fault, ModelError
from musik.services.events import Handle
from musik.services.rng import Rng
from musik.state import copier, tape
from musik.state.constants import Constants

_INFINITY = math.inf
_ZERO = 0
_WARY_SENDS = 256  # whose payloads are searched for constants, in a model that has any to lose
Row = tuple[float, int, int, str | None, Any]  # time, step, process, kind (None for a print), fields or text


def child_id(parent: int, birth: int) -> int:
    """The id of a process's child, counting its children from 0."""
    return naming.FIRST_SPAWNED + (Rng(0xFFFFFFFFFFFFFFFF, parent, birth).bits() >> 2)


class Context:
    def __init__(self, kernel: Kernel, seed: int, aliases: dict[str, int], constants: Constants) -> None:
        self.constants, self.callbacks = constants, objections.Callbacks()
        self.wary = _WARY_SENDS if constants.compared else 0
        self.kernel, self.aliases, self.counters = kernel, aliases, Counters()
        self.rng = Rng(seed, 0)
        self.rng.lent = self.rng.closed = True
        self.serial = kernel.names.rank
        self.rows: list[Row] = []  # committed, in no order
        self.results: dict[int, Any] = {}  # of processes that have terminated
        self.fault: Fault | None = None  # the first that stands
        self.latest: Instant = (0.0, -1)  # of a committed event
        self.reached: Instant = (0.0, -1)  # of anything else that cannot be undone: a birth, a drop, a publication
        self.least_lookahead = 0.0  # null messages must be linked again before a child with less is born
        # The running process:
        self.host: Process | None = None
        self.model: Any = None
        self.id = 0
        self.now: Instant = (0.0, -1)
        self.position: Message | None = None  # its event; None in init and in a bag
        self.lookahead = 0.0
        self.links: frozenset[int] | None = None
        self.sent = self.spawned = 0
        self.alive = True
        self.entry: Entry | None = None  # if it is speculating
        self.muted = False  # if it is coasting forward
        self.postponed: Any = None  # its sends that lazy cancellation has not cancelled yet

    def who(self) -> str:
        return f"{type(self.model).__name__} {self.id} at time {self.now[0]}"

    def refuse(self, what: str) -> ModelError:
        return ModelError(f"{self.who()} {what}")

    def fail(self, fault: Fault) -> None:
        """Take a fault that stands, and end the run as soon as no earlier one can turn up."""
        if self.fault is None or fault.order < self.fault.order:
            self.fault = fault
            self.kernel.end_at(instants.earlier(self.kernel.horizon, fault.horizon))

    def reach(self, at: Instant) -> None:
        if instants.before(self.reached, at):
            self.reached = at

    def send(self, to: Any, delay: float, data: Any, priority: Any) -> Handle:
        target = self.resolve(to)
        if target == self.id:
            least = 0.0
        else:
            least = self.least_delay()
            if self.links is not None and target not in self.links:
                raise self.refuse(f"sent to process {target}, which is not among its declared links; declare it")
        if not (least <= delay and self.now[0] + delay < _INFINITY):
            raise self.bad_delay(f"sent to process {target}", delay, least)
        message = self.message(target, instants.in_phase(instants.arrival(self.now, delay), instants.DELIVERY))
        if data is not None or priority is not _ZERO:
            self.fill(message, data, priority)
        self.emit(message)
        return events.handle_of(message)

    def retract(self, handle: Handle) -> bool:
        if self.id != handle.source and self.id != handle.to:
            raise self.refuse(f"retracted {handle!r}; only an event's sender or receiver may retract it")
        message = Message(handle.to, handle.at, handle.source, handle.number, None, handle.priority, flags.RETRACTION)
        if handle.to != self.id:
            in_time = not instants.before(handle.at, instants.arrival(self.now, self.least_delay()))
        elif self.position is not None:
            in_time = queue.compare(message, self.position) > 0
        else:
            in_time = instants.before(self.now, handle.at)
        if in_time and not self.muted:
            if self.entry is None and self.beside(handle.source):
                message.flags |= flags.FINAL
            self.dispatch(message)
        return in_time

    def beside(self, sender: int) -> bool:
        """Whether a sender is on this rank, so that its event is not in transit by another path than a retraction."""
        return self.kernel.find(sender) is not None

    def stop(self, delay: float | None) -> None:
        self.emit(self.message(flags.STOPPER, self.everywhere("stopped the run", delay)))

    def subscribe(self, group: str, joining: bool) -> None:
        message = self.message(flags.REFLECTOR, self.later("changed its groups", None))
        message.data = (self.group(group), joining)
        self.emit(message)

    def publish(self, group: str, delay: float, data: Any, priority: Any) -> None:
        at = self.everywhere(f"published to {group!r}", delay)
        message = self.message(flags.REFLECTOR, instants.in_phase(at, instants.PUBLICATION))
        self.fill(message, data, priority)
        message.data = (self.group(group), message.data)
        self.emit(message)

    def spawn(self, child: Any, lookahead: float, delay: float | None) -> int:
        at = self.everywhere("spawned a process", delay)
        pid = child_id(self.id, self.spawned)
        self.spawned += 1
        birth = self.message(pid, instants.in_phase(at, instants.BIRTH))
        try:
            birth.data = (lookahead, tape.write(child, (), self.constants.keeps).tape())
        except Exception as error:
            raise self.refuse(f"spawned a process that cannot be pickled ({error}); build that part in init") from error
        self.emit(birth)
        if lookahead < self.least_lookahead and not self.muted:
            self.dispatch(Message(flags.STOPPER, at, self.id, birth.number, lookahead))
        return pid

    def output(self, kind: str | None, content: Any) -> None:
        if self.muted:
            return
        row = (self.now[0], self.now[1] >> 2, self.id, kind, content)
        if self.entry is None:
            self.rows.append(row)
        elif self.entry.rows is None:
            self.entry.rows = [row]
        else:
            self.entry.rows.append(row)

    def resolve(self, to: Any) -> int:
        if type(to) is int and 0 <= to < 0x40000000:
            target: int = to
            if target < self.kernel.names.count:
                return target
        return self.look_up(to)

    def look_up(self, to: Any) -> int:
        if isinstance(to, str):
            named = self.aliases.get(to)
            if named is None:
                raise self.refuse(f"sent to {to!r}, but no process has that name; name it in Model.add")
            return named
        if not hasattr(to, "__index__"):
            raise self.refuse(f"sent to {to!r}; give a process's id, which is an integer, or its name")
        pid, count = operator.index(to), self.kernel.names.count
        if not (0 <= pid < count or pid >> 62 == 1):
            raise self.refuse(f"sent to process {pid}, which does not exist; ids run from 0 to {count - 1}")
        return pid

    def group(self, group: str) -> str:
        if not isinstance(group, str):
            raise self.refuse(f"named the group {group!r}; a group's name is a string")
        return str(group)

    def least_delay(self) -> float:
        return self.lookahead if self.now[1] >= 0 else 0.0

    def later(self, doing: str, delay: float | None) -> Instant:
        least = self.least_delay()
        if delay is not None and not hasattr(delay, "__float__"):
            raise self.refuse(f"{doing} with delay {delay!r}; a delay must be a finite number, zero or more")
        span = least if delay is None else float(delay)
        if not (least <= span and self.now[0] + span < _INFINITY):
            raise self.bad_delay(doing, span, least)
        return instants.arrival(self.now, span)

    def everywhere(self, doing: str, delay: float | None) -> Instant:
        if self.links is not None:
            raise self.refuse(f"{doing}, which can reach any process; declare its links as None")
        return self.later(doing, delay)

    def bad_delay(self, doing: str, delay: float, least: float) -> ModelError:
        if 0 <= delay < least:
            cure = f"below its lookahead of {least}; lower lookahead or raise the delay"
            return self.refuse(f"{doing} with delay {delay}, {cure}")
        return self.refuse(f"{doing} with delay {delay}; a delay must be a finite number, zero or more")

    def message(self, to: int, at: Instant) -> Message:
        self.sent += 1
        return envelope.blank(to, at, self.id, self.sent - 1)

    def fill(self, message: Message, data: Any, priority: Any) -> None:
        if priority is not _ZERO:
            if not hasattr(priority, "__index__") or not -0x80000000 <= priority <= 0x7FFFFFFF:
                raise self.refuse(f"gave the priority {priority!r}; a priority is an integer that fits in 32 bits")
            message.priority = operator.index(priority)
        if data is not None and not self.muted:
            if self.wary and not copier.is_immutable(data):
                self.wary -= 1
                objections.mind_constants(data, self.constants, "a send")
            try:
                if payloads.load(message, data):
                    return
                itself = (self.model,) if message.to == self.id else ()
                writer = tape.write(data, itself, self.constants.keeps)
                payloads.load(message, writer.tape())
            except Exception as error:
                cure = "payloads travel by value, so send plain data"
                raise self.refuse(f"sent a {type(data).__name__} that cannot be pickled ({error}); {cure}") from error
            if writer.callbacks:
                self.callbacks.review(self.model, message.to == self.id, writer.nodes)

    def emit(self, message: Message) -> None:
        """Send a numbered message, unless its twin from before a rollback is still out there."""
        if self.muted:
            pass
        elif self.postponed is None:
            self.dispatch(message)
        else:
            self.repeat(message)

    def repeat(self, message: Message) -> None:
        twin = self.postponed.claim(message)
        if twin is None:
            self.dispatch(message)
        else:
            self.remember(twin)

    def dispatch(self, message: Message) -> None:
        self.serial += self.kernel.names.ranks
        message.serial = self.serial
        if self.entry is not None:
            self.remember(message)
        if message.to == self.id:
            self.host.deliver(message)  # type: ignore[union-attr]
        else:
            self.route(message)

    def remember(self, message: Message) -> None:
        entry = self.entry
        if entry is None:
            return
        if entry.sent_first is None:
            entry.sent_first = message
        elif entry.sent_later is None:
            entry.sent_later = [message]
        else:
            entry.sent_later.append(message)

    def cancel(self, message: Message) -> None:
        """Send a message's anti-message."""
        anti = message.copy()
        anti.data, anti.flags = None, (message.flags & flags.RETRACTION) | flags.ANTI
        self.route(anti)

    def route(self, message: Message) -> None:
        if message.to == flags.REFLECTOR and message.at[1] & 3 == instants.PUBLICATION:
            for rank in range(self.kernel.names.ranks):
                if rank != self.kernel.names.rank:
                    self.kernel.proxy(rank).deliver(message)
        self.kernel.route(message)
