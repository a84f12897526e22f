"""What cell spaces gain from a second rank: python -m bench.cells

The times are those of the run, without starting the ranks. Every run must end with the same cells.
"""

import argparse
import functools
import importlib
import math
from typing import Any

import musik
from bench.pairing import interleave, ratio, spread, table
from musik import devs

CASES = {  # the size, the end time and the kinds of synchronization
    "watershed": (200, 5000.0, ["conservative"]),
    "fire": (100, math.inf, ["optimistic"]),
}


def run(model: musik.Model, until: float, **options: Any) -> tuple[float, int]:
    """The seconds that a run took, and a checksum of its cells."""
    result = musik.run(model, until, **options)
    return result.stats.run_seconds, hash(tuple(tuple(grid.values) for grid in devs.grids(result).values()))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", nargs="+", default=list(CASES), choices=list(CASES))
    parser.add_argument("--size", type=int, help="cells along each side, in place of each model's own")
    parser.add_argument("--sync", nargs="+", help="in place of each model's own")
    parser.add_argument("--ranks", type=int, default=2)
    parser.add_argument("--rounds", type=int, default=5)
    args = parser.parse_args()
    rows = []
    for name in args.models:
        size, until, syncs = CASES[name]
        size = args.size or size
        one = functools.partial(run, importlib.import_module(f"musik.examples.{name}").build(size=size), until)
        several = {sync: functools.partial(one, ranks=args.ranks, sync=sync) for sync in args.sync or syncs}
        samples = interleave({"one": one, **several}, args.rounds)
        if len({checksum for taken in samples.values() for _, checksum in taken}) != 1:
            raise SystemExit(f"{name}: the runs ended with different cells")
        alone, *others = ([seconds for seconds, _ in taken] for taken in samples.values())
        for sync, seconds in zip(several, others, strict=True):
            rows.append([name, f"{size} by {size}", sync, spread(alone), spread(seconds), ratio(alone, seconds)])
    print(table(["Model", "Cells", "Synchronization", "1 rank, s", f"{args.ranks} ranks, s", "Gain"], rows))


if __name__ == "__main__":
    main()
