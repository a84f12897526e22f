"""What cell spaces gain from a second rank: python -m bench.cells

The times are those of the run, without starting the ranks. Every run must end with the same cells.
Ranks keep step, so they go at the pace of the slowest core. Where cores are shared with other work, the ratio of the
fastest runs, which is given beside the median of the pairs, is the nearer to what idle cores give.
"""

import argparse
import functools
import importlib
import math

import musik
from bench.pairing import interleave, ratio, spread, table
from musik import devs
from musik.services.strategy import Sync

CASES = {  # the size, the end time and the kinds of synchronization
    "watershed": (200, 5000.0, ["conservative"]),
    "fire": (100, math.inf, ["conservative", "optimistic"]),
}


def run(model: musik.Model, until: float, ranks: int | None = None, sync: Sync | None = None) -> tuple[float, int]:
    """The seconds that a run took, and a checksum of its cells."""
    result = musik.run(model, until, ranks=ranks, sync=sync)
    return result.stats.run_seconds, hash(tuple(tuple(grid.values) for grid in devs.grids(result).values()))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", nargs="+", default=list(CASES), choices=list(CASES))
    parser.add_argument("--size", type=int, help="cells along each side, in place of each model's own")
    parser.add_argument("--sync", nargs="+", help="in place of each model's own")
    parser.add_argument("--ranks", type=int, default=2)
    parser.add_argument("--rounds", type=int, default=11)
    parser.add_argument("--seconds", type=float, default=20.0, help="the most time for one model; it cuts the rounds")
    args = parser.parse_args()
    rows = []
    for name in args.models:
        size, until, syncs = CASES[name]
        size = args.size or size
        one = functools.partial(run, importlib.import_module(f"musik.examples.{name}").build(size=size), until)
        several = {sync: functools.partial(one, ranks=args.ranks, sync=sync) for sync in args.sync or syncs}
        samples = interleave({"one": one, **several}, args.rounds, args.seconds)
        if len({checksum for taken in samples.values() for _, checksum in taken}) != 1:
            raise SystemExit(f"{name}: the runs ended with different cells")
        alone, *others = ([seconds for seconds, _ in taken] for taken in samples.values())
        for sync, seconds in zip(several, others, strict=True):
            gains = ratio(alone, seconds), min(alone) / min(seconds)
            rows.append([name, f"{size} by {size}", sync, len(alone), spread(alone), spread(seconds), *gains])
    times = "1 rank, s", f"{args.ranks} ranks, s"
    print(table(["Model", "Cells", "Synchronization", "Rounds", *times, "Gain", "Of the fastest runs"], rows))


if __name__ == "__main__":
    main()
