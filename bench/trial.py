"""One run of PHOLD on one engine: what to run, what came of it, and whether it was PHOLD at all."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:  # a peer's trial does not import musik
    from musik.options import Transport
    from musik.services.strategy import Sync

Sample = dict[str, float]
"""What a trial measured: `events` committed, `seconds` in the event loop, and whatever else the engine counts."""

MEAN = 1.0
REMOTE = 0.25


class BenchError(Exception):
    """A measurement could not be taken, or cannot be trusted."""


@dataclass(frozen=True)
class Trial:
    """PHOLD up to the time `until`. The defaults are standard PHOLD on one rank."""

    engine: str
    until: float
    ranks: int = 1
    sync: Sync = "conservative"
    processes: int = 1000
    population: int = 10
    lookahead: float = 1.0
    locality: float | None = None
    variant: str = "plain"
    transport: Transport | None = None
    bundle: int | None = None
    shared_memory: bool = True  # or else MPI messages, as between hosts
    copies: int = 1  # unconnected runs at once, each on a core of its own

    def expected_events(self) -> float:
        """Give the mean number of events before `until`. Each initial event starts one renewal process."""
        gap = self.lookahead + MEAN
        if self.until > 20 * gap:
            hops = self.until / gap + (MEAN**2 - gap**2) / (2 * gap**2)
        else:
            # Hop k is in time if k exponential delays fit in what k lookaheads leave.
            hops = sum(_poisson_tail((self.until - k * self.lookahead) / MEAN, k) for k in range(1, 100))
        return self.processes * self.population * hops

    def check(self, events: float) -> None:
        """Refuse a count that PHOLD would not give: the engine ran some other model."""
        expected = self.expected_events()
        # These delays are no more variable than a Poisson process's, so its deviation bounds theirs.
        if abs(events - expected) > 5 * math.sqrt(expected):
            raise BenchError(f"{events:,.0f} events were committed where PHOLD gives {expected:,.0f}, in {self}")


def horizon(events: float, pending: int = 10_000, lookahead: float = 1.0) -> float:
    """Give an end time by which about so many events have run."""
    return lookahead + events / pending * (lookahead + MEAN)


def _poisson_tail(mean: float, least: int) -> float:
    if mean <= 0:
        return 0.0
    return 1.0 - sum(math.exp(k * math.log(mean) - mean - math.lgamma(k + 1)) for k in range(least))
