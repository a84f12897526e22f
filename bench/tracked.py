"""What a speculative event costs as a process's tracked array grows from a hundred cells to a million.

Four processes pass events among themselves on two simulated ranks, and each event writes four cells. Only the cells
written depend on the size, so both sizes execute and roll back the same events. Whole copies are the control.
"""

import argparse
from functools import partial

import numpy as np

import musik
from bench.pairing import interleave, ratio, spread, table
from musik.services.strategy import Saving

PROCESSES, WRITES = 4, 4
SIZES = 100, 1_000_000


class Writer(musik.OptimisticProcess):
    """Adds to a few random cells at each event."""

    def __init__(self, size: int) -> None:
        self.size, self.cells = size, musik.TrackedArray(np.zeros(size))

    def init(self) -> None:
        for _ in range(4):
            self.send(self.id, self.rng.expovariate(1.0))

    def execute(self, event: musik.Event) -> None:
        for _ in range(WRITES):
            self.cells[self.rng.randrange(self.size)] += 1.0
        to = self.rng.randrange(PROCESSES) if self.rng.random() < 0.1 else self.id
        self.send(to, self.rng.expovariate(1.0))


def measure(size: int, saving: Saving, until: float) -> musik.Stats:
    """Run once, and return the statistics."""
    model = musik.Model(seed=1)
    model.add_many(PROCESSES, lambda _: Writer(size))
    # The limit keeps the whole copies within memory.
    stats = musik.run(model, until, ranks=2, transport="simulated", chaos=1, saving=saving, history_limit=32).stats
    if not (stats.states_saved and stats.rolled_back):
        raise SystemExit(f"with saving={saving!r} nothing was saved and rolled back, so there is nothing to measure")
    return stats


def main() -> None:
    """Print the cost of an event at both sizes, for each way of saving."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=5)
    rounds = parser.parse_args().rounds
    rows = []
    ways: list[tuple[Saving, int]] = [("incremental", 1000), ("auto", 1000), ("copy", 10)]
    for saving, until in ways:
        runs = interleave({size: partial(measure, size, saving, until) for size in SIZES}, rounds)
        small, large = ([1e6 * stats.run_seconds / stats.executed for stats in runs[size]] for size in SIZES)
        saved = " and ".join(f"{runs[size][0].states_saved / runs[size][0].executed:.2f}" for size in SIZES)
        rows.append([saving, spread(small), spread(large), ratio(large, small), saved])
    print(table(["Saving", "µs an event, 100 cells", "1,000,000 cells", "Ratio", "States saved an event"], rows))


if __name__ == "__main__":
    main()
