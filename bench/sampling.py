"""What a run pays for a folder, whose sampling feeds `musik report`, and for a trace.

    python -m bench.sampling [--rounds N] [--seconds S] [CASE ...]

Whole runs differ by more than this cost, so the simulations stay open and take short turns at the same spans of time.
Each turn ends by writing the tallies, as a long run does once a second, so the figures err on the high side.
A second plain simulation is the control: its figure is the noise.
"""

import argparse
import contextlib
import importlib
import math
import tempfile
from typing import Unpack

import musik
from bench.pairing import ratio, table
from bench.turns import Turns

CROWDED: dict[str, object] = {"processes": 64, "population": 4, "lookahead": 0.001, "remote": 0.9}
CASES: dict[str, tuple[dict[str, object], musik.RunOptions]] = {
    "sequential": ({}, {}),
    "conservative": ({}, {"ranks": 2, "sync": "conservative"}),
    "rollbacks": (CROWDED, {"ranks": 2, "sync": "optimistic"}),
}
_TRACED_ROUNDS = 3


def extra(costs: list[float]) -> str:
    """The median extra cost, with its 95% confidence interval."""
    costs = sorted(costs)
    low = max(0, math.floor(len(costs) / 2 - 0.98 * math.sqrt(len(costs))))
    return f"{costs[len(costs) // 2]:+.1%} ({costs[low]:+.1%} to {costs[-1 - low]:+.1%})"


def measure(case: str, rounds: int, seconds: float) -> list[object]:
    parameters, options = CASES[case]
    model = importlib.import_module("musik.examples.phold").build(**parameters)
    span = 30 * seconds / musik.run(model, 30, **options).stats.run_seconds
    with tempfile.TemporaryDirectory() as folder, contextlib.ExitStack() as stack:

        def start(span: float = span, **more: Unpack[musik.RunOptions]) -> Turns:
            return Turns(stack.enter_context(musik.Simulation(model, **options | more)), span)

        plain = start()
        sampled, control = start(out=f"{folder}/sampled"), start()
        # Always in one order: were it reversed, those at the ends would run twice running, with warm caches.
        times = [(sampled(), plain(), control()) for _ in range(rounds)]
        traced, untraced = start(span / 8, out=f"{folder}/traced", trace=True), start(span / 8)
        slowdown = ratio(*zip(*[(traced(), untraced()) for _ in range(_TRACED_ROUNDS)], strict=True))
    costs = extra([each[0] / each[1] - 1 for each in times]), extra([each[2] / each[1] - 1 for each in times])
    return [case, options.get("ranks", 1), plain.undone(), *costs, slowdown.median]


def main() -> None:
    parser = argparse.ArgumentParser(description=(__doc__ or "").partition("\n")[0])
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"of {', '.join(CASES)} (default: all)")
    parser.add_argument("--rounds", type=int, default=27)
    parser.add_argument("--seconds", type=float, default=0.125, help="about how long a turn takes")
    args = parser.parse_args()
    if unknown := set(args.cases) - set(CASES):
        parser.error(f"there is no case {min(unknown)}; choose from {', '.join(CASES)}")
    rows = [measure(case, args.rounds, args.seconds) for case in args.cases or CASES]
    print(table(["PHOLD", "Ranks", "Rolled back", "Sampling", "Control", "Trace, times as long"], rows))


if __name__ == "__main__":
    main()
