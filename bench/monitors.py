"""What an observation adds to a handler, and what a sweep gains from its workers and adds to a run.

Contenders take turns, and each one's fastest run counts. A sweep's time is the whole call, with starting its workers.
"""

import argparse
import contextlib
import multiprocessing
import tempfile
from collections.abc import Callable
from functools import partial

import musik
from bench.pairing import interleave, table, timed
from musik.examples import jackson

PROCESSES, EVENTS, CALLS = 100, 200_000, 4
SPECULATING: musik.RunOptions = {"ranks": 2, "transport": "simulated", "sync": "optimistic"}


class Bare(musik.SimProcess):
    """Each event makes a few values, for which its subclasses each have a use."""

    lookahead = 0.0

    def init(self) -> None:
        self.total = 0.0
        self.send(self.id, self.rng.random())

    def execute(self, event: musik.Event) -> None:
        for _ in range(CALLS):
            value = self.rng.expovariate(1.0)
        self.send(self.id, value)


class Summing(Bare):
    def execute(self, event: musik.Event) -> None:
        for _ in range(CALLS):
            value = self.rng.expovariate(1.0)
            self.total += value
        self.send(self.id, value)


class Tallying(Bare):
    def __init__(self) -> None:
        self.tally = musik.Tally("tally")

    def execute(self, event: musik.Event) -> None:
        for _ in range(CALLS):
            value = self.rng.expovariate(1.0)
            self.tally.add(value)
        self.send(self.id, value)


class Levelling(Bare):
    def __init__(self) -> None:
        self.levels = musik.Level("a"), musik.Level("b"), musik.Level("c"), musik.Level("d")

    def execute(self, event: musik.Event) -> None:
        for level in self.levels:  # one for each call, so that time has passed for each
            value = self.rng.expovariate(1.0)
            level.set(value)
        self.send(self.id, value)


class Unlevelled(Levelling):
    def execute(self, event: musik.Event) -> None:
        for _ in self.levels:
            value = self.rng.expovariate(1.0)
        self.send(self.id, value)


def event_seconds(kind: type[Bare], options: musik.RunOptions) -> float:
    model = musik.Model(seed=1)
    model.add_many(PROCESSES, lambda _: kind())
    stats = musik.run(model, EVENTS / PROCESSES, **options).stats
    return stats.working_seconds / stats.committed


def observations(rounds: int) -> str:
    kinds = Bare, Summing, Tallying, Unlevelled, Levelling
    rows: list[list[object]] = [["`total += value`"], ["`Tally.add`"], ["`Level.set`"]]
    for options in musik.RunOptions(), SPECULATING:
        found = interleave({kind: partial(event_seconds, kind, options) for kind in kinds}, rounds)
        bare, summing, tallying, unlevelled, levelling = map(min, found.values())
        for row, added in zip(rows, (summing - bare, tallying - bare, levelling - unlevelled), strict=True):
            row.append(added / CALLS * 1e6)
    return table(["µs added by", "In a safe event", "In a speculative one"], rows)


def tiny() -> musik.Model:
    model = musik.Model()
    model.add(Tallying())
    return model


def one_by_one(build: Callable[[], musik.Model], until: float, count: int) -> None:
    for seed in range(count):
        model = build()
        model.seed = seed
        assert [figures.mean for figures in musik.run(model, until).monitors.values()]


def swept(build: Callable[[], musik.Model], until: float, count: int, kept: bool = False, workers: int = 2) -> None:
    with tempfile.TemporaryDirectory() if kept else contextlib.nullcontext() as out:
        study = musik.sweep(build, until, replications=count, workers=workers, out=out, progress=False)
    if len(study.runs) != count:
        raise SystemExit("the sweep lost runs")


def in_two_loops(build: Callable[[], musik.Model], until: float, count: int) -> None:
    """The most that two cores can gain: each makes half of the runs, with nothing to start or to send."""
    halves = [
        multiprocessing.get_context("fork").Process(target=one_by_one, args=(build, until, count // 2)) for _ in "ab"
    ]
    for half in halves:
        half.start()
    for half in halves:
        half.join()


def gain(rounds: int, counts: list[int]) -> str:
    build = partial(jackson.build, stations=4)
    until = 2000.0
    for _ in range(3):
        until *= 0.1 / min(timed(partial(one_by_one, build, until, 1))() for _ in range(5))
    rows = []
    for count in counts:
        ways = [partial(way, build, until, count) for way in (one_by_one, swept, in_two_loops)]
        loop, sweep, control = map(min, interleave(dict(enumerate(map(timed, ways))), rounds).values())
        rows.append([count, loop, sweep, loop / sweep, loop / control])
    return table(["Runs of 0.1 s", "Seconds in a loop", "In a sweep on two cores", "Gain", "Control"], rows)


def overhead(rounds: int, count: int) -> str:
    ways = {
        "A loop of `musik.run`": partial(one_by_one, tiny, 3, count),
        "A sweep with one worker": partial(swept, tiny, 3, count, workers=1),
        "With two": partial(swept, tiny, 3, count),
        "With two, and `out`": partial(swept, tiny, 3, count, kept=True),
    }
    found = interleave({name: timed(way) for name, way in ways.items()}, rounds)
    return table(
        [f"{count:,} runs of a few events", "ms for each"], [[name, min(found[name]) / count * 1e3] for name in ways]
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=("observations", "gain", "overhead"))
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--runs", type=int, nargs="+", help="how many a sweep has")
    options = parser.parse_args()
    if options.part == "observations":
        print(observations(options.rounds))
    elif options.part == "gain":
        print(gain(options.rounds, options.runs or [40, 120]))
    else:
        print(overhead(options.rounds, (options.runs or [10_000])[0]))


if __name__ == "__main__":
    main()
