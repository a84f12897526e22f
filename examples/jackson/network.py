"""The queueing network that ``jackson`` and ``jackson_simpy`` simulate, and what theory says of it.

Stations stand in a ring. Each has one server, with exponential service of mean 1, and a Poisson stream of new jobs.
A job that has been served leaves the network, or travels for a fixed time to one of the next two stations.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

LEAVE = 0.25
"""The probability that a job leaves the network after a service."""

HOPS = (1, 2)
"""How far round the ring it goes otherwise, each with the same probability."""


class Tally(NamedTuple):
    """What a station has done."""

    served: int
    time_spent: float  # by those jobs, in the queue and in service

    @property
    def mean_time(self) -> float:
        """The mean length of a visit."""
        return self.time_spent / self.served if self.served else math.nan


@dataclass(frozen=True)
class Network:
    """The parameters. ``load`` is about the mean share of time that a server is busy; ``transit``, the travel time."""

    stations: int
    load: float
    transit: float

    def __post_init__(self) -> None:
        if self.stations < 1:
            raise ValueError(f"stations must be 1 or more, not {self.stations}")
        if not 0 <= self.transit < math.inf:
            raise ValueError(f"transit must be 0 or more, and finite, not {self.transit}")
        if not 0 < self.load <= 0.8:
            raise ValueError(f"load must be above 0 and at most 0.8, or the busiest queues explode; got {self.load}")

    def new_job_rate(self, station: int) -> float:
        """New jobs in a unit of time. It differs between stations, in a pattern that repeats after 8."""
        return self.load * LEAVE * (0.25 + 1.5 * (station % 8) / 7)

    def throughputs(self) -> list[float]:
        """Jobs through each station in a unit of time: the solution of the traffic equations, by iteration."""
        rates = [0.0] * self.stations
        for _ in range(100):  # each sweep shrinks the error by a factor of 1 - LEAVE at least
            for station in range(self.stations):
                upstream = sum(rates[(station - hop) % self.stations] for hop in HOPS)
                rates[station] = self.new_job_rate(station) + upstream * (1 - LEAVE) / len(HOPS)
        return rates

    def mean_times(self) -> list[float]:
        """The mean length of a visit to each station. By Jackson's theorem, it is that of an M/M/1 queue."""
        return [1 / (1 - rate) for rate in self.throughputs()]

    def report(self, tallies: list[Tally]) -> str:
        """A run's mean length of a visit, over all stations, beside the formula's."""
        total = Tally(sum(tally.served for tally in tallies), sum(tally.time_spent for tally in tallies))
        rates = self.throughputs()
        expected = sum(rate / (1 - rate) for rate in rates) / sum(rates)
        return (
            f"{total.served:,} jobs served at {self.stations} stations\n"
            f"mean time at a station: {total.mean_time:.3f} simulated, {expected:.3f} by Jackson's formula"
        )
