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


def run(model: musik.Model, until: float, **options: Any) -> tuple[float, int]:
    """The seconds that a run took, and a checksum of its cells."""
    result = musik.run(model, until, **options)
    return result.stats.run_seconds, hash(tuple(tuple(grid.values) for grid in devs.grids(result).values()))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", nargs="+", default=["watershed", "fire"], choices=["watershed", "fire"])
    parser.add_argument("--size", type=int, default=200)
    parser.add_argument("--steps", type=int, default=6, help="of the watershed")
    parser.add_argument("--ranks", type=int, default=2)
    parser.add_argument("--rounds", type=int, default=3)
    args = parser.parse_args()
    rows = []
    for name in args.models:
        model = importlib.import_module(f"musik.examples.{name}").build(size=args.size)
        one = functools.partial(run, model, 1000.0 * args.steps if name == "watershed" else math.inf)
        several = {sync: functools.partial(one, ranks=args.ranks, sync=sync) for sync in ("conservative", "optimistic")}
        samples = interleave({"one": one, **several}, args.rounds)
        if len({checksum for taken in samples.values() for _, checksum in taken}) != 1:
            raise SystemExit(f"{name}: the runs ended with different cells")
        seconds = {label: [time for time, _ in taken] for label, taken in samples.items()}
        for sync in several:
            rows.append(
                [name, sync, spread(seconds["one"]), spread(seconds[sync]), ratio(seconds["one"], seconds[sync])]
            )
    print(f"{args.size} by {args.size} cells, in seconds\n")
    print(table(["Model", "Synchronization", "1 rank", f"{args.ranks} ranks", "Gain"], rows))


if __name__ == "__main__":
    main()
