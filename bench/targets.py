"""The figures that musik is held to: against its peers, on two ranks, at large sizes, and on import."""

import functools
from collections.abc import Iterator
from typing import NamedTuple

from bench.pairing import Spread, interleave, ratio, spread, table
from bench.runner import MOST_ROUNDS, Runner, Samples, costs, rates
from bench.trial import Sample, Trial

PLAIN, COMPILED, FLOOR = "musik", "musik, compiled handler", "The handler alone"
CONTROL = "musik, 2 unconnected runs"
STDLIB_FLOOR = "The handler alone, random.Random"
ONE_AT_ZERO, TWO_AT_ZERO = "musik, lookahead 0", "musik, lookahead 0, 2 ranks, optimistic"

# Each runs for about a quarter of a second: on a machine that drifts, many short rounds beat a few long ones.
# Those whose ratio is a target are neighbours, or nearly.
HEADLINE = {
    "simulus": Trial("simulus", 3),
    "heapq loop": Trial("heapq", 20),
    "SimPy, draws inlined": Trial("simpy", 12, variant="inlined"),
    STDLIB_FLOOR: Trial("floor", 25, variant="stdlib"),
    FLOOR: Trial("floor", 80),
    "ROSS": Trial("ross", 70),
    "SimPy": Trial("simpy", 12),
    PLAIN: Trial("musik", 60),
    "musik, 2 ranks, conservative": Trial("musik", 80, ranks=2),
    CONTROL: Trial("musik", 40, copies=2),
    "musik, 2 ranks, optimistic": Trial("musik", 80, ranks=2, sync="optimistic"),
    "musik, 2 ranks, mixed": Trial("musik", 80, ranks=2, sync="mixed"),
    ONE_AT_ZERO: Trial("musik", 12, lookahead=0.0),
    TWO_AT_ZERO: Trial("musik", 12, ranks=2, sync="optimistic", lookahead=0.0),
    "musik, compiled handler, 2 ranks": Trial("musik", 160, ranks=2, variant="compiled"),
    COMPILED: Trial("musik", 110, variant="compiled"),
    "ROOT-Sim": Trial("rootsim", 110),
    "ROOT-Sim, 2 threads": Trial("rootsim", 110, ranks=2, sync="optimistic"),
    "ROSS, 2 ranks, conservative": Trial("ross", 60, ranks=2),
    "ROSS, 2 ranks, optimistic": Trial("ross", 60, ranks=2, sync="optimistic"),
    "Simian": Trial("simian", 8),
}

EMPTY, STANDARD, MANY_EVENTS, MANY_PROCESSES = "1 x 1", "1,000 x 10", "100,000 x 100", "1,000,000 x 1"
SIZES = {
    EMPTY: Trial("musik", 100, processes=1, population=1),
    MANY_EVENTS: Trial("musik", 3, processes=100_000, population=100),
    STANDARD: Trial("musik", 500),
    MANY_PROCESSES: Trial("musik", 5, processes=1_000_000, population=1),
}


class Ratio(NamedTuple):
    """Of two engines' rates: round by round, and between the fastest run of each, which others disturbed least."""

    paired: Spread
    fastest: float


class Target(NamedTuple):
    """A measured figure beside what it must be and what it should be."""

    what: str
    measured: Ratio | Spread | None
    needed: float | None
    aim: float | None = None
    ceiling: bool = False  # less is better

    def row(self) -> list[object]:
        """Give the cells of the table of targets."""
        measured, fastest = self.measured if isinstance(self.measured, Ratio) else (self.measured, "")
        needed = "" if self.needed is None else f"{'at most' if self.ceiling else 'at least'} {self.needed:g}"
        aim = "" if self.aim is None else f"{self.aim:g}"
        return [self.what, measured or "", fastest, needed, aim, self._verdict(measured)]

    def _verdict(self, measured: Spread | None) -> str:
        if measured is None or self.needed is None:
            return "" if measured else "not measured"
        sign = -1 if self.ceiling else 1
        if sign * measured.median < sign * self.needed:
            return "MISSED"
        return "aim met" if self.aim is not None and sign * measured.median >= sign * self.aim else "met"


def measure_headline(runner: Runner) -> Samples:
    """Run standard PHOLD on every engine, on one core and on two."""
    return runner.compare(HEADLINE, seconds=74)


def measure_sizes(runner: Runner) -> Samples:
    """Run the two large models beside the standard one, and an empty one for the memory that is fixed."""
    return runner.compare(SIZES, seconds=85)


def measure_import(runner: Runner) -> Samples:
    """Import musik and SimPy."""
    imports = {name: functools.partial(runner.time_import, name) for name in ("musik", "simpy")}
    interleave(imports, rounds=1)  # fills the cache of bytecode
    return interleave(imports, runner.rounds or MOST_ROUNDS)


def report_headline(samples: Samples) -> str:
    """Tabulate the engines, fastest first, and take the floor from musik's cost."""
    order = sorted(samples, key=lambda name: spread(costs(samples[name])).median)
    rows = [
        [name, spread(rate), spread(costs(samples[name])).median, ratio(rate, rates(samples["SimPy"])).median]
        for name, rate in ((name, rates(samples[name])) for name in order)
    ]
    engines = table(["Engine", "Million events a second", "µs for an event", "Times SimPy"], rows)
    own = [
        spread(whole - floor for whole, floor in zip(costs(samples[engine]), costs(samples[handler]), strict=True))
        for engine, handler in ((PLAIN, FLOOR), ("SimPy", STDLIB_FLOOR))
    ]
    return f"{engines}\n\nLess the handler and its draws, an event costs {own[0]} µs in musik and {own[1]} in SimPy."


def report_sizes(samples: Samples) -> str:
    """Tabulate models named by their processes and the events of each."""
    rows = [
        [
            name,
            spread(costs(rounds)),
            spread(sample["setup_seconds"] for sample in rounds),
            spread(size / 1e6 for size in growth(rounds, samples[EMPTY])).median,
        ]
        for name, rounds in samples.items()
        if name != EMPTY
    ]
    return table(["Processes x events each", "µs for an event", "Set-up, seconds", "Peak MB above empty"], rows)


def report_import(samples: Samples) -> str:
    """Tabulate the times to import."""
    rows = [[name, spread(1e3 * sample["seconds"] for sample in rounds)] for name, rounds in samples.items()]
    return table(["Import", "Milliseconds"], rows)


def report_targets(results: dict[str, Samples]) -> str:
    """Tabulate the targets of those sections that have been measured."""
    rows = [target.row() for target in _targets(results)]
    return table(["What", "Measured", "Fastest runs", "Target", "Aim", "Verdict"], rows) if rows else ""


def growth(rounds: list[Sample], empty: list[Sample]) -> list[float]:
    """Give the bytes of peak resident memory above those of an empty model, for each round."""
    fixed = spread(sample["peak_memory"] for sample in empty).median
    return [sample["peak_memory"] - fixed for sample in rounds]


def _targets(results: dict[str, Samples]) -> Iterator[Target]:
    if samples := results.get("headline"):
        yield Target("Plain handler over SimPy", _speedup(samples, PLAIN, "SimPy"), 5.5, 7.5)
        yield Target("Plain handler over ROSS", _speedup(samples, PLAIN, "ROSS"), 1)
        yield Target("Compiled handler over ROOT-Sim", _speedup(samples, COMPILED, "ROOT-Sim"), 1.5, 3)
        for sync, needed, aim in (("conservative", 1.7, 1.9), ("optimistic", 1.5, 1.8), ("mixed", 1.5, 1.8)):
            gain = _speedup(samples, f"musik, 2 ranks, {sync}", PLAIN)
            yield Target(f"Two ranks over one, {sync}", gain, needed, aim)
        yield Target("Control: two unconnected runs over one", _speedup(samples, CONTROL, PLAIN), None)
        gain = _speedup(samples, TWO_AT_ZERO, ONE_AT_ZERO)
        yield Target("Lookahead 0: two optimistic ranks over one conservative", gain, 1.2, 1.5)
    if samples := results.get("sizes"):
        what = "100,000 processes, 10 million events"
        each = spread(size / 1e7 for size in growth(samples[MANY_EVENTS], samples[EMPTY]))
        yield Target(f"{what}: share of the standard rate", _speedup(samples, MANY_EVENTS, STANDARD), 0.4, 0.6)
        yield Target(f"{what}: bytes for an event", each, 110, 80, ceiling=True)
        what = "A million processes"
        each = spread(size / 1e6 for size in growth(samples[MANY_PROCESSES], samples[EMPTY]))
        setup = spread(sample["setup_seconds"] for sample in samples[MANY_PROCESSES])
        yield Target(f"{what}: share of the standard rate", _speedup(samples, MANY_PROCESSES, STANDARD), 0.35, 0.5)
        yield Target(f"{what}: bytes for a process and its event", each, 700, 400, ceiling=True)
        yield Target(f"{what}: seconds of set-up", setup, 5, ceiling=True)
    if samples := results.get("import"):
        yield Target("Time of `import musik` over `import simpy`", _speedup(samples, "simpy", "musik"), 2, 1, True)


def _speedup(samples: Samples, name: str, over: str) -> Ratio | None:
    if over not in samples:
        return None
    above, below = rates(samples[name]), rates(samples[over])
    return Ratio(ratio(above, below), max(above) / max(below))
