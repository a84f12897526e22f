"""What `balance=True` gains on two ranks if PHOLD's heavy processes all start on one, and costs if none is heavy.

A shared machine's speed changes within a second. So the run with the option and the run without are open together, on
the same two ranks, and take turns to advance. Each is timed from time 0, so the search for a balance counts.
"""

import argparse
import subprocess
import sys

import musik
from bench.pairing import interleave, ratio, spread, table
from musik.examples.phold.nodes import Node
from musik.services.strategy import Sync
from musik.transport.environment import launched_rank, launched_size
from musik.transport.launcher import find_mpiexec

PROCESSES = 1000
TURNS = 10


class Heavy(Node):  # type: ignore[misc]
    """Standard PHOLD's process, with busy work for each event."""

    def __init__(self, work: int) -> None:
        super().__init__(PROCESSES, 10, 1.0, 1.0, 0.25)
        self.work = work

    def execute(self, event: musik.Event) -> None:
        sum(range(self.work))
        super().execute(event)


def build(work: int) -> musik.Model:
    """With any `work`, the first half of the processes are heavy. Block placement puts them all on rank 0."""
    model = musik.Model(seed=1)
    model.add_many(
        PROCESSES, lambda pid: Heavy(work) if work and pid < PROCESSES // 2 else Node(PROCESSES, 10, 1.0, 1.0, 0.25)
    )
    return model


def race(model: musik.Model, until: float, sync: Sync) -> tuple[musik.Stats, musik.Stats]:
    """The statistics of the fixed run and of the balanced one."""
    with musik.Simulation(model, sync=sync) as fixed, musik.Simulation(model, sync=sync, balance=True) as balanced:
        ends = [iter([until * turn / TURNS for turn in range(1, TURNS + 1)]) for _ in range(2)]
        turns = {"fixed": lambda: fixed.run(next(ends[0])), "balanced": lambda: balanced.run(next(ends[1]))}
        without, with_it = (results[-1] for results in interleave(turns, TURNS).values())
    if without.values != with_it.values:
        raise AssertionError("balancing changed the results")
    return without.stats, with_it.stats


def compare(work: int, until: float, sync: Sync, rounds: int) -> list[object]:
    races = [race(build(work), until, sync) for _ in range(rounds)]
    fixed, balanced = ([stats.run_seconds for stats in side] for side in zip(*races, strict=True))
    moves = sorted(stats.migrations for _, stats in races)
    return [spread(fixed), spread(balanced), ratio(fixed, balanced), f"{moves[0]} to {moves[-1]}"]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m bench.balance", description=__doc__)
    parser.add_argument("--work", type=int, default=1000, help="additions for each event of a heavy process")
    parser.add_argument("--sync", default="conservative", choices=("conservative", "mixed", "optimistic"))
    parser.add_argument("--rounds", type=int, default=3, help="runs of each")
    args = parser.parse_args()
    if args.work < 1 or args.rounds < 1:
        parser.error("--work and --rounds must be at least 1")
    if launched_size() == 1:
        sys.exit(subprocess.call([find_mpiexec(), "-n", "2", sys.executable, "-m", "bench.balance", *sys.argv[1:]]))
    rows = [
        ["Uneven", *compare(args.work, 100.0, args.sync, args.rounds)],
        ["Even", *compare(0, 900.0, args.sync, args.rounds)],
    ]
    if launched_rank() == 0:
        print(table(["PHOLD", "Fixed, s", "Balanced, s", "Speed-up", "Processes moved"], rows))


if __name__ == "__main__":
    main()
