"""Standard PHOLD against the peers, on two ranks and at large sizes; and the time of an import."""

import functools
from collections.abc import Iterator

from bench.pairing import interleave, ratio, spread, table
from bench.runner import MOST_ROUNDS, Runner, Samples, costs, rates
from bench.trial import Sample, Trial

PLAIN, COMPILED, FLOOR = "musik", "musik, compiled handler", "The handler alone"
CONTROL = "musik, 2 unconnected runs"
STDLIB_FLOOR = "The handler alone, random.Random"

# Each runs for about a quarter of a second: on a machine that drifts, many short rounds beat a few long ones.
# Those whose ratio is reported are neighbours, or nearly.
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


def report_summary(results: dict[str, Samples]) -> str:
    """Tabulate the ratios, sizes and start-up of those sections that have been measured."""
    rows = list(_summary(results))
    return table(["What", "Measured", "Fastest runs"], rows) if rows else ""


def growth(rounds: list[Sample], empty: list[Sample]) -> list[float]:
    """Give the bytes of peak resident memory above those of an empty model, for each round."""
    fixed = spread(sample["peak_memory"] for sample in empty).median
    return [sample["peak_memory"] - fixed for sample in rounds]


def _summary(results: dict[str, Samples]) -> Iterator[list[object]]:
    if samples := results.get("headline"):
        yield ["Plain handler over SimPy", *_speedup(samples, PLAIN, "SimPy")]
        yield ["Plain handler over ROSS", *_speedup(samples, PLAIN, "ROSS")]
        yield ["Compiled handler over ROOT-Sim", *_speedup(samples, COMPILED, "ROOT-Sim")]
        for sync in ("conservative", "optimistic", "mixed"):
            yield [f"Two ranks over one, {sync}", *_speedup(samples, f"musik, 2 ranks, {sync}", PLAIN)]
        yield ["Control: two unconnected runs over one", *_speedup(samples, CONTROL, PLAIN)]
    if samples := results.get("sizes"):
        what = "100,000 processes, 10 million events"
        each = spread(size / 1e7 for size in growth(samples[MANY_EVENTS], samples[EMPTY]))
        yield [f"{what}: share of the standard rate", *_speedup(samples, MANY_EVENTS, STANDARD)]
        yield [f"{what}: bytes for an event", each, ""]
        what = "A million processes"
        each = spread(size / 1e6 for size in growth(samples[MANY_PROCESSES], samples[EMPTY]))
        setup = spread(sample["setup_seconds"] for sample in samples[MANY_PROCESSES])
        yield [f"{what}: share of the standard rate", *_speedup(samples, MANY_PROCESSES, STANDARD)]
        yield [f"{what}: bytes for a process and its event", each, ""]
        yield [f"{what}: seconds of set-up", setup, ""]
    if samples := results.get("import"):
        yield ["Time of `import musik` over `import simpy`", *_speedup(samples, "simpy", "musik")]


def _speedup(samples: Samples, name: str, over: str) -> tuple[object, object]:
    """The ratio of two rates: round by round, and between the fastest run of each, which others disturbed least."""
    if over not in samples:
        return "not measured", ""
    above, below = rates(samples[name]), rates(samples[over])
    return ratio(above, below), max(above) / max(below)
