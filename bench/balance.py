"""What `balance=True` gains on two ranks if PHOLD's heavy processes all start on one, and costs if none is heavy."""

import argparse
import functools

import musik
from bench.pairing import interleave, ratio, spread, table
from musik.examples.phold.nodes import Node

PROCESSES = 1000


class Heavy(Node):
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


def compare(work: int, until: float, sync: str, rounds: int, seconds: float) -> list[object]:
    run = functools.partial(musik.run, build(work), until, ranks=2, sync=sync)
    results = interleave({False: run, True: functools.partial(run, balance=True)}, rounds, seconds)
    if any(result.values != results[False][0].values for result in results[True]):
        raise AssertionError("balancing changed the results")
    fixed, balanced = ([result.stats.run_seconds for result in results[on]] for on in (False, True))
    moves = sorted(result.stats.migrations for result in results[True])
    return [len(fixed), spread(fixed), spread(balanced), ratio(fixed, balanced), f"{moves[0]} to {moves[-1]}"]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m bench.balance", description=__doc__)
    parser.add_argument("--work", type=int, default=1000, help="additions for each event of a heavy process")
    parser.add_argument("--sync", default="conservative", choices=("conservative", "mixed", "optimistic"))
    parser.add_argument("--rounds", type=int, help="runs of each (default: as many as fit in 40 s)")
    args = parser.parse_args()
    limits = (args.rounds, float("inf")) if args.rounds else (15, 21.0)
    rows = [
        ["Uneven", *compare(args.work, 60.0, args.sync, *limits), "at least 1.5"],
        ["Even", *compare(0, 600.0, args.sync, *limits), "at least 0.95"],
    ]
    print(table(["PHOLD", "Runs", "Fixed, s", "Balanced, s", "Speed-up", "Processes moved", "Target"], rows))


if __name__ == "__main__":
    main()
