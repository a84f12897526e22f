"""Each strategy against the default, on two real ranks; and memory when one rank is a hundred times slower."""

import argparse
import math
import statistics
import time
from functools import partial

import musik
from bench.pairing import figure, interleave, ratio, table
from bench.turns import Turns

STRATEGIES: list[musik.RunOptions] = [
    {},
    {"sync": "conservative"},
    {"sync": "conservative", "lbts": "null_messages"},
    {"sync": "adaptive"},
    {"saving": "copy"},
    {"saving": "periodic"},
    {"saving": "incremental"},
    {"cancellation": "lazy"},
    {"cancellation": "adaptive"},
    {"sends": "lazy"},
    {"sends": "non_aggressive"},
    {"bundle": 1},
    {"window": math.inf},
    {"history_limit": 64},
]
PROCESSES = 256
WARM_UP = 2  # turns that are not timed, in which what adapts begins to
MOST_ROUNDS = 99
SINK_SECONDS = 400e-6  # over a hundred times what an event of the source takes
RATE = 500  # the source's events in a lookahead


class Hopper(musik.OptimisticProcess):
    """PHOLD: a quarter of the events go to any process. Each writes one of `cells` cells, if there are any."""

    def __init__(self, lookahead: float, cells: int) -> None:
        self.lookahead, self.seen = lookahead, 0
        self.cells = musik.TrackedList([0] * cells) if cells else ()

    def init(self) -> None:
        for _ in range(16):
            self.send(self.id, self.lookahead + self.rng.expovariate(1.0))

    def execute(self, event: musik.Event) -> None:
        rng = self.rng
        self.seen += 1
        if isinstance(self.cells, musik.TrackedList):
            self.cells[rng.randrange(len(self.cells))] = self.seen
        self.send(rng.randrange(PROCESSES) if rng.random() < 0.25 else self.id, self.lookahead + rng.expovariate(1.0))


def hoppers(lookahead: float, cells: int) -> musik.Model:
    """A model of Hoppers."""
    model = musik.Model(seed=1)
    model.add_many(PROCESSES, lambda _: Hopper(lookahead, cells))
    return model


MODELS = {  # each with the time for which it runs in a turn
    "Lookahead 1": (partial(hoppers, 1.0, 0), 12.0),
    "Lookahead 0.001": (partial(hoppers, 0.001, 0), 3.0),
    "Large state": (partial(hoppers, 0.001, 2000), 1.5),
}


def compare(name: str, seconds: float) -> list[str]:
    """One model's speed under each strategy, as a ratio to the default's. The default's is in events a second."""
    build, span = MODELS[name]
    column, defaults = [], []
    with musik.Simulation(build(), ranks=2) as simulation:
        default = Turns(simulation, span, WARM_UP * span)
        for options in STRATEGIES[1:]:
            with musik.Simulation(build(), **options | {"ranks": 2}) as rival:
                other = Turns(rival, span, WARM_UP * span)
                contenders = {"default": partial(speed, default), "other": partial(speed, other)}
                speeds = interleave(contenders, MOST_ROUNDS, seconds)
            defaults += speeds["default"]
            column.append(f"{ratio(speeds['other'], speeds['default']).median:.2f}")
    return [f"{figure(statistics.median(defaults) / 1e6)} M events/s", *column]


def speed(turn: Turns) -> float:
    """Take a turn, and give the events committed in a second. The models are steady, so any two spans compare."""
    before = turn.result.stats.committed
    seconds = turn()
    return (turn.result.stats.committed - before) / seconds


class Source(musik.OptimisticProcess):
    """Sends the sink a kilobyte at each event, as fast as it can."""

    lookahead = 1.0

    def init(self) -> None:
        self.send(self.id, 0.0)

    def execute(self, event: musik.Event) -> None:
        self.send(self.id, 1 / RATE)
        self.send(1, 1.0, bytes(1000))


class Sink(musik.OptimisticProcess):
    """Is slow. It sends nothing, so nothing but flow control makes the source wait for it."""

    lookahead = math.inf

    def execute(self, event: musik.Event) -> None:
        end = time.perf_counter() + SINK_SECONDS
        while time.perf_counter() < end:
            pass


def memory(events: int) -> str:
    """The table of both ranks' peak memory with default options, in a run and in one ten times as long."""
    model = musik.Model(seed=1)
    model.add(Source())
    model.add(Sink())
    results = {count: musik.run(model, 1 + count / RATE, ranks=2) for count in (events, 10 * events)}
    rows = []
    for count, result in results.items():
        fast, slow = (stats.working_seconds / stats.executed for stats in result.rank_stats)
        peak = result.stats.peak_memory
        rows.append([count, slow / fast, peak / 1e6, peak / results[events].stats.peak_memory])
    return table(["Events", "Times slower", "Peak MB, both ranks", "Ratio"], rows)


def main() -> None:
    """Print the tables."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", nargs="?", choices=("speed", "memory"), help="default: both")
    parser.add_argument("--model", choices=MODELS, action="append", help="for speed (default: all)")
    parser.add_argument("--seconds", type=float, default=2.5, help="for speed: spent on each figure")
    parser.add_argument("--events", type=int, default=16000, help="for memory: the slow rank's, in the short run")
    options = parser.parse_args()
    if options.table != "memory":
        names = options.model or list(MODELS)
        labels = [", ".join(f"`{name}={value!r}`" for name, value in each.items()) or "Default" for each in STRATEGIES]
        columns = [compare(name, options.seconds) for name in names]
        print(table(["Options", *names], zip(labels, *columns, strict=True)), end="\n\n", flush=True)
    if options.table != "speed":
        print(memory(options.events))


if __name__ == "__main__":
    main()
