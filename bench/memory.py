"""Peak memory of a run that records every event, and of one ten times as long, with and without a run folder."""

import argparse
import functools
import multiprocessing
import tempfile

import musik
from bench.pairing import interleave, ratio, spread, table
from musik.examples.phold.nodes import Node

PROCESSES = 1000


class Recorder(Node):  # type: ignore[misc]
    def execute(self, event: musik.Event) -> None:
        super().execute(event)
        self.record("hop", source=event.source, seen=self.seen)


def megabytes(until: float, ranks: int, streaming: bool) -> float:
    """The peak, summed over the ranks."""
    model = musik.Model(seed=1)
    model.add_many(PROCESSES, lambda _: Recorder(PROCESSES, 10, 1.0, 1.0, 0.25))
    with tempfile.TemporaryDirectory() as folder:
        result = musik.run(model, until, ranks=ranks, sync="mixed", out=folder if streaming else None)
    return result.stats.peak_memory / 1e6


def afresh(until: float, ranks: int, streaming: bool) -> float:
    """A peak never falls, so each run has an interpreter of its own."""
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(megabytes, (until, ranks, streaming))


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m bench.memory", description=__doc__)
    parser.add_argument("--until", type=float, default=100.0, help="the short run's end; each unit is 5,000 records")
    parser.add_argument("--rounds", type=int, default=2)
    args = parser.parse_args()
    rows = []
    for name, ranks, streaming in (("A run folder", 1, True), ("A run folder", 2, True), ("Memory", 1, False)):
        runs = {times: functools.partial(afresh, times * args.until, ranks, streaming) for times in (1, 10)}
        peaks = interleave(runs, rounds=args.rounds)
        rows.append([name, ranks, spread(peaks[1]), spread(peaks[10]), ratio(peaks[10], peaks[1])])
    print(table(["Records go to", "Ranks", "Peak, MB", "Ten times as long, MB", "Ratio"], rows))


if __name__ == "__main__":
    main()
