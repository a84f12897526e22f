"""What the Ising, predators and pucks examples gain from a second rank, conservative and optimistic.

A gain is the time on one rank, where nothing is saved or rolled back, over the time on two. Set-up is left out.
The runs are short, so they show each model as it starts; `--longer` takes it nearer to equilibrium.
"""

import argparse
from functools import partial
from typing import Any

import musik
from bench.pairing import interleave, ratio, spread, table
from musik.examples import ising, predators, pucks

CASES = {
    "ising": ("1,024 by 1,024 spins in 64 blocks", partial(ising.build, size=1024, block=128), 1.0),
    "predators": ("64 meadows, about 5,000 predators", partial(predators.build, meadows=64, founders=70), 2.5),
    "pucks": ("1,024 pucks in 256 sectors", partial(pucks.build, sectors=16), 0.5),
}
SYNCS = "conservative", "optimistic"


def compare(name: str, rounds: int, longer: float) -> list[object]:
    """Run one example in every way, check that the results agree, and return its row of the table."""
    size, build, until = CASES[name]
    answers: list[object] = []

    def run(**options: Any) -> Any:
        result = musik.run(build(), until * longer, **options)
        answers[1:] = [(result.stats.committed, result.values, result.records("census"))]
        if answers[-1] != answers[0]:
            raise SystemExit(f"{name} gave a different result with {options}")
        return result.stats

    runs = interleave({"alone": run} | {sync: partial(run, ranks=2, sync=sync) for sync in SYNCS}, rounds)
    seconds = {way: [stats.run_seconds for stats in samples] for way, samples in runs.items()}
    gains = [ratio(seconds["alone"], seconds[sync]) for sync in SYNCS]
    wasted = spread(stats.rolled_back / stats.executed for stats in runs["optimistic"]).median
    return [name, size, spread(seconds["alone"]), *gains, f"{wasted:.0%}"]


def main() -> None:
    """Print a row for each example."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=CASES)
    parser.add_argument("--rounds", type=int, default=2, help="give more, with --only, for a figure to quote")
    parser.add_argument("--longer", type=float, default=1.0, help="multiplies the simulated time")
    options = parser.parse_args()
    rows = [compare(name, options.rounds, options.longer) for name in CASES if options.only in (None, name)]
    print(table(["Example", "Size", "Seconds on one rank", "Gain, conservative", "Gain, optimistic", "Undone"], rows))


if __name__ == "__main__":
    main()
