"""Routing and scheduling on one rank.

To the kernel a process is three timestamps and three calls. It keeps a heap for each timestamp:

- ECTS, the earliest instant at which the process has something to commit;
- EPTS, the earliest at which it would like to speculate;
- EETS, the earliest at which anything that it may yet emit can arrive.

LBTS is the least EETS anywhere, messages in transit included: nothing can arrive before it any more.
"""

from __future__ import annotations

from collections.abc import Callable

from musik.core import heap, instants, naming
from musik.core.heap import Heap
from musik.core.instants import Instant
from musik.core.message import Message
from musik.core.naming import Names

COMPILED = not __file__.endswith(".py")
"""Whether the compiled form of the core was imported."""

_STREAK = 16  # rises without a gain before a lone rank goes by ECTS; it looks again after as many for each process


class Process:
    """Anything that the kernel schedules. `id` and `kernel` are set before `start`."""

    id: int
    index: int
    kernel: Kernel

    def __getnewargs__(self) -> tuple[()]:  # with this, the compiled class can be copied too
        return ()

    def start(self) -> None:
        """Called once, when every process of the model is in place."""

    def deliver(self, message: Message) -> None:
        """Take a message and `announce` what changed. It is called during another's turn, so it runs no model."""
        raise NotImplementedError(f"{type(self).__name__} must define deliver(message)")

    def advance(self, limit: Instant, budget: int) -> int:
        """Commit what lies before `limit`, in about `budget` steps at most; `announce`; return the steps taken."""
        raise NotImplementedError(f"{type(self).__name__} announced an ECTS, so it must define advance(limit, budget)")

    def speculate(self, limit: Instant, budget: int) -> int:
        """As `advance`, but what lies before `limit` is not known to be safe."""
        raise NotImplementedError(
            f"{type(self).__name__} announced an EPTS, so it must define speculate(limit, budget)"
        )

    def result(self) -> object:
        """The process's entry in `Result.values`, if not None."""
        return None

    def pending(self) -> bool:
        """Whether it holds an event that would keep the run going."""
        return False

    def announce(self, ects: Instant, epts: Instant, eets: Instant) -> None:
        """Tell the kernel the three timestamps. Each is NEVER until it is announced."""
        if self.index < 0:  # it has been removed
            return
        heap.move(self.kernel.by_ects, self.index, ects)
        if self.kernel.speculative or instants.before(epts, instants.never()):
            self.kernel.speculative = True
            heap.move(self.kernel.by_epts, self.index, epts)
        heap.move(self.kernel.by_eets, self.index, eets)


class Kernel:
    """The processes of one rank. `create(id)` makes a process that is addressed here but does not exist yet."""

    def __init__(self, names: Names, create: Callable[[int], Process]) -> None:
        self.names, self.create = names, create
        self.processes: list[Process | None] = [None] * names.regular
        self.proxies: dict[int, Process] = {}
        self.vacant: list[int] = []
        self.by_ects, self.by_epts, self.by_eets = Heap(), Heap(), Heap()
        self.lbts: Instant = instants.start_of(0.0)
        self.front: Instant = instants.start_of(0.0)
        self.streak = 0  # rises of LBTS in a row that lookahead took no further in time
        self.stride = 0.0  # zero speculates strictly in order of time; more makes for fewer and longer turns
        self.horizon: Instant = instants.never()  # this rank wants nothing to run from here on
        self.speculative = False  # whether any process has announced an EPTS
        self.checking = False  # whether `route` holds each process to the EETS with which its turn began
        self.runner, self.promised = -1, instants.at_once()

    def add(self, pid: int, process: Process) -> Process:
        index = self.names.regular_index(pid)
        if index < 0:
            if not self.vacant:
                self.vacant.append(len(self.processes))
                self.processes.append(None)
            index = self.names.indices[pid] = self.vacant.pop()
            self.names.strangers |= 0 <= pid < self.names.count
        process.id, process.index, process.kernel = pid, index, self
        self.processes[index] = process
        return process

    def remove(self, process: Process) -> None:
        process.announce(instants.never(), instants.never(), instants.never())
        self.processes[process.index] = None
        if process.index >= self.names.regular:
            self.vacant.append(self.names.indices.pop(process.id))
        process.index = -1

    def find(self, pid: int) -> Process | None:
        """The process with this id, if it is on this rank."""
        index = self.names.regular_index(pid)
        if index < 0:
            if 0 <= pid < self.names.count and not self.names.strangers:
                return None
            index = self.names.indices.get(pid, -1)
        return self.processes[index] if index >= 0 else None

    def reach(self, pid: int) -> Process:
        """The process with this id, or else the proxy of its rank."""
        process = self.find(pid)
        if process is not None:
            return process
        rank = self.names.rank_of(pid)
        if rank != self.names.rank:
            return self.proxy(rank)
        return self.add(pid, self.create(pid))

    def proxy(self, rank: int) -> Process:
        """The kernel process that stands for another rank."""
        process = self.proxies.get(rank)
        if process is None:
            process = self.proxies[rank] = self.reach(naming.FIRST_PROXY - rank)
        return process

    def route(self, message: Message) -> None:
        """Hand a message to its receiver, wherever that is."""
        if instants.before(message.at, self.promised) and message.to != self.at(self.runner).id:
            who = f"{type(self.at(self.runner)).__name__} {self.at(self.runner).id}"
            raise AssertionError(f"{who} sent a message for {message.at}, before its EETS {self.promised}; lower that")
        self.reach(message.to).deliver(message)

    def end_at(self, horizon: Instant) -> None:
        self.horizon = horizon
        self.lbts = instants.earlier(self.lbts, horizon)

    def emittable(self) -> Instant:
        """This rank's share of LBTS."""
        return instants.earlier(heap.least(self.by_eets), self.horizon)

    def committed(self) -> Instant:
        """Everything before this instant has been committed on this rank."""
        return instants.earlier(heap.least(self.by_ects), self.lbts)

    def schedule(self, budget: int, allowance: int, bound: Instant) -> int:
        """Run about `budget` steps, at most `allowance` of them speculative and before `bound`. Return how many ran.

        Safe work comes first. A lone rank then raises LBTS on the spot; others speculate while it is being reduced.
        """
        done, bound = 0, instants.earlier(bound, self.horizon)
        while done < budget:
            index = heap.next_before(self.by_ects, self.lbts)
            if index >= 0:
                done += max(1, self.turn(index).advance(self.lbts, budget - done))
            elif self.names.ranks == 1 and self.raise_lbts():
                continue
            elif allowance > 0 and (index := self.next_speculator(bound)) >= 0:
                limit = instants.earlier(self.front, bound)
                steps = max(1, self.turn(index).speculate(limit, min(allowance, budget - done)))
                allowance -= steps
                done += steps
            else:
                break
        self.promised = instants.at_once()
        return done

    def turn(self, index: int) -> Process:
        if self.checking:
            self.runner, self.promised = index, self.by_eets.key(index)
        return self.at(index)

    def raise_lbts(self) -> bool:
        """On a lone rank. While lookahead gains no time, the least ECTS serves as well, which spares a heap."""
        first = heap.least(self.by_ects)
        if self.streak >= _STREAK and first[0] < self.horizon[0] and heap.least(self.by_epts)[0] == instants.never()[0]:
            lbts = instants.just_after(first)
            self.streak = self.streak + 1 if self.streak < _STREAK * (_STREAK + len(self.processes)) else 0
        else:
            lbts = self.emittable()
            self.streak = self.streak + 1 if lbts[0] == first[0] else 0
        if not instants.before(self.lbts, lbts):
            return False
        self.lbts = lbts
        return True

    def next_speculator(self, bound: Instant) -> int:
        """Processes speculate up to a common front. Once all are there, it moves a stride past the earliest."""
        index = heap.next_before(self.by_epts, instants.earlier(self.front, bound))
        if index < 0 and instants.before(heap.least(self.by_epts), bound):
            self.front = instants.arrival(heap.least(self.by_epts), self.stride)
            index = heap.next_before(self.by_epts, instants.earlier(self.front, bound))
        return index

    def at(self, index: int) -> Process:
        return self.processes[index]  # type: ignore[return-value]  # only a process that is here has a key in a heap
