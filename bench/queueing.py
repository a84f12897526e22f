"""The gain on two ranks of the examples ping, jackson and jackson_simpy: `python -m bench.queueing`.

Times are those of the run alone. Starting the ranks and building the model, which do not grow with the length of a
run, have a column of their own. Every run on two ranks is checked against the run on one.
"""

import argparse
import time
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import musik
from bench.pairing import interleave, ratio, spread, table
from musik.examples import jackson, jackson_simpy, ping
from musik.examples.jackson.network import Network
from musik.examples.jackson_simpy.plain import run_uncut


class Case(NamedTuple):
    name: str
    model: musik.Model
    until: float
    peer: Callable[[float], object] | None = None  # runs the same model to a given time, without musik


class Run(NamedTuple):
    seconds: float
    other_seconds: float = 0.0
    events: int = 0
    values: Any = None


def run_musik(case: Case, ranks: int) -> Run:
    start = time.perf_counter()
    result = musik.run(case.model, case.until, ranks=ranks)
    seconds = result.stats.run_seconds
    return Run(seconds, time.perf_counter() - start - seconds, result.stats.committed, result.values)


def run_peer(peer: Callable[[float], object], until: float) -> Run:
    start = time.perf_counter()
    peer(until)
    return Run(time.perf_counter() - start)


def measure(case: Case, rounds: int) -> list[object]:
    contenders = {"one": partial(run_musik, case, 1), "two": partial(run_musik, case, 2)}
    if case.peer:
        contenders["peer"] = partial(run_peer, case.peer, case.until)
    runs = interleave(contenders, rounds)
    if any(run.values != runs["one"][0].values for run in runs["two"]):
        raise SystemExit(f"{case.name}: the results on two ranks differ from those on one")
    seconds = {name: [run.seconds for run in samples] for name, samples in runs.items()}
    return [
        case.name,
        runs["one"][0].events,
        spread(seconds["one"]).median,
        spread(seconds["two"]).median,
        ratio(seconds["one"], seconds["two"]),
        ratio(seconds["peer"], seconds["two"]) if case.peer else "",
        spread(run.other_seconds for run in runs["two"]).median,
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--stations", type=int, default=2048, help="the size of the queueing networks")
    parser.add_argument("--rounds", type=int, default=7)
    parser.add_argument("--length", type=float, default=1.0, help="a factor on every end time")
    arguments = parser.parse_args()
    stations, length = arguments.stations, arguments.length
    scale = 1000 * length / stations  # so that the work does not depend on the size
    uncut = partial(run_uncut, Network(stations, load=0.6, transit=5.0), 1)
    cases = [
        Case("ping", ping.build(), 2_500 * length),
        Case(f"jackson, {stations} stations", jackson.build(stations), 250 * scale),
        Case(f"jackson_simpy, {stations} stations", jackson_simpy.build(stations, 0.6, 5.0, 1), 50 * scale, uncut),
    ]
    header = ["Example", "Events", "1 rank, s", "2 ranks, s", "Gain", "Gain on uncut SimPy", "Start and end, s"]
    print(table(header, [measure(case, arguments.rounds) for case in cases]))


if __name__ == "__main__":
    main()
