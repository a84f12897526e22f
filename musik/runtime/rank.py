"""One rank: a kernel wired to its services, its kernel processes and its transport."""

from __future__ import annotations

import bisect
import contextlib
import functools
import math
import operator
import sys
from collections.abc import Callable, Iterator
from typing import Any

from musik.core import naming
from musik.core.instants import DELIVERY, Instant, arrival
from musik.core.kernel import Kernel, Process
from musik.core.lbts import Reduction
from musik.core.message import Message
from musik.core.naming import Names
from musik.core.null_messages import NullMessages
from musik.kernel_processes.proxy import Proxy
from musik.kernel_processes.reflector import Reflector
from musik.kernel_processes.stopper import Stopper
from musik.kernel_processes.traffic import Traffic
from musik.model import EXTERNAL, Model, resolve
from musik.options import Options
from musik.result import Stats
from musik.runtime.loop import Loop
from musik.services import counters, flags, payloads
from musik.services.context import Context, Row
from musik.services.errors import Fault, ModelError
from musik.services.host import Host, Site
from musik.services.optimism import Throttle
from musik.services.process import SimProcess
from musik.services.warp import WarpHost, WarpSite
from musik.state import copier
from musik.state.constants import Constants
from musik.transport.base import Transport

ROW_ORDER = operator.itemgetter(0, 1, 2)
_FLAGS: dict[Any, Callable[[int], bool]] = {"optimistic": lambda pid: True, "mixed": lambda pid: pid % 2 == 1}
_TRAFFIC_COUNTS = ("remote_sent", "anti_sent", "remote_received", "forwarded", "bundles", "null_messages", "bytes_sent")


class Rank(Loop):
    """It never waits for another rank: the engine calls `step` until a leg of the run is done."""

    def __init__(self, model: Model, options: Options, transport: Transport, ranks: int, constants: Constants) -> None:
        self.model, self.options, self.number = model, options, transport.rank
        kernel = Kernel(Names(len(model), self.number, ranks, options.placement or model.placement), self.create)
        self.context = Context(kernel, model.seed, model._names, constants)
        traffic = Traffic(kernel, transport, constants)
        lbts = Reduction(kernel, transport)
        if options.lbts == "null_messages" and ranks > 1:
            lbts = NullMessages(kernel, transport, traffic.promise)
            self.context.least_lookahead = math.inf
        traffic.lbts = lbts
        self.site: Site
        self.new_host: Callable[[], Host]
        if ranks == 1 or options.sync == "conservative":  # a lone rank always knows what is safe
            self.site = Site(self.context)
            self.new_host = functools.partial(Host, self.site)
        else:
            sync = _FLAGS.get(options.sync, options.sync) if isinstance(options.sync, str) else options.sync
            risky = options.sends != "non_aggressive"
            self.site = WarpSite(self.context, sync, options.saving, options.cancellation, risky)
            self.new_host = functools.partial(WarpHost, self.site)
        if model._links is not None:
            self.site.links = self.links_of
        throttle = Throttle(kernel, self.context.counters, options.window, options.history_limit)
        super().__init__(traffic, throttle, self.site if isinstance(self.site, WarpSite) else None)
        self.stopper = Stopper(self.context)
        self.foreign = False  # whether it hosts a kind of process that is not a SimProcess
        self.migrations = 0
        self.knows_shared = False  # whether it has looked for the objects that its processes share
        self.setup_seconds = self.run_seconds = 0.0

    def create(self, pid: int) -> Process:
        if pid == flags.REFLECTOR:
            return Reflector(self.context)
        if pid >= 0:
            return self.new_host()
        rank, sends = naming.FIRST_PROXY - pid, self.options.sends
        if sends == "eager":
            return Proxy(self.traffic, rank, self.options.bundle)
        from musik.kernel_processes.holding import LazyProxy, NonAggressiveProxy

        return (LazyProxy if sends == "lazy" else NonAggressiveProxy)(
            self.traffic, rank, self.options.bundle, self.context
        )

    def links_of(self, pid: int) -> frozenset[int] | None:
        model = self.model
        links = model._links(pid) if model._links else None
        return None if links is None else frozenset(resolve(to, model._names, len(model)) for to in links)

    def processes(self) -> Iterator[Process]:
        """Those of the model that are here, with the hosts of any that are dead or unborn."""
        return (process for process in list(self.kernel.processes) if process is not None and process.id >= 0)

    def populate(self) -> None:
        """Build the processes that start here, give them their inputs, and call `init`."""
        kernel, model = self.kernel, self.model
        natives = kernel.names.natives()
        for pid in natives:
            try:
                self.install(pid, model._make(pid))
            except (Exception, SystemExit) as error:
                self.context.fail(Fault(f"Setting up process {pid}", pid, (0.0, -5), error))  # a step before any init
                break
        kernel.add(flags.STOPPER, self.stopper)
        if self.context.fault is not None:
            return
        for number, given in enumerate(model._inputs):
            to = resolve(given.to, model._names, len(model))
            if kernel.names.home(to) == self.number:
                message = Message(to, (given.time, DELIVERY), EXTERNAL, number, None, given.priority)
                payloads.load(message, given.data)
                kernel.route(message)
        for pid in natives:
            kernel.reach(pid).start()
            if self.context.fault is not None:
                return

    def install(self, pid: int, process: Any) -> Process:
        if isinstance(process, SimProcess):
            host = self.new_host()
            self.kernel.add(pid, host)
            host.adopt(process)
            return host
        if not isinstance(process, Process):
            raise ModelError(f"the factory gave {process!r} for process {pid}; it must return a SimProcess")
        self.foreign = True
        return self.kernel.add(pid, process)

    def begin_leg(self, until: Instant, seconds: float) -> None:
        """Run towards `until`, and call for a break after `seconds`."""
        self.stopper.aim(until)
        self.set_alarm(seconds)

    def take_rows(self, committed: Instant) -> list[Row]:
        """The output of the steps that every rank has passed, in order."""
        rows = self.context.rows
        rows.sort(key=ROW_ORDER)
        end = bisect.bisect_left(rows, (committed[0], committed[1] >> 2), key=operator.itemgetter(0, 1))
        self.context.rows = rows[end:]
        return rows[:end]

    def pause_point(self) -> Instant:
        """The earliest instant at which this rank could pause."""
        lbts, context = self.kernel.lbts, self.context
        safe = arrival(lbts, 0.0) if lbts[1] & 3 else lbts
        return safe if self.foreign else min(safe, arrival(max(context.latest, context.reached), 0.0))

    def retreat(self) -> None:
        """Undo all speculation."""
        if self.context.counters.speculated or self.context.counters.history or self.foreign:
            for process in self.processes():
                if isinstance(process, Host):
                    process.retreat()

    def drain(self) -> int:
        """Receive what has come and send all that is held. Return this rank's share of what is still in transit."""
        self.traffic.receive()
        for proxy in list(self.kernel.proxies.values()):
            proxy.release_all()  # type: ignore[attr-defined]
        self.traffic.flush()
        self.transport.congested()
        return self.traffic.in_transit

    def least_spawned_lookahead(self) -> float:
        """Of the spawned processes that this rank knows of, born or not."""
        spawned = [process for process in self.processes() if process.id >= naming.FIRST_SPAWNED]
        known = [host.lookahead for host in spawned if isinstance(host, Host)]
        return min([self.context.least_lookahead, *self.stopper.take_lookaheads(), *known])

    def lookaheads(self, of_children: float) -> dict[int, float]:
        """For each other rank, the least lookahead of anything here that may send to it."""
        names, anywhere = self.kernel.names, of_children
        linked: dict[int, float] = {}
        for process in self.processes():
            if not isinstance(process, Host):
                anywhere = 0.0
            elif process.links is None:
                anywhere = min(anywhere, process.lookahead)
            else:
                for rank in {names.rank_of(pid) for pid in process.links}:
                    linked[rank] = min(linked.get(rank, math.inf), process.lookahead)
        if anywhere < math.inf:
            linked = {rank: min(anywhere, linked.get(rank, math.inf)) for rank in range(names.ranks)}
        linked.pop(self.number, None)
        return linked

    def results(self, now: float) -> dict[int, Any]:
        found = {pid: copier.copy_of(value) for pid, value in self.context.results.items()}
        for process in self.kernel.processes:
            if isinstance(process, Host):
                if (value := process.result_at((now, 0))) is not None:
                    found[process.model.id] = value  # type: ignore[union-attr]  # `process.id` would be a new object
            elif process is not None and (value := copier.copy_of(process.result())) is not None:
                found[process.id] = value
        return found

    def pending(self) -> bool:
        return any(process is not None and process.pending() for process in self.kernel.processes)

    def stats(self) -> Stats:
        own_interpreter = self.options.transport != "simulated" or self.number == 0
        return Stats(
            **{name: getattr(self.context.counters, name) for name in counters.NAMES},
            **{name: getattr(self.traffic, name) for name in _TRAFFIC_COUNTS},
            lbts_rounds=self.lbts.rounds,
            migrations=self.migrations,
            setup_seconds=self.setup_seconds,
            run_seconds=self.run_seconds,
            working_seconds=self.working_seconds,
            waiting_seconds=max(0.0, self.run_seconds - self.working_seconds),
            peak_memory=_peak_memory() if own_interpreter else 0,
        )

    def close(self) -> None:
        """Free the processes now, rather than at the collector's next pass."""
        for process in self.processes():
            if isinstance(process, Host):
                process.close()
        self.kernel.processes.clear()


def _peak_memory() -> int:
    if sys.platform == "win32":
        return 0
    with contextlib.suppress(OSError), open("/proc/self/status") as status:  # getrusage would count the parent's too
        for line in status:
            if line.startswith("VmHWM:"):
                return int(line.split()[1]) * 1024
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
