"""What other options could change about a run, so that no advice is given that cannot help."""

from __future__ import annotations

from musik.runtime.rank import Rank
from musik.services.kinds.conservative import ConservativeHost
from musik.services.process import SimProcess
from musik.services.speculation import TimeWarpHost


def could_speculate(rank: Rank) -> bool:
    """Whether `sync="optimistic"` would make a process of this rank speculate that does not."""
    able = {kind for kind in rank.host_maker.chosen if _can_speculate(kind)}
    if not able or rank.options.sync == "optimistic":
        return False
    living = False
    for host in rank.hosts():
        if type(host.process) in able:
            if not (isinstance(host, TimeWarpHost) and host.flag()):
                return True
            living = True
    return not living and not rank.context.counters.peak_history


def could_move(rank: Rank) -> bool:
    """Whether the rank has had a process of a class that `balance` can move."""
    return any(not kind.kernel_unsavable for kind in rank.host_maker.chosen)


def _can_speculate(kind: type[SimProcess]) -> bool:
    hosts = (vars(base).get("Host") for base in kind.__mro__)
    return not any(isinstance(host, type) and issubclass(host, ConservativeHost) for host in hosts)
