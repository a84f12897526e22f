"""The queueing network as an ordinary SimPy model, which knows nothing of ranks."""

from __future__ import annotations

import random
from collections.abc import Callable, Generator

import simpy

import musik

from ..jackson.network import HOPS, LEAVE, Network, Tally


class Station:
    """A server with its queue and its source of new jobs. ``dispatch(station)`` sends a job on its way there."""

    def __init__(
        self, env: simpy.Environment, network: Network, number: int, seed: int, dispatch: Callable[[int], object]
    ) -> None:
        self.env, self.dispatch = env, dispatch
        self.onward = [(number + hop) % network.stations for hop in HOPS]
        # With a generator of its own, a station draws the same numbers however the model is cut.
        self.random = random.Random(f"{seed}/{number}")
        self.server = simpy.Resource(env, capacity=1)
        self.stay = musik.Tally("stay")  # which works outside a run of musik's too
        env.process(self.source(network.new_job_rate(number)))

    def source(self, rate: float) -> Generator[simpy.Event, object, None]:
        while True:
            yield self.env.timeout(self.random.expovariate(rate))
            self.env.process(self.visit())

    def visit(self) -> Generator[simpy.Event, object, None]:
        arrived = self.env.now
        with self.server.request() as turn:
            yield turn
            yield self.env.timeout(self.random.expovariate(1.0))
        self.stay.add(self.env.now - arrived)
        if self.random.random() >= LEAVE:
            self.dispatch(self.random.choice(self.onward))


class Stations:
    """Some or all of the stations, in one environment. ``elsewhere(station)`` takes the jobs for the others."""

    def __init__(
        self, env: simpy.Environment, network: Network, numbers: range, seed: int, elsewhere: Callable[[int], object]
    ) -> None:
        self.env, self.transit, self.elsewhere = env, network.transit, elsewhere
        self.stations = {number: Station(env, network, number, seed, self.dispatch) for number in numbers}

    def dispatch(self, number: int) -> None:
        if number in self.stations:
            self.env.timeout(self.transit).callbacks.append(lambda _: self.admit(number))
        else:
            self.elsewhere(number)

    def admit(self, number: int) -> None:
        self.env.process(self.stations[number].visit())

    def tallies(self) -> list[Tally]:
        return [Tally(station.stay.count, station.stay.total) for station in self.stations.values()]


def run_uncut(network: Network, seed: int, until: float) -> list[Tally]:
    """Run the whole network in SimPy alone."""
    env = simpy.Environment()
    stations = Stations(env, network, range(network.stations), seed, elsewhere=lambda number: None)
    if until > 0:
        env.run(until)
    return stations.tallies()
