"""One queueing network in SimPy alone, in SimPy cut in parts, and as musik's coroutines.

The speed is that of simulated time, as a ratio to SimPy's alone. Set-up is left out. The cut model serves the very same
jobs as the uncut one; the coroutines draw other random numbers, so they must serve about as many.
"""

import argparse
import contextlib
import math
from collections.abc import Callable

import simpy

import musik
from bench.pairing import interleave, ratio, table, timed
from bench.turns import Turns
from musik.examples import jackson, jackson_simpy
from musik.examples.jackson.network import Network, Tally
from musik.examples.jackson_simpy.plain import Stations

LOAD, TRANSIT, SEED = 0.6, 5.0, 1
WORK = 60_000  # stations times the span of a turn


def served(values: list[Tally]) -> int:
    return sum(tally.served for tally in values)


def measure(stations: int, rounds: int) -> list[object]:
    span, env = WORK / stations, simpy.Environment()
    uncut = Stations(env, Network(stations, LOAD, TRANSIT), range(stations), SEED, elsewhere=lambda _: None)
    env.run(2 * span)
    with contextlib.ExitStack() as stack:

        def start(model: musik.Model) -> list[Turns]:
            runs = (musik.Simulation(model, ranks=ranks, sync="conservative") for ranks in (1, 2))
            return [Turns(stack.enter_context(run), span, 2 * span) for run in runs]

        cut = start(jackson_simpy.build(stations, LOAD, TRANSIT, SEED))
        coroutines = start(jackson.build(stations, LOAD, TRANSIT, SEED))
        contenders: list[Callable[[], float]] = [timed(lambda: env.run(env.now + span)), *cut, *coroutines]
        alone, *others = interleave(dict(enumerate(contenders)), rounds).values()
    expected = uncut.tallies()
    for run in cut:
        if [tally for part in run.result.values.values() for tally in part["tallies"]] != expected:
            raise SystemExit("the cut SimPy model differs from the uncut one")
    for run in coroutines:
        if not math.isclose(served(list(run.result.values.values())), served(expected), rel_tol=0.1):
            raise SystemExit("the coroutines did not serve as many jobs as SimPy did")
    return [stations, *(ratio(alone, seconds) for seconds in others)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--stations", type=int, nargs="+", default=[16, 2048], help="the sizes of the network")
    parser.add_argument("--rounds", type=int, default=9)
    options = parser.parse_args()
    header = ["Stations", "Cut SimPy, 1 rank", "Cut SimPy, 2 ranks", "Coroutines, 1 rank", "Coroutines, 2 ranks"]
    print(table(header, [measure(stations, options.rounds) for stations in options.stations]))


if __name__ == "__main__":
    main()
