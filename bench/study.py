"""The experiments of the µsik paper: size and locality."""

from bench.pairing import spread, table
from bench.runner import Runner, Samples, costs
from bench.standard import EMPTY, SIZES
from bench.trial import Trial, horizon
from musik.services.strategy import Sync

PROCESSES = (1_000, 10_000, 100_000, 1_000_000)
POPULATIONS = (1, 10, 100)
LOCALITIES = (1.0, 0.99, 0.9)
MODES: dict[str, tuple[int, Sync]] = {
    "one rank": (1, "conservative"),
    "conservative": (2, "conservative"),
    "optimistic": (2, "optimistic"),
    "mixed": (2, "mixed"),
}
EVENTS = 200_000  # in a run, unless it takes more to turn the population over


def size_name(processes: int, population: int) -> str:
    """Name a trial of the study of size."""
    return f"{processes:,} x {population}"


def point_name(value: float, mode: str) -> str:
    """Name a trial of the study of locality or lookahead."""
    return f"{value:g}, {mode}"


def measure_scale(runner: Runner) -> Samples:
    """Vary the processes and the events of each, on one rank, up to ten million events.

    The two large models of the section "sizes" are not run again.
    """
    small = {EMPTY: SIZES[EMPTY]}
    large: dict[str, Trial] = {}
    for processes in PROCESSES:
        for population in POPULATIONS:
            name, pending = size_name(processes, population), processes * population
            if pending <= 10**7 and (name not in SIZES or pending < 10**6):
                until = horizon(max(EVENTS, pending), pending)
                trial = Trial("musik", until, processes=processes, population=population)
                (small if pending <= 10**6 else large)[name] = trial
    return runner.compare(small, seconds=30) | runner.compare(large, seconds=25)


def measure_locality(runner: Runner) -> Samples:
    """Vary the chance that a send stays on its rank."""
    trials = {
        point_name(locality, mode): Trial("musik", horizon(EVENTS), ranks, sync, locality=locality)
        for locality in LOCALITIES
        for mode, (ranks, sync) in MODES.items()
    }
    return runner.compare(trials, seconds=30)


def report_locality(samples: Samples) -> str:
    """Tabulate microseconds for an event against locality."""
    rows = []
    for locality in LOCALITIES:
        speculation = samples[point_name(locality, "optimistic")]
        undone = spread(sample["rolled_back"] / sample["executed"] for sample in speculation).median
        cells = [spread(costs(samples[point_name(locality, mode)])) for mode in MODES]
        rows.append([f"{locality:g}", *cells, f"{undone:.1%}"])
    header = ["Locality", *(f"{mode.capitalize()}, µs" for mode in MODES), "Rolled back, optimistic"]
    return table(header, rows)
