"""What other options could change about a run, so that no advice is given that cannot help."""

from __future__ import annotations

from musik.runtime.rank import Rank
from musik.services.kinds.conservative import ConservativeHost
from musik.services.process import SimProcess
from musik.services.speculation import TimeWarpHost

ADVICE = (
    "{who} stays conservative whatever `sync` says, as it is written with generators; "
    "to let it speculate, set `optimistic = True` on its class"
)


def could_speculate(rank: Rank) -> bool:
    """Whether `sync="optimistic"` would make a process of this rank speculate that does not."""
    able = {kind for kind in rank.host_maker.chosen if _can_speculate(kind)}
    if not able or rank.options.sync == "optimistic":
        return False
    living = False
    for host in rank.hosts():
        if type(host.process) in able and not is_reluctant(host.process):
            if not (isinstance(host, TimeWarpHost) and host.flag()):
                return True
            living = True
    plain = any(not kind.kernel_driven for kind in able)
    return plain and not living and not rank.context.counters.peak_history


def is_reluctant(process: SimProcess) -> bool:
    """Whether it is written as generators and lacks its flag, so that no `sync` makes it speculate."""
    return process.kernel_driven and not process.optimistic


def held_back(rank: Rank) -> str | None:
    """The name of a class that the run's `sync` asks to speculate, and that would if it had its flag."""
    asked = rank.context.strategy._replace(sync=rank.options.sync)
    unflagged = {kind for kind in rank.host_maker.chosen if kind.kernel_driven and _can_speculate(kind)}
    for host in rank.hosts() if unflagged else ():
        if not is_reluctant(host.process):
            unflagged.discard(type(host.process))  # one has the flag, so its author knows of it
        if not unflagged:
            break
    hosts = (host for host in rank.hosts() if type(host.process) in unflagged and asked.flag_of(host.id))
    return next((type(host.process).__name__ for host in hosts), None) if unflagged else None


def could_move(rank: Rank) -> bool:
    """Whether the rank has had a process of a class that `balance` can move."""
    return bool(rank.host_maker.chosen)


def _can_speculate(kind: type[SimProcess]) -> bool:
    hosts = (vars(base).get("Host") for base in kind.__mro__)
    return not any(isinstance(host, type) and issubclass(host, ConservativeHost) for host in hosts)
