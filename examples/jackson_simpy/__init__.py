"""The queueing network in SimPy, cut in parts, against the uncut SimPy run.

plain.py is the SimPy model. This file cuts its ring into arcs where jobs travel, and gives each arc to a
``SimPyProcess``. Cut or not, every station serves the same jobs at the same times, to the last bit.
It needs the ``simpy`` extra.
"""

from __future__ import annotations

from collections.abc import Generator
from typing import TYPE_CHECKING, Any

import musik

from ..jackson.network import HOPS, Network, Tally

if TYPE_CHECKING:
    import simpy

UNTIL = 5_000.0


class Part(musik.SimPyProcess):
    """An arc of the ring. Station s belongs to part ``s * parts // stations``."""

    optimistic = True

    def __init__(self, network: Network, parts: int, seed: int) -> None:
        self.network, self.parts, self.seed = network, parts, seed
        self.lookahead = network.transit

    def setup(self, env: simpy.Environment) -> None:
        from .plain import Stations

        first, end = (-(-part * self.network.stations // self.parts) for part in (self.id, self.id + 1))
        onward = [(self.id + hop) % self.parts for hop in HOPS]
        self.outports = {part: self.outport(part, "jobs") for part in onward}
        self.arc = Stations(env, self.network, range(first, end), self.seed, elsewhere=self.export)
        env.process(self.admit(self.inport("jobs")))

    def export(self, station: int) -> None:
        self.outports[station * self.parts // self.network.stations].put(station)

    def admit(self, jobs: simpy.Store) -> Generator[simpy.Event, int, None]:
        while True:
            self.arc.admit((yield jobs.get()))

    def result(self) -> dict[str, list[Tally] | float]:
        return {"tallies": self.arc.tallies(), "until": self.env.now}


def build(stations: int = 16, load: float = 0.6, transit: float = 5.0, seed: int = 1, parts: int = 4) -> musik.Model:
    """The ring of stations, in ``parts`` arcs."""
    network = Network(stations, load, transit)
    if not 1 <= parts <= stations:
        raise ValueError(f"parts must be from 1 to the number of stations, {stations}; got {parts}")
    model = musik.Model(seed=seed)
    model.add_many(parts, lambda _: Part(network, parts, seed))
    return model


def _compare(
    result: musik.Result, stations: int = 16, load: float = 0.6, transit: float = 5.0, seed: int = 1, parts: int = 4
) -> tuple[list[Tally], list[Tally], Network]:
    """The tallies of this run, those of an uncut run to the same time, and the network."""
    from .plain import run_uncut

    network = Network(stations, load, transit)
    cut = [tally for part in range(parts) for tally in result.values[part]["tallies"]]
    return cut, run_uncut(network, seed, result.values[0]["until"]), network


def summary(result: musik.Result, **parameters: Any) -> str:
    """Run the uncut model too, and say whether the two agree."""
    cut, uncut, network = _compare(result, **parameters)
    same = sum(ours == theirs for ours, theirs in zip(cut, uncut, strict=True))
    return f"{network.report(cut)}\n{same} of {len(cut)} stations agree exactly with the uncut SimPy run"


def draw(result: musik.Result, path: str, **parameters: Any) -> None:
    """The mean length of a visit to each station, coloured by part, with the uncut run's on top."""
    from matplotlib.figure import Figure

    _, uncut, _ = _compare(result, **parameters)
    figure = Figure(figsize=(7, 3.6), layout="constrained")
    axes = figure.subplots()
    first = 0
    for part, value in sorted(result.values.items()):
        times = [tally.mean_time for tally in value["tallies"]]
        axes.bar(range(first, first + len(times)), times, alpha=0.55, label=f"part {part}" if part < 4 else None)
        first += len(times)
    axes.plot([tally.mean_time for tally in uncut], "x", color="black", label="uncut SimPy run")
    axes.set(xlabel="station", ylabel="mean time in queue and service", title="A SimPy model, cut in parts")
    axes.locator_params(axis="x", integer=True)
    figure.legend(loc="outside lower center", ncols=5, frameon=False)
    figure.savefig(path, dpi=110)
