"""Who sends null messages to whom, worked out at each pause."""

from __future__ import annotations

import math

from musik.core.kernel import Process
from musik.runtime.collective import Collective
from musik.runtime.null_messages import NullMessages
from musik.runtime.rank import Rank
from musik.services.flags import FIRST_SPAWNED
from musik.services.host import Host
from musik.services.vacancy import Vacancy


def link(collective: Collective) -> None:
    """It goes through a rank's processes only at the start and after a move."""
    if not isinstance(collective.ranks[0].lbts, NullMessages):
        return
    children = min(collective.each(_least_of_children))
    lookaheads: dict[int, dict[int, float]] = {}

    def take(rank: Rank, sources: dict[int, float]) -> None:
        assert isinstance(rank.lbts, NullMessages)
        rank.context.least_lookahead = children
        rank.lbts.link(lookaheads[rank.number], sources)

    collective.swap(lambda rank: lookaheads.setdefault(rank.number, _lookaheads(rank, children)), take)


def _lookahead(process: Process) -> float:
    return process.kernel_lookahead if isinstance(process, Host | Vacancy) else 0.0


def _least_of_children(rank: Rank) -> float:
    """The least lookahead of the spawned processes that a rank knows of, born or not."""
    unseen = rank.processes() if rank.neighbours is None else ()  # any that is spawned later tells the stopper
    known = [_lookahead(process) for process in unseen if process.id >= FIRST_SPAWNED]
    return min([rank.context.least_lookahead, *rank.stopper.take_lookaheads(), *known])


def _lookaheads(rank: Rank, of_children: float) -> dict[int, float]:
    """For each other rank, the least lookahead of anything on this one that may send to it."""
    if rank.neighbours is None:
        rank.neighbours = _survey(rank)
    anywhere, linked = rank.neighbours
    anywhere = min(anywhere, of_children)
    others = range(rank.kernel.names.ranks) if anywhere < math.inf else linked
    return {other: min(anywhere, linked.get(other, math.inf)) for other in others if other != rank.number}


def _survey(rank: Rank) -> tuple[float, dict[int, float]]:
    """The least lookahead of the processes that may send anywhere, and of those with links to each rank."""
    names, links, anywhere = rank.kernel.names, rank.context.links, math.inf
    linked: dict[int, float] = {}
    for process in rank.processes():
        if process.id not in links:
            anywhere = min(anywhere, _lookahead(process))
        for other in {names.rank_of(pid) for pid in links.get(process.id, ())}:
            linked[other] = min(linked.get(other, math.inf), _lookahead(process))
    return anywhere, linked
