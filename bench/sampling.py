"""What a run pays for a folder, whose sampling feeds `musik report`, and for a trace.

    python -m bench.sampling [--rounds N] [--seconds S] [CASE ...]

Whole runs differ by far more than 3%, so the simulations stay open and take short turns at the same spans of time.
Each turn ends by writing the tallies, as a long run does once a second, so the figures err on the high side.
A second plain simulation is the control: its figure is the noise.
"""

import argparse
import contextlib
import importlib
import math
import tempfile
from collections.abc import Callable
from typing import Any

import musik
from bench.pairing import interleave, table

CROWDED = {"processes": 64, "population": 4, "lookahead": 0.001, "remote": 0.9}
CASES: dict[str, tuple[dict[str, Any], dict[str, Any]]] = {
    "sequential": ({}, {}),
    "conservative": ({}, {"ranks": 2, "sync": "conservative"}),
    "rollbacks": (CROWDED, {"ranks": 2, "sync": "optimistic"}),
}
_TRACED_ROUNDS = 5


class Turns:
    """Each call runs one more span, and returns its seconds in the event loop."""

    def __init__(self, simulation: musik.Simulation, span: float) -> None:
        self.simulation, self.span, self.until, self.stats = simulation, span, 0.0, musik.Stats()

    def __call__(self) -> float:
        self.until += self.span
        before, self.stats = self.stats, self.simulation.run(self.until).stats
        return self.stats.run_seconds - before.run_seconds


def extra(seconds: list[float], plain: list[float]) -> str:
    """The median of the paired ratios as an extra cost, with its 95% confidence interval."""
    costs = sorted(above / below - 1 for above, below in zip(seconds, plain, strict=True))
    low = max(0, math.floor(len(costs) / 2 - 0.98 * math.sqrt(len(costs))))
    return f"{costs[len(costs) // 2]:+.1%} ({costs[low]:+.1%} to {costs[-1 - low]:+.1%})"


def measure(case: str, rounds: int, seconds: float) -> list[object]:
    parameters, options = CASES[case]
    model = importlib.import_module("musik.examples.phold").build(**parameters)
    span = 30 * seconds / musik.run(model, 30, **options).stats.run_seconds
    with tempfile.TemporaryDirectory() as folder, contextlib.ExitStack() as stack:

        def start(**more: Any) -> Turns:
            return Turns(stack.enter_context(musik.Simulation(model, **options, **more)), span)

        plain = start()
        contenders: dict[str, Callable[[], float]] = {"sampled": start(out=f"{folder}/sampled"), "plain": plain}
        times = interleave(contenders | {"control": start()}, rounds)
        traced = interleave({"plain": start(), "traced": start(out=f"{folder}/traced", trace=True)}, _TRACED_ROUNDS)
    costs = [extra(times[name], times["plain"]) for name in ("sampled", "control")]
    undone = plain.stats.rolled_back / plain.stats.executed
    return [case, options.get("ranks", 1), f"{undone:.0%}", *costs, extra(traced["traced"], traced["plain"])]


def main() -> None:
    parser = argparse.ArgumentParser(description=(__doc__ or "").partition("\n")[0])
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"of {', '.join(CASES)} (default: all)")
    parser.add_argument("--rounds", type=int, default=41)
    parser.add_argument("--seconds", type=float, default=0.05, help="about how long a turn takes")
    args = parser.parse_args()
    if unknown := set(args.cases) - set(CASES):
        parser.error(f"there is no case {min(unknown)}; choose from {', '.join(CASES)}")
    rows = [measure(case, args.rounds, args.seconds) for case in args.cases or CASES]
    print(table(["PHOLD", "Ranks", "Rolled back", "Sampling", "Control", "Trace"], rows))


if __name__ == "__main__":
    main()
