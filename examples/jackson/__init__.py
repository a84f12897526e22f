"""An open queueing network in the generator style, against Jackson's formulas.

network.py describes the network. Station i is process 2 * i, and its source of new jobs is the process after it, so
that the default placement, in blocks, keeps neighbours together. The travel time of jobs is the lookahead.
"""

from __future__ import annotations

from collections.abc import Generator
from typing import Any

import musik

from .network import HOPS, LEAVE, Network, Tally

UNTIL = 20_000.0


class Source(musik.CoroutineProcess):
    """Sends new jobs to one station."""

    optimistic = True

    def __init__(self, network: Network, station: int) -> None:
        self.station, self.rate, self.lookahead = station, network.new_job_rate(station), network.transit

    def run(self) -> Generator[object, object, None]:
        while True:
            yield self.wait(self.rng.expovariate(self.rate))
            self.send(2 * self.station, self.lookahead)


class Station(musik.CoroutineProcess):
    """Serves jobs in the order of their arrival. Its queue is its mailbox."""

    optimistic = True

    def __init__(self, network: Network, station: int) -> None:
        self.onward = [2 * ((station + hop) % network.stations) for hop in HOPS]
        self.lookahead = network.transit
        self.stay = musik.Tally("stay")  # in the queue and in service

    def run(self) -> Generator[object, musik.Event, None]:
        while True:
            job = yield self.receive()
            yield self.wait(self.rng.expovariate(1.0))
            self.stay.add(self.now - job.time)
            if self.rng.random() >= LEAVE:
                self.send(self.rng.choice(self.onward), self.lookahead)

    def result(self) -> Tally:
        return Tally(self.stay.count, self.stay.total)


def build(stations: int = 16, load: float = 0.6, transit: float = 5.0, seed: int = 1) -> musik.Model:
    """A ring of stations, each with its source."""
    network = Network(stations, load, transit)
    model = musik.Model(seed=seed)
    model.add_many(2 * stations, lambda i: (Source if i % 2 else Station)(network, i // 2))
    return model


def _compare(
    result: musik.Result, stations: int = 16, load: float = 0.6, transit: float = 5.0, seed: int = 1
) -> tuple[list[Tally], Network]:
    return [result.values[2 * station] for station in range(stations)], Network(stations, load, transit)


def summary(result: musik.Result, **parameters: Any) -> str:
    """The mean length of a visit, simulated and by the formula."""
    tallies, network = _compare(result, **parameters)
    return network.report(tallies)


def draw(result: musik.Result, path: str, **parameters: Any) -> None:
    """The mean length of a visit to each station, simulated and by the formula."""
    from matplotlib.figure import Figure

    tallies, network = _compare(result, **parameters)
    figure = Figure(figsize=(7, 3.6), layout="constrained")
    axes = figure.subplots()
    axes.bar(range(len(tallies)), [tally.mean_time for tally in tallies], color="#9ecae1", label="simulated")
    axes.plot(network.mean_times(), "D", color="black", markersize=4, label="Jackson's formula")
    axes.set(xlabel="station", ylabel="mean time in queue and service", title="An open queueing network")
    axes.locator_params(axis="x", integer=True)
    figure.legend(loc="outside lower center", ncols=2, frameon=False)
    figure.savefig(path, dpi=110)
