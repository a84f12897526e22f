"""What each example gains from a second rank, conservative and optimistic.

A gain is the time on one rank, where nothing is saved or rolled back, over the time on two for the same span of
simulated time. Set-up is left out. The runs are short, so they show each model as it starts. The control, "Two cores",
is what two unconnected one-rank runs gain side by side: it is less than 2 where the cores slow each other down.
"Fastest" is the gain between each one's fastest turn, in seconds for an event, which other work disturbed least.
"""

import argparse
import contextlib
import multiprocessing
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from multiprocessing.connection import Connection
from typing import NamedTuple

import musik
from bench.pairing import figure, interleave, ratio, table
from bench.turns import Turns
from musik.examples import ising, jackson, jackson_simpy, ping, predators, pucks
from musik.services.strategy import Sync


class Case(NamedTuple):
    size: str
    build: Callable[[], musik.Model]
    span: float  # of simulated time in a turn
    syncs: tuple[Sync, ...] = ("conservative", "optimistic")


TIME_WARP: tuple[Sync, ...] = ("optimistic",)
CASES = {
    "ping": Case("2 players", ping.build, 300.0),
    "jackson": Case("2,048 stations", partial(jackson.build, stations=2048), 40.0),
    "jackson_simpy": Case("2,048 stations", partial(jackson_simpy.build, stations=2048), 10.0),
    "ising": Case("1,024 by 1,024 spins, 64 blocks", partial(ising.build, size=1024, block=128), 0.3),
    "ising, large": Case(
        "2,048 by 2,048 spins, 256 blocks", partial(ising.build, size=2048, block=128), 0.1, TIME_WARP
    ),
    "predators": Case("64 meadows, 4,480 founders", partial(predators.build, meadows=64, founders=70), 0.5),
    "pucks": Case("1,024 pucks, 256 sectors", partial(pucks.build, sectors=16), 0.125),
}
MOST_ROUNDS = 41


def turns(stack: contextlib.ExitStack, case: Case, sync: Sync | None = None) -> Turns:
    """On two ranks if there is a `sync`, and else on one. The first span is not timed."""
    simulation = musik.Simulation(case.build(), ranks=2 if sync else 1, sync=sync)
    return Turns(stack.enter_context(simulation), case.span, case.span)


def serve(case: Case, pipe: Connection) -> None:
    """Say when ready, and take a turn whenever asked."""
    with contextlib.ExitStack() as stack:
        turn = turns(stack, case)
        pipe.send(None)
        while pipe.recv():
            pipe.send(turn())


@contextlib.contextmanager
def side_by_side(case: Case) -> Iterator[Callable[[], float]]:
    """A contender that runs a turn in two interpreters at once, and returns half of the slower one's seconds."""
    context = multiprocessing.get_context("spawn")
    pipes: list[Connection] = []

    def contender() -> float:
        for pipe in pipes:
            pipe.send(True)
        return max(float(pipe.recv()) for pipe in pipes) / 2

    with contextlib.ExitStack() as stack:
        for _ in range(2):
            ours, theirs = context.Pipe()
            worker = context.Process(target=serve, args=(case, theirs))
            worker.start()
            stack.callback(worker.join)
            stack.callback(worker.terminate)
            theirs.close()
            pipes.append(ours)
        for pipe in pipes:
            pipe.recv()
        yield contender


def answer(result: musik.Result) -> object:
    return result.stats.committed, result.values, [result.records(kind) for kind in result.kinds]


def least_cost(seconds: list[float], events: list[int]) -> float:
    """The seconds for an event in the fastest turn. Spans differ in their events, so their times do not compare."""
    return min(taken / count for taken, count in zip(seconds, events, strict=True) if count)


def compare(name: str, case: Case, seconds: float) -> list[object]:
    """Run one example in every way, check that the results agree, and return its row of the table."""
    with contextlib.ExitStack() as stack:
        control = stack.enter_context(side_by_side(case))
        alone, parallel = turns(stack, case), {sync: turns(stack, case, sync) for sync in case.syncs}
        contenders: dict[str, Callable[[], float]] = {"control": control, "alone": alone}
        contenders.update(parallel.items())
        times = interleave(contenders, MOST_ROUNDS, seconds)
    for sync, run in parallel.items():
        if answer(run.result) != answer(alone.result):
            raise SystemExit(f"{name} gave a different result on two ranks, {sync}")
    rate = figure(sum(alone.events) / sum(times["alone"]))
    least = {way: least_cost(taken, alone.events) for way, taken in times.items()}

    def gains(way: str) -> tuple[object, object]:
        return (ratio(times["alone"], times[way]), least["alone"] / least[way]) if way in times else ("", "")

    undone = parallel["optimistic"].undone() if "optimistic" in parallel else ""
    ways = [*gains("conservative"), *gains("optimistic"), undone, *gains("control")]
    return [name, case.size, rate, *ways, len(alone.events)]


def main(cases: Mapping[str, Case], description: str | None) -> None:
    """Print a row for each case."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--only", choices=cases, action="append", help="may be repeated (default: all)")
    parser.add_argument("--seconds", type=float, default=105.0, help="for the turns, shared among the examples")
    options = parser.parse_args()
    names = options.only or list(cases)
    ways = ["Gain, conservative", "Fastest", "Gain, optimistic", "Fastest", "Undone", "Two cores", "Fastest"]
    rows = [compare(name, cases[name], options.seconds / len(names)) for name in names]
    print(table(["Example", "Size", "Events/s, 1 rank", *ways, "Turns"], rows))


if __name__ == "__main__":
    main(CASES, __doc__)
